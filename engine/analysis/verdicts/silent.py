"""The verdict on a relay that did not trip: should it have, and could it have?"""

import numpy as np

from engine.analysis.verdicts.case import Case
from engine.analysis.verdicts.causes import causes_of_blindness, causes_of_delay
from engine.analysis.verdicts.lost_events import why_silence_proves_nothing
from engine.analysis.verdicts.operation import Operation, milliseconds
from engine.elements.elements import meant_for


def judge_silence(case: Case) -> Operation | None:
    """None for a relay that was not called on."""
    if not case.dues or case.dues[0][0].left_s <= case.deadline_s(case.dues[0][0]):
        return _blind(case)
    (due, name), relay = case.dues[0], case.setting.relay
    reach, deadline_s = case.reaches[name], case.deadline_s(due)
    text = (
        f"{case.subject(name)} did not trip for {case.fault_phrase}. It {reach.say(due.row)}. That lasted "
        f"{milliseconds(due.left_s - due.entered_s)}, and it should have tripped within "
        f"{milliseconds(due.due_s - due.entered_s + case.allowance_s)}."
    )
    causes, margin = causes_of_delay(relay.primary[name], case.setting), float(reach.must[due.row])
    operation = Operation(relay.id, "failure_to_trip", text, deadline_s, False, name, causes, margin, due.due_s)
    excuse = why_silence_proves_nothing(case.setting, due, deadline_s)
    return operation.withheld(excuse) if excuse else operation


def _blind(case: Case) -> Operation | None:
    setting, trace, shot, fault = case.setting, case.setting.trace, case.shot, case.setting.fault
    if not (shot and fault and fault.type and case.on_own_asset):
        return None
    unit = setting.evidence.site.transformer.get(fault.asset or "")
    # Earth current does not pass from one winding to another.
    own_winding = not unit or unit.windings.auto or fault.named_at in (None, trace.terminal.bus)
    meant = [name for name, element in setting.relay.primary.items() if meant_for(element, fault.type, own_winding)]
    clean = case.fault_rows[trace.clean[case.fault_rows]]
    seen = (trace.end_s[clean] - trace.start_s[clean]).sum() >= 0.5 * (shot.end_s - shot.start_s)
    # An end that is open has nothing to clear.
    if not (meant and len(clean) and seen) or setting.evidence.is_open(trace.terminal, shot.start_s + trace.cycle_s):
        return None
    if any(
        (reach.may[case.fault_rows] >= 0).any() or np.isnan(reach.may[clean]).all() for reach in case.reaches.values()
    ):
        return None
    name = max(meant, key=lambda name: np.nanmax(case.reaches[name].may[clean]))
    reach = case.reaches[name]
    row = int(clean[np.nanargmax(reach.may[clean])])
    text = (
        f"{setting.relay.id} could not see {case.fault_phrase}. At its nearest, {case.element(name)} {reach.say(row)}. "
        "The relay is sound; the scheme has a blind spot."
    )
    causes, margin = causes_of_blindness(setting, fault), float(reach.may[row])
    return Operation(setting.relay.id, "beyond_capability", text, shot.start_s, False, name, causes, margin)
