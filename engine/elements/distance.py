"""Distance elements."""

import numpy as np

from config.base import polar
from config.protection import Distance
from engine.basics.arrays import Bools, Complexes
from engine.basics.fault_types import fault_loop, phases_of
from engine.basics.phasors import LOOPS, divide, loop_currents, loop_voltages, to_phases, to_sequences
from engine.elements.reach import Reach, Setting
from engine.elements.zones import depth_ohm
from engine.evidence.transformer import Sides
from engine.network.matching import referred_a
from engine.network.windings import Winding

# Near the relay the voltage is all error, and so is the direction that it gives.
_VOLTAGE_ERROR_PU = 0.007
_FAR_OUTSIDE = -1.0
_RELEASE = 0.1


def replay_distance(zone: Distance, setting: Setting) -> Reach:
    trace = setting.trace
    phase_v, phase_a = as_wired(zone, setting)
    v, i = loop_voltages(phase_v), loop_currents(phase_a, polar(*zone.k0))
    floor_a = max(zone.min_current_a, trace.terminal.min_current_a)
    z_ohm = divide(v, i, floor_a)
    behind_ohm = divide(polarising_v(zone, setting, v) - v, i, floor_a)
    depth = np.hstack(
        [depth_ohm(zone, z_ohm[:, s], behind_ohm[:, s], s.start == 0) for s in (slice(0, 3), slice(3, 6))]
    )
    error_ohm = _VOLTAGE_ERROR_PU * trace.rated_v / np.maximum(np.abs(i), floor_a)
    margins = depth / (np.abs(z_ohm) + error_ohm / setting.tolerance)
    margins[np.abs(i) < floor_a] = _FAR_OUTSIDE

    must_loops, may_loops = _selected(zone, setting)
    # A relay that leaves its CTs' phase shift in measures something else, so it cannot be held to the true reading.
    must_loops &= setting.relay.ct_shift_undone
    must, may = (np.where(loops, margins, _FAR_OUTSIDE - 1) for loops in (must_loops, may_loops))

    def say(row: int) -> str:
        loop = int(np.nan_to_num(may[row], nan=-np.inf).argmax())
        z = z_ohm[row, loop]
        if not np.isfinite(z):
            return "measured no current, and so no impedance"
        backward = " in reverse" if zone.direction == "reverse" else ""
        return (
            f"measured {abs(z):.1f} ohm at {np.angle(z, deg=True):.0f} degrees in the {LOOPS[loop]} loop, against a "
            f"reach of {zone.reach_ohm:.1f} ohm at {zone.angle_deg:g} degrees{backward}"
        )

    delay_s = np.full(len(trace), zone.delay_s, dtype=float)
    return Reach(must.max(axis=1), may.max(axis=1), delay_s, delay_s, say, "voltages and currents")


def as_wired(zone: Distance, setting: Setting) -> tuple[Complexes, Complexes]:
    """The voltages and currents that the element works on, in the ohms of its VT's side."""
    trace = setting.trace
    unit = setting.evidence.site.transformer.get(trace.terminal.asset or "")
    if unit is None:
        return trace.v, trace.i
    sides = Sides(setting.evidence, unit, trace)
    v, i, near = trace.v, trace.i, sides.windings[sides.own]
    if setting.relay.ct_terminal:
        ct_side = unit.buses.index(setting.evidence.site.terminal[setting.relay.ct_terminal].bus)
        passes = near.connection == sides.windings[ct_side].connection == "YN"
        i = -referred_a(sides.phasors[ct_side, :, 3:6], sides.windings[ct_side], near, passes)
    return group_compensated(v, i, near, sides.windings[int(sides.own == 0)]) if zone.group_compensated else (v, i)


def group_compensated(v: Complexes, i: Complexes, near: Winding, far: Winding) -> tuple[Complexes, Complexes]:
    """In the far winding's phases, without the zero sequence, which does not cross a delta."""
    turn = np.exp(1j * np.angle(far.turns / near.turns)) * [0, 1, 1]
    return to_phases(to_sequences(v) * turn), to_phases(to_sequences(i) * turn)


