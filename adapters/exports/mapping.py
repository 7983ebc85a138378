"""Reads a column mapping, and names every mistake in it at once."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from adapters.exports.signals import is_signal, signal_of
from adapters.site_file.document import Document, Problem, SiteError, read_yaml
from config.exports import DEVICE_KINDS, Export, Exports
from config.mistakes import Location, Mistake, field_mistakes, limited_hints
from config.references import Row, dangling, rows, text
from config.shapes import model_shape
from config.site import Site


def read_mapping(path: Path, site: Site) -> tuple[Export, ...]:
    with limited_hints():
        shape = model_shape(Export) | model_shape(Exports)
        document = Document(read_yaml(path), str(path), shape, path.parent)
        data = document.data
        if not isinstance(data, dict):
            raise SiteError([Problem(str(path), 1, "not a column mapping: it should hold keys such as 'signals'")])
        several = "exports" in data
        model = Exports if several else Export
        layouts: list[tuple[Location, Row]] = [(("exports", n), row) for n, row in rows(data, "exports")] or [
            ((), data)
        ]
        signals = [mistake for at, export in layouts for mistake in _signal_mistakes(export, at, site)]
        document.refuse([*field_mistakes(model, data), *dangling(data, site.kind, shape), *signals])
    return Exports.model_validate(data).exports if several else (Export.model_validate(data),)


def mapping_schema() -> dict[str, Any]:
    return TypeAdapter(Export | Exports).json_schema()


def _signal_mistakes(export: Row, at: Location, site: Site) -> Iterator[Mistake]:
    for index, signal in rows(export, "signals"):
        name, kind = text(signal, "to"), site.kind.get(text(signal, "device") or text(export, "device") or "")
        # Where each row names its device, only a relay's other signals cannot be told from a mistake.
        if (
            name
            and not kind
            and not is_signal(name)
            and ({"scale", "offset", "constant"} & signal.keys() or not site.relays)
        ):
            kind = "terminal" if "." in name else "transformer"
        try:
            if name and kind in DEVICE_KINDS:
                signal_of(kind, name, {})
        except ValueError as error:
            yield Mistake((*at, "signals", index, "to"), str(error))
