"""Faults on a circuit that is measured at every end: its differential current, less its charging."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from engine.analysis.faults.placing import place_on_lines
from engine.analysis.faults.regions import MOVED_PU, Region
from engine.basics.arrays import Complexes, Floats
from engine.basics.fault_types import CT_ERROR_SHARE, spread_to, type_from_change
from engine.basics.phasors import divide, to_sequences
from engine.evidence.cleaning import WINDOW_CYCLES
from engine.evidence.line_ends import LEAST_SPILL_A, charging_a, side_by_side
from engine.evidence.trace import Trace
from engine.incident import Fault, Shot
from engine.network.line_tree import LineTree

# Charging grows with the voltage. An internal fault's spill is all that the ends add, and a saturated CT's is a part.
_DOUBT_TIMES_CHARGING, _INTERNAL_SHARE = 1.2, 0.6
# Tapped load does not lower the voltage so far from what it was, or from rated; nor unbalance it so much.
_DIP_PU, _DIP_FROM_RATED_PU, _UNBALANCE_PU = 0.05, 0.15, 0.01
# With no voltage to go by: a fault raises the current, and a CT that opens does not.
_RISE_TIMES_LOAD = 1.2
# A frame that the next outgrows by less than this holds three quarters of the fault or more.
_FILLED_TIMES = 1.35


def faults_on_line(region: Region, start_s: float, end_s: float) -> Iterator[Fault]:
    evidence, near, traces = region.evidence, region.trace, [trace for trace, _ in region.edge]
    tree = LineTree(
        evidence.network, region.nodes, [trace.terminal for trace in traces], partial(evidence.is_open, t=start_s)
    )
    ends = side_by_side(tree, traces)
    # A smear outlasts its step, so a fault is there only while it also shows between the sharpened steps.
    spill_a, sharpened_a = (
        each[..., 3:].sum(axis=0) - charging_a(tree, np.nan_to_num(each[..., :3]).mean(axis=0))
        for each in (ends, side_by_side(tree, traces, Trace.beside))
    )
    size_a = np.fmin(np.abs(spill_a).max(axis=1), np.abs(sharpened_a).max(axis=1))
    # The VTs are on the buses, and say nothing of a line whose breaker is open; so all its charging is in doubt.
    doubt_a = (
        _DOUBT_TIMES_CHARGING
        * near.rated_v
        * sum(abs(span.line.y_s[1]) + np.abs(span.line.reactors_s[:, 1]).sum() for span in tree.spans.values())
    )
    # What passes through comes in at one end and leaves by the others.
    sizes_a = np.abs(ends[..., 3:])
    floor_a = LEAST_SPILL_A + doubt_a + CT_ERROR_SHARE * (sizes_a.sum(axis=0) - sizes_a.max(axis=0)).max(axis=1)
    known, clean = np.isfinite(spill_a[:, 0]), np.all([trace.clean_at(near.t) for trace in traces], axis=0)

    after_s, tapped_a = -np.inf, 0.0
    for row in np.flatnonzero((size_a > floor_a) & near.during(start_s - near.cycle_s / 2, end_s)).tolist():
        if near.t[row] <= after_s or (row and known[row - 1] and not near.stepped[row] and after_s > -np.inf):
            continue
        before = region.rows_before(row)
        # Load that is tapped off the line, unknown to the site, is no part of the fault.
        tapped_a = np.abs(spill_a[before]).max() if len(before) else tapped_a
        present = size_a > floor_a + tapped_a
        if not present[row]:
            continue
        shot = region.shot(present, known, row)
        spell = np.flatnonzero(present & (near.t >= shot.start_s) & (near.t <= shot.end_s))
        if not len(spell):
            continue
        # Once an end has opened, its bus's voltage says nothing of the line.
        feeding = np.abs(ends[:, spell, 3:]).max(axis=2) > LEAST_SPILL_A
        sharp = spell[clean[spell] & (feeding == feeding[:, :1]).all(axis=0)]
        if len(sharp) or (clean[spell].any() and not len(before)):
            rows = region.rows_from(int(sharp[0] if len(sharp) else spell[clean[spell].argmax()]))
            rows = rows[clean[rows]] if len(rows) else spell[clean[spell]][:1]
        elif clean[spell].any() or _adds_up(traces, ends, shot, before):
            rows = spell[[_first_full(np.abs(spill_a[spell]).max(axis=1))]]
        else:
            continue
        during, earlier = ends[:, rows].mean(axis=1), ends[:, before].mean(axis=1) if len(before) else None
        fault_a = spill_a[rows].mean(axis=0) - (
            spill_a[before].mean(axis=0) if len(before) and tapped_a > floor_a[row] else 0
        )
        fault_type = type_from_change(fault_a)
        if not _is_fault(fault_type, fault_a, during, earlier, near.rated_v):
            continue
        after_s = shot.end_s
        fault = Fault(region.nodes, near.terminal.id, [shot], fault_type, float(np.abs(fault_a).max()))
        fault.rows_before, fault.rows = before.tolist(), rows.tolist()
        region.follow_spread(fault, spell, spill_a, np.zeros(3, dtype=complex))
        if not len(sharp) and not fault.changes:
            top = int(spell[np.abs(spill_a[spell]).sum(axis=1).argmax()])
            grown = top > rows[0] and spread_to(fault_type, spill_a[top], np.zeros(3, dtype=complex))
            fault.changes = [(float(near.t[top] - near.cycle_s / 2), grown)] if grown else []
        fault.asset, fault.forward = region.lines[0].id if len(region.lines) == 1 else None, True
        unexplained = bool(len(before)) and tapped_a > floor_a[before[-1]] and not tree.loaded
        place_on_lines(evidence, fault, inside=True, sound_before=not unexplained)
        yield fault


def _first_full(size_a: Floats) -> int:
    """Of smeared frames, the first that the fault nearly fills. Later ones may hold a breaker's opening too."""
    return int(np.append(size_a[1:] < _FILLED_TIMES * size_a[:-1], True).argmax())


