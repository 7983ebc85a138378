"""A subscriber that acknowledges a message only once it is on disk."""

import asyncio
import logging
import struct
from collections import deque
from collections.abc import Callable
from functools import partial

import aiomqtt
import paho.mqtt.client as paho

from adapters.message import Message
from adapters.mqtt.connection import until_one_ends
from adapters.mqtt.inbox import INBOX_BYTES, size_bytes
from adapters.mqtt.subscriber import Subscriber
from adapters.store.database import StoreError
from adapters.store.spool import Entry, Spool
from config.settings import Settings

log = logging.getLogger(__name__)

JOURNAL_NAME = "journal.sqlite3"
_HEAD = struct.Struct("<q?H")
_WAITING_BYTES = INBOX_BYTES // 4
_RETRY_S = 0.5


def _packed(message: Message) -> bytes:
    topic = message.topic.encode()
    return _HEAD.pack(message.arrival_us, message.retained, len(topic)) + topic + message.payload


def _unpacked(body: bytes) -> Message:
    arrival_us, retained, length = _HEAD.unpack_from(body)
    end = _HEAD.size + length
    return Message(body[_HEAD.size : end].decode(), body[end:], arrival_us, retained, 1)


class JournalledSubscriber(Subscriber):
    """The journal's messages after `done_id` come again first. A full inbox or disk leaves the rest at the broker."""

    _MANUAL_ACK = True

    def __init__(self, settings: Settings, topics: list[str], session: str, kept_bytes: int, done_id: int) -> None:
        super().__init__("events", settings, topics, 1, session, kept_bytes)
        self.journal = Spool(settings.data / JOURNAL_NAME)
        # The last entry that has reached the inbox.
        self.delivered_id = done_id
        self.problem: str | None = None
        self._waiting: deque[tuple[Message, Callable[[], object]]] = deque()
        self._waiting_bytes = 0
        self._wake, self._overflow, self._writing = asyncio.Event(), asyncio.Event(), asyncio.Lock()

    @property
    def heard_until_us(self) -> int | None:
        """All that the broker had before this time has left the inbox."""
        if self.answered_us is None:
            return None
        held_us = self.inbox.oldest_us or (self._waiting[0][0].arrival_us if self._waiting else None)
        return min(self.answered_us, held_us or self.answered_us)

    async def run(self) -> None:
        self.answered_us = 0
        async with self._writing:
            while entries := await asyncio.to_thread(self.journal.after, self.delivered_id, 16):
                await self._deliver([_unpacked(entry.body) for entry in entries], entries[-1].id)
        await until_one_ends(super().run(), self._keep_journalling())

    async def submit(self, messages: list[Message]) -> None:
        """Journals messages, and puts them in the inbox. Raises StoreError if the disk does not take them."""
        async with self._writing:
            first_id = max(self.journal.newest_id, self.delivered_id) + 1
            entries = [Entry(number, 1, _packed(message)) for number, message in enumerate(messages, first_id)]
            await asyncio.to_thread(self.journal.append, entries)
            await self._deliver(messages, entries[-1].id)

    async def _deliver(self, messages: list[Message], last_id: int) -> None:
        for message in messages:
            while len(self.inbox) and self.inbox.free_bytes < size_bytes(message):  # noqa: ASYNC110
                await asyncio.sleep(_RETRY_S / 10)
            self.inbox.put(message)
        self.delivered_id = last_id

    def _take(self, client: paho.Client, _: object, item: paho.MQTTMessage) -> None:
        message = self._message(item)
        if self._waiting_bytes < _WAITING_BYTES and not self._overflow.is_set():
            self._waiting.append((message, partial(client.ack, item.mid, item.qos)))
            self._waiting_bytes += size_bytes(message)
            self._wake.set()
        elif item.qos:
            self._overflow.set()
        else:
            self.inbox.dropped += 1

    async def _listen(self, client: aiomqtt.Client) -> None:
        try:
            await until_one_ends(super()._listen(client), self._overflow.wait())
        finally:
            self._overflow.clear()
        raise aiomqtt.MqttError("it sends more than can be journalled, and will send the rest again")

    def _unsettled(self, read_before: int) -> int:
        return max(super()._unsettled(read_before), len(self._waiting))

    async def _keep_journalling(self) -> None:
        while await self._wake.wait():
            self._wake.clear()
            if not (batch := list(self._waiting)):
                continue
            try:
                await self.submit([message for message, _ in batch])
            except StoreError as error:
                if str(error) != self.problem:
                    log.error("%s; events wait at the broker", error)
                self.problem = str(error)
                await asyncio.sleep(_RETRY_S)
                self._wake.set()
                continue
            self.problem = None
            for message, acknowledge in batch:
                self._waiting.popleft()
                self._waiting_bytes -= size_bytes(message)
                # Its connection may have gone. The broker then sends it again, and it is known for a repeat.
                acknowledge()
