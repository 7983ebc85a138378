"""What the design promises of the source itself."""

import ast
from string import Formatter
from typing import get_args

from config.protection import AnyElement
from engine.records.disturbance import Kind
from engine.reports.phrases import PHRASES
from tests.support.build import ROOT

SOURCE = {
    path.relative_to(ROOT).as_posix(): ast.parse(path.read_text())
    for package in ("engine", "adapters", "service")
    for path in (ROOT / package).rglob("*.py")
}


def calls(name):
    found = ((path, node) for path, tree in SOURCE.items() for node in ast.walk(tree))
    return [(path, node) for path, node in found if isinstance(node, ast.Call) and getattr(node.func, "id", "") == name]


def texts(node):
    return {each.value for each in ast.walk(node) if isinstance(each, ast.Constant) and isinstance(each.value, str)}


def test_only_the_elements_package_asks_which_type_an_element_is():
    classes = {kind.__name__ for kind in get_args(AnyElement)}
    names = {get_args(kind.model_fields["type"].annotation)[0] for kind in get_args(AnyElement)}
    by_class = {
        path for path, call in calls("isinstance") if classes & {getattr(n, "id", "") for n in ast.walk(call.args[1])}
    }
    compared = (
        (path, node) for path, tree in SOURCE.items() for node in ast.walk(tree) if isinstance(node, ast.Compare)
    )
    by_name = {path for path, node in compared if getattr(node.left, "attr", "") == "type" and names & texts(node)}
    assert [path for path in by_class | by_name if not path.startswith("engine/elements/")] == []


def test_every_fact_has_its_phrase_and_gives_it_the_values_that_it_takes():
    def codes(node):
        if isinstance(node, ast.IfExp):
            return codes(node.body) | codes(node.orelse)
        return {node.value} if isinstance(node, ast.Constant) else set()

    used = set(get_args(Kind))
    for path, call in calls("Fact"):
        for code in codes(call.args[0]):
            taken = {field for _, field, _, _ in Formatter().parse(PHRASES[code]) if field}
            assert taken <= {keyword.arg for keyword in call.keywords}, f"{code} in {path}"
            used.add(code)
    assert used == PHRASES.keys()
