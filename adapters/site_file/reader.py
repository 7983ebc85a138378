"""Reads a site file, and names every mistake in it at once."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from adapters.site_file.tree import Tree, YamlError, parse
from adapters.text import encoding_of
from config.errors import UserError
from config.mistakes import Location, Mistake, field_mistakes, suggestion
from config.references import Row, declared_ids, reference_mistakes, rows, text, unknown_id
from config.rings import Expansion, WrittenSite, shorthand_schema
from config.site import KIND_OF_TABLE, Site
from engine.catalogue import ALARM_TYPES

_MAX_BYTES = 64 << 20


@dataclass(frozen=True)
class Problem:
    file: str
    line: int
    message: str
    owner: str = ""
    field: str = ""

    def __str__(self) -> str:
        return ": ".join(part for part in (f"{self.file}:{self.line}", self.owner, self.field, self.message) if part)


class SiteError(UserError):
    def __init__(self, problems: list[Problem]) -> None:
        super().__init__("\n".join(map(str, problems)))
        self.problems = problems


def read_site(path: Path) -> Site:
    with path.open("rb") as file:
        raw = file.read(_MAX_BYTES + 1)
    if len(raw) > _MAX_BYTES:
        raise SiteError([Problem(str(path), 1, f"larger than {_MAX_BYTES >> 20} MiB")])
    try:
        return parse_site(raw.decode(encoding_of(raw)), str(path))
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        message = f"byte 0x{error.object[error.start]:02x} is not {error.encoding.upper()}; save the file as UTF-8"
        raise SiteError([Problem(str(path), line, message)]) from None


def parse_site(source: str, file: str = "site") -> Site:
    try:
        tree = parse(source.rstrip("\x1a"))
    except YamlError as error:
        raise SiteError([Problem(file, error.line, str(error))]) from None
    if not isinstance(tree.data, dict):
        raise SiteError([Problem(file, 1, "not a site: it should begin with 'version: 1' (see `tripwatch init`)")])
    expansion = Expansion(tree.data)
    data = expansion.data
    found = [*field_mistakes(WrittenSite, data), *reference_mistakes(data), *_alarm_mistakes(data)]
    mistakes = [*tree.mistakes, *expansion.as_written(found)]
    if mistakes:
        raise SiteError(sorted((_problem(file, tree, mistake) for mistake in mistakes), key=lambda p: p.line))
    return expansion.site()


def site_schema() -> dict[str, Any]:
    """The site's JSON Schema, with each alarm's own settings filled in."""
    schema = shorthand_schema()
    assets = schema["$defs"]["AlarmRule"]["properties"]["assets"]
    rules = []
    for code, alarm_type in ALARM_TYPES.items():
        rule = alarm_type.settings.model_json_schema()
        rule["properties"] |= {"code": {"const": code}, "assets": assets}
        rules.append(rule | {"title": code, "description": alarm_type.meaning, "required": ["code"]})
    schema["$defs"]["AlarmRule"] = {"oneOf": rules}
    return schema


def _alarm_mistakes(data: Row) -> Iterator[Mistake]:
    kinds = {name: kind for name, kind, _ in declared_ids(data)}
    for index, rule in rows(data, "alarms"):
        code = text(rule, "code")
        if code is None:
            continue
        if code not in ALARM_TYPES:
            yield Mistake(("alarms", index, "code"), f"no alarm {code!r}{suggestion(code, ALARM_TYPES)}")
            continue
        overrides = {key: value for key, value in rule.items() if key not in ("code", "assets")}
        yield from field_mistakes(ALARM_TYPES[code].settings, overrides, ("alarms", index))
        for asset in rule["assets"] if isinstance(rule.get("assets"), list) else []:
            if isinstance(asset, str) and (why := unknown_id(asset, ALARM_TYPES[code].kinds, kinds)):
                yield Mistake(("alarms", index, "assets"), why)


def _problem(file: str, tree: Tree, mistake: Mistake) -> Problem:
    """Splits the location into the rows that own the mistake, named by their ids, and the field within."""
    owners: list[str] = []
    rest: Location = mistake.location
    data = tree.data
    while len(rest) > 1 and isinstance(rest[1], int) and isinstance(data.get(rest[0]), list):
        table, row = str(rest[0]), data[rest[0]][rest[1]]
        if not isinstance(row, dict):
            break
        name = text(row, "id") or text(row, "code") or f"number {rest[1] + 1}"
        owners.append(f"{KIND_OF_TABLE.get(table, table.removesuffix('s'))} {name}")
        data, rest = row, rest[2:]
    field = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in rest).lstrip(".")
    return Problem(file, tree.line_of(mistake.location), mistake.message, ", ".join(owners), field)
