"""A simulated case: what an operator would have (grid file, devices file, readings), and the truth behind it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from enum import IntEnum
from functools import cached_property, partial
from typing import NamedTuple

import pandas as pd

from phasewatch.arrays import FloatArray
from phasewatch.grid.elements import Grid
from phasewatch.model.areas import Area, plan_areas
from phasewatch.model.devices import Device
from phasewatch.model.frames import to_readings
from phasewatch.model.readings import Readings
from simulator.physics.noise import (
    USUAL_RESOLUTION_V,
    check_class,
    check_resolution,
    quantised,
    with_gain_error,
    with_noise,
)
from simulator.scenario import Scenario, stream


class Stage(IntEnum):
    """The steps from a voltage to a value in the file. Distortions act in this order, however they were added."""

    WIRING = 1
    SENSOR = 2
    ROUNDING = 3
    REPORT = 4
    TRANSPORT = 5


class Distortion(NamedTuple):
    """`change` maps the (slots, channels) of a device, or of all if `device` is None, to new ones."""

    stage: Stage
    device: str | None
    change: Callable[[FloatArray], FloatArray]


class Fault(NamedTuple):
    """What was injected. Where the estimator has a finding for it, `kind` is that finding's."""

    kind: str
    device: str
    """Empty for a fault of the whole grid."""
    time: datetime | None
    detail: str


@dataclass(frozen=True)
class Case:
    scenario: Scenario
    grid: Grid | None
    """As the operator's file has it, if there is one; `scenario.grid` is the real one."""
    devices: tuple[Device, ...]
    """As the devices file lists them; `scenario.devices` are where they really are."""
    faults: tuple[Fault, ...] = ()
    distortions: tuple[Distortion, ...] = ()
    rewired: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    """Device -> for each of its channels, which of the scenario's channels it reads; none for a foreign device."""

    @classmethod
    def of(cls, scenario: Scenario) -> "Case":
        """With files that are right. A North American feeder comes without a grid file, which cannot describe it."""
        case = cls(scenario, scenario.full_grid, scenario.devices)
        return case.without_grid() if scenario.services else case

    @cached_property
    def truth(self) -> Mapping[str, str]:
        """Every device's phase or order of phases at the end; empty for a foreign one."""
        wiring = self.scenario.wiring
        rewired = {name: "".join(wiring[name][k] for k in order) for name, order in self.rewired.items()}
        return {device.name: rewired.get(device.name, wiring[device.name]) for device in self.devices}

    @cached_property
    def true_areas(self) -> Mapping[str, str]:
        """The area that really feeds each device; empty if that area is not in the files."""
        real = plan_areas(self.scenario.devices, self.scenario.full_grid).values()
        area_of = {device.name: area.name for area in real for device in area.devices}
        return {name: area_of[name] if phases else "" for name, phases in self.truth.items()}

    @cached_property
    def voltages(self) -> pd.DataFrame:
        """The listed devices' readings. The power flow runs on first use, once for all cases of a scenario."""
        clean = self.scenario.voltages
        volts = clean.to_numpy(copy=True)
        for _, device, change in sorted(self.distortions, key=lambda distortion: distortion.stage):
            columns = clean.columns.get_indexer(pd.Index(self.scenario.channels(device))) if device else slice(None)
            volts[:, columns] = change(volts[:, columns])
        listed = [channel for device in self.devices for channel in self.scenario.channels(device.name)]
        return pd.DataFrame(volts, clean.index, clean.columns)[listed]

    @cached_property
    def readings(self) -> Readings:
        return to_readings(self.voltages, self.scenario.timeline.slot_s)

    @cached_property
    def areas(self) -> Mapping[str, Area]:
        return plan_areas(self.devices, self.grid)

    def without_grid(self) -> "Case":
        """The case without a grid file and without buses. The devices file then names the areas and their anchors."""
        listed = {
            device.name: replace(device, bus=None, area=area.name, anchor=device == area.anchor)
            for area in self.areas.values()
            for device in area.devices
        }
        return replace(self, grid=None, devices=tuple(listed[device.name] for device in self.devices))

    def noisy(self, accuracy_class: float, seed: int = 0) -> "Case":
        """The case as the paper's meters read it: with white noise as large as the class, in percent, allows."""
        check_class(accuracy_class)

        def change(volts: FloatArray) -> FloatArray:
            shocks = stream(seed, f"noise {self.scenario.seed}").standard_normal(volts.shape)
            return with_noise(volts, accuracy_class, shocks)

        return replace(self, distortions=(*self.distortions, Distortion(Stage.SENSOR, None, change)))

    def as_built(self, accuracy_class: float = 1, seed: int = 0, resolution_v: float = USUAL_RESOLUTION_V) -> "Case":
        """The case as real meters read it: with a steady error of that class, little noise, and a resolution."""
        check_class(accuracy_class)
        check_resolution(resolution_v)

        def change(volts: FloatArray) -> FloatArray:
            return with_gain_error(volts, accuracy_class, stream(seed, f"gains {self.scenario.seed}"))

        rounding = Distortion(Stage.ROUNDING, None, partial(quantised, resolution_v=resolution_v))
        return replace(self, distortions=(*self.distortions, Distortion(Stage.SENSOR, None, change), rounding))
