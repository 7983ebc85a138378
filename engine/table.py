"""Recomputed quantities, in the one shape that every output takes them in."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from engine.arrays import Bools, Floats, Ints, last_of_group
from engine.clock import MINUTE_US

# Columns that are this much older than the rest of their row are left out of it.
_PART_MAX_AGE_US = 30 * MINUTE_US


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

    def __len__(self) -> int:
        return len(self.asset)

    def __getitem__(self, rows: Bools | Ints) -> Self:
        return replace(
            self,
            asset=self.asset[rows],
            time_us=self.time_us[rows],
            values=self.values[rows],
            disturbed=self.disturbed[rows],
        )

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
        self._parts: dict[str, dict[tuple[str, ...], tuple[Table, Ints]]] = {}

    def update(self, table: Table, now_us: int) -> None:
        parts, names = self._parts.setdefault(table.kind, {}), tuple(table.names)
        if names not in parts:
            count = len(table.ids)
            zeros = np.zeros(count, dtype=np.int64)
            values = np.full((count, len(names)), np.nan)
            empty = Table(table.kind, table.ids, names, np.arange(count), zeros, values, zeros.astype(bool))
            parts[names] = empty, zeros.copy()
        kept, arrival_us = parts[names]
        newest = table[last_of_group(table.asset)]
        kept.time_us[newest.asset] = newest.time_us
        kept.values[newest.asset] = newest.values
        arrival_us[newest.asset] = now_us

    def tables(self, since_us: int = 0) -> list[Table]:
        """One for each kind, of the assets for which something was computed after this time."""
        return [_merged(list(parts.values()), since_us) for parts in self._parts.values()]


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
