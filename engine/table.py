"""Recomputed quantities, in the one shape that every output takes them in."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from engine.arrays import Bools, Floats, Ints, last_of_group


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
    """The newest row of each asset."""

    def __init__(self) -> None:
        self._tables: dict[str, Table] = {}
        self._arrival_us: dict[str, Ints] = {}

    def update(self, table: Table, now_us: int) -> None:
        if table.kind not in self._tables:
            count = len(table.ids)
            zeros = np.zeros(count, dtype=np.int64)
            values = np.full((count, len(table.names)), np.nan)
            self._tables[table.kind] = Table(
                table.kind, table.ids, table.names, np.arange(count), zeros, values, zeros.astype(bool)
            )
            self._arrival_us[table.kind] = zeros.copy()
        newest = table[last_of_group(table.asset)]
        self._tables[table.kind].time_us[newest.asset] = newest.time_us
        self._tables[table.kind].values[newest.asset] = newest.values
        self._arrival_us[table.kind][newest.asset] = now_us

    def tables(self, since_us: int = 0) -> list[Table]:
        """The rows that were computed after this time."""
        return [table[self._arrival_us[kind] > since_us] for kind, table in self._tables.items()]
