"""What `auto` has found wrong with the readings' times, applied as they are read. The store is never changed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import BaseModel, ConfigDict

from phasewatch.arrays import IntArray
from phasewatch.model.channels import Layout
from phasewatch.model.readings import Archive, VoltArray

ALWAYS = 2**62


class Shift(BaseModel):
    """A device stamped the slots from `first` up to `stop` this many slots `late`; early if that is negative."""

    model_config = ConfigDict(frozen=True)

    device: str
    late: int
    first: int = -ALWAYS
    stop: int = ALWAYS


class Move(BaseModel):
    """A device has been on other phases since `slot`. What it read before says nothing about today."""

    model_config = ConfigDict(frozen=True)

    device: str
    slot: int
    before: str
    """Empty, like `after`, in an area whose phases have no names."""
    after: str
    withdrawn: bool = False
    """The readings since favour the old phase. Those before are still left out, but it is no finding."""


class Corrections(BaseModel):
    model_config = ConfigDict(frozen=True)

    shifts: tuple[Shift, ...] = ()
    moves: tuple[Move, ...] = ()

    @property
    def reconnections(self) -> list[Move]:
        return [move for move in self.moves if not move.withdrawn]

    def touched(self, changed: IntArray) -> IntArray:
        """The corrected slots that a change of these stored slots can alter."""
        return np.unique(changed[:, None] - np.array([0, *(shift.late for shift in self.shifts)]))


@dataclass(frozen=True)
class Corrected:
    """An archive as seen through corrections. It is read by the channels of `layout`."""

    archive: Archive
    layout: Layout
    corrections: Corrections

    def read(self, channels: Sequence[str], first: int, stop: int) -> VoltArray:
        margin = max((abs(shift.late) for shift in self.corrections.shifts), default=0)
        stored = self.archive.read(channels, first - margin, stop + margin)
        volts = stored[margin : margin + stop - first].copy() if margin else stored
        for shift in self.corrections.shifts:
            rows = np.arange(max(shift.first, first), min(max(shift.stop, first), stop)) - first
            columns = np.array(self.layout.meters[shift.device].columns)
            volts[np.ix_(rows, columns)] = stored[np.ix_(rows + margin + shift.late, columns)]
        for move in self.corrections.moves:
            volts[: max(move.slot - first, 0), self.layout.meters[move.device].columns] = np.nan
        return volts
