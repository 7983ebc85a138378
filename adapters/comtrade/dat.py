"""The samples, and their times."""

import io
import re
from collections.abc import Iterator
from itertools import accumulate, chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from adapters.comtrade import limits
from adapters.comtrade.cfg import SAMPLE_TYPES, Cfg
from adapters.comtrade.limits import RecordError, at_most
from adapters.text import encoding_of
from engine.basics.arrays import Floats

_MISSING = {"BINARY": (-(2**15),), "BINARY32": (-(2**31),), "ASCII": (99999, 999999), "FLOAT32": ()}
_CHUNK_BYTES = 1 << 20
_ABSURD = 1e12


class Samples(NamedTuple):
    stamps: Floats
    # By channel and then sample, and not yet scaled.
    stored: NDArray[np.float32]
    packed_bits: NDArray[np.uint8]


def read_samples(cfg: Cfg, data: bytes) -> Samples:
    samples = _ascii(cfg, data) if cfg.sample_type == "ASCII" else _binary(cfg, data)
    if not len(samples.stamps):
        raise RecordError("the .dat is truncated: it holds no whole sample")
    return samples


def scale(cfg: Cfg, stored: NDArray[np.float32]) -> None:
    """In place. The mark of a missing sample is a true value where others of its channel come near it."""
    if not cfg.scales:
        return
    factors, offsets = np.array(list(zip(*cfg.scales, strict=True)), dtype=np.float32)[:, :, None]
    # Nearly always there is no mark and nothing absurd, and two passes show it. NaN fails the test.
    peak, most = max(float(stored.max()), -float(stored.min())), max(map(abs, chain(*cfg.scales)))
    if peak < min(map(abs, _MISSING[cfg.sample_type]), default=np.inf) and (peak + 1) * most < _ABSURD:
        stored *= factors
        stored += offsets
        return
    with np.errstate(over="ignore", invalid="ignore"):
        peaks = np.fmax(np.fmax.reduce(stored, axis=1), -np.fmin.reduce(stored, axis=1))
        for mark in _MISSING[cfg.sample_type]:
            for row in (stored[number] for number in np.flatnonzero(peaks >= abs(mark))):
                marked = row == mark
                if not (np.abs(row[~marked] / mark - 1) < 0.1).any():
                    row[marked] = np.nan
        stored *= factors
        stored += offsets
        for number in np.flatnonzero(~(peaks * np.abs(factors[:, 0]) + np.abs(offsets[:, 0]) < _ABSURD)):
            stored[number, ~(np.abs(stored[number]) < _ABSURD)] = np.nan


def _check_size(cfg: Cfg, samples: int) -> None:
    at_most(samples, limits.SAMPLES, "samples")
    at_most(samples * len(cfg.analogues), limits.VALUES, "analogue values")


