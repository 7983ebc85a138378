"""A first pass over a workbook's XML in fixed memory: it enforces the limits, and notes what openpyxl leaves out."""

import zipfile
from dataclasses import dataclass, field
from xml.parsers import expat

_MAX_PARTS = 2000
_MAX_UNPACKED_BYTES = 128 << 20
# Sheets pack about 10 to 1, and a bomb about 1,000 to 1.
_MAX_PACKING = 200
_MAX_DEPTH = 40
_MAX_TAG_BYTES = 1 << 20
# openpyxl streams a sheet's rows, and holds all else in memory.
_MAX_HELD = 300_000
_MAX_IN_ROW = 50_000
_MAX_IN_STRINGS = 2_000_000


class LimitError(Exception):
    pass


@dataclass
class Notes:
    merged: list[str] = field(default_factory=list)
    # Cells, such as B2, whose formula has no stored result, or has a zero for one.
    uncalculated: set[str] = field(default_factory=set)
    zeros: set[str] = field(default_factory=set)


class Survey:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.notes: dict[str, Notes] = {}
        self._held = self._in_strings = 0
        self._calculated = True
        parts = archive.infolist()
        if len(parts) > _MAX_PARTS:
            raise LimitError(f"has more than {_MAX_PARTS:,} parts")
        if sum(part.file_size for part in parts) > _MAX_UNPACKED_BYTES:
            raise LimitError(f"unpacks to more than {_MAX_UNPACKED_BYTES >> 20} MiB; save the sheet as CSV")
        if sum(part.file_size for part in parts) > (4 << 20) + _MAX_PACKING * sum(p.compress_size for p in parts):
            raise LimitError(f"unpacks to more than {_MAX_PACKING} times its size")
        if any(part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for part in parts):
            raise LimitError("is packed by a method that xlsx does not allow")
        for part in parts:
            self._scan(archive, part)
        # Some libraries store 0 for every formula, and ask for it to be worked out on opening.
        for notes in () if self._calculated else self.notes.values():
            notes.uncalculated |= notes.zeros

    def _scan(self, archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> None:
        notes = self.notes[part.filename] = Notes()
        path: list[str] = []
        cell: dict[str, str] = {}
        in_row = 0

        def start(name: str, attributes: dict[str, str]) -> None:
            nonlocal cell, in_row
            path.append(tag := name.rpartition(":")[2])
            if path[1:3] == ["sheetData", "row"] and path[0] == "worksheet":
                in_row = in_row + 1 if len(path) > 3 else 0
            elif path[0] == "sst":
                self._in_strings += 1
            elif path[0] != "calcChain":
                self._held += 1
            if tag == "c":
                cell = attributes
            elif tag == "f" and path[0] == "worksheet":
                cell["formula"] = ""
            elif tag == "mergeCell":
                notes.merged.append(attributes.get("ref", ""))
            elif tag == "calcPr":
                self._calculated = attributes.get("fullCalcOnLoad") not in ("1", "true")
            if len(path) > _MAX_DEPTH:
                raise LimitError(f"its XML is nested more than {_MAX_DEPTH} deep")
            if in_row > _MAX_IN_ROW or self._held > _MAX_HELD or self._in_strings > _MAX_IN_STRINGS:
                raise LimitError("holds too many styles, texts or cells in one row; save the sheet as CSV")

        def characters(text: str) -> None:
            if "formula" in cell and path[-1] == "v":
                cell["formula"] = text

        def end(_: str) -> None:
            if path.pop() == "c" and cell.get("formula") in ("", "0") and cell.get("t") not in ("str", "inlineStr"):
                (notes.zeros if cell["formula"] else notes.uncalculated).add(cell.get("r", ""))

        def doctype(*_: object) -> None:
            if not part.filename.endswith(".svg"):
                raise LimitError("its XML has a DOCTYPE, which xlsx does not allow")
            raise expat.ExpatError

        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = start, end
        parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = characters, doctype
        with archive.open(part) as stream:
            try:
                while chunk := stream.read(1 << 16):
                    parser.Parse(chunk)
                    if stream.tell() - parser.CurrentByteIndex > _MAX_TAG_BYTES:
                        raise LimitError(f"its XML has a tag of more than {_MAX_TAG_BYTES >> 20} MiB")
            except expat.ExpatError:
                # A picture; or damage, at which openpyxl stops too if it needs this part.
                return
