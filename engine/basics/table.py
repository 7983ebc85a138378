"""Recomputed quantities, in the one shape that every output takes them in."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from engine.basics.arrays import Bools, Floats, Ints, last_of_group, row_numbers, take_rows
from engine.basics.clock import MINUTE_US

# Columns that are this much older than the rest of their row are left out of it.
_PART_MAX_AGE_US = 30 * MINUTE_US
_MOST_UNREAD = 3


@dataclass(frozen=True)
class Table:
    """Rows for assets of one kind, grouped by asset and in time order. NaN in `values` means absent."""

    kind: str
    ids: Sequence[str]
    names: Sequence[str]
    asset: Ints
    time_us: Ints
    values: Floats
    disturbed: Bools
    # Whether it holds only some of its streams' rows, so that no trend can be made of it.
    thinned: ClassVar[bool] = False

    def __len__(self) -> int:
        return len(self.asset)

    def __getitem__(self, rows: Bools | Ints) -> "Table":
        at = row_numbers(rows)
        columns = self.asset[at], self.time_us[at], self.values_of(at), self.disturbed[at]
        return Table(self.kind, self.ids, self.names, *columns)

    def values_of(self, rows: Ints) -> Floats:
        return take_rows(self.values, rows)

    def column(self, name: str) -> Floats:
        return self.values[:, self.names.index(name)]

    def rows(self) -> Iterator[tuple[str, int, dict[str, float]]]:
        """Each row's id, time and the values that it has."""
        for asset, time_us, values in zip(
            self.asset.tolist(), self.time_us.tolist(), self.values.tolist(), strict=True
        ):
            named = {name: value for name, value in zip(self.names, values, strict=True) if math.isfinite(value)}
            yield self.ids[asset], time_us, named


class Latest:
    """The newest row of each asset. Several tables, with different columns, may tell of one kind."""

    def __init__(self) -> None:
        self._parts: dict[str, dict[tuple[str, ...], _Newest]] = {}

    def update(self, table: Table, now_us: int) -> None:
        parts, names = self._parts.setdefault(table.kind, {}), tuple(table.names)
        if names not in parts:
            parts[names] = _Newest(table)
        parts[names].update(table, now_us)

    def tables(self, since_us: int = 0) -> list[Table]:
        """One for each kind, of the assets for which something was computed after this time."""
        return [_merged([part.read() for part in parts.values()], since_us) for parts in self._parts.values()]


class _Newest:
    """Most rows are replaced before anyone asks, so they are only pointed at until then."""

    def __init__(self, like: Table) -> None:
        count = len(like.ids)
        time_us, self._arrival_us, self._serial, self._row = np.zeros((4, count), dtype=np.int64)
        values, disturbed = np.full((count, len(like.names)), np.nan), np.zeros(count, dtype=bool)
        self._kept = Table(like.kind, like.ids, tuple(like.names), np.arange(count), time_us, values, disturbed)
        self._unread: deque[tuple[int, Table]] = deque()
        self._updates = 0

    def update(self, table: Table, now_us: int) -> None:
        self._updates += 1
        rows = row_numbers(last_of_group(table.asset))
        asset = table.asset[rows]
        self._arrival_us[asset], self._serial[asset], self._row[asset] = now_us, self._updates, rows
        self._unread.append((self._updates, table))
        self._copy_in(len(self._unread) - _MOST_UNREAD)

    def read(self) -> tuple[Table, Ints]:
        """A row for every asset, and when it was computed."""
        self._copy_in(len(self._unread))
        return self._kept, self._arrival_us

    def _copy_in(self, tables: int) -> None:
        for _ in range(tables):
            serial, table = self._unread.popleft()
            asset = row_numbers(self._serial == serial)
            if len(asset):
                rows = self._row[asset]
                self._kept.time_us[asset], self._kept.values[asset] = table.time_us[rows], table.values_of(rows)


def _merged(parts: list[tuple[Table, Ints]], since_us: int) -> Table:
    newest_us = np.max([arrival_us for _, arrival_us in parts], axis=0)
    rows = np.flatnonzero(newest_us > since_us)
    values, time_us = [], []
    for table, arrival_us in parts:
        current = arrival_us[rows] >= newest_us[rows] - _PART_MAX_AGE_US
        values.append(np.where(current[:, None], table.values[rows], np.nan))
        time_us.append(np.where(current, table.time_us[rows], 0))
    first, names = parts[0][0], [name for table, _ in parts for name in table.names]
    return Table(first.kind, first.ids, names, rows, np.max(time_us, axis=0), np.hstack(values), first.disturbed[rows])
