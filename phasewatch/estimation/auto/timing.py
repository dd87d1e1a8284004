"""Meters that see the supply a little early or late, or as a snapshot where others see a mean.

Such meters share a movement that the rest do not have, which would pass for a phase. It shows in how a meter's
deviation follows the slope and the bend of the anchor's voltage, and the model gets a term for it.
"""

import numpy as np

from phasewatch.arrays import BoolArray, FloatArray, IntArray
from phasewatch.estimation.auto.sample import about
from phasewatch.estimation.moments import Moments

SHAPES = 2
LOAD_CHANCE = 0.07
"""A meter's own loads correlate about this much with the shapes, since both follow the time of day."""


def supply_shapes(supply: FloatArray) -> FloatArray:
    """(slots, 2): the slope and the bend around each slot."""
    before, after = np.append(np.nan, supply[:-1]), np.append(supply[1:], np.nan)
    return np.column_stack([after - before, 2 * supply - before - after])


def timing_loadings(
    moments: Moments, columns: IntArray, covariance: FloatArray, slots: FloatArray, anchor: BoolArray
) -> FloatArray:
    """(2, channels) in V: how far each channel moves against the calm ones, with a standard deviation of each shape.

    `moments` are those of the area's deviations, and then of the shapes themselves, with the shapes. What chance
    could have made is left out. So is the anchor, whose noise is in the shapes.
    """
    if not anchor.any():
        return np.zeros((SHAPES, len(columns)))
    with_shapes, variances = np.nan_to_num(moments.covariance()), np.abs(np.diag(about(covariance, anchor)))
    loadings = with_shapes[columns].T / np.sqrt(np.diag(with_shapes[-SHAPES:])[:, None] + 1) / 1000
    calm = ~anchor & (variances <= np.median(variances[~anchor]))
    loadings -= np.median(loadings[:, calm], axis=1, keepdims=True)
    # Either the meters' timing differs throughout the area, and every loading counts; or only those that stand out do.
    squares = loadings**2 / (variances + 1e-9)
    throughout = np.median(squares[:, calm] - 1.5 / slots[calm], axis=1, keepdims=True) > LOAD_CHANCE**2
    return np.asarray(loadings * ~anchor * (throughout | (squares > 9 / slots + (4 * LOAD_CHANCE) ** 2)))
