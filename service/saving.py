"""Hands results to the store, and holds them while it cannot take them."""

import asyncio
import logging
from collections import deque

from adapters.store.database import StoreError
from adapters.store.writer import Changes, StoreWriter
from engine.clock import SECOND_US

log = logging.getLogger(__name__)

_RETRY_US = 2 * SECOND_US
_MOST_HELD = 5000


class Saver:
    """A locked or full store must not stop the watch: alarms still go out, and are stored when it is back."""

    def __init__(self, store: StoreWriter) -> None:
        self._store = store
        self._held: deque[Changes] = deque()
        self._failed_us = 0
        self.problem: str | None = None
        self.dropped = 0

    def __len__(self) -> int:
        return len(self._held)

    async def save(self, changes: Changes, last: bool = False) -> None:
        if len(self._held) >= _MOST_HELD:
            self.dropped += bool(changes)
        elif changes:
            self._held.append(changes)
        if not self._held or (self.problem and not last and abs(changes.now_us - self._failed_us) < _RETRY_US):
            return
        try:
            await asyncio.to_thread(self._store.write, list(self._held))
        except StoreError as error:
            if last:
                raise
            if str(error) != self.problem:
                log.error("%s; results are held in memory and retried", error)
            self.problem, self._failed_us = str(error), changes.now_us
        else:
            self._held.clear()
            self.problem = None