def _selected(zone: Distance, setting: Setting) -> tuple[Bools, Bools]:
    """The loop that any phase selector would pick, and all the loops of faulted phases."""
    trace, fault = setting.trace, setting.fault
    must, may = np.zeros((2, len(trace), 6), dtype=bool)
    site = setting.evidence.site
    named_at = (fault.named_at or site.terminal[fault.terminal].bus) if fault else trace.terminal.bus
    # Across a delta the fault shows in other loops than its own, unless the element undoes the shift.
    levels = {site.bus[named_at].kv, site.bus[trace.terminal.bus].kv}
    units = site.transformers if len(levels) == 2 else ()
    between = [unit.windings for unit in units if {site.bus[unit.hv].kv, site.bus[unit.lv].kv} == levels]
    same_level = len(levels) == 1 or (bool(between) and all(group[:3] == ("YN", "YN", 0) for group in between))
    same_level = len(levels) == 2 if zone.group_compensated else same_level
    if fault is None:
        may[:] = True
    for since_s, fault_type in [(-np.inf, fault.type), *fault.changes] if fault else ():
        rows, named = trace.t >= since_s, fault_type is not None and (same_level or fault_type == "ABC")
        must[rows], may[rows] = np.arange(6) == (fault_loop(fault_type or "") if named else -1), not named
        if named:
            # Another fault at the same time, or one that we have misnamed, shows in this terminal's own currents.
            size_a = np.abs(trace.i[rows])
            raised = size_a > np.maximum(2 * np.abs(trace.i[0]), 0.5 * size_a.max(axis=1, keepdims=True))
            hit = np.isin(np.arange(3), phases_of(fault_type)) | raised
            earthed = (np.abs(trace.i[rows].sum(axis=1)) > _RELEASE * size_a.max(axis=1)) | (len(fault_type or "") == 3)
            may[rows] = np.hstack(
                [hit & (earthed | ("G" in (fault_type or "")))[:, None], hit & np.roll(hit, -1, axis=1)]
            )
    # Residual current releases the earth loops, and relays block them where the earthing keeps it small.
    released = np.abs(trace.i.sum(axis=1)) > _RELEASE * np.abs(trace.i).max(axis=1)
    must[:, :3] &= (
        released & (site.bus[trace.terminal.bus].earthing == "solid" or not (fault and fault.neutral_limited))
    )[:, None]
    fitted = np.repeat([zone.loops != "phase" and not zone.group_compensated, zone.loops != "earth"], 3)
    return must & fitted, may & fitted


def cross_polarising_v(v: Complexes, share: float | None) -> Complexes:
    """Each loop's voltage as the phases outside it would have it: j Vbc / sqrt 3 for AG, -j sqrt 3 Va for BC."""
    healthy = np.hstack([1j * v[:, [4, 5, 3]] / np.sqrt(3), -1j * np.sqrt(3) * v[:, [2, 0, 1]]])
    return np.asarray(healthy if share is None else (v + share * healthy) / (1 + share))


def polarising_v(zone: Distance, setting: Setting, v: Complexes) -> Complexes:
    trace, fault = setting.trace, setting.fault
    if zone.shape == "mho" and zone.polarisation == "cross":
        return cross_polarising_v(v, zone.polarising_share)
    polarising = v.copy()
    if zone.shape == "mho" and zone.polarisation == "memory" and fault:
        for shot in fault.shots:
            rows, before = trace.during(shot.start_s, shot.end_s) & (trace.t > shot.start_s), trace.t < shot.start_s
            remembered = v[before][-1] if before.any() else np.nan
            left = np.exp(-(trace.t[rows, None] - shot.start_s) / (zone.memory_cycles * trace.cycle_s))
            polarising[rows] += (remembered - v[rows]) * left
    return polarising
