"""The live loop, with the streams stage in Ray actors."""

import asyncio
import logging

from adapters.analysts.pool import Analyst
from adapters.cluster.feeds import CoordinatorFeeds
from adapters.cluster.runtime import Cluster
from adapters.store.writer import Changes, StoreWriter
from config.errors import UserError
from config.settings import Settings
from config.site import Site
from engine.pipeline import Results
from engine.shards.coordinator import Coordinator
from engine.shards.partition import split
from engine.tracking.saved import State
from service.cluster.intake import ClusterIntake
from service.monitor import Monitor
from service.watched import Watched

log = logging.getLogger(__name__)

_LAST_REPORT_S = 1.0


class ClusterMonitor(Monitor):
    # The actors report no more often, and a step costs even when nothing has come.
    _step_s = 0.1

    def __init__(self, site: Site, settings: Settings, store: StoreWriter, cluster: Cluster) -> None:
        self._cluster, self._coordinator = cluster, Coordinator(site, split(site, cluster.workers))
        self._feeds = CoordinatorFeeds(site, settings.prefix, settings.max_payload_bytes)
        self._asking: list[asyncio.Task[None]] = []
        super().__init__(site, settings, store, Watched(site, settings, self._coordinator, self._feeds))
        for shard, part in zip(self._coordinator.shards, self._coordinator.parts, strict=True):
            buses = [bus.id for bus in part.site.buses]
            named = ", ".join(buses[:5]) + f" and {len(buses) - 5} more" * (len(buses) > 5)
            log.info("%s has %d terminals, at %s", shard.name, len(part.terminals), named)

    async def run(self, stop: asyncio.Event) -> None:
        self._asking = [asyncio.create_task(link.run()) for link in self._reports.links]
        try:
            await super().run(stop)
        finally:
            for task in self._asking:
                task.cancel()

    async def reload(self, watched: Watched) -> bool:
        if watched.packed.digest == self._watched.packed.digest:
            return False
        raise UserError("With --ray or --workers, a changed site file takes a restart. The file itself is sound.")

    def _workers(self) -> list[Analyst]:
        return self._cluster.analysts()

    def _new_intake(self, state: State) -> ClusterIntake:
        self._reports = ClusterIntake(self.settings, self._feeds, state, self._coordinator, self._cluster)
        return self._reports

    async def _finish(self, results: Results, changes: Changes, last: bool = False) -> None:
        if self.influx is not None:
            self.influx.add_points(self._reports.influx_points)
            self._reports.influx_points = []
        await super()._finish(results, changes, last)

    async def _step(self, last: bool = False) -> None:
        if last and self._asking:
            for link in self._reports.links:
                link.close()
            await asyncio.wait(self._asking, timeout=_LAST_REPORT_S)
        await super()._step(last)
        # A link ends unasked only by a fault of its own, which stops the service as any other task's would.
        for task in self._asking:
            if task.done():
                task.result()
