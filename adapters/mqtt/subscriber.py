"""Receives messages into a bounded inbox, and knows up to when it has heard all."""

import asyncio
import logging
from collections.abc import Callable
from functools import partial
from typing import Any

import aiomqtt
import paho.mqtt.client as paho
from paho.mqtt.enums import MQTTErrorCode

from adapters.message import Message, wall_clock_us
from adapters.mqtt.connection import Connection, until_lost, until_one_ends
from adapters.mqtt.inbox import Inbox
from config.settings import Settings
from engine.basics.clock import SECOND_US

log = logging.getLogger(__name__)

_MESSAGES_AT_ONCE = 100
_ASK_EVERY_S = 0.4
# A QoS 0 backlog of more than this is given up, with its connection.
PATIENCE_S = 5.0
# Events that never pause are taken as heard after this, or no verdict would come.
_CATCH_UP_US = 10 * SECOND_US
# Well under the 20 that brokers usually have in flight.
_FEW_MESSAGES = 5


class _DirectClient(aiomqtt.Client):
    """Hands each message over as it is read. aiomqtt 2 has no manual acknowledgement, but the client inside has."""

    def __init__(self, *address: Any, take: Callable[..., None], manual_ack: bool, **options: Any) -> None:
        super().__init__(*address, **options)
        self._take, self._taken, self._read_one = take, 0, self._client.loop_read
        self._client.on_message = self._count_and_take
        self._client.loop_read = self._read_many  # type: ignore[method-assign]
        self._client.manual_ack_set(manual_ack)

    def _count_and_take(self, *arguments: Any) -> None:
        self._taken += 1
        self._take(*arguments)

    def _read_many(self, max_packets: int = 1) -> MQTTErrorCode:
        """Left to itself, the client would take a whole turn of the event loop for each message."""
        for expected in range(self._taken + 1, self._taken + 1 + _MESSAGES_AT_ONCE):
            code = self._read_one(max_packets)
            if code or self._taken < expected:
                break
        return code


class Subscriber:
    """With a `session` id, the broker keeps QoS 1 messages for it while it is away."""

    _MANUAL_ACK = False

    def __init__(
        self,
        name: str,
        settings: Settings,
        topics: list[str],
        qos: int,
        session: str | None = None,
        kept_bytes: int | None = None,
    ) -> None:
        self.inbox = Inbox()
        self.topics, self._qos, self._kept_bytes = topics, qos, kept_bytes
        # Topics that a session may still hold from an earlier site file.
        self.unwanted: set[str] = set()
        # All that the broker had before this time has been read. None until the subscriber runs.
        self.answered_us: int | None = None
        self.read, self._renew = 0, False
        # How often a connection was given up because it had fallen behind.
        self.overruns = 0
        self._nothing = f"{settings.output_prefix}/nothing"
        client_type = partial(_DirectClient, take=self._take, manual_ack=self._MANUAL_ACK)
        self.connection = Connection(name, settings, client_type, identifier=session, clean_session=not session)

    async def run(self) -> None:
        self.answered_us = 0
        await self.connection.keep(self._listen)

    def _take(self, client: paho.Client, _: object, item: paho.MQTTMessage) -> None:
        self.inbox.put(self._message(item))

    def _message(self, item: paho.MQTTMessage) -> Message:
        self.read += 1
        return Message(item.topic, bytes(item.payload[: self._kept_bytes]), wall_clock_us(), item.retain, item.qos)

    async def _listen(self, client: aiomqtt.Client) -> None:
        await until_one_ends(until_lost(client), self._keep_asking(client))

    async def _keep_asking(self, client: aiomqtt.Client) -> None:
        """The broker answers an UNSUBSCRIBE in turn with its messages, so the answer shows that they have come."""
        heard_us, caught_up, subscribed = wall_clock_us(), False, list[str]()
        while True:
            if subscribed != self.topics or self._renew:
                self.unwanted |= set(subscribed)
                self._renew, subscribed = False, await self._subscribe(client)
            asked_us, read = wall_clock_us(), self.read
            try:
                await client.unsubscribe(self._nothing, timeout=self._patience_s())
            except aiomqtt.MqttError:
                if self.read - read < PATIENCE_S * 10:
                    raise aiomqtt.MqttError("it has gone silent") from None
                self.overruns += 1
                raise aiomqtt.MqttError("its messages come faster than they can be taken") from None
            # It sends a QoS 1 backlog a few messages at a time, and its answers pass them.
            busy = self._unsettled(read) > (_FEW_MESSAGES if caught_up else 0)
            if heard := not (self._qos and busy) or asked_us - heard_us > _CATCH_UP_US:
                self.answered_us, caught_up = asked_us, True
                heard_us = heard_us if self._qos and busy else asked_us
            await asyncio.sleep(_ASK_EVERY_S if heard else _ASK_EVERY_S / 10)

    def renew(self, topics: list[str]) -> None:
        """Subscribes afresh, which also brings the retained messages again."""
        self.topics, self._renew = topics, True

    def _patience_s(self) -> float:
        return 2 * PATIENCE_S if self._qos else PATIENCE_S

    def _unsettled(self, read_before: int) -> int:
        return self.read - read_before

    async def _subscribe(self, client: aiomqtt.Client) -> list[str]:
        topics = list(self.topics)
        granted = await client.subscribe([(topic, self._qos) for topic in topics])
        for topic, code in zip(topics, granted, strict=True):
            if getattr(code, "value", code) >= 0x80:  # type: ignore[operator]
                raise aiomqtt.MqttError(f"the subscription to {topic} was refused")
        if unwanted := sorted(self.unwanted - set(topics)):
            await client.unsubscribe(unwanted)
        self.unwanted.clear()
        log.info("subscribed to %s", " and ".join(topics))
        self.connection.up.set()
        return topics
