"""The configuration file, as relays really write it."""

import math
import re
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from itertools import islice
from typing import Literal, NamedTuple

from adapters.comtrade import limits
from adapters.comtrade.limits import RecordError, at_most
from engine.basics.clock import EPOCH, HOUR_US, MINUTE_US
from engine.records.record import Analogue

SAMPLE_TYPES = {"BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4", "ASCII": ""}
_UNITS = {
    "V": ("v", "volt", "volts", "\u0432", "伏"),
    "A": ("a", "amp", "amps", "ampere", "amperes", "\u0430", "安"),
}
_PREFIXES = {"": 1.0, "k": 1e3, "\u043a": 1e3, "千": 1e3, "m": 1e-3, "\u043c": 1e-3}
_DRESSED_UNIT = re.compile(r"(?:[iu]/)?(\w{1,9}?)[ _(.-]{0,2}(?:rms|ac|peak|pk|(pri(?:m|mary)?|sec(?:ondary)?))?\.?")
_TIME = re.compile(r"(\d{1,4})[/.-] ?(\d\d?)[/.-] ?(\d{1,4}),(\d\d?): ?(\d\d?): ?(\d\d?(?:\.\d*)?)")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


class Scale(NamedTuple):
    """From a stored number to the channel's value."""

    factor: float
    offset: float


@dataclass
class Cfg:
    station: str
    device: str
    revision: int
    analogues: list[Analogue] = field(default_factory=list)
    scales: list[Scale] = field(default_factory=list)
    bit_names: list[str] = field(default_factory=list)
    frequency_hz: float = 0.0
    # Each rate with its last sample. A rate of 0 leaves the times to the stamps.
    rates: list[tuple[float, int]] = field(default_factory=list)
    start_us: int = 0
    trigger_us: int = 0
    sample_type: str = "ASCII"
    stamp_unit_s: float = 1e-6
    utc_offset_us: int | None = None
    notes: list[str] = field(default_factory=list)


class _Lines:
    def __init__(self, text: str) -> None:
        rows = text.replace("\x1a", "").replace("\0", "").replace("\r\n", "\n").replace("\r", "\n").split("\n")
        self._rows = ((number, row) for number, row in enumerate(rows, 1) if row.strip())
        self.number = 0

    def optional(self) -> list[str]:
        self.number, row = next(self._rows, (self.number, None))
        return [] if row is None else _cells(row)

    def bit_names(self, count: int) -> list[str]:
        """A relay may list thousands, so the usual row takes the short way."""
        names: list[str] = []
        for number, row in islice(self._rows, count):
            self.number = number
            cells = _cells(row) if '"' in row or row.count(",") > 4 else row.split(",")
            if not 2 <= len(cells) < 10:
                raise self.error(
                    f"this should be digital channel {len(names) + 1} of {count}, but has {len(cells)} fields"
                )
            name = cells[1] if len(cells) <= 5 else ", ".join(cells[1:-3])
            names.append(" ".join(name.split())[:128] or f"D{len(names) + 1}")
        if len(names) < count:
            self.next(f"digital channel {len(names) + 1} of {count}")
        return names

    def next(self, what: str) -> list[str]:
        if cells := self.optional():
            return cells
        raise RecordError(f"the .cfg ends after line {self.number}, before {what}")

    def error(self, why: str) -> RecordError:
        return RecordError(f"line {self.number} of the .cfg: {why}")

    def real(self, cell: str, what: str, blank: float | None = None) -> float:
        if not cell and blank is not None:
            return blank
        if (value := _real(cell)) is None:
            raise self.error(f"{what} should be a number, and is {cell[:40]!r}")
        return value

    def count(self, cell: str, what: str) -> int:
        value = self.real(cell, what)
        if value < 0 or value != int(value):
            raise self.error(f"{what} should be a whole number, and is {cell[:40]!r}")
        return int(value)


def _cells(row: str) -> list[str]:
    cells = list(map(str.strip, row.split(",")))
    return [cell.strip('"').strip() for cell in cells] if '"' in row else cells


