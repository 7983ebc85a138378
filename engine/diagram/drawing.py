"""A single-line diagram as plain data, in pixels from the top left."""

from collections import defaultdict
from typing import Any

from config.site import Site
from engine.diagram.grouping import Grouping
from engine.diagram.placing import bar_width, place, reach
from engine.diagram.sketch import Bay, Node, Sketch, sketch

Document = dict[str, Any]
Branch = tuple[Bay, Bay]

# How far from its bar each part of a bay is.
_DEVICE, _SYMBOL = 22, 88
_DEPTH = {"bus": 62, "rmu": 40, "ring": 8}
_SYMBOL_DEPTH, _RING_BOX, _TRACK, _MARGIN = 122, 62, 22, 24
_SCREEN = (1500, 900)


def drawing(grouping: Grouping, station: str | None = None) -> Document:
    """Of the two ways to lay it out, the one that a wide screen shows larger. Level rows read better, so win ties."""
    level, stacked = (_drawn(grouping, sketch(grouping, station), stacked) for stacked in (False, True))
    return stacked if _scale(stacked) > 1.25 * _scale(level) else level


def _scale(drawn: Document) -> float:
    return float(min(1, _SCREEN[0] / drawn["width"], _SCREEN[1] / drawn["height"]))


def _drawn(grouping: Grouping, plan: Sketch, stacked: bool) -> Document:
    width = height = 1.0
    track_y: dict[Branch, float] = {}
    if plan.nodes:
        rows = place(plan.nodes, stacked)
        left = min(node.x - reach(node)[0] for node in plan.nodes)
        for node in plan.nodes:
            node.x += _MARGIN - left
        width = max(node.x + reach(node)[1] for node in plan.nodes) + 2 * _MARGIN
        height, track_y = _stack(rows, plan.branches)
    fpis = defaultdict(list)
    for fpi in grouping.site.fpis:
        fpis[fpi.terminal].append(fpi.id)
    bays = [bay for node in plan.nodes for bay in node.bays]
    return {
        "width": width,
        "height": height,
        "nodes": [_node(node) for node in plan.nodes],
        "bays": [_bay(grouping.site, bay, fpis) for bay in bays if bay.node.kind != "ring" and bay.kind != "winding"],
        "branches": [_branch(grouping.site, branch, track_y.get(branch)) for branch in plan.branches],
        "ends": [_end(grouping, bay) for bay in bays if not bay.far],
    }


def _depth(row: list[Node], side: int) -> float:
    def own(bay: Bay) -> float:
        has_symbol = not bay.far or (bay.kind == "transformer" and bay.node.kv >= bay.far.node.kv)
        return _SYMBOL_DEPTH if has_symbol else _DEPTH[bay.node.kind]

    least = [_RING_BOX if node.kind == "ring" and side > 0 else 22 for node in row]
    return max([*least, *(own(bay) for node in row for bay in node.bays if bay.side == side)], default=0)


def _stack(rows: list[list[Node]], branches: list[Branch]) -> tuple[float, dict[Branch, float]]:
    """Sets each row's height, with room between for a track for each level run. Gives the runs' heights too."""
    # By the row that they are above: those that hang from the row before, those that cross, and those that arch.
    runs: dict[tuple[int, str], list[Branch]] = defaultdict(list)
    for start, end in branches:
        if start.node.row == end.node.row:
            runs[(start.node.row + 1, "hang") if start.side > 0 else (start.node.row, "arch")].append((start, end))
        elif start.x != end.x:
            runs[max(start.node.row, end.node.row), "cross"].append((start, end))
    y, track_y = float(_MARGIN) / 2, {}
    for index, row in enumerate([*rows, []]):
        for kind in ("hang", "cross", "arch"):
            tracks = _tracks(sorted(runs[index, kind], key=_crossing_order if kind == "cross" else _span))
            count = max(tracks.values(), default=-1) + 1
            for branch, track in tracks.items():
                track_y[branch] = y + _TRACK * (count - track if kind == "arch" else track + 0.6)
            y += _TRACK * count
        y += _depth(row, -1)
        for node in row:
            node.y = y
        y += _depth(row, 1)
    return y + _MARGIN, track_y


def _span(branch: Branch) -> float:
    return abs(branch[0].x - branch[1].x)


def _crossing_order(branch: Branch) -> float:
    """Of those that go one way, the one that starts furthest that way turns first."""
    upper, lower = sorted(branch, key=lambda bay: bay.node.row)
    return -upper.x if lower.x > upper.x else upper.x


def _tracks(branches: list[Branch]) -> dict[Branch, int]:
    tracks: dict[Branch, int] = {}
    for branch in branches:
        low, high = sorted(bay.x for bay in branch)
        taken = [track for (a, b), track in tracks.items() if min(a.x, b.x) <= high + 8 and max(a.x, b.x) >= low - 8]
        tracks[branch] = max(taken, default=-1) + 1
    return tracks


def _out(bay: Bay, distance: float) -> list[float]:
    return [bay.x, bay.node.y + bay.side * distance]


def _start(bay: Bay) -> list[float]:
    return _out(bay, _DEVICE if bay.terminal and bay.terminal.device else 0)


def _node(node: Node) -> Document:
    fed = any(bay.side < 0 for bay in node.bays)
    shape = {"x": node.x, "y": node.y, "width": bar_width(node), "fed_from_above": fed}
    return {"id": node.id, "kind": node.kind, "label": node.label, "kv": node.kv, **shape}


def _bay(site: Site, bay: Bay, fpis: dict[str, list[str]]) -> Document:
    found = {"bus": bay.node.id, "asset": bay.asset, "x": bay.x, "y": bay.node.y, "side": bay.side}
    if terminal := bay.terminal:
        kind = "breaker" if terminal.breaker else "switch" if terminal.switch else None
        found |= {"terminal": terminal.id, "device": terminal.device, "device_kind": kind}
        found |= {"normally_open": terminal.normally_open, "fpis": fpis.get(terminal.id, [])}
        extras = {"earth_switch": terminal.earth_switch, "fuse": terminal.fuse and terminal.fuse.id}
        found |= {key: name for key, name in extras.items() if name}
    if reactors := [each.id for each in site.reactors if (each.line, each.bus) == (bay.asset, bay.node.id)]:
        found["reactors"] = reactors
    return found | {"compact": bay.node.kind == "rmu"}


def _branch(site: Site, branch: Branch, track_y: float | None) -> Document:
    start, end = branch
    points = [_start(start), *([] if track_y is None else [[start.x, track_y], [end.x, track_y]]), _start(end)]
    if start.kind == "winding":
        main = next(bay for bay in start.node.bays if bay.asset == start.asset and bay.kind == "transformer")
        x, y = _out(main, _SYMBOL)
        points[:1] = [[x + (14 if start.x > x else -14), y], [start.x, y]]
    found: Document = {
        "id": start.asset,
        "kind": start.kind,
        "from": start.node.id,
        "to": end.node.id,
        "points": points,
    }
    if (line := site.line.get(start.asset)) and line.series_capacitor:
        found["capacitor_at"] = line.series_capacitor.at_km / line.length_km
    found["to_ring"] = "ring" in (start.node.kind, end.node.kind)
    return found | ({"symbol": _out(start, _SYMBOL)} if start.kind == "transformer" else {})


def _end(grouping: Grouping, bay: Bay) -> Document:
    found = {"id": bay.asset, "kind": bay.kind, "side": bay.side, "points": [_start(bay), _out(bay, _SYMBOL - 12)]}
    return found | ({"bus": bay.elsewhere, "station": grouping.station_of[bay.elsewhere]} if bay.elsewhere else {})
