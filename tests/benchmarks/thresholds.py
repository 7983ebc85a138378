"""Which thresholds the verdicts hang on: python -m tests.benchmarks.thresholds FOLDER...

Each folder holds scenarios, each with a site.yaml and a capture.jsonl.gz. A scenario is replayed once for its bundles.
Every threshold is then moved by a fifth either way, and the scenarios that read it are analysed again. Only the
analysis is repeated, so what a threshold does to the making of bundles is not seen.
"""

import ast
import importlib
import sys
import time
from collections import defaultdict
from contextlib import contextmanager
from functools import cache, reduce
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

import engine
from adapters.site_file.document import SiteError
from adapters.site_file.reader import parse_site
from engine.analysis.analyse import analyse
from engine.tracking.analysts import Analysts
from service.replay import replay

ROOT = Path(engine.__file__).parent
WATCHED = (
    "engine.analysis",
    "engine.evidence",
    "engine.elements",
    "engine.basics.fault_types",
    "engine.network.matching",
    "engine.network.single_ended",
    "engine.network.two_ended",
)
FACTORS = 0.8, 1.2


class Threshold(NamedTuple):
    module: str
    name: str
    # Its index or key, where the constant is a tuple or a dict of numbers.
    entry: Any = None

    def __str__(self):
        return f"{self.module.removeprefix('engine.')}.{self.name}" + f"[{self.entry!r}]" * (self.entry is not None)


class Source:
    """What a module does with constants."""

    def __init__(self, module):
        self.module, tree = module, ast.parse(Path(module.__file__).read_text())
        self.assignments = [node for node in tree.body if isinstance(node, ast.Assign | ast.AnnAssign) and node.value]
        self.imports = {
            (node.module, alias.name): alias.asname or alias.name
            for node in tree.body
            if isinstance(node, ast.ImportFrom)
            for alias in node.names
        }
        self.lines = defaultdict(set)
        for node in ast.walk(tree):
            if isinstance(node, ast.Name):
                self.lines[node.id].add((module.__file__, node.lineno))
        # By name, the functions that take it as a default; and the names that a class's body has made its own.
        self.defaults, self.in_classes = defaultdict(list), set()
        self._survey(tree, ())

    def _survey(self, scope, path):
        for node in scope.body:
            if isinstance(node, ast.ClassDef):
                self._survey(node, (*path, node.name))
            elif isinstance(node, ast.FunctionDef):
                for name in read_by(node.args):
                    self.defaults[name].append(((*path, node.name), node))
            elif path:
                self.in_classes |= read_by(node)

    def evaluate(self, expression):
        return eval(compile(ast.Expression(expression), self.module.__file__, "eval"), vars(self.module))

    def derive(self, name):
        """Works out again all that was worked out from this constant at import."""
        if name in self.in_classes:
            raise NotImplementedError(f"a class of {self.module.__name__} has its own copy of {name}")
        for node in self.assignments:
            if name in read_by(node):
                exec(compile(ast.Module([node], []), self.module.__file__, "exec"), vars(self.module))
        for path, node in self.defaults[name]:
            function, arguments = reduce(getattr, path, self.module), node.args
            function = getattr(function, "__func__", function)
            function.__defaults__ = tuple(map(self.evaluate, arguments.defaults))
            named = zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True)
            function.__kwdefaults__ = {each.arg: self.evaluate(default) for each, default in named if default}


def read_by(node, context=ast.Load):
    return {each.id for each in ast.walk(node) if isinstance(each, ast.Name) and isinstance(each.ctx, context)}


def set_by(node):
    return sorted(read_by(node, ast.Store))


@cache
def sources():
    paths = (path.relative_to(ROOT.parent).with_suffix("") for path in sorted(ROOT.rglob("[!_]*.py")))
    return {name: Source(importlib.import_module(name)) for name in (".".join(path.parts) for path in paths)}


def is_number(value):
    return isinstance(value, int | float) and not isinstance(value, bool)


def thresholds():
    """Arrays and nested tables are not moved, except through the named numbers that they are made of."""
    for module, source in sources().items():
        names = (name for node in source.assignments for name in set_by(node) if name.isupper())
        for name in names if module.startswith(WATCHED) else ():
            value = getattr(source.module, name)
            entries = (
                dict(enumerate(value)) if type(value) is tuple else value if type(value) is dict else {None: value}
            )
            yield from (Threshold(module, name, entry) for entry, each in entries.items() if is_number(each))


@cache
def holders(module, name):
    """The constant, its imported copies and all that is derived from them, each after what it comes from."""
    found = [(module, name, None)]
    for other, source in sources().items():
        if alias := source.imports.get((module, name)):
            found += [(other, alias, (module, name)), *holders(other, alias)[1:]]
    for node in sources()[module].assignments:
        if name in read_by(node):
            found += [holder for derived in set_by(node) if derived.isupper() for holder in holders(module, derived)]
    return found


def reading_lines(threshold):
    lines = set()
    for module, name, _ in holders(threshold.module, threshold.name):
        source = sources()[module]
        lines |= source.lines[name]
        for _, function in source.defaults[name]:
            lines |= {(source.module.__file__, line) for line in range(function.lineno, function.end_lineno + 1)}
    return lines


