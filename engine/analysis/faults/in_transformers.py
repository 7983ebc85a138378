"""Faults in a transformer that is measured on every side, and those that are only seen through one."""

from collections.abc import Iterator

import numpy as np

from engine.analysis.faults.regions import Region
from engine.basics.arrays import Complexes
from engine.basics.fault_types import (
    COLLAPSED_PU,
    CT_ERROR_SHARE,
    UNEQUAL_V_SHARE,
    fault_loop,
    type_from_change,
    type_from_neutral,
)
from engine.basics.phasors import loop_voltages, to_phases, to_sequences
from engine.evidence.inrush import any_side, inrush, may_be_inrush
from engine.evidence.line_ends import LEAST_SPILL_A
from engine.evidence.transformer import Sides
from engine.incident import Fault
from engine.network.matching import rated_a, referred_a, tap_doubt
from engine.network.windings import leakage_ohm

# Spill above the magnetising current, and above an unmeasured tertiary's load with room for it to vary.
_FLOOR_PU, _TERTIARY_TIMES_SPILL = 0.05, 1.2
# Three phase CTs' unequal errors make this much residual current; a sound network has less V0 than this.
_FALSE_RESIDUAL_SHARE, _SHIFTED_V0_PU = 0.03, 0.05
# A side with no voltage to go by ranks below one that is sound, and above one that has dipped.
_UNMEASURED_PU = 0.95
# A fault at less than this share of the leakage reactance is inside the windings, with a zone 1's margin.
_INSIDE_SHARE = 0.8


def faults_in_transformer(region: Region, start_s: float, end_s: float) -> Iterator[Fault]:
    trace, (name,) = region.trace, region.nodes
    sides = Sides(region.evidence, region.evidence.site.transformer[name], trace)
    matched_pu, count = sides.matched_pu(sides.own), len(sides.windings)
    spill_pu = np.abs(matched_pu.sum(axis=0)).max(axis=1)
    through_pu = (np.abs(matched_pu).sum(axis=0).max(axis=1) - spill_pu).clip(0) / 2
    standing_pu = _TERTIARY_TIMES_SPILL * np.nan_to_num(spill_pu[0]) if sides.unit.tertiary and spill_pu[0] < 1 else 0
    slope = CT_ERROR_SHARE + tap_doubt(sides.unit, sides.tap)
    unbalanced = spill_pu > _FLOOR_PU + standing_pu + slope * through_pu
    earth = np.array([sides.earth_currents_a(side) for side in range(count)])
    lost_a, largest_a = earth.sum(axis=1), np.abs(sides.phasors[:, :, 3:6]).max(axis=2)
    errors_a = CT_ERROR_SHARE * np.abs(earth).min(axis=1) + _FALSE_RESIDUAL_SHARE * largest_a
    to_earth = np.abs(lost_a) > LEAST_SPILL_A + errors_a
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
        unequal = np.ptp(np.abs(voltages), axis=1) > UNEQUAL_V_SHARE * np.abs(voltages).max(axis=1)
        if not len(rows) or not (len(before) or unequal.any()):
            continue
        side = _faulted_side(sides, voltages, to_earth[:, first])
        spill = sides.matched_pu(side).sum(axis=0)
        fault_pu = spill[rows].mean(axis=0) - (spill[before].mean(axis=0) if len(before) else 0)
        fault_a = fault_pu * rated_a(sides.unit, sides.windings[side])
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
    return int(candidates[np.nan_to_num(lowest_pu[candidates], nan=_UNMEASURED_PU).argmin()])


def _type(sides: Sides, side: int, v: Complexes, fault_a: Complexes, earth_a: complex) -> str | None:
    if np.abs(fault_a).max() > _FLOOR_PU * rated_a(sides.unit, sides.windings[side]):
        shifted = abs(v.mean()) > _SHIFTED_V0_PU * sides.windings[side].kv * 1000 / np.sqrt(3)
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
    to_earth = abs(change_a.sum()) > CT_ERROR_SHARE * np.abs(change_a).max()
    far_type = type_from_change(referred_a(change_a, near, far), to_earth)
    v = to_phases(to_sequences(during[:3]) * far.turns / near.turns * [0, 1, 1])
    i = referred_a(during[3:], near, far)
    loop = fault_loop(far_type)
    # Without its zero sequence an earth loop reads long, so only a short reading is telling.
    reach = (loop_voltages(v)[loop] / loop_voltages(i)[loop]).imag / leakage_ohm(sides.unit, far.kv)[1].imag
    sagged = np.abs(during[:3]).min() < COLLAPSED_PU * trace.rated_v
    if reach < _INSIDE_SHARE or (to_earth and not near.earthed) or (sagged and loop < 3):
        fault.asset, fault.nodes = sides.unit.id, frozenset([sides.unit.id])
    else:
        fault.asset, fault.type, fault.named_at = None, far_type, far.bus
