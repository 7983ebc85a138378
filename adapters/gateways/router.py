"""All of a site's gateways."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

from adapters.gateways.doubts import Doubts
from adapters.gateways.feed import GatewayFeed, Output
from adapters.gateways.mapping import Mapping
from adapters.gateways.topics import disjoint, overlap
from adapters.message import Message
from config.errors import UserError
from config.gateways import FRAME_SIGNALS, Gateway, spelled
from config.site import Site
from engine.basics.inputs import Event, Inputs, Rejection


class Gateways:
    def __init__(self, site: Site, prefix: str, native_topics: list[str], max_payload_bytes: int) -> None:
        if len({gateway.id for gateway in site.gateways}) < len(site.gateways):
            raise UserError("two gateways have the same id")
        topics = disjoint(gateway.topic for gateway in site.gateways)
        for topic in topics:
            if clash := next((native for native in native_topics if overlap(native, topic)), None):
                raise UserError(
                    f"the gateway topic {topic} overlaps Tripwatch's own {clash}: narrow it, or set --prefix"
                )
        slow = [gateway.topic for gateway in site.gateways if not _only_frames(gateway)]
        self.durable_topics = [topic for topic in topics if any(overlap(topic, other) for other in slow)]
        self.fast_topics = [topic for topic in topics if topic not in self.durable_topics]

        self._site, self._max_payload_bytes = site, max_payload_bytes
        self._native = tuple(topic.removesuffix("#") for topic in native_topics)
        mappings = [Mapping(site, gateway) for gateway in site.gateways]
        self._doubts = Doubts(site, set().union(*(mapping.relays() for mapping in mappings)))
        self._feeds = [
            GatewayFeed(site, *pair, self._doubts, prefix) for pair in zip(site.gateways, mappings, strict=True)
        ]
        self._feeds_of = lru_cache(maxsize=4096)(self._route)

    def decode(
        self, messages: list[Message], now_us: int, last: bool, decode_native: Callable[[list[Message]], Inputs]
    ) -> Inputs:
        output, native = Output(), self._native
        others = [message for message in messages if not message.topic.startswith(native)]
        if others:
            output.messages = [message for message in messages if message.topic.startswith(native)]
        else:
            output.messages = list(messages)
        for message in others:
            self._take(message, output)
        for feed in self._feeds:
            feed.release(now_us, last, output)
        inputs = decode_native(output.messages)
        links = self._doubts.step(inputs.frames, inputs.events, now_us)
        inputs.events += output.events
        self._disturb(inputs.events)
        inputs.events += links
        inputs.rejections += output.rejections
        return inputs

    def take_requests(self) -> list[tuple[str, bytes]]:
        return [request for feed in self._feeds for request in feed.take_requests()]

    def take_state(self) -> dict[tuple[str, str], Any]:
        return {key: saved for feed in self._feeds for key, saved in feed.take_state().items()}

    def restore(self, state: dict[tuple[str, str], Any]) -> None:
        for feed in self._feeds:
            feed.restore(state)

    def _route(self, topic: str) -> list[GatewayFeed]:
        return [feed for feed in self._feeds if overlap(feed.gateway.topic, topic)]

    def _take(self, message: Message, output: Output) -> None:
        if not (feeds := self._feeds_of(message.topic[:1000])):
            # The native decoder says what is wrong with it.
            output.messages.append(message)
        elif len(message.payload) > self._max_payload_bytes:
            detail = f"larger than the limit of {self._max_payload_bytes} bytes"
            output.rejections.append(Rejection("oversized", message.topic[:200], detail, message.arrival_us))
        # An empty payload only takes a retained message off the broker.
        elif message.payload:
            for feed in feeds:
                feed.take(message, output)

    def _disturb(self, events: list[Event]) -> None:
        """A polled value may still show the load while a relay, here or at its asset's other end, sees a fault."""
        site = self._site
        for event in events:
            if (
                event.value is True
                and event.device in site.relay
                and event.signal.endswith((".Str", ".Op"))
                and not event.retained
            ):
                terminal = site.terminal[site.relay[event.device].terminal]
                buses = {end.bus for end in [terminal, *site.terminals_of(terminal.asset or "")]}
                for feed in self._feeds:
                    feed.disturb(buses, event.arrival_us)


def _only_frames(gateway: Gateway) -> bool:
    return all(spelled(row.signal) in FRAME_SIGNALS for row in (*gateway.tags, *gateway.patterns))
