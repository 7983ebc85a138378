"""Builds the HTTP application. Routes that read the engine are coroutines, so that they run between its steps."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from contextlib import suppress

from fastapi import FastAPI, Request
from fastapi.encoders import jsonable_encoder
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, JSONResponse, Response, StreamingResponse
from prometheus_client import CONTENT_TYPE_LATEST

from adapters.documents import Document
from adapters.prometheus import scraper
from adapters.store.database import StoreError
from service.access import SESSION_PATH
from service.broadcast import Broadcast
from service.dashboard import pages
from service.guard.gate import Gate
from service.guard.middleware import SECURITY_HEADERS, Guard
from service.monitor import Monitor
from service.report import report
from service.routes import alarms, incident_report, incidents, plant, records, schemas, session, stream, views
from service.routes.description import describe_access
from service.routes.parameters import ALL_TIME, files, gives
from service.status_page import status_page

_RECENT_INCIDENTS = 100


class _Application(FastAPI):
    def openapi(self) -> Document:
        description = super().openapi()
        describe_access(description, self.state.gate.cookie_name)
        return description


def create_app(monitor: Monitor) -> FastAPI:
    # FastAPI's own documentation pages load scripts from the internet.
    app = _Application(
        title="Tripwatch", version="1", docs_url=None, redoc_url=None, openapi_url="/api/v1/openapi.json"
    )
    app.state.gate = gate = Gate(monitor.settings, monitor.reader.instance())
    app.state.broadcast = broadcast = Broadcast()
    monitor.listeners.append(broadcast.tell)
    app.add_middleware(Guard, settings=monitor.settings, gate=gate)
    _answer_errors(app)
    _add_outer_routes(app, monitor)
    subjects = (incidents, alarms, plant, views, incident_report, records)
    for router in (
        session.routes(gate),
        stream.routes(monitor, gate, broadcast),
        *(s.routes(monitor) for s in subjects),
    ):
        app.include_router(router, prefix="/api/v1")
    app.include_router(pages.routes())
    return app


def _answer_errors(app: FastAPI) -> None:
    @app.exception_handler(StoreError)
    async def store_failed(_: Request, error: StoreError) -> JSONResponse:
        return JSONResponse({"detail": str(error)}, 503)

    @app.exception_handler(RequestValidationError)
    async def invalid(request: Request, failure: RequestValidationError) -> JSONResponse:
        # The input is quoted back, unless it is a password, or is what JSON cannot hold, such as NaN.
        if request.scope["path"] != SESSION_PATH:
            with suppress(ValueError, RecursionError):
                return JSONResponse({"detail": jsonable_encoder(failure.errors())}, 422)
        causes = [{key: error[key] for key in ("type", "loc", "msg")} for error in failure.errors()]
        return JSONResponse({"detail": causes}, 422)

    @app.exception_handler(Exception)
    async def failed(_: Request, __: Exception) -> JSONResponse:
        # This answer is sent from outside the guard.
        return JSONResponse({"detail": "the service failed on this request; its log says how"}, 500, SECURITY_HEADERS)


async def _between_steps(parts: Iterable[bytes]) -> AsyncIterator[bytes]:
    """A large site's metrics are 20 MB, which need neither be held at once nor hold up the engine."""
    for part in parts:
        yield part
        await asyncio.sleep(0)


def _add_outer_routes(app: FastAPI, monitor: Monitor) -> None:
    metrics = scraper(lambda: monitor.engine, monitor.health)

    @app.get("/healthz", tags=["service"])
    async def alive() -> Document:
        return {"alive": True}

    @app.get("/readyz", tags=["service"], responses={status: {"model": schemas.Readiness} for status in (200, 503)})
    async def ready() -> JSONResponse:
        problems = monitor.problems()
        return JSONResponse({"ready": not problems, "problems": problems}, 503 if problems else 200)

    @app.get("/metrics", tags=["service"], response_class=Response, responses=files("text/plain"))
    async def scrape() -> Response:
        return StreamingResponse(_between_steps(metrics()), media_type=CONTENT_TYPE_LATEST)

    @app.get("/api/v1/report", tags=["service"], **gives(schemas.Report))
    async def recent_findings() -> Document:
        """What `tripwatch replay --json` prints, with the last 100 incidents."""
        async with monitor.settled:
            recent = await asyncio.to_thread(monitor.reader.incidents, *ALL_TIME, _RECENT_INCIDENTS)
            return report(monitor.engine, recent, monitor.rejections)

    @app.get("/status", include_in_schema=False)
    async def status() -> HTMLResponse:
        return HTMLResponse(await asyncio.to_thread(status_page, await recent_findings(), monitor.problems()))
