"""Reads the phasors of many terminals from many data frames at once."""

from collections.abc import Iterator, Sequence

import numpy as np

from adapters.c37118.mapping import Feed
from adapters.c37118.status import Stamped, State, States
from adapters.c37118.stream import Words
from engine.arrays import Bools, Complexes, Floats
from engine.inputs import CHANNELS, Frames

_ABSENT = -0x8000
_MAX_MAGNITUDE = 1e7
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
        frequency_at = np.array([feed.station.frequency_at for feed in feeds])
        self._frequency_at = (frequency_at[:, None] + np.arange(1 + self._float_frequency)).ravel()

        # A channel that a terminal lacks is read from its station's first, and its factor of NaN blanks it.
        self._factor = np.array(
            [
                np.nan if position is None else feed.station.phasors[position].factor * scale
                for feed in feeds
                for position, scale in zip(feed.positions, feed.scales, strict=True)
            ],
            dtype=complex,
        )
        self._mapped = ~np.isnan(self._factor)
        self._limit = np.minimum(_MAX_MAGNITUDE / np.abs(self._factor), 1e30).astype(np.float32)
        width = 2 if self._floating else 1
        positions = np.array([[position or 0 for position in feed.positions] for feed in feeds])
        first_at = (self._stat_at[:, None] + 1 + 2 * width * positions).reshape(-1, 1) + np.arange(width)
        self._first_at, self._second_at = first_at.ravel(), first_at.ravel() + width

    def read(self, data: Stamped) -> tuple[Frames, States]:
        """The usable frames, and the state of every one by time and feed."""
        count, width = len(data.words), len(self._feeds)
        states = data.states(self._stat_at, self._trust_clock)
        # Any bits may come as a float.
        with np.errstate(invalid="ignore", over="ignore"):
            phasors, lacking = self._phasors(data.words)
            frequency_hz = self._frequency_hz(data.words)
        if lacking.any():
            lacking = lacking.reshape(-1, len(CHANNELS))
            for phases in slice(0, 3), slice(3, 6), slice(6, 7):
                phasors[lacking[:, phases].any(axis=1), phases] = np.nan
            empty = np.isnan(phasors[:, 0]) & np.isnan(phasors[:, 3])
            states[empty.reshape(count, width) & (states == State.GOOD)] = State.ABSENT
        stamps = data.time_us.repeat(width), data.arrival_us.repeat(width), data.retained.repeat(width)
        extras = np.empty(count * width, dtype=object)
        frames = Frames(np.tile(self._terminal, count), *stamps, phasors, frequency_hz, extras)
        return frames[states.ravel() == State.GOOD] if states.any() else frames, states

    def unusable(self, states: States) -> Iterator[tuple[State, list[str], int]]:
        """Each state but good, with the stations that were in it and the count of their frames."""
        for state in np.unique(states[states != State.GOOD]).tolist() if states.any() else ():
            hit = states == state
            names = [self._feeds[n].station.name for n in np.flatnonzero(hit.any(axis=0)).tolist()]
            yield State(state), list(dict.fromkeys(names)), int(hit.sum())

    def _phasors(self, words: Words) -> tuple[Complexes, Bools]:
        raw_first, raw_second = words.take(self._first_at, axis=1), words.take(self._second_at, axis=1)
        if self._floating:
            first, second = raw_first.view(">f4").astype(np.float32), raw_second.view(">f4").astype(np.float32)
        else:
            first = raw_first.view(">u2" if self._polar else ">i2").astype(np.float32)
            second = raw_second.view(">i2").astype(np.float32)
            first[(first == _ABSENT) | (second == _ABSENT)] = np.nan
            if self._polar:
                second *= 1e-4
        if self._polar:
            first, second = first * np.cos(second), first * np.sin(second)
        phasors = np.empty(first.shape, dtype=complex)
        phasors.real, phasors.imag = first, second
        phasors *= self._factor
        lacking = ~(np.maximum(np.abs(first), np.abs(second)) <= self._limit) & self._mapped
        return phasors.reshape(-1, len(CHANNELS)), lacking

    def _frequency_hz(self, words: Words) -> Floats:
        raw = words.take(self._frequency_at, axis=1)
        if self._float_frequency:
            hertz = raw.view(">f4").astype(float)
        else:
            hertz = np.where(raw.view(">i2") == _ABSENT, np.nan, self._nominal_hz + raw.view(">i2") / 1000)
        return np.where((hertz > _LOWEST_HZ) & (hertz <= _HIGHEST_HZ), hertz, np.nan).ravel()
