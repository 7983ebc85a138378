"""What the dashboard's pages are drawn from."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query

from adapters.documents import Document
from adapters.message import wall_clock_us
from adapters.store.thinned import thinned_trend
from engine.basics.clock import SECOND_US, rfc3339, to_us
from engine.pipeline import Engine
from engine.streams.trends import TRENDED
from service.dashboard.atlas import Atlas
from service.dashboard.auditing import Audits
from service.dashboard.condition import health_document, transformer_documents
from service.dashboard.live_state import ring_document, state_document
from service.monitor import Monitor
from service.routes.parameters import ALL_TIME, errors, not_in_site

_RECENT_INCIDENTS = 100
_TEN_YEARS_S = 3653 * 86400


class _Kept:
    """What is slow to make and seldom changes."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._atlas: Atlas | None = None
        self._making = asyncio.Lock()
        self._incidents: list[Document] = []
        self._told, self._read_at = 0, -1
        monitor.listeners.append(self._heard)

    def _heard(self, kind: str, _: Document) -> None:
        self._told += kind in ("incident", "review")

    async def current(self) -> tuple[Engine, Atlas]:
        """The engine, and the atlas of that same site, though it be reloaded meanwhile."""
        async with self._making:
            while self._atlas is None or self._atlas.site is not self._monitor.engine.site:
                self._atlas = await asyncio.to_thread(Atlas, self._monitor.engine.site)
            return self._monitor.engine, self._atlas

    async def incidents(self) -> list[Document]:
        if (told := self._told) != self._read_at:
            found = await asyncio.to_thread(self._monitor.reader.incidents, *ALL_TIME, _RECENT_INCIDENTS)
            self._incidents, self._read_at = found, told
        return self._incidents


def routes(monitor: Monitor) -> APIRouter:
    router, kept, audits = APIRouter(tags=["dashboard"]), _Kept(monitor), Audits()

    @router.get("/status")
    async def service_status() -> Document:
        """The service's clock, how far behind its input it is, why it is not ready, and the revision of its site."""
        _, atlas = await kept.current()
        return {
            "time": rfc3339(wall_clock_us()),
            "lag_s": monitor.health().lag_s,
            "problems": monitor.problems(),
            "revision": atlas.packed.digest,
        }

    @router.get("/site")
    async def site_index() -> Document:
        """The stations, the ring mains, and where each id is."""
        _, atlas = await kept.current()
        return await asyncio.to_thread(atlas.document)

    @router.get("/diagram", responses=errors(404))
    async def single_line_diagram(station: str | None = None) -> Document:
        """The layout of one station, or of the whole site if it fits `one_page`."""
        _, atlas = await kept.current()
        stations = atlas.grouping.stations
        if station is not None and station not in stations:
            raise not_in_site("station", station, stations)
        if station is None and not atlas.one_page:
            raise HTTPException(404, "the site is too large for one diagram: name a station")
        return await asyncio.to_thread(atlas.drawing, station)

    @router.get("/state")
    async def plant_state() -> Document:
        """Reported positions by terminal, what is dead, flows and voltages, lit FPIs, and the faults to mark."""
        incidents = await kept.incidents()
        return state_document(*await kept.current(), incidents, wall_clock_us())

    @router.get("/rings/{name}", responses=errors(404))
    async def ring_main(name: str) -> Document:
        """Its cables in walking order, with switches and FPIs as they stand, and its latest incident."""
        incidents = await kept.incidents()
        engine, atlas = await kept.current()
        rings = atlas.grouping.rings
        if name not in rings:
            raise not_in_site("ring main", name, rings)
        return ring_document(engine, atlas, rings[name], incidents, wall_clock_us())

    @router.get("/transformers")
    async def transformers() -> Document:
        return {"transformers": transformer_documents(monitor.engine, list(monitor.engine.site.transformers))}

    @router.get("/transformers/{name}", responses=errors(404))
    async def transformer(name: str) -> Document:
        """Its nameplate and limits. `latest` is null once its sources have gone quiet."""
        units = monitor.engine.site.transformer
        if name not in units:
            raise not_in_site("transformer", name, units)
        return transformer_documents(monitor.engine, [units[name]])[0]

    @router.get("/series/{asset}", responses=errors(404))
    def series(
        asset: str,
        last_s: Annotated[float, Query(ge=1, le=_TEN_YEARS_S)] = 3600,
        points: Annotated[int, Query(ge=1, le=2000)] = 600,
    ) -> Document:
        """Every trend of one asset up to now, thinned to about this many points."""
        quantities = TRENDED.get(monitor.engine.site.kind.get(asset, ""))
        if quantities is None:
            raise HTTPException(404, f"the site has nothing with trends called {asset!r}")
        now_us = wall_clock_us()
        step_us = max(to_us(last_s / points), to_us(monitor.settings.trend_interval_s))
        period_us = now_us - to_us(last_s), now_us + step_us
        found = {name: thinned_trend(monitor.reader, asset, name, period_us, step_us) for name in quantities}
        return {
            "since": rfc3339(period_us[0]),
            "until": rfc3339(now_us),
            "last_s": last_s,
            "step_s": step_us / SECOND_US,
            "series": {name: columns for name, columns in found.items() if columns["time_ms"]},
        }

    @router.get("/audit")
    async def settings_audit() -> Document:
        """As `tripwatch audit --json`, once `status` is `done`. Ask again while it is `running`."""
        _, atlas = await kept.current()
        return await audits.of(atlas.packed)

    @router.get("/data-health")
    async def data_health() -> Document:
        """Each source's completeness, delay and clock, the service's connections and queues, and the rejections."""
        return health_document(monitor)

    return router
