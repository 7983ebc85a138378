"""The hot stage, put together."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from config.site import Site
from engine.basics.arrays import Bools, Ints
from engine.basics.clock import NEVER_US, SECOND_US, plausible, rfc3339, to_us
from engine.basics.inputs import Frames, Rejection
from engine.basics.table import Table
from engine.streams.health import Health
from engine.streams.quantities import Quantities, Terminals
from engine.streams.reorder import Reorder
from engine.streams.trigger import Trigger

_FAILOVER_S = 2.0


@dataclass(frozen=True)
class Batch:
    quantities: Quantities
    steps: Bools
    terminals: Table
    buses: Table
    # Which rows of `quantities` stand for their bus's voltage, and which for their transformer's load.
    bus_rows: Bools
    load_rows: Bools
    # The rows with voltages, and all rows of a terminal that sends none.
    leading: Bools


class Streams:
    def __init__(self, site: Site, health: Health) -> None:
        count = len(site.terminals)
        self._health = health
        self._terminals = Terminals(site)
        self._reorder = Reorder(count, to_us(site.timing.frame_lateness_s))
        self._trigger = Trigger(count)
        self._grace_s = site.timing.frame_lateness_s + _FAILOVER_S
        # When each terminal's last frame arrived, and its last with voltages and with currents.
        self._frame_us, self._voltage_us, self._current_us = np.full((3, count), NEVER_US)
        # A tertiary does not carry its transformer's load.
        sides = {(unit.id, bus): index for index, unit in enumerate(site.transformers) for bus in (unit.hv, unit.lv)}
        self._transformer = np.array([sides.get((t.asset or "", t.bus), -1) for t in site.terminals], dtype=np.int64)
        self._hv_side = np.array(
            [t.asset in site.transformer and site.transformer[t.asset or ""].hv == t.bus for t in site.terminals],
            dtype=bool,
        )

    @property
    def frames_held(self) -> int:
        return len(self._reorder)

    def buses_of(self, terminals: Bools) -> Bools:
        return np.isin(np.arange(len(self._terminals.bus_ids)), self._terminals.bus[terminals])

    def take_in(self, frames: Frames, dropped: Counter[str]) -> list[Rejection]:
        """Notes their arrival, and adds those whose stamps can be believed."""
        if not len(frames):
            return []
        self._health.frames_arrived(frames)
        good = plausible(frames.time_us, frames.arrival_us)
        if good.all():
            self.add(frames, dropped)
            return []
        self.add(frames[good], dropped)
        bad, rejections = frames[~good], []
        for terminal, row, count in zip(*np.unique(bad.terminal, return_index=True, return_counts=True), strict=True):
            detail = f"stamped {rfc3339(int(bad.time_us[row]))}: the device's clock is unset or has rolled over"
            source, arrival_us = self._terminals.ids[terminal], int(bad.arrival_us[row])
            rejections.append(Rejection("implausible_time", source, detail, arrival_us, int(count)))
        return rejections

    def add(self, frames: Frames, dropped: Counter[str]) -> None:
        newest_us = np.full(len(self._frame_us), NEVER_US)
        np.maximum.at(newest_us, frames.terminal, frames.arrival_us)
        np.maximum(self._frame_us, newest_us, out=self._frame_us)
        for last_us, phasors in (self._voltage_us, frames.v), (self._current_us, frames.i):
            if (absent := np.isnan(phasors[:, 0])).any():
                np.maximum.at(last_us, frames.terminal, np.where(absent, NEVER_US, frames.arrival_us))
            else:
                np.maximum(last_us, newest_us, out=last_us)
        self._reorder.add(frames, dropped)

    def release(self, now_us: int, dropped: Counter[str], everything: bool = False) -> Batch | None:
        frames = self._reorder.release(1 << 62 if everything else now_us, dropped)
        if not len(frames):
            return None
        has_voltage, has_current = self._sends(self._voltage_us), self._sends(self._current_us)
        quantities = Quantities(frames, self._terminals)
        with_voltage = ~np.isnan(quantities.magnitudes[:, 0])
        leading = with_voltage | ~has_voltage[frames.terminal]
        self._health.frames_ordered(frames, leading)
        steps = self._trigger.steps(quantities)
        disturbed = self._trigger.disturbed(quantities, steps)

        # A live stream before a dead one, a bus's VT before a line's, a fast before a slow, then the site's order.
        dead = ~self._health.streaming(now_us, self._grace_s)
        dead[frames.terminal[~frames.retained]] = False
        slow = self._health.interval_s() > 1
        off_bus = quantities.off_bus()
        switched_out = np.zeros_like(dead)
        switched_out[frames.terminal[off_bus]] = True
        rank = 4 * (dead | switched_out) + 2 * self._terminals.line_side_vt + slow
        bus_rows = _chosen(self._terminals.bus, rank, has_voltage)[frames.terminal] & with_voltage & ~off_bus
        loads = has_current & (self._transformer >= 0)
        load_rows = _chosen(self._transformer, 2 * dead + self._hv_side, loads)[frames.terminal] & ~frames.retained
        terminals, buses = quantities.terminal_table(disturbed), quantities.bus_table(bus_rows, disturbed)
        return Batch(quantities, steps, terminals, buses, bus_rows, load_rows, leading)

    def _sends(self, last_us: Ints) -> Bools:
        """Voltages and currents may come in turns, so a terminal has lost one only after some frames without it."""
        without_s = (self._frame_us - last_us) / SECOND_US
        return np.asarray((last_us != NEVER_US) & (without_s <= self._grace_s + 3 * self._health.delivery_s()))


def _chosen(owner: Ints, rank: Ints, eligible: Bools) -> Bools:
    """Marks each owner's eligible terminal of lowest rank."""
    key = rank * len(owner) + np.arange(len(owner))
    best = np.full(owner.max() + 2, np.iinfo(np.int64).max)
    np.minimum.at(best, owner[eligible], key[eligible])
    return np.asarray(eligible & (best[owner] == key))
