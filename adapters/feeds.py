"""Every format that a site takes over MQTT, behind one decoder."""

from typing import Any

from adapters.message import Message
from adapters.payloads.decoder import Decoder
from config.site import Site
from engine.inputs import Inputs


class Feeds:
    def __init__(self, site: Site, prefix: str = "grid", max_payload_bytes: int = 1 << 20) -> None:
        # Fast topics come at QoS 0 and may be shed. Durable ones come at QoS 1, and are journalled.
        self.fast_topics = [f"{prefix}/phasors/#", f"{prefix}/c37118/#"]
        self.durable_topics = [f"{prefix}/events/#", f"{prefix}/measurements/#"]
        self._own = Decoder(site, prefix, max_payload_bytes)

    def decode(self, messages: list[Message], now_us: int, last: bool = False) -> Inputs:
        """Called at every step, with or without messages."""
        return self._own.decode(messages)

    def take_requests(self) -> list[tuple[str, bytes]]:
        """Topics and payloads to publish."""
        return []

    def take_state(self) -> dict[tuple[str, str], Any]:
        """What has changed of the things that a restart needs; it is stored with the step's events."""
        return {}

    def restore(self, state: dict[tuple[str, str], Any]) -> None:
        pass
