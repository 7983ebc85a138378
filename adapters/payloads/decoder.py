"""Turns MQTT messages into the engine's inputs. What cannot be used is rejected alone, with its cause."""

import codecs
from collections import defaultdict
from collections.abc import Iterable
from typing import Annotated, Any

import numpy as np
from pydantic import FailFast, TypeAdapter, ValidationError
from pydantic_core import from_json, to_json

from adapters.c37118.decoder import StreamDecoder, rows_by_stream
from adapters.message import Message
from adapters.payloads.plain_frames import PlainFrames, rectangular
from adapters.payloads.schema import FRAME_EXTRAS, PAYLOADS, STANDALONE, flag_of
from adapters.payloads.signals import checked_value
from adapters.payloads.stamps import stamp_us
from config.pmus import Pmu
from config.site import Site
from engine.basics.arrays import Ints
from engine.basics.inputs import CHANNELS, Event, Frames, Inputs, Measurement, Rejection

_KINDS = {"phasors": ("terminal",), "events": ("relay", "breaker", "switch", "fpi"), "measurements": ("transformer",)}
_ONE: dict[str, TypeAdapter[Any]] = {channel: TypeAdapter(payload) for channel, payload in PAYLOADS.items()}
_MANY: dict[str, TypeAdapter[Any]] = {
    channel: TypeAdapter(Annotated[list[payload], FailFast()])  # type: ignore[valid-type, arg-type]
    for channel, payload in PAYLOADS.items()
}
_MEASURED = ("oti_c", "wti_c", "ambient_c", "tap", "cooling_stage")
_ABSENT = (np.nan, np.nan)
_EXCERPT_BYTES = 200
# A bad item costs far more time than a good one, and a payload has room for half a million.
_MAX_BAD_ITEMS = 10_000

Item = dict[str, Any]


class _Batch:
    """What one call has gathered so far."""

    def __init__(self) -> None:
        self.inputs = Inputs()
        self.stamps: list[int] = []
        self.numbers: list[float] = []
        self.extras: list[Item | None] = []
        # For each frame, the position of its message.
        self.positions: list[int] = []

    def reject(self, message: Message, reason: str, detail: str, count: int = 1, text: bytes | None = None) -> None:
        excerpt = (text or message.payload)[:_EXCERPT_BYTES].decode(errors="replace")
        self.inputs.rejections.append(
            Rejection(reason, message.topic[:200], detail, message.arrival_us, count, excerpt)
        )

    def give_up(self, message: Message, unread: int) -> None:
        self.reject(message, "malformed", f"not read: it follows {_MAX_BAD_ITEMS} bad items in its array", unread)

    def merged_with(self, plain: Frames, positions: Ints) -> Frames:
        """In the order of their messages, for the first frame with a stamp is the one that counts."""
        if not self.stamps:
            return plain
        terminal, time_us, arrival_us, retained = np.array(self.stamps, dtype=np.int64).reshape(-1, 4).T.copy()
        numbers = np.array(self.numbers, dtype=float).reshape(len(terminal), -1)
        phasors = rectangular(numbers[:, 0:-1:2], numbers[:, 1::2])
        columns = retained.astype(bool), phasors, numbers[:, -1], np.array(self.extras, dtype=object)
        frames = Frames(terminal, time_us, arrival_us, *columns)
        if not len(plain):
            return frames
        return Frames.joined([plain, frames])[np.argsort(np.append(positions, self.positions), kind="stable")]


