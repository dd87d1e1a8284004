"""One list of what needs attention: the estimator's findings, silent devices, and publishers that were refused."""

import time
from dataclasses import asdict

from central.store.database import moment
from central.store.refusals import UNKNOWN, Refused
from central.web.directory import Directory
from central.web.models import Notice
from central.web.queries import Queries
from phasewatch.settings import DAY_S

MOST = 10_000

_ACTIONS = {
    UNKNOWN: "If it is yours, list it in the devices file under this area, or correct its name and area on its "
    "gateway; the gateway keeps its readings until then. If not, withdraw its login at the broker.",
    "channels": "Correct its kind in the devices file, or make its gateway read all three phases.",
    "slot": "Give its gateway central's slot, or one that divides it.",
    "ahead": "Set the clock of its gateway, and check central's.",
    "impossible_time": "Set the clock of its gateway.",
    "overload": "Check the store's disk and load. The gateway sends these readings again.",
}
_OTHER_ACTION = "Run `phasewatch edge check` on its gateway, and compare what it sends with central's limits."


def notices(
    queries: Queries, area: str | None = None, device: str | None = None, cleared: bool = False, limit: int = MOST
) -> list[Notice]:
    """The findings newest first, and then the refusals."""
    refused = [one for one in refusal_notices(queries, device, cleared) if area in (None, one.area)]
    return stored_notices(queries, area, device, cleared, limit) + refused[:limit]


def refusal_notices(queries: Queries, device: str | None = None, cleared: bool = False) -> list[Notice]:
    refused = (_refusal(one, queries.directory) for one in queries.refusals(device))
    return [one for one in refused if cleared or one.cleared is None]


def stored_notices(
    queries: Queries, area: str | None = None, device: str | None = None, cleared: bool = False, limit: int = MOST
) -> list[Notice]:
    found, directory = queries.findings(area, device, cleared, limit), queries.directory
    states = {
        finding: {"state": work.state, "state_changed": moment(work.changed_s)}
        for finding, work in queries.work_states(area if device is None else queries.area_of(device).name).items()
    }
    return [Notice.model_validate(asdict(one) | states.get(one.id, {}) | directory.place(one.device)) for one in found]


def _refusal(refused: Refused, directory: Directory) -> Notice:
    """It is open until a day has passed without another. The store drops an unlisted device's once it is listed."""
    count = "A message was" if refused.messages == 1 else f"{refused.messages:,} messages were"
    return Notice(
        kind="unlisted" if refused.cause == UNKNOWN else "refused",
        device=refused.device,
        area=refused.area,
        message=f"{count} refused, the last at {refused.last:%Y-%m-%d %H:%M} UTC: {refused.message}.",
        action=_ACTIONS.get(refused.cause, _OTHER_ACTION),
        first_seen=refused.first,
        cleared=refused.last if time.time() - refused.last.timestamp() > DAY_S else None,
        **directory.place(refused.device),
    )
