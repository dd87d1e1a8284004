"""What the views have in common."""

import math
from datetime import datetime
from typing import Literal, SupportsFloat

import numpy as np
from pydantic import BaseModel, ConfigDict

from phasewatch.arrays import FloatArray
from phasewatch.model.results import FindingKind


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


def rounded(value: SupportsFloat, digits: int = 2) -> float | None:
    """A number fit for JSON, which has no NaN."""
    return round(float(value), digits) if math.isfinite(value) else None


def mean(values: FloatArray, axis: int) -> FloatArray:
    """The mean of the values that are there; NaN, and no warning, where there is none."""
    count = np.isfinite(values).sum(axis=axis)
    return np.asarray(np.nansum(values, axis=axis) / np.where(count, count, np.nan))