def _binary(cfg: Cfg, data: bytes) -> Samples:
    layout = np.dtype(
        [
            ("number", "<u4"),
            ("stamp", "<u4"),
            ("stored", SAMPLE_TYPES[cfg.sample_type], (len(cfg.analogues),)),
            ("bits", "u1", ((len(cfg.bit_names) + 15) // 16 * 2,)),
        ]
    )
    count = len(data) // layout.itemsize
    # What follows the declared samples is padding.
    if declared := declared_samples(cfg, count):
        count = min(count, declared)
    _check_size(cfg, count)
    rows = np.frombuffer(data, layout, count)
    # Some recorders count in 16 bits, start again in each segment, or leave the numbers at zero.
    numbers = rows["number"].copy()
    if count > 3 and 2 * np.count_nonzero(numbers[1:] - numbers[:-1] == 1) < count - 1 and numbers.any():
        raise RecordError(
            f"the .dat does not fit its .cfg: read as {cfg.sample_type} rows of {layout.itemsize} bytes, "
            "its sample numbers do not count up"
        )
    stamps = rows["stamp"].astype(float)
    if stamps.max(initial=0) >= 2**31:
        stamps[stamps == 2**32 - 1] = np.nan
        # A stamp has 32 bits, which nanoseconds outgrow in four seconds.
        stamps[1:] += 2.0**32 * np.cumsum(np.diff(stamps) < -(2.0**31))
    return Samples(stamps, np.array(rows["stored"].T, np.float32, order="C"), rows["bits"].copy())


def _ascii(cfg: Cfg, data: bytes) -> Samples:
    if (encoding := encoding_of(data[:4])) != "utf-8-sig":
        data = data.decode(encoding, "replace").encode("ascii", "replace")
    analogues, count, parts = len(cfg.analogues), 0, []
    for table in _tables(data, 2 + analogues + len(cfg.bit_names)):
        count += len(table)
        _check_size(cfg, count)
        with np.errstate(over="ignore"):
            stored = table[:, 2 : 2 + analogues].T.astype(np.float32)
        # Read as unset, it could hide a trip.
        if (blank := np.isnan(table[:, 2 + analogues :])).any():
            row, channel = np.argwhere(blank)[0]
            raise RecordError(
                f"row {count - len(table) + row + 1} of the .dat has no value for {cfg.bit_names[channel]!r}"
            )
        bits = np.packbits(table[:, 2 + analogues :] > 0, axis=1, bitorder="little")
        parts.append((np.where(np.abs(table[:, 1]) < 1e15, table[:, 1], np.nan), stored, bits))
    if not parts:
        return Samples(np.empty(0), np.empty((0, 0), np.float32), np.empty((0, 0), np.uint8))
    stamps, values, packed = zip(*parts, strict=True)
    return Samples(np.concatenate(stamps), np.concatenate(values, axis=1), np.concatenate(packed))


def _tables(data: bytes, columns: int) -> Iterator[Floats]:
    """A piece at a time, for as text a digital channel takes two bytes, and as a number eight."""
    at, rows_before, size = 3 * data.startswith(b"\xef\xbb\xbf"), 0, len(data.rstrip(b"\x1a\0 \t\r\n"))
    while at < size:
        line_end = re.compile(rb"[\r\n]").search(data, at + _CHUNK_BYTES, min(at + 2 * _CHUNK_BYTES, size))
        if not line_end and size - at > 2 * _CHUNK_BYTES:
            raise RecordError("the .cfg says ASCII, but the .dat has a line of over a megabyte")
        end = line_end.end() if line_end else size
        rows = [row for row in data[at:end].splitlines() if row.strip(b" \t,")]
        if rows and end == size and rows[-1].count(b",") + 1 < columns:
            rows.pop()
        if rows:
            yield _table(rows, columns, rows_before)
        at, rows_before = end, rows_before + len(rows)


def _table(rows: list[bytes], columns: int, rows_before: int) -> Floats:
    for number, row in enumerate(rows, rows_before + 1):
        cells = row.count(b",") + 1
        if cells != columns and not (cells > columns and row.rstrip(b", \t").count(b",") < columns):
            raise RecordError(
                f"row {number} of the .dat has {cells} fields between commas, and its .cfg says ASCII with {columns}"
            )
    text = b"\n".join(rows)
    try:
        return _numbers(text, columns)
    except ValueError:
        text = re.sub(rb",[ \t]*(?=,|\n|\Z)", b",nan", text)
    try:
        return _numbers(text, columns)
    except ValueError as error:
        where = re.search(r"string (.{1,60}).* to float64 at row (\d+), column (\d+)", str(error))
        what = f"row {int(where[2]) + rows_before + 1}, field {where[3]}, is {where[1]}" if where else "it holds text"
        raise RecordError(f"the .dat should hold numbers, but {what}") from None


def _numbers(text: bytes, columns: int) -> Floats:
    file = io.StringIO(text.decode("latin-1"))
    return np.loadtxt(file, delimiter=",", comments=None, ndmin=2, usecols=range(columns))


def _segment_ends(cfg: Cfg, found: int) -> list[int]:
    """Some makers give each rate's count of samples, in place of its last sample."""
    ends = [last for _, last in cfg.rates]
    counts = ends != sorted(ends) or (sum(ends) == found != ends[-1])
    return list(accumulate(ends)) if counts else ends


def declared_samples(cfg: Cfg, found: int) -> int:
    return _segment_ends(cfg, found)[-1]


def sample_times_s(cfg: Cfg, stamps: Floats) -> Floats:
    """By the rates, since stamps are often rounded or wrong; but stamps that otherwise agree show the gaps."""
    stamped_s = (stamps[1:] - stamps[:-1]) * cfg.stamp_unit_s
    if len(cfg.rates) == 1 and (rate_hz := cfg.rates[0][0]):
        steps_off_s = np.abs(stamped_s - 1 / rate_hz).max(initial=0)
        if steps_off_s <= 0.1 / rate_hz + cfg.stamp_unit_s:
            return np.arange(len(stamps)) / rate_hz
    if not all(rate_hz for rate_hz, _ in cfg.rates):
        if not np.isfinite(stamped_s).all() or (len(stamped_s) and (stamped_s > 0).mean() < 0.5):
            raise RecordError("the .cfg gives no sample rate, and the .dat has no usable time stamps")
        return np.append(0, np.cumsum(stamped_s))
    ends = [min(end, len(stamped_s)) for end in _segment_ends(cfg, len(stamps))[:-1]]
    steps_s = np.repeat([1 / rate_hz for rate_hz, _ in cfg.rates], np.diff([0, *ends, len(stamped_s)]))
    agree = np.abs(stamped_s - steps_s) <= 0.1 * steps_s + 1.01 * cfg.stamp_unit_s
    if 0.9 * len(agree) < np.count_nonzero(agree) < len(agree) and cfg.stamp_unit_s < steps_s.min():
        steps_s = np.where(agree | _glitches(stamped_s, steps_s), steps_s, stamped_s)
    return np.append(0, np.cumsum(steps_s))


def _glitches(stamped_s: Floats, steps_s: Floats) -> NDArray[np.bool_]:
    """One wrong stamp leaps away and straight back, and a counter that wraps falls to nothing."""
    error_s = stamped_s - steps_s
    undone = np.abs(error_s[1:] + error_s[:-1]) < 0.5 * steps_s[1:]
    reached_s = np.nancumsum(stamped_s)
    wrapped = (stamped_s < 0) & (reached_s < 2 * steps_s)
    return np.asarray(np.isnan(stamped_s) | np.append(undone, False) | np.append(False, undone) | wrapped)
