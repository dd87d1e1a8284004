"""Pairwise-complete moments of channels, which can be added and taken back.

Feed them whole numbers near zero (see `signals.millivolts`). Sums of those are exact in a float, so a revert leaves
no trace, and the order of updates cannot change a single bit.
"""

import numpy as np

from phasewatch.arrays import FloatArray

LEAST_SLOTS = 3


class Moments:
    """Counts, sums and cross products of `left` channels with `right` ones; by default, with themselves.

    >>> moments = Moments(2)
    >>> moments.update(np.array([[1.0, 2.0], [2.0, np.nan], [3.0, 6.0], [4.0, 8.0]]))
    >>> float(moments.count[0, 1]), round(float(moments.correlation()[0, 1]), 9)
    (3.0, 1.0)
    """

    def __init__(self, left: int, right: int | None = None) -> None:
        self._products = np.zeros((left, left if right is None else right))
        self._left = _Margins(*self._products.shape)
        self._right = self._left if right is None else _Margins(right, left)

    def update(self, left: FloatArray, right: FloatArray | None = None) -> None:
        """Add slots. The arrays are (slots, channels), NaN where missing."""
        self._add(left, right, np.add)

    def revert(self, left: FloatArray, right: FloatArray | None = None) -> None:
        """Take back slots that were added before."""
        self._add(left, right, np.subtract)

    def _add(self, left: FloatArray, right: FloatArray | None, operation: np.ufunc) -> None:
        x = _Powers(left)
        y = x if right is None else _Powers(right)
        operation(self._products, x.values.T @ y.values, out=self._products)
        self._left.add(x, y, operation)
        if right is not None:
            self._right.add(y, x, operation)

    @property
    def count(self) -> FloatArray:
        """The slots that each pair shares, (left, right)."""
        return self._left.shared(0)

    def covariance(self) -> FloatArray:
        """The sample covariance, (left, right); NaN where a pair shares under three slots."""
        count = self._enough()
        return (self._products - self._left.shared(1) * self._right.shared(1).T / count) / (count - 1)

    def correlation(self) -> FloatArray:
        """Pearson's r, (left, right); NaN where a pair shares under three slots, or one of the two is constant."""
        count, x, y = self._enough(), self._left.shared(1), self._right.shared(1).T
        spread = (count * self._left.shared(2) - x * x) * (count * self._right.shared(2).T - y * y)
        scale = np.sqrt(np.where(spread > 0, spread, np.nan))
        return np.clip((count * self._products - x * y) / scale, -1, 1)

    def _enough(self) -> FloatArray:
        count = self.count
        return np.where(count >= LEAST_SLOTS, count, np.nan)

    def arrays(self) -> dict[str, FloatArray]:
        """The state, by name. Writing into these arrays restores it."""
        arrays = {"products": self._products, "left_totals": self._left.totals, "left_lost": self._left.lost}
        if self._right is not self._left:
            arrays |= {"right_totals": self._right.totals, "right_lost": self._right.lost}
        return arrays


class _Powers:
    """Slots as (slots, 3 * channels): 1, x and x squared where there is a value, and 0 where there is none."""

    def __init__(self, values: FloatArray) -> None:
        self.missing = np.isnan(values)
        self.values = np.where(self.missing, 0.0, values)
        self.powers = np.concatenate([~self.missing, self.values, self.values * self.values], axis=1)


class _Margins:
    """Each channel's power sums, and the part of them that falls into each partner's gaps.

    Kept this way round, a partner without gaps costs nothing.
    """

    def __init__(self, channels: int, partners: int) -> None:
        self._channels = channels
        self.totals = np.zeros(3 * channels)
        self.lost = np.zeros((partners, 3 * channels))

    def add(self, own: _Powers, partners: _Powers, operation: np.ufunc) -> None:
        operation(self.totals, own.powers.sum(axis=0), out=self.totals)
        if partners.missing.any():
            slots, gappy = partners.missing.any(axis=1), partners.missing.any(axis=0)
            gaps = partners.missing[slots][:, gappy].astype(np.float64)
            self.lost[gappy] = operation(self.lost[gappy], gaps.T @ own.powers[slots])

    def shared(self, power: int) -> FloatArray:
        """The sum of a power of each channel over the slots that it shares with each partner."""
        part = slice(power * self._channels, (power + 1) * self._channels)
        return (self.totals[part] - self.lost[:, part]).T
