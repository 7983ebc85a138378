"""Faults in a region that has unmeasured ways out: loads, sources, or the rest of a feeder."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from config.network import Terminal
from config.site import Site
from engine.analysis.faults.in_transformers import place_through_transformer
from engine.analysis.faults.placing import place_on_lines
from engine.analysis.faults.regions import MOVED_PU, Region
from engine.basics.arrays import Bools, Complexes
from engine.basics.direction import forwardness
from engine.basics.fault_types import (
    COLLAPSED_PU,
    CT_ERROR_SHARE,
    LOW_VOLTAGE_PHASE_V,
    NEUTRAL_ONLY_SHARE,
    TELLING_PU,
    UNBALANCED_SHARE,
    type_from_change,
    type_from_state,
    weak_end,
)
from engine.basics.phasors import loop_currents, loop_voltages, to_sequences
from engine.elements.relay import stages_of
from engine.evidence.gathered import REPORTS_MOVE_S
from engine.evidence.inrush import inrush
from engine.evidence.line_ends import LEAST_SPILL_A
from engine.evidence.trace import CARRYING_SHARE, Trace
from engine.incident import Fault
from engine.network.multi_ended import OVERREACH_SHARE
from engine.network.windings import leakage_ohm

# Load seldom steps by so much at once; and motor starts and inrush do not pull the voltage this low.
_RISE_TIMES_LOAD, _DEEP_DIP_PU = 1.3, 0.7
# Motors and cold load may well pass a pickup, but they are balanced, and lower every loop's voltage alike.
_STARTING_TIMES_PICKUP, _LOAD_I2_SHARE, _LOWERED_SHARE = 3.0, 0.3, 0.97
# More residual voltage than a sound network stands at, and more residual current than one feeder's capacitance draws.
_SHIFTED_3V0_PU, _MOST_CHARGING_A = 0.15, 150.0
# By then a fault's current has settled, or has fallen to this share as it is cleared; a power swing's still moves.
_SETTLES_CYCLES, _CLEARED_SHARE = 6.0, 0.5
# The plant is overreached as by a zone 2. An earth fault across a delta reads about half as far again.
_REACH_TIMES_PLANT, _DELTA_TIMES_LEAKAGE = 1.3, 1.5
# Gaps between phases, and so arcs, grow with the voltage. Infeed can turn an arc to this share of leading reactance.
_ARC_OHM_PER_ROOT_KV, _LEADING_SHARE = 0.9, 0.3
# Behind one blown fuse, the other phases still feed the fault through the load, with up to this share of its current.
_BACKFED_SHARE = 0.2
# Ahead by a margin of some 12 degrees from the boundary of the directional test, for the instruments' phase errors.
_FORWARD_COSINE = 0.2


def faults_in_region(region: Region, start_s: float, end_s: float) -> Iterator[Fault]:
    trace = region.trace
    currents_a = region.phasors[region.same_level, :, 3:6]
    inflow_a, error_a = currents_a.sum(axis=0), LEAST_SPILL_A + CT_ERROR_SHARE * np.abs(currents_a).max(axis=(0, 2))
    known, energising = np.isfinite(inflow_a[:, 0]), inrush(trace)
    explained = trace.pole_open_at_either_end | energising
    residual = (np.abs(inflow_a.sum(axis=1)) > error_a) & (trace.rated_v > LOW_VOLTAGE_PHASE_V) & ~explained
    starts = trace.stepped | (residual & ~np.append(False, residual[:-1])) | (np.arange(len(trace)) == 0)

    size_a = np.abs(inflow_a).max(axis=1)
    # Only a rise over the frame before can be one over the last few.
    starts &= residual | ~trace.stepped | ~(size_a <= _RISE_TIMES_LOAD * np.append(np.nan, size_a[:-1]) + error_a)

    after_s, fused = (
        -np.inf,
        any(end and end.fuse for node in region.nodes for _, end in region.evidence.network.links[node]),
    )
    for row in np.flatnonzero(starts & known & trace.during(start_s, end_s)).tolist():
        before = region.rows_before(row)
        load_a = np.abs(inflow_a[before]).max(initial=0)
        raised = (size_a > _RISE_TIMES_LOAD * load_a + error_a) & ~energising
        earthed = residual[row] and not residual[before].any()
        if trace.t[row] <= after_s or not (earthed or raised[row]):
            continue
        # Once its nearest end has opened, another may still feed it.
        dipped = _dipped(region.phasors[region.same_level, :, :3], trace.rated_v).any(axis=0)
        present = residual | (raised & dipped) if earthed else raised & (dipped | _within_reach(region))
        if earthed and fused:
            earth_a = np.abs(inflow_a.sum(axis=1)) * (np.arange(len(trace)) >= row)
            present &= earth_a >= _BACKFED_SHARE * np.fmax.accumulate(earth_a)
        if present[row] and (fault := _fault_from(region, inflow_a, present, known, row)):
            after_s = fault.end_s
            place_in_region(region, fault)
            yield fault


def _dipped(v: Complexes, rated_v: float) -> Bools:
    return np.asarray(np.abs(loop_voltages(v)[..., 3:]).min(axis=-1) < _DEEP_DIP_PU * np.sqrt(3) * rated_v)


def _fault_from(region: Region, inflow_a: Complexes, present: Bools, known: Bools, row: int) -> Fault | None:
    """None where what begins at this frame is no fault, or none of this region's."""
    trace, before, shot = region.trace, region.rows_before(row), region.shot(present, known, row)
    spell, first = region.first_sure(shot, present, np.abs(inflow_a).max(axis=1))
    rows = region.rows_from(first)
    i, v = inflow_a[rows].mean(axis=0), trace.v[rows].mean(axis=0)
    i_before = inflow_a[before].mean(axis=0) if len(before) else np.zeros(3, dtype=complex)
    shifted = bool(abs(v.sum()) > _SHIFTED_3V0_PU * trace.rated_v)
    i0_a, i1_a, i2_a = np.abs(to_sequences(i - i_before))
    # An earthing coil's or resistor's share names no phase; the shifted neutral does, as a neutral-limited fault.
    if shifted and max(i1_a, i2_a) < NEUTRAL_ONLY_SHARE * i0_a and not region.solidly_earthed:
        return None
    fault_type = _type_from_step(trace, before, v, i - i_before, shifted) if len(before) else type_from_state(i, v)
    # An open conductor makes residual current too, but in no phase more than before.
    if not (np.abs(i) > np.abs(i_before) + LEAST_SPILL_A / 2).any() or not _fed(region, rows, before):
        return None
    # A power swing passes through the same impedances as a three-phase fault, but takes its time.
    stepped_in = len(before) and trace.clean[before[-1]] and _abrupt(region, row)
    if fault_type == "ABC" and not (stepped_in or (_dipped(trace.v, trace.rated_v)[first] and len(rows) > 2)):
        return None
    fault = Fault(region.nodes, trace.terminal.id, [shot], fault_type, float(np.abs(i).max()))
    fault.rows_before, fault.rows = before.tolist(), rows.tolist()
    if len(before):
        region.follow_spread(fault, spell, inflow_a, i_before)
    return fault


