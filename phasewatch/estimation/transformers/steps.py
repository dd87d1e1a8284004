"""An area's readings as steps of log voltage, in which a meter's gain and its nominal voltage cancel."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_opening

from phasewatch.arrays import FloatArray, IntArray
from phasewatch.model.areas import Area
from phasewatch.model.channels import Layout
from phasewatch.model.devices import Device
from phasewatch.model.readings import Archive, possible
from phasewatch.settings import Settings

MOST_SLOTS = 2880
"""Only the newest slots of a longer window count. This is 30 days of quarter hours, and it bounds a summary's size."""
FEWEST_STEPS = 48
LARGEST_STEP = 0.1
"""A step of more than 10 % comes from a slot that an outage cut short."""
FROZEN_S = 6 * 3600
CLIP = 5
"""Deviations are clipped at this many times their mean absolute value, so that no single slot decides."""


@dataclass(frozen=True)
class Steps:
    """x(t) = ln(V(t) / V(t - 1)) for each channel that has enough steps, split into x = centre + deviation."""

    area: Area
    stop: int
    """The slot after the last row."""
    centre: FloatArray
    """(slots,): the interquartile mean of all channels; NaN where there is none."""
    deviation: FloatArray
    """(slots, channels); NaN where a step is missing."""
    devices: tuple[Device, ...]
    """Each channel's device."""
    terminals: IntArray
    """Each channel's place in its device, from 0 for L1."""


def read_steps(area: Area, layout: Layout, archive: Archive, stop: int, settings: Settings) -> Steps | None:
    """The steps of the window that ends before slot `stop`; None if no channel has enough of them."""
    volts = archive.read(layout.channels, stop - min(settings.window, MOST_SLOTS), stop)
    steps = np.diff(np.log(np.where(possible(volts), volts, np.nan), dtype=np.float64), axis=0)
    steps[np.abs(steps) > LARGEST_STEP] = np.nan
    if not steps.size:
        return None
    frozen = binary_opening(steps == 0, np.ones((max(6, settings.slots(FROZEN_S)), 1), dtype=bool))
    steps[frozen] = np.nan
    live = np.flatnonzero(np.isfinite(steps).sum(axis=0) >= FEWEST_STEPS)
    if not len(live):
        return None
    steps = steps[:, live]
    steps = steps[np.isfinite(steps).any(axis=1).argmax() :]
    centre = interquartile_mean(steps)
    deviation = steps - centre[:, None]
    limit = CLIP * np.nanmean(np.abs(deviation), axis=0)
    meters = [layout.sending[k] for k in layout.owner[live]]
    terminals = live - [meter.columns.start for meter in meters]
    return Steps(area, stop, centre, deviation.clip(-limit, limit), tuple(m.device for m in meters), terminals)


def interquartile_mean(values: FloatArray) -> FloatArray:
    """Per row, the mean of the middle half of the values that are there; NaN for an empty row.

    >>> interquartile_mean(np.array([[1, 2, 4, 90], [1, 5, 90, np.nan]])).tolist()
    [3.0, 5.0]
    """
    count = np.isfinite(values).sum(axis=1, keepdims=True)
    trimmed, rank = (count + 1) // 4, np.arange(values.shape[1])
    middle = (rank >= trimmed) & (rank < count - trimmed)
    with np.errstate(invalid="ignore"):
        return np.asarray(np.sort(values, axis=1).sum(axis=1, where=middle) / middle.sum(axis=1))
