"""Cells. All are text; those of a workbook also remember what they were stored as."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from config.errors import UserError

MAX_COLUMNS = 4096
# A row's number in its file, and its cells without the empty ones at its end.
Row = tuple[int, list[str]]

_UNSEEN = " \t\r\n\xa0\u202f\u2007\u2009\u3000\u200b\u200e\u200f\ufeff\x1a"
_TRUE = ("true", "yes", "y", "t", "on", "1", "1.0", "wahr", "ja", "vrai", "oui", "verdadero", "истина", "да")
_FALSE = ("false", "no", "n", "f", "off", "0", "0.0", "falsch", "nein", "faux", "non", "falso", "ложь", "нет")
TRUTH = dict.fromkeys(_TRUE, True) | dict.fromkeys(_FALSE, False)
_SPOILT_NAME = re.compile(r"\d([.,]\d+)?E\+\d\d|\d\d?-(Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)")
SPREADSHEET_ERROR = re.compile(r"#(N/A|REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!|SPILL!|#+)")


class Number(str):
    """Stored as a number, so its point is a decimal point."""


class Moment(str):
    """Stored as a date or a time; the text is ISO 8601."""


class Quoted(str):
    """Marked as text by its author, so it is no accident however it looks."""


class Broken(str):
    """Has no value; the text says why."""


class AmbiguousError(ValueError):
    """A cell that can be read in two ways. The text names the option that settles it."""


@dataclass(frozen=True, slots=True)
class Place:
    file: str
    sheet: str | None = None
    row: int | None = None
    column: int | None = None

    def __str__(self) -> str:
        sheet = "" if self.sheet is None else f", sheet {self.sheet!r}"
        row = "" if self.row is None else f", row {self.row}"
        return self.file + sheet + row + ("" if self.column is None else f", column {letters(self.column)}")


class TableError(UserError):
    def __init__(self, place: Place, message: str) -> None:
        super().__init__(f"{place}: {message}")
        self.place, self.message = place, message


def letters(column: int) -> str:
    """The spreadsheet's name for a column that is counted from 0."""
    return (letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def trimmed(text: str) -> str:
    return text.strip(_UNSEEN)


def without_empty_end(cells: Iterable[str]) -> list[str]:
    row = list(cells)
    while row and not row[-1]:
        row.pop()
    return row


def sound(cell: str) -> str:
    if isinstance(cell, Broken):
        raise ValueError(str(cell))
    if cell[:1] == "#" and SPREADSHEET_ERROR.fullmatch(cell):
        raise ValueError(f"holds the spreadsheet's error {cell}")
    return cell


def name_in(cell: str) -> str:
    """The cell as an id or other text, unless a spreadsheet has visibly made something else of it."""
    mend = "format the column as Text and type it again"
    if isinstance(cell, Moment):
        raise ValueError(f"the spreadsheet has turned this into the date or time {cell}; {mend}")
    if isinstance(cell, Number) and not re.fullmatch(r"-?\d{1,15}", cell):
        raise ValueError(f"the spreadsheet has turned this into the number {cell}; {mend}")
    if type(cell) is str and _SPOILT_NAME.fullmatch(cell):
        raise ValueError(f'a spreadsheet seems to have turned this into {cell}; {mend}, or write ="{cell}" to keep it')
    return "".join(sound(cell)).replace("\xa0", " ")
