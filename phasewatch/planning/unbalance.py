"""An area's voltage unbalance as a function of the moves.

A home's unbalance is the root mean square by which the three phase voltages at its bus differ from their mean, in V.
The squares are averaged over the day, and the plan lowers their sum over all homes, so the worst homes count most.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phasewatch.arrays import ComplexArray, FloatArray, IntArray
from phasewatch.planning.demand import DURATIONS, Demand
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
        """Each home's squared unbalance after these moves, in V²."""
        return np.asarray(np.abs(self._unbalance(moves)) ** 2 @ DURATIONS + self._scatter)

    def objective(self) -> Objective:
        """The change in the sum of `squares`, plus the price of each visit, over the mean of `squares` before."""
        drawn, owners = _phasors(self.demand.kw) * np.sqrt(DURATIONS), np.repeat(self.movable, 2)
        change = drawn[owners] * (np.tile(PHASORS[1:], len(self.movable)) - 1)[:, None]
        reach = self.sensitivity[:, self.movable].T
        pull = reach @ self._unbalance(()) * np.sqrt(DURATIONS)
        linear = 2 * (np.repeat(pull, 2, axis=0) * change.conj()).real.sum(axis=1)
        quadratic = np.kron(reach @ reach.T, np.ones((2, 2))) * (change @ change.conj().T).real
        scale = self.squares().mean() or 1
        return Objective(linear / scale + LEAST_GAIN, quadratic / scale)

    def _unbalance(self, moves: Sequence[int] | IntArray) -> ComplexArray:
        """(homes, periods): the unbalance of the mean voltages in V, in the direction of the phase that is lowest."""
        supply = np.sqrt(2) / 3 * self.demand.supply_v @ PHASORS
        return np.asarray(self.sensitivity @ _phasors(self.power(moves)) - supply)

    @cached_property
    def _scatter(self) -> FloatArray:
        return self.sensitivity**2 @ self.demand.scatter


def _phasors(kw: FloatArray) -> ComplexArray:
    """(connections, periods): the sum of each connection's powers, each in the direction of its phase."""
    return np.asarray(np.einsum("cpt,p->ct", kw, PHASORS))
