"""The least site that lets the engine read records which come with none."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from config.network import Line
from config.site import Site
from engine.network.branches import LongLine
from engine.network.faults import Location
from engine.network.multi_ended import OVERREACH_SHARE
from engine.network.single_ended import locate_from_one_end
from engine.records.alignment import same_recorder
from engine.records.disturbance import Disturbance
from engine.records.names import folded
from engine.records.record import LineData
from engine.records.study import Seen, Study

# Stands in where a bay has no voltages; nothing is measured against it.
_ANY_KV = 10.0
# No VT's secondary gives so much. A recorder resolves about this share of its largest current.
_PRIMARY_V, _NOISE_SHARE = 600.0, 1e-3
# Two recorders may differ so much in their clocks, in their setting of one line's Z1, and on one end's current.
_CLOCK_ERROR_S, _SAME_LINE_SHARE, _SAME_END_SHARE = 0.1, 0.1, 0.05


def _id(text: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in re.sub(r"[/+#\\]", " ", text)).split())[:80].strip()


def _line(data: LineData, name: str, first: str, second: str) -> Line:
    z1, z0 = data.z1_ohm / data.length_km, data.z0_ohm / data.length_km
    constants = {"z1_ohm_per_km": (z1.real, z1.imag), "z0_ohm_per_km": (z0.real, z0.imag)}
    return Line.model_validate({"id": name, "from": first, "to": second, "length_km": data.length_km, **constants})


def line_of(seen: Seen) -> LineData | None:
    """Its ohms are primary, and so must the measurements be."""
    return seen.bay.line if seen.measured.level_v > _PRIMARY_V else None


def along_line(seen: Seen, fault: Disturbance, data: LineData) -> Location | None:
    """From this end alone, and counted from it."""
    if not (fault.type and fault.forward and fault.during is not None and np.isfinite(fault.during).all()):
        return None
    line = LongLine.of(_line(data, "line", "near", "far"), round(seen.measured.record.frequency_hz))
    return locate_from_one_end(line, fault.type, fault.during, fault.before, None)


def is_external(seen: Seen, fault: Disturbance, data: LineData) -> bool:
    """Whether the fault is surely behind the bay, or beyond the far end of its line. A saturated CT reads long."""
    along = None if seen.measured.distortions else along_line(seen, fault, data)
    return fault.forward is False or (along is not None and along.fraction - along.uncertainty > 1 + OVERREACH_SHARE)


def _chosen(group: Sequence[Study]) -> list[tuple[Study, Seen]]:
    """For each fault, the bay that fed it most; and with no fault, each record's own."""
    mains = sorted(((s, s.main) for s in group if s.main), key=lambda pair: -pair[1].strength)
    chosen: list[tuple[Study, Seen]] = []
    for study, seen in mains:
        rivals = [(s, other) for s, other in chosen if other.faults and not same_recorder(s, study)]
        faults = [(s, fault) for s, other in rivals for fault in other.faults]
        spans = [(s.time_us(f.start_s - _CLOCK_ERROR_S), s.time_us(f.end_s + _CLOCK_ERROR_S)) for s, f in faults]
        if not spans or (seen.faults and not any(a <= study.time_us(seen.faults[0].start_s) <= b for a, b in spans)):
            chosen.append((study, seen))
    return chosen


def _other_end(group: Sequence[Study], study: Study, seen: Seen) -> list[tuple[Study, Seen]]:
    ours = line_of(seen)
    for other in (s for s in group if ours and s is not study and not same_recorder(s, study)):
        for far in other.seen:
            theirs = line_of(far)
            if not (ours and theirs and folded(ours.name) == folded(theirs.name)):
                continue
            if abs(abs(ours.z1_ohm / theirs.z1_ohm) - 1) < _SAME_LINE_SHARE and _opposite(seen, far):
                return [(other, far)]
    return []


def _opposite(near: Seen, far: Seen) -> bool:
    """Two relays at one end see the same currents throughout."""
    if not (near.faults and far.faults):
        return False
    ours, theirs = near.faults[0], far.faults[0]
    if ours.before is None or ours.during is None or theirs.before is None or theirs.during is None:
        return False
    same = ours.during[3:] / ours.before[0] - theirs.during[3:] / theirs.before[0]
    return bool(np.abs(same * ours.before[0]).max() > _SAME_END_SHARE * ours.change_a)


def made_up_site(group: Sequence[Study]) -> Site:
    """Gives the bays that matter a terminal each, with a bus, a relay for their trips and any line that they know."""
    tables: dict[str, dict[str, Any]] = {"buses": {}, "lines": {}, "terminals": {}, "relays": {}}
    for study, seen in _chosen(group):
        twins = (s for other in group if same_recorder(study, other) for s in other.placed)
        seen.terminal = seen.terminal or next((s.terminal for s in twins if s.bay.name == seen.bay.name), None)
        if seen.terminal:
            continue
        ends = sorted([(study, seen), *_other_end(group, study, seen)], key=lambda end: group.index(end[0]))
        data, buses = line_of(seen), []
        line = _unused(_id(data.name) or "Line", tables) if data else None
        kv = min(float(f"{seen.measured.level_v * np.sqrt(3) / 1000:.3g}"), 2000) or _ANY_KV
        for owner, end in ends:
            stem = _id(owner.record.name.rpartition(".")[0] or owner.record.name) or "record"
            alone = len(owner.seen) == 1 or end.bay.name == "bay 1"
            bus = _unused(f"{stem} bus" if alone else stem, tables, line)
            tables["buses"][bus] = {"id": bus, "kv": kv}
            name = end.terminal = _unused(stem if alone else _id(f"{stem[:40]} {end.bay.name}"), tables, line)
            least_a = max(end.measured.noise_a, _NOISE_SHARE * float(np.nanmax(np.abs(end.measured.i), initial=1)))
            tables["terminals"][name] = {"id": name, "asset": line, "bus": bus, "min_current_a": least_a}
            tables["terminals"][name]["breaker"] = f"{name} breaker"
            relay = _unused(f"{name} protection", tables, line)
            tables["relays"][relay] = {"id": relay, "terminal": name, "trips": (), "elements": ()}
            buses.append(bus)
        if data and line:
            if len(buses) == 1:
                buses.append(_unused("far end", tables, line))
                tables["buses"][buses[1]] = {"id": buses[1], "kv": kv}
            tables["lines"][line] = _line(data, line, *buses)
    frequency_hz = 60 if group[0].record.frequency_hz == 60 else 50
    rows = {table: list(by_id.values()) for table, by_id in tables.items()}
    return Site.model_validate({"version": 1, "frequency_hz": frequency_hz, **rows})


def _unused(name: str, tables: dict[str, dict[str, Any]], reserved: str | None = None) -> str:
    taken = {reserved, *(known for table in tables.values() for known in table)}
    return next(new for new in (name, *(f"{name} {n}" for n in range(2, len(taken) + 3))) if new not in taken)
