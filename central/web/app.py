"""The routes."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from fastapi import FastAPI, Request, Response
from fastapi.responses import JSONResponse, StreamingResponse
from pydantic import TypeAdapter

from central.scheduler import Unavailable
from central.store import StoreError
from central.views import NotListed
from phasewatch import __version__
from phasewatch.results import Estimate

if TYPE_CHECKING:
    from central.service import Service

_ESTIMATES = TypeAdapter(list[Estimate])


def create_app(service: "Service") -> FastAPI:
    app = FastAPI(title="phasewatch", version=__version__, docs_url=None, redoc_url=None)

    @app.exception_handler(NotListed)
    @app.exception_handler(Unavailable)
    @app.exception_handler(StoreError)
    def explain(_: Request, error: Exception) -> Response:
        return JSONResponse({"detail": str(error)}, 404 if isinstance(error, NotListed) else 503)

    @app.get("/api/v1/estimates", response_model=list[Estimate])
    def estimates(area: str | None = None) -> Response:
        """A result row for every device, or for those of one area."""
        if area is None:
            areas = service.views.all_estimates()
            return StreamingResponse(_one_list(next(areas), areas), media_type="application/json")
        rows = service.views.estimates(area) if area in service.files.catalog.areas else []
        return Response(_ESTIMATES.dump_json(rows), media_type="application/json")

    @app.post("/api/v1/refresh")
    def refresh(area: str | None = None) -> dict[str, int]:
        """Merge all that has arrived and estimate now. Answers when done."""
        return {"areas": service.refresh(area)}

    @app.get("/healthz")
    def health() -> Response:
        """200, or 503 with the cause when the broker, the store or the hourly job fails."""
        problems = service.problems()
        return JSONResponse({"status": "failing" if problems else "ok", "problems": problems}, 503 if problems else 200)

    return app


def _one_list(first: list[Estimate], others: Iterable[list[Estimate]]) -> Iterator[bytes]:
    """The first area is read before the answer begins, so that a failing store still gives a 503."""
    yield _ESTIMATES.dump_json(first)[:-1]
    for rows in others:
        yield b"," + _ESTIMATES.dump_json(rows)[1:-1]
    yield b"]"
