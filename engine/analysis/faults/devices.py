"""Weighs a feeder's places by what its fuses and reclosers did. One impedance fits a point on several branches."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from config.network import Terminal
from engine.analysis.faults.placing import name_place
from engine.elements.curves import FUSE_ARCING_CYCLES, fuse_clearing_s
from engine.evidence.gathered import Evidence
from engine.evidence.inferred import tree_ahead
from engine.evidence.trace import Trace
from engine.incident import Fault, Shot
from engine.network.faults import Place, share_between
from engine.network.line_tree import LineTree
from engine.network.model import asset_node

# How often a relay stays quiet in the fault's path, or picks up outside it; and how often an arc goes out by itself.
_SILENT, _STRAY, _SELF_CLEARED = 0.05, 0.01, 0.03
# The spread of a fuse's time, on a logarithmic scale; and how often the link that is fitted is not the site file's.
_TIME_SPREAD, _OFF_CURVE = 0.3, 0.01
# The spread of the load beyond a fuse about its share of the transformers, or else of the kilometres; likewise.
_BY_RATING_SPREAD, _BY_LENGTH_SPREAD = 0.7, 1.1
# Load wanders by this share, and a dip shakes some off. What was lost never rules a fuse out.
_WANDER_SHARE, _LOAD_MISLEADS = 0.03, 0.1
# Stamps of a pickup or an opening lie within this of the fault's own edges.
_NEAR_S = 0.1
# The chance at which a terminal is taken to have carried the fault, and at which some fuse is said to have blown.
_SURE, _LIKELY, _WORTH_NAMING = 0.95, 0.5, 0.05


class _Story(NamedTuple):
    place: Place
    passed: list[Terminal]
    blown: str | None
    weight: float


def weigh_devices(evidence: Evidence, fault: Fault) -> None:
    if not fault.places:
        return
    head = evidence.traces[fault.terminal]
    found = tree_ahead(evidence, head.terminal, bool(fault.forward), float(head.t[fault.rows[0]]))
    if not found:
        return
    tree, site = found[0], evidence.site
    ends = {end.id: end for name in tree.spans for end in site.terminals_of(name)}
    ends |= {place.via: site.terminal[place.via] for place in fault.places if place.via}
    inner = [end for end in ends.values() if end.fuse or (end.id not in evidence.traces and site.relays_at(end.id))]
    stories = (
        [story for place in fault.places for story in _stories(evidence, fault, tree, inner, place)] if inner else []
    )
    if not (total := sum(story.weight for story in stories)):
        return
    passed, blown = defaultdict[str, float](float), defaultdict[str, float](float)
    for story in stories:
        for name in {terminal.id for terminal in story.passed}:
            passed[name] += story.weight / total
        blown[story.blown or ""] += story.weight / total
    fault.places = [story.place._replace(weight=story.weight) for story in stories]
    # With another end feeding it, what passed a terminal is not what the head gave.
    start = asset_node(head.terminal) if fault.forward else head.terminal.bus
    ahead = evidence.network.steps_from(
        [start], cut=lambda end: end.id == head.terminal.id or evidence.stays_open(end, fault.start_s)
    )
    radial = not any(source.id in ahead and source.kind != "inverter" for source in site.sources)
    fault.passed = sorted(
        end.id for end in inner if radial and passed[end.id] >= _SURE and end.id not in evidence.traces
    )
    if blown.pop("", 0) < 1 - _LIKELY:
        fault.fuses = {
            name: blown[name] for name in sorted(blown, key=lambda n: -blown[n]) if blown[name] >= _WORTH_NAMING
        }
    name_place(evidence, fault)


def _stories(evidence: Evidence, fault: Fault, tree: LineTree, inner: list[Terminal], place: Place) -> list[_Story]:
    """One for each way in which a fault there could have ended."""
    site, line, last = evidence.site, place.line or place.after, fault.shots[-1]
    passed = tree.terminals_to(line) if line in tree.spans else []
    passed += site.terminals_of(place.after or "") + ([site.terminal[place.via]] if place.via else [])
    weight, fuses = place.weight, [end for end in passed if end.fuse]
    for end in inner:
        relays = [relay for relay in site.relays_at(end.id) if relay.reports_events and end.id not in evidence.traces]
        spoke = any(
            s.value and fault.overlaps(s.t - _NEAR_S, s.t + _NEAR_S)
            for r in relays
            for s in evidence.signals(r.id, ".Str", ".Op")
        )
        if relays and spoke != (end in passed):
            weight *= _STRAY if spoke else _SILENT

    def outlasted(but: Terminal | None) -> float:
        """That the other fuses in its path held."""
        spells = ((end, shot) for end in fuses for shot in fault.shots if not (end is but and shot is last))
        return math.prod(
            max(share_between(_lateness(evidence, fault, *each), 1, -np.inf, 0), _OFF_CURVE) for each in spells
        )

    off_path = {end.breaker for end in inner if end not in passed}
    if last.standing or not last.end_known or _switched_off(evidence, last, off_path):
        return [_Story(place, passed, None, weight * outlasted(None))]
    lost = _load_lost(evidence.traces[fault.terminal], fault)
    unheard = any(end.breaker and not relay.reports_events for end in passed for relay in site.relays_at(end.id))
    stories = [
        _Story(
            place,
            passed,
            None,
            weight * outlasted(None) * (_LIKELY if unheard else _SELF_CLEARED * _fits_load(lost, 0, 1)),
        )
    ]
    for end in fuses:
        fits = max(math.exp(-(_lateness(evidence, fault, end, last) ** 2) / 2), _OFF_CURVE)
        fits *= _fits_load(lost, *_load_share(tree, end))
        stories.append(_Story(place, passed, end.fuse.id if end.fuse else None, weight * outlasted(end) * fits))
    return stories


def _switched_off(evidence: Evidence, shot: Shot, off_path: set[str | None]) -> bool:
    """Whether a breaker that could have stopped it was tripped or opened."""
    for device in evidence.devices:
        relay = evidence.site.relay.get(device)
        said = (s for s in evidence.signals(device, ".Op", "Pos") if s.value in (True, "open"))
        if not off_path.issuperset(relay.trips if relay else [device]) and any(
            shot.start_s <= s.t <= shot.end_s + _NEAR_S for s in said
        ):
            return True
    return False


def _lateness(evidence: Evidence, fault: Fault, end: Terminal, shot: Shot) -> float:
    """By how many standard deviations this spell lasted longer than the fuse takes to clear it."""
    assert end.fuse
    trace, melts = evidence.traces[fault.terminal], end.fuse.melts
    current_a = np.abs(trace.i[(trace.t > shot.start_s) & (trace.t < shot.end_s)]).max(initial=0)
    # A smeared frame shows only part of a brief fault's current, which only makes the fuse seem slower.
    clearing_s = float(fuse_clearing_s(melts, current_a, trace.cycle_s))
    spread = math.hypot(_TIME_SPREAD, FUSE_ARCING_CYCLES * trace.cycle_s / clearing_s)
    return max(math.log(max(shot.end_s - shot.start_s, trace.cycle_s) / min(clearing_s, 1e9)) / spread, -100)


def _load_lost(trace: Trace, fault: Fault) -> float | None:
    """As a share, in the phase that lost most."""
    after = np.flatnonzero(trace.clean & (trace.start_s >= fault.end_s - trace.cycle_s) & (trace.t > fault.end_s))
    if not (len(after) and fault.rows_before):
        return None
    was_a, now_a = (
        np.abs(trace.i[fault.rows_before]).mean(axis=0),
        np.abs(trace.i[trace.rows_from(after[0])]).mean(axis=0),
    )
    return max(float((1 - now_a / was_a).max()), 0) if was_a.min() > trace.terminal.min_current_a else None


def _load_share(tree: LineTree, end: Terminal) -> tuple[float | None, float]:
    """Of the feeder's load that is to be expected beyond a fuse, and its spread."""
    site = tree.network.site
    if end.asset not in tree.spans:
        return None, 0
    beyond = [node for node in tree.reached if any(name == end.asset for name, _ in tree.way_to(node))]
    mva = {
        bus: sum(site.transformer[n].mva for n in plant if n in site.transformer)
        for bus, plant in tree.plant_at.items()
    }
    if any(mva.values()):
        return sum(mva.get(node, 0) for node in beyond) / sum(mva.values()), _BY_RATING_SPREAD
    km = {node: site.line[name].length_km for node, name in tree.reached.items() if name}
    return sum(km[node] for node in beyond) / sum(km.values()), _BY_LENGTH_SPREAD


def _fits_load(lost: float | None, expected: float | None, spread: float) -> float:
    if lost is None or expected is None:
        return 1
    apart = math.log((lost + _WANDER_SHARE) / (expected + _WANDER_SHARE)) / spread
    return max(math.exp(-(apart**2) / 2), _LOAD_MISLEADS)
