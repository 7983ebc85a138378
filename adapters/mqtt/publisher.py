"""Publishes findings and results."""

import asyncio
from collections import OrderedDict, deque
from collections.abc import Callable, Iterable, Mapping

import aiomqtt
from pydantic_core import to_json

from adapters.documents import Document
from adapters.mqtt.connection import Connection, until_lost, until_one_ends
from config.settings import Settings

_MAX_FINDINGS = 50_000
_RESULTS_AT_ONCE = 100


class Publisher:
    """Findings go in order at QoS 1. A result that cannot go in time is replaced by the next."""

    def __init__(self, settings: Settings, standing: Callable[[], Iterable[tuple[str, Document]]]) -> None:
        self._prefix = settings.output_prefix
        self._standing = standing
        self._findings: deque[tuple[str, Document, bool]] = deque()
        self._results: OrderedDict[str, Document | bytes] = OrderedDict()
        self._requests: dict[str, bytes] = {}
        self._wake = asyncio.Event()
        self._closing = False
        self.dropped = 0
        will = aiomqtt.Will(f"{self._prefix}/status", to_json({"online": False}), qos=1, retain=True)
        self.connection = Connection("output", settings, will=will)

    def __len__(self) -> int:
        return len(self._findings) + len(self._results) + len(self._requests)

    def finding(self, topic: str, document: Document, retain: bool) -> None:
        if len(self._findings) >= _MAX_FINDINGS:
            self.dropped += 1
        else:
            self._findings.append((topic, document, retain))
        self._wake.set()

    def results(self, documents: Mapping[str, Document | bytes]) -> None:
        """By asset. Bytes are JSON already."""
        self._results.update(documents)
        self._wake.set()

    def request(self, topic: str, payload: bytes) -> None:
        """A message to a gateway, outside the output prefix."""
        self._requests[topic] = payload
        self._wake.set()

    def close(self) -> None:
        """Lets `run` return once all is sent."""
        self._closing = True
        self._wake.set()

    async def run(self) -> None:
        await self.connection.keep(self._serve)

    async def _serve(self, client: aiomqtt.Client) -> None:
        # The broker may have lost its retained messages, and queued findings may have been dropped.
        self._findings.extend((topic, document, True) for topic, document in self._standing())
        await self._send(client, "status", {"online": True}, qos=1, retain=True)
        self.connection.up.set()
        await until_one_ends(until_lost(client), self._drain(client))
        await self._send(client, "status", {"online": False}, qos=1, retain=True)

    async def _drain(self, client: aiomqtt.Client) -> None:
        while len(self) or not self._closing:
            if self._findings:
                topic, document, retain = self._findings[0]
                await self._send(client, topic, document, qos=1, retain=retain)
                self._findings.popleft()
            elif self._requests:
                await client.publish(*self._requests.popitem())
            elif self._results:
                await self._send_results(client)
            else:
                self._wake.clear()
                await self._wake.wait()

    async def _send_results(self, client: aiomqtt.Client) -> None:
        """Waits only for the last of a burst: a wait costs more than a message, and they leave in order."""
        taken = (self._results.popitem(last=False) for _ in range(min(len(self._results), _RESULTS_AT_ONCE)))
        *earlier, last = [
            (f"{self._prefix}/results/{name}", result if isinstance(result, bytes) else to_json(result))
            for name, result in taken
        ]
        for message in earlier:
            client._client.publish(*message)
        await client.publish(*last)

    async def _send(self, client: aiomqtt.Client, topic: str, document: Document, qos: int, retain: bool) -> None:
        await client.publish(f"{self._prefix}/{topic}", to_json(document), qos=qos, retain=retain)
