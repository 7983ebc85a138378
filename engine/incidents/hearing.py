"""What the service knows of its own hearing, so that no blame rests on what it missed."""

from collections import deque
from collections.abc import Collection

import numpy as np

from engine.arrays import Ints
from engine.clock import to_us
from engine.incidents.episodes import Episode
from engine.inputs import Frames

_MOST_CUTS = 1000
_HOLE_GAPS = 5
# A verdict needs the load before the fault, and the frames that show it gone.
_BEFORE_US, _AFTER_US = to_us(0.2), to_us(0.1)
# Among an episode's cuts: some of its terminals went unheard, however whole the frames of the others are.
THROUGHOUT = -1


class Hearing:
    """All times are of arrival."""

    def __init__(self) -> None:
        # All that was sent before this has come. None where nothing can be on its way, as in a capture.
        self.until_us: int | None = None
        self.cuts_us: deque[int] = deque(maxlen=_MOST_CUTS)

    def cut(self, at_us: int) -> None:
        """Frames were lost between those that came before this time and those that come after."""
        self.cuts_us.append(at_us)

    def cuts_between(self, start_us: int, end_us: int) -> set[int]:
        return {at_us for at_us in self.cuts_us if start_us <= at_us <= end_us}

    def fetch(self, episode: Episode) -> bool:
        """Whether an open episode's frames are at hand, up to when it is due. It is asked at every step."""
        return True

    def missed(self, episode: Episode) -> bool:
        """Whether a process that keeps some of its frames was away."""
        return False


def heard_whole(frames: Frames, cuts_us: Collection[int], start_us: int, end_us: int, standing: bool) -> bool:
    """Whether one unbroken run of frames covers a disturbance. One that stands must be in the run that goes on."""
    if not cuts_us:
        return True
    if THROUGHOUT in cuts_us:
        return False
    run = np.searchsorted(sorted(cuts_us), frames.arrival_us, side="right")
    for number in np.unique(run).tolist():
        times_us = np.unique(frames.time_us[run == number])
        to_its_end = number == len(cuts_us) if standing else times_us.max() >= end_us + _AFTER_US
        if to_its_end and times_us.min() <= start_us - _BEFORE_US and not _has_hole(times_us, start_us, end_us):
            return True
    return False


def _has_hole(times_us: Ints, start_us: int, end_us: int) -> bool:
    """An overloaded broker drops frames too, with no word of it."""
    gaps_us = np.diff(times_us)
    inside = (times_us[1:] > start_us - _BEFORE_US) & (times_us[:-1] < end_us + _AFTER_US)
    return bool(inside.any() and gaps_us[inside].max() > max(_BEFORE_US, _HOLE_GAPS * float(np.median(gaps_us))))
