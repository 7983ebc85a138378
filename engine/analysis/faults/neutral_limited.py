"""Earth faults where the neutral is isolated, or earthed through a coil or resistor.

The neutral shifts and the line voltages stay. The faulted region is the one whose residual current its own capacitance
cannot explain.
"""

from collections.abc import Iterator

import numpy as np

from engine.analysis.faults.in_regions import place_in_region
from engine.analysis.faults.regions import Region
from engine.basics.arrays import Bools
from engine.basics.fault_types import type_from_neutral
from engine.evidence.gathered import Evidence
from engine.evidence.trace import Trace
from engine.incident import Fault

# Unequal capacitance shifts a neutral less. No earth fault moves it much beyond the phase voltage; ferroresonance does.
_SHIFT_PU, _MAX_SHIFT_PU = 0.1, 1.2
# The line voltages stay. Heavy fault current, or a blown VT fuse, makes V2 like V0 and lowers V1.
_V2_SHARE_OF_V0, _LEAST_V1_PU = 0.25, 0.7
# The least residual current that can be measured, and the least active part of it.
_FLOOR_A, _WATTMETRIC_FLOOR_A = 1.5, 0.3
# What unequal CTs make of the load, which a step mostly takes out; and a CT's error on the residual itself.
_FALSE_RESIDUAL_SHARE, _STEP_TIMES_SURER, _RESIDUAL_ERROR_SHARE = 0.01, 5, 0.02
# A cable's capacitance is known only from its type.
_CAPACITANCE_ERROR_SHARE = 0.15
# Capacitance leads V0 by 90 degrees and a coil lags by 90, with a margin for phase error. A mere feeder has no coil.
_CAPACITIVE_LEAD_DEG, _COIL_LAG_DEG, _FEEDER_LAG_DEG = 97, 100, 60
# Less than this is lost among the charging and the load, and says nothing of the distance.
_LOCATABLE_A = 200.0
# With no current to show for it, a smaller shift may be only unequal capacitance on a tuned coil.
_SHIFT_ALONE_PU = 0.5


def shifted(trace: Trace) -> Bools:
    v0_pu, v1_pu, v2_pu = (np.abs(trace.v012) / trace.rated_v).T
    lines_stay = (v2_pu < _V2_SHARE_OF_V0 * v0_pu) & (v1_pu > _LEAST_V1_PU)
    return np.asarray((v0_pu > _SHIFT_PU) & (v0_pu < _MAX_SHIFT_PU * v1_pu) & lines_stay)


def neutral_limited_faults(evidence: Evidence, found: list[Fault]) -> Iterator[Fault]:
    """From what `shifts_in_region` has found in each."""
    kept: list[tuple[Fault, set[str]]] = []
    # One shift has one cause: the region with the most unexplained current.
    for fault in sorted(found, key=lambda fault: -(fault.current_a or 0)):
        terminal = evidence.site.terminal[fault.terminal]
        if not any(terminal.bus in joined and other.overlaps(fault.start_s, fault.end_s) for other, joined in kept):
            kept.append((fault, _galvanically_joined(evidence, terminal.bus)))
    yield from (fault for fault, _ in kept)


def _galvanically_joined(evidence: Evidence, bus: str) -> set[str]:
    """The buses that share its neutral, with their lines and shunts."""
    site = evidence.site
    return evidence.network.steps_from(evidence.network.joined(bus), 1).keys() - site.transformer.keys()


def shifts_in_region(region: Region, start_s: float, end_s: float) -> Iterator[Fault]:
    trace = region.trace
    present, after_s = shifted(trace), -np.inf
    if not present.any():
        return
    known = np.isfinite(trace.v[:, 0])
    for row in np.flatnonzero(present & trace.during(start_s, end_s)).tolist():
        if trace.t[row] <= after_s:
            continue
        shot = region.shot(present, known, row)
        after_s = shot.end_s
        first = region.first_sure(shot, present, np.abs(trace.v012[:, 0]))[1]
        rows, before = trace.rows_from(first), region.rows_before(row)
        v = trace.v[rows].mean(axis=0)
        current_a = _unexplained_a(region, rows, before)
        if current_a is None and abs(v.mean()) < _SHIFT_ALONE_PU * trace.rated_v:
            continue
        fault_type = type_from_neutral(v, current_a)
        nodes = region.nodes if current_a else frozenset(_galvanically_joined(region.evidence, trace.terminal.bus))
        size_a = abs(current_a) if current_a else None
        fault = Fault(nodes, trace.terminal.id, [shot], fault_type, size_a, neutral_limited=True)
        fault.rows_before, fault.rows = before.tolist(), rows.tolist()
        if current_a:
            place_in_region(region, fault, locatable=abs(current_a) > _LOCATABLE_A)
            # So little current drops no voltage along the line: what is left on the phase is across the fault.
            fault.resistance_ohm = max(float((v["ABC".index(fault_type[0])] / current_a).real), 0)
        yield fault


def _unexplained_a(region: Region, rows: np.ndarray, before: np.ndarray) -> complex | None:
    """The current into the fault, if it is in this region."""
    site, trace = region.evidence.site, region.trace
    currents = region.phasors[region.same_level, :, 3:6]
    residuals_a, v0 = currents[:, rows].sum(axis=2).mean(axis=1), trace.v012[rows, 0].mean()
    error_a = _FALSE_RESIDUAL_SHARE * np.abs(currents[:, rows]).max()
    if len(before) and np.isfinite(currents[:, before]).all():
        # What the CTs' unequal ratios make of the load was there before too.
        residuals_a -= currents[:, before].sum(axis=2).mean(axis=1)
        v0, error_a = v0 - trace.v012[before, 0].mean(), error_a / _STEP_TIMES_SURER
    kv = site.bus[trace.terminal.bus].kv
    farads = sum(line.c0_nf_per_km * line.length_km * 1e-9 for line in region.lines if site.bus[line.from_bus].kv == kv)
    own_a = 3 * v0 * 2j * np.pi * site.frequency_hz * farads
    current_a = complex(residuals_a.sum() - own_a)
    error_a += _RESIDUAL_ERROR_SHARE * np.abs(residuals_a).max()
    # On a tuned coil little but the losses is left, and doubt about the capacitance does not touch those.
    if -(current_a * np.exp(-1j * np.angle(v0))).real > _WATTMETRIC_FLOOR_A + error_a:
        return current_a
    if not abs(current_a) > _FLOOR_A + error_a + _CAPACITANCE_ERROR_SHARE * abs(own_a):
        return None
    # A sound region can only take power: through capacitance that the site leaves out, or through its earthing.
    angle_deg = np.angle(current_a * np.conj(v0), deg=True)
    lag_deg = _COIL_LAG_DEG if region.may_hold_neutral else _FEEDER_LAG_DEG
    return None if -lag_deg < angle_deg < _CAPACITIVE_LEAD_DEG else current_a
