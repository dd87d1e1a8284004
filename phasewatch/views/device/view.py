"""The device view: why this phase, and how good the data is."""

import numpy as np

from phasewatch.arrays import BoolArray
from phasewatch.model.readings import possible
from phasewatch.views.area import DeviceRow, device_row
from phasewatch.views.base import View, mean, rounded
from phasewatch.views.device.trace import Trace, trace
from phasewatch.views.device.votes import Poll, poll
from phasewatch.views.survey import Survey


class Quality(View):
    """One channel, in the slots since the area's first reading in the window."""

    channel: str
    usable: int
    missing: int
    impossible: int
    longest_gap_s: int
    longest_repeat_s: int
    """The longest run of one value; 0 if no value comes twice in a row."""
    lowest_v: float | None
    mean_v: float | None
    highest_v: float | None


class DeviceView(DeviceRow):
    trace: Trace | None
    """Null if no other box has readings at the same times."""
    poll: Poll
    quality: list[Quality]


def device_view(survey: Survey, device: str, span_s: int) -> DeviceView:
    votes = poll(survey, device)
    return DeviceView(
        **dict(device_row(survey, device)),
        trace=trace(survey, device, votes, span_s),
        poll=votes,
        quality=quality(survey, device),
    )


def quality(survey: Survey, device: str) -> list[Quality]:
    found, slot_s = [], survey.settings.slot_s
    for channel, stored in zip(survey.channels(device), survey.stored(device).T, strict=True):
        usable, missing = possible(stored), np.isnan(stored)
        volts = stored[usable].astype(np.float64)
        repeats = _longest_run(usable[1:] & (stored[1:] == stored[:-1]))
        found.append(
            Quality(
                channel=channel,
                usable=len(volts),
                missing=int(missing.sum()),
                impossible=int((~usable & ~missing).sum()),
                longest_gap_s=_longest_run(~usable) * slot_s,
                longest_repeat_s=(repeats + 1) * slot_s if repeats else 0,
                lowest_v=rounded(volts.min(initial=np.inf)),
                mean_v=rounded(mean(volts, axis=0)),
                highest_v=rounded(volts.max(initial=-np.inf)),
            )
        )
    return found


def _longest_run(flags: BoolArray) -> int:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return int((edges[1::2] - edges[::2]).max(initial=0))
