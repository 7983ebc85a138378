"""The files of one record, from a .cfg and its neighbours, a .cff or a zip."""

import hashlib
import io
import os
import re
import zipfile
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path, PurePosixPath

from adapters.comtrade import limits
from adapters.comtrade.limits import RecordError, at_most
from adapters.text import encoding_of

PARTS = ("cfg", "dat", "hdr", "dmf")
# The files that stand for a record, or for several.
HEADS = (".cfg", ".cff", ".zip")
_MARKER = re.compile(rb"-{2,9} ?file type[: ]+(CFG|INF|HDR|DAT)([^\r\n-]{0,40})-{2,9}[ \t]*(?:\r\n|\n|\r|\Z)", re.I)


@dataclass(frozen=True)
class Files:
    name: str
    # By extension.
    parts: dict[str, bytes]

    @cached_property
    def digest(self) -> str:
        """The same however the record was packed or named."""
        lines = self.parts["cfg"].split()
        return hashlib.sha256(b" ".join(lines) + hashlib.sha256(self.parts["dat"]).digest()).hexdigest()[:32]

    def zipped(self) -> bytes:
        packed = io.BytesIO()
        with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=3) as archive:
            for part, data in self.parts.items():
                archive.writestr(f"{PurePosixPath(self.name).stem or 'record'}.{part}".lstrip("._"), data)
        return packed.getvalue()


def heads_in(folder: Path) -> list[Path]:
    found = (path for path in folder.rglob("*") if path.suffix.lower() in HEADS)
    return sorted(path for path in found if not is_litter(path.relative_to(folder).parts) and path.is_file())


def parts_of(path: Path, neighbours: Iterable[Path] | None = None) -> dict[str, Path]:
    """The files of a .cfg's record, in any letter case; one in the very same case comes first."""
    stem = path.stem.lower()
    if neighbours is None:
        with os.scandir(path.parent) as entries:
            neighbours = [path.with_name(entry.name) for entry in entries if entry.name[:-4].lower() == stem]
    alike = [other for other in neighbours if other.stem.lower() == stem]
    alike.sort(key=lambda other: (other.stem == path.stem, other == path))
    return {other.suffix[1:].lower(): other for other in alike if other.suffix[1:].lower() in PARTS}


def files_at(path: Path) -> list[Files]:
    if path.suffix[1:].lower() not in PARTS:
        return unpacked(path.name, _read(path, limits.FILE_BYTES))
    path.stat()
    paths = parts_of(path)
    name = paths.get("cfg", path).name
    return [_complete(name, {part: _read(found, _limit(part)) for part, found in paths.items()})]


def unpacked(name: str, data: bytes) -> list[Files]:
    """The records of a .cff or a zip, told apart by their content."""
    at_most(len(data), limits.FILE_BYTES, "bytes")
    if data.startswith(b"PK"):
        try:
            return _unzipped(data)
        except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, ValueError, OverflowError) as error:
            raise RecordError(f"the zip is damaged or incomplete: {error}") from None
    return [_from_cff(name, data)]


def _limit(part: str) -> int:
    return limits.FILE_BYTES if part in ("dat", "cff") else limits.TEXT_BYTES


def _read(path: Path, limit: int) -> bytes:
    size = at_most(path.stat().st_size, limit, f"bytes in {path.name}")
    if not path.is_file():
        raise RecordError(f"{path.name} is not an ordinary file")
    with path.open("rb") as file:
        return file.read(size)


def is_litter(path_parts: Iterable[str]) -> bool:
    """What archivers and copying tools leave about."""
    return any(part.startswith(("._", "__MACOSX")) for part in path_parts)


def _complete(name: str, parts: dict[str, bytes]) -> Files:
    for part in ("cfg", "dat"):
        if part not in parts:
            raise RecordError(f"there is no {PurePosixPath(name).stem}.{part} beside it")
    for part, data in parts.items():
        at_most(len(data), _limit(part), f"bytes in its .{part}")
    return Files(name, parts)


def _from_cff(name: str, data: bytes) -> Files:
    if (encoding := encoding_of(data[:4])) != "utf-8-sig":
        data = data.decode(encoding, "replace").encode()
    parts, marker = {}, _MARKER.search(data, 0, 1000)
    if not marker:
        raise RecordError("it is not a .cfg, a zip or a .cff, which begins with '--- file type: CFG ---'")
    for _ in range(4):
        part, start = marker[1].decode().lower(), marker.end()
        if part == "dat":
            size = re.search(rb"(?:BINARY|FLOAT)\w* *: *(\d+)", marker[2], re.I)
            parts[part] = data[start : start + int(size[1])] if size else data[start:]
            break
        if not (marker := _MARKER.search(data, start, start + limits.TEXT_BYTES)):
            break
        parts[part] = data[start : marker.start()]
    if missing := [part.upper() for part in ("cfg", "dat") if part not in parts]:
        raise RecordError(f"the .cff is truncated or too large: no whole {missing[-1]} section was found")
    return _complete(name, {part: body for part, body in parts.items() if part in PARTS})


def _unzipped(data: bytes) -> list[Files]:
    # Before the directory is read, for each entry of it becomes an object.
    at_most(data.count(b"PK\x01\x02"), limits.ZIP_MEMBERS, "files in the zip")
    grouped: dict[str, dict[str, bytes]] = {}
    names, found = {}, []
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        paths = {member: PurePosixPath(member.filename.replace("\\", "/")) for member in archive.infolist()}
        wanted = {m: p for m, p in paths.items() if p.suffix[1:].lower() in (*PARTS, "cff") and not is_litter(p.parts)}
        at_most(sum(member.file_size for member in wanted), limits.FILE_BYTES, "bytes once unzipped")
        for member, path in wanted.items():
            part, key = path.suffix[1:].lower(), str(path.with_suffix("")).lower()
            if member.flag_bits & 0x41:
                raise RecordError(f"{path.name} in the zip is encrypted")
            # The other methods cannot be made to stop at the declared size.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise RecordError(f"{path.name} in the zip is not packed with deflate")
            with archive.open(member) as file:
                body = file.read(at_most(member.file_size, _limit(part), f"bytes in {path.name}") + 1)
            if part == "cff":
                found.append(_from_cff(path.name, body))
            else:
                grouped.setdefault(key, {})[part] = body
            if part == "cfg":
                names[key] = path.name
    found += [_complete(name, grouped[key]) for key, name in names.items()]
    if not found:
        nested = any(path.suffix.lower() == ".zip" for path in paths.values())
        raise RecordError("the zip holds no .cfg or .cff" + ", and a zip within a zip is not opened" * nested)
    return found
