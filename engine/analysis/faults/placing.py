"""Places a fault on the lines ahead of the terminal that fed it most."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from config.transformers import Transformer
from engine.analysis.faults.coupling import induced_along, induced_from_one_end
from engine.basics.arrays import Complexes
from engine.basics.fault_types import CT_ERROR_SHARE, type_from_change
from engine.evidence.gathered import Evidence
from engine.evidence.inferred import feeder_state, tree_ahead
from engine.evidence.line_ends import side_by_side
from engine.evidence.trace import Trace
from engine.incident import Fault, Smear
from engine.network.faults import Location, Place, share_between
from engine.network.feeders import searched_by_switch
from engine.network.line_tree import LineTree
from engine.network.matching import referred_a
from engine.network.multi_ended import MOST_DOUBT_SHARE, OVERREACH_SHARE, Measured, locate_from_ends
from engine.network.single_ended import Doubt, Shares, error_share, locate_from_one_end, loop_ohm
from engine.network.windings import windings_of

# Of the line. A smeared frame is part load, so it reads long.
_SMEARED_DOUBT_SHARE = 0.25
# What lies beyond two standard deviations; and the chance at which a line is named before its neighbours.
_UNLIKELY, _NAMED = 0.023, 0.7
# The joint fit costs the square of these. Beyond them one end must do.
_MOST_LINES, _MOST_ENDS = 12, 8
# Beside a line's faults, those in a transformer that read like them are rare.
_RARE = 0.02
# A fault that reads within this share of a line from the bus that feeds it may as well be on that bus.
_AT_BUS_SHARE = 0.05
# Less than this share of a fault's current is the solver's leakage.
_LEAST_SHARE = 1e-3


def place_on_lines(evidence: Evidence, fault: Fault, inside: bool = False, sound_before: bool = True) -> None:
    """`inside` is for a fault that a balance of currents has put on these lines already."""
    head = evidence.traces[fault.terminal]
    at_s = float(head.t[fault.rows[0]]) if fault.rows else 0
    found = fault.rows and fault.type and tree_ahead(evidence, head.terminal, bool(fault.forward), at_s)
    if not found or not np.isfinite(head.x[fault.rows, :6]).all():
        return
    (tree, traces), ends = found, side_by_side(*found)
    clean = np.all([trace.clean_at(head.t) for trace in traces], axis=0)
    fault.rows, fault.rows_before = (
        [row for row in rows if clean[row]] or rows for rows in (fault.rows, fault.rows_before)
    )
    during, before = ends[:, fault.rows].mean(axis=1), _before(evidence, fault, traces, ends)
    here = [node == tree.ends[0] for node in tree.ends]
    places = []
    if not all(here) and len(tree.spans) <= _MOST_LINES and len(traces) <= _MOST_ENDS and np.isfinite(during).all():
        induced = {name: each for name in tree.spans if (each := induced_along(evidence, name, at_s, during))}
        baseline = before if sound_before and before is not None and np.isfinite(before).all() else None
        smeared = not clean[fault.rows[0]]
        places = locate_from_ends(Measured(tree, head.rated_v, fault.type or "ABC", during, baseline, induced, smeared))
        best = max(places, key=lambda place: place.weight, default=None)
        if not (best and _on_lines(places) > _UNLIKELY) or best.location.uncertainty > MOST_DOUBT_SHARE:
            places = []
        elif _clocks_differed(traces, during, fault):
            places = [p._replace(location=p.location._replace(method=_unsynchronised(p.location))) for p in places]
    if not places and np.isfinite(during[here]).all():
        if not all(here):
            # The far ends still feed it, as the site's sources say.
            tree = LineTree(
                evidence.network,
                tree.spans,
                [t.terminal for t, at in zip(traces, here, strict=True) if at],
                partial(evidence.is_open, t=at_s),
            )
        places = list(_from_one_end(evidence, tree, fault, during[here], None if before is None else before[here]))
    fault.places = [place for place in places if place.line or not inside]
    fault.in_lines = inside or (bool(fault.forward) and tree.spans.keys() >= fault.nodes - evidence.site.bus.keys())
    name_place(evidence, fault, inside)
    if fault.location and fault.location.filled and fault.current_a:
        fault.smear, fault.current_a = Smear(at_s, fault.location.filled), fault.current_a / fault.location.filled


def name_place(evidence: Evidence, fault: Fault, inside: bool = False) -> None:
    """Draws what can be drawn from the fault's places, as they are now weighted."""
    site, lines = evidence.site, [place for place in fault.places if place.line]
    if not lines:
        return
    last = {place.line: place.location for place in lines}
    beyond = all(p.location.fraction - p.location.uncertainty > 1 + OVERREACH_SHARE for p in fault.places)
    if beyond and not inside:
        fault.nodes, fault.places = fault.nodes.difference(last) or fault.nodes, [p for p in fault.places if p.via]
        fault.asset, rest = None, [node for node in fault.nodes if node not in site.bus and node not in last]
        if len(rest) == 1 and rest[0] in site.transformer:
            _through_transformer(evidence, fault, site.transformer[rest[0]])
        return
    chances = fault.chances()
    if not (fault.in_lines or _on_lines(fault.places) > 1 - _UNLIKELY) or not chances:
        return
    line, chance = next(iter(chances.items()))
    # On a ring main the FPIs have the last word on all but the first cable.
    ring = line != site.terminal[fault.terminal].asset and searched_by_switch(
        evidence.network, list(filter(None, last))
    )
    if ring or chance < (_NAMED if len(last) > 1 else 0):
        fault.asset, fault.location = None, None
        fault.nodes = (
            fault.nodes
            if ring
            else frozenset(name for name, each in chances.items() if each > _UNLIKELY) or fault.nodes
        )
        return
    _, best, _, backwards, *_ = max((place for place in lines if place.line == line), key=lambda place: place.weight)
    # Where a series capacitor leaves two places likely, the doubt takes in both.
    likely = [p.location for p in lines if p.line == line and p.weight > _UNLIKELY * sum(q.weight for q in lines)]
    doubt = max([best.uncertainty, *(abs(each.fraction - best.fraction) + each.uncertainty / 2 for each in likely)])
    fault.asset, fault.nodes = line, frozenset([line])
    known = best.uncertainty <= MOST_DOUBT_SHARE
    fault.location = (
        best._replace(fraction=abs(backwards - float(np.clip(best.fraction, 0, 1))), uncertainty=doubt)
        if known
        else None
    )


