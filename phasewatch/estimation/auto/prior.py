"""How voltages at different places are expected to move together, before any phase is known.

Let a unit vector at 0, 120 or 240 degrees stand for a phase. Then channels `i` and `j` have the covariance

    balanced[i, j] + unbalanced[i, j] * (phase_i . phase_j)

A prior gives the shapes of the two matrices. Their scales are fitted to the data.
"""

from dataclasses import dataclass

from phasewatch.arrays import BoolArray, FloatArray, IntArray


@dataclass(frozen=True)
class Tolerance:
    """How wrong a prior may be. These errors do not average out, so they bound what any number of slots can prove."""

    chance: float
    """The correlation between loads that share only the weather and the time of day."""
    response: float
    """The error in how a meter responds to the unbalance at its place, which is 1 along its own phase."""
    lopsided: float
    """More of the same, in full where one load makes all the unbalance: the prior assumes many."""
    shortfall: float
    """More again, in a direction in which the others measure far less unbalance than the prior expects."""
    unrelated: float
    """The probability that a meter does not feel that unbalance at all."""


@dataclass(frozen=True)
class Prior:
    """Shapes over places, which are numbered so that neighbours follow each other."""

    balanced: FloatArray
    """(shapes, places, places)."""
    unbalanced: FloatArray
    """(places, places)."""
    branches: IntArray
    """(branches, 2): the first place of each branch and the one after its last."""
    meshes: BoolArray
    """(meshes, places): branches that are joined at their far ends."""
    listed: IntArray
    """Each meter's place, or -1 if it is not known."""
    meter_tolerance: Tolerance
    group_tolerance: Tolerance
    bearable_doubt: float
    """The share of the consumers' belief that may be doubt before the fitted model itself is in doubt."""
