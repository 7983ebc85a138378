"""The three kinds of input that every format is turned into."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from engine.basics.arrays import Bools, Complexes, Floats, Ints, row_numbers, take_rows

CHANNELS = ("va", "vb", "vc", "ia", "ib", "ic", "in")
_NONE = np.broadcast_to(np.array(None), sys.maxsize // 16)


def no_extras(count: int) -> NDArray[np.object_]:
    """One None, seen as many: it costs nothing to join, to take from or to search."""
    return _NONE[:count]


@dataclass(frozen=True)
class Frames:
    """Phasor frames as columns. NaN marks a channel that was not sent.

    Work on many frames is quickest where the phasors lie in memory channel by channel.
    """

    terminal: Ints
    time_us: Ints
    arrival_us: Ints
    retained: Bools
    phasors: Complexes
    frequency_hz: Floats
    # What few frames carry, such as harmonics: a dict by the payload's keys, or None.
    extras: NDArray[np.object_]

    @classmethod
    @cache
    def empty(cls) -> Self:
        none = np.empty(0, dtype=np.int64)
        phasors = np.empty((0, len(CHANNELS)), dtype=complex)
        return cls(none, none, none, none.astype(bool), phasors, np.empty(0), none.astype(object))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        if len(parts) < 2:
            return parts[0] if parts else cls.empty()
        columns = [np.concatenate(each) for each in zip(*(part._numbers() for part in parts), strict=True)]
        plain = all(part._plain for part in parts)
        columns.append(no_extras(len(columns[0])) if plain else np.concatenate([part.extras for part in parts]))
        return cls(*columns)

    def __len__(self) -> int:
        return len(self.terminal)

    def __getitem__(self, rows: Bools | Ints | slice) -> Self:
        if not isinstance(rows, np.ndarray):
            return type(self)(*(column[rows] for column in (*self._numbers(), self.extras)))
        at = row_numbers(rows)
        columns = [take_rows(column, at) for column in self._numbers()]
        columns.append(no_extras(len(at)) if self._plain else self.extras[at])
        return type(self)(*columns)

    def _numbers(self) -> tuple[NDArray[Any], ...]:
        return self.terminal, self.time_us, self.arrival_us, self.retained, self.phasors, self.frequency_hz

    @property
    def _plain(self) -> bool:
        return self.extras.strides == (0,) and not self.extras[:1].any()

    def rows_with_extras(self) -> Ints:
        return np.empty(0, dtype=np.int64) if self._plain else self.extras.nonzero()[0]

    def in_order(self) -> Self:
        """By terminal and then time, with one frame for each stamp."""
        return self.merged()[0]

    def merged(self) -> tuple[Self, int]:
        """`in_order`, and how many frames were repeats. Frames with one stamp fill in what the first of them lacks."""
        if _ascending(self.terminal, self.time_us):
            return self, 0
        # Each terminal's frames nearly always come in order, and then one cheap sort does it.
        narrow = len(self) and self.terminal.max() < 1 << 16
        order = np.argsort(self.terminal.astype(np.uint16) if narrow else self.terminal, kind="stable")
        if _ascending(self.terminal[order], self.time_us[order]):
            return self[order], 0
        order = np.lexsort((self.time_us, self.terminal))
        new = np.ones(len(order), dtype=bool)
        new[1:] = (np.diff(self.terminal[order]) != 0) | (np.diff(self.time_us[order]) != 0)
        if new.all():
            return self[order], 0
        starts, count = np.flatnonzero(new), len(order)
        numbers = np.column_stack([self.phasors, self.frequency_hz])[order]
        # For each stamp and channel, the first row that has it.
        source = np.minimum.reduceat(np.where(np.isnan(numbers), count, np.arange(count)[:, None]), starts)
        source = np.where(source < count, source, starts[:, None])
        numbers = np.take_along_axis(numbers, source, axis=0)
        used = new.copy()
        used[source] = True

        frames, stamp = self[order[new]], np.cumsum(new) - 1
        for row in np.flatnonzero(~new & self.extras[order].astype(bool)).tolist():
            known, more = frames.extras[stamp[row]] or {}, self.extras[order[row]]
            if more.keys() - known.keys():
                frames.extras[stamp[row]], used[row] = more | known, True
        return replace(frames, phasors=numbers[:, :-1], frequency_hz=numbers[:, -1].real), count - int(used.sum())

    @property
    def v(self) -> Complexes:
        return self.phasors[:, :3]

    @property
    def i(self) -> Complexes:
        return self.phasors[:, 3:6]

    @property
    def i_neutral(self) -> Complexes:
        return self.phasors[:, 6]


def _ascending(terminal: Ints, time_us: Ints) -> bool:
    later = (terminal[1:] > terminal[:-1]) | (time_us[1:] > time_us[:-1])
    return bool(later.all() and (terminal[1:] >= terminal[:-1]).all())


@dataclass(frozen=True, slots=True)
class Event:
    device: str
    signal: str
    value: bool | float | str
    time_us: int
    arrival_us: int
    retained: bool = False
    # Why this is no evidence ("test", "invalid"), or "clock" where time_us is the arrival because the stamp was absurd.
    flag: str | None = None


@dataclass(frozen=True, slots=True)
class Measurement:
    transformer: str
    values: dict[str, float]
    time_us: int
    arrival_us: int
    retained: bool = False


@dataclass(frozen=True, slots=True)
class Rejection:
    """Input that was not used, and why."""

    reason: str
    source: str
    detail: str
    arrival_us: int
    count: int = 1
    excerpt: str = ""


@dataclass
class Inputs:
    frames: Frames = field(default_factory=Frames.empty)
    events: list[Event] = field(default_factory=list)
    measurements: list[Measurement] = field(default_factory=list)
    rejections: list[Rejection] = field(default_factory=list)
