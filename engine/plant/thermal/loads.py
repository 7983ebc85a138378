"""Each transformer's load, at most once a second: the RMS of its worst phase since the last."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from config.site import Site
from engine.basics.arrays import first_of_group, last_of_group, previous_in_group
from engine.basics.clock import NEVER_US, SECOND_US
from engine.streams.stage import Batch

# More than this is fault current or a bad sample, and must not stand for the minutes until the next one.
_MAX_LOAD_PU = 3.0


class Load(NamedTuple):
    unit: int
    time_us: int
    arrival_us: int
    # On the nominal tap.
    load_pu: float
    from_hv: bool


class Loads:
    def __init__(self, site: Site) -> None:
        index = {unit.id: number for number, unit in enumerate(site.transformers)}
        ends = [(terminal, site.transformer.get(terminal.asset or "")) for terminal in site.terminals]
        self._unit = np.array([index[unit.id] if unit else -1 for _, unit in ends], dtype=np.int64)
        self._hv = np.array([bool(unit and unit.hv == terminal.bus) for terminal, unit in ends], dtype=bool)
        self._rated_a = np.array(
            [
                unit.mva * 1e3 / (3**0.5 * site.winding_kv(unit, terminal.bus)) if unit else np.nan
                for terminal, unit in ends
            ]
        )
        self._second = np.full(len(index), NEVER_US)
        # The sum of squares, and their count, since each unit's last load.
        self._sums = np.zeros((len(index), 2))

    def step(self, batch: Batch) -> Iterable[Load]:
        frames, rows = batch.quantities.frames, np.flatnonzero(batch.load_rows)
        rows = rows[np.argsort(self._unit[frames.terminal[rows]], kind="stable")]
        ia, ib, ic = (phase_a.take(rows) for phase_a in batch.quantities.magnitudes.T[3:6])
        load_pu = np.maximum(np.maximum(ia, ib), ic) / self._rated_a[frames.terminal[rows]]
        if not (believed := load_pu <= _MAX_LOAD_PU).all():
            rows, load_pu = rows[believed], load_pu[believed]
        if not len(rows):
            return ()
        terminal, time_us = frames.terminal[rows], frames.time_us[rows]
        unit, second = self._unit[terminal], time_us // SECOND_US
        ticks, first = second != previous_in_group(unit, second, self._second), first_of_group(unit)

        # A stretch ends with the first frame of a new second, or else goes on into the next batch.
        squares = np.column_stack([load_pu**2, np.ones(len(rows))])
        squares[first] += self._sums[unit[first]]
        ends = np.flatnonzero(ticks | last_of_group(unit))
        sums, whole = np.add.reduceat(squares, np.append(0, ends[:-1] + 1)), ticks[ends]
        self._sums[unit[first]] = 0
        self._sums[unit[ends[~whole]]] = sums[~whole]
        rms_pu = np.sqrt(sums[whole, 0] / sums[whole, 1])
        columns = unit[ticks], time_us[ticks], frames.arrival_us[rows[ticks]], rms_pu, self._hv[terminal[ticks]]
        return map(Load, *(column.tolist() for column in columns))
