"""What a frame's stamp, time quality and STAT words say of its values."""

from enum import IntEnum
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from adapters.c37118.configuration import Configuration
from adapters.c37118.stream import Words
from engine.basics.arrays import Bools, Ints
from engine.basics.clock import SECOND_US

States = NDArray[np.uint8]

# The frame's own time quality, from "within 1 ms" to "clock failure".
_POOR_CLOCK = 7


class State(IntEnum):
    GOOD = 0
    UNSYNCHRONISED = 1
    SORTED_BY_ARRIVAL = 2
    ERROR = 3
    TEST = 4
    BAD_STAMP = 5
    ABSENT = 6


CAUSES = {
    State.UNSYNCHRONISED: ("flagged_invalid", "its clock is not synchronised; `trust_clock` would use it even so"),
    State.SORTED_BY_ARRIVAL: ("flagged_invalid", "the PDC stamped it by its arrival"),
    State.ERROR: ("flagged_invalid", "STAT reports a data error"),
    State.TEST: ("flagged_test", "it is in test mode, or the PDC had no data from it"),
    State.BAD_STAMP: ("malformed", "the fraction of a second is more than the time base"),
    State.ABSENT: ("non_finite", "its values are absent or out of range"),
}


@cache
def _state_of_stat() -> States:
    stat = np.arange(1 << 16)
    error, quality = stat >> 14, stat >> 6 & 7
    # Qualities 1 to 4 vouch for 100 us, or about 2 degrees, even without lock. 5 and 6 are worse; 0 and 7 do not say.
    adrift = np.where(stat & 1 << 13, (quality == 0) | (quality > 4), (quality == 5) | (quality == 6))
    conditions = [error == 2, error != 0, stat & 1 << 12 != 0, adrift]
    return np.select(conditions, [State.TEST, State.ERROR, State.SORTED_BY_ARRIVAL, State.UNSYNCHRONISED]).astype("u1")


class Stamped:
    """Data frames with their times."""

    def __init__(self, configuration: Configuration, words: Words, arrival_us: Ints, retained: Bools) -> None:
        self.words, self.arrival_us, self.retained = words, arrival_us, retained
        seconds, fraction = np.ascontiguousarray(words[:, 3:7]).view(">u4").astype(np.int64).T
        count, base = fraction & 0xFFFFFF, configuration.time_base
        self.time_us: Ints = seconds * SECOND_US + (count * SECOND_US + base // 2) // base
        self._bad_stamp = count > base
        # From a PDC this is the quality of its own clock, which stamps nothing.
        self._poor_clock = (fraction >> 24 & 15 >= _POOR_CLOCK) & (len(configuration.stations) == 1)

    def floats(self, at: Ints) -> NDArray[np.float32]:
        """Each frame's floats that begin at these words."""
        return self._floats.take(at, axis=1, mode="wrap")

    @cached_property
    def _floats(self) -> NDArray[np.float32]:
        """The float that would begin at each word. Making them all is quicker than gathering their halves."""
        bits = self.words.astype(np.uint32, order="C")
        floats = bits << 16
        floats.ravel()[:-1] |= bits.ravel()[1:]
        return floats.view(np.float32)

    def states(self, stat_at: Ints, trust_clock: Bools) -> States:
        """By frame and station."""
        states: States = _state_of_stat().take(self.words.take(stat_at, axis=1))
        if np.count_nonzero(states) or np.count_nonzero(self._poor_clock | self._bad_stamp):
            states[(states == State.GOOD) & self._poor_clock[:, None]] = State.UNSYNCHRONISED
            states[(states == State.UNSYNCHRONISED) & trust_clock] = State.GOOD
            states[self._bad_stamp] = State.BAD_STAMP
        return states
