"""From the comparisons with several areas to one verdict per device."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

from phasewatch.estimation.transformers.candidates import Index
from phasewatch.estimation.transformers.comparison import Match, compare
from phasewatch.estimation.transformers.summary import SummarisedArea, Summary

LEAST_LEAD = 0.1
"""The best area must leave a tenth less variance unexplained than the next one that matches."""


def find_matches(
    own: SummarisedArea, index: Index, summary_of: Callable[[str], Summary | None], slot_s: int
) -> list[Match]:
    """At most one match for each device of an area, in the order of their names."""
    neighbours = index.neighbours(own.summary.area)
    spans: list[dict[str, list[Match]]] = [defaultdict(list), defaultdict(list)]
    for other in filter(None, map(summary_of, sorted({*neighbours, *index.search(own)}))):
        for span, matches in zip(spans, compare(own, other, slot_s, other.area in neighbours), strict=True):
            for match in matches:
                span[match.device].append(match)
    whole, recent = ({device: _best(matches) for device, matches in span.items()} for span in spans)
    for device, match in recent.items():
        # The whole window says more about a device, unless the newest slots are sure of something else.
        known = whole.get(device)
        if known is None or (match.sure and not (known.sure and known.area == match.area)):
            whole[device] = match
    return [whole[device] for device in sorted(whole)]


def _best(matches: list[Match]) -> Match:
    best, *others = sorted(matches, key=lambda match: match.misfit)
    return replace(best, sure=False) if others and others[0].misfit - best.misfit < LEAST_LEAD else best
