"""The HTTP routes. Those that read the engine are coroutines, so that they run between its steps."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Depends, FastAPI, HTTPException, Query, Request
from fastapi.responses import HTMLResponse, JSONResponse, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, StrictBool

from adapters.documents import Document, alarm_document, alarm_documents, event_document, rejections_document
from adapters.prometheus import registry
from adapters.store.database import StoreError
from config.mistakes import suggestion
from engine.alarms.register import Action, UnknownAlarm
from engine.clock import to_us
from engine.trends import TRENDED
from service.access import check_access
from service.dashboard import pages
from service.fleet_report import stored_figures
from service.monitor import Monitor
from service.report import report
from service.routes import incident_report, records, views
from service.status_page import status_page

_RECENT_INCIDENTS = 100


class AlarmRequest(BaseModel):
    model_config = ConfigDict(extra="forbid")

    by: str | None = Field(None, max_length=100)
    note: str | None = Field(None, max_length=1000)
    for_s: float = Field(3600, gt=0, le=30 * 86400, description="How long to shelve for")


class CrewReading(BaseModel):
    model_config = ConfigDict(extra="forbid")

    lit: StrictBool
    time: AwareDatetime | None = Field(None, description="When it was read; absent: now")


def _period(since: AwareDatetime | None = None, until: AwareDatetime | None = None) -> tuple[int, int]:
    return to_us(since.timestamp()) if since else 0, to_us(until.timestamp()) if until else 1 << 62


Period = Annotated[tuple[int, int], Depends(_period)]
Limit = Annotated[int, Query(ge=1, le=10_000)]


def create_app(monitor: Monitor) -> FastAPI:
    # FastAPI's own documentation pages load scripts from the internet.
    app = FastAPI(title="Tripwatch", version="1", docs_url=None, redoc_url=None, openapi_url="/api/v1/openapi.json")
    metrics = registry(lambda: monitor.engine, monitor.health)

    async def allowed(request: Request) -> None:
        check_access(request, monitor.settings)

    @app.exception_handler(StoreError)
    async def store_failed(_: Request, error: StoreError) -> JSONResponse:
        return JSONResponse({"detail": str(error)}, 503)

    @app.get("/healthz")
    async def alive() -> Document:
        return {"alive": True}

    @app.get("/readyz")
    async def ready() -> JSONResponse:
        problems = monitor.problems()
        return JSONResponse({"ready": not problems, "problems": problems}, 503 if problems else 200)

    @app.get("/metrics", dependencies=[Depends(allowed)], response_class=Response)
    async def scrape() -> Response:
        return Response(generate_latest(metrics), media_type=CONTENT_TYPE_LATEST)

    @app.get("/status", dependencies=[Depends(allowed)], include_in_schema=False)
    async def home() -> HTMLResponse:
        return HTMLResponse(status_page(await _report(monitor), monitor.problems()))

    for routes in (_routes, views.routes, incident_report.routes, records.routes):
        app.include_router(routes(monitor), prefix="/api/v1", dependencies=[Depends(allowed)])
    app.include_router(pages.routes())
    return app


async def _report(monitor: Monitor) -> Document:
    async with monitor.settled:
        incidents = await asyncio.to_thread(monitor.reader.incidents, *_period(), _RECENT_INCIDENTS)
        return report(monitor.engine, incidents, monitor.rejections)


def _routes(monitor: Monitor) -> APIRouter:
    routes = APIRouter()

    @routes.get("/report")
    async def recent_findings() -> Document:
        return await _report(monitor)

    @routes.get("/incidents")
    def incidents(period: Period, limit: Limit = 100) -> Document:
        return {"incidents": monitor.reader.incidents(*period, limit)}

    @routes.get("/incidents/{name}")
    def incident(name: str) -> Document:
        if found := monitor.reader.incident(name):
            return found
        raise HTTPException(404, f"there is no incident {name!r}")

    @routes.get("/incidents/{name}/capture", response_class=Response)
    def incident_capture(name: str) -> Response:
        if capture := monitor.reader.incident_capture(name):
            return Response(capture, media_type="application/gzip")
        raise HTTPException(404, f"there is no final incident {name!r}")

    def known_fpi(fpi: str) -> str:
        if monitor.engine.site.kind.get(fpi) != "fpi":
            raise HTTPException(
                404, f"the site has no FPI {fpi!r}{suggestion(fpi, (f.id for f in monitor.engine.site.fpis))}"
            )
        return fpi

    @routes.post("/fpis/{fpi}/reading", status_code=204)
    async def crew_reading(fpi: str, reading: CrewReading) -> None:
        await monitor.take_reading(
            known_fpi(fpi), reading.lit, to_us(reading.time.timestamp()) if reading.time else None
        )

    @routes.post("/fpis/{fpi}/mended", status_code=204)
    async def fpi_mended(fpi: str) -> None:
        await monitor.mark_mended(known_fpi(fpi))

    @routes.get("/fleet")
    def fleet(period: Period) -> Document:
        return stored_figures(monitor.reader, *period)

    @routes.get("/rejected")
    async def rejected_messages() -> Document:
        return rejections_document(monitor.rejections)

    @routes.get("/alarms")
    async def alarms_not_normal() -> Document:
        async with monitor.settled:
            alarms = monitor.engine.register.alarms.values()
            return {"alarms": alarm_documents(alarm for alarm in alarms if alarm.state != "normal")}

    @routes.post("/alarms/{code}/{asset}/{action}")
    async def act_on_alarm(code: str, asset: str, action: Action, body: AlarmRequest | None = None) -> Document:
        body = body or AlarmRequest()
        try:
            return alarm_document(await monitor.act(code, asset, action, body.by, body.note, body.for_s))
        except UnknownAlarm as error:
            raise HTTPException(404, str(error)) from None

    @routes.get("/alarm-log")
    def alarm_log(period: Period, limit: Limit = 200) -> Document:
        return {"entries": monitor.reader.alarm_log(*period, limit)}

    @routes.get("/events")
    def events(period: Period, device: str | None = None, limit: Limit = 200) -> Document:
        return {"events": [event_document(event) for event in monitor.reader.events(*period, device, limit)]}

    @routes.get("/trends/{asset}/{quantity}")
    def trend(asset: str, quantity: str, period: Period, limit: Limit = 2000) -> Document:
        quantities = TRENDED.get(monitor.engine.site.kind.get(asset, ""))
        if quantities is None:
            raise HTTPException(404, f"the site has no terminal, bus or transformer {asset!r}")
        if quantity not in quantities:
            raise HTTPException(404, f"{asset} has trends of {', '.join(quantities)}{suggestion(quantity, quantities)}")
        return {"points": monitor.reader.trend(asset, quantity, *period, limit)}

    return routes
