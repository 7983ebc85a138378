"""Sorts more records than memory holds, through one temporary file."""

import heapq
import marshal
import os
from collections.abc import Iterator
from typing import IO, Any

Record = tuple[Any, ...]
_RUN_VALUES = 300_000
_BLOCK_VALUES = 200


class Sorter:
    """Records hold only plain built-in values, and differ before any member that has no order."""

    def __init__(self, scratch: IO[bytes]) -> None:
        self._scratch = scratch
        self._held: list[Record] = []
        self._values = 0
        self._runs: list[tuple[int, int]] = []

    def add(self, record: Record, values: int) -> None:
        self._held.append(record)
        self._values += values
        if self._values >= _RUN_VALUES:
            self._spill()

    def __iter__(self) -> Iterator[Record]:
        self._scratch.flush()
        return heapq.merge(*(self._run(start, end) for start, end in self._runs), sorted(self._held))

    def _spill(self) -> None:
        self._held.sort()
        start, step = self._scratch.tell(), max(1, len(self._held) * _BLOCK_VALUES // self._values)
        for first in range(0, len(self._held), step):
            block = marshal.dumps(self._held[first : first + step])
            self._scratch.write(len(block).to_bytes(4) + block)
        self._runs.append((start, self._scratch.tell()))
        self._held, self._values = [], 0

    def _run(self, at: int, end: int) -> Iterator[Record]:
        descriptor = self._scratch.fileno()
        while at < end:
            size = int.from_bytes(os.pread(descriptor, 4, at))
            yield from marshal.loads(os.pread(descriptor, size, at + 4))
            at += 4 + size
