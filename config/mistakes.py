"""Mistakes in a site's data, put in its author's words."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache, reduce
from operator import getitem
from typing import Annotated, Any, get_args

from pydantic import BaseModel, TypeAdapter, ValidationError
from pydantic_core import ErrorDetails

Location = tuple[str | int, ...]
# The rows that a location passes through, by their own locations.
_Rows = dict[Location, type[BaseModel]]
_MAX_LISTED = 100_000
_MAX_COMPARISONS = 200_000
_comparisons: ContextVar[int | None] = ContextVar("comparisons", default=None)


@dataclass(frozen=True)
class Mistake:
    location: Location
    message: str


@contextmanager
def limited_hints() -> Iterator[None]:
    """A hint compares one name with all, so a large site that is wrong throughout gets only its first few."""
    token = _comparisons.set(0)
    try:
        yield
    finally:
        _comparisons.reset(token)


def hints_left() -> bool:
    return (_comparisons.get() or 0) < _MAX_COMPARISONS


def nearest(name: str, known: Iterable[str]) -> str | None:
    if not hints_left():
        return None
    folded = {candidate.casefold(): candidate for candidate in known}
    if (made := _comparisons.get()) is not None:
        _comparisons.set(made + len(folded) + 1)
    matches = difflib.get_close_matches(name.casefold()[:200], folded, n=1, cutoff=0.6)
    return folded[matches[0]] if matches else None


def suggestion(name: str, known: Iterable[str]) -> str:
    match = nearest(name, known)
    return f"; did you mean {match!r}?" if match else ""


def field_mistakes(model: type[BaseModel], data: Any, at: Location = ()) -> Iterator[Mistake]:
    """What validation finds; a mistyped key counts once, not also as the missing key that it stands for."""
    try:
        model.model_validate(data)
    except ValidationError as failure:
        if failure.error_count() > _MAX_LISTED:
            yield Mistake(at, f"has {failure.error_count():,} mistakes, too many to list; try a part of it first")
            return
        rows: _Rows = {}
        errors = [(error, *_follow(model, error["loc"], rows)) for error in failure.errors()]
        missing = {location for error, location, _ in errors if error["type"] == "missing"}
        meant = {
            location: _meant(location, keys, missing)
            for error, location, keys in errors
            if error["type"] == "extra_forbidden"
        }
        explained = {(*location[:-1], key) for location, key in meant.items()}
        for error, location, _ in errors:
            if location in meant:
                hint = f"; did you mean {meant[location]!r}?" if meant[location] else ""
                yield Mistake(at + location, f"unknown key{hint}")
            elif not (error["type"] == "missing" and location in explained):
                tagged = error["type"].startswith("union_tag")
                yield Mistake(at + location + (("type",) if tagged else ()), _words(error))
        wrong = explained | {location[:end] for _, location, _ in errors for end in range(1, len(location) + 1)}
        for location, row_model in rows.items():
            for message in _across_fields(row_model, reduce(getitem, location, data), location, wrong):
                yield Mistake(at + location, message)


def _across_fields(model: type[BaseModel], row: Any, at: Location, wrong: set[Any]) -> Iterator[str]:
    """Pydantic skips a row's own validators once a field is wrong. This runs each until it needs such a field."""
    validators = model.__pydantic_decorators__.model_validators.values()
    if not (validators and isinstance(row, dict)):
        return
    keys = {name: field.alias or name for name, field in model.model_fields.items()}
    sound = {name: key for name, key in keys.items() if (*at, key) not in wrong}
    partial = model.model_construct(
        **{key: _adapter(model, name).validate_python(row[key]) for name, key in sound.items() if key in row}
    )
    for name in keys.keys() - sound.keys():
        vars(partial).pop(name, None)
    for validator in validators:
        try:
            if validator.info.mode == "after":
                validator.func(partial)
        except AttributeError:
            continue
        except ValueError as error:
            yield str(error)


@cache
def _adapter(model: type[BaseModel], name: str) -> TypeAdapter[Any]:
    field = model.model_fields[name]
    annotation: Any = Annotated[field.annotation, *field.metadata] if field.metadata else field.annotation
    return TypeAdapter(annotation)


def _meant(location: Location, keys: list[str], missing: set[Location]) -> str | None:
    name = str(location[-1])
    absent = [key for key in keys if (*location[:-1], key) in missing]
    without_unit = [key for key in absent + keys if key.startswith(f"{name.casefold()}_")]
    return nearest(name, absent) or next(iter(without_unit), None) or nearest(name, keys)


def _models_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for argument in get_args(annotation) for model in _models_in(argument)]


def _follow(root: type[BaseModel], loc: Location, rows: _Rows) -> tuple[Location, list[str]]:
    """The location without pydantic's union tags, and the keys allowed beside its last step. Adds to `rows`."""
    models: list[type[BaseModel]] = [root]
    location: list[str | int] = []
    keys: list[str] = []
    for step in loc:
        if isinstance(step, str) and len(models) > 1:
            models = [model for model in models if step in get_args(model.model_fields["type"].annotation)]
            continue
        location.append(step)
        if isinstance(step, str) and models:
            fields = {field.alias or name: field for name, field in models[0].model_fields.items()}
            keys = list(fields)
            rows[tuple(location[:-1])] = models[0]
            models = _models_in(fields[step].annotation) if step in fields else []
    return tuple(location), keys


def _words(error: ErrorDetails) -> str:
    given, context = error["input"], error.get("ctx", {})
    match "missing" if given is None and error["type"] == "float_type" else error["type"]:
        case "missing" | "union_tag_not_found":
            return "is missing"
        case "union_tag_invalid":
            return _not_one_of(context["tag"], context["expected_tags"])
        case "literal_error":
            return _not_one_of(given, context["expected"])
        case "model_type" | "model_attributes_type":
            return "should be a set of 'key: value' pairs"
        case "tuple_type":
            return "should be a list"
        case "float_parsing" | "int_parsing":
            whole = "whole " if error["type"] == "int_parsing" else ""
            hint = "; write decimals with a point" if "," in given else ""
            return f"should be a {whole}number, not {given!r}{hint}"
    text = error["msg"].removeprefix("Value error, ").removeprefix("Input ")
    return f"{text} (found {given!r})" if isinstance(given, str) else text


def _not_one_of(given: Any, expected: str) -> str:
    choices = [choice.strip(" '") for choice in expected.replace(" or ", ", ").split(",")]
    return f"should be {expected}, not {given!r}{suggestion(str(given), choices)}"
