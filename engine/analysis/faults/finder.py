"""Finds every fault in the evidence."""

from collections.abc import Callable, Iterator

import numpy as np

from engine.analysis.faults.devices import weigh_devices
from engine.analysis.faults.in_regions import faults_in_region
from engine.analysis.faults.in_transformers import faults_in_transformer
from engine.analysis.faults.neutral_limited import neutral_limited_faults, shifts_in_region
from engine.analysis.faults.on_lines import faults_on_line
from engine.analysis.faults.regions import Region, regions
from engine.evidence.gathered import Evidence
from engine.evidence.trace import Trace
from engine.evidence.traces import Traces
from engine.incident import Fault
from engine.network.model import asset_node

# A fault's own steps are closer than a fast reclosure's dead time. Within the second, it is the same fault again.
_BURST_GAP_S, _AGAIN_S = 0.3, 5.0
# Half a CT's error, and a voltage not yet a dip: short of what the methods need, so that none of them misses a fault.
_RESIDUAL_SHARE, _OFF_RATED_PU = 0.05, 0.08
# A fault's edges are timed to half a cycle. A quick breaker may clear it between frames that are further apart.
_EDGE_ERROR_S, _PROMPT_CYCLES = 0.01, 3.0


def find_faults(evidence: Evidence) -> list[Fault]:
    """A fault that soon comes back in the same place is one fault with several shots."""
    faults: list[Fault] = []
    again_s = max([_AGAIN_S, *(r.reclose.longest_dead_time_s() for r in evidence.site.relays if r.reclose)])
    for start_s, end_s in _bursts(evidence):
        for fault in _in_burst(evidence, start_s, end_s):
            same = next((k for k in faults if _same_place(k, fault) and fault.start_s - k.end_s <= again_s), None)
            if same is None:
                if fault.forward is None:
                    fault.forward = evidence.site.terminal[fault.terminal].bus not in fault.nodes
                faults.append(fault)
            elif not same.overlaps(fault.start_s, fault.end_s):
                same.shots = sorted(same.shots + fault.shots)
                same.changes = sorted([*same.changes, (fault.start_s, fault.type or "ABC"), *fault.changes])
    for fault in faults:
        weigh_devices(evidence, fault)
        _note_earths(evidence, fault)
    return sorted(faults, key=lambda fault: (fault.start_s, fault.terminal))


def _note_earths(evidence: Evidence, fault: Fault) -> None:
    ends = (evidence.site.terminal[name] for name in sorted(evidence.earthed(fault.start_s)))
    on_it = (end for end in ends if not fault.nodes.isdisjoint(evidence.network.circuit(asset_node(end))))
    fault.earth_switch = next((end.earth_switch for end in on_it if fault.type == "ABC"), None)


def _same_place(first: Fault, second: Fault) -> bool:
    """Along one feeder, one shot may be placed more closely than another."""
    return bool(first.nodes & second.nodes or {p.line for p in first.places} & {p.line for p in second.places} - {None})


def _in_burst(evidence: Evidence, start_s: float, end_s: float) -> list[Fault]:
    """The surest methods and the best terminals come first, and the rest do not find the same fault again next door."""
    found: list[Fault] = []
    stirring = {name for name in evidence.stirred if _stirs(evidence.traces[name], start_s, end_s)}
    for number, measured in enumerate(_measured_sets(evidence.traces, start_s, end_s) if stirring else ()):
        sure: list[Fault] = []
        shifts: list[Fault] = []
        others: list[Fault] = []
        for part in regions(evidence, measured, stirring & measured, start_s - evidence.cycle_s, end_s):
            method = _differential_method(part)
            (sure if method else others).extend((method or faults_in_region)(part, start_s, end_s))
            if method is not faults_in_transformer:
                shifts += shifts_in_region(part, start_s, end_s)
        less_sure = [*neutral_limited_faults(evidence, shifts), *others]
        # As breakers open one by one, a plain fault's remains can look like a neutral's shift.
        late_s = min((fault.start_s for fault in less_sure), default=0) + _PROMPT_CYCLES * evidence.cycle_s
        less_sure.sort(key=lambda f: (f.current_a is None, not (f.neutral_limited or f.location), f.start_s > late_s))
        for fault in [*sure, *less_sure]:
            links = 1 if fault.current_a and not number else 2
            near = (
                fault.nodes
                if not number and any(fault is other for other in sure)
                else evidence.network.steps_from(fault.nodes, links)
            )
            if not any(not other.nodes.isdisjoint(near) and _together(other, fault) for other in found):
                found.append(fault)
    return sorted(found, key=lambda fault: fault.start_s)


