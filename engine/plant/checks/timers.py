"""On-delay and off-delay, for all of one check's assets."""

from collections.abc import Iterator

import numpy as np

from engine.basics.arrays import Floats, Ints, previous_in_group
from engine.basics.clock import HOUR_US, NEVER_US, SECOND_US
from engine.plant.checks.check import Observation

# Two samples further apart than this do not show that a condition stood between them.
_MAX_GAP_US = 2 * HOUR_US
# A gap of more than so many usual ones is an outage, and does not count towards a delay.
_OUTAGE_GAPS = 3
_NO_GAP_US = -1


class Timers:
    def __init__(self, on_delay_s: Floats, off_delay_s: Floats, sampled: bool) -> None:
        count = len(on_delay_s)
        self.active = np.zeros(count, dtype=bool)
        self._sampled = sampled
        self._delay_us = np.column_stack([on_delay_s, off_delay_s]) * SECOND_US
        self._running = np.zeros(count, dtype=bool)
        self._stood_us = np.zeros(count, dtype=np.int64)
        self._last_us = np.full(count, NEVER_US)
        # The usual gap is the longest since just before the delay began: uneven samples then lose only one.
        self._gap_us, self._usual_us = np.full((2, count), _NO_GAP_US)

    def saved(self) -> dict[int, list[int]]:
        """The delays that are running."""
        columns = self.active, self._stood_us, self._last_us, self._usual_us
        return {asset: [int(column[asset]) for column in columns] for asset in np.flatnonzero(self._running).tolist()}

    def resume(self, asset: int, saved: list[int]) -> None:
        """The restart is then a gap between samples. A check that is not sampled would count it, and starts afresh."""
        if self._sampled and saved[0] == self.active[asset]:
            self._running[asset] = True
            self._stood_us[asset], self._last_us[asset], self._usual_us[asset] = saved[1:]

    def changes(self, seen: Observation) -> Iterator[tuple[int, bool]]:
        """The rows at which an asset's alarm comes or goes, and which of the two."""
        gaps_us, earlier_gaps_us = self._gaps_us(seen)
        wants_change = np.where(self.active[seen.asset], seen.clearing, seen.raising)
        if not (np.count_nonzero(wants_change) or np.count_nonzero(self._running)):
            return
        moving = self._running.copy()
        moving[seen.asset[wants_change]] = True
        for row in np.flatnonzero(moving[seen.asset]).tolist():
            asset, gap_us = seen.asset[row], gaps_us[row]
            active = bool(self.active[asset])
            if not (seen.clearing if active else seen.raising)[row]:
                self._running[asset] = False
                continue
            if not self._running[asset] or gap_us == _NO_GAP_US:
                self._running[asset], self._stood_us[asset] = True, 0
                self._usual_us[asset] = max(gap_us, earlier_gaps_us[row])
            else:
                usual_us = self._usual_us[asset]
                if not self._sampled or usual_us <= 0 or gap_us <= _OUTAGE_GAPS * usual_us:
                    self._stood_us[asset] += _by_own_clock_us(seen, row, gap_us)
                self._usual_us[asset] = max(usual_us, gap_us)
            if self._stood_us[asset] >= self._delay_us[asset, int(active)]:
                self.active[asset], self._running[asset] = not active, False
                yield row, not active

    def _gaps_us(self, seen: Observation) -> tuple[Ints, Ints]:
        """Each row's time since its asset's last, and the gap before that."""
        if not np.count_nonzero(seen.asset[1:] < seen.asset[:-1]):
            return self._grouped_gaps_us(seen.asset, seen.time_us)
        order = np.argsort(seen.asset, kind="stable")
        gaps_us, earlier_gaps_us = np.empty((2, len(order)), dtype=np.int64)
        gaps_us[order], earlier_gaps_us[order] = self._grouped_gaps_us(seen.asset[order], seen.time_us[order])
        return gaps_us, earlier_gaps_us

    def _grouped_gaps_us(self, asset: Ints, time_us: Ints) -> tuple[Ints, Ints]:
        gap_us = time_us - previous_in_group(asset, time_us, self._last_us)
        # Without its sign, a step back is a very long gap.
        gap_us[gap_us.view(np.uint64) > _MAX_GAP_US] = _NO_GAP_US
        return gap_us, previous_in_group(asset, gap_us, self._gap_us)


def _by_own_clock_us(seen: Observation, row: int, gap_us: int) -> int:
    """When one stream takes over from another, the difference of their clocks is not time that has passed."""
    if seen.before_us is None:
        return gap_us
    own_us = int(seen.time_us[row] - seen.before_us[row])
    return min(gap_us, own_us) if 0 <= own_us <= _MAX_GAP_US else 0
