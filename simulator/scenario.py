"""What really happens in a grid, and the voltages that perfect meters would read there. A seed decides everything."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple
from zlib import crc32

import numpy as np
import pandas as pd

from phasewatch.arrays import ComplexArray, FloatArray, IntArray
from phasewatch.errors import InputError
from phasewatch.grid.elements import Grid
from phasewatch.grid.network import Network
from phasewatch.model.devices import Device, channel_names
from phasewatch.model.results import PHASES
from simulator.grids.fleet import connect
from simulator.physics import powerflow
from simulator.physics.loads import Mix, annual_energies, demand, weather
from simulator.physics.supply import Supply
from simulator.physics.timeline import Timeline

MOST_AREA_VALUES = 30_000_000
"""Slots times the buses and loads of one area; about 3 GB at the peak."""
MOST_READINGS = 200_000_000


def stream(seed: int, purpose: str) -> np.random.Generator:
    """Random numbers of their own for each purpose, so that changing one thing leaves all else as it was."""
    return np.random.default_rng([seed, crc32(purpose.encode())])


class Move(NamedTuple):
    """From `slot` on, the HEMS and its load are `turn` phases further: 1 takes A to B, 2 takes A to C."""

    device: str
    slot: int
    turn: int


@dataclass(frozen=True)
class Scenario:
    grid: Grid
    devices: tuple[Device, ...]
    timeline: Timeline = field(default_factory=Timeline)
    seed: int = 0
    mix: Mix = field(default_factory=Mix)
    supply: Supply = field(default_factory=Supply)
    kron: bool = False
    mapping: tuple[int, ...] | None = None
    """Each load's phase; by default random, except where the devices file has a recorded phase."""
    moves: tuple[Move, ...] = ()
    taps: tuple[tuple[int, float], ...] = ()
    """From which slot on the supply is how much higher, per unit."""
    outages: tuple[range, ...] = ()
    """The slots without any supply. The hour after each has more load."""
    neighbour: str = ""
    """Names another grid of the same seed: it has the same weather and supply, and its own households."""

    @cached_property
    def _connected(self) -> tuple[Grid, dict[str, int]]:
        return connect(self.grid, self.devices)

    @property
    def full_grid(self) -> Grid:
        """The grid, with the connections that only the devices tell of."""
        return self._connected[0]

    @cached_property
    def annual_kwh(self) -> FloatArray:
        return annual_energies(self.full_grid.loads, self._stream("energies"))

    @cached_property
    def first_phases(self) -> IntArray:
        """The phase of each load's first leg, before any move."""
        if self.mapping is not None:
            return np.array(self.mapping, dtype=np.int64)
        phases = self._stream("mapping").integers(3, size=len(self.full_grid.loads))
        for device in self.devices:
            if device.kind == "hems" and device.recorded_phase:
                phases[self._connected[1][device.name]] = PHASES.index(device.recorded_phase[0])
        return phases

    @cached_property
    def first_wiring(self) -> Mapping[str, str]:
        """Device -> the phases of its channels, before any move."""
        wiring = {device.name: PHASES for device in self.devices}
        for device in self.devices:
            if (load := self._connected[1].get(device.name)) is not None:
                single = self.full_grid.loads[load].phases == 1
                wiring[device.name] = PHASES[self.first_phases[load]] if single else device.recorded_phase or PHASES
        return wiring

    @cached_property
    def wiring(self) -> Mapping[str, str]:
        """Device -> the phases of its channels at the end."""
        wiring = dict(self.first_wiring)
        for move in self.moves:
            wiring[move.device] = "".join(PHASES[(PHASES.index(p) + move.turn) % 3] for p in wiring[move.device])
        return wiring

    def channels(self, device: str) -> list[str]:
        return list(channel_names(device, len(self.first_wiring[device])))

    @cached_property
    def voltages(self) -> pd.DataFrame:
        """A column per channel, in V."""
        names = [name for device in self.devices for name in self.channels(device.name)]
        self._refuse_too_large(len(names))
        volts, column = np.empty((self.timeline.slots, len(names))), {name: k for k, name in enumerate(names)}
        slots = np.arange(self.timeline.slots)[:, None]
        for station, part in self.full_grid.split().items():
            if here := [device for device in self.devices if self.full_grid.area_of[str(device.bus)] == station]:
                network = Network(part)
                solved = self.solve(network)
                for device, bus in zip(here, network.index(str(device.bus) for device in here), strict=True):
                    phases = [PHASES.index(phase) for phase in self.first_wiring[device.name]]
                    columns = [column[name] for name in self.channels(device.name)]
                    volts[:, columns] = solved[slots, bus, (self._turns(device.name)[:, None] + phases) % 3]
        return pd.DataFrame(volts, self.timeline.index, names)

    def solve(self, network: Network) -> FloatArray:
        """(slots, buses, 3) for one area of `full_grid`, in V."""
        station, area_of = network.grid.transformers[0].bus, self.full_grid.area_of
        members = [k for k, load in enumerate(self.full_grid.loads) if area_of.get(load.bus) == station]
        supply = self.supply.voltages(self.timeline, stream(self.seed, "supply"))
        for slot, step in self.taps:
            supply[slot:] += step
        buses = network.index(load.bus for load in network.grid.loads)
        volts = powerflow.solve(network, buses, self._power(members, station), supply, self.kron)
        for outage in self.outages:
            volts[outage.start : outage.stop] = 0
        return volts

    def _power(self, members: Sequence[int], station: str) -> ComplexArray:
        """(slots, members, phases) in kVA."""
        loads, sky = [self.full_grid.loads[k] for k in members], weather(self.timeline, stream(self.seed, "weather"))
        kwh, rng = self.annual_kwh[list(members)], self._stream(f"demand {station}")
        legs = demand(loads, kwh, self.mix, self.timeline, sky, rng)
        power = np.take_along_axis(legs, (np.arange(3) - self.first_phases[list(members)][None, :, None]) % 3, axis=2)
        for move in self.moves:
            if (load := self._connected[1][move.device]) in members:
                moved = power[move.slot :, members.index(load)]
                moved[:] = np.roll(moved, move.turn, axis=1)
        for outage in self.outages:
            power[outage.stop : outage.stop + max(1, round(1 / self.timeline.slot_h))] *= 1.3
        return power

    def _turns(self, device: str) -> IntArray:
        turns = np.zeros(self.timeline.slots, dtype=np.int64)
        for move in self.moves:
            turns[move.slot :] += move.turn * (move.device == device)
        return turns

    def _stream(self, purpose: str) -> np.random.Generator:
        return stream(self.seed, self.neighbour + purpose)

    def _refuse_too_large(self, channels: int) -> None:
        largest = max((len(part.buses) + len(part.loads) for part in self.full_grid.split().values()), default=1)
        most = min(MOST_AREA_VALUES // largest, MOST_READINGS // max(channels, 1))
        if self.timeline.slots > most:
            raise InputError(
                f"{self.timeline.slots:,} slots are too many for this grid: the limit is {most:,}. "
                "Simulate fewer days, or longer slots."
            )
