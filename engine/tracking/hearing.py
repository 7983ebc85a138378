"""What the service knows of its own hearing, so that no blame rests on what it missed."""

from collections import deque
from collections.abc import Collection

import numpy as np

from engine.basics.arrays import Ints, groups
from engine.basics.clock import to_us
from engine.basics.inputs import Frames
from engine.tracking.episodes import Episode

_MOST_CUTS = 1000
# Two frames in a row.
_HOLE_GAPS = 2.5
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
    from_us, until_us = start_us - _BEFORE_US, end_us + _AFTER_US
    for number in np.unique(run).tolist():
        heard = frames[run == number].in_order()
        to_its_end = number == len(cuts_us) if standing else heard.time_us.max() >= until_us
        if to_its_end and heard.time_us.min() <= from_us:
            streams = (heard.time_us[rows] for _, rows in groups(heard.terminal))
            return not any(_has_hole(t, from_us, min(until_us, t[-1]) if standing else until_us) for t in streams)
    return False


def _has_hole(times_us: Ints, from_us: int, until_us: int) -> bool:
    """An overloaded broker drops frames too, with no word of it, and not of every terminal at once."""
    if len(times_us) < 2:
        return False
    inside_us = times_us[(times_us > from_us) & (times_us < until_us)]
    gaps_us = np.diff(inside_us, prepend=from_us, append=until_us)
    return bool(gaps_us.max() > _HOLE_GAPS * np.median(np.diff(times_us)))
