"""The paper's thirteen models: a metric (J1 to J3) correlates consumers with boxes, a rule (S0 to S4) combines them."""

import numpy as np

from phasewatch.arrays import BoolArray, FloatArray, IntArray
from phasewatch.estimation.moments import Moments
from phasewatch.estimation.paper import consensus
from phasewatch.estimation.paper.salience import salient_steps
from phasewatch.estimation.signals import millivolts, steps
from phasewatch.estimation.window import Window, fill, slide
from phasewatch.model.areas import Area
from phasewatch.model.channels import Layout, Meter
from phasewatch.model.naming import with_pinned_names
from phasewatch.model.readings import VoltArray, slot_time
from phasewatch.model.results import PHASES, Estimate, Outcome, anchor_row, no_data
from phasewatch.model.wiring import best_phases, spell
from phasewatch.settings import DAY_S, Settings


class Metric:
    """The running correlation of every consumer channel with every box channel.

    J1 correlates the voltages, J2 their salient steps, and J3 the voltages before and after those steps.
    """

    def __init__(self, name: str, area: Area, layout: Layout, settings: Settings) -> None:
        self.name, self.layout = name, layout
        self._day, self._salience = settings.slots(DAY_S), settings.salience
        self._zones = [area.zones[box.device.name] for box in layout.boxes]
        self.reach = {"j1": (0, 0), "j2": (self._day, 0), "j3": (self._day, 1)}[name]
        self.moments = Moments(len(layout.channels) - layout.box_columns, layout.box_columns)
        self.box_slots = np.zeros(len(layout.boxes))

    def update(self, volts: VoltArray, rows: slice, first: int = 0) -> None:
        """Add `rows`. The other rows of `volts` are their context, as far as `reach` says."""
        consumers, boxes = self._features(volts, rows)
        self.moments.update(consumers, boxes)
        self.box_slots += _slots_per_box(boxes)

    def revert(self, volts: VoltArray, rows: slice, first: int = 0) -> None:
        consumers, boxes = self._features(volts, rows)
        self.moments.revert(consumers, boxes)
        self.box_slots -= _slots_per_box(boxes)

    def arrays(self) -> dict[str, FloatArray]:
        return self.moments.arrays() | {"box_slots": self.box_slots}

    def correlation(self) -> FloatArray:
        """The paper's rho as (consumer channels, boxes, 3). A box needs all three channels to have a say."""
        r = self.moments.correlation()
        r = r.reshape(len(r), len(self.layout.boxes), 3)
        return np.where(np.isfinite(r).all(axis=2, keepdims=True), r, np.nan)

    def _features(self, volts: VoltArray, rows: slice) -> tuple[FloatArray, FloatArray]:
        values, split = millivolts(volts), self.layout.box_columns
        if self.name != "j1":
            counted = salient_steps(values[:, :split], self._zones, self._day, self._salience)
            if self.name == "j2":
                values = steps(values)
            else:
                counted[:-1] |= counted[1:]
            values[:, :split][~counted.repeat(3, axis=1)] = np.nan
        return values[rows, split:], values[rows, :split]


def _slots_per_box(boxes: FloatArray) -> FloatArray:
    return np.asarray(np.isfinite(boxes).reshape(len(boxes), boxes.shape[1] // 3, 3).any(axis=2).sum(axis=0), float)


class PublishedEstimator:
    notes = ""

    def __init__(self, area: Area, layout: Layout, settings: Settings) -> None:
        self.area, self.settings = area, settings
        self.metric = Metric(settings.method[3:], area, layout, settings)

    def arrays(self) -> dict[str, FloatArray]:
        return self.metric.arrays()

    def start(self, window: Window) -> Outcome:
        fill(self.metric, window)
        return self._outcome(window)

    def advance(self, old: Window, new: Window, changed: IntArray, thorough: bool) -> Outcome:
        slide(self.metric, old, new, changed)
        return self._outcome(new)

    def _outcome(self, window: Window) -> Outcome:
        rows = with_pinned_names(self.area, estimates(self.settings.method, self.area, self.metric))
        return Outcome(self.area.name, slot_time(window.stop, self.settings.slot_s), tuple(rows), ())


def references(rule: str, area: Area, layout: Layout, r: FloatArray) -> BoolArray:
    """(consumer channels, boxes): which boxes have a say.

    For S0 that is the anchor. Otherwise it is the zone's boxes; a zone in which none has data borrows those of its
    nearest neighbours.
    """
    usable: BoolArray = np.isfinite(r[:, :, 0])
    if rule == "s0":
        return np.logical_and(usable, [box.device == area.anchor for box in layout.boxes])
    zones = np.array([area.zones[meter.device.name] for meter in layout.consumers for _ in meter.columns])
    level = np.full(usable.shape, np.inf)
    for zone in set(zones):
        level_of = {name: k for k, ring in enumerate(area.zone_levels(zone)) for name in ring}
        level[zones == zone] = [level_of[area.zones[box.device.name]] for box in layout.boxes]
    level[~usable] = np.inf
    return np.asarray(usable & (level == level.min(axis=1, keepdims=True, initial=np.inf)))


def estimates(method: str, area: Area, metric: Metric) -> list[Estimate]:
    """A row per device. These models rank phases and cannot say how sure they are, so they confirm no consumer."""
    layout, rule = metric.layout, method[:2]
    r = metric.correlation()
    voters = references(rule, area, layout, r)
    r[~voters] = np.nan
    ranking, votes = consensus.ranking(rule, r), consensus.majority(r)
    samples = np.where(voters.repeat(3, axis=1), metric.moments.count, 0).max(axis=1, initial=0)

    def consumer(meter: Meter) -> Estimate:
        name, own = meter.device.name, np.array(meter.columns) - layout.box_columns
        live = voters[own].any(axis=1)
        if not live.any():
            return no_data(name, area.name, area.zones[name], "too few readings at the same times as a box")
        phases = best_phases(ranking[own])
        agreement, boxes = float(votes[own, phases][live].min()), int(voters[own].sum(axis=1).max())
        # Laplace's rule of succession over three outcomes: the agreement of few boxes counts for less.
        probability = round((agreement * boxes + 1) / (boxes + 3), 4)
        reason = f"{round(agreement * boxes)} of {boxes} boxes agree; {method} cannot confirm a phase, auto can"
        slots = int(samples[own].max())
        phase = spell(phases[live].tolist(), np.flatnonzero(live).tolist())
        return Estimate(name, area.name, area.zones[name], phase, probability, "uncertain", slots, reason)

    def box(meter: Meter, slots: int) -> Estimate:
        name = meter.device.name
        if meter.device == area.anchor:
            return anchor_row(name, area.name, area.zones[name], slots)
        return Estimate(name, area.name, area.zones[name], PHASES, None, "uncertain", slots, "labels taken as given")

    rows = [box(meter, int(slots)) for meter, slots in zip(layout.boxes, metric.box_slots, strict=True) if slots]
    found = {row.device: row for row in rows + [consumer(meter) for meter in layout.consumers]}
    return [found.get(d.name) or no_data(d.name, area.name, area.zones[d.name]) for d in area.devices]
