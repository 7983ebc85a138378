"""Numbers with either decimal mark, and with or without marks between their thousands."""

import re
from collections.abc import Iterable

from adapters.tables.cells import AmbiguousError, Moment, Number, sound

_PLAIN = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
# Groups of two are India's lakhs and crores.
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([.,' ])(?:\d{2,3}\2)*\d{3})(?:(?!\2)([.,])(\d+))?", re.ASCII)
_TYPESET = str.maketrans("\u2212\u2013\xa0\u202f\u2009\u2019", "--   '") | {
    # Full-width forms, from East Asian keyboards.
    code + 0xFEE0: code
    for code in b"0123456789+-.,"
}
_ACCOUNTING = re.compile(r"\((\d[^()]*)\)|(\d[^-]*)-")
_MARKS = {"point": ".", "comma": ","}


def _read(text: str) -> tuple[str, str | None] | None:
    """The number as a program writes it, and the decimal mark that it proves."""
    if _PLAIN.fullmatch(plain := text.replace(",", ".")):
        return plain, "," if "," in text else "." if "." in text else None
    if match := _GROUPED.fullmatch(text):
        return match[1].replace(match[2], "") + (f".{match[4]}" if match[4] else ""), match[3]
    return None


def _typed(cell: str) -> str:
    text = cell.translate(_TYPESET)
    return f"-{match[1] or match[2]}" if (match := _ACCOUNTING.fullmatch(text)) else text


class Numbers:
    """1,234 is read by the stated decimal mark, or else by the one that the table's other numbers agree on."""

    def __init__(self, decimal: str | None, sample: Iterable[str], delimiter: str | None) -> None:
        self._mark = _MARKS.get(decimal or "")
        # Where the columns are parted by commas, a point is not between thousands.
        self._point_is_decimal = delimiter == ","
        if not self._mark:
            texts = map(_typed, {cell for cell in sample if not isinstance(cell, Number)})
            marks = {found[1] for text in texts if not _EITHER.fullmatch(text) and (found := _read(text))} - {None}
            self._point_is_decimal &= "," not in marks
            self._mark = marks.pop() if len(marks) == 1 else None

    def text(self, cell: str) -> str:
        if isinstance(cell, Moment):
            raise ValueError(f"should be a number, but the spreadsheet has turned it into the date or time {cell}")
        text = _typed(sound(cell))
        if _EITHER.fullmatch(text) and not isinstance(cell, Number):
            mark = self._mark or ("." if self._point_is_decimal and "." in text else None)
            whole, decimal = text[:-4] + text[-3:], text.replace(",", ".")
            if mark is None:
                raise AmbiguousError(f"{cell} may be {decimal} or {whole}; set 'decimal: point' or 'decimal: comma'")
            return decimal if mark in text else whole
        if found := _read(text):
            return found[0]
        raise ValueError(f"should be a number, not {cell[:60]!r}")

    def value(self, cell: str) -> float:
        # Nearly every cell of a large export goes this way.
        if (self._mark == "." or cell[-4:-3] != ".") and "_" not in cell:
            try:
                return float(cell)
            except ValueError:
                pass
        return float(self.text(cell))
