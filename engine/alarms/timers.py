"""On-delay and off-delay, for all of one check's assets."""

from collections.abc import Iterator

import numpy as np

from engine.alarms.check import Observation
from engine.arrays import Floats
from engine.clock import HOUR_US, NEVER_US, SECOND_US

# Two samples further apart than this do not show that a condition stood between them.
_MAX_GAP_US = 2 * HOUR_US


class Timers:
    def __init__(self, on_delay_s: Floats, off_delay_s: Floats) -> None:
        self.active = np.zeros(len(on_delay_s), dtype=bool)
        self._delay_us = np.column_stack([on_delay_s, off_delay_s]) * SECOND_US
        self._since_us = np.full(len(on_delay_s), NEVER_US)
        self._last_us = np.full(len(on_delay_s), NEVER_US)

    def changes(self, seen: Observation) -> Iterator[tuple[int, bool]]:
        """The rows at which an asset's alarm comes or goes, and which of the two."""
        wants_change = np.where(self.active[seen.asset], seen.clearing, seen.raising)
        moving = self._since_us != NEVER_US
        if not (wants_change.any() or moving.any()):
            return
        moving[seen.asset[wants_change]] = True
        for row in np.flatnonzero(moving[seen.asset]).tolist():
            asset, time_us = seen.asset[row], seen.time_us[row]
            active = bool(self.active[asset])
            if not (seen.clearing if active else seen.raising)[row]:
                self._since_us[asset] = NEVER_US
                continue
            if self._since_us[asset] == NEVER_US or not 0 <= time_us - self._last_us[asset] <= _MAX_GAP_US:
                self._since_us[asset] = time_us
            self._last_us[asset] = time_us
            if time_us - self._since_us[asset] >= self._delay_us[asset, int(active)]:
                self.active[asset], self._since_us[asset] = not active, NEVER_US
                yield row, not active
