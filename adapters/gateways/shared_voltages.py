"""Gives a terminal that sends only currents the voltages of its bus's VT, whatever format either came in."""

from dataclasses import replace

import numpy as np

from config.errors import UserError
from config.site import Site
from engine.basics.arrays import Complexes, Ints, groups
from engine.basics.clock import SECOND_US, to_us
from engine.basics.inputs import Frames

# Clocks round one instant differently.
_SAME_US = 10
# No fault can hide between frames that agree to this share and are so few cycles apart.
_AGREE, _NEAR_CYCLES = 0.03, 3.1


class SharedVoltages:
    def __init__(self, site: Site) -> None:
        for terminal in site.terminals:
            source = site.terminal.get(terminal.voltage_from or "")
            if source and (source.bus != terminal.bus or source.voltage_from):
                why = f"{source.id} must be on the same bus, and have voltages of its own"
                raise UserError(f"terminal {terminal.id}: voltage_from: {why}")
        self._source = np.array([site.terminal_index.get(t.voltage_from or "", -1) for t in site.terminals])
        self._lends = np.isin(np.arange(len(site.terminals)), self._source)
        # The engine's own wait counts from a frame's arrival, so this one runs within it.
        self._wait_us = to_us(site.timing.frame_lateness_s / 2)
        self._kept_us = to_us(site.timing.frame_lateness_s) + 3 * SECOND_US
        self._near_us = to_us(_NEAR_CYCLES / site.frequency_hz)
        self._voltages = self._waiting = Frames.empty()
        self._until_us = np.empty(0, dtype=np.int64)

    def fill(self, frames: Frames, now_us: int, last: bool) -> Frames:
        """A frame of currents waits a little for its voltages, and then goes on without."""
        has_voltages = ~np.isnan(frames.v[:, 0])
        wanting = (self._source[frames.terminal] >= 0) & ~has_voltages & ~np.isnan(frames.i[:, 0])
        lent = Frames.joined([self._voltages, frames[self._lends[frames.terminal] & has_voltages]]).in_order()
        self._voltages = lent[lent.arrival_us >= now_us - self._kept_us]
        waiting = Frames.joined([self._waiting, frames[wanting]])
        if not len(waiting):
            return frames
        phasors, sources = waiting.phasors.copy(), self._source[waiting.terminal]
        for source, rows in groups(lent.terminal):
            wanted = sources == source
            phasors[wanted, :3] = self._at(waiting.time_us[wanted], lent.time_us[rows], lent.v[rows])
        until_us = np.append(self._until_us, np.full(wanting.sum(), now_us + self._wait_us))
        done = ~np.isnan(phasors[:, 0]) | (until_us <= now_us) | last
        self._waiting, self._until_us = waiting[~done], until_us[~done]
        return Frames.joined([frames[~wanting], replace(waiting, phasors=phasors)[done]])

    def _at(self, times_us: Ints, known_us: Ints, v: Complexes) -> Complexes:
        """The voltages of the same instant, or those between two frames that show the same state."""
        after = np.minimum(np.searchsorted(known_us, times_us - _SAME_US), len(known_us) - 1)
        before = np.maximum(after - 1, 0)
        span_us, change = known_us[after] - known_us[before], v[after] - v[before]
        share = (times_us - known_us[before]) / np.maximum(span_us, 1)
        agree = np.abs(change).max(axis=1) <= _AGREE * np.abs(v[after]).max(axis=1)
        between = (share > 0) & (share < 1) & (span_us <= self._near_us) & agree
        blended = np.where(between[:, None], v[before] + share[:, None] * change, np.nan)
        return np.where((np.abs(known_us[after] - times_us) <= _SAME_US)[:, None], v[after], blended)
