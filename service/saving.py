"""Hands results to the store, and holds them while it cannot take them."""

import asyncio
import logging
from collections import deque

from adapters.store.database import StoreError
from adapters.store.writer import Changes, StoreWriter
from engine.basics.clock import SECOND_US
from engine.streams.trends import TrendPoint
from engine.tracking.saved import State

log = logging.getLogger(__name__)

_RETRY_US = 2 * SECOND_US
_MOST_HELD, _MOST_TREND_POINTS = 100_000, 500_000
# A large site's trends fall due all at once. Written so, they would hold a verdict up for a second.
_TREND_POINTS_AT_ONCE, _MOST_TREND_WRITES = 1500, 40


class Saver:
    """A locked or full store must not stop the watch: alarms still go out, and are stored when it is back."""

    def __init__(self, store: StoreWriter) -> None:
        self._store = store
        self._held: deque[Changes] = deque()
        self._state: State = {}
        self._trends: list[TrendPoint] = []
        self._findings = self._failed_us = self._bite = 0
        self.problem: str | None = None
        self.dropped = 0

    def __len__(self) -> int:
        return len(self._held)

    @property
    def full(self) -> bool:
        """Further events must wait in the journal and at the broker."""
        return self._findings >= _MOST_HELD

    async def save(self, changes: Changes, last: bool = False) -> None:
        self._hold(changes)
        self._bite = len(self._trends) if last else self._bite
        resting = self.problem and not last and abs(changes.now_us - self._failed_us) < _RETRY_US
        if (self._held or self._state or self._trends) and not resting:
            try:
                await self.save_or_refuse(Changes(changes.now_us))
            except StoreError:
                if last:
                    raise

    async def save_or_refuse(self, changes: Changes) -> None:
        """For what a person waits on. If it cannot be stored now, it raises StoreError and is not kept."""
        own = Changes(changes.now_us, trends=self._trends[: self._bite], state=self._state)
        try:
            await asyncio.to_thread(self._store.write, [*self._held, own, changes])
        except StoreError as error:
            if str(error) != self.problem:
                log.error("%s; results are held in memory and retried", error)
            self.problem, self._failed_us = str(error), changes.now_us
            raise
        self._held.clear()
        del self._trends[: self._bite]
        self._state, self.problem, self._findings = {}, None, 0

    def _hold(self, changes: Changes) -> None:
        if self.problem and len(self._trends) >= _MOST_TREND_POINTS:
            self.dropped += len(changes.trends)
        elif changes.trends:
            self._trends += changes.trends
            self._bite = max(_TREND_POINTS_AT_ONCE, len(self._trends) // _MOST_TREND_WRITES)
        self._state |= changes.state
        changes.state, changes.trends = {}, []
        self._findings += len(changes.events) + len(changes.alarms) + 100 * len(changes.incidents)
        if changes:
            self._held.append(changes)
