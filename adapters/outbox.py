"""What another server is owed: kept on disk, bounded, and delivered in order, at least once."""

import asyncio
import logging
import random
import zlib
from collections import Counter, deque
from collections.abc import Awaitable, Callable
from contextlib import suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from pathlib import Path

from adapters.message import wall_clock_us
from adapters.store.database import StoreError
from adapters.store.spool import Entry, Spool

log = logging.getLogger(__name__)

_FIRST_RETRY_S, _LONGEST_RETRY_S, _LONGEST_ASKED_S = 0.25, 30.0, 300.0
_FLUSH_S = 0.5
_MEMORY_BYTES = 16 << 20
# These blame what was sent, so sending it again cannot help.
_BAD_DATA = (400, 413, 415, 422)
# After so many 500s in a row, the next entry is tried, to tell a bad item from a bad server.
_SUSPECT_AFTER = 5


class Undelivered(Exception):
    """`status` is None where no answer came."""

    def __init__(self, cause: str, status: int | None = None, retry_after: str | None = None) -> None:
        super().__init__(" ".join(cause.split())[:300])
        self.status, self.retry_after_s = status, _seconds(retry_after or "")


def _seconds(retry_after: str) -> float:
    try:
        if retry_after.strip().isdecimal():
            return min(float(retry_after), _LONGEST_ASKED_S)
        return min((parsedate_to_datetime(retry_after) - datetime.now(UTC)).total_seconds(), _LONGEST_ASKED_S)
    except (TypeError, ValueError):
        return 0