def _real(cell: str) -> float | None:
    try:
        value = float(cell)
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def parse_cfg(text: str) -> Cfg:
    lines = _Lines(text)
    first = lines.next("the station's name")
    dated = len(first) > 2 and re.fullmatch(r"(19|20)\d\d", first[-1], re.ASCII)
    names = first[:-1] if dated or (len(first) > 2 and not first[-1]) else first
    station, device = (", ".join(filter(None, names[:-1])), names[-1]) if len(names) > 1 else (names[0], "")
    cfg = Cfg(station[:200], device[:200], int(first[-1]) if dated else 1991)

    counts = ",".join(lines.next("the count of channels"))
    found = re.fullmatch(r"\d+A?,(\d{1,9}) *A,(\d{1,9}) *D,*", counts, re.IGNORECASE)
    if not found:
        raise lines.error(f"the counts of channels should be like 12,8A,4D with commas between, not {counts[:40]!r}")
    analogues = at_most(int(found[1]), limits.ANALOGUE_CHANNELS, "analogue channels")
    bits = at_most(int(found[2]), limits.DIGITAL_CHANNELS, "digital channels")
    for number in range(analogues):
        _add_analogue(cfg, lines, lines.next(f"analogue channel {number + 1} of {analogues}"))
    cfg.bit_names = lines.bit_names(bits)

    cfg.frequency_hz = lines.real(lines.next("the line frequency")[0], "the line frequency", 0)
    _add_rates(cfg, lines)
    _add_times(cfg, lines)
    return cfg


def _add_analogue(cfg: Cfg, lines: _Lines, cells: list[str]) -> None:
    while len(cells) > 13 and not cells[-1]:
        cells.pop()
    if len(cells) < 7:
        raise lines.error(f"an analogue channel has 10 or 13 fields, and this has {len(cells)}")
    # A comma in the name moves the rest along; one in a number must not be taken for that.
    if extra := max(len(cells) - 13, 0):
        if _real(cells[4 + extra]) is not None:
            raise lines.error(f"an analogue channel has 13 fields, and this has {len(cells)}: decimals need points")
        # Some converters put a spare field after the phase instead.
        spare = extra == 1 and 0 < len(cells[2]) <= 2 and cells[1].endswith(cells[2]) and not cells[3]
        cells = cells[:3] + cells[4:] if spare else [cells[0], ", ".join(cells[1 : 2 + extra]), *cells[2 + extra :]]
    _, name, phase, circuit, written, a, b, skew, _, _, primary, secondary, flag = cells + [""] * (13 - len(cells))
    unit, gain, said = _unit(written)
    flag = flag or said
    side: Literal["primary", "secondary", "unknown"] = "primary" if flag.upper() == "P" else "unknown"
    if flag.upper() == "S":
        sides = lines.real(primary, "the primary rating", 0), lines.real(secondary, "the secondary rating", 0)
        ratio = sides[0] / sides[1] if min(sides) > 0 else 1
        # No VT steps up, so such a rating is in kV over V.
        ratio *= 1000 if unit == "V" and ratio < 1 else 1
        gain, side = gain * ratio, "secondary" if ratio == 1 else "primary"
    scale = Scale(lines.real(a, "the multiplier") * gain, lines.real(b, "the offset", 0) * gain)
    if not max(abs(scale.factor), abs(scale.offset)) < 1e30:
        raise lines.error("the channel's multiplier, offset or ratio is absurdly large")
    skew_s = lines.real(skew, "the skew", 0) * 1e-6
    name = " ".join(name.split())[:128]
    cfg.analogues.append(
        Analogue(name, phase, circuit, unit, skew_s if abs(skew_s) < 1 else 0, side, abs(scale.factor))
    )
    cfg.scales.append(scale)


@lru_cache(256)
def _unit(written: str) -> tuple[str, float, str]:
    """With its prefix's gain, and P or S if it names a side, as `A sec` does."""
    dressed = _DRESSED_UNIT.fullmatch(written.lower().strip("[]() "))
    plain, side = (dressed[1], (dressed[2] or "")[:1]) if dressed else ("", "")
    for unit, spellings in _UNITS.items():
        for prefix, gain in _PREFIXES.items():
            if plain.startswith(prefix) and plain[len(prefix) :] in spellings:
                return unit, 1e6 if written == "MV" else gain, side
    return written, 1.0, ""


