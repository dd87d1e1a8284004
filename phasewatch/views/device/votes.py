"""What the published models make of one device. Each box's channels are first put in the order found for them."""

from dataclasses import replace

import numpy as np

from phasewatch.arrays import FloatArray
from phasewatch.estimation.paper import models
from phasewatch.estimation.window import Window, fill
from phasewatch.model.channels import Layout
from phasewatch.model.devices import channel_names
from phasewatch.model.readings import Readings
from phasewatch.model.results import PHASES
from phasewatch.model.wiring import best_phases, spell
from phasewatch.settings import PUBLISHED_METHODS
from phasewatch.views.base import View
from phasewatch.views.survey import Survey

METRICS = ("j1", "j2", "j3")


class Vote(View):
    phase: str
    """The phase, or order of phases, that correlates best."""
    correlation: list[tuple[float, float, float] | None]
    """For each of the device's channels, Pearson's r with the box's A, B and C."""


class BoxVotes(View):
    box: str
    zone: str
    wiring: str
    """The phases of its L1, L2 and L3."""
    counts: bool
    """Whether S1 to S4 hear it: they ask the boxes of the device's zone, or else of the nearest zones."""
    votes: dict[str, Vote]
    """By metric: j1 voltages, j2 salient steps, j3 voltages at those steps. One with too few slots is left out."""


class Poll(View):
    models: dict[str, str]
    """Each published model's answer; empty where it has none."""
    boxes: list[BoxVotes]


def full_boxes(survey: Survey, but: str) -> list[str]:
    """The other boxes that measure all three phases."""
    return [box.name for box in survey.area.boxes if box.name != but and len(survey.trusted.get(box.name, ())) == 3]


def poll(survey: Survey, device: str) -> Poll:
    boxes, area = full_boxes(survey, but=device), survey.area
    if not boxes:
        return Poll(models={}, boxes=[])
    if survey.devices[device].kind == "box":  # the others judge it as they would a consumer
        area = replace(area, devices=tuple(replace(d, kind="hems") if d.name == device else d for d in area.devices))
    channels = (*(channel for box in boxes for channel in channel_names(box, 3)), *survey.channels(device))
    volts = np.column_stack([*(survey.trusted[box][p] for box in boxes for p in PHASES), survey.stored(device)])
    layout = Layout(area, channels)
    window = Window(Readings(channels, survey.slots, volts), layout.channels, int(survey.slots[-1]) + 1, len(volts))
    metrics = {name: models.Metric(name, area, layout, survey.settings) for name in METRICS}
    for metric in metrics.values():
        fill(metric, window)

    r = {name: metric.correlation() for name, metric in metrics.items()}
    heard = models.references("s1", area, layout, r["j1"])
    position = list(survey.devices).index(device)
    return Poll(
        models={m: models.estimates(m, area, metrics[m[3:]])[position].phase for m in PUBLISHED_METHODS},
        boxes=[
            BoxVotes(
                box=box,
                zone=area.zones[box],
                wiring=survey.estimates[box].phase,
                counts=bool(heard[:, k].any()),
                votes={name: _vote(r[name][:, k]) for name in METRICS if np.isfinite(r[name][:, k]).any()},
            )
            for k, box in enumerate(boxes)
        ],
    )


def _vote(r: FloatArray) -> Vote:
    """`r` is (channels, 3)."""
    best, live = best_phases(r), np.isfinite(r[:, 0])
    rows = [tuple(row.round(4).tolist()) if alive else None for row, alive in zip(r, live, strict=True)]
    return Vote(phase=spell(best[live].tolist(), np.flatnonzero(live).tolist()), correlation=rows)
