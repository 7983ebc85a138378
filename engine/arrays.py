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
    first = np.ones(len(keys), dtype=bool)
    first[1:] = keys[1:] != keys[:-1]
    return first


def last_of_group(keys: Ints) -> Bools:
    last = np.ones(len(keys), dtype=bool)
    last[:-1] = keys[1:] != keys[:-1]
    return last


def groups(keys: Ints) -> list[tuple[int, slice]]:
    starts = np.flatnonzero(first_of_group(keys)).tolist()
    return [(int(keys[start]), slice(start, end)) for start, end in zip(starts, [*starts[1:], len(keys)], strict=False)]


def previous_in_group(keys: Ints, values: NDArray[_T], carried: NDArray[_T]) -> NDArray[_T]:
    """Each row's predecessor. `carried` holds each key's last value between batches, and is updated."""
    previous = np.roll(values, 1, axis=0)
    first, last = first_of_group(keys), last_of_group(keys)
    previous[first] = carried[keys[first]]
    carried[keys[last]] = values[last]
    return previous
