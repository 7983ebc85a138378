"""When each device was last heard, how often it speaks, and how far off its clock is."""

from typing import Any

import numpy as np

from config.site import Site
from engine.arrays import Bools, Floats, Ints, first_of_group, last_of_group, previous_in_group
from engine.clock import NEVER_US, SECOND_US, plausible
from engine.inputs import Frames

PUBLISHING_KINDS = ("terminal", "transformer", "relay", "breaker", "switch", "fpi")
# Until a second frame shows a stream's rate, assume the slowest.
_SLOWEST_INTERVAL_S = 300.0


def publishers(site: Site) -> list[str]:
    """Terminals come first, so that a terminal's index is its index here too."""
    return [name for kind in PUBLISHING_KINDS for name in site.kind if site.kind[name] == kind]


class Health:
    def __init__(self, site: Site) -> None:
        self.ids = publishers(site)
        self.index = {name: index for index, name in enumerate(self.ids)}
        self.heard_us = np.full(len(self.ids), NEVER_US)
        self.clock_ahead_s: Floats = np.full(len(self.ids), np.nan)
        self.started_us = NEVER_US
        self._stated_s = np.array([terminal.frame_interval_s or np.nan for terminal in site.terminals])
        self._gaps_s = np.full((len(site.terminals), 2), np.nan)
        # How much time each of the last two deliveries covered.
        self._spans_s = np.full((len(site.terminals), 2), np.nan)
        self._time_us, self._newest_us = np.full((2, len(site.terminals)), NEVER_US)

    def frames_arrived(self, frames: Frames) -> None:
        live = ~frames.retained
        terminal, time_us, arrival_us = frames.terminal[live], frames.time_us[live], frames.arrival_us[live]
        believable = plausible(time_us, arrival_us)
        self._read_clocks(terminal[~believable], (time_us - arrival_us)[~believable])
        # A device that has hung may go on sending its last frame.
        usable = believable & (time_us > self._newest_us[terminal])
        np.maximum.at(self.heard_us, terminal[usable], arrival_us[usable])

    def frames_ordered(self, frames: Frames, leading: Bools) -> None:
        """The `leading` frames set the pace. Repeats and late frames never get here, and say nothing of a clock."""
        live = ~frames.retained
        terminal, time_us, arrival_us = frames.terminal[live], frames.time_us[live], frames.arrival_us[live]
        self._read_clocks(terminal, time_us - arrival_us)
        np.maximum.at(self.heard_us, terminal, arrival_us)
        self._newest_us[terminal] = time_us
        terminal, time_us = terminal[leading[live]], time_us[leading[live]]
        before_us = previous_in_group(terminal, time_us, self._time_us)
        gap_s = np.where((before_us == NEVER_US) | (before_us > time_us), np.nan, (time_us - before_us) / SECOND_US)
        first, last = first_of_group(terminal), last_of_group(terminal)
        earlier_s = np.where(first, self._gaps_s[terminal, 1], np.roll(gap_s, 1))
        self._gaps_s[terminal[last]] = np.column_stack([earlier_s[last], gap_s[last]])
        span_s = np.minimum((time_us[last] - time_us[first]) / SECOND_US, _SLOWEST_INTERVAL_S)
        self._spans_s[terminal[last]] = np.column_stack([self._spans_s[terminal[last], 1], span_s])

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
        measured_s = np.fmin(self._gaps_s[:, 0], self._gaps_s[:, 1])
        interval_s = np.where(np.isnan(self._stated_s), measured_s, self._stated_s)
        return np.where(np.isnan(interval_s), _SLOWEST_INTERVAL_S, interval_s)

    def delivery_s(self) -> Floats:
        """How often each terminal is heard: less often than its frame interval, if it sends arrays."""
        span_s: Floats = np.nan_to_num(np.fmin(self._spans_s[:, 0], self._spans_s[:, 1]))
        return self.interval_s() + span_s

    def silence_s(self, now_us: int) -> Floats:
        """For each terminal; NaN where no stream is expected."""
        heard_us = self.heard_us[: len(self._stated_s)]
        expected = (heard_us != NEVER_US) | ~np.isnan(self._stated_s) | ~np.isnan(self._gaps_s[:, 1])
        return np.where(expected, (now_us - np.maximum(heard_us, self.started_us)) / SECOND_US, np.nan)

    def streaming(self, now_us: int, grace_s: float) -> Bools:
        heard = self.heard_us[: len(self._stated_s)] != NEVER_US
        return np.asarray(heard & (self.silence_s(now_us) <= grace_s + 3 * self.delivery_s()))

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

    def _read_clocks(self, terminal: Ints, ahead_us: Ints) -> None:
        """The frame that was least delayed says most about the clock."""
        self.clock_ahead_s[terminal] = -np.inf
        np.maximum.at(self.clock_ahead_s, terminal, ahead_us / SECOND_US)
