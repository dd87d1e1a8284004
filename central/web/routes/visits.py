"""The routes for field work: what needs a visit, and what a visit found."""

from typing import Annotated

from fastapi import APIRouter, Query

from central.catalog import NotListed
from central.service import Service
from central.store.results.checks import Check, accuracy
from central.web.models import Checks, NewCheck, Notice
from central.web.notices import MOST, notices
from central.web.queries import Queries
from central.web.routes.polled import PolledRoute
from phasewatch.errors import InputError


def routes(service: Service, views: Queries) -> APIRouter:
    router = APIRouter(prefix="/api/v1", tags=["Field work"], route_class=PolledRoute)

    @router.get("/findings")
    def findings(
        area: str | None = None,
        cleared: Annotated[bool, Query(description="Also those that are no longer open.")] = False,
        limit: Annotated[int, Query(ge=1, le=10 * MOST, description="For findings and refusals each.")] = MOST,
    ) -> list[Notice]:
        """What needs attention and what to do, newest first; then the publishers whose messages were refused."""
        return notices(views, area, cleared=cleared, limit=limit)

    @router.get("/checks")
    def checks(area: str | None = None) -> Checks:
        """The phases checked on site, and the field accuracy that follows from them."""
        found = views.checks(area)
        return Checks(accuracy=accuracy(found), checks=found)

    @router.post("/checks", status_code=201)
    def record_check(check: NewCheck) -> Check:
        """Record a phase checked on site. It is kept with the estimate of this moment, and is evidence from then on."""
        is_box = any(box.name == check.device for box in views.area_of(check.device).boxes)
        if is_box and len(check.phase.strip()) == 1:
            raise InputError("A box has three channels: give the phases of L1, L2 and L3, such as BCA.")
        return views.record_check(check.device, check.phase, check.note)

    @router.delete("/checks/{id}", status_code=204)
    def delete_check(id: int) -> None:
        """Take back a check that was recorded by mistake."""
        if not views.delete_check(id):
            raise NotListed(f"There is no check {id}.")

    return router
