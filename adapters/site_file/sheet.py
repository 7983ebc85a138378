"""A CSV file or a sheet as the same plain data that its table would be in YAML."""

from collections.abc import Callable, Iterator
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING, Any

from adapters.site_file.columns import Column, Columns
from adapters.site_file.tree import MAX_CHARS, MAX_VALUES, Items, Pairs
from adapters.tables.cells import Place, TableError
from adapters.tables.numbers import Numbers
from adapters.tables.table import Table
from config.shapes import Shape, folded
from config.tables import TableFile

if TYPE_CHECKING:
    from adapters.tables.workbook import Workbook

_FOR_PEOPLE = ("note", "notes", "comment", "comments", "remark", "remarks", "description")
_NOT_APPLICABLE = frozenset(("", "-", "\u2013", "\u2014", "n/a", "N/A"))
_MAX_FILES = 1000

_Cell = tuple[Column, Any, Place]


class Sheets:
    """Reads the tables of one site, which share its limits."""

    def __init__(self, folder: Path, complain: Callable[[Place, str, str], None]) -> None:
        self._folder, self._complain = folder, complain
        self._books: dict[Path, Workbook] = {}
        self._files = self._values = self._chars = 0

    def read(self, source: TableFile, row: Shape, name: str) -> Items | None:
        """None if a column is not understood."""
        # A site that was written on Windows has backslashes.
        path = self._folder / source.file.replace("\\", "/")
        self._files += 1
        if self._files > _MAX_FILES:
            raise TableError(Place(source.file), f"more than {_MAX_FILES:,} table files are named")
        known, renamed = Columns(row), {folded(header): field for header, field in source.columns.items()}

        def find(header: str) -> Column | None:
            column = known.find(renamed.get(folded(header), header))
            return None if _ignored(header, source) and folded(header) not in renamed else column

        table = Table(path, source, lambda header: bool(find(header)), name, self._books)
        if not table.known:
            expected = ", ".join(list(row.fields)[:5])
            why = f"no row names the columns of {name} ({expected}); map its headers with 'columns'"
            raise TableError(table.place(), why)
        columns = {index: column for index, header in enumerate(table.header) if (column := find(header))}
        rows = list(self._within_limits(table))
        filled = {index for _, cells in rows for index, cell in enumerate(cells) if cell}
        if faults := list(_header_faults(table, source, columns, known, filled)):
            for index, why in faults:
                self._complain(table.place(table.header_row, index), "".join(table.header[index : index + 1]), why)
            return None
        if (
            rows
            and not table.misfit(rows[0][1])
            and all(c.is_unit(cell) for c, cell, _ in _given(table, columns, *rows[0]))
        ):
            del rows[0]
        numeric = [(index, column) for index, column in columns.items() if column.numeric]
        sample = (n for _, cells in rows for i, c in numeric if i < len(cells) for n in c.numbers_in(cells[i]))
        numbers, builder = Numbers(source.decimal, sample, table.delimiter), _Builder(self._complain)
        for number, cells in rows:
            if misfit := table.misfit(cells):
                raise TableError(table.place(number), misfit)
            if given := _given(table, columns, number, cells):
                read = [(c, self._value(c, cell, numbers, at), at) for c, cell, at in given]
                builder.add(builder.rows, read, table.place(number))
        return builder.rows

    def _value(self, column: Column, cell: str, numbers: Numbers, place: Place) -> Any:
        try:
            return column.read(cell, numbers)
        except ValueError as error:
            self._complain(place, ".".join(column.path), str(error))
            return "".join(cell)

    def _within_limits(self, table: Table) -> Iterator[tuple[int, list[str]]]:
        for number, cells in table:
            self._values += len(cells)
            self._chars += sum(map(len, cells))
            if self._values > MAX_VALUES or self._chars > MAX_CHARS:
                why = f"the tables hold more than {MAX_VALUES:,} cells or {MAX_CHARS >> 20} MiB in all"
                raise TableError(table.place(number), why)
            yield number, cells


def _given(table: Table, columns: dict[int, Column], number: int, cells: list[str]) -> list[_Cell]:
    filled = (index for index, cell in enumerate(cells) if index in columns and cell not in _NOT_APPLICABLE)
    return [(columns[index], cells[index], table.place(number, index)) for index in filled]


def _ignored(header: str, source: TableFile) -> bool:
    return any(fnmatchcase(header.casefold(), pattern.casefold()) for pattern in source.ignore)


def _header_faults(
    table: Table, source: TableFile, columns: dict[int, Column], known: Columns, filled: set[int]
) -> Iterator[tuple[int, str]]:
    """A column that is not understood may be a misspelt setting, so it is never dropped in silence."""
    taken: dict[tuple[Any, ...], str] = {}
    for index in sorted(filled):
        header = "".join(table.header[index : index + 1])
        if column := columns.get(index):
            if (key := (column.path, column.part)) in taken:
                yield index, f"is the same field as the earlier column {taken[key]!r}"
            taken.setdefault(key, header)
        elif _ignored(header, source) or folded(header) in _FOR_PEOPLE:
            continue
        elif folded(header):
            hint = known.hint(source.columns.get(header, header))
            yield index, f"unknown column{hint or '; map it with `columns`, or list it in `ignore`'}"
        # Row numbers come before the table, and scribbles after it.
        elif 0 < index < len(table.header):
            yield index, "holds values but has no header"


class _Builder:
    """Puts rows together. One with cells of an inner table, such as an element, goes on from its owner's first row."""

    def __init__(self, complain: Callable[[Place, str, str], None]) -> None:
        self.rows = Items()
        self._complain = complain
        self._owners: dict[tuple[int, str], Pairs] = {}

    def add(self, rows: Items, cells: list[_Cell], place: Place, level: int = 0, start: int = 0) -> None:
        own = [cell for cell in cells if len(cell[0].tables) == level]
        inner: dict[tuple[str, ...], list[_Cell]] = {}
        for cell in cells:
            if len(cell[0].tables) > level:
                inner.setdefault(cell[0].path[start : cell[0].tables[level]], []).append(cell)
        name = next((value for column, value, _ in own if column.path[start:] == ("id",)), None)
        key = (id(rows), name or repr([(column.path, value) for column, value, _ in own]))
        row = (self._owners.get(key) if own else rows[-1] if rows else None) if inner else None
        if row is None:
            row = self._owners[key] = Pairs()
            rows.add(row, place)
        for column, value, at in own:
            self._set(_within(row, column.path[start:-1], place), column, value, at)
        for path, more in inner.items():
            holder = _within(row, path[:-1], place)
            if not isinstance(holder.get(path[-1]), Items):
                holder.put(path[-1], Items(), place)
            self.add(holder[path[-1]], more, place, level + 1, start + len(path))

    def _set(self, holder: Pairs, column: Column, value: Any, at: Place) -> None:
        key = column.path[-1]
        into: Any = holder
        slot: str | int = key
        if column.part:
            if not isinstance(holder.get(key), Items):
                if key in holder:
                    return self._complain(at, key, "is given both whole and in parts")
                holder.put(key, Items([None] * column.part[1]), at)
            into, slot = holder[key], column.part[0]
        before = into[slot] if column.part else into.get(slot)
        if before is None:
            into[slot], into.places[slot] = value, at
        elif before != value:
            self._complain(
                at, ".".join(column.path), f"is {value!r} here, but {before!r} in row {into.places[slot].row}"
            )
        return None


def _within(row: Pairs, path: tuple[str, ...], place: Place) -> Pairs:
    for key in path:
        if not isinstance(row.get(key), Pairs):
            row.put(key, Pairs(), place)
        row = row[key]
    return row