def _type_from_step(trace: Trace, before: np.ndarray, v: Complexes, change_a: Complexes, shifted: bool) -> str:
    change_v = v - trace.v[before].mean(axis=0)
    was_live = np.abs(trace.v[before]).min() > _DEEP_DIP_PU * trace.rated_v
    if weak_end(change_a) and was_live and abs(to_sequences(change_v)[1]) > TELLING_PU * trace.rated_v:
        return type_from_change(change_v, earthed=True)
    return type_from_change(change_a, shifted)


def place_in_region(region: Region, fault: Fault, locatable: bool = True) -> None:
    """Names the asset where only one is possible, or where the measured distance rules the others out."""
    evidence, (trace, sign) = region.evidence, region.edge[0]
    assets = [node for node in region.nodes if evidence.site.kind[node] not in ("bus", "coupler")]
    fault.forward = trace.terminal.bus not in region.nodes
    if len(region.nodes) == 1 or (len(assets) == 1 and sign > 0 and evidence.site.kind[assets[0]] != "source"):
        fault.asset = next(iter(assets or region.nodes))
    elif not assets:
        fault.asset = _faulted_bar(region, fault)
    if sign > 0 and trace.terminal.asset in evidence.site.transformer and locatable:
        place_through_transformer(region, fault)
    if locatable and region.lines:
        place_on_lines(evidence, fault)
    if bar := _bar_that_fits_too(region, fault):
        fault.nodes, fault.asset, fault.location, fault.places = bar | {fault.asset or ""}, None, None, []
        fault.in_lines = False


def _bar_that_fits_too(region: Region, fault: Fault) -> frozenset[str]:
    """Where a station is measured but for the named line's bay, only a distance tells that line from its busbar."""
    evidence, place = region.evidence, fault.location
    line = evidence.site.line.get(fault.asset or "")
    for end in evidence.site.terminals_of(line.id) if line else ():
        bar = frozenset(evidence.network.busbar(end.bus))
        away = abs(place.fraction - (end.bus == line.to_bus)) - place.uncertainty if place and line else 0
        measured = any(trace.terminal.bus in bar for trace, _ in region.edge)
        if end.breaker and end.bus in region.nodes and measured and away <= OVERREACH_SHARE:
            return bar & region.nodes
    return frozenset()


def _faulted_bar(region: Region, fault: Fault) -> str | None:
    """Of buses that couplers join. A bay between its selectors and its breaker counts as part of its bar."""
    network, is_open = region.evidence.network, partial(region.evidence.is_open, t=fault.start_s - region.trace.cycle_s)
    buses = sorted(region.nodes & network.site.bus.keys())
    zones = {network.bus_zone(bus, is_open) for bus in buses}
    if len(zones) > 1:
        # With no CT between two sections, the one whose breakers opened as the fault ended had it.
        def isolated(zone: frozenset[str]) -> bool:
            ends = [end for node in zone for other, end in network.links[node] if end and other not in zone]
            feeding = [
                end
                for end in ends
                if end.breaker and (end.asset in network.site.coupler or _fed_it(region, end, fault))
            ]
            return all(region.evidence.is_open(end, fault.end_s + REPORTS_MOVE_S) for end in feeding)

        zones = set(filter(isolated, zones))
    bars = [bus for bus in buses if len(zones) == 1 and bus in next(iter(zones))]
    return max(bars, key=lambda bus: (network.is_bar(bus), len(network.links[bus])), default=None)


