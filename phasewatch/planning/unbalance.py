"""An area's voltage unbalance as a function of the moves.

A home's unbalance is the root mean square by which the three phase voltages at its bus differ from their mean, in V.
The squares are averaged over the day, and the plan lowers their sum over all homes, so the worst homes count most.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phasewatch.arrays import ComplexArray, FloatArray, IntArray
from phasewatch.planning.demand import Demand
from phasewatch.planning.selection import Objective
from phasewatch.planning.sensitivity import PHASORS

LEAST_GAIN = 0.25
"""A move is worth a visit if it lowers the sum of the squares by this share of an average home's square."""


@dataclass(frozen=True)
class UnbalanceModel:
    sensitivity: FloatArray
    """(homes, connections), as `Sensitivity.unbalance` gives it."""
    demand: Demand
    movable: IntArray
    """The connections that may be moved. Moves 2 k and 2 k + 1 take the k-th of them one and two phases further."""

    def power(self, moves: Sequence[int] | IntArray = ()) -> FloatArray:
        """(connections, 3, periods) in kW, after these moves."""
        kw = self.demand.kw.copy()
        for move in moves:
            connection = self.movable[move // 2]
            kw[connection] = np.roll(kw[connection], 1 + move % 2, axis=0)
        return kw

    def squares(self, moves: Sequence[int] | IntArray = ()) -> FloatArray:
        """Each home's expected squared unbalance after these moves, in V²."""
        turns = self._turns(moves)
        moments = (np.outer(turns, turns.conj()) * self.demand.moments).real
        return np.asarray((self._reach @ moments * self._reach).sum(axis=1))

    def total(self, moves: Sequence[int] | IntArray = ()) -> float:
        """The sum of `squares`, which is much quicker to get."""
        turns = self._turns(moves)
        return float((turns @ self._coupling @ turns.conj()).real)

    def objective(self) -> Objective:
        """The change in the `total`, plus the price of each visit, over the mean of `squares` before."""
        owners, change = np.repeat(self.movable, 2), np.tile(PHASORS[1:], len(self.movable)) - 1
        linear = 2 * (change * self._coupling.sum(axis=1)[owners]).real
        quadratic = (change[:, None] * self._coupling[np.ix_(owners, owners)] * change.conj()).real
        scale = self.total() / len(self.sensitivity) or 1
        return Objective(linear / scale + LEAST_GAIN, quadratic / scale)

    def _turns(self, moves: Sequence[int] | IntArray) -> ComplexArray:
        """The factor by which these moves turn each connection's phasor, and the supply's."""
        made, turns = np.asarray(moves, dtype=np.int64), np.ones(len(self.demand.moments), dtype=complex)
        turns[self.movable[made // 2]] = PHASORS[1 + made % 2]
        return turns

    @cached_property
    def _reach(self) -> FloatArray:
        """The sensitivity, with a column for the supply."""
        return np.column_stack([self.sensitivity, np.ones(len(self.sensitivity))])

    @cached_property
    def _coupling(self) -> ComplexArray:
        """K[l, m] = (H'H)[l, m] M[l, m]. With the turns r, the total is the sum of r[l] K[l, m] conj(r[m])."""
        return np.asarray(self._reach.T @ self._reach * self.demand.moments)
