"""Array types, and helpers for rows that are grouped by a key."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]

_T = TypeVar("_T", bound=np.generic)


def first_of_group(keys: Ints) -> Bools:
    first = np.empty(len(keys), dtype=bool)
    first[:1], first[1:] = True, keys[1:] != keys[:-1]
    return first


def last_of_group(keys: Ints) -> Bools:
    last = np.empty(len(keys), dtype=bool)
    last[:-1], last[-1:] = keys[1:] != keys[:-1], True
    return last


def ends_of_groups(keys: Ints) -> tuple[Ints, Ints]:
    """The first and the last row of each group."""
    first = first_of_group(keys).nonzero()[0]
    last = np.empty_like(first)
    last[:-1], last[-1:] = first[1:] - 1, len(keys) - 1
    return first, last


def groups(keys: Ints) -> list[tuple[int, slice]]:
    starts = np.flatnonzero(first_of_group(keys)).tolist()
    return [(int(keys[start]), slice(start, end)) for start, end in zip(starts, [*starts[1:], len(keys)], strict=False)]


def previous_in_group(keys: Ints, values: NDArray[_T], carried: NDArray[_T]) -> NDArray[_T]:
    """Each row's predecessor. `carried` holds each key's last value between batches, and is updated."""
    if not np.count_nonzero(keys[1:] == keys[:-1]):
        previous = carried[keys].astype(values.dtype, copy=False)
        carried[keys] = values
        return previous
    previous = np.empty_like(values)
    previous[1:] = values[:-1]
    first, last = ends_of_groups(keys)
    key = keys[first]
    previous[first], carried[key] = carried[key], values[last]
    return previous


def row_numbers(rows: Bools | Ints) -> Ints:
    """Taking by number is several times as fast as by a mask."""
    return rows.nonzero()[0] if rows.dtype == bool else np.asarray(rows, dtype=np.int64)


def take_rows(values: NDArray[_T], rows: Ints) -> NDArray[_T]:
    """`values[rows]`, by the way that is fastest for how they lie in memory."""
    if values.flags.c_contiguous:
        return values.take(rows, axis=0)
    return values.T.take(rows, axis=-1).T if values.flags.f_contiguous else values[rows]
