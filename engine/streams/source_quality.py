"""How complete and how late each terminal's stream has been in the last quarter of an hour."""

from typing import NamedTuple

import numpy as np

from config.site import Site
from engine.basics.arrays import Bools, Floats
from engine.basics.clock import MINUTE_US, NEVER_US, SECOND_US
from engine.basics.inputs import Frames
from engine.basics.runs import Runs
from engine.streams.health import Health

WINDOW_MIN = 15
_WINDOW_S = WINDOW_MIN * 60


class Quality(NamedTuple):
    """For each terminal; NaN where nothing is known."""

    completeness_pu: Floats
    mean_delay_s: Floats
    worst_delay_s: Floats


class SourceQuality:
    def __init__(self, site: Site, health: Health) -> None:
        count = len(site.terminals)
        self._health, self._lateness_s = health, site.timing.frame_lateness_s
        self._time_us = np.full(count, NEVER_US)
        # One row for each minute, used in turn.
        self._minute = np.full(WINDOW_MIN, NEVER_US)
        self._received, self._missed, self._delay_s = np.zeros((3, WINDOW_MIN, count))
        self._worst_s = np.full((WINDOW_MIN, count), np.nan)

    def add(self, frames: Frames, leading: Bools, now_us: int) -> None:
        """Takes the frames that were put in order, so one that came too late to be used counts as missed."""
        counted = leading & ~frames.retained
        rows = slice(None) if counted.all() else counted
        terminal, time_us = frames.terminal[rows], frames.time_us[rows]
        if not len(terminal):
            return
        minute = now_us // MINUTE_US
        slot = minute % WINDOW_MIN
        if self._minute[slot] != minute:
            self._minute[slot] = minute
            self._received[slot] = self._missed[slot] = self._delay_s[slot] = 0
            self._worst_s[slot] = np.nan
        runs = Runs(terminal)
        before_us = runs.previous(time_us, self._time_us)
        gap_s = np.where(before_us == NEVER_US, 0, np.minimum((time_us - before_us) / SECOND_US, _WINDOW_S))
        intervals = np.rint(gap_s / self._health.interval_s().take(terminal))
        delay_s = (frames.arrival_us[rows] - time_us) / SECOND_US
        self._received[slot, runs.key] += runs.lengths
        if not intervals.max() <= 1:
            runs.fold(np.maximum(intervals - 1, 0), (np.add, self._missed[slot]))
        runs.fold(delay_s, (np.add, self._delay_s[slot]), (np.fmax, self._worst_s[slot]))

    def recent(self, now_us: int) -> Quality:
        """Frames that are overdue count as missed, before the stream's return shows the gap."""
        health, kept = self._health, self._minute > now_us // MINUTE_US - WINDOW_MIN
        received = self._received[kept].sum(axis=0)
        overdue_s = np.clip(health.silence_s(now_us) - health.delivery_s() - self._lateness_s, 0, _WINDOW_S)
        expected = received + self._missed[kept].sum(axis=0) + np.floor(overdue_s / health.interval_s())
        return Quality(
            received / np.where(expected > 0, expected, np.nan),
            self._delay_s[kept].sum(axis=0) / np.where(received > 0, received, np.nan),
            np.fmax.reduce(self._worst_s[kept], axis=0, initial=np.nan),
        )
