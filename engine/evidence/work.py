"""Long work in pieces, so that a step can stop part of the way. The engine has no clock, so effort is counted."""

from collections.abc import Generator
from typing import TypeVar

_T = TypeVar("_T")

# It yields the effort of each piece, and returns its result.
Work = Generator[int, None, _T]

# To take up a terminal costs about as much as to go through this many of its frames.
_TO_BEGIN = 500
# Frames that are only sorted, copied or screened cost this many times less.
_IN_BULK = 3


def effort(frames: int = 0) -> int:
    """Of one pass over a terminal's frames."""
    return _TO_BEGIN + frames


def bulk_effort(frames: int) -> int:
    return effort(frames // _IN_BULK)


def finish(work: Work[_T]) -> _T:
    while True:
        try:
            next(work)
        except StopIteration as done:
            result: _T = done.value
            return result