def _add_rates(cfg: Cfg, lines: _Lines) -> None:
    count = lines.count(lines.next("the count of rates")[0], "the count of rates")
    for _ in range(max(at_most(count, limits.RATES, "sample rates"), 1)):
        rate, last, *_ = [*lines.next("a sample rate"), ""]
        rate_hz = lines.real(rate, "the sample rate", 0)
        if rate_hz and not 1e-6 <= rate_hz <= 1e9:
            raise lines.error(f"a sample rate cannot be {rate[:40]}")
        cfg.rates.append((rate_hz, at_most(lines.count(last, "the last sample"), limits.SAMPLES, "samples")))


def _add_times(cfg: Cfg, lines: _Lines) -> None:
    start = lines.next("the time of the first sample")
    cfg.start_us = _time_us(cfg, lines, start)
    trigger = lines.next("the time of the trigger")
    try:
        cfg.trigger_us = _time_us(cfg, lines, trigger)
    except RecordError:
        cfg.trigger_us = 0
    cfg.sample_type = lines.next("the type of the .dat")[0].upper()
    if cfg.sample_type not in SAMPLE_TYPES:
        raise lines.error(f"the type of the .dat is one of {', '.join(SAMPLE_TYPES)}, not {cfg.sample_type[:40]!r}")
    multiplier = _real([*lines.optional(), ""][0]) or 1
    nanoseconds = re.search(r"\.\d{7}", start[1])
    cfg.stamp_unit_s = (multiplier if 1e-9 < multiplier < 1e9 else 1) * (1e-9 if nanoseconds else 1e-6)
    if zone := re.fullmatch(r"([+-]?)(\d\d?)(?:[h:](\d\d))?", [*lines.optional(), ""][0], re.IGNORECASE):
        offset_us = int(zone[2]) * HOUR_US + int(zone[3] or 0) * MINUTE_US
        cfg.utc_offset_us = -offset_us if zone[1] == "-" else offset_us


def _time_us(cfg: Cfg, lines: _Lines, cells: list[str]) -> int:
    written = ",".join(cells[:2])
    numeric = written.lower()
    if not (found := _TIME.fullmatch(numeric)):
        numeric = re.sub("|".join(_MONTHS), lambda month: str(_MONTHS.index(month[0]) + 1), numeric)
        found = _TIME.fullmatch(numeric)
    if not found:
        raise lines.error(f"a time should be like 31/12/2024,23:59:59.000000, not {written[:60]!r}")
    first, second, year, hour, minute = map(int, found.groups()[:5])
    # The 1991 edition puts the month first, and the later ones the day.
    month_first = cfg.revision == 1991 and numeric == written.lower()
    if len(found[1]) == 4:
        first, second, year, month_first = second, year, first, True
    month, day = (first, second) if month_first else (second, first)
    if month == minute > 31 or (month == minute > 12 and day > 12):
        # ATP's PlotXY writes the minute in the month's place.
        month, note = 1, "Its date has the minute in place of the month, so January is assumed."
        cfg.notes += [note] * (note not in cfg.notes)
    elif month > 12 >= day:
        month, day = day, month
        note = "Its date has the day and the month the other way round from its edition of the standard."
        cfg.notes += [note] * (note not in cfg.notes)
    year += (2000 if year < 70 else 1900) if year < 100 else 0
    try:
        moment = datetime(year, month, day, hour, minute, tzinfo=UTC) + timedelta(seconds=float(found[6]))
    except (ValueError, OverflowError) as error:
        raise lines.error(f"{written[:60]!r} is no time: {error}") from None
    if not 1700 <= year < 2300:
        raise lines.error(f"the year of {written[:60]!r} cannot be right")
    return (moment - EPOCH) // timedelta(microseconds=1)
