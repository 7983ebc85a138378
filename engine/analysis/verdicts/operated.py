"""The verdict on a relay that tripped: had it cause, and was it in time?"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from config.protection import AnyElement, Overcurrent, Teleprotection
from engine.analysis.verdicts.case import Case
from engine.analysis.verdicts.causes import causes_of_delay, causes_of_trip
from engine.analysis.verdicts.look_alikes import look_alike
from engine.analysis.verdicts.lost_events import since_last_closing
from engine.analysis.verdicts.operation import Operation, Verdict, milliseconds
from engine.analysis.verdicts.timing import TIMER_ERROR, earliest_due_s
from engine.elements.overcurrent import sympathetic
from engine.evidence.gathered import Signal

# Later than allowed by this much is well after.
_WELL_AFTER_S = 0.025
_KINDEST_FIRST = ("correct", "undetermined", "unnecessary_trip")


def judge_trip(case: Case) -> Operation:
    known = [trip for trip in case.trips if trip.name.removesuffix(".Op") in case.reaches] or case.trips
    # What operates together trips together: one element with good cause makes the trip right.
    first = [_judge_signal(case, trip) for trip in known if trip.t <= known[0].t + case.setting.trace.cycle_s]
    operation = _kindest(first)
    return _timed(case, operation) if operation.verdict == "correct" else operation


def _kindest(operations: list[Operation]) -> Operation:
    return min(operations, key=lambda operation: _KINDEST_FIRST.index(operation.verdict))


def _judge_signal(case: Case, trip: Signal) -> Operation:
    elements, name = case.setting.relay.primary, trip.name.removesuffix(".Op")
    if name not in elements:
        tried = [_Trip(case, element, trip.t).judge() for element in elements.values()]
        blank = Operation(case.setting.relay.id, "undetermined", "", trip.t, True, name)
        unknown = blank.withheld(f"the site file has no settings for {name}, and no other element was due")
        return next((operation for operation in tried if operation.verdict == "correct"), unknown)
    own = _Trip(case, elements[name], trip.t).judge()
    # A relay often reports an aided trip under the zone that the scheme sped up.
    aiding = [e for e in elements.values() if isinstance(e, Teleprotection) and e.local_element == name]
    aided = [_Trip(case, scheme, trip.t).judge() for scheme in aiding]
    return _kindest([*aided, own] if "early_trip" in own.causes else [own, *aided])


@dataclass
class _Trip:
    """Whether one element had cause to operate at this time."""

    case: Case
    element: AnyElement
    at_s: float

    @cached_property
    def since_s(self) -> float:
        return self.at_s - self.case.allowance_s - self.case.setting.trace.cycle_s

    @cached_property
    def faulted(self) -> bool:
        setting = self.case.setting
        return setting.fault is not None and setting.fault.overlaps(self.since_s, self.at_s + 2 * setting.trace.cycle_s)

    def judge(self) -> Operation:
        case, setting, trace = self.case, self.case.setting, self.case.setting.trace
        reach, blank = case.reaches[self.element.id], self._verdict("undetermined", "")
        rows = np.flatnonzero(trace.during(self.since_s, self.at_s + trace.cycle_s / 2))
        known = rows[np.isfinite(reach.may[rows])]
        if self.faulted and not np.isin(known, case.fault_rows).any():
            # A slow stream's only frame of a short fault may be centred after the trip.
            soon = case.fault_rows[trace.t[case.fault_rows] < self.at_s + 2 * trace.cycle_s][-1:]
            known = np.union1d(known, soon[reach.may[soon] >= 0])
        if not self.faulted and (found := look_alike(self.element, setting, self.at_s)):
            if not case.clocks_agree(self.at_s):
                return blank.withheld(f"it looks like {found.cause.replace('_', ' ')}, but no current stopped after it")
            measured = f" It {reach.say(int(known[-1]))}." if len(known) and found.cause != "vt_failure" else ""
            return self._verdict("unnecessary_trip", f"with no fault.{measured} {found.sentence}", [found.cause])
        if not len(known):
            lacking = f"no usable frame from {trace.terminal.id} shows the moment of the trip"
            return blank.withheld(f"it needs {reach.needs}" if len(rows) else lacking)

        # Of frames that are all outside, the fault's say more than the load's.
        telling = np.intersect1d(known, case.fault_rows) if reach.may[known].max() < 0 else known
        telling = telling if len(telling) else known
        row = int(max(telling, key=lambda row: (reach.may[row] >= 0, trace.clean[row], reach.may[row])))
        margin, own = float(reach.may[row]), self.faulted and case.on_own_asset
        if isinstance(self.element, Overcurrent) and sympathetic(self.element, setting)[row] and trace.clean[row]:
            operation = self._outside(row, disturbed=True)
        elif margin >= (-setting.tolerance if own else 0):
            operation = self._inside(row, own)
        elif reach.may[known].max() > -setting.tolerance:
            operation = blank.withheld(f"it {reach.say(row)}, too near the boundary to tell")
        elif own and isinstance(self.element, Teleprotection):
            return blank.withheld(
                "the fault was on its line but the far end did not see it, so that end may have echoed"
            )
        elif len(known) < len(rows) or not trace.sees_all(self.since_s, self.at_s):
            return blank.withheld(f"the frames from {trace.terminal.id} are missing or smeared around the trip")
        else:
            operation = self._outside(row, disturbed=bool(trace.stepped[rows[trace.t[rows] < self.at_s]].any()))
        return replace(operation, margin=margin)

    def _inside(self, row: int, own: bool) -> Operation:
        case, trace, reach = self.case, self.case.setting.trace, self.case.reaches[self.element.id]
        earliest_s = earliest_due_s(trace, reach, row, case.setting.tolerance)
        delay_s, measured = float(reach.shortest_s[row]), f"It {reach.say(row)}."
        if not self.at_s < earliest_s - trace.cycle_s - 2 * TIMER_ERROR * delay_s:
            return self._verdict("correct", f"for {case.fault_phrase}. {measured}")
        if own or not case.clocks_agree(self.at_s):
            why = f"it came before its delay of {milliseconds(delay_s)}, by a wrong clock or a scheme unknown here"
            return self._verdict("undetermined", "").withheld(why)
        text = f"{milliseconds(earliest_s - self.at_s)} before its delay was up, for {case.fault_phrase}. {measured}"
        return replace(self._verdict("unnecessary_trip", text, ["early_trip"]), expected_s=earliest_s)

    def _outside(self, row: int, disturbed: bool) -> Operation:
        case, setting = self.case, self.case.setting
        if not case.clocks_agree(self.at_s):
            why = "the measured current did not stop after the trip's stamp, so a clock may be wrong"
            return self._verdict("undetermined", "").withheld(why)
        causes, notes = causes_of_trip(
            self.element, setting if self.faulted else replace(setting, fault=None), self.at_s
        )
        occasion = f"for {case.fault_phrase}" if self.faulted else "with no fault"
        if disturbed and not self.faulted:
            occasion, causes = (
                "for a disturbance elsewhere",
                [c for c in causes if c != "no_fault"] or ["external_fault"],
            )
        measured = case.reaches[self.element.id].say(row)
        return self._verdict("unnecessary_trip", f"{occasion}. It {measured}.{notes}", causes)

    def _verdict(self, verdict: Verdict, text: str, causes: list[str] | None = None) -> Operation:
        explanation = f"{self.case.subject(self.element.id)} tripped {text}"
        return Operation(
            self.case.setting.relay.id, verdict, explanation, self.at_s, True, self.element.id, causes or []
        )


def _timed(case: Case, operation: Operation) -> Operation:
    """A trip with good cause may still be late."""
    trace, shot, at_s = case.setting.trace, case.shot, case.trips[0].t
    due, name = case.dues[0] if case.dues else (None, "")
    operation.expected_s = due and due.due_s
    if due and shot and min(at_s - _WELL_AFTER_S, due.left_s) > case.deadline_s(due):
        # Had the stamp alone been late, the current would have stopped before it.
        stopped_s = trace.stopped_s(due.due_s, [int(np.abs(trace.i[due.row]).argmax())])
        if min(shot.end_s + trace.cycle_s, stopped_s or np.inf) < at_s or trace.clock_shift_s or case.trips[0].flag:
            return operation.withheld("its stamp is late, but the fault was not seen to last that long")
        said = since_last_closing(case.setting, due.entered_s + trace.cycle_s)
        if any(signal.value and signal.t < at_s for signal in said):
            return operation.withheld("it had tripped before, and the frames do not show the fault ending in between")
        if any(signal.name == f"{name}.Op" and due.entered_s < signal.t < at_s for signal in said):
            return operation.withheld(f"{name} reset a trip that was never heard, so an event was lost")
        reach = case.reaches[name]
        text = (
            f"{case.subject(operation.element or '')} tripped {milliseconds(at_s - due.entered_s)} into "
            f"{case.fault_phrase}. {case.element(name)} should have tripped within "
            f"{milliseconds(due.due_s - due.entered_s + case.allowance_s)}: it {reach.say(due.row)}."
        )
        causes, margin = causes_of_delay(case.setting.relay.primary[name], case.setting), float(reach.must[due.row])
        return replace(operation, verdict="slow_trip", explanation=text, causes=causes, margin=margin)
    if shot and shot.start_known and trace.joined[trace.during(shot.start_s, at_s)].all():
        operation.explanation += f" It operated {milliseconds(max(at_s - shot.start_s, 0))} after the fault began."
        return operation
    # Correct means in time too, and with frames missing only the relay's own pickup can tell.
    delays_s = case.reaches[operation.element or ""].longest_s[trace.during(at_s - 0.1, at_s + trace.cycle_s)]
    allowed_s = (1 + TIMER_ERROR) * np.nanmin(delays_s, initial=np.inf) + case.allowance_s + _WELL_AFTER_S
    starts_s = [t for t in case.pickups_s() if t <= at_s][-1:] or [shot.start_s if shot else at_s]
    if at_s - starts_s[0] > allowed_s:
        return operation.withheld("it seems to have been slow, and frames are missing from the start of the fault")
    return operation
