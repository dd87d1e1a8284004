"""How an area's consumers and voltages are spread over the phases."""

from collections import Counter, defaultdict

import numpy as np

from phasewatch.grid.elements import NOMINAL_V
from phasewatch.model.results import PHASES
from phasewatch.views.base import View
from phasewatch.views.survey import Survey

LOWEST_V, HIGHEST_V = round(0.9 * NOMINAL_V, 1), round(1.1 * NOMINAL_V, 1)


class Feeder(View):
    name: str | None
    """Its first bus. Empty for the transformer's busbar; null for devices without a place in a grid."""
    boxes: int
    confirmed: dict[str, int]
    """Single-phase consumers, by phase."""
    uncertain: dict[str, int]
    """Likewise, by the best guess."""
    three_phase: int
    unknown: int
    """Consumers that are foreign or have no data."""


class PhaseVoltage(View):
    """Over the window, from the boxes and confirmed consumers on one phase. The values are slot means."""

    phase: str
    meters: int
    mean_v: float
    lowest_v: float
    lowest_at: str
    highest_v: float
    highest_at: str
    measured_h: float
    below_h: float
    """The time in which any of the meters was under 207 V."""
    above_h: float
    """The time in which any of the meters was over 253 V."""
    outside_share: float
    """The share of `measured_h` in which either was so."""


def feeders(survey: Survey) -> list[Feeder]:
    """Those with a consumer, the largest first."""
    boxes = Counter(survey.feeder(box.name) for box in survey.area.boxes)
    counts: dict[str | None, Counter[str]] = defaultdict(Counter)
    for name, row in survey.estimates.items():
        if survey.devices[name].kind == "hems":
            known = row.phase and row.status in ("confirmed", "uncertain")
            group = "unknown" if not known else "three" if len(row.phase) == 3 else f"{row.status} {row.phase}"
            counts[survey.feeder(name)][group] += 1
    return [
        Feeder(
            name=name,
            boxes=boxes[name],
            confirmed={phase: count[f"confirmed {phase}"] for phase in PHASES},
            uncertain={phase: count[f"uncertain {phase}"] for phase in PHASES},
            three_phase=count["three"],
            unknown=count["unknown"],
        )
        for name, count in sorted(counts.items(), key=lambda item: -item[1].total())
    ]


def voltages(survey: Survey) -> list[PhaseVoltage]:
    """A phase without a meter is left out."""
    found, slot_h = [], survey.settings.slot_s / 3600
    for phase in PHASES:
        if names := [name for name, carried in survey.trusted.items() if phase in carried]:
            volts = np.stack([survey.trusted[name][phase] for name in names])
            lows, highs = np.nanmin(volts, axis=1), np.nanmax(volts, axis=1)
            below, above = (volts < LOWEST_V).any(axis=0), (volts > HIGHEST_V).any(axis=0)
            measured = int(np.isfinite(volts).any(axis=0).sum())
            found.append(
                PhaseVoltage(
                    phase=phase,
                    meters=len(names),
                    mean_v=round(float(np.nanmean(volts, dtype=np.float64)), 2),
                    lowest_v=round(float(lows.min()), 2),
                    lowest_at=names[lows.argmin()],
                    highest_v=round(float(highs.max()), 2),
                    highest_at=names[highs.argmax()],
                    measured_h=measured * slot_h,
                    below_h=int(below.sum()) * slot_h,
                    above_h=int(above.sum()) * slot_h,
                    outside_share=int((below | above).sum()) / measured,
                )
            )
    return found