def _through_transformer(evidence: Evidence, fault: Fault, unit: Transformer) -> None:
    """Beyond a line there is only this. The fault is named in its far winding's phases."""
    network, head, windings = evidence.network, evidence.traces[fault.terminal], windings_of(evidence.site, unit)
    ends, joined = network.ends_of(unit.id), set(network.joined(head.terminal.bus))
    if len(ends) > 1 and all(end.id in evidence.traces for end in ends) and not network.unbounded(unit.id):
        fault.asset = unit.id
    near, far = sorted(windings[:2], key=lambda winding: winding.bus not in joined)
    change_a = head.i[fault.rows].mean(axis=0) - (head.i[fault.rows_before].mean(axis=0) if fault.rows_before else 0)
    if abs(change_a.sum()) < CT_ERROR_SHARE * np.abs(change_a).max():
        fault.type, fault.named_at = type_from_change(referred_a(change_a, near, far)), far.bus


def _on_lines(places: list[Place]) -> float:
    return sum(place.weight for place in places if place.line) / (sum(place.weight for place in places) or 1)


def _before(evidence: Evidence, fault: Fault, traces: list[Trace], ends: Complexes) -> Complexes | None:
    if not fault.rows_before:
        return None
    before, at_s = ends[:, fault.rows_before].mean(axis=1), float(traces[0].t[fault.rows_before[0]])
    for end, trace in enumerate(traces[1:], 1):
        if trace.terminal.vt == "bus" and evidence.is_open(trace.terminal, at_s):
            before[end] = np.nan
    return before if np.isfinite(before[0]).all() else None


def _clocks_differed(traces: list[Trace], during: Complexes, fault: Fault) -> bool:
    as_sent = (trace.in_same_window(traces[0])[fault.rows, :3].mean(axis=0) for trace in traces[1:])
    return any(t.clock_shift_s for t in traces) or not all(map(np.allclose, during[1:, :3], as_sent))


