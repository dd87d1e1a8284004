"""The routes that tell who is on which phase, and why."""

from collections.abc import Iterable, Iterator
from dataclasses import fields
from datetime import datetime
from itertools import chain
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response
from fastapi.responses import StreamingResponse
from pydantic import TypeAdapter

from central.catalog import NotListed
from central.service import Service
from central.store.results.areas import Summary
from central.store.results.phases import Result
from central.web.area_cache import AreaCache
from central.web.models import LiveArea, LiveDevice, Refreshed
from central.web.notices import notices
from central.web.queries import Queries
from central.web.routes.polled import PolledRoute
from phasewatch.errors import did_you_mean
from phasewatch.files import table_bytes
from phasewatch.settings import DAY_S
from phasewatch.views.advice import Advice, advise

_ESTIMATES = TypeAdapter(list[Result])
_COLUMNS = tuple(field.name for field in fields(Result))
_DOWNLOADS = {"csv": "text/csv", "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"}


def routes(service: Service, views: Queries) -> APIRouter:
    router = APIRouter(prefix="/api/v1", tags=["Results"], route_class=PolledRoute)
    cache = AreaCache(service, views)

    @router.get(
        "/estimates",
        response_model=list[Result],
        responses={200: {"content": {kind: {} for kind in _DOWNLOADS.values()}}},
    )
    def estimates(area: str | None = None, format: Literal["json", "csv", "xlsx"] = "json") -> Response:
        """A result row for every device, or for those of one area. An unknown area has none."""
        parts = views.results(area) if area is None or area in service.files.catalog.areas else iter([[]])
        if format == "json":
            return StreamingResponse(_one_list(next(parts), parts), media_type="application/json")
        table = table_bytes(_COLUMNS, map(_cells, chain.from_iterable(parts)), format)
        download = {"Content-Disposition": f'attachment; filename="phases.{format}"'}
        return Response(table, 200, download, _DOWNLOADS[format])

    @router.post("/refresh")
    def refresh(area: str | None = None) -> Refreshed:
        """Merge all that has arrived and estimate now, for all areas or one. Answers when done."""
        return Refreshed(areas=service.refresh(area))

    @router.get("/areas")
    def areas() -> list[Summary]:
        """Every area at a glance, in the order of the devices file."""
        return views.summaries()

    @router.get("/area")
    def area(name: str) -> LiveArea:
        """One area: its devices, its drawing, consumers per feeder and phase, voltage per phase, open findings."""
        view, summary = cache.of_area(name).area_view, views.summary(name)
        live = {"findings": notices(views, area=name), "time": summary.time, "error": summary.error}
        return LiveArea(**dict(view) | live)

    @router.get("/device")
    def device(
        name: str, days: Annotated[int, Query(ge=1, le=3660, description="The trace's span.")] = 2
    ) -> LiveDevice:
        """One device: why it has its phase, its history, and the quality of its data."""
        view = cache.of_device(name).device_view(name, days * DAY_S)
        result = next(row for rows in views.results(view.area) for row in rows if row.device == name)
        return LiveDevice(
            **dict(view),
            confirmed_phase=result.confirmed_phase,
            confirmed_at=result.confirmed_at,
            time=views.summary(view.area).time,
            history=views.history(name),
            state=views.device_states(view.area).get(name),
            findings=notices(views, device=name),
            checks=views.checks(device=name),
        )

    @router.get("/advice")
    def advice(area: str, bus: str | None = None) -> Advice:
        """The phase on which a new single-phase charger or PV inverter does least harm: at a bus, or area-wide."""
        survey = cache.of_area(area).survey
        if bus is not None and bus not in survey.feeders:
            hint = (
                did_you_mean(bus[:200], survey.feeders) if survey.area.grid else " It has no grid: leave the bus out."
            )
            raise NotListed(f'The area "{area}" has no bus "{bus}".{hint}')
        return advise(survey, bus)

    return router


def _cells(row: Result) -> list[str | float | None]:
    cells = (getattr(row, column) for column in _COLUMNS)
    return [f"{cell:%Y-%m-%dT%H:%M:%SZ}" if isinstance(cell, datetime) else cell for cell in cells]


def _one_list(first: list[Result], others: Iterable[list[Result]]) -> Iterator[bytes]:
    """The first area is read before the answer begins, so that a failing store still gives a 503."""
    yield _ESTIMATES.dump_json(first)[:-1]
    for rows in others:
        yield b"," + _ESTIMATES.dump_json(rows)[1:-1]
    yield b"]"
