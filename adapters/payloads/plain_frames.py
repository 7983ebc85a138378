"""The quick way through JSON frames that hold only a time, phasors and a frequency.

It takes a message whole or not at all. What it leaves goes through the schema, which names any cause.
"""

from math import nan
from operator import attrgetter
from typing import Annotated, Literal

import msgspec
import numpy as np
from msgspec import Meta, Struct

from adapters.message import Message
from adapters.payloads.stamps import stamp_us
from engine.arrays import Complexes, Floats, Ints
from engine.clock import NEVER_US
from engine.inputs import CHANNELS, Frames


class _Phasor(Struct, array_like=True, forbid_unknown_fields=True, frozen=True, gc=False):
    magnitude: Annotated[float, Meta(ge=0, le=1e7)]
    degrees: float


_ABSENT = _Phasor(nan, nan)


class _Frame(Struct, forbid_unknown_fields=True, gc=False, rename={"neutral": "in"}):
    time: Annotated[str, Meta(max_length=64)] | int | float
    va: _Phasor = _ABSENT
    vb: _Phasor = _ABSENT
    vc: _Phasor = _ABSENT
    ia: _Phasor = _ABSENT
    ib: _Phasor = _ABSENT
    ic: _Phasor = _ABSENT
    neutral: _Phasor = _ABSENT
    frequency_hz: Annotated[float, Meta(ge=0, le=1000)] = nan
    quality: Literal["good", 0] = "good"


_parse = msgspec.json.Decoder(_Frame | list[_Frame]).decode
_COLUMNS = [attrgetter(name) for name in (*CHANNELS[:6], "neutral")]
# MessagePack writes every float as a tag and eight bytes, so it is the quickest way from objects to an array.
_pack = msgspec.msgpack.Encoder().encode
_PACKED = np.dtype([("array", "u1"), ("tag", "u1"), ("magnitude", ">f8"), ("next_tag", "u1"), ("degrees", ">f8")])


def rectangular(magnitude: Floats, degrees: Floats) -> Complexes:
    phasors, radians = np.empty(magnitude.shape, dtype=complex), np.radians(degrees)
    phasors.real, phasors.imag = magnitude * np.cos(radians), magnitude * np.sin(radians)
    return phasors


class _Stamps(dict[str | float, int]):
    def __missing__(self, stamp: str | float) -> int:
        try:
            self[stamp] = time_us = stamp_us(stamp)
        except ValueError:
            return NEVER_US
        return time_us


class PlainFrames:
    def __init__(self) -> None:
        self._frames: list[_Frame] = []
        # Five numbers for each message.
        self._facts: list[int] = []

    def take(self, position: int, terminal: int, message: Message) -> bool:
        try:
            parsed = _parse(message.payload)
        except (msgspec.DecodeError, UnicodeDecodeError):
            return False
        if isinstance(parsed, list):
            self._frames += parsed
        else:
            self._frames.append(parsed)
        self._facts += position, terminal, message.arrival_us, message.retained, len(self._frames)
        return True

    def finish(self) -> tuple[Frames, Ints, list[int]]:
        """The frames, the position of each one's message, and the positions of the messages that it gives back."""
        items, count = self._frames, len(self._frames)
        if not count:
            return Frames.empty(), np.empty(0, dtype=np.int64), []
        facts = np.array(self._facts, dtype=np.int64).reshape(-1, 5).T
        position, terminal, arrival_us, retained = facts[:4].repeat(np.diff(facts[4], prepend=0), axis=1)
        time_us = np.fromiter(map(_Stamps().__getitem__, [item.time for item in items]), np.int64, count)
        frequency_hz = np.fromiter([item.frequency_hz for item in items], float, count)
        frequency_hz[frequency_hz == 0] = nan
        packed = [_pack(list(map(column, items))) for column in _COLUMNS]
        columns = [np.frombuffer(raw, _PACKED, count, len(raw) - count * _PACKED.itemsize) for raw in packed]
        magnitude, degrees = (np.array([c[part] for c in columns], dtype=float) for part in ("magnitude", "degrees"))
        phasors = np.ascontiguousarray(rectangular(magnitude, degrees).T)
        extras = np.empty(count, dtype=object)
        frames = Frames(terminal, time_us, arrival_us, retained.astype(bool), phasors, frequency_hz, extras)

        va, vb, vc, ia, ib, ic = np.isnan(magnitude[:6])
        bad = (va != vb) | (va != vc) | (ia != ib) | (ia != ic) | (va & ia) | (time_us == NEVER_US)
        if not bad.any():
            return frames, position, []
        kept = ~np.isin(position, position[bad])
        return frames[kept], position[kept], np.unique(position[bad]).tolist()
