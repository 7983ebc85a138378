"""What a model's fields hold, in the few terms that a file's reader needs."""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cache, cached_property, lru_cache, reduce
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel

from config.base import Parts, RefersTo


@lru_cache(maxsize=4096)
def folded(name: str) -> str:
    """A name without its letter case, spaces and punctuation."""
    plain = unicodedata.normalize("NFKC", name).casefold()
    return "".join(filter(str.isalnum, plain.replace("%", "percent").replace("/km", "perkm").replace("ω", "ohm")))


@dataclass(frozen=True)
class Shape:
    """A union has the traits of all its members."""

    # Of str, float and bool; empty where a plain value will not do.
    scalars: frozenset[type] = frozenset()
    choices: tuple[str, ...] = ()
    refers_to: tuple[str, ...] = ()
    fields: Mapping[str, "Shape"] = field(default_factory=dict)
    # What a list holds, and the names of its places if it has a fixed length.
    item: "Shape | None" = None
    parts: tuple[str, ...] = ()
    # What a mapping with keys of the author's choice holds.
    value: "Shape | None" = None

    def __or__(self, other: "Shape") -> "Shape":
        shared = {key: shape | other.fields[key] for key, shape in self.fields.items() if key in other.fields}
        return Shape(
            self.scalars | other.scalars,
            self.choices + other.choices,
            self.refers_to or other.refers_to,
            {**self.fields, **other.fields, **shared},
            self.item | other.item if self.item and other.item else self.item or other.item,
            self.parts or other.parts,
            self.value or other.value,
        )

    @property
    def is_table(self) -> bool:
        return bool(self.item and self.item.fields)

    @cached_property
    def inner(self) -> list["Shape"]:
        return [*self.fields.values(), *filter(None, (self.item, self.value))]

    @cached_property
    def has_references(self) -> bool:
        return bool(self.refers_to) or any(shape.has_references for shape in self.inner)

    def key(self, written: str) -> str:
        return written if written in self.fields else _as_known(written, self.fields)

    def choice(self, written: str) -> str:
        return written if written in self.choices or str in self.scalars else _as_known(written, self.choices)


def _as_known(written: str, known: Iterable[str]) -> str:
    matches = {name for name in known if folded(name) == folded(written) != ""}
    return matches.pop() if len(matches) == 1 else written


@cache
def model_shape(model: type[BaseModel]) -> Shape:
    fields = model.model_fields.items()
    return Shape(fields={info.alias or name: _marked(info.annotation, info.metadata) for name, info in fields})


def _marked(annotation: Any, marks: Iterable[Any]) -> Shape:
    shape = _shape(annotation)
    for mark in marks:
        if isinstance(mark, RefersTo):
            shape = replace(shape, refers_to=mark.kinds)
        elif isinstance(mark, Parts):
            shape = replace(shape, parts=mark.names)
    return shape


def _any_of(annotations: Iterable[Any]) -> Shape:
    return reduce(Shape.__or__, (_shape(one) for one in annotations if one not in (NoneType, ...)), Shape())


def _shape(annotation: Any) -> Shape:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _marked(arguments[0], arguments[1:])
    if origin in (Union, UnionType):
        return _any_of(arguments)
    if origin is Literal:
        words = tuple(value for value in arguments if isinstance(value, str))
        return replace(_any_of({type(value) for value in arguments} - {str}), choices=words)
    if origin in (dict, Mapping):
        keys, value = _shape(arguments[0]), _shape(arguments[1])
        return Shape(value=value) if keys.scalars else Shape(fields=dict.fromkeys(keys.choices, value))
    if origin in (tuple, list, set, frozenset, Sequence):
        places = len(arguments) if origin is tuple and ... not in arguments else 0
        return Shape(item=_any_of(arguments), parts=tuple(str(place + 1) for place in range(places)))
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return model_shape(annotation)
    if isinstance(annotation, type) and issubclass(annotation, Enum):
        return Shape(choices=tuple(str(member.value) for member in annotation))
    return Shape(frozenset([bool if annotation is bool else float if annotation in (int, float) else str]))
