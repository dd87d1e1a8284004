"""The views of the areas that someone is looking at, kept until the area's job has run again."""

import threading
from collections.abc import Callable
from datetime import tzinfo
from functools import cached_property, lru_cache, partial

from central.catalog import NotListed
from central.jobs.scheduler import Unavailable
from central.service import Service
from central.store.results import areas
from central.web.notices import stored_notices
from central.web.queries import Queries
from phasewatch.views.area import AreaView, area_view
from phasewatch.views.device.evidence import AreaEvidence, Evidence
from phasewatch.views.device.view import device_view
from phasewatch.views.rebalancing import PlanView, plan_view
from phasewatch.views.survey import Survey

_MOST_AREAS, _MOST_DEVICES, _MOST_PLANS = 6, 16, 32


class CachedArea:
    def __init__(self, survey: Survey, made_from: object, zone: tzinfo, load_state: Callable[[], bytes | None]) -> None:
        self._load_state = load_state
        self.survey, self.made_from = survey, made_from
        self.device_view = lru_cache(_MOST_DEVICES)(partial(device_view, survey))
        self._plan = lru_cache(_MOST_PLANS)(partial(plan_view, survey, zone))
        self._evidence: AreaEvidence | None = None
        # Both can take seconds. A page that asks again meanwhile waits for the first answer.
        self._planning, self._solving = threading.Lock(), threading.Lock()

    def plan(self, moves: int, feeder: str | None) -> PlanView:
        with self._planning:
            return self._plan(moves, feeder)

    def evidence(self, device: str) -> Evidence | None:
        with self._solving:
            if self._evidence is None:
                self._evidence = AreaEvidence(self.survey, self._load_state())
            return self._evidence.of(device)

    @cached_property
    def area_view(self) -> AreaView:
        return area_view(self.survey)


class AreaCache:
    def __init__(self, service: Service, queries: Queries) -> None:
        self._service, self._queries = service, queries
        self._lock = threading.Lock()  # many open pages then read a window once, and not all at the same time
        self._recent: dict[str, CachedArea] = {}

    def of_area(self, name: str) -> CachedArea:
        queries = self._queries
        with self._lock:
            area = queries.area(name)
            with self._service.database.read() as db:
                row = areas.row(db, name)
            # The version is read before the data, so an entry can be newer than it says, but never older.
            made_from = (area, row and row.version)
            found = self._recent.pop(name, None)
            if found is None or found.made_from != made_from:
                estimates, readings = queries.estimates(name), queries.readings(name)
                if queries.area(name) is not area:
                    raise Unavailable("The devices file has just changed. Try again.")
                # To a survey, a finding with a time is a reconnection.
                findings = [one for one in stored_notices(queries, area=name) if one.kind != "renamed"]
                named = queries.area_as_estimated(name)
                found = CachedArea(
                    Survey(named, queries.settings, estimates, findings, readings),
                    made_from,
                    queries.zone,
                    partial(self._tracker_state, name),
                )
            self._recent[name] = found
            if len(self._recent) > _MOST_AREAS:
                del self._recent[next(iter(self._recent))]
            return found

    def _tracker_state(self, area: str) -> bytes | None:
        with self._service.database.read() as db:
            return areas.load(db, area, "tracker")

    def of_device(self, name: str) -> CachedArea:
        found = self.of_area(self._queries.area_of(name).name)
        if name not in found.survey.devices:
            raise NotListed(f'The device "{name}" has just left its area.')
        return found