class Decoder:
    def __init__(self, site: Site, prefix: str = "grid", max_payload_bytes: int = 1 << 20) -> None:
        self._site = site
        self._prefix = prefix
        self._max_payload_bytes = max_payload_bytes
        self._routes = {
            f"{prefix}/{channel}/{name}": (channel, name)
            for channel, kinds in _KINDS.items()
            for name, kind in site.kind.items()
            if kind in kinds
        }
        self._takers = {"phasors": self._frame, "events": self._event, "measurements": self._measurement}
        self._terminals = {f"{prefix}/phasors/{name}": index for name, index in site.terminal_index.items()}
        self._pmus = rows_by_stream(site)
        self._streams: dict[str, StreamDecoder] = {}

    def decode(self, messages: Iterable[Message]) -> Inputs:
        listed, plain, others = list(messages), PlainFrames(), []
        for position, message in enumerate(listed):
            terminal = self._terminals.get(message.topic)
            fits = len(message.payload) <= self._max_payload_bytes
            if terminal is None or not fits or not plain.take(position, terminal, message):
                others.append(position)
        frames, positions, given_back = plain.finish()

        batch = _Batch()
        binary: dict[StreamDecoder, list[Message]] = defaultdict(list)
        for position in sorted(others + given_back):
            message = listed[position]
            route = self._routes.get(message.topic) or self._stream(message.topic)
            if route is None:
                batch.reject(message, *self._misrouted(message.topic))
            elif len(message.payload) > self._max_payload_bytes:
                batch.reject(message, "oversized", f"larger than the limit of {self._max_payload_bytes} bytes")
            elif isinstance(route, StreamDecoder):
                binary[route].append(message)
            # An empty payload only takes a retained message off the broker.
            elif message.payload:
                self._take(*route, message, batch)
                batch.positions += [position] * (len(batch.extras) - len(batch.positions))
        parts = [batch.merged_with(frames, positions)]
        for stream, its_messages in binary.items():
            parts += stream.decode(its_messages, batch.inputs)
        batch.inputs.frames = Frames.joined([part for part in parts if len(part)])
        return batch.inputs

    def _stream(self, topic: str) -> StreamDecoder | None:
        """Only streams that the site knows are followed, so stray topics take no memory."""
        if topic not in self._streams and (name := topic.removeprefix(f"{self._prefix}/c37118/")) != topic:
            if name in self._pmus:
                self._streams[topic] = StreamDecoder(self._site, self._pmus[name])
            elif name in self._site.terminal:
                self._streams[topic] = StreamDecoder(self._site, [Pmu(stream=name, terminal=name)])
        return self._streams.get(topic)

    def _take(self, channel: str, name: str, message: Message, batch: _Batch) -> None:
        take, items, bad = self._takers[channel], _items(channel, message, batch), 0
        for position, item in enumerate(items):
            if bad == _MAX_BAD_ITEMS:
                batch.give_up(message, len(items) - position)
                break
            try:
                take(name, item, message, batch)
            except ValueError as error:
                batch.reject(message, "malformed", str(error), text=to_json(item))
                bad += 1

    def _misrouted(self, topic: str) -> tuple[str, str]:
        channel, _, name = topic.removeprefix(f"{self._prefix}/").partition("/")
        if channel not in (*_KINDS, "c37118") or not topic.startswith(f"{self._prefix}/"):
            return "unknown_topic", f"topics are {self._prefix}/<{'|'.join(_KINDS)}|c37118>/<id>"
        if channel == "c37118":
            return "unknown_device", "no row of the site's `pmus` has that stream, and no terminal has that id"
        known = f", only a {self._site.kind[name]}" if name in self._site.kind else ""
        return "unknown_device", f"the site has no {' or '.join(_KINDS[channel])} of that id{known}"

    def _frame(self, terminal: str, item: Item, message: Message, batch: _Batch) -> None:
        if flag := flag_of(item):
            return batch.reject(message, f"flagged_{flag}", f"the frame is flagged as {flag}")
        va, vb, vc, ia, ib, ic, neutral = phasors = list(map(item.get, CHANNELS))
        if not (va and vb and vc and ia and ib and ic):
            sent = [phasor is not None for phasor in phasors]
            empty = not any(sent[:6]) and all(item.get(key) is None for key in STANDALONE)
            if len(set(sent[:3])) > 1 or len(set(sent[3:6])) > 1 or empty:
                missing = ", ".join(name for name, there in zip(CHANNELS[:6], sent, strict=False) if not there)
                raise ValueError(f"lacks {missing}: send all three voltages, all three currents, or both")
            va, vb, vc, ia, ib, ic = (phasor or _ABSENT for phasor in phasors[:6])
        batch.stamps += (
            self._site.terminal_index[terminal],
            stamp_us(item["time"]),
            message.arrival_us,
            message.retained,
        )
        batch.numbers += (*va, *vb, *vc, *ia, *ib, *ic, *(neutral or _ABSENT), item.get("frequency_hz") or np.nan)
        if FRAME_EXTRAS.isdisjoint(item):
            batch.extras.append(None)
        else:
            batch.extras.append(
                {k: value for k, value in item.items() if k in FRAME_EXTRAS and value is not None} or None
            )
        return None

    def _event(self, device: str, item: Item, message: Message, batch: _Batch) -> None:
        value = checked_value(self._site.kind[device], item["signal"], item["value"])
        time_us = stamp_us(item["time"])
        flag = flag_of(item) or ("clock" if item.get("rough_time") else None)
        event = Event(device, item["signal"], value, time_us, message.arrival_us, message.retained, flag)
        batch.inputs.events.append(event)

    def _measurement(self, transformer: str, item: Item, message: Message, batch: _Batch) -> None:
        if flag := flag_of(item):
            return batch.reject(message, f"flagged_{flag}", f"the measurement is flagged as {flag}")
        values = {name: item[name] for name in _MEASURED if item.get(name) is not None}
        if not values:
            raise ValueError(f"holds none of {', '.join(_MEASURED)}")
        time_us = stamp_us(item["time"])
        taps = self._site.transformer[transformer].taps
        if taps and not 1 <= values.get("tap", 1) <= taps.count:
            batch.reject(message, "malformed", f"tap {values.pop('tap'):g} is not among the taps 1 to {taps.count}")
        batch.inputs.measurements.append(
            Measurement(transformer, values, time_us, message.arrival_us, message.retained)
        )
        return None


