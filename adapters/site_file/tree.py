"""YAML as plain data that remembers its lines.

Every scalar stays text, so that ids such as NO or 010 survive; the site model converts what should be a number.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import yaml

from adapters.tables.cells import Place
from config.mistakes import Location, Mistake

MAX_VALUES = 3_000_000
MAX_CHARS = 64 << 20
_MAX_DEPTH = 20
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_UNSEEN = {"\t": "; indent with spaces, not tabs", "\xa0": "; replace the no-break space near here"}
_NOTHING = frozenset(("", "~", "null", "Null", "NULL"))

# A line of the YAML file, or a place in a table's file.
Origin = int | Place


class Pairs(dict[str, Any]):
    __slots__ = ("places",)

    def __init__(self) -> None:
        self.places: dict[str | int, Origin] = {}

    def put(self, key: str, value: Any, origin: Origin) -> None:
        self[key], self.places[key] = value, origin


class Items(list[Any]):
    __slots__ = ("places",)

    def __init__(self, items: Iterable[Any] = ()) -> None:
        super().__init__(items)
        self.places: dict[str | int, Origin] = {}

    def add(self, value: Any, origin: Origin) -> None:
        self.places[len(self)] = origin
        self.append(value)


class YamlError(Exception):
    def __init__(self, line: int, message: str) -> None:
        super().__init__(message)
        self.line = line


@dataclass
class Tree:
    data: Any = None
    mistakes: list[Mistake] = field(default_factory=list)

    def origin_of(self, location: Location) -> Origin:
        """Where the value was written, or the nearest thing that holds it."""
        data: Any = self.data
        origin: Origin = 1
        for step in location:
            if step not in getattr(data, "places", ()):
                break
            origin, data = data.places[step], data.get(step) if isinstance(data, dict) else data[step]
        return origin


def parse(text: str) -> Tree:
    try:
        return _Builder(text).tree()
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text) from None
    except yaml.reader.ReaderError as error:
        line = text.encode()[: error.position].count(b"\n") + 1
        raise YamlError(line, "holds a control character, which YAML does not allow") from None


def _syntax_error(error: yaml.MarkedYAMLError, text: str) -> YamlError:
    line = error.problem_mark.line if error.problem_mark else 0
    start = f" ({error.context} from line {error.context_mark.line + 1})" if error.context_mark else ""
    near = "".join(text.splitlines()[max(line - 1, 0) : line + 1])
    hint = "".join(advice for character, advice in _UNSEEN.items() if character in near)
    return YamlError(line + 1, f"not valid YAML: {error.problem}{start}{hint}")


class _Builder:
    """One pass over the parser's events. An alias shares its anchor's data, and counts for all that is in it."""

    def __init__(self, text: str) -> None:
        self._next: Any = _LOADER(text).get_event
        # So that a small file cannot cost what the largest may.
        self._max_values = min(MAX_VALUES, 50_000 + 10 * len(text))
        self._mistakes: list[Mistake] = []
        # Each anchor's data, with its counts of values and characters, and its depth; None while it is open.
        self._anchors: dict[str, tuple[Any, int, int, int] | None] = {}
        self._values = self._chars = self._deepest = 0

    def tree(self) -> Tree:
        data = None
        while not isinstance(event := self._next(), yaml.StreamEndEvent):
            if isinstance(event, yaml.NodeEvent) and (document := self._value(event, ())) is not None:
                if data is not None:
                    raise YamlError(event.start_mark.line + 1, "a second document begins here; remove the '---'")  # type: ignore[union-attr]
                data = document
        return Tree(data, self._mistakes)

    def _value(self, event: Any, at: Location) -> Any:
        kind, anchor = type(event), event.anchor
        if kind is yaml.AliasEvent:
            if not (anchored := self._anchors.get(anchor)):
                why = "is inside its own anchor" if anchor in self._anchors else "has no anchor before it"
                raise YamlError(event.start_mark.line + 1, f"the alias *{anchor} {why}")
            self._chars += anchored[2]
            self._count(event, anchored[1], len(at) + anchored[3])
            if self._chars > MAX_CHARS:
                why = f"more than {MAX_CHARS >> 20} MiB of text, counting each use of an alias"
                raise YamlError(event.start_mark.line + 1, why)
            return anchored[0]
        values, chars, deepest = self._values, self._chars, self._deepest
        if anchor:
            self._anchors[anchor], self._deepest = None, 0
        data: Any
        self._count(event, 1, len(at) + (kind is not yaml.ScalarEvent))
        if kind is yaml.ScalarEvent:
            self._chars += len(event.value)
            data = None if not event.style and event.value in _NOTHING else event.value
        elif kind is yaml.MappingStartEvent:
            data = self._pairs(at)
        else:
            data = Items()
            while type(item := self._next()) is not yaml.SequenceEndEvent:
                data.add(self._value(item, (*at, len(data))), item.start_mark.line + 1)
        if anchor:
            self._anchors[anchor] = (data, self._values - values, self._chars - chars, self._deepest - len(at))
            self._deepest = max(deepest, self._deepest)
        return data

    def _count(self, event: Any, values: int, depth: int) -> None:
        self._values += values
        if depth > self._deepest:
            self._deepest = depth
            if depth > _MAX_DEPTH:
                raise YamlError(event.start_mark.line + 1, f"nested more than {_MAX_DEPTH} deep")
        if self._values > self._max_values:
            raise YamlError(
                event.start_mark.line + 1, f"more than {self._max_values:,} values, counting each use of an alias"
            )

    def _pairs(self, at: Location) -> Pairs:
        pairs, merged = Pairs(), []
        while type(event := self._next()) is not yaml.MappingEndEvent:
            line, key = event.start_mark.line + 1, self._value(event, (*at, ""))
            if not isinstance(key := getattr(event, "value", key), str):
                raise YamlError(line, "a key must be a plain name")
            value = self._value(self._next(), (*at, key))
            if key == "<<":
                merged += [(line, source) for source in (value if isinstance(value, list) else [value])]
            elif key in pairs.places:
                self._mistakes.append(Mistake((*at, key), f"is given again on line {line}"))
            else:
                pairs.places[key] = line
                if value is not None:
                    pairs[key] = value
                elif key[:1].isdigit():
                    self._mistakes.append(
                        Mistake((*at, key), "stands alone after a comma; write decimals with a point")
                    )
        for line, source in merged:
            if not isinstance(source, Pairs):
                raise YamlError(line, "'<<' merges only sets of 'key: value' pairs")
            for key in [key for key in source if key not in pairs.places]:
                pairs.put(key, source[key], source.places[key])
        return pairs
