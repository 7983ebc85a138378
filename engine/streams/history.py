"""The frames that incidents are read from."""

from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from engine.basics.arrays import Bools, Ints, ends_of_groups, row_numbers
from engine.basics.inputs import CHANNELS, Frames, no_extras

# While more frames than this are kept, new ones are rounded to single precision: seven figures, as in every output.
_MOST_EXACT_FRAMES = 2_000_000
# The end of a double's fraction.
_BITS_BEYOND_SINGLE = (1 << 29) - 1


class History:
    """The last seconds of every terminal's frames."""

    def __init__(self, kept_us: int) -> None:
        self._kept_us = kept_us
        self._batches: deque[tuple[int, _Packed]] = deque()
        self._frames = 0

    def add(self, frames: Frames, now_us: int) -> None:
        live = frames[~frames.retained] if frames.retained.any() else frames
        if len(live):
            self._batches.append((now_us, _Packed(live, exact=self._frames < _MOST_EXACT_FRAMES)))
            self._frames += len(live)

    def forget(self, now_us: int) -> None:
        while self._batches and self._batches[0][0] < now_us - self._kept_us:
            self._frames -= self._batches.popleft()[1].frames

    def window(self, numbers: Ints, start_us: int, end_us: int) -> list[Frames]:
        """Of these terminals."""
        wanted = np.zeros(numbers.max(initial=0) + 2, dtype=bool)
        wanted[numbers] = True
        parts = (batch.window(wanted, start_us, end_us) for _, batch in self._batches)
        return [frames for frames in parts if frames]


class _Packed:
    """A batch in as little room as may be, for the history is most of the service's memory."""

    def __init__(self, frames: Frames, exact: bool) -> None:
        self.frames = len(frames)
        first, last = ends_of_groups(frames.terminal)
        self._terminal, self._ends = _Narrow(frames.terminal[first]), _Narrow(np.append(0, last + 1))
        self._time_us, self._arrival_us = _Narrow(frames.time_us), _Narrow(frames.arrival_us)
        self._phases = single(frames.phasors[:, :-1], np.complex64, exact)
        self._frequency_hz = single(frames.frequency_hz, np.float32, exact)
        # Few terminals have a neutral CT, and few frames have extras.
        with_neutral, with_extras = row_numbers(~np.isnan(frames.i_neutral)), frames.rows_with_extras()
        self._neutral = with_neutral.astype(np.int32), frames.i_neutral[with_neutral]
        self._extras = with_extras.astype(np.int32), frames.extras[with_extras]

    def window(self, wanted: Bools, start_us: int, end_us: int) -> Frames | None:
        if end_us < self._time_us.least or self._time_us.most < start_us:
            return None
        runs = row_numbers(wanted.take(self._terminal[:], mode="clip"))
        starts = self._ends[runs]
        counts = self._ends[runs + 1] - starts
        rows = np.arange(counts.sum()) + np.repeat(starts - (np.cumsum(counts) - counts), counts)
        time_us = self._time_us[rows]
        inside = (time_us >= start_us) & (time_us <= end_us)
        if not inside.any():
            return None
        rows, terminal = rows[inside], np.repeat(self._terminal[runs], counts)[inside]
        phasors, extras = (
            np.full((len(rows), len(CHANNELS)), complex(np.nan, np.nan)),
            np.full(len(rows), None) if len(self._extras[0]) else no_extras(len(rows)),
        )
        phasors[:, :-1] = self._phases[rows]
        for column, (having, values) in (phasors[:, -1], self._neutral), (extras, self._extras):
            if len(having):
                at = np.minimum(np.searchsorted(having, rows.astype(np.int32)), len(having) - 1)
                found = having[at] == rows
                column[found] = values[at[found]]
        times_us, frequency_hz = (time_us[inside], self._arrival_us[rows]), self._frequency_hz[rows].astype(float)
        return Frames(terminal, *times_us, np.zeros(len(rows), dtype=bool), phasors, frequency_hz, extras)


def single(values: NDArray[Any], kind: type[np.inexact[Any]], exact: bool) -> NDArray[Any]:
    """A copy, in single precision unless it must be exact and would not be. PMUs send no more than that."""
    if exact and values.dtype != kind:
        bits = np.bitwise_or.reduce(values.ravel("K").view(np.uint64))
        if bits & _BITS_BEYOND_SINGLE:
            return values.copy("K")
    return values.astype(kind)


class _Narrow:
    """Whole numbers, as offsets from their least in the smallest type that holds them."""

    def __init__(self, values: Ints) -> None:
        self.least, self.most = int(values.min()), int(values.max())
        self._offsets = (values - self.least).astype(np.min_scalar_type(self.most - self.least))

    def __getitem__(self, rows: Ints | slice) -> Ints:
        return self._offsets[rows].astype(np.int64) + self.least
