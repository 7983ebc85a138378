"""Puts buses in rows, the highest voltage on top, and spreads them so that their bays line up."""

from collections import deque
from collections.abc import Iterator
from statistics import fmean

import numpy as np

from engine.diagram.sketch import Bay, Node

PITCH = {"bus": 88, "rmu": 48, "ring": 88}
_GAP = {"bus": 28, "rmu": 24, "ring": 0}
_LETTER, _COLUMN = 8.5, 300
_SWEEPS = 3
# Bays that are this nearly in line are drawn straight.
_SNAP = 22


def bar_width(node: Node) -> float:
    most = max(sum(bay.side == side for bay in node.bays) for side in (-1, 1))
    return max(most, 2 if node.kind == "rmu" else 1) * PITCH[node.kind]


def reach(node: Node) -> tuple[float, float]:
    """How far it takes up room to the left and the right. A bus's name stands left of its bar, an RMU's above."""
    half, label = bar_width(node) / 2, len(node.label) * _LETTER
    if node.kind == "bus":
        return half + max(label, 62) + 12, half
    if node.kind == "rmu" and any(bay.side < 0 for bay in node.bays):
        return half, max(half, label + 12)
    return max(half, label / 2 + 8), max(half, label / 2 + 8)


def place(nodes: list[Node], stacked: bool) -> list[list[Node]]:
    """Buses of one voltage share a row, unless `stacked`: then each line leads a row further down."""
    _number_rows(nodes, stacked)
    rows: list[list[Node]] = [[] for _ in range(max(node.row for node in nodes) + 1)]
    for node in nodes:
        rows[node.row].append(node)
        _choose_sides(node)
    for row in rows:
        row[:] = _in_order(row)
        _pack(row, [node.x for node in row])
    for _ in range(_SWEEPS):
        for side, sweep in ((1, rows[::-1]), (-1, rows)):
            for row in sweep:
                for node in row:
                    _order_bays(node)
                _pack(row, [_wanted_x(node, side) for node in row])
    for node in nodes:
        _order_bays(node)
    for node in nodes:
        for bay in node.bays:
            if bay.far and bay.far.node.row < node.row and abs(bay.far.x - bay.x) <= _SNAP:
                bay.offset = bay.far.x - node.x
    return rows


def _neighbours(node: Node) -> Iterator[tuple[Bay, Node]]:
    return ((bay, bay.far.node) for bay in node.bays if bay.far)


def _number_rows(nodes: list[Node], stacked: bool) -> None:
    levels = {y: row for row, y in enumerate(sorted({node.pinned[1] for node in nodes if node.pinned}))}
    found: dict[Node, int] = {}

    def descend(starts: dict[Node, int]) -> None:
        found.update(starts)
        queue = deque(starts)
        while queue:
            node = queue.popleft()
            for bay, other in _neighbours(node):
                level = bay.kind == "line" and node.kind == other.kind and (node.kind == "rmu" or not stacked)
                level = node.is_stub == other.is_stub if bay.kind == "coupler" else level
                # A stub's row follows from its own bars alone.
                if (node.is_stub and not other.is_stub) if bay.kind == "coupler" else other.is_stub:
                    continue
                row = found[node] + (not level)
                if not other.pinned and row < found.get(other, len(nodes) + len(levels)):
                    found[other] = row
                    queue.append(other)

    descend({node: levels[node.pinned[1]] for node in nodes if node.pinned})
    for node in sorted(
        nodes, key=lambda n: (n.kind != "bus", n.is_stub, -n.kv, all(bay.kind != "source" for bay in n.bays))
    ):
        if node not in found:
            peers = (
                [node]
                if stacked
                else [n for n in nodes if (n.kind, n.kv, n.is_stub) == (node.kind, node.kv, node.is_stub)]
            )
            descend({peer: 0 for peer in peers if peer not in found})
    for node in nodes:
        node.row, node.x = found[node], 0


def _choose_sides(node: Node) -> None:
    fed_from_above = any(other.row < node.row for _, other in _neighbours(node))
    for bay in node.bays:
        if bay.far and bay.far.node.row != node.row:
            above = bay.far.node.row < node.row
        elif bay.far:
            above = "rmu" not in (node.kind, bay.far.node.kind) and bay.kind == "line"
        else:
            above = (bay.kind == "source" or bay.elsewhere is not None) and not fed_from_above and node.kind == "bus"
        bay.side = -1 if above else 1


def _in_order(row: list[Node]) -> list[Node]:
    """Each run of joined buses stays together, under whatever feeds it."""

    def above_x(node: Node) -> list[float]:
        return [other.x for _, other in _neighbours(node) if other.row < node.row]

    def beside(node: Node) -> list[Node]:
        return list(dict.fromkeys(other for _, other in _neighbours(node) if other.row == node.row))

    runs, seen = [], set()
    for start in sorted(row, key=lambda node: (len(beside(node)), min(above_x(node), default=np.inf))):
        run, stack = [], [start]
        while stack:
            if (node := stack.pop()) not in seen:
                seen.add(node)
                run.append(node)
                stack += beside(node)[::-1]
        if run:
            runs.append((fmean([x for node in run for x in above_x(node)] or [0]), row.index(start), run))
    ordered = []
    for x, _, run in sorted(runs, key=lambda entry: entry[:2]):
        for node in run:
            x = node.x = node.pinned[0] * _COLUMN if node.pinned else x
        ordered += run
    return sorted(ordered, key=lambda node: node.x)


def _order_bays(node: Node) -> None:
    """Lines along the row take the outer bays, the shortest outermost, so that they nest and do not cross."""

    def rank(bay: Bay) -> tuple[int, float, float]:
        if not bay.far:
            return 1, node.x, 0
        other = bay.far.node
        if other.row != node.row:
            return 1, other.x, bay.far.offset if other.row < node.row else 0
        turn = node.bays.index(bay)
        return (0, -other.x, turn) if other.x < node.x else (2, -other.x, -turn)

    for side in (-1, 1):
        bays = sorted((bay for bay in node.bays if bay.side == side), key=rank)
        for index, bay in enumerate(bays):
            bay.offset = (index - (len(bays) - 1) / 2) * PITCH[node.kind]


def _wanted_x(node: Node, side: int) -> float:
    if node.pinned:
        return node.pinned[0] * _COLUMN
    across = [bay for bay in node.bays if bay.far and bay.side == side and bay.far.node.row != node.row]
    units = [bay for bay in across if bay.kind != "line"]
    return fmean([bay.far.x - bay.offset for bay in units or across if bay.far] or [node.x])


def _pack(row: list[Node], wanted_x: list[float]) -> None:
    """As near as can be to the wanted places, in this order and without overlap."""
    from scipy.optimize import isotonic_regression

    left, right = np.array([reach(node) for node in row]).T
    gap = np.array([_GAP[node.kind] for node in row])
    tight_x = np.cumsum([0, *(right[:-1] + np.maximum(gap[:-1], gap[1:]) + left[1:])])
    for node, x in zip(row, tight_x + isotonic_regression(wanted_x - tight_x).x, strict=True):
        node.x = round(float(x))