def _fed_it(region: Region, end: Terminal, fault: Fault) -> bool:
    trace = region.evidence.traces.get(end.id)
    return bool(
        trace
        and np.abs(trace.i[trace.during(fault.start_s, fault.end_s)]).max(initial=0)
        > CT_ERROR_SHARE * (fault.current_a or 0)
    )


def _abrupt(region: Region, row: int) -> bool:
    trace = region.trace
    soon = trace.during(trace.t[row], trace.t[row] + _SETTLES_CYCLES * trace.cycle_s)
    size_a = np.abs(trace.i[soon]).max(axis=1)
    return bool(trace.clean[soon].any() or (len(size_a) > 1 and size_a[-1] < _CLEARED_SHARE * size_a.max()))


def _within_reach(region: Region) -> Bools:
    """Whether some loop's impedance could be that of the region's plant and an arc, which no load's is."""
    site, trace = region.evidence.site, region.trace
    i, v = region.phasors[0, :, 3:6], trace.v
    if np.isnan(v).all() or trace.terminal.asset is None:
        return _beyond_any_load(trace, site)
    kv = site.bus[trace.terminal.bus].kv
    plant_ohm = sum(line.z1_ohm * (kv / site.bus[line.from_bus].kv) ** 2 for line in region.lines) + 0j
    units = [site.transformer[node] for node in region.nodes if node in site.transformer]
    plant_ohm += _DELTA_TIMES_LEAKAGE * sum(leakage_ohm(unit, kv)[1] for unit in units)
    loop_v, loop_a = loop_voltages(v)[:, 3:], loop_currents(i, 0j)[:, 3:]
    with np.errstate(divide="ignore", invalid="ignore"):
        z_ohm = loop_v / loop_a
    # Motors and transformers that are being energised draw lagging current at nearly full voltage.
    lowered = np.abs(loop_v) < _LOWERED_SHARE * np.abs(loop_v).max()
    leading_ohm = _LEADING_SHARE * np.abs(loop_v) / np.maximum(np.abs(loop_a), 1)
    fits = (z_ohm.imag < _REACH_TIMES_PLANT * plant_ohm.imag) & (z_ohm.imag > -leading_ohm)
    fits &= z_ohm.real < _REACH_TIMES_PLANT * plant_ohm.real + _ARC_OHM_PER_ROOT_KV * np.sqrt(kv)
    return np.asarray((fits & lowered).any(axis=1))


def _beyond_any_load(trace: Trace, site: Site) -> Bools:
    """With no voltage or no model to go by, only a relay's setting can say what is too much for load."""
    pickups_a = [stage.pickup_a for relay in site.relays_at(trace.terminal.id) for stage in stages_of(relay, "phase")]
    _, i1_a, i2_a = np.abs(trace.i012).T
    needed_a = min(pickups_a, default=np.inf) * np.where(i2_a > _LOAD_I2_SHARE * i1_a, 1, _STARTING_TIMES_PICKUP)
    return np.asarray(np.abs(trace.i).max(axis=1) > needed_a)


def _fed(region: Region, rows: np.ndarray, before: np.ndarray) -> bool:
    """Whether the fault is ahead of the region's terminals, taken together."""
    during: Complexes = region.phasors[:, rows, :6].mean(axis=1)
    earlier = region.phasors[:, before, :6].mean(axis=1) if len(before) else np.zeros_like(during)
    v, i = to_sequences(during[:, :3] - earlier[:, :3]), to_sequences(during[:, 3:] - earlier[:, 3:])
    # With nothing live to compare with, the unbalance must do, or else the plain direction of the current.
    if not np.abs(earlier[0, :3]).min() > COLLAPSED_PU * region.trace.rated_v:
        unbalanced = np.abs(i[0, ::2]).max() > UNBALANCED_SHARE * abs(i[0, 1])
        v = v * ([1, 0, 1] if unbalanced else [0, -1, 0])
    passive = not region.may_hold_neutral and region.edge[0][1] > 0
    # In a cross-country fault, each half moves the other's voltage. Without a neutral of its own, a feeder can only
    # draw so much earth current through a fault.
    carried_a = CARRYING_SHARE * np.abs(during[0, 3:]).max()
    if passive and not region.solidly_earthed and 3 * abs(i[0, 0]) > carried_a > _MOST_CHARGING_A:
        return True
    if np.isnan(v).all():
        return not region.holds("source", "generator", "earthing_transformer") and region.edge[0][1] > 0
    moved = np.nanmax(np.abs(v[0]), initial=0) > MOVED_PU * region.trace.rated_v
    return bool(moved and forwardness(np.nan_to_num(v).ravel(), np.nan_to_num(i).ravel()) > _FORWARD_COSINE)
