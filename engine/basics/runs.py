"""Work on many columns whose rows are grouped by one key."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from engine.basics.arrays import Floats, Ints, ends_of_groups

_T = TypeVar("_T", bound=np.generic)

# Reducing a run at a time is quicker than a row at a time only where runs are longer than this.
_SHORT = 8


class Runs:
    """Streams in step bring as many rows for each terminal, and then slices do the work of lists of rows."""

    def __init__(self, keys: Ints) -> None:
        """The rows of each key lie together."""
        first, last = ends_of_groups(keys)
        self._keys, self._starts, self.lengths = keys, first, last + 1 - first
        longest = int(self.lengths.max(initial=0))
        self._length = longest if longest * len(first) == len(keys) else 0
        self.first: Ints | slice = slice(0, None, longest) if self._length else first
        self.last: Ints | slice = slice(longest - 1, None, longest) if self._length else last
        key = keys[self.first]
        unbroken = len(key) and key[-1] - key[0] + 1 == len(key) and (key[1:] > key[:-1]).all()
        self.key: Ints | slice = slice(key[0], key[-1] + 1) if unbroken else key

    def previous(self, values: NDArray[_T], carried: NDArray[_T]) -> NDArray[_T]:
        """Each row's predecessor. `carried` holds each key's last value between batches, and is updated."""
        before = np.empty_like(values)
        before[1:] = values[:-1]
        before[self.first] = carried[self.key]
        carried[self.key] = values[self.last]
        return before

    def changes(self, values: Floats, carried: Floats) -> Floats:
        """Each row less its predecessor, with `carried` as in `previous`."""
        change = np.empty_like(values)
        np.subtract(values[1:], values[:-1], out=change[1:])
        change[self.first] = values[self.first] - carried[self.key]
        carried[self.key] = values[self.last]
        return change

    def fold(self, values: NDArray[Any], *targets: tuple[np.ufunc, NDArray[Any]]) -> None:
        """`how.at(into, keys, values)` for each `how` and `into`, by the quickest way."""
        # The first rows of all runs, then the second, and so on.
        abreast = values.reshape(-1, self._length).T.copy() if 0 < self._length <= len(self._starts) else None
        for how, into in targets:
            if abreast is not None:
                into[self.key] = how(into[self.key], how.reduce(abreast))
            elif len(values) > _SHORT * len(self._starts):
                into[self.key] = how(into[self.key], how.reduceat(values, self._starts))
            else:
                how.at(into, self._keys, values)
