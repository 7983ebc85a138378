"""Up to when a shard has heard its streams, and when it did not."""

from collections import deque
from collections.abc import Set
from dataclasses import dataclass
from typing import NamedTuple

from engine.basics.clock import NEVER_US, SECOND_US

# A shard that is this far behind, and stays so for the second time, is no longer waited for.
PATIENCE_US, _CONFIRM_US = 4 * SECOND_US, SECOND_US
# A gap is an alarm at once if the actor has died. Otherwise it must last, and longer while links are being made.
_ALARM_AFTER_US, _RECONNECT_US, _START_US = 5 * SECOND_US, 15 * SECOND_US, 60 * SECOND_US
_MOST_GAPS = 1000
_OPEN_US = -NEVER_US


class Pulse(NamedTuple):
    """A shard's word on its link to the broker."""

    # All that the broker had for it before the first time has been decoded, and before the second is in its digests.
    heard_us: int
    released_us: int
    # When it last lost or dropped something.
    broken_us: int = NEVER_US
    # Why the link is down.
    problem: str | None = None
    # Messages that wait; and since the last pulse, those received and dropped, and the backlogs given up.
    waiting: int = 0
    received: int = 0
    dropped: int = 0
    overruns: int = 0


@dataclass
class _Gap:
    start_us: int
    # The buses whose earlier frames had been fetched. Those of the others may have gone with the shard.
    fetched: Set[str]
    end_us: int = _OPEN_US


class Presence:
    def __init__(self, name: str, kept_us: int) -> None:
        self.name = name
        # Why the shard is away; None while it is there.
        self.why: str | None = "it is starting"
        self.heard_us = self.released_us = self.stepped_us = NEVER_US
        self.followed: Set[str] = frozenset()
        # The time for which it has been away since it first came.
        self.unheard_s = 0.0
        self._kept_us = kept_us
        self._gaps: deque[_Gap] = deque(maxlen=_MOST_GAPS)
        self._broken_us = self._now_us = NEVER_US
        self._alarm_us = _OPEN_US
        self._late_since_us: int | None = None
        self._died = False

    def tick(self, now_us: int) -> None:
        """Comes first in every step."""
        if not self._gaps:
            self._gaps.append(_Gap(now_us + self._kept_us, frozenset()))
            self._alarm_us = now_us + _START_US
        elif self.why and self.heard_us != NEVER_US:
            self.unheard_s += max(now_us - self._now_us, 0) / SECOND_US
        self._now_us = now_us
        if now_us - self.heard_us <= PATIENCE_US:
            self._late_since_us = None
        elif self._late_since_us is None:
            # It may be the coordinator that has stood still, and then the next report puts it right.
            self._late_since_us = now_us
        elif not self.why and now_us - self._late_since_us >= _CONFIRM_US:
            self._leave("it does not answer, is seconds behind, or its clock is wrong")

    def hear(self, pulse: Pulse) -> None:
        if pulse.problem or pulse.broken_us != self._broken_us:
            self._leave(pulse.problem or "it has lost some of its phasors")
        self._broken_us = pulse.broken_us
        caught_up = pulse.heard_us > max(pulse.broken_us, self._now_us - PATIENCE_US // 2)
        if self.why and caught_up and not pulse.problem:
            self.why, self._died, self._gaps[-1].end_us = None, False, self._now_us
            # Nothing from within the gap is waited for.
            self.released_us = self._now_us
        if not self.why:
            self.heard_us, self.released_us = pulse.heard_us, max(pulse.released_us, self.released_us)

    def lose(self, why: str) -> None:
        """The actor has gone, with all that it held."""
        self._leave(why)
        self.followed, self._broken_us, self._died = frozenset(), NEVER_US, True

    def missed(self, buses: Set[str], start_us: int, end_us: int) -> bool:
        """Whether frames of these buses that arrived between these times may be lacking."""
        return any(
            gap.start_us - (0 if buses <= gap.fetched else self._kept_us) <= end_us and start_us <= gap.end_us
            for gap in self._gaps
        )

    def alarming(self, broker_lost: bool) -> bool:
        """A lost broker is one alarm, not one for each shard."""
        if broker_lost:
            self._alarm_us = max(self._alarm_us, self._now_us + _RECONNECT_US)
        return bool(self.why) and (self._died or self._now_us >= self._alarm_us)

    def _leave(self, why: str) -> None:
        if not self.why:
            self._gaps.append(_Gap(self.released_us, self.followed))
            self.unheard_s += max(self._now_us - self.heard_us, 0) / SECOND_US
            self._alarm_us = self._now_us + _ALARM_AFTER_US
        self.why = why