def _stirs(trace: Trace, start_s: float, end_s: float) -> bool:
    """Whether it shows anything but steady, balanced, sound voltages and currents."""
    rows = trace.during(start_s, end_s)
    v_pu, i_a = np.abs(trace.v[rows]) / trace.rated_v, np.abs(trace.i[rows])
    error_a = _RESIDUAL_SHARE * i_a.max(axis=1) + trace.terminal.min_current_a
    unbalanced = np.abs(trace.i[rows].sum(axis=1)) > error_a
    return bool(trace.stepped[rows].any() or unbalanced.any() or (np.abs(v_pu - 1) > _OFF_RATED_PU).any())


def _differential_method(part: Region) -> Callable[[Region, float, float], Iterator[Fault]] | None:
    """For one transformer or one circuit of lines, whose every way out is measured or open."""
    site, buses = part.evidence.site, part.nodes & part.evidence.site.bus.keys()
    if any(np.isnan(trace.i).all() for trace, _ in part.edge) or any(map(site.terminals_of, buses)):
        return None
    if part.holds("transformer"):
        return faults_in_transformer if len(part.nodes) == 1 else None
    lines_alone = len(part.lines) + len(buses) == len(part.nodes)
    return faults_on_line if part.lines and lines_alone and len(part.edge) > 1 else None


def _together(first: Fault, second: Fault) -> bool:
    start_s, end_s = second.start_s, second.end_s
    return first.overlaps(start_s + _EDGE_ERROR_S, end_s - _EDGE_ERROR_S) or first.overlaps(start_s, start_s)


def _bursts(evidence: Evidence) -> list[tuple[float, float]]:
    """Periods of steps. The first begins with the frames, for a fault may creep in or already stand."""
    traces = [evidence.traces[name] for name in evidence.stirred]
    steps_s = sorted(
        trace.step_s(row) if trace.step_known(row) else float(trace.start_s[row])
        for trace in traces
        for row in np.flatnonzero(trace.stepped).tolist()
    )
    pairs = zip([-np.inf, *steps_s], steps_s, strict=False)
    starts_s = sorted(evidence.traces.span_s(name)[0] for name in evidence.traces)[:1]
    starts_s += [now_s for before_s, now_s in pairs if now_s - before_s > _BURST_GAP_S and now_s > starts_s[0]]
    return list(zip(starts_s, [*(start_s - evidence.cycle_s for start_s in starts_s[1:]), np.inf], strict=False))


def _measured_sets(traces: Traces, start_s: float, end_s: float) -> list[set[str]]:
    """A terminal that is slow, or whose frames are missing just then, must not hide what the others saw."""
    there = {name for name in traces if traces.covers(name, start_s - 1e-3, end_s)}
    with_current = {name for name in there if traces.quiet(name) or not np.isnan(traces[name].i).all()}
    prompt = {name for name in with_current if _sees_start(traces, name, start_s)}
    sets = [prompt, with_current, there]
    return [measured for number, measured in enumerate(sets) if measured and measured not in sets[:number]]


def _sees_start(traces: Traces, name: str, start_s: float) -> bool:
    if not traces.covers(name, start_s + traces.cycle_s, start_s + _PROMPT_CYCLES * traces.cycle_s):
        return False
    return traces.plain(name) or bool(np.diff(traces[name].t).min(initial=np.inf) <= _PROMPT_CYCLES * traces.cycle_s)
