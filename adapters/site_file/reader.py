"""Reads a site file, and names every mistake in it at once."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from adapters.site_file.document import Document, owner_and_field, read_yaml
from adapters.site_file.document import Problem as Problem
from adapters.site_file.document import SiteError as SiteError
from config.mistakes import Mistake, field_mistakes, limited_hints, suggestion
from config.references import Row, declared_ids, reference_mistakes, rows, text, unknown_id
from config.rings import Expansion, WrittenSite, shorthand_schema
from config.shapes import Shape, model_shape
from config.site import Site
from config.tables import TableFile
from engine.catalogue import ALARM_TYPES


def read_site(path: Path) -> Site:
    return parse_site(read_yaml(path), str(path), path.parent)


def parse_site(source: str, file: str = "site", folder: Path | None = None) -> Site:
    """`folder` is where the CSV and xlsx files that it names are."""
    with limited_hints(), _no_collection():
        document = Document(source, file, site_shape(), folder)
        if not isinstance(document.data, dict):
            why = "not a site: it should begin with 'version: 1' (see `tripwatch init`)"
            raise SiteError([Problem(file, 1, why)])
        expansion = Expansion(document.data)
        document.refuse(_mistakes(expansion))
    return expansion.site()


def build_site(tables: Row, source: str = "site") -> Site:
    """From plain lists and dicts, as an importer has them, under all the checks that a file gets."""
    with limited_hints(), _no_collection():
        expansion = Expansion(tables)
        if problems := [
            Problem(source, 0, m.message, *owner_and_field(tables, m.location)) for m in _mistakes(expansion)
        ]:
            raise SiteError(problems)
    return expansion.site()


def _mistakes(expansion: Expansion) -> Iterator[Mistake]:
    data = expansion.data
    return expansion.as_written([*expansion.field_mistakes(), *reference_mistakes(data), *_alarm_mistakes(data)])


@contextmanager
def _no_collection() -> Iterator[None]:
    """Nearly all that reading builds stays in use, so the collector would only walk it again and again."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@cache
def site_shape() -> Shape:
    """With the keys that the models leave to others: an alarm's own settings, and a line's cable type."""
    rule = Shape()
    for alarm_type in ALARM_TYPES.values():
        rule |= model_shape(alarm_type.settings)
    cable = Shape(fields={"cable": Shape(frozenset([str]))})
    return model_shape(WrittenSite) | Shape(fields={"alarms": Shape(item=rule), "lines": Shape(item=cable)})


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
    _allow_files(schema)
    return schema


def _allow_files(schema: dict[str, Any]) -> None:
    """Wherever a list of rows may stand, or one row of it, a file's name may too."""
    files = [{"type": "string", "pattern": r"\.\w+$"}, {"$ref": "#/$defs/TableFile"}]
    for model in (schema, *schema["$defs"].values()):
        for key, table in model.get("properties", {}).items():
            if {"$ref", "oneOf"} & table.get("items", {}).keys():
                listed = table | {"items": {"anyOf": [table["items"], *files]}}
                model["properties"][key] = {"anyOf": [listed, *files]}
    schema["$defs"]["TableFile"] = TableFile.model_json_schema()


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
