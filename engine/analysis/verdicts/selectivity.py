"""A relay that obeyed its settings may still have taken out plant that the fault's own protection would have spared."""

from dataclasses import replace

import numpy as np

from config.network import Terminal
from config.protection import Relay
from engine.analysis.verdicts.case import Case
from engine.analysis.verdicts.timing import TIMER_ERROR
from engine.basics.facts import Fact
from engine.basics.phasors import divide, loop_currents, loop_voltages
from engine.elements.curves import fuse_clearing_s
from engine.elements.relay import elements_of
from engine.evidence.gathered import Evidence
from engine.incident import Fault, Incident, Operation, Shot
from engine.network.model import asset_node

# The chance at which a fault is taken to be in a zone.
_SURE = 0.95
# No error of measurement makes a fault beyond a line read within this share of it.
_OWN_SHARE = 0.8


def judge_selectivity(evidence: Evidence, incident: Incident, operation: Operation) -> Operation:
    fault, relay = incident.fault, evidence.as_set(evidence.site.relay[operation.relay], incident.start_s)
    element = elements_of(relay).get(operation.element or "")
    if not (
        operation.verdict == "correct" and operation.judged and element and element.graded and fault and fault.asset
    ):
        return operation
    shot = next((shot for shot in fault.shots if shot.start_s <= operation.at_s <= shot.end_s + evidence.cycle_s), None)
    case = Case.of(evidence, incident, relay, shot, incident.trips[relay.id])
    if shot is None or case.bay.guards(element) or not (bounds := _bounds_towards(case, fault, fault.asset)):
        return operation
    saves_fuse = relay.reclose is not None and element.id in (
        relay.reclose.after or [element.id] * element.starts_reclosing
    )
    rivals = [_sound_rival(case, incident, shot, end, operation.at_s, saves_fuse) for end in bounds]
    reach, row = case.reaches[element.id], int(np.abs(case.bay.trace.t - operation.judged.frame_s).argmin())
    if not all(rivals) or not case.clocks_agree(operation.at_s) or _own_line_may_be_faulted(case, row):
        return operation
    occasion = Fact("without_waiting", place=case.place, rival=rivals[0])
    sentences = [
        Fact("tripped", subject=case.subject(element.id), occasion=occasion),
        Fact("it", did=reach.measured(row)),
        Fact("obeyed_settings"),
    ]
    return replace(
        operation, verdict="unnecessary_trip", causes=["settings"], explanation=Fact("sentences", each=sentences)
    )


def _own_line_may_be_faulted(case: Case, row: int) -> bool:
    """A second fault: a loop reads short of the far end, and no balance of currents shows the line to be sound."""
    evidence, trace = case.bay.evidence, case.bay.trace
    line = evidence.site.line.get(trace.terminal.asset or "")
    if line is None or case.bay.fault_is_behind:
        return False
    ends = [evidence.traces.get(end.id) for end in evidence.site.terminals_of(line.id)]
    if len(ends) > 1 and all(
        end and end.sees_all(trace.t[row] - trace.cycle_s, trace.t[row] + trace.cycle_s) for end in ends
    ):
        return False
    z_ohm = divide(loop_voltages(trace.v[[row]]), loop_currents(trace.i[[row]], line.k0))
    return bool(
        (
            (z_ohm.imag > 0) & (z_ohm.imag < _OWN_SHARE * line.z1_ohm.imag) & (np.abs(z_ohm.real) < abs(line.z1_ohm))
        ).any()
    )


def _bounds_towards(case: Case, fault: Fault, asset: str) -> list[Terminal]:
    """The breakers and fuses of the faulted zone that this relay's current came by. None, if it trips one of them."""
    bay, network = case.bay, case.bay.evidence.network
    zone = network.steps_from([asset], cut=lambda end: bool(end.breaker or end.fuse) or bay.is_open(end))
    chances = fault.chances()
    if chances and sum(chance for line, chance in chances.items() if line in zone) < _SURE:
        return []
    edge = {
        end.id: other
        for node in zone
        for other, end in network.links[node]
        if end and other not in zone and not bay.is_open(end)
    }
    bounds, own = [network.site.terminal[name] for name in edge], network.site.terminal[bay.relay.terminal]
    if (behind := bay.fault_is_behind) is None or any(end.breaker in bay.relay.trips for end in bounds):
        return []
    start = own.bus if behind else asset_node(own)
    steps = network.steps_from([start], cut=lambda end: end.id in edge or end.id == own.id or bay.is_open(end))
    nearest = min((steps[outside] for outside in edge.values() if outside in steps), default=None)
    return [end for end in bounds if nearest is not None and steps.get(edge[end.id]) == nearest]


def _sound_rival(
    case: Case, incident: Incident, shot: Shot, end: Terminal, at_s: float, saves_fuse: bool
) -> Fact | None:
    """The protection there, if it was sound and had not yet had its time."""
    evidence, trace = case.bay.evidence, case.bay.evidence.traces.get(end.id)
    if end.fuse and not end.breaker:
        current_a = np.abs(trace.i[trace.during(shot.start_s, at_s)]).max(initial=0) if trace else 0
        clearing_s = float(fuse_clearing_s(end.fuse.melts, current_a, evidence.cycle_s))
        return Fact("fuse", name=end.fuse.id) if not saves_fuse and at_s < shot.start_s + clearing_s < np.inf else None
    relays = [r for r in evidence.site.relays if end.breaker in r.trips and r.terminal in evidence.traces]
    verdicts = {o.relay: o for o in incident.operations if o.relay in {relay.id for relay in relays}}
    breaker = next((each for each in incident.breakers if each.breaker == end.breaker), None)
    if any(each.verdict not in ("correct", "beyond_capability") for each in verdicts.values()):
        return None
    if breaker and breaker.tripped_s is not None and breaker.tripped_s <= at_s:
        in_time = breaker.result == "cleared" and at_s < breaker.tripped_s + (breaker.clearing_s or 0)
        return next((Fact("named", name=name) for name, each in verdicts.items() if in_time and each.operated), None)
    timing = {relay.id: _was_timing(evidence, incident, relay, shot, at_s) for relay in relays}
    return (
        None if False in timing.values() else next((Fact("named", name=name) for name in timing if timing[name]), None)
    )


def _was_timing(evidence: Evidence, incident: Incident, relay: Relay, shot: Shot, at_s: float) -> bool | None:
    """By its own pickup and by the frames. False if it was overdue or mute, and None if idle."""
    case = Case.of(evidence, incident, evidence.as_set(relay, incident.start_s), shot, [])
    rows = case.fault_rows[case.bay.trace.clean[case.fault_rows]]
    pickups = (
        s for s in evidence.signals(relay.id, ".Str") if s.value and shot.start_s - evidence.cycle_s <= s.t <= at_s
    )
    reaches = [(s.t, case.reaches[s.element]) for s in pickups if s.element in case.reaches and len(rows)]
    if any(
        at_s - since_s > (1 + TIMER_ERROR) * reach.longest_s[rows].max() + case.allowance_s
        for since_s, reach in reaches
    ):
        return False
    kind, blind = incident.fault and incident.fault.type, any(o.relay == relay.id for o in incident.operations)
    if not (reaches or blind) and any(
        case.bay.guards(e) and e.meant_for(kind or "ABC") for e in case.bay.elements.values()
    ):
        return False
    return any((reach.must[rows] > case.bay.tolerance).any() for _, reach in reaches) or None
