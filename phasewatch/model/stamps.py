"""Which slot a time stamp belongs to."""

MOST_EARLY_S = 45


def early_tolerance_s(step_s: int, slot_s: int) -> float:
    """How long before a slot a stamp may lie and still belong to it, as the stamp of a clock that is slightly off.

    It is a tenth of the reading's step or of the slot, whichever is shorter, and at most `MOST_EARLY_S`.

    >>> early_tolerance_s(900, 900), early_tolerance_s(60, 900)
    (45, 6.0)
    """
    return min(MOST_EARLY_S, min(step_s, slot_s) / 10)
