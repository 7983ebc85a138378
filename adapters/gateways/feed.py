"""One gateway: from its messages to events, and to frames and measurements in Tripwatch's own JSON."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from pydantic_core import to_json

from adapters.gateways.assembly import Assembly
from adapters.gateways.changes import Changes, Key
from adapters.gateways.doubts import Doubts
from adapters.gateways.json_formats import json_readings
from adapters.gateways.mapping import Mapping, Target, event_value, frame_parts, number
from adapters.gateways.reading import Notes, Reading, Refusal
from adapters.message import Message
from config.gateways import Gateway
from config.site import Site
from engine.basics.clock import NEVER_US, SECOND_US, plausible, rfc3339, to_us
from engine.basics.inputs import Event, Rejection

if TYPE_CHECKING:
    from adapters.gateways.sparkplug import Sparkplug

_MAX_PART = 1e9


@dataclass
class Output:
    # For the native decoder, which knows what values are possible.
    messages: list[Message] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    rejections: list[Rejection] = field(default_factory=list)


class GatewayFeed:
    def __init__(self, site: Site, gateway: Gateway, mapping: Mapping, doubts: Doubts, prefix: str) -> None:
        self.gateway, self._site, self._mapping, self._doubts, self._prefix = gateway, site, mapping, doubts, prefix
        self._changes = Changes()
        self._assemblies: dict[str, Assembly] = {}
        # The signals that have been heard, by the first level of their tags.
        self._heard: dict[str, dict[Key, str]] = defaultdict(dict)
        # When each trip that is polled along with its device's stamp was last read.
        self._polled_us: dict[Key, int] = {}
        self._now_us = self._swept_us = NEVER_US
        self._sparkplug: Sparkplug | None = None
        if gateway.format == "sparkplug":
            # Only the sites that need protobuf import it.
            from adapters.gateways import sparkplug

            self._sparkplug = sparkplug.Sparkplug(gateway.topic.split("/")[1], gateway.request_rebirth, self._lose)

    def take(self, message: Message, output: Output) -> None:
        notes, self._now_us = Notes(), message.arrival_us
        measured: dict[tuple[str, int, bool], dict[str, float]] = defaultdict(dict)
        for reading in self._readings(message, notes):
            if targets := self._mapping.targets(reading.tag, notes):
                reading = self._dated(reading, message)
            for target in targets:
                self._heard[reading.tag.partition("/")[0]][target.key] = reading.tag
                try:
                    if target.kind not in ("terminal", "transformer"):
                        self._event(target, reading, output, notes)
                    elif reading.flag:
                        notes.add(f"flagged_{reading.flag}", f"{reading.tag} is flagged as {reading.flag}")
                        self._spoil(target.device)
                    elif target.kind == "terminal":
                        self._part(target, reading)
                    else:
                        time_us = reading.poll_us or reading.device_us or self._now_us
                        measured[target.device, time_us, reading.state][target.signal] = number(
                            target.row, reading.value
                        )
                except ValueError as why:
                    notes.add("malformed", f"{reading.tag}: {why}")
                    self._spoil(target.device)
        for (device, time_us, state), values in measured.items():
            payload = to_json({"time": rfc3339(time_us), **values})
            output.messages.append(Message(f"{self._prefix}/measurements/{device}", payload, self._now_us, state))
        output.rejections += notes.rejections(message)

    def disturb(self, buses: set[str], arrival_us: int) -> None:
        for terminal, assembly in self._assemblies.items():
            if self._site.terminal[terminal].bus in buses:
                assembly.disturb(arrival_us)

    def release(self, now_us: int, last: bool, output: Output) -> None:
        self._now_us = now_us
        for terminal, assembly in self._assemblies.items():
            for payload, arrival_us, retained in assembly.release(now_us, last):
                output.messages.append(
                    Message(f"{self._prefix}/phasors/{terminal}", to_json(payload), arrival_us, retained)
                )
            if assembly.problem:
                output.rejections.append(Rejection("incomplete_frame", terminal, assembly.problem, now_us))
                assembly.problem = None
        if last or abs(now_us - self._swept_us) >= SECOND_US:
            self._swept_us = now_us
            for key, polled_us in self._polled_us.items():
                if now_us - polled_us > to_us(self.gateway.max_age_s):
                    self._doubts.begin(*key, "silent", polled_us, now_us)

    def take_requests(self) -> list[tuple[str, bytes]]:
        return self._sparkplug.take_requests(self._now_us) if self._sparkplug else []

    def take_state(self) -> dict[tuple[str, str], Any]:
        nodes = self._sparkplug.take_state() if self._sparkplug else {}
        state = {("sparkplug_node", f"{self.gateway.id}/{name}"): saved for name, saved in nodes.items()}
        for key, changes in self._changes.take_state().items():
            state["gateway_signal", "/".join([self.gateway.id, *key])] = [self._mapping.tag_of[key], changes]
        return state

    def restore(self, state: dict[tuple[str, str], Any]) -> None:
        for (kind, name), saved in state.items():
            owner, _, rest = name.partition("/")
            if owner == self.gateway.id and kind == "sparkplug_node" and self._sparkplug:
                self._sparkplug.restore(rest, saved)
            elif owner == self.gateway.id and kind == "gateway_signal":
                device, _, signal = rest.partition("/")
                tag, changes = saved
                # The site may have changed since.
                if any(target.key == (device, signal) for target in self._mapping.targets(tag, Notes())):
                    self._changes.restore((device, signal), changes)
                    self._heard[tag.partition("/")[0]][device, signal] = tag

    def _readings(self, message: Message, notes: Notes) -> list[Reading]:
        try:
            if self._sparkplug:
                return self._sparkplug.readings(message, notes)
            return json_readings(self.gateway, message, notes)
        except Refusal as refusal:
            notes.add(refusal.reason, str(refusal))
            return []

    def _dated(self, reading: Reading, message: Message) -> Reading:
        """With only the stamps that can be believed."""
        device_us, poll_us = (
            time_us if time_us is not None and plausible(time_us, message.arrival_us) else None
            for time_us in (reading.device_us, reading.poll_us)
        )
        if self.gateway.stamps == "poll":
            device_us, poll_us = None, poll_us or device_us
        # What happened at no known time in the past is not news.
        state = reading.state or message.retained or (reading.historical and not (device_us or poll_us))
        return reading._replace(device_us=device_us, poll_us=poll_us, state=state)

    def _part(self, target: Target, reading: Reading) -> None:
        parts = frame_parts(target, reading.value)
        if any(abs(value) > _MAX_PART or (value < 0 and name.endswith(".mag")) for name, value in parts.items()):
            raise ValueError("out of range")
        if target.device not in self._assemblies:
            self._assemblies[target.device] = Assembly(self._site, self.gateway, target.device)
        self._assemblies[target.device].add(parts, reading, self._now_us)

    def _spoil(self, device: str) -> None:
        if device in self._assemblies:
            self._assemblies[device].lose()

    def _event(self, target: Target, reading: Reading, output: Output, notes: Notes) -> None:
        key, value = target.key, None
        if reading.value is None:
            notes.add("flagged_invalid", f"{reading.tag} has no value")
        else:
            try:
                value = event_value(target, reading.value)
            except ValueError as why:
                notes.add("malformed", f"{reading.tag}: {why}")
                reading = reading._replace(flag="invalid")
        newest_us = self._changes.newest_us(key)
        events = self._changes.add(key, value, reading, self._now_us)
        if target.signal.endswith(".Op") and not reading.historical:
            if self._doubts.lingers(target.device, self._now_us):
                # An earlier trip may be among what was lost, so this one's time must not count against the relay.
                events = [replace(event, flag=event.flag or "clock") for event in events]
            self._vouch(key, reading, newest_us, changed=bool(events))
        output.events += events

    def _vouch(self, key: Key, reading: Reading, newest_us: int, changed: bool) -> None:
        """Settles whether a trip on this signal would surely have been heard."""
        now_us = self._now_us
        # A birth or an interrogation may lack the stamps that changes will have.
        stamping = self.gateway.stamps == "device" or self.gateway.format == "fledgepower"
        if reading.flag:
            self._doubts.begin(*key, reading.flag, self._polled_us.get(key, now_us), now_us)
        elif reading.device_us is None and not (reading.state and stamping and self.gateway.stamps != "poll"):
            self._doubts.begin(*key, "polled", now_us, now_us)
        else:
            self._doubts.end(*key)
            if reading.device_us and reading.poll_us:
                # The same value with a new stamp has been and gone between two polls.
                if not changed and reading.device_us > newest_us:
                    self._doubts.passing(key[0], "missed by a poll", self._polled_us.get(key, now_us), now_us)
                self._polled_us[key] = now_us

    def _lose(self, source: str, since_us: int, unreachable: bool) -> None:
        for key, tag in self._heard.get(source.partition("/")[0], {}).items():
            if tag.startswith(source):
                self._changes.lose(key, unreachable)
                self._spoil(key[0])
                if key[1].endswith(".Op") and unreachable:
                    self._doubts.begin(*key, "offline", since_us, self._now_us)
                elif key[1].endswith(".Op"):
                    self._doubts.passing(key[0], "messages lost", since_us, self._now_us)