def _adds_up(traces: list[Trace], ends: Complexes, shot: Shot, before: np.ndarray) -> bool:
    """Whether the spill remains when whole smears are summed, as one that unlike windows make does not."""
    reach_s = WINDOW_CYCLES * traces[0].cycle_s
    areas = []
    for trace, end in zip(traces, ends, strict=True):
        t, x = trace.sent[0] + trace.clock_shift_s, trace.sent[1][:, 3:6]
        rows = (t > shot.start_s - reach_s) & (t < shot.end_s + reach_s)
        # As `side_by_side` has turned or reversed it.
        sent_a = trace.in_same_window(traces[0])[before[-1:], 3:6] if len(before) else np.zeros((0, 3), complex)
        turn = np.nan_to_num(divide(end[before[-1:], 3:], sent_a, 1), nan=1)[0] if len(before) else 1
        areas.append((x[rows] * turn * np.gradient(t)[rows, None]).sum(axis=0) if len(t) > 1 else x[0])
    phase = int(np.abs(np.sum(areas, axis=0)).argmax())
    return bool(abs(np.sum(areas, axis=0)[phase]) > _INTERNAL_SHARE / 2 * np.abs(areas).sum(axis=0)[phase])


def _is_fault(fault_type: str, fault_a: Complexes, during: Complexes, before: Complexes | None, rated_v: float) -> bool:
    """Not a saturated or open CT, nor load that is tapped off the line."""
    change = during - (0 if before is None else before)
    phase = int(np.abs(fault_a).argmax())
    through_a = np.abs(change[:, 3 + phase]).sum()
    if abs(fault_a[phase]) < _INTERNAL_SHARE * through_a:
        return False
    if not np.isfinite(during[:, :3]).any():
        return before is None or bool(np.abs(during[:, 3:]).max() > _RISE_TIMES_LOAD * np.abs(before[:, 3:]).max())
    # By size alone, for a clock that loses its lock turns every angle.
    usual_v = rated_v if before is None else np.abs(before[:, :3])
    moved_pu = np.nanmax(np.abs(np.abs(during[:, :3]) - usual_v)) / rated_v
    if before is None and fault_type != "ABC":
        return bool(np.nanmax(np.abs(to_sequences(during[:, :3])[:, ::2])) > _UNBALANCE_PU * rated_v)
    dip_pu = _DIP_FROM_RATED_PU if before is None else _DIP_PU
    return bool(moved_pu > (MOVED_PU if fault_type.endswith("G") else dip_pu))
