"""Which column of an export holds what."""

import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from adapters.exports.signals import is_signal
from adapters.tables.cells import TableError, letters
from adapters.tables.table import Table
from config.exports import DEVICE_KINDS, Export
from config.mistakes import suggestion
from config.shapes import folded

_USUAL = {
    "date": ("date",),
    "time": ("time", "timestamp", "datetime", "dateandtime", "timeutc", "timestamputc"),
    "device": ("device", *DEVICE_KINDS),
    "tag": ("signal", "tag", "tagname", "point"),
    "value": ("value", "state"),
    "quality": ("quality",),
}
_ALL_USUAL = {name for names in _USUAL.values() for name in names}


def tag_key(name: str) -> str:
    """Letter case and spacing aside. Punctuation counts, for 3I0+ is not 3I0-."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


@dataclass(frozen=True)
class Layout:
    table: Table
    time: list[int]
    device: int | None
    # A long table has both of these; a wide one has neither.
    tag: int | None
    value: int | None
    quality: int | None

    @property
    def readings(self) -> list[int]:
        if self.value is not None:
            return [self.value]
        return [i for i in range(len(self.table.header)) if i not in (*self.time, self.device, self.quality)]


def layout_of(path: Path, export: Export) -> Layout:
    stated = (*export.time_column, export.device_column, export.tag_column, export.value_column, export.quality_column)
    names = {folded(name) for name in (*stated, *(signal.source for signal in export.signals)) if name} | _ALL_USUAL
    table = Table(path, export, lambda header: folded(header) in names or _names_signal(header))
    if not table.known:
        why = "no row has headers that are Tripwatch's signals or are in the mapping; give a mapping with --map"
        raise TableError(table.place(), why)

    def find(role: str, name: str | None) -> int | None:
        if name:
            return column_of(table, name)
        mapped = {tag_key(signal.source or "") for signal in export.signals}
        found = [i for i, h in enumerate(table.header) if folded(h) in _USUAL[role] and tag_key(h) not in mapped]
        if len(found) > 1:
            both = " and ".join(repr(table.header[i]) for i in found)
            raise TableError(table.place(table.header_row), f"{both} could be the {role}; set '{role}_column'")
        return found[0] if found else None

    time = [column_of(table, name) for name in export.time_column]
    time = time or [i for i in (find("date", None), find("time", None)) if i is not None] or [0]
    tag, value = find("tag", export.tag_column), find("value", export.value_column)
    if tag is None or value is None:
        if export.tag_column or export.value_column:
            raise TableError(table.place(table.header_row), "a long table needs both 'tag_column' and 'value_column'")
        tag = value = None
    return Layout(table, time, find("device", export.device_column), tag, value, find("quality", export.quality_column))


def column_of(table: Table, name: str) -> int:
    """By its header, or as the spreadsheet calls it: 'column C'."""
    for key in (str, tag_key, folded):
        found = [index for index, header in enumerate(table.header) if key(header) == key(name) != ""]
        if len(found) == 1:
            return found[0]
        if found:
            why = f"more than one column is called {name!r}; name one by its letter, as 'column {letters(found[0])}'"
            raise TableError(table.place(table.header_row), why)
    by_letter = [index for index in range(len(table.header)) if tag_key(name) == f"column{letters(index).lower()}"]
    if not by_letter:
        raise TableError(table.place(table.header_row), f"has no column {name!r}{suggestion(name, table.header)}")
    return by_letter[0]


def splits(name: str) -> list[tuple[str, str]]:
    """The ways to read a name such as T1.oti_c as a device and its signal, the longest device first."""
    return [(name[: mark.start()], name[mark.end() :]) for mark in re.finditer("[./: ]", name[:200])][::-1]


def _names_signal(header: str) -> bool:
    return is_signal(header) or any(is_signal(signal) for _, signal in splits(header))
