"""What the views have in common."""

import math
from datetime import datetime
from typing import Literal, SupportsFloat

import numpy as np
from pydantic import BaseModel, ConfigDict, computed_field

from phasewatch.arrays import FloatArray
from phasewatch.model.devices import Device
from phasewatch.model.results import FindingKind

Priority = Literal["high", "medium", "low"]

_PRIORITIES: dict[str, Priority] = {
    # Customers or equipment may suffer, or the area's names are at stake.
    **dict.fromkeys(("voltage", "foreign", "renamed", "unnamed"), "high"),
    # The records or the wiring need a correction.
    **dict.fromkeys(("miswired", "reconnected", "contradicted"), "medium"),
}
"""Every other kind concerns a meter's data only, and has a low priority."""


class View(BaseModel):
    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)


class Notice(View):
    """A finding: something that needs attention, and what to do about it."""

    kind: FindingKind | Literal["silent", "unlisted", "refused"]
    device: str
    area: str
    message: str
    action: str
    time: datetime | None = None
    """When it happened, for a reconnection."""
    first_seen: datetime | None = None
    cleared: datetime | None = None
    """When it stopped being reported; null while it is open."""
    feeder: str | None = None
    bus: str | None = None
    labels: dict[str, str] = {}
    """Its device's further columns in the devices file, without the empty ones."""

    @computed_field  # type: ignore[prop-decorator]
    @property
    def priority(self) -> Priority:
        return _PRIORITIES.get(self.kind, "low")


def labels_of(device: Device) -> dict[str, str]:
    return {header: text for header, text in device.labels if text.strip()}


def rounded(value: SupportsFloat, digits: int = 2) -> float | None:
    """A number fit for JSON, which has no NaN."""
    return round(float(value), digits) if math.isfinite(value) else None


def mean(values: FloatArray, axis: int) -> FloatArray:
    """The mean of the values that are there; NaN, and no warning, where there is none."""
    count = np.isfinite(values).sum(axis=axis)
    return np.asarray(np.nansum(values, axis=axis) / np.where(count, count, np.nan))


def last_bins(values: FloatArray, span: int, most: int) -> tuple[int, FloatArray] | None:
    """The `span` rows up to the last that holds a value, in at most `most` bins of equal size, for a chart.

    Returns the first row and the array (bins, size, columns), or None if no row holds a value.
    """
    if not len(filled := np.flatnonzero(np.isfinite(values).any(axis=1))):
        return None
    stop = int(filled[-1]) + 1
    length = min(span, stop)
    size = math.ceil(length / most)
    first = stop - length // size * size
    return first, values[first:stop].reshape(-1, size, values.shape[1])
