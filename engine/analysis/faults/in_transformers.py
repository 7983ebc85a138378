"""Faults in a transformer that is measured on every side, and those that are only seen through one."""

from collections.abc import Iterator

import numpy as np

from engine.analysis.faults.regions import Region
from engine.basics.arrays import Complexes
from engine.basics.fault_types import fault_loop, type_from_change, type_from_neutral
from engine.basics.phasors import loop_voltages, to_phases, to_sequences
from engine.evidence.inrush import any_side, inrush, may_be_inrush
from engine.evidence.transformer import Sides
from engine.incident import Fault
from engine.network.matching import rated_a, referred_a, tap_doubt
from engine.network.windings import leakage_ohm

_FLOOR_PU, _EARTH_FLOOR_A = 0.05, 15.0
_CT_ERROR = 0.1
# A fault at less than this share of the leakage reactance is inside the windings.
_INSIDE = 0.8


def faults_in_transformer(region: Region, start_s: float, end_s: float) -> Iterator[Fault]:
    trace, (name,) = region.trace, region.nodes
    sides = Sides(region.evidence, region.evidence.site.transformer[name], trace)
    matched_pu, count = sides.matched_pu(sides.own), len(sides.windings)
    spill_pu = np.abs(matched_pu.sum(axis=0)).max(axis=1)
    through_pu = (np.abs(matched_pu).sum(axis=0).max(axis=1) - spill_pu).clip(0) / 2
    # A tertiary may carry load that is not measured.
    standing_pu = 1.2 * np.nan_to_num(spill_pu[0]) if sides.unit.tertiary and spill_pu[0] < 1 else 0
    unbalanced = spill_pu > _FLOOR_PU + standing_pu + (_CT_ERROR + tap_doubt(sides.unit, sides.tap)) * through_pu
    earth = np.array([sides.earth_currents_a(side) for side in range(count)])
    lost_a = earth.sum(axis=1)
    errors_a = _CT_ERROR * np.abs(earth).min(axis=1) + 0.03 * np.abs(sides.phasors[:, :, 3:6]).max(axis=2)
    to_earth = np.abs(lost_a) > _EARTH_FLOOR_A + errors_a
    energising = any_side(sides, inrush) | may_be_inrush(sides)
    present, known = (unbalanced & ~energising) | to_earth.any(axis=0), np.isfinite(spill_pu)

    after_s = -np.inf
    for row in np.flatnonzero(present & known & trace.during(start_s, end_s)).tolist():
        if trace.t[row] <= after_s:
            continue
        shot = region.shot(present, known, row)
        after_s, first = shot.end_s, region.first_sure(shot, present, spill_pu)[1]
        rows, before = region.rows_from(first), region.rows_before(row)
        voltages = sides.phasors[:, rows, :3].mean(axis=1)
        # With no step and no voltage to show for it, a spill is a CT's or a wrong tap's, and has its own alarm.
        if not len(rows) or not (
            len(before) or (np.ptp(np.abs(voltages), axis=1) > 0.1 * np.abs(voltages).max(axis=1)).any()
        ):
            continue
        side = _faulted_side(sides, voltages, to_earth[:, first])
        spill = sides.matched_pu(side).sum(axis=0)
        fault_a = (spill[rows].mean(axis=0) - (spill[before].mean(axis=0) if len(before) else 0)) * rated_a(
            sides.unit, sides.windings[side]
        )
        earth_a = complex(np.nan_to_num(lost_a[side, rows].mean())) if to_earth[side, first] else 0j
        fault_type = _type(sides, side, voltages[side], fault_a, earth_a)
        size_a = float(max(np.abs(fault_a + earth_a / 3).max(), abs(earth_a)))
        fault = Fault(
            region.nodes, trace.terminal.id, [shot], fault_type, size_a, name, named_at=sides.windings[side].bus
        )
        fault.rows_before, fault.rows = before.tolist(), rows.tolist()
        yield fault


def _faulted_side(sides: Sides, voltages: Complexes, to_earth: np.ndarray) -> int:
    """The one that loses current to earth, or else the one whose voltage has fallen furthest."""
    lowest_pu = np.abs(loop_voltages(voltages)[:, 3:]).min(axis=1) / [winding.kv * 1000 for winding in sides.windings]
    candidates = np.flatnonzero(to_earth) if to_earth.any() else np.arange(len(lowest_pu))
    # A side that is open shows its bus, and not its winding.
    return int(candidates[np.nan_to_num(lowest_pu[candidates], nan=0.95).argmin()])


def _type(sides: Sides, side: int, v: Complexes, fault_a: Complexes, earth_a: complex) -> str | None:
    if np.abs(fault_a).max() > _FLOOR_PU * rated_a(sides.unit, sides.windings[side]):
        shifted = abs(v.mean()) > 0.05 * sides.windings[side].kv * 1000 / np.sqrt(3)
        return type_from_change(fault_a, bool(earth_a) or bool(shifted))
    # Near the star point, a fault draws next to nothing from the other side.
    return type_from_neutral(v, earth_a) if np.isfinite(v).all() else None


def place_through_transformer(region: Region, fault: Fault) -> None:
    """For a fault seen from one side only: beyond the windings, it is named in the far side's phases."""
    trace = region.trace
    sides = Sides(region.evidence, region.evidence.site.transformer[trace.terminal.asset or ""], trace)
    near, far = sides.windings[sides.own], sides.windings[int(sides.own == 0)]
    during = trace.x[fault.rows, :6].mean(axis=0)
    change_a = during[3:] - (trace.i[fault.rows_before].mean(axis=0) if fault.rows_before else 0)
    if np.isnan(during).any():
        return
    far_type = type_from_change(referred_a(change_a, near, far), abs(change_a.sum()) > 0.1 * np.abs(change_a).max())
    v = to_phases(to_sequences(during[:3]) * far.turns / near.turns * [0, 1, 1])
    i = referred_a(during[3:], near, far)
    loop = fault_loop(far_type)
    # Without its zero sequence an earth loop reads long, so only a short reading is telling.
    reach = (loop_voltages(v)[loop] / loop_voltages(i)[loop]).imag / leakage_ohm(sides.unit, far.kv)[1].imag
    earthed_here = not near.earthed and abs(change_a.sum()) > 0.1 * np.abs(change_a).max()
    sagged = np.abs(during[:3]).min() < 0.3 * trace.rated_v
    if reach < _INSIDE or earthed_here or (sagged and loop < 3):
        fault.asset, fault.nodes = sides.unit.id, frozenset([sides.unit.id])
    else:
        fault.asset, fault.type, fault.named_at = None, far_type, far.bus
