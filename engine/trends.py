"""Thins quantities to a set rate without losing their extremes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from engine.arrays import Bools, Floats, Ints, first_of_group, last_of_group
from engine.clock import NEVER_US
from engine.table import Table

TRENDED = {
    "terminal": ("v1_v", "ia_a", "ib_a", "ic_a", "i0_a", "p_mw", "q_mvar", "frequency_hz"),
    "bus": ("neutral_shift_pu", "voltage_pu", "negative_sequence_pu", "reactive_import_mvar"),
    "transformer": (
        *("load_pu", "ambient_c", "top_oil_c", "hot_spot_c", "wti_c", "measured_oti_c", "measured_wti_c"),
        *("loss_of_life_hours", "tap", "oil_excess_k", "load_limit_2h_pu"),
        *("circulating_current_a", "flux_pu", "k_factor"),
    ),
    "generator": ("neutral_voltage_pu", "third_harmonic_share", "insulation_ohm"),
    "motor": ("load_pu", "thermal_state_pu"),
}


@dataclass(frozen=True, slots=True)
class TrendPoint:
    """One interval, or part of one: points with the same start are to be merged."""

    asset: str
    quantity: str
    start_us: int
    minimum: float
    mean: float
    maximum: float
    count: int


class Trends:
    def __init__(self, interval_us: int) -> None:
        self._interval_us = interval_us
        self._open: dict[tuple[str, ...], _OpenIntervals] = {}

    def add(self, table: Table) -> list[TrendPoint]:
        """Returns the intervals that these rows have ended."""
        names = [name for name in TRENDED[table.kind] if name in table.names]
        key = (table.kind, *names)
        if key not in self._open:
            self._open[key] = _OpenIntervals(table.ids, names)
        return self._open[key].add(table, table.time_us - table.time_us % self._interval_us)

    def flush(self) -> list[TrendPoint]:
        """Hands over what the unfinished intervals hold so far."""
        return [point for intervals in self._open.values() for point in intervals.flush()]


class _OpenIntervals:
    def __init__(self, ids: Sequence[str], names: Sequence[str]) -> None:
        self._ids, self._names = ids, names
        self._start_us = np.full(len(ids), NEVER_US)
        # Minimum, maximum, sum and count of each asset's quantities.
        self._nothing = np.array([np.nan, np.nan, 0, 0])[:, None]
        self._sums = np.tile(self._nothing, (len(ids), 1, len(names)))

    def add(self, table: Table, start_us: Ints) -> list[TrendPoint]:
        values = table.values[:, [table.names.index(name) for name in self._names]]
        present = ~np.isnan(values)
        rows = np.flatnonzero(first_of_group(table.asset) | first_of_group(start_us))
        asset, start_us = table.asset[rows], start_us[rows]
        parts = (np.fmin, values), (np.fmax, values), (np.add, np.where(present, values, 0)), (np.add, present * 1.0)
        sums = np.stack([operation.reduceat(column, rows) for operation, column in parts], axis=1)

        first, last = first_of_group(asset), last_of_group(asset)
        continued: Bools = first & (start_us == self._start_us[asset])
        before = self._sums[asset[continued]]
        sums[continued, 0] = np.fmin(sums[continued, 0], before[:, 0])
        sums[continued, 1] = np.fmax(sums[continued, 1], before[:, 1])
        sums[continued, 2:] += before[:, 2:]

        ended = asset[first & ~continued]
        points = [
            *self._points(ended, self._start_us[ended], self._sums[ended]),
            *self._points(asset[~last], start_us[~last], sums[~last]),
        ]
        self._start_us[asset[last]], self._sums[asset[last]] = start_us[last], sums[last]
        return points

    def flush(self) -> list[TrendPoint]:
        points = list(self._points(np.arange(len(self._ids)), self._start_us, self._sums))
        self._sums[:] = self._nothing
        return points

    def _points(self, asset: Ints, start_us: Ints, sums: Floats) -> Iterator[TrendPoint]:
        rows, columns = np.nonzero(sums[:, 3])
        cells = asset[rows].tolist(), columns.tolist(), start_us[rows].tolist(), sums[rows, :, columns].tolist()
        for index, column, start, (low, high, total, count) in zip(*cells, strict=True):
            yield TrendPoint(self._ids[index], self._names[column], start, low, total / count, high, int(count))