def _items(channel: str, message: Message, batch: _Batch) -> list[Item]:
    payload = message.payload
    try:
        items: list[Item] = (
            _MANY[channel].validate_json(payload) if payload[:1] == b"[" else [_ONE[channel].validate_json(payload)]
        )
    except ValidationError:
        return _salvage(channel, message, batch)
    return items


def _salvage(channel: str, message: Message, batch: _Batch) -> list[Item]:
    """The slow way, item by item, so that one bad item costs no others."""
    try:
        parsed = from_json(message.payload.removeprefix(codecs.BOM_UTF8))
    except ValueError as why:
        batch.reject(message, "malformed", f"not JSON: {why}")
        return []
    # One rejection for each cause, however long the array.
    failures: dict[tuple[str, str], list[bytes]] = {}
    raws = parsed if isinstance(parsed, list) else [parsed]
    items: list[Item] = []
    for position, raw in enumerate(raws):
        if position - len(items) == _MAX_BAD_ITEMS:
            batch.give_up(message, len(raws) - position)
            break
        text = to_json(raw)
        try:
            items.append(_ONE[channel].validate_json(text))
        except ValidationError as failure:
            errors = failure.errors(include_url=False)
            error = next((error for error in errors if error["type"] == "finite_number"), errors[0])
            reason = "non_finite" if error["type"] == "finite_number" else "malformed"
            cause = "has too few numbers" if error["type"] == "missing" and len(error["loc"]) > 1 else error["msg"]
            failures.setdefault((reason, ": ".join([*map(str, error["loc"][:1]), cause])), []).append(text)
            # One broken sensor must not silence the others.
            broken = {error["loc"][0] if error["loc"] else None for error in errors}
            if channel == "measurements" and broken < set(_MEASURED) and (set(raw) - broken) & set(_MEASURED):
                items.append(_ONE[channel].validate_json(to_json(raw | dict.fromkeys(broken))))
    for (reason, detail), texts in failures.items():
        batch.reject(message, reason, detail, len(texts), texts[0])
    return items
