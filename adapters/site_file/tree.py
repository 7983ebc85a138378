"""YAML as plain data that remembers its lines.

Every scalar stays text, so that ids such as NO or 010 survive; the site model converts what should be a number.
"""

from dataclasses import dataclass, field
from typing import Any

import yaml

from config.mistakes import Location, Mistake

_MAX_DEPTH = 20
_MAX_VALUES = 3_000_000
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_UNSEEN = {"\t": "; indent with spaces, not tabs", "\xa0": "; replace the no-break space near here"}
_NOTHING = ("", "~", "null", "Null", "NULL")


class YamlError(Exception):
    def __init__(self, line: int, message: str) -> None:
        super().__init__(message)
        self.line = line


@dataclass
class Tree:
    data: Any = None
    lines: dict[Location, int] = field(default_factory=dict)
    mistakes: list[Mistake] = field(default_factory=list)

    def line_of(self, location: Location) -> int:
        """The line of the value, or of the nearest thing that holds it."""
        while location and location not in self.lines:
            location = location[:-1]
        return self.lines.get(location, 1)


def parse(text: str) -> Tree:
    tree = Tree()
    try:
        _refuse_runaway(text)
        if root := yaml.compose(text, Loader=_LOADER):
            tree.data = _plain(root, (), tree)
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text) from None
    except yaml.reader.ReaderError as error:
        line = text.encode()[: error.position].count(b"\n") + 1
        raise YamlError(line, "holds a control character, which YAML does not allow") from None
    return tree


def _syntax_error(error: yaml.MarkedYAMLError, text: str) -> YamlError:
    line = error.problem_mark.line if error.problem_mark else 0
    start = f" ({error.context} from line {error.context_mark.line + 1})" if error.context_mark else ""
    near = "".join(text.splitlines()[max(line - 1, 0) : line + 1])
    hint = "".join(advice for character, advice in _UNSEEN.items() if character in near)
    return YamlError(line + 1, f"not valid YAML: {error.problem}{start}{hint}")


def _refuse_runaway(text: str) -> None:
    """Measure nesting and alias expansion on the event stream, before anything is built."""
    size_of: dict[str, int] = {}
    opened: list[tuple[str | None, int]] = []
    values = 0
    for event in yaml.parse(text, Loader=_LOADER):
        line = event.start_mark.line + 1 if event.start_mark else 1
        if isinstance(event, yaml.AliasEvent):
            if any(anchor == event.anchor for anchor, _ in opened):
                raise YamlError(line, f"the alias *{event.anchor} is inside its own anchor")
            values += size_of.get(event.anchor or "", 1)
        elif isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, values))
            values += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            if anchor:
                size_of[anchor] = values - before
        else:
            values += 1
        if len(opened) > _MAX_DEPTH:
            raise YamlError(line, f"nested more than {_MAX_DEPTH} deep")
        if values > _MAX_VALUES:
            raise YamlError(line, f"more than {_MAX_VALUES:,} values, counting each use of an alias")


def _plain(node: yaml.Node, at: Location, tree: Tree) -> Any:
    tree.lines.setdefault(at, node.start_mark.line + 1)
    if len(at) > _MAX_DEPTH:
        raise YamlError(node.start_mark.line + 1, f"nested more than {_MAX_DEPTH} deep")
    if isinstance(node, yaml.ScalarNode):
        return None if not node.style and node.value in _NOTHING else node.value
    if isinstance(node, yaml.SequenceNode):
        return [_plain(item, (*at, index), tree) for index, item in enumerate(node.value)]
    mapping: dict[str, Any] = {}
    merged: list[yaml.Node] = []
    for key_node, value_node in node.value:
        key, line = key_node.value, key_node.start_mark.line + 1
        if not isinstance(key, str):
            raise YamlError(line, "a key must be a plain name")
        if key == "<<":
            merged += value_node.value if isinstance(value_node, yaml.SequenceNode) else [value_node]
            continue
        if key in mapping:
            tree.mistakes.append(Mistake((*at, key), f"is given again on line {line}"))
            continue
        tree.lines.setdefault((*at, key), line)
        mapping[key] = _plain(value_node, (*at, key), tree)
        if mapping[key] is None and key[:1].isdigit():
            tree.mistakes.append(Mistake((*at, key), "stands alone after a comma; write decimals with a point"))
    for source in merged:
        if not isinstance(source, yaml.MappingNode):
            raise YamlError(source.start_mark.line + 1, "'<<' merges only sets of 'key: value' pairs")
        mapping = _plain(source, at, tree) | mapping
    return {key: value for key, value in mapping.items() if value is not None}
