"""One cause shows all over its network. Only the place nearest to the supply is to raise the alarm."""

from collections.abc import Sequence

import numpy as np

from engine.alarms.types import AlarmSettings
from engine.basics.arrays import Bools, Floats, Ints
from engine.basics.clock import MINUTE_US, NEVER_US, SECOND_US
from engine.basics.events import EventLog
from engine.network.model import Network

_MAX_AGE_US = 15 * MINUTE_US


class Echoes:
    def __init__(
        self, network: Network, bus: Ints, rank: Ints, settings: Sequence[AlarmSettings], alike: float
    ) -> None:
        """`bus`, `rank` and `settings` are by asset. Values within `alike` of each other have the same cause."""
        self._network, self._bus, self._rank, self._alike = network, bus, rank, alike
        self._shown = [not each.suppressed for each in settings]
        self._time_us, self._value = np.full(len(bus), NEVER_US), np.zeros(len(bus))
        self._group = network.galvanic_group[bus]
        self._shared = np.bincount(self._group, minlength=1)[self._group] > 1

    def firsts(
        self, events: EventLog, asset: Ints, time_us: Ints, before_us: Ints, raising: Bools, value: Floats
    ) -> Bools:
        """`raising`, less the rows that repeat what a higher-ranking asset has shown since their last."""
        rows = np.flatnonzero(raising & self._shared[asset])
        if not len(rows):
            return raising
        firsts, second = raising.copy(), time_us // SECOND_US
        oldest_us = np.maximum(before_us - before_us % SECOND_US, time_us - _MAX_AGE_US)
        islands: dict[tuple[int, int], Bools] = {}
        for row in rows[np.lexsort((self._rank[asset[rows]], second[rows]))].tolist():
            own = asset[row]
            same = np.flatnonzero(self._time_us >= oldest_us[row])
            same = same[(self._group[same] == self._group[own]) & (self._rank[same] < self._rank[own])]
            same = same[np.abs(self._value[same] - value[row]) <= self._alike]
            if (
                len(same)
                and self._island(islands, events, int(self._bus[own]), int(time_us[row]))[self._bus[same]].any()
            ):
                firsts[row] = False
            elif self._shown[own]:
                self._time_us[own], self._value[own] = time_us[row], value[row]
        return firsts

    def _island(self, known: dict[tuple[int, int], Bools], events: EventLog, bus: int, time_us: int) -> Bools:
        network, second = self._network, time_us // SECOND_US
        if (bus, second) not in known:
            joined = network.joined(
                network.site.buses[bus].id, lambda end: network.position(end, events, time_us).is_open
            )
            members = [network.bus_index[name] for name in joined]
            island = np.zeros(len(network.galvanic_group), dtype=bool)
            island[members] = True
            known.update({(member, second): island for member in members})
        return known[bus, second]
