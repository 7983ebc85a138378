"""Reads the phasors of many terminals from many data frames at once."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from adapters.c37118.mapping import Feed
from adapters.c37118.status import Stamped, State, States
from engine.basics.arrays import Bools, Complexes, Floats
from engine.basics.inputs import CHANNELS, Frames, no_extras

_ABSENT = -0x8000
_MAX_MAGNITUDE = 1e7
_FEW_FRAMES = 4
# Outside this, the number is a placeholder or a deviation.
_LOWEST_HZ, _HIGHEST_HZ = 5, 1000


def form_of(feed: Feed) -> tuple[bool, bool, bool]:
    return feed.station.polar, feed.station.floating, feed.station.float_frequency


class PhasorReader:
    """For feeds of one form."""

    def __init__(self, feeds: Sequence[Feed]) -> None:
        self._feeds = feeds
        self._polar, self._floating, self._float_frequency = form_of(feeds[0])
        self._terminal = np.array([feed.terminal for feed in feeds])
        self._trust_clock = np.array([feed.trust_clock for feed in feeds])
        self._stat_at = np.array([feed.station.stat_at for feed in feeds])
        self._nominal_hz = np.array([feed.station.nominal_hz for feed in feeds])
        self._frequency_at = np.array([feed.station.frequency_at for feed in feeds])

        # By channel and feed. One that a terminal lacks is read from its station's first, and blanked by its factor.
        factors = [
            [
                np.nan if position is None else feed.station.phasors[position].factor * scale
                for position, scale in zip(feed.positions, feed.scales, strict=True)
            ]
            for feed in feeds
        ]
        factor = np.array(factors, dtype=complex).T.copy()
        self._unmapped = np.isnan(factor)
        self._limit = np.minimum(_MAX_MAGNITUDE / np.abs(factor), 1e30).astype(np.float32)
        self._least_limit = np.fmin.reduce(self._limit, axis=None)
        self._factor = None if (factor[~self._unmapped] == 1).all() else factor[..., None]
        self._blanks = np.where(self._unmapped, np.nan, 1).astype(np.float32)
        positions = np.array([[position or 0 for position in feed.positions] for feed in feeds]).T
        width = 2 if self._floating else 1
        first_at = self._stat_at + 1 + 2 * width * positions
        self._first_at, self._second_at = first_at, first_at + width

    def read(self, data: Stamped) -> tuple[Frames, States]:
        """The usable frames by feed and time, as the engine has them, and the state of every one by time and feed."""
        count, width = len(data.words), len(self._feeds)
        states = data.states(self._stat_at, self._trust_clock)
        # Any bits may come as a float.
        with np.errstate(invalid="ignore", over="ignore"):
            phasors, lacking = self._phasors(data)
            frequency_hz = self._frequency_hz(data)
        if lacking is not None:
            for phases in slice(0, 3), slice(3, 6), slice(6, 7):
                phasors[lacking[:, phases].any(axis=1), phases] = np.nan
            empty = np.isnan(phasors[:, 0]) & np.isnan(phasors[:, 3])
            states[empty.reshape(width, count).T & (states == State.GOOD)] = State.ABSENT
        stamps = _repeated(data.time_us, width), _repeated(data.arrival_us, width), _repeated(data.retained, width)
        frames = Frames(self._terminal.repeat(count), *stamps, phasors, frequency_hz, no_extras(count * width))
        return frames[states.T.ravel() == State.GOOD] if np.count_nonzero(states) else frames, states

    def unusable(self, states: States) -> Iterator[tuple[State, list[str], int]]:
        """Each state but good, with the stations that were in it and the count of their frames."""
        for state in np.unique(states[states != State.GOOD]).tolist() if np.count_nonzero(states) else ():
            hit = states == state
            names = [self._feeds[n].station.name for n in np.flatnonzero(hit.any(axis=0)).tolist()]
            yield State(state), list(dict.fromkeys(names)), int(hit.sum())

    def _phasors(self, data: Stamped) -> tuple[Complexes, Bools | None]:
        """By feed, frame and channel, and which of them are absent or out of range, if any may be."""
        if self._floating:
            first, second = data.floats(self._first_at), data.floats(self._second_at)
        else:
            first = data.words.take(self._first_at, axis=1).view(">u2" if self._polar else ">i2").astype(np.float32)
            second = data.words.take(self._second_at, axis=1).view(">i2").astype(np.float32)
            first[(first == _ABSENT) | (second == _ABSENT)] = np.nan
            if self._polar:
                second *= 1e-4
        if self._polar:
            first, second = first * np.cos(second), first * np.sin(second)
        lacking, limit = None, self._least_limit
        if not (-limit <= first.min() <= first.max() <= limit and -limit <= second.min() <= second.max() <= limit):
            within = np.maximum(np.abs(first), np.abs(second)) <= self._limit
            lacking = ~(within | self._unmapped).transpose(2, 0, 1).reshape(-1, len(CHANNELS))
        single = np.empty(first.shape, dtype=np.complex64)
        np.multiply(first, self._blanks, out=single.real)
        np.multiply(second, self._blanks, out=single.imag)
        phasors = _frames_last(single, complex)
        if self._factor is not None:
            phasors *= self._factor
        return phasors.reshape(len(CHANNELS), -1).T, lacking

    def _frequency_hz(self, data: Stamped) -> Floats:
        if self._float_frequency:
            hertz = data.floats(self._frequency_at)
        else:
            raw = data.words.take(self._frequency_at, axis=1).view(">i2")
            hertz = np.where(raw == _ABSENT, np.nan, self._nominal_hz + raw / 1000)
        return _frames_last(np.where((hertz > _LOWEST_HZ) & (hertz <= _HIGHEST_HZ), hertz, np.nan), float).ravel()


def _frames_last(values: NDArray[Any], kind: type) -> NDArray[Any]:
    """A copy with the first axis last."""
    if len(values) > _FEW_FRAMES:
        return values.transpose(*range(1, values.ndim), 0).astype(kind, order="C")
    # NumPy would go round a tiny inner loop.
    turned: NDArray[Any] = np.empty((*values.shape[1:], len(values)), dtype=kind)
    for position, frame in enumerate(values):
        turned[..., position] = frame
    return turned


def _repeated(values: NDArray[Any], times: int) -> NDArray[Any]:
    return values[None].repeat(times, axis=0).ravel()
