"""Hands what the monitor tells to each client of the event stream, and waits for none of them."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from pydantic_core import to_json

from adapters.documents import Document

_MOST_QUEUED_BYTES = 2 << 20


def message(kind: str, document: Document) -> bytes:
    """JSON escapes line breaks, so no text in a document can end the message."""
    return b"event: %b\ndata: %b\n\n" % (kind.encode(), to_json(document, inf_nan_mode="null"))


_RESET = message("reset", {"reason": "this client fell behind, and messages were dropped: load the lists again"})


class Client:
    def __init__(self) -> None:
        self._queue: list[bytes] = []
        self._queued_bytes = 0
        self._behind = False
        self.woken = asyncio.Event()

    def put(self, encoded: bytes) -> None:
        if self._behind:
            return
        self._queue.append(encoded)
        self._queued_bytes += len(encoded)
        if self._queued_bytes > _MOST_QUEUED_BYTES:
            self._queue, self._behind = [_RESET], True
        self.woken.set()

    async def take(self, patience_s: float) -> bytes:
        """All that is queued; nothing if the patience runs out."""
        with suppress(TimeoutError):
            async with asyncio.timeout(patience_s):
                await self.woken.wait()
        self.woken.clear()
        queue, self._queue, self._queued_bytes, self._behind = self._queue, [], 0, False
        return b"".join(queue)


class Broadcast:
    def __init__(self) -> None:
        self.clients: set[Client] = set()
        self.closed = False

    def tell(self, kind: str, document: Document) -> None:
        if self.clients:
            encoded = message(kind, document)
            for client in self.clients:
                client.put(encoded)

    @contextmanager
    def client(self) -> Iterator[Client]:
        client = Client()
        self.clients.add(client)
        try:
            yield client
        finally:
            self.clients.remove(client)

    def close(self) -> None:
        self.closed = True
        for client in self.clients:
            client.woken.set()
