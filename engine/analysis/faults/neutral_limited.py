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

_SHIFT_PU = 0.1
# No earth fault moves the neutral much beyond the phase voltage; ferroresonance does.
_MAX_SHIFT_PU = 1.2
_FLOOR_A = 1.5
# Less than this is lost among the charging and the load, and says nothing of the distance.
_LOCATABLE_A = 200.0
# With no current to show for it, a smaller shift may be only unequal capacitance on a tuned coil.
_SHIFT_ALONE_PU = 0.5


def shifted(trace: Trace) -> Bools:
    v0_pu, v1_pu, v2_pu = (np.abs(trace.v012) / trace.rated_v).T
    return np.asarray((v0_pu > _SHIFT_PU) & (v0_pu < _MAX_SHIFT_PU * v1_pu) & (v2_pu < 0.25 * v0_pu) & (v1_pu > 0.7))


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
    error_a = 0.01 * np.abs(currents[:, rows]).max()
    if len(before) and np.isfinite(currents[:, before]).all():
        # What the CTs' unequal ratios make of the load was there before too.
        residuals_a -= currents[:, before].sum(axis=2).mean(axis=1)
        v0, error_a = v0 - trace.v012[before, 0].mean(), error_a / 5
    kv = site.bus[trace.terminal.bus].kv
    farads = sum(line.c0_nf_per_km * line.length_km * 1e-9 for line in region.lines if site.bus[line.from_bus].kv == kv)
    own_a = 3 * v0 * 2j * np.pi * site.frequency_hz * farads
    current_a = complex(residuals_a.sum() - own_a)
    error_a += 0.02 * np.abs(residuals_a).max()
    # On a tuned coil little but the losses is left, and doubt about the capacitance does not touch those.
    if -(current_a * np.exp(-1j * np.angle(v0))).real > _FLOOR_A / 5 + error_a:
        return current_a
    if not abs(current_a) > _FLOOR_A + error_a + 0.15 * abs(own_a):
        return None
    # A sound region can only take power: through capacitance that the site leaves out, or through its earthing.
    angle_deg = np.angle(current_a / v0, deg=True)
    lowest_deg = -100 if region.holds("transformer", "earthing_transformer", "source", "generator") else -60
    return None if lowest_deg < angle_deg < 97 else current_a
