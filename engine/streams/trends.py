"""Thins quantities to a set rate without losing their extremes."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from engine.basics.arrays import Floats, Ints, first_of_group, last_of_group
from engine.basics.clock import NEVER_US
from engine.basics.runs import Runs
from engine.basics.table import Table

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
_NOTHING = np.array([np.inf, -np.inf, 0, 0])[:, None, None]


class TrendPoint(NamedTuple):
    """One interval, or part of one: points with the same start are to be merged."""

    asset: str
    quantity: str
    start_us: int
    minimum: float
    mean: float
    maximum: float
    count: int  # type: ignore[assignment]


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
        return self._open[key].add(table, table.time_us // self._interval_us * self._interval_us)

    def flush(self) -> list[TrendPoint]:
        """Hands over what the unfinished intervals hold so far."""
        return [point for intervals in self._open.values() for point in intervals.flush()]


class _OpenIntervals:
    def __init__(self, ids: Sequence[str], names: Sequence[str]) -> None:
        self._ids, self._names = ids, names
        self._start_us = np.full(len(ids), NEVER_US)
        # Minimum, maximum, sum and count, by quantity and asset.
        self._sums = np.tile(_NOTHING, (1, len(names), len(ids)))

    def add(self, table: Table, start_us: Ints) -> list[TrendPoint]:
        columns, asset = [table.column(name) for name in self._names], table.asset
        if (start_us == self._start_us[asset]).all():
            _gather(self._sums, asset, columns)
            return []
        # A stretch is one asset's rows in one interval. An asset's first may continue the interval that is open.
        begins = first_of_group(asset) | first_of_group(start_us)
        asset, start_us = asset[begins], start_us[begins]
        first, last = first_of_group(asset), last_of_group(asset)
        continued = first & (start_us == self._start_us[asset])
        sums = np.ascontiguousarray(np.where(continued, self._sums[:, :, asset], _NOTHING))
        _gather(sums, np.cumsum(begins) - 1, columns)

        ended = asset[first & ~continued]
        points = [
            *self._points(ended, self._start_us[ended], self._sums[:, :, ended]),
            *self._points(asset[~last], start_us[~last], sums[:, :, ~last]),
        ]
        self._start_us[asset[last]], self._sums[:, :, asset[last]] = start_us[last], sums[:, :, last]
        return points

    def flush(self) -> list[TrendPoint]:
        points = list(self._points(np.arange(len(self._ids)), self._start_us, self._sums))
        self._sums[:] = _NOTHING
        return points

    def _points(self, asset: Ints, start_us: Ints, sums: Floats) -> Iterator[TrendPoint]:
        rows, columns = np.nonzero(sums[3].T)
        low, high, total, count = sums[:, columns, rows]
        names = (
            map(self._ids.__getitem__, asset[rows].tolist()),
            map(self._names.__getitem__, columns.tolist()),
        )
        numbers = (column.tolist() for column in (start_us[rows], low, total / count, high, count.astype(int)))
        return map(partial(tuple.__new__, TrendPoint), zip(*names, *numbers, strict=True))


def _gather(sums: Floats, place: Ints, columns: list[Floats]) -> None:
    """Adds each row's values to the sums at its place. The rows of one place lie together."""
    runs = Runs(place)
    for (low, high, total, count), values in zip(sums.swapaxes(0, 1), columns, strict=True):
        absent = np.isnan(values)
        if not np.count_nonzero(absent):
            runs.fold(values, (np.minimum, low), (np.maximum, high), (np.add, total))
            count[runs.key] += runs.lengths
        elif not absent.all():
            runs.fold(values, (np.fmin, low), (np.fmax, high))
            runs.fold(np.where(absent, 0, values), (np.add, total))
            runs.fold(1.0 - absent, (np.add, count))
