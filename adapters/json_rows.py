"""Writes a table's numbers as JSON, with no Python object for each of them.

Every value has a place of fixed width, which is filled from tables of digits. What is left blank is then taken out.
"""

from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np
from msgspec.json import encode
from numpy.typing import NDArray

from engine.basics.arrays import Bools, Floats, Ints

# Four characters each, with zero bytes as blanks.
_Words = NDArray[np.uint32]

_WHOLE = ("quadrant", "tap")
# A number's words hold -123, 4567, .123, 4567 and 8901.
_NUMBER_WORDS, _DECIMALS = 5, 11
_TENS = 10 ** np.arange(_DECIMALS + 1)


def rounded(value: float) -> float:
    """Seven figures: finer than any instrument, and free of the noise of summing in batches."""
    return float(f"{value:.7g}") if abs(value) > 1e-9 else 0.0


def row_endings(names: Sequence[str], values: Floats) -> list[bytes]:
    """For each row, `,"name":value` for each of its finite values, and a closing brace."""
    present = np.isfinite(values)
    used = np.flatnonzero(present.any(axis=0))
    keys, whole = _keys(tuple(names[column] for column in used.tolist()))
    values, present = values.take(used, axis=1), present.take(used, axis=1)
    lines = np.empty((len(values), keys.size + 1), dtype=np.uint32)
    places = lines[:, :-1].reshape(len(values), *keys.shape)
    lines[:, :-1] = keys.ravel()
    lines[:, -1:] = _words([b"}\n"], 1)
    _write_numbers(places[:, :, -_NUMBER_WORDS:], np.where(present, values, 0), whole)
    places[np.divmod(np.flatnonzero(~present), max(len(used), 1))] = 0
    characters = lines.view(np.uint8).ravel()
    text: bytes = characters[characters != 0].tobytes()
    return text.split(b"\n")[:-1]


def _write_numbers(places: _Words, values: Floats, whole: Bools) -> None:
    values[:, whole] = np.trunc(values[:, whole])
    fixed, unusual = _fixed_point(np.abs(values))
    tables = _digits()
    top = fixed // 10**15
    places[..., 0] = tables[0].take(top + 1000 * ((values < 0) & (fixed > 0)))
    rest = fixed - top * 10**15
    for word, unit in (1, 10**11), (2, 10**8), (3, 10**4):
        digits = rest // unit
        rest -= digits * unit
        # The table's second half has blanks for the outer zeros, for where no digit lies further from the point.
        outermost = top == 0 if word == 1 else rest == 0
        places[..., word] = tables[word].take(digits + len(tables[word]) // 2 * outermost)
    places[..., 4] = tables[4].take(rest)
    places[:, whole, 2] = 0
    rows, columns = np.divmod(np.flatnonzero(unusual), max(len(whole), 1))
    singly = zip(values[rows, columns].tolist(), whole[columns].tolist(), strict=True)
    places[rows, columns] = _words([encode(int(v) if exact else rounded(v)) for v, exact in singly], _NUMBER_WORDS)


def _fixed_point(sizes: Floats) -> tuple[Ints, Bools]:
    """What `rounded` gives, in units of the last decimal, and the values for which that cannot be said."""
    usual = (sizes >= 1e-5) & (sizes < 9e6)
    bounded = np.where(usual, sizes, 1)
    decimals = np.minimum((6 - np.floor(np.log10(bounded))).astype(np.int64), _DECIMALS)
    scaled = bounded * _TENS.astype(float).take(decimals)
    figures = np.rint(scaled)
    # The product's own error may tip a value that lies half-way.
    usual &= np.abs(scaled - figures) < 0.499999
    return figures.astype(np.int64) * _TENS[::-1].take(decimals) * usual, ~usual & (sizes > 1e-9)


def _words(texts: list[bytes], width: int) -> _Words:
    return np.array(texts, dtype=f"S{4 * width}").view(np.uint32).reshape(len(texts), width)


@lru_cache(maxsize=256)
def _keys(names: tuple[str, ...]) -> tuple[_Words, Bools]:
    """Each column's place with its key in it, and whether it holds whole numbers."""
    keys = [b"," + encode(name) + b":" for name in names]
    width = (max(map(len, keys), default=1) + 3) // 4
    places = _words([key.rjust(4 * width, b"\0") for key in keys], width + _NUMBER_WORDS)
    return places, np.array([name in _WHOLE for name in names], dtype=bool)


@cache
def _digits() -> list[_Words]:
    """For each of a number's words, its text by its value."""
    four = [b"%04d" % number for number in range(10_000)]
    three, ending = [text[1:] for text in four[:1000]], [text.rstrip(b"0") for text in four]
    tables = (
        [(sign + text.lstrip(b"0")).rjust(4, b"\0") for sign in (b"", b"-") for text in three],
        four + [(text.lstrip(b"0") or b"0").rjust(4, b"\0") for text in four],
        [b"." + text for text in three] + [b"." + (text.rstrip(b"0") or b"0") for text in three],
        four + ending,
        ending,
    )
    return [_words(texts, 1).ravel() for texts in tables]
