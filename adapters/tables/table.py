"""A table in a file: which sheet, which delimiter, and which row is its header."""

from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from adapters.tables.cells import Broken, Place, Row, TableError
from adapters.tables.delimited import DELIMITERS, QuotingError, delimited_rows
from config.shapes import folded
from config.tables import TableFormat

if TYPE_CHECKING:
    from adapters.tables.workbook import Workbook

# The last three are known only so that they can be refused by name.
_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")
_HEADER_WITHIN = 100


def is_table(name: str) -> bool:
    return name.lower().removesuffix(".gz").endswith(_SUFFIXES)


class _Reading(NamedTuple):
    """One way to read the file, and the best header that it gives."""

    known: int
    header: Row
    sheet: str | None
    delimiter: str | None
    rows: Callable[[], Generator[Row]]


class Table:
    def __init__(
        self,
        path: Path,
        form: TableFormat,
        knows: Callable[[str], bool],
        usual_sheet: str = "",
        books: "dict[Path, Workbook] | None" = None,
    ) -> None:
        """`knows` tells the headers that its caller expects. `books` saves opening a workbook for each sheet."""
        self._file, self._form, self._knows = str(path), form, knows
        try:
            if path.exists() and not path.is_file():
                raise TableError(Place(self._file), "is not a plain file")
            with path.open("rb") as file:
                head = file.read(4)
            if head == b"\xd0\xcf\x11\xe0":
                raise TableError(Place(self._file), "is an xls workbook, or has a password; save it as xlsx or CSV")
            zipped = head == b"PK\x03\x04"
            best = self._sheet(path, usual_sheet, {} if books is None else books) if zipped else self._text(path)
        except (OSError, ValueError) as error:
            raise TableError(Place(self._file), getattr(error, "strerror", None) or str(error)) from None
        self.known, (self.header_row, self.header), self.sheet, self.delimiter, self._rows = best
        if not self.header:
            raise TableError(self.place(), f"has no row {form.header_row}" if form.header_row else "is empty")

    def place(self, row: int | None = None, column: int | None = None) -> Place:
        return Place(self._file, self.sheet, row, column)

    def __iter__(self) -> Iterator[Row]:
        """The rows below the header, without comments and the header's repeats. It can be run again."""
        with closing(self._rows()) as rows:
            for number, cells in rows:
                comment = cells[0].startswith("# ") or (len(cells) == 1 and cells[0].startswith("#"))
                if number > self.header_row and cells != self.header and not comment:
                    yield number, cells

    def misfit(self, cells: list[str]) -> str | None:
        """Why the row's cells cannot be trusted to be under their headers."""
        if self.delimiter is None:
            return None
        if isinstance(cells[-1], Broken):
            return str(cells[-1])
        if len(cells) <= len(self.header):
            return None
        why = f"has {len(cells)} cells under {len(self.header)} headers"
        return f"{why}; a cell that holds a {self.delimiter!r} needs quotation marks"

    def _reading(self, rows: Callable[[], Generator[Row]], sheet: str | None, delimiter: str | None) -> _Reading:
        stated, top = self._form.header_row, []
        with closing(rows()) as opened:
            try:
                for number, cells in islice(opened, stated or _HEADER_WITHIN):
                    if stated in (None, number):
                        known = len({cell for cell in cells if cell and self._knows(cell)})
                        top.append(_Reading(known, (number, cells), sheet, delimiter, rows))
            except QuotingError:
                if not top and delimiter == DELIMITERS[0]:
                    raise
        most = max((reading.known for reading in top), default=0)
        fitting = [reading for reading in top if reading.known == most] or [_Reading(0, (0, []), sheet, None, rows)]
        return fitting[0] if most else max(fitting, key=_merit)

    def _text(self, path: Path) -> _Reading:
        stated = self._form.delimiter
        delimiters = (stated.replace("tab", "\t"),) if stated else DELIMITERS
        readings = (self._reading(partial(delimited_rows, path, self._form.encoding, d), None, d) for d in delimiters)
        return max(readings, key=_merit)

    def _sheet(self, path: Path, usual: str, books: "dict[Path, Workbook]") -> _Reading:
        from adapters.tables.workbook import Workbook

        book = books[path] = books.get(path) or Workbook(path)
        stated = self._form.sheet
        named = [name for name in book.sheets if name == stated]
        named = named or [name for name in book.sheets if folded(name) == folded(stated or usual) != ""]
        if (stated and not named) or not (named or book.visible):
            raise TableError(Place(self._file), f"has no sheet {stated or usual!r}, only {_listed(book.sheets)}")
        readings = [self._reading(partial(book.rows, name), name, None) for name in named or book.visible]
        best = max(readings, key=_merit)
        if len(rivals := [str(reading.sheet) for reading in readings if reading.known * 2 > best.known]) > 1:
            raise TableError(Place(self._file), f"the sheets {_listed(rivals)} all fit; name one with 'sheet'")
        return best


def _merit(reading: _Reading) -> tuple[int, int]:
    return reading.known, len(reading.header[1])


def _listed(names: list[str]) -> str:
    return ", ".join(map(repr, names))