def clear_caches():
    for name, source in sources().items():
        for value in vars(source.module).values() if name.startswith(WATCHED) else ():
            if hasattr(value, "cache_clear"):
                value.cache_clear()


def rebind(threshold, value):
    setattr(sys.modules[threshold.module], threshold.name, value)
    for module, name, origin in holders(threshold.module, threshold.name):
        if origin:
            setattr(sys.modules[module], name, getattr(sys.modules[origin[0]], origin[1]))
        sources()[module].derive(name)
    clear_caches()


@contextmanager
def moved(threshold, factor):
    """Gives the number as it was, and as it is meanwhile."""
    whole, entry = getattr(sys.modules[threshold.module], threshold.name), threshold.entry
    old = whole if entry is None else whole[entry]
    value = new = round(old * factor) if isinstance(old, int) else old * factor
    if entry is not None:
        value = whole | {entry: new} if isinstance(whole, dict) else (*whole[:entry], new, *whole[entry + 1 :])
    rebind(threshold, value)
    try:
        yield old, new
    finally:
        rebind(threshold, whole)


def last_bundles(folder):
    """A later bundle is of the same episode if it has all the clues and buses of an earlier one."""
    bundles, hand_out = [], Analysts.analyse

    def record(analysts, bundle):
        clues, buses = set(bundle.coverage.clues), bundle.network.site.bus.keys()
        bundles[:] = [b for b in bundles if not (clues >= set(b.coverage.clues) and buses >= b.network.site.bus.keys())]
        bundles.append(bundle)
        return hand_out(analysts, bundle)

    with patch.object(Analysts, "analyse", record), (folder / "capture.jsonl.gz").open("rb") as capture:
        replay(parse_site((folder / "site.yaml").read_text()), capture)
    return bundles


def verdicts(bundles):
    findings = [finding for bundle in bundles for finding in analyse(bundle).findings]
    found = {"incidents": len(findings)}
    for number, (incident, ring, _) in enumerate(findings, 1):
        said = {each.relay: " ".join([each.verdict, *each.causes[:1]]) for each in incident.operations}
        said |= {each.breaker: each.result for each in incident.breakers}
        if incident.fault:
            said["fault"] = f"{incident.fault.type} on {incident.fault.asset}"
        if ring:
            said |= {"section": ring.hint.sections[0].asset, "suspects": ring.hint.suspect_fpis}
        found |= {f"#{number} {subject}": word for subject, word in said.items()}
    return found


def traced(bundles):
    """The verdicts, and the lines of the engine that were run for them."""
    lines, root = set(), str(ROOT)

    def trace(frame, *_):
        lines.add((frame.f_code.co_filename, frame.f_lineno))
        return trace

    clear_caches()
    sys.settrace(lambda frame, *_: trace if frame.f_code.co_filename.startswith(root) else None)
    try:
        return verdicts(bundles), lines
    finally:
        sys.settrace(None)


def changes(bundles, usual):
    try:
        found = verdicts(bundles)
    except Exception as error:
        return [f"raises {error!r}"]
    subjects = ["incidents"] if found["incidents"] != usual["incidents"] else usual | found
    return [
        f"{each}: {usual.get(each)} -> {found.get(each)}" for each in subjects if usual.get(each) != found.get(each)
    ]


def main(*folders):
    began_s, every, scenarios = time.perf_counter(), list(thresholds()), {}
    for capture in (path for folder in folders for path in sorted(Path(folder).glob("*/capture.jsonl.gz"))):
        name = "/".join(capture.parts[-3:-1])
        try:
            bundles = last_bundles(capture.parent)
        except SiteError:
            print(f"{name} is left out: its site file is refused")
        else:
            scenarios[name] = bundles, *traced(bundles)
    sharp, untried = set(), []
    for threshold in every:
        lines, tried = reading_lines(threshold), False
        for factor in FACTORS:
            with moved(threshold, factor) as (old, new), np.errstate(all="ignore"):
                for name, (bundles, usual, run) in scenarios.items():
                    if new != old and not lines.isdisjoint(run):
                        tried = True
                        if changed := changes(bundles, usual):
                            sharp.add(threshold)
                            print(f"{threshold} {old:g} -> {new:g}: {name}: {'; '.join(changed)}", flush=True)
        if not tried:
            untried.append(threshold)
    assert not any(changes(bundles, usual) for bundles, usual, _ in scenarios.values()), "a threshold was not put back"
    print("read by no scenario, or too small a whole number to move:", ", ".join(map(str, untried)) or "none")
    incidents = sum(usual["incidents"] for _, usual, _ in scenarios.values())
    print(f"{len(scenarios)} scenarios, {incidents} incidents, {time.perf_counter() - began_s:.0f} s")
    firm = len(every) - len(sharp) - len(untried)
    print(f"{len(every)} thresholds: {len(sharp)} sharp, {firm} change no verdict, {len(untried)} untried")


if __name__ == "__main__":
    main(*sys.argv[1:] or sys.exit(__doc__))
