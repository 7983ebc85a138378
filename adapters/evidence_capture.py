"""What an incident rests on, as a capture that `tripwatch replay` can judge again."""

import gzip
import io
import math
from typing import Any

import numpy as np
from pydantic_core import to_json

from adapters.capture import CaptureReader, capture_line
from adapters.message import Message
from adapters.payloads.decoder import Decoder
from config.site import Site
from engine.clock import rfc3339
from engine.incidents.revision import Revision
from engine.inputs import CHANNELS, Event, Frames


def evidence_capture(site: Site, prefix: str, revision: Revision) -> bytes | None:
    frames = revision.frames
    if frames is None:
        return None
    first_us = min([*frames.arrival_us.tolist(), *(e.arrival_us for e in revision.events if not e.retained)], default=0)
    messages = [
        Message(f"{prefix}/measurements/{name}", to_json({"time": rfc3339(first_us), "tap": tap}), first_us, True)
        for name, tap in revision.taps.items()
    ]
    for event in revision.events:
        payload: dict[str, Any] = {"time": rfc3339(event.time_us), "signal": event.signal, "value": event.value}
        payload |= {"quality": event.flag} if event.flag in ("test", "invalid") else {}
        arrival_us = first_us if event.retained else event.arrival_us
        messages.append(Message(f"{prefix}/events/{event.device}", to_json(payload), arrival_us, event.retained))
    pairs = np.stack([np.abs(frames.phasors), np.angle(frames.phasors, deg=True)], axis=-1).round(4).tolist()
    for row, terminal in enumerate(frames.terminal.tolist()):
        payload = {name: pair for name, pair in zip(CHANNELS, pairs[row], strict=True) if not math.isnan(pair[0])}
        payload = {"time": rfc3339(int(frames.time_us[row])), **payload, **(frames.extras[row] or {})}
        topic = f"{prefix}/phasors/{site.terminals[terminal].id}"
        messages.append(Message(topic, to_json(payload), int(frames.arrival_us[row])))
    lines = map(capture_line, sorted(messages, key=lambda message: message.arrival_us))
    return gzip.compress(b"".join(lines), compresslevel=3)


def read_evidence(site: Site, capture: bytes) -> tuple[Frames, list[Event], dict[str, int]]:
    """The frames, events and taps of such a capture. What the site has no place for is left out."""
    messages = [item for item in CaptureReader(io.BytesIO(capture), "the stored capture") if isinstance(item, Message)]
    # The prefix is a setting, and may have changed since.
    inputs = Decoder(site, messages[0].topic.rsplit("/", 2)[0]).decode(messages)
    taps = {reading.transformer: int(reading.values["tap"]) for reading in inputs.measurements if reading.values}
    return inputs.frames.in_order(), inputs.events, taps
