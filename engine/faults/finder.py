"""Finds every fault in the evidence."""

from collections.abc import Callable, Iterator

import numpy as np

from engine.evidence.gathered import Evidence
from engine.evidence.trace import Trace
from engine.faults.fault import Fault
from engine.faults.in_regions import faults_in_region
from engine.faults.in_transformers import faults_in_transformer
from engine.faults.neutral_limited import neutral_limited_faults
from engine.faults.on_lines import faults_on_line
from engine.faults.regions import Region, regions

_BURST_GAP_S = 0.3
_AGAIN_S = 5.0


def find_faults(evidence: Evidence) -> list[Fault]:
    """A fault that soon comes back in the same place is one fault with several shots."""
    faults: list[Fault] = []
    again_s = max([_AGAIN_S, *(relay.reclose.longest_dead_time_s for relay in evidence.site.relays if relay.reclose)])
    for start_s, end_s in _bursts(evidence):
        measured = [name for name, trace in evidence.traces.items() if _sees_start(trace, start_s)]
        for fault in _in_burst(list(regions(evidence, measured, start_s - evidence.cycle_s, end_s)), start_s, end_s):
            same = next((k for k in faults if k.nodes & fault.nodes and fault.start_s - k.end_s <= again_s), None)
            if same is None:
                faults.append(fault)
            elif not same.overlaps(fault.start_s, fault.end_s):
                same.shots = sorted(same.shots + fault.shots)
    return sorted(faults, key=lambda fault: (fault.start_s, fault.terminal))


def _in_burst(parts: list[Region], start_s: float, end_s: float) -> Iterator[Fault]:
    """The surest methods come first, and a less sure one does not find the same fault again next door."""
    found: list[Fault] = []
    open_: list[Region] = []
    for part in parts:
        method = _differential_method(part)
        found += method(part, start_s, end_s) if method else []
        open_ += [] if method else [part]
    lines = [part for part in parts if not (len(part.nodes) == 1 and part.holds("transformer"))]
    less_sure = [
        *neutral_limited_faults(lines, start_s, end_s),
        *(fault for part in open_ for fault in faults_in_region(part, start_s, end_s)),
    ]
    for fault in sorted(less_sure, key=lambda fault: fault.current_a is None):
        near = parts[0].evidence.topology.steps_from(fault.nodes, most=1 if fault.current_a else 2)
        if not any(not other.nodes.isdisjoint(near) and _together(other, fault) for other in found):
            found.append(fault)
    yield from sorted(found, key=lambda fault: fault.start_s)


def _differential_method(part: Region) -> Callable[[Region, float, float], Iterator[Fault]] | None:
    """For one asset whose every way out is measured or open."""
    if len(part.nodes) > 1 or any(np.isnan(trace.i).all() for trace, _ in part.edge):
        return None
    return (
        faults_in_transformer
        if part.holds("transformer")
        else faults_on_line
        if part.lines and len(part.edge) == 2
        else None
    )


def _together(first: Fault, second: Fault) -> bool:
    return first.overlaps(second.start_s + 0.01, second.end_s - 0.01) or first.start_s == second.start_s


def _bursts(evidence: Evidence) -> list[tuple[float, float]]:
    """Periods of steps. Between them come quiet ones, where a fault may creep in or already stand."""
    traces = evidence.traces.values()
    steps_s = sorted(trace.step_s(row) for trace in traces for row in np.flatnonzero(trace.stepped).tolist())
    starts_s = [
        now_s for before_s, now_s in zip([-np.inf, *steps_s], steps_s, strict=False) if now_s - before_s > _BURST_GAP_S
    ]
    if not traces:
        return []
    first_s = min(float(trace.t[0]) for trace in traces)
    starts_s = [first_s, *(start_s for start_s in starts_s if start_s > first_s)]
    return list(zip(starts_s, [*(start_s - evidence.cycle_s for start_s in starts_s[1:]), np.inf], strict=True))


def _sees_start(trace: Trace, start_s: float) -> bool:
    """A terminal whose frames are missing just then is as good as unmeasured."""
    if np.isnan(trace.i).all() and np.isnan(trace.v).all():
        return False
    soon = trace.during(start_s + trace.cycle_s, start_s + 3 * trace.cycle_s)
    later = trace.t[trace.t > start_s]
    slow = len(trace) < 2 or np.diff(trace.t).min() > 2 * trace.cycle_s
    return bool(soon.any() or (slow and len(later)) or trace.t[-1] == start_s)
