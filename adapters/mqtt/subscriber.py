"""Receives messages into a bounded inbox."""

import asyncio
import logging
from collections import deque

import aiomqtt

from adapters.message import Message, wall_clock_us
from adapters.mqtt.connection import Connection, until_lost
from config.settings import Settings

log = logging.getLogger(__name__)

_INBOX_BYTES = 64 << 20
_BYTES_PER_MESSAGE = 200


class Inbox:
    """When it is full, the newest messages are dropped and counted."""

    def __init__(self, capacity_bytes: int = _INBOX_BYTES) -> None:
        self._messages: deque[Message] = deque()
        self._free_bytes = capacity_bytes
        self.received = 0
        self.dropped = 0

    def __len__(self) -> int:
        return len(self._messages)

    @property
    def oldest_us(self) -> int | None:
        return self._messages[0].arrival_us if self._messages else None

    def put(self, message: Message) -> None:
        self.received += 1
        if _size(message) > self._free_bytes:
            self.dropped += 1
        else:
            self._free_bytes -= _size(message)
            self._messages.append(message)

    def take(self, up_to_bytes: int = _INBOX_BYTES) -> list[Message]:
        taken = []
        while self._messages and up_to_bytes > 0:
            taken.append(message := self._messages.popleft())
            up_to_bytes -= _size(message)
            self._free_bytes += _size(message)
        return taken


def _size(message: Message) -> int:
    return len(message.payload) + len(message.topic) + _BYTES_PER_MESSAGE


class Subscriber:
    """With a `session` id, the broker keeps QoS 1 messages for it while it is away."""

    def __init__(
        self,
        name: str,
        settings: Settings,
        topics: list[str],
        qos: int,
        session: str | None = None,
        kept_bytes: int | None = None,
    ) -> None:
        self.inbox = inbox = Inbox()
        self._topics = [(topic, qos) for topic in topics]

        class Direct(asyncio.Queue[aiomqtt.Message]):
            # Stamps each message as it is read, and saves the client's iterator its task per message.
            def put_nowait(self, item: aiomqtt.Message) -> None:
                payload = item.payload[:kept_bytes]
                inbox.put(Message(item.topic.value, payload, wall_clock_us(), item.retain, item.qos))

        self.connection = Connection(name, settings, identifier=session, clean_session=not session, queue_type=Direct)

    async def run(self) -> None:
        await self.connection.keep(self._listen)

    async def _listen(self, client: aiomqtt.Client) -> None:
        granted = await client.subscribe(self._topics)
        for (topic, _), code in zip(self._topics, granted, strict=True):
            if getattr(code, "value", code) >= 0x80:  # type: ignore[operator]
                raise aiomqtt.MqttError(f"the subscription to {topic} was refused")
        log.info("subscribed to %s", " and ".join(topic for topic, _ in self._topics))
        self.connection.up.set()
        await until_lost(client)
