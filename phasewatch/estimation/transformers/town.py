"""The comparison of all areas whose readings are at hand."""

from collections.abc import Callable, Mapping, Sequence

from threadpoolctl import threadpool_limits

from phasewatch.estimation.transformers.amendments import amend
from phasewatch.estimation.transformers.candidates import Index, Sketch
from phasewatch.estimation.transformers.steps import read_steps
from phasewatch.estimation.transformers.summary import SummarisedArea, Summary, summarise
from phasewatch.estimation.transformers.verdicts import find_matches
from phasewatch.model.areas import Area
from phasewatch.model.channels import Layout
from phasewatch.model.devices import channel_names
from phasewatch.model.readings import Readings
from phasewatch.model.results import Outcome
from phasewatch.settings import Settings


def find_transformers(
    areas: Mapping[str, Area],
    settings: Settings,
    readings: Readings,
    outcomes: Sequence[Outcome],
    progress: Callable[[str], None] = lambda _: None,
) -> list[Outcome]:
    """The outcomes, with each device that another of these areas feeds marked as `foreign`."""
    if settings.method != "auto" or len(outcomes) < 2:
        return list(outcomes)
    seen = set(readings.channels)

    def summarised(outcome: Outcome) -> SummarisedArea | None:
        area, stop = areas[outcome.area], int(outcome.time.timestamp()) // settings.slot_s
        names = (name for device in area.devices for count in (1, 3) for name in channel_names(device.name, count))
        steps = read_steps(area, Layout(area, seen.intersection(names)), readings, stop, settings)
        return summarise(steps, outcome) if steps else None

    # Only the summaries are kept from the first pass to the second, so that one area's steps are in memory at a time.
    summaries: dict[str, Summary] = {}
    sketches, amended = [], []
    with threadpool_limits(1, "blas"):
        for number, outcome in enumerate(outcomes, start=1):
            progress(f"summarising area {number:,} of {len(outcomes):,}")
            if own := summarised(outcome):
                summaries[outcome.area] = own.summary
                sketches.append(Sketch.of(own))
        index = Index(sketches)
        for number, outcome in enumerate(outcomes, start=1):
            progress(f"comparing area {number:,} of {len(outcomes):,} with its neighbours")
            own = summarised(outcome)
            matches = find_matches(own, index, summaries.get, settings.slot_s) if own else []
            amended.append(amend(areas[outcome.area], outcome, matches))
    return amended
