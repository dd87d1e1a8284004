"""Least squares for many series at once. Each has its own gaps, and its own choice among shared regressors."""

from dataclasses import dataclass

import numpy as np

from phasewatch.arrays import BoolArray, FloatArray, IntArray

VARIANCE_INFLATION = 1.5
"""Steps of white noise have an autocorrelation of -1/2 at lag one, so a sum of products of two such series has
1 + 2 (1/2)² times the variance that independent slots would give. Steps of smoother series have less."""
_RIDGE = 1e-11
"""Far below any sum of squared steps. It keeps the normal equations solvable when two regressors are the same."""


@dataclass(frozen=True)
class Fit:
    coefficients: FloatArray
    """(targets, regressors)."""
    residuals: FloatArray
    """(slots, targets); 0 where a target is missing."""
    parameters: IntArray
    freedom: IntArray
    """The residuals' degrees of freedom."""

    def variance(self, slots: BoolArray | slice = slice(None)) -> FloatArray:
        """The residual variance, or the part of it that falls in some slots."""
        return np.asarray((np.square(self.residuals[slots]).sum(axis=0) + _RIDGE) / self.freedom)


@dataclass(frozen=True)
class Gain:
    """How much better one fit is than another that it contains."""

    size: FloatArray
    """ln(residual variance before / after). It is 0 on average for regressors that explain nothing."""
    z: FloatArray
    """Its significance, in standard deviations."""

    @classmethod
    def between(cls, before: Fit, after: Fit) -> "Gain":
        size = np.log(before.variance() / after.variance())
        added = np.maximum(after.parameters - before.parameters, 1)
        return cls(size, chi_square_z((size * after.freedom + added) / VARIANCE_INFLATION, added))


def chi_square_z(value: FloatArray, freedom: IntArray | int) -> FloatArray:
    """The standard normal deviate with the tail probability of a chi-square value, after Wilson and Hilferty.

    z = ((value / k)^(1/3) - 1 + v) / sqrt(v), where k is the degrees of freedom and v = 2 / (9 k).
    """
    spread = 2 / (9 * freedom)
    return np.asarray((np.cbrt(value / freedom) - 1 + spread) / np.sqrt(spread))


def dependence_z(residuals: FloatArray, regressors: FloatArray, base: FloatArray) -> FloatArray:
    """For each column of `residuals`, the significance of what `regressors` explain of it beyond `base`."""
    basis, _ = np.linalg.qr(without(regressors, base))
    explained = np.square(basis.T @ unit(residuals)).sum(axis=0)
    return chi_square_z(explained * len(basis) / VARIANCE_INFLATION, basis.shape[1])


class Regression:
    """A set of regressors is a mask: (regressors,) if all targets share it, else (targets, regressors)."""

    def __init__(self, targets: FloatArray, regressors: FloatArray) -> None:
        """`targets` is (slots, targets), NaN where missing. `regressors` is (slots, regressors), without gaps."""
        self._present = np.isfinite(targets)
        self.samples: IntArray = self._present.sum(axis=0)
        self._x, self._y = regressors, np.where(self._present, targets, 0)
        self._cross = self._y.T @ regressors
        self._gram = np.tile(regressors.T @ regressors, (targets.shape[1], 1, 1))
        for k in np.flatnonzero(self.samples < len(targets)):
            missing = regressors[~self._present[:, k]]
            self._gram[k] -= missing.T @ missing

    def fit(self, used: BoolArray, contrasts: BoolArray | None = None) -> Fit:
        """On the regressors `used`, and on the differences among `contrasts`, whose coefficients thus sum to zero."""
        if contrasts is None:
            contrasts = np.zeros_like(used)
        used, contrasts = self._per_target(used), self._per_target(contrasts)
        coefficients, direction = self._solve(used | contrasts, contrasts)
        constrained = contrasts.any(axis=1)
        excess = (coefficients * contrasts).sum(axis=1) / np.where(constrained, (direction * contrasts).sum(axis=1), 1)
        parameters = (used | contrasts).sum(axis=1) - constrained
        coefficients = coefficients - excess[:, None] * direction
        return Fit(coefficients, self._residuals(coefficients), parameters, np.maximum(self.samples - parameters, 1))

    def coefficient_sum(self, used: BoolArray, summed: BoolArray) -> tuple[FloatArray, FloatArray]:
        """The sum of the coefficients of `summed` in a fit on them and `used`, and its sandwich standard error."""
        used, summed = self._per_target(used), self._per_target(summed)
        coefficients, direction = self._solve(used | summed, summed)
        influence = self._x @ direction.T * self._residuals(coefficients)
        correction = self.samples / np.maximum(self.samples - (used | summed).sum(axis=1), 1)
        variance = VARIANCE_INFLATION * correction * np.square(influence).sum(axis=0)
        return (coefficients * summed).sum(axis=1), np.sqrt(variance)

    def _per_target(self, mask: BoolArray) -> BoolArray:
        return np.broadcast_to(mask, self._cross.shape)

    def _solve(self, used: BoolArray, summed: BoolArray) -> tuple[FloatArray, FloatArray]:
        """The coefficients inv(X'X) X'y, and inv(X'X) c for the vector c that sums some of them."""
        gram = self._gram * (used[:, :, None] & used[:, None, :]) + _RIDGE * np.eye(used.shape[1])
        solved = np.linalg.solve(gram, np.stack([self._cross * used, summed], axis=2))
        return solved[:, :, 0], solved[:, :, 1]

    def _residuals(self, coefficients: FloatArray) -> FloatArray:
        return np.asarray((self._y - self._x @ coefficients.T) * self._present)


def without(values: FloatArray, regressors: FloatArray) -> FloatArray:
    """The residuals of each column of `values` on all regressors. Neither may have gaps."""
    gram = regressors.T @ regressors + _RIDGE * np.eye(regressors.shape[1])
    return np.asarray(values - regressors @ np.linalg.solve(gram, regressors.T @ values))


def unit(values: FloatArray) -> FloatArray:
    """The columns scaled to length one, so that their products are correlations. A column of zeros stays."""
    return np.asarray(values / np.sqrt(np.square(values).sum(axis=0) + _RIDGE))
