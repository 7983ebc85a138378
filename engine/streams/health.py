"""When each device was last heard, how often it speaks, and how far off its clock is."""

from typing import Any, NamedTuple

import numpy as np

from config.site import Site
from engine.basics.arrays import Bools, Floats, Ints, ends_of_groups
from engine.basics.clock import NEVER_US, SECOND_US, plausible
from engine.basics.inputs import Frames

PUBLISHING_KINDS = ("terminal", "transformer", "relay", "breaker", "switch", "fpi")
# Until a second frame shows a stream's rate, assume the slowest.
_SLOWEST_INTERVAL_S = 300.0


def publishers(site: Site) -> list[str]:
    """Terminals come first, so that a terminal's index is its index here too."""
    return [name for kind in PUBLISHING_KINDS for name in site.kind if site.kind[name] == kind]


class StreamHealth(NamedTuple):
    """For each terminal of one shard."""

    heard_us: Ints
    clock_ahead_s: Floats
    gaps_s: Floats
    spans_s: Floats


class Health:
    def __init__(self, site: Site) -> None:
        self.ids = publishers(site)
        self.index = {name: index for index, name in enumerate(self.ids)}
        self.heard_us = np.full(len(self.ids), NEVER_US)
        self.clock_ahead_s: Floats = np.full(len(self.ids), np.nan)
        self.started_us = NEVER_US
        # When the service itself was last cut off from every stream, or from each.
        self.deaf_us: int | Ints = NEVER_US
        self._stated_s = np.array([terminal.frame_interval_s or np.nan for terminal in site.terminals])
        self._gaps_s = np.full((len(site.terminals), 2), np.nan, order="F")
        # How much time each of the last two deliveries covered.
        self._spans_s = np.full((len(site.terminals), 2), np.nan, order="F")
        self._time_us, self._newest_us = np.full((2, len(site.terminals)), NEVER_US)
        self._pace_s: tuple[Floats, Floats] | None = None

    def frames_arrived(self, frames: Frames) -> None:
        terminal, time_us, arrival_us = _live(frames)
        believable = plausible(time_us, arrival_us)
        if not believable.all():
            self._read_clocks(terminal[~believable], (time_us - arrival_us)[~believable])
        # A device that has hung may go on sending its last frame.
        usable = believable & (time_us > self._newest_us[terminal])
        np.maximum.at(self.heard_us, terminal, arrival_us if usable.all() else np.where(usable, arrival_us, NEVER_US))

    def frames_ordered(self, frames: Frames, leading: Bools) -> None:
        """The `leading` frames set the pace. Repeats and late frames never get here, and say nothing of a clock."""
        terminal, time_us, arrival_us = _live(frames)
        self._read_clocks(terminal, time_us - arrival_us)
        np.maximum.at(self.heard_us, terminal, arrival_us)
        self._newest_us[terminal] = time_us
        if not leading.all():
            leading = leading[~frames.retained]
            terminal, time_us = terminal[leading], time_us[leading]
        first, last = ends_of_groups(terminal)
        own = terminal[first]
        carried_us, last_us, several = self._time_us[own], time_us[last], last > first
        # Only each terminal's last two gaps count. An index that falls outside its rows is never chosen.
        before_us = np.where(several, time_us.take(last - 1, mode="clip"), carried_us)
        earlier_us = np.where(last > first + 1, time_us.take(last - 2, mode="clip"), carried_us)
        earlier_s, newest_s = self._gaps_s.T
        earlier_s[own] = np.where(several, _gap_s(earlier_us, before_us), newest_s[own])
        newest_s[own] = _gap_s(before_us, last_us)
        earlier_s, newest_s = self._spans_s.T
        earlier_s[own] = newest_s[own]
        newest_s[own] = np.minimum((last_us - time_us[first]) / SECOND_US, _SLOWEST_INTERVAL_S)
        self._time_us[own] = last_us
        self._pace_s = None

    def message_arrived(self, device: str, time_us: int, arrival_us: int, *, evidence: bool) -> None:
        """A repeat or a flagged event shows that its device is there, but is no `evidence` of its clock."""
        index = self.index[device]
        self.heard_us[index] = max(self.heard_us[index], arrival_us)
        if not evidence:
            return
        ahead_s = (time_us - arrival_us) / SECOND_US
        # Events may come late, so an old stamp proves nothing about the clock unless it is absurd.
        self.clock_ahead_s[index] = max(ahead_s, 0) if plausible(time_us, arrival_us) else ahead_s

    def interval_s(self) -> Floats:
        """Each terminal's frame interval: as stated, or the shorter of its last two gaps, as one may be an outage."""
        return self._pace()[0].copy()

    def delivery_s(self) -> Floats:
        """How often each terminal is heard: less often than its frame interval, if it sends arrays."""
        return self._pace()[1].copy()

    def silence_s(self, now_us: int) -> Floats:
        """For each terminal; NaN where no stream is expected."""
        heard_us = self.heard_us[: len(self._stated_s)]
        expected = (heard_us != NEVER_US) | ~np.isnan(self._stated_s) | ~np.isnan(self._gaps_s[:, 1])
        return np.where(expected, (now_us - np.maximum(heard_us, self.started_us)) / SECOND_US, np.nan)

    def streaming(self, now_us: int, grace_s: float) -> Bools:
        heard = self.heard_us[: len(self._stated_s)] != NEVER_US
        return np.asarray(heard & (self.silence_s(now_us) <= grace_s + 3 * self.delivery_s()))

    def of_streams(self) -> StreamHealth:
        columns = self.heard_us, self.clock_ahead_s, self._gaps_s, self._spans_s
        return StreamHealth._make(column[: len(self._stated_s)].copy() for column in columns)

    def take_over(self, terminals: Ints, streams: StreamHealth) -> None:
        """What a shard does not know, as it has only just started, stays as it was."""
        self.heard_us[terminals] = np.maximum(self.heard_us[terminals], streams.heard_us)
        for own, theirs in zip((self.clock_ahead_s, self._gaps_s, self._spans_s), streams[1:], strict=True):
            own[terminals] = np.where(np.isnan(theirs), own[terminals], theirs)
        self._pace_s = None

    def saved(self) -> dict[str, Any]:
        """The known streams, so that one that dies while the service is down is still missed."""
        interval_s = self.delivery_s()
        return {self.ids[index]: float(interval_s[index]) for index in np.flatnonzero(~np.isnan(self._gaps_s[:, 1]))}

    def restore(self, saved: dict[str, Any]) -> None:
        for name, interval_s in saved.items():
            if self.index.get(name, len(self.ids)) < len(self._gaps_s):
                index = self.index[name]
                self._gaps_s[index] = interval_s
                self._spans_s[index] = np.maximum(interval_s - self._stated_s[index], 0)
        self._pace_s = None

    def _pace(self) -> tuple[Floats, Floats]:
        """Kept until more frames come, as each step asks many times."""
        if self._pace_s is None:
            measured_s = np.fmin(self._gaps_s[:, 0], self._gaps_s[:, 1])
            interval_s = np.where(np.isnan(self._stated_s), measured_s, self._stated_s)
            interval_s[np.isnan(interval_s)] = _SLOWEST_INTERVAL_S
            span_s = np.fmin(self._spans_s[:, 0], self._spans_s[:, 1])
            self._pace_s = interval_s, interval_s + np.where(np.isnan(span_s), 0, span_s)
        return self._pace_s

    def _read_clocks(self, terminal: Ints, ahead_us: Ints) -> None:
        """The frame that was least delayed says most about the clock."""
        self.clock_ahead_s[terminal] = -np.inf
        np.maximum.at(self.clock_ahead_s, terminal, ahead_us / SECOND_US)


def _live(frames: Frames) -> tuple[Ints, Ints, Ints]:
    """The terminal, stamp and arrival of each frame that is not retained."""
    live = ~frames.retained if frames.retained.any() else slice(None)
    return frames.terminal[live], frames.time_us[live], frames.arrival_us[live]


def _gap_s(before_us: Ints, time_us: Ints) -> Floats:
    return np.where((before_us == NEVER_US) | (before_us > time_us), np.nan, (time_us - before_us) / SECOND_US)
