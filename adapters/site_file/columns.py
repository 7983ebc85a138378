"""Which field each header stands for, and what a cell under it means. Both follow from the row's model."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from adapters.tables.cells import TRUTH, Number, name_in, sound, trimmed
from adapters.tables.numbers import Numbers
from config.mistakes import suggestion
from config.shapes import Shape, folded

Path = tuple[str, ...]
_WITH_UNIT = re.compile(r"(.{0,40}\d)(\D+)")
_COMPLEX = re.compile(r"([^ij]*?[\d.]) ?([+-]) ?(?:[ij] ?([^ij]+)|([^ij]+)[ij])")


@dataclass(frozen=True)
class Column:
    path: Path
    shape: Shape
    # The lengths of the path at which it enters a list of rows.
    tables: tuple[int, ...] = ()
    # Which place of a pair it fills, and how many there are.
    part: tuple[int, int] | None = None

    @property
    def numeric(self) -> bool:
        item = self.shape.item or self.shape
        return float in (item.item or item).scalars

    def numbers_in(self, cell: str) -> list[str]:
        return re.split(r"[;|\s[\]()+ij]|, ", cell) if self.shape.item and not isinstance(cell, Number) else [cell]

    def is_unit(self, text: str) -> bool:
        """Whether the field's name ends in this unit, word for word: mA is not A."""
        words = self.path[-1].split("_")
        return self.numeric and folded(text) in ["".join(words[start:]) for start in range(len(words))]

    def read(self, cell: str, numbers: Numbers) -> Any:
        shape = self.shape
        if not shape.item or (not shape.parts and shape.scalars and not re.search("[,;|\n]", cell)):
            return self._scalar(shape, cell, numbers)
        if shape.item.parts and shape.item.item:
            pairs = (_pair(piece, shape.item.parts) for piece in _pairs(sound(cell)))
            return [[self._scalar(shape.item.item, part, numbers) for part in pair] for pair in pairs]
        pieces = _pair(sound(cell), shape.parts) if shape.parts else _list(sound(cell))
        return [self._scalar(shape.item, piece, numbers) for piece in pieces]

    def _scalar(self, shape: Shape, cell: str, numbers: Numbers) -> str:
        """Text, as the YAML reader gives too."""
        if str in shape.scalars:
            return name_in(cell) if len(shape.scalars) == 1 else "".join(sound(cell))
        if (choice := shape.choice(sound(cell))) in shape.choices:
            return "".join(choice)
        if bool in shape.scalars and float not in shape.scalars and cell.casefold() in TRUTH:
            return str(TRUTH[cell.casefold()]).lower()
        if float not in shape.scalars:
            return "".join(cell)
        if cell[-1:].isalpha() and (match := _WITH_UNIT.fullmatch(cell)) and self.is_unit(match[2]):
            return numbers.text(trimmed(match[1]))
        if not cell.endswith("%"):
            return numbers.text(cell)
        percent = numbers.text(type(cell)(trimmed(cell[:-1])))
        return percent if "percent" in self.path[-1] else repr(float(percent) / 100)


def _list(cell: str) -> list[str]:
    pieces = re.split("[,;|\n]", cell[1:-1] if cell[0] + cell[-1] == "[]" else cell)
    return [cell] if pieces == [cell] else [name for piece in pieces if (name := trimmed(piece))]


def _pairs(cell: str) -> list[str]:
    """Each is in brackets, or else they are parted by the strongest mark that the cell has."""
    if bracketed := re.findall(r"[\[(][^][()]*[])]", cell):
        rest = re.sub(r"[\[(][^][()]*[])]|[][(),;|\s]", "", cell)
        return [cell] if rest else bracketed
    mark = next((mark for mark in "\n|" if mark in cell), ";")
    return [text for piece in cell.split(mark) if (text := trimmed(piece))]


def _pair(cell: str, parts: tuple[str, ...]) -> list[str]:
    text = " ".join(cell[:201].strip("[]()").split()) if len(cell) <= 200 else ""
    if parts == ("r", "x") and (match := _COMPLEX.fullmatch(text)):
        return [match[1], match[2].strip("+") + (match[3] or match[4])]
    # A bare comma may be a decimal one, unless brackets or a point show otherwise.
    for between in (" ?[;|] ?", ", ", " ", *([","] if "." in text or cell[0] in "[(" else [])):
        if len(pieces := re.split(between, text)) == len(parts) and not isinstance(cell, Number):
            return pieces
    raise ValueError(f"should be {len(parts)} numbers, as in '{'; '.join(parts)}', not {cell[:60]!r}")


def _columns(shape: Shape, path: Path = (), tables: tuple[int, ...] = ()) -> Iterator[tuple[Path, Column]]:
    """Every column, by its full name."""
    for key, inner in shape.fields.items():
        at = (*path, key)
        if inner.scalars or inner.choices or inner.value or (inner.item and not inner.is_table):
            yield at, Column(at, inner, tables)
        yield from _columns(inner, at, tables)
        if inner.item:
            yield from _columns(inner.item, at, (*tables, len(at)))
            for place, part in enumerate(inner.parts):
                yield (*at, part), Column(at, inner.item, tables, (place, len(inner.parts)))


def _short_names(name: Path, column: Column) -> Iterator[Path]:
    forms = [name]
    if column.part and name[-1] in ("r", "x") and name[-2].startswith("z"):
        forms.append((*name[:-2], name[-1] + name[-2][1:]))
    for form in forms:
        # Without the names of the tables and groups that hold it.
        yield from (form[start:] for start in range(len(column.path)))
        if column.tables:
            singular = tuple(key.removesuffix("s") if n + 1 in column.tables else key for n, key in enumerate(form))
            yield from (singular, singular[:-1]) if form[-1] == "id" else (singular,)


class Columns:
    def __init__(self, row: Shape) -> None:
        self._full = dict(_columns(row))
        claims: dict[str, list[Column]] = defaultdict(list)
        for name, column in sorted(self._full.items(), key=lambda entry: len(entry[1].path)):
            for short in {folded("".join(short)) for short in _short_names(name, column)}:
                claims[short].append(column)
        # A short name goes to the least nested field that has it, if there is but one.
        self._known = {
            short: first
            for short, (first, *others) in claims.items()
            if not others or len(others[0].path) > len(first.path)
        } | {folded("".join(name)): column for name, column in reversed(self._full.items())}

    def find(self, header: str) -> Column | None:
        if (column := self._known.get(folded(header))) and not column.shape.value:
            return column
        # A key of the author's choice follows its mapping's name.
        for dot in re.finditer(r"\.", header[:200]):
            outer, key = self._known.get(folded(header[: dot.start()])), header[dot.end() :]
            if outer and (value := outer.shape.value):
                head, _, tail = key.rpartition(".")
                if head and (field := value.key(tail)) in value.fields:
                    return Column((*outer.path, head, field), value.fields[field], outer.tables)
                return Column((*outer.path, key), value, outer.tables)
        return None

    def hint(self, header: str) -> str:
        names = [".".join(name) for name in self._full]
        if rivals := [name for name in names if folded(name.rpartition(".")[2]) == folded(header)]:
            return f"; did you mean {' or '.join(map(repr, rivals))}?"
        last = suggestion(header, (name for name in (path[-1] for path in self._full) if self.find(name)))
        return last or suggestion(header, names)
