"""Configuration frames, which say where each value is in a data frame."""

import cmath
import math
import struct
from dataclasses import dataclass
from typing import Any, NamedTuple

from adapters.c37118.framing import CRC_BYTES, HEADER_BYTES

MAX_CONFIGURATION_BYTES = 1_000_000
_MAX_FRAME_BYTES = 0xFFFF
_COMPONENTS = {0: "zero", 1: "positive", 2: "negative", 4: "a", 5: "b", 6: "c"}


class ConfigurationError(ValueError):
    pass


class Channel(NamedTuple):
    name: str
    is_current: bool
    # What turns the numbers sent into volts or amperes.
    factor: complex
    # A phase or a sequence. Only CFG-3 says.
    component: str | None


@dataclass(frozen=True, slots=True)
class Station:
    name: str
    idcode: int
    polar: bool
    floating: bool
    float_frequency: bool
    nominal_hz: int
    phasors: tuple[Channel, ...]
    analogs: tuple[str, ...]
    digitals: tuple[str, ...]
    # Places in a data frame, in 16-bit words. The phasors follow STAT.
    stat_at: int
    frequency_at: int
    digitals_at: int
    end_at: int


@dataclass(frozen=True, eq=False)
class Configuration:
    idcode: int
    time_base: int
    interval_s: float
    stations: tuple[Station, ...]
    data_frame_bytes: int


class _Reader:
    def __init__(self, body: bytes, third: bool) -> None:
        self._body, self._at, self.third = body, 0, third

    @property
    def left(self) -> int:
        return len(self._body) - self._at

    def take(self, size: int) -> bytes:
        if size > self.left:
            raise ConfigurationError("the configuration ends before the stations and channels that it declares")
        self._at += size
        return self._body[self._at - size : self._at]

    def numbers(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack(layout, self.take(struct.calcsize(layout)))

    def name(self) -> str:
        raw = self.take(self.take(1)[0] if self.third else 16).partition(b"\0")[0]
        text = raw.decode(errors="replace").strip()
        return text if text.isprintable() else "".join(c if c.isprintable() else "\ufffd" for c in text)


def parse_configuration(idcode: int, body: bytes, third: bool) -> Configuration:
    """The body runs from TIME_BASE to DATA_RATE. `third` is for CFG-3; CFG-1 and CFG-2 are laid out alike."""
    reader = _Reader(body, third)
    time_base, count = reader.numbers(">IH")
    time_base &= 0xFFFFFF
    if not time_base or not count:
        raise ConfigurationError(f"the configuration has {'no stations' if time_base else 'a time base of 0'}")
    stations, at = [], HEADER_BYTES // 2
    for _ in range(count):
        stations.append(_station(reader, at))
        at = stations[-1].end_at
    (rate,) = reader.numbers(">h")
    if reader.left:
        raise ConfigurationError(f"the configuration has {reader.left} bytes more than its stations account for")
    return Configuration(idcode, time_base, 1 / rate if rate > 0 else -rate, tuple(stations), 2 * at + CRC_BYTES)


def _station(reader: _Reader, stat_at: int) -> Station:
    name = reader.name()
    idcode, form, phasors, analogs, words = reader.numbers(">H16x4H" if reader.third else ">5H")
    polar, floating, float_analogs, float_frequency = (bool(form >> bit & 1) for bit in range(4))
    frequency_at = stat_at + 1 + phasors * (4 if floating else 2)
    digitals_at = frequency_at + (4 if float_frequency else 2) + analogs * (2 if float_analogs else 1)
    if 2 * (digitals_at + words) + CRC_BYTES > _MAX_FRAME_BYTES:
        raise ConfigurationError(f"the configuration has more channels than a frame of {_MAX_FRAME_BYTES} bytes holds")
    phasor_names, analog_names, digital_names = (
        tuple(reader.name() for _ in range(count)) for count in (phasors, analogs, 16 * words)
    )
    channels = tuple(_channel(reader, channel, floating) for channel in phasor_names)
    # The analogs' scales, the digitals' masks, and in CFG-3 the PMU's place, class, window and delay.
    reader.take(8 * analogs + 4 * words + 21 if reader.third else 4 * analogs + 4 * words)
    nominal_hz = 50 if reader.numbers(">H2x")[0] & 1 else 60
    places = stat_at, frequency_at, digitals_at, digitals_at + words
    return Station(
        name, idcode, polar, floating, float_frequency, nominal_hz, channels, analog_names, digital_names, *places
    )


def _channel(reader: _Reader, name: str, floating: bool) -> Channel:
    if not reader.third:
        (unit,) = reader.numbers(">I")
        return Channel(name, unit >> 24 == 1, 1 if floating else (unit & 0xFFFFFF) * 1e-5, None)
    kind, scale, offset_rad = reader.numbers(">2xBxff")
    factor = cmath.rect(scale, -offset_rad) if math.isfinite(scale + offset_rad) else 0
    return Channel(name, bool(kind & 8), factor, _COMPONENTS.get(kind & 7))
