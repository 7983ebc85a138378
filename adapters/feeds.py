"""Every format that a site takes over MQTT, behind one decoder."""

from typing import Any

from adapters.gateways.router import Gateways
from adapters.gateways.shared_voltages import SharedVoltages
from adapters.message import Message
from adapters.payloads.decoder import Decoder
from config.site import Site
from engine.basics.inputs import Inputs


class Feeds:
    def __init__(self, site: Site, prefix: str = "grid", max_payload_bytes: int = 1 << 20) -> None:
        # Fast topics come at QoS 0 and may be shed. Durable ones come at QoS 1, and are journalled.
        self.fast_topics = [f"{prefix}/phasors/#", f"{prefix}/c37118/#"]
        self.durable_topics = [f"{prefix}/events/#", f"{prefix}/measurements/#"]
        self._own = Decoder(site, prefix, max_payload_bytes)
        self._voltages = SharedVoltages(site) if any(terminal.voltage_from for terminal in site.terminals) else None
        self._gateways: Gateways | None = None
        if site.gateways:
            self._gateways = Gateways(site, prefix, self.fast_topics + self.durable_topics, max_payload_bytes)
            self.fast_topics += self._gateways.fast_topics
            self.durable_topics += self._gateways.durable_topics

    def decode(self, messages: list[Message], now_us: int, last: bool = False) -> Inputs:
        """Called at every step, with or without messages."""
        if self._gateways:
            inputs = self._gateways.decode(messages, now_us, last, self._own.decode)
        else:
            inputs = self._own.decode(messages)
        if self._voltages:
            inputs.frames = self._voltages.fill(inputs.frames, now_us, last)
        return inputs

    def take_requests(self) -> list[tuple[str, bytes]]:
        """Topics and payloads to publish."""
        return self._gateways.take_requests() if self._gateways else []

    def take_state(self) -> dict[tuple[str, str], Any]:
        """What has changed of the things that a restart needs; it is stored with the step's events."""
        return self._gateways.take_state() if self._gateways else {}

    def restore(self, state: dict[tuple[str, str], Any]) -> None:
        if self._gateways:
            self._gateways.restore(state)
