"""The quick way through JSON frames that hold only a time, phasors and a frequency.

It takes a message whole or not at all. What it leaves goes through the schema, which names any cause.
"""

import struct
from math import nan
from typing import Annotated, Literal

import msgspec
import numpy as np
from msgspec import Meta, Struct

from adapters.message import Message
from adapters.payloads.stamps import stamp_us
from engine.basics.arrays import Complexes, Floats, Ints
from engine.basics.inputs import Frames, no_extras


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
    quality: Literal["good"] = "good"


_parse = msgspec.json.Decoder(_Frame | list[_Frame]).decode
# The quickest way from objects to an array: in MessagePack, frames of floats all have one size and layout.
_pack = msgspec.msgpack.Encoder().encode
_SAMPLE = _pack(_Frame(nan))
# The time, the two numbers of each phasor, and the frequency.
_NUMBERS_AT = [at for at in range(len(_SAMPLE)) if _SAMPLE.startswith(struct.pack(">d", nan), at)]


def rectangular(magnitude: Floats, degrees: Floats) -> Complexes:
    """By the tangent of half the angle, which takes a fraction of the time of a sine and a cosine."""
    phasors, tangent = np.empty_like(magnitude, dtype=complex), np.tan(degrees * (np.pi / 360))
    square = tangent * tangent
    scale = magnitude / (1 + square)
    phasors.real, phasors.imag = scale * (1 - square), 2 * scale * tangent
    return phasors


class _Stamps(dict[str | float, float]):
    def __missing__(self, stamp: str | float) -> float:
        time_us = stamp_us(stamp)
        if float(time_us) != time_us:
            raise ValueError("a float cannot hold this time")
        self[stamp] = float(time_us)
        return self[stamp]


class PlainFrames:
    def __init__(self) -> None:
        self._stamps = _Stamps()
        self._packed = bytearray()
        # Five numbers for each message.
        self._facts: list[int] = []

    def take(self, position: int, terminal: int, message: Message) -> bool:
        stamps = self._stamps
        try:
            parsed = _parse(message.payload)
            items = parsed if isinstance(parsed, list) else (parsed,)
            for item in items:
                item.time = stamps[item.time]
        except (msgspec.DecodeError, ValueError):
            return False
        if items:
            self._packed += _pack(parsed)[-len(items) * len(_SAMPLE) :]
            self._facts += position, terminal, message.arrival_us, message.retained, len(items)
        return True

    def finish(self) -> tuple[Frames, Ints, list[int]]:
        """The frames, the position of each one's message, and the positions of the messages that it gives back."""
        count = len(self._packed) // len(_SAMPLE)
        if not count:
            return Frames.empty(), np.empty(0, dtype=np.int64), []
        facts = np.array(self._facts, dtype=np.int64).reshape(-1, 5).T
        position, terminal, arrival_us, retained = facts[:4].repeat(facts[4], axis=1)
        numbers = np.array([np.ndarray(count, ">f8", self._packed, at, len(_SAMPLE)) for at in _NUMBERS_AT], float)
        time_us, magnitude, degrees, hertz = numbers[0].astype(np.int64), numbers[1:-1:2], numbers[2:-1:2], numbers[-1]
        columns = rectangular(magnitude.T, degrees.T), np.where(hertz == 0, nan, hertz), no_extras(count)
        frames = Frames(terminal, time_us, arrival_us, retained.astype(bool), *columns)

        va, vb, vc, ia, ib, ic = np.isnan(magnitude[:6])
        bad = (va != vb) | (va != vc) | (ia != ib) | (ia != ic) | (va & ia)
        if not bad.any():
            return frames, position, []
        kept = ~np.isin(position, position[bad])
        return frames[kept], position[kept], np.unique(position[bad]).tolist()
