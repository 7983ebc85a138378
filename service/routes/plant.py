"""What the plant has sent, and what crews have read."""

import logging

from fastapi import APIRouter, HTTPException
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, StrictBool

from adapters.documents import Document, event_document, rejections_document
from adapters.store.reader import Page
from config.mistakes import suggestion
from engine.basics.clock import to_us
from engine.streams.trends import TRENDED
from service.access import Who
from service.monitor import Monitor
from service.routes import schemas
from service.routes.parameters import By, Cursor, Limit, Period, errors, gives, key_of, not_in_site, paged

log = logging.getLogger(__name__)


class CrewReading(BaseModel):
    model_config = ConfigDict(extra="forbid")

    lit: StrictBool
    time: AwareDatetime | None = Field(None, description="When it was read; absent: now")
    by: By = None


def routes(monitor: Monitor) -> APIRouter:
    router = APIRouter(tags=["plant"])

    def known_fpi(fpi: str) -> str:
        site = monitor.engine.site
        if site.kind.get(fpi) != "fpi":
            raise not_in_site("FPI", fpi, (known.id for known in site.fpis))
        return fpi

    @router.post("/fpis/{fpi}/reading", status_code=204, responses=errors(404))
    async def crew_reading(fpi: str, reading: CrewReading, caller: Who) -> None:
        time_us = to_us(reading.time.timestamp()) if reading.time else None
        await monitor.take_reading(known_fpi(fpi), reading.lit, time_us)
        log.info("FPI %r was read as %s by %r", fpi, "lit" if reading.lit else "dark", caller.signature(reading.by))

    @router.post("/fpis/{fpi}/mended", status_code=204, responses=errors(404))
    async def fpi_mended(fpi: str, caller: Who) -> None:
        """Clears an FPI's record of wrong readings."""
        await monitor.mark_mended(known_fpi(fpi))
        log.info("FPI %r was marked as mended by %r", fpi, caller.name)

    @router.get("/rejected", **gives(schemas.Rejections))
    async def rejected_messages() -> Document:
        return rejections_document(monitor.rejections)

    @router.get("/events", **gives(schemas.Events))
    def events(period: Period, device: str | None = None, limit: Limit = 200, cursor: Cursor = None) -> Document:
        """Newest first."""
        found, last = monitor.reader.event_page(*period, limit, key_of(cursor, int, int), device)
        return paged("events", Page([event_document(event) for event in found], last))

    @router.get("/trends/{asset}/{quantity}", **gives(schemas.Trend, 404))
    def trend(asset: str, quantity: str, period: Period, limit: Limit = 2000, cursor: Cursor = None) -> Document:
        """The newest points, oldest first. The next page holds those before them."""
        quantities = TRENDED.get(monitor.engine.site.kind.get(asset, ""))
        if quantities is None:
            raise HTTPException(404, f"the site has no terminal, bus or transformer {asset!r}")
        if quantity not in quantities:
            raise HTTPException(404, f"{asset} has trends of {', '.join(quantities)}{suggestion(quantity, quantities)}")
        return paged("points", monitor.reader.trend_page(asset, quantity, *period, limit, key_of(cursor, int)))

    return router
