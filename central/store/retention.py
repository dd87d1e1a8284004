"""When stored readings are deleted.

No rule here measures the distance between two readings of a clock, because a clock that jumps by a year would then
delete everything. Age is the time that central has seen pass, and the distance from the watermark is counted in
stored days.
"""

from collections.abc import Mapping

from central.store.database import Database
from central.store.readings import blocks, inbox
from central.store.results import areas
from phasewatch.settings import DAY_S

LONGEST_STEP_S = 6 * 3600
"""An area is visited about every hour. A longer step of the clock is a jump or an outage, and ages no reading."""


def clock_jump_s(last_visit_s: int | None, now_s: int) -> int:
    """By how much the arrival times of an area's days must be moved, so that they keep their age."""
    step_s = 0 if last_visit_s is None else now_s - last_visit_s
    return step_s if abs(step_s) > LONGEST_STEP_S else 0


def expired_days(created_s: Mapping[int, int], watermark_s: int, now_s: int, retention_s: int) -> set[int]:
    """The days that have been stored for longer than the retention, or that a retention's worth of days follow.

    `created_s` says when each day was first stored. The second rule counts only the days before the watermark that
    have been stored for 24 hours. So a day from a wrong clock has no effect at first, and later counts as one day.
    """
    settled = sorted(day for day, time_s in created_s.items() if now_s - time_s > DAY_S and day * DAY_S < watermark_s)
    too_old = {day for day, time_s in created_s.items() if now_s - time_s > retention_s}
    return too_old.union(settled[: -(retention_s // DAY_S)])


def sweep_unlisted(database: Database, now_s: int, retention_s: int) -> None:
    """Retention for the areas that have left the devices file, and so have no job."""
    with database.read() as db:
        unlisted = [row.name for row in areas.rows(db) if row.plan is None]
    for area in unlisted:
        with database.write() as db:
            areas.seize(db, area)
            before = areas.row(db, area)
            if jump_s := clock_jump_s(before and before.ran_s, now_s):
                blocks.shift_arrival(db, area, jump_s)
                inbox.shift_arrival(db, area, jump_s)
            areas.seize(db, area, ran_s=now_s)
            inbox.forward(db, area)
            inbox.expire(db, area, now_s - retention_s)
            for day in expired_days(blocks.days(db, area), 0, now_s, retention_s):
                blocks.drop(db, area, day)
