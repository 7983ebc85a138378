"""What the service knows of its own hearing, so that no blame rests on what it missed."""

from collections import deque

from engine.tracking.episodes import Episode

_MOST_CUTS = 1000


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
