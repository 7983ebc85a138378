"""What an incident rests on, as a capture that `tripwatch replay` can judge again."""

import gzip
import io
from collections.abc import Iterator
from itertools import compress
from operator import itemgetter
from typing import Any

import numpy as np
from pydantic_core import to_json

from adapters.capture import CaptureReader, capture_line
from adapters.message import Message
from adapters.payloads.decoder import Decoder
from config.site import Site
from engine.analysis.grounds import Grounds
from engine.basics.arrays import groups
from engine.basics.clock import rfc3339
from engine.basics.inputs import CHANNELS, Event, Frames
from engine.network.model import Network


def evidence_capture(network: Network, prefix: str, grounds: Grounds) -> bytes | None:
    frames = grounds.frames
    if frames is None:
        return None
    first_us = min([*frames.arrival_us.tolist(), *(e.arrival_us for e in grounds.events if not e.retained)], default=0)
    messages = [
        Message(f"{prefix}/measurements/{name}", to_json({"time": rfc3339(first_us), "tap": tap}), first_us, True)
        for name, tap in grounds.taps.items()
    ]
    for event in grounds.events:
        payload: dict[str, Any] = {"time": rfc3339(event.time_us), "signal": event.signal, "value": event.value}
        payload |= {"quality": event.flag} if event.flag in ("test", "invalid") else {}
        payload |= {"rough_time": True} if event.flag == "clock" else {}
        arrival_us = first_us if event.retained else event.arrival_us
        messages.append(Message(f"{prefix}/events/{event.device}", to_json(payload), arrival_us, event.retained))
    lines = [(message.arrival_us, capture_line(message)) for message in messages]
    lines += zip(frames.arrival_us.tolist(), _frame_lines(network, prefix, frames), strict=True)
    return gzip.compress(b"\n".join(line.rstrip() for _, line in sorted(lines, key=itemgetter(0))) + b"\n", 1)


def _frame_lines(network: Network, prefix: str, frames: Frames) -> Iterator[bytes]:
    """As `capture_line` would write them, without making each a message first."""
    stamps = {time_us: rfc3339(time_us) for time_us in np.union1d(frames.time_us, frames.arrival_us).tolist()}
    pairs = np.stack([np.abs(frames.phasors), np.angle(frames.phasors, deg=True)], axis=-1).round(4).tolist()
    sent = (~np.isnan(frames.phasors)).tolist()
    for terminal, rows in groups(frames.terminal):
        topic = f"{prefix}/phasors/{network.numbered[terminal].id}"
        columns = frames.time_us[rows].tolist(), frames.arrival_us[rows].tolist(), frames.extras[rows]
        for time_us, arrival_us, extras, phasors, there in zip(*columns, pairs[rows], sent[rows], strict=True):
            payload = {"time": stamps[time_us]}
            payload.update(compress(zip(CHANNELS, phasors, strict=True), there))
            payload.update(extras or ())
            yield to_json({"tst": stamps[arrival_us], "topic": topic, "qos": 0, "retain": 0, "payload": payload})


def read_evidence(site: Site, capture: bytes) -> tuple[Frames, list[Event], dict[str, int]]:
    """The frames, events and taps of such a capture. What the site has no place for is left out."""
    messages = [item for item in CaptureReader(io.BytesIO(capture), "the stored capture") if isinstance(item, Message)]
    # The prefix is a setting, and may have changed since.
    inputs = Decoder(site, messages[0].topic.rsplit("/", 2)[0]).decode(messages)
    taps = {reading.transformer: int(reading.values["tap"]) for reading in inputs.measurements if reading.values}
    return inputs.frames.in_order(), inputs.events, taps