class Outbox:
    """An item is one line of text. `send` takes some, and raises Undelivered if the server has not taken them."""

    def __init__(self, name: str, folder: Path, limit_bytes: int, send: Callable[[list[str]], Awaitable[None]]) -> None:
        self.name, self._limit_bytes, self._try_to_send = name, limit_bytes, send
        self._spool = Spool(folder / f"outbox-{name}.sqlite3")
        self.newest_id: int = self._spool.newest_id
        # Entries on their way to the disk. They are sent from here when the disk takes nothing.
        self._unsaved: deque[Entry] = deque()
        self._unsaved_bytes = 0
        self._sent_id = self._refusals = 0
        self._refusal = ""
        self._saving, self._wake = asyncio.Lock(), asyncio.Event()
        self._closing = False
        self.counts: Counter[str] = Counter(written=0, refused=0, buffer_full=0)
        self.problem: str | None = None
        # While the disk is short of space, the outbox may not grow.
        self.cramped = False

    def __len__(self) -> int:
        return self._spool.items + sum(entry.items for entry in self._unsaved)

    @property
    def behind(self) -> bool:
        """Unlike its length, this is right when the disk has not let go of what was delivered."""
        return bool(len(self)) and self._sent_id < self.newest_id

    def add(self, items: list[str], entry_id: int | None = None) -> None:
        """An `entry_id` that has been seen before is passed over, so that adding is safe to repeat after a crash."""
        entry_id = entry_id or max(self.newest_id + 1, wall_clock_us())
        if entry_id <= self.newest_id:
            return
        self.newest_id = entry_id
        self._unsaved.append(Entry(entry_id, len(items), zlib.compress("\n".join(items).encode(), 1)))
        self._unsaved_bytes += len(self._unsaved[-1].body)
        while self._unsaved_bytes > _MEMORY_BYTES and not self._saving.locked():
            self.counts["buffer_full"] += self._pop_unsaved().items
        self._wake.set()

    async def save(self) -> None:
        async with self._saving:
            if not (entries := list(self._unsaved)):
                return
            limit_bytes = min(self._limit_bytes, max(self._spool.size_bytes, 1 << 20) if self.cramped else 1 << 62)
            with suppress(StoreError):
                await asyncio.to_thread(self._spool.append, entries)
                for _ in entries:
                    self._pop_unsaved()
                self.counts["buffer_full"] += await asyncio.to_thread(self._make_room, limit_bytes)

    def close(self) -> None:
        """Lets `run` return once all is delivered, or the server fails."""
        self._closing = True
        self._wake.set()

    async def run(self) -> None:
        saver = asyncio.create_task(self._keep_saving())
        try:
            await self._deliver()
        finally:
            async with self._saving:
                saver.cancel()
            await self.save()
            self._spool.close()

    async def _keep_saving(self) -> None:
        while True:
            await asyncio.sleep(_FLUSH_S)
            await self.save()

    def _pop_unsaved(self) -> Entry:
        self._unsaved_bytes -= len(self._unsaved[0].body)
        return self._unsaved.popleft()

    def _make_room(self, limit_bytes: int) -> int:
        lost = 0
        while self._spool.size_bytes > limit_bytes:
            lost += self._spool.remove_up_to(self._spool.after(0, 1)[0].id)
        return lost

    async def _oldest(self, most: int) -> list[Entry]:
        await self.save()
        async with self._saving:
            try:
                saved = await asyncio.to_thread(self._spool.after, self._sent_id, most)
            except StoreError as error:
                log.error("%s", error)
                saved = []
            return [*saved, *(entry for entry in self._unsaved if entry.id > self._sent_id)][:most]

    async def _deliver(self) -> None:
        wait_s, errors = _FIRST_RETRY_S, 0
        while True:
            self._wake.clear()
            if not (entries := await self._oldest(2)):
                if self._closing:
                    return
                await self._wake.wait()
                continue
            try:
                poisoned = errors >= _SUSPECT_AFTER and len(entries) > 1 and await self._takes(entries[1])
                refusals = (*_BAD_DATA, 500) if poisoned else _BAD_DATA
                outcome = await self._send_apart(_items(entries[0]), refusals)
            except Undelivered as failure:
                if str(failure) != self.problem:
                    log.warning("%s takes nothing; it is kept and retried: %r", self.name, str(failure))
                self.problem, errors = str(failure), errors + 1 if failure.status == 500 else 0
                if self._closing:
                    return
                await asyncio.sleep(max(wait_s * random.uniform(0.8, 1.2), failure.retry_after_s))
                wait_s = min(2 * wait_s, _LONGEST_RETRY_S)
            else:
                self.counts.update(outcome)
                self.problem = None if outcome["written"] else f"it refuses what it is sent: {self._refusal}"
                wait_s, errors = _FIRST_RETRY_S, 0
                await self._forget(entries[0].id)

    async def _send(self, items: list[str]) -> None:
        try:
            await self._try_to_send(items)
        except Undelivered:
            raise
        # Clients let TLS and decoding errors through, and no other server's answer may stop the service.
        except Exception as error:
            raise Undelivered(f"{type(error).__name__} {error}") from None

    async def _forget(self, entry_id: int) -> None:
        async with self._saving:
            self._sent_id = entry_id
            while self._unsaved and self._unsaved[0].id <= entry_id:
                self._pop_unsaved()
            with suppress(StoreError):
                await asyncio.to_thread(self._spool.remove_up_to, entry_id)

    async def _takes(self, entry: Entry) -> bool:
        """Whether the server takes anything at all. The item is sent again in its turn."""
        try:
            await self._send(_items(entry)[:1])
        except Undelivered:
            return False
        return True

    async def _send_apart(self, items: list[str], refusals: tuple[int, ...]) -> Counter[str]:
        """A refused batch is halved until the bad items stand alone."""
        try:
            await self._send(items)
        except Undelivered as failure:
            if failure.status not in refusals or failure.retry_after_s:
                raise
            if half := len(items) // 2:
                return await self._send_apart(items[:half], refusals) + await self._send_apart(items[half:], refusals)
            if self._refusals % 1000 == 0:
                log.warning("%s refused an item (one in a thousand is logged): %r", self.name, str(failure))
            self._refusals, self._refusal = self._refusals + 1, str(failure)
            return Counter(refused=1)
        return Counter(written=len(items))


def _items(entry: Entry) -> list[str]:
    return zlib.decompress(entry.body).decode().split("\n")
