"""Helpers for rows that are grouped by asset and in time order."""

from collections.abc import Iterator, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from engine.basics.arrays import Bools, Floats, Ints, first_of_group, last_of_group
from engine.basics.clock import SECOND_US
from engine.basics.table import Table

_T = TypeVar("_T", bound=np.generic)
_SECOND_BITS = 36


def second_key(owner: Ints, time_us: Ints) -> Ints:
    """Sorts by owner and then by the whole second."""
    return (owner << _SECOND_BITS) + time_us // SECOND_US


def held(keys: Ints, values: NDArray[_T], valid: Bools, carried: NDArray[_T]) -> NDArray[_T]:
    """The last valid value up to each row. `carried` holds each key's between batches, and is updated."""
    if not np.count_nonzero(keys[1:] == keys[:-1]):
        carried[keys] = result = np.where(valid, values, carried[keys])
        return result
    source = np.maximum.accumulate(np.where(valid | first_of_group(keys), np.arange(len(keys)), 0))
    result = np.where(valid[source], values[source], carried[keys])
    last = last_of_group(keys)
    carried[keys[last]] = result[last]
    return result


def rounds(keys: Ints) -> Iterator[Ints]:
    """Each key's first row, then each one's second, and so on: a recurrence takes one round at a time."""
    rows, last = np.flatnonzero(first_of_group(keys)), last_of_group(keys)
    while len(rows):
        yield rows
        rows = rows[~last[rows]] + 1


def rows_of(owner_of_terminal: Ints, terminal: Ints) -> tuple[Ints, Ints]:
    """The rows whose terminal has an owner (it is not -1), sorted by owner, and those owners."""
    rows = (owner_of_terminal >= 0)[terminal].nonzero()[0]
    owner = owner_of_terminal[terminal[rows]]
    order = np.argsort(owner, kind="stable")
    return rows[order], owner[order]


def table_of(kind: str, ids: Sequence[str], asset: Ints, time_us: Ints, columns: dict[str, Floats]) -> Table:
    values = np.column_stack(list(columns.values()))
    return Table(kind, ids, tuple(columns), asset, time_us, values, np.zeros(len(asset), dtype=bool))


def ratio(numerator: Floats, denominator: Floats) -> Floats:
    """NaN where the denominator is all but zero."""
    return numerator / np.where(np.abs(denominator) > 1e-9, denominator, np.nan)
