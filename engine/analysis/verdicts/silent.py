"""The verdict on a relay that did not trip: should it have, and could it have?"""

from dataclasses import replace

import numpy as np

from engine.analysis.verdicts.case import Case
from engine.analysis.verdicts.lost_events import why_silence_proves_nothing
from engine.basics.facts import Fact
from engine.elements.arming import inverter_excuse
from engine.elements.element import Bay
from engine.incident import Fault, Operation

# Fault resistance above this is high by the usual reckoning on transmission lines.
_HIGH_RESISTANCE_OHM = 10.0
# An end that feeds less than this share of the fault is weak.
_WEAK_INFEED = 0.1
# To say that a relay never saw a fault, clean frames must cover this share of it.
_SEEN_SHARE = 0.5


def judge_silence(case: Case) -> Operation | None:
    """None for a relay that was not called on."""
    if not case.dues or case.dues[0][0].left_s <= case.deadline_s(case.dues[0][0]):
        return _blind(case)
    (due, name), bay = case.dues[0], case.bay
    reach, deadline_s = case.reaches[name], case.deadline_s(due)
    explanation = Fact(
        "did_not_trip",
        subject=case.subject(name),
        place=case.occasion(name),
        measured=reach.measured(due.row),
        lasted_s=due.left_s - due.entered_s,
        allowed_s=due.due_s - due.entered_s + case.allowance_s,
    )
    operation = Operation(
        bay.relay.id, "failure_to_trip", explanation, deadline_s, False, name, bay.elements[name].causes_of_delay(bay)
    )
    operation.margin, operation.expected_s, operation.judged = (
        float(reach.must[due.row]),
        due.due_s,
        case.judged(name, due.row),
    )
    excuse = bay.elements[name].excuse(bay, due.due_s) or why_silence_proves_nothing(bay, due, deadline_s)
    return operation.withheld(excuse) if excuse else operation


def _blind(case: Case) -> Operation | None:
    bay, trace, shot, fault = case.bay, case.bay.trace, case.shot, case.bay.fault
    if not (shot and fault and fault.type):
        return None
    unit = bay.evidence.site.transformer.get(fault.asset or "")
    # Earth current does not pass from one winding to another.
    own_winding = not unit or unit.windings.auto or fault.named_at in (None, trace.terminal.bus)
    meant = [
        name
        for name, element in bay.elements.items()
        if element.meant_for(fault.type, own_winding) and bay.guards(element)
    ]
    clean = case.fault_rows[trace.clean[case.fault_rows]]
    # What it saw after another relay had opened its breaker says nothing of its reach.
    stopped_s = trace.stopped_s(shot.start_s - trace.cycle_s, [0, 1, 2])
    if stopped_s is not None and not (trace.t[clean] < stopped_s).any():
        return None
    seen = (trace.end_s[clean] - trace.start_s[clean]).sum() >= _SEEN_SHARE * (shot.end_s - shot.start_s)
    # An end that is open has nothing to clear.
    own = bay.evidence.site.terminal[bay.relay.terminal]
    ways_in = [own] if own.device else [bay.evidence.network.terminal_of[name] for name in bay.relay.trips] or [own]
    if not (meant and len(clean) and seen) or all(
        bay.evidence.is_open(end, shot.start_s + trace.cycle_s) for end in ways_in
    ):
        return None
    if any(
        (reach.may[case.fault_rows] >= 0).any() or np.isnan(reach.may[clean]).all() for reach in case.reaches.values()
    ):
        return None
    name = max(meant, key=lambda name: np.nanmax(case.reaches[name].may[clean]))
    reach = case.reaches[name]
    row = int(clean[np.nanargmax(reach.may[clean])])
    explanation = Fact(
        "could_not_see",
        relay=bay.relay.id,
        place=case.place,
        element=bay.elements[name].name,
        measured=reach.measured(row),
    )
    operation = Operation(
        bay.relay.id, "beyond_capability", explanation, shot.start_s, False, name, [_blindness(bay, fault)]
    )
    return replace(operation, margin=float(reach.may[row]), judged=case.judged(name, row))


def _blindness(bay: Bay, fault: Fault) -> str:
    if fault.neutral_limited:
        return "neutral_earthing"
    if fault.asset in bay.evidence.site.transformer:
        return "winding_coverage"
    if (fault.known_resistance_ohm or 0) > _HIGH_RESISTANCE_OHM:
        return "high_resistance"
    if inverter_excuse(bay):
        return "weak_infeed"
    fed_a = np.abs(bay.trace.i[bay.trace.during(fault.start_s, fault.end_s)]).max(initial=0)
    return "weak_infeed" if fed_a < _WEAK_INFEED * (fault.current_a or 0) else "settings"
