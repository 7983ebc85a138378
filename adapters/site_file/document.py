"""A YAML file that people write, with the tables that it names read into it, and its mistakes by their places."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from adapters.site_file.sheet import Sheets
from adapters.site_file.tree import Items, Origin, Pairs, YamlError, parse
from adapters.tables.cells import Place, TableError
from adapters.tables.table import is_table
from adapters.text import encoding_of, printable
from config.errors import UserError
from config.mistakes import Location, Mistake, field_mistakes
from config.references import text
from config.shapes import Shape, model_shape
from config.site import KIND_OF_TABLE
from config.tables import TableFile

_MAX_BYTES = 64 << 20
_MAX_SHOWN = 200


@dataclass(frozen=True)
class Problem:
    file: str
    line: int
    message: str
    owner: str = ""
    field: str = ""
    # Set where it is in a CSV file or a sheet.
    place: Place | None = None

    def __str__(self) -> str:
        where = str(self.place or (f"{self.file}:{self.line}" if self.line else self.file))
        return printable(": ".join(part for part in (where, self.owner, self.field, self.message) if part))


class SiteError(UserError):
    def __init__(self, problems: list[Problem]) -> None:
        more = [f"and {len(problems) - _MAX_SHOWN:,} more"] if len(problems) > _MAX_SHOWN else []
        super().__init__("\n".join([*map(str, problems[:_MAX_SHOWN]), *more]))
        self.problems = problems


def read_yaml(path: Path) -> str:
    with path.open("rb") as file:
        raw = file.read(_MAX_BYTES + 1)
    if len(raw) > _MAX_BYTES:
        raise SiteError([Problem(str(path), 1, f"larger than {_MAX_BYTES >> 20} MiB")])
    if is_table(path.name):
        raise SiteError([Problem(str(path), 1, f"should be a YAML file, which may name tables: 'buses: {path.name}'")])
    try:
        return raw.decode(encoding_of(raw))
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        message = f"byte 0x{error.object[error.start]:02x} is not {error.encoding.upper()}; save the file as UTF-8"
        raise SiteError([Problem(str(path), line, message)]) from None


class Document:
    """`data` has its keys and choices spelt as `shape` spells them. Without a folder, it may name no files."""

    def __init__(self, source: str, file: str, shape: Shape, folder: Path | None) -> None:
        try:
            self._tree = parse(source.rstrip("\x1a"))
        except YamlError as error:
            raise SiteError([Problem(file, error.line, str(error))]) from None
        self._file = file
        self._problems = [self._problem(mistake) for mistake in self._tree.mistakes]
        self._sheets = Sheets(folder, self._complain) if folder else None
        self._whole = True
        self.data = self._tree.data = self._conformed(self._tree.data, shape, "", 1)
        # Without a table, or one of its columns, all that refers to it would be reported too.
        if not self._whole:
            self.refuse([])

    def refuse(self, mistakes: Iterable[Mistake]) -> None:
        """Raises these and the file's own mistakes, if there are any."""
        told = {problem.place for problem in self._problems if problem.place}
        problems = self._problems + [p for p in map(self._problem, mistakes) if p.place not in told]
        if problems:
            unique = dict.fromkeys(problems)
            raise SiteError(
                sorted(unique, key=lambda p: (p.file, p.place.sheet or "", p.line) if p.place else ("", "", p.line))
            )

    def _complain(self, origin: Origin, field: str, message: str, owner: str = "") -> None:
        self._problems.append(self._at(origin, field, message, owner))

    def _at(self, origin: Origin, field: str, message: str, owner: str) -> Problem:
        if isinstance(origin, int):
            return Problem(self._file, origin, message, owner, field)
        return Problem(origin.file, origin.row or 0, message, owner, field, origin)

    def _problem(self, mistake: Mistake) -> Problem:
        owner, field = owner_and_field(self._tree.data, mistake.location)
        return self._at(self._tree.origin_of(mistake.location), field, mistake.message, owner)

    def _conformed(self, data: Any, shape: Shape, name: str, origin: Origin) -> Any:
        if shape.item and shape.is_table and (isinstance(data, Items) or _names_file(data, shape.item)):
            return self._rows(data, shape.item, name, origin)
        if isinstance(data, str):
            return shape.choice(data) if shape.choices else data
        if isinstance(data, Items) and shape.item and (shape.item.choices or shape.item.inner):
            data[:] = [self._conformed(item, shape.item, name, origin) for item in data]
        elif isinstance(data, Pairs):
            for written, value in list(data.items()):
                key = written if shape.value else shape.key(written)
                if key != written and key not in data:
                    data.put(key, data.pop(written), data.places[written])
                elif key != written:
                    continue
                if (inner := shape.fields.get(key, shape.value)) and (inner.choices or inner.inner):
                    data[key] = self._conformed(value, inner, key, data.places[key])
        return data

    def _rows(self, data: Any, row: Shape, name: str, origin: Origin) -> Items:
        rows = Items()
        for index, entry in enumerate(data if isinstance(data, Items) else [data]):
            at = data.places[index] if isinstance(data, Items) else origin
            if _names_file(entry, row):
                read = self._file_rows(entry, row, name, at)
                for number, one in enumerate(read):
                    rows.add(one, read.places[number])
            else:
                rows.add(self._conformed(entry, row, name, at), at)
        return rows

    def _file_rows(self, entry: Any, row: Shape, name: str, origin: Origin) -> Items:
        given = self._conformed(entry, model_shape(TableFile), name, origin)
        given = {"file": given} if isinstance(given, str) else given
        mistakes = list(field_mistakes(TableFile, given))
        for mistake in mistakes:
            self._complain(origin, ".".join(map(str, (name, *mistake.location))), mistake.message)
        if not self._sheets:
            self._complain(origin, name, "only a site that is read from a file can name other files")
        elif not mistakes:
            try:
                if (rows := self._sheets.read(TableFile.model_validate(given), row, name)) is not None:
                    return rows
            except TableError as error:
                self._complain(error.place, "", error.message)
        self._whole = False
        return Items()


def _names_file(entry: Any, row: Shape) -> bool:
    if isinstance(entry, str):
        return is_table(entry) or entry.lower().endswith(".txt")
    own = "file" in row.fields or "files" in row.fields
    return isinstance(entry, dict) and not own and any(key in entry for key in ("file", "File", "FILE"))


def owner_and_field(data: Any, rest: Location) -> tuple[str, str]:
    """Splits a location into the rows that own it, named by their ids, and the field within."""
    owners: list[str] = []
    while len(rest) > 1 and isinstance(rest[1], int) and isinstance(data, dict):
        table, listed = str(rest[0]), data.get(rest[0])
        row = listed[rest[1]] if isinstance(listed, list) and rest[1] < len(listed) else None
        if not isinstance(row, dict):
            break
        name = text(row, "id") or text(row, "code") or f"number {rest[1] + 1}"
        owners.append(f"{KIND_OF_TABLE.get(table, table.removesuffix('s'))} {name}")
        data, rest = row, rest[2:]
    return ", ".join(owners), "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in rest).lstrip(".")
