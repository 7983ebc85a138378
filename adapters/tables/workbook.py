"""xlsx workbooks, a row at a time."""

import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from datetime import date, time, timedelta
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.utils.cell import coordinate_to_tuple

from adapters.tables.cells import (
    MAX_COLUMNS,
    Broken,
    Moment,
    Number,
    Place,
    Quoted,
    Row,
    TableError,
    trimmed,
    without_empty_end,
)
from adapters.tables.survey import LimitError, Survey

_MAX_BYTES = 32 << 20
_MAX_ROWS = 1 << 20
_MAX_CELLS = 20_000_000
_UNCALCULATED = Broken("is a formula with no stored value; open the workbook in a spreadsheet program and save it")
_LITERAL = re.compile(r'"[^"]*"|\\.')


class Workbook:
    def __init__(self, path: Path) -> None:
        self._name = str(path)
        with path.open("rb") as file:
            raw = file.read(_MAX_BYTES + 1)
        with self._reading():
            if len(raw) > _MAX_BYTES:
                raise LimitError(f"is larger than {_MAX_BYTES >> 20} MiB; save the sheet as CSV")
            archive = zipfile.ZipFile(io.BytesIO(raw))
            if {"content.xml", "xl/workbook.bin"} & set(archive.namelist()):
                raise LimitError("is an ods or xlsb workbook; save it as xlsx or CSV")
            self._notes = Survey(archive).notes
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True, keep_links=False)
            self._sheets: dict[str, Any] = {sheet.title: sheet for sheet in book.worksheets}
        self.sheets = list(self._sheets)
        self.visible = [name for name, sheet in self._sheets.items() if sheet.sheet_state == "visible"]

    @contextmanager
    def _reading(self, sheet: str | None = None) -> Iterator[None]:
        warnings.filterwarnings("ignore", module="openpyxl")
        try:
            yield
        except LimitError as error:
            raise TableError(Place(self._name, sheet), str(error)) from None
        # openpyxl has no error of its own, and raises nearly every built-in one on a damaged file.
        except Exception as error:
            why = f"is not a sound xlsx workbook ({str(error)[:200] or type(error).__name__})"
            raise TableError(Place(self._name, sheet), why) from None

    def rows(self, name: str) -> Generator[Row]:
        with self._reading(name):
            sheet = self._sheets[name]
            notes = self._notes[sheet._worksheet_path]
            # Many programs state a sheet's size wrongly.
            sheet.reset_dimensions()
            uncalculated = {coordinate_to_tuple(cell) for cell in notes.uncalculated if cell}
            merges = _downward(notes.merged)
            carried: dict[int, tuple[int, str]] = {}
            seen = 0
            for number, raw in enumerate(sheet.iter_rows(), 1):
                seen += len(raw) + len(carried)
                if number > _MAX_ROWS or seen > _MAX_CELLS:
                    raise LimitError(f"has more than {_MAX_ROWS:,} rows or {_MAX_CELLS:,} cells")
                cells = without_empty_end(
                    _text(cell) if (number, column) not in uncalculated else _UNCALCULATED
                    for column, cell in enumerate(raw, 1)
                )
                if len(cells) > MAX_COLUMNS:
                    raise LimitError(f"row {number} has more than {MAX_COLUMNS:,} columns")
                if cells:
                    carried = {column: held for column, held in carried.items() if held[0] >= number}
                    carried |= {c: (last, cells[c]) for c, last in merges.get(number, ()) if c < len(cells)}
                    for column, (_, value) in carried.items():
                        cells += [""] * (column + 1 - len(cells))
                        cells[column] = value
                    yield number, cells


def _downward(ranges: list[str]) -> dict[int, list[tuple[int, int]]]:
    """By first row, the column and last row of each merged cell: it holds for every row that it spans."""
    merges = defaultdict(list)
    for first, _, last in (span.partition(":") for span in ranges):
        row, column = coordinate_to_tuple(first)
        merges[row].append((column - 1, coordinate_to_tuple(last or first)[0]))
    return merges


def _text(cell: Any) -> str:
    value = cell.value
    if value is None or isinstance(value, bool):
        return "" if value is None else str(value).upper()
    if isinstance(value, date | time):
        return Moment(value.isoformat())
    if isinstance(value, timedelta):
        return Moment(value)
    if isinstance(value, str):
        return Quoted(trimmed(value))
    shown = cell.number_format
    if "%" in shown and "%" in _LITERAL.sub("", shown):
        return Number(f"{value * 100:.15g}%")
    if "E+" in shown:
        return Number(f"{value:.16E}")
    if value == int(value) and abs(value) < 1e20:
        return Number(str(int(value)).zfill(len(shown) if not shown.strip("0") else 0))
    return Number(repr(value))