def _unsynchronised(location: Location) -> str:
    return location.method.removesuffix("_unsynchronised") + "_unsynchronised"


def _from_one_end(
    evidence: Evidence, tree: LineTree, fault: Fault, during: Complexes, before: Complexes | None
) -> Iterator[Place]:
    """Outwards, line by line. A place's weight is its share of the reading's error, for each ohm in a kilometre."""
    site, head, fault_type = evidence.site, evidence.traces[fault.terminal], fault.type or "ABC"
    at_s, before = float(head.t[fault.rows[0]]), before if before is not None and np.isfinite(before).all() else None
    now, earlier = feeder_state(tree, before, during), None if before is None else feeder_state(tree, before, before)
    queue = [(name, 0.0) for name in tree.lines_at[tree.ends[0]]]
    for name, doubt_ohm in queue:
        span, near, config = tree.spans[name], tree.near_node(name), site.line[name]
        forward, far = near == span.start, span.other(near)
        line, phasors = span.line if forward else span.line.turned(), now.phasors_into(name, near)
        shares = _shares(evidence, tree, name, at_s)
        induced_v, coupled_ohm = induced_from_one_end(evidence, name, forward, at_s, phasors)
        doubt = Doubt(error_share(config, fault_type), doubt_ohm + coupled_ohm)
        was = earlier.phasors_into(name, near) if earlier else None
        found = locate_from_one_end(line, fault_type, phasors, was, shares, induced_v, doubt)
        if found is None:
            continue
        if not head.clean[fault.rows[0]]:
            found = found._replace(uncertainty=found.uncertainty + _SMEARED_DOUBT_SHARE * max(found.fraction, 1))
        own_ohm = loop_ohm(line, fault_type).imag
        weight: Callable[[float, float], float] = partial(share_between, found.fraction, found.uncertainty / 2)
        onward, km_per_ohm = [other for other in tree.lines_at[far] if other != name], config.length_km / own_ohm
        outside = _outside(tree, far)
        low, high = -np.inf if near not in site.bus else 0, 1 if onward or outside else np.inf
        yield Place(name, found, km_per_ohm * weight(low, high), not forward)
        yield from (
            Place(None, found, km_per_ohm * prior * weight(1, np.inf), via=via, after=name) for via, prior in outside
        )
        if near == tree.ends[0] and near in site.bus:
            yield Place(None, found, km_per_ohm * weight(-np.inf, _AT_BUS_SHARE))
            yield from (
                Place(None, found, km_per_ohm * prior * weight(0, np.inf), via=via)
                for via, prior in _outside(tree, near)
            )
        if found.fraction + 2 * found.uncertainty > 1:
            queue += [(other, doubt_ohm + (doubt.share or 0) * own_ohm) for other in onward]


def _outside(tree: LineTree, node: str) -> list[tuple[str | None, float]]:
    """The ways on from a bus to what is not in the tree: the terminal of each, and how likely a fault is there."""
    network, site, found = tree.network, tree.network.site, []
    for bus in network.busbar(node) if node in site.bus else ():
        for asset, terminal in network.links[bus]:
            if asset in tree.plant_at[node]:
                feeder = asset in site.line or bool(
                    terminal and not terminal.asset and (terminal.breaker or terminal.fuse)
                )
                found.append(
                    (terminal.id if terminal else None, 1 if feeder or site.kind[asset] == "source" else _RARE)
                )
    return found


def _shares(evidence: Evidence, tree: LineTree, name: str, t: float) -> Shares | None:
    """None where the site does not say what feeds the line."""
    line, forward = evidence.site.line[name], tree.near_node(name) == tree.spans[name].start
    if not evidence.site.sources or any(evidence.stays_open(end, t) for end in tree.terminals_to(name)):
        return None
    if not any(way == name for bus in tree.fed for way, _ in tree.way_to(bus)):
        return lambda _: np.ones(3, dtype=complex)
    solver = evidence.solver(t)

    def shares(fraction: float) -> Complexes:
        found = solver.points([name], [fraction if forward else 1 - fraction]).current(name, line.buses[not forward])[
            1
        ][0]
        return np.where(np.abs(found) > _LEAST_SHARE, found, 1)

    return shares
