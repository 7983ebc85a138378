"""The verdict on a relay that tripped: had it cause, and was it in time?"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.analysis.verdicts.case import Case
from engine.analysis.verdicts.contacts import judge_contact
from engine.analysis.verdicts.look_alikes import look_alike
from engine.analysis.verdicts.lost_events import since_last_closing
from engine.analysis.verdicts.timing import TIMER_ERROR, earliest_due_s
from engine.basics.facts import Fact
from engine.elements.element import Element, Reach
from engine.incident import Operation, Signal, Verdict

# Later than allowed by this much, about a cycle, is well after.
_WELL_AFTER_S = 0.025
# With frames missing, an element's delay is taken from those this long before its trip.
_LAST_FRAMES_S = 0.1
_KINDEST_FIRST = ("correct", "undetermined", "unnecessary_trip")
# The causes that need no measurement to back them.
_BACKING = {
    "tertiary_polarising": Fact("tertiary_polarising"),
    "zero_sequence_filter": Fact("zero_sequence_filter"),
    "neutral_ct_position": Fact("neutral_ct_position"),
    "sympathetic": Fact("sympathetic"),
}


def judge_trip(case: Case) -> Operation:
    known = [trip for trip in case.trips if trip.element in case.reaches] or case.trips
    # What operates together trips together: one element with good cause makes the trip right.
    operation = _kindest([_judge_signal(case, trip) for trip in known if trip.t <= known[0].t + case.bay.trace.cycle_s])
    return _timed(case, operation) if operation.verdict == "correct" else operation


def _kindest(operations: list[Operation]) -> Operation:
    return min(operations, key=lambda operation: _KINDEST_FIRST.index(operation.verdict))


def _judge_signal(case: Case, trip: Signal) -> Operation:
    elements, name = case.bay.elements, trip.element
    if told := judge_contact(case.bay.evidence, case.bay.relay, case.bay.fault, trip):
        return told
    if name not in elements:
        tried = (_Trip(case, element, trip.t).judge() for element in elements.values())
        unknown = Operation.undetermined(case.bay.relay.id, trip.t, name, Fact("no_such_element", element=name))
        return next((operation for operation in tried if operation.verdict == "correct"), unknown)
    own = _Trip(case, elements[name], trip.t).judge()
    # A relay often reports an aided trip under the zone that the scheme sped up.
    aided = [_Trip(case, scheme, trip.t).judge() for scheme in elements.values() if scheme.speeds_up == name]
    return _kindest([*aided, own] if "early_trip" in own.causes else [own, *aided])


@dataclass
class _Trip:
    """Whether one element had cause to operate at this time."""

    case: Case
    element: Element
    at_s: float

    @cached_property
    def since_s(self) -> float:
        return self.at_s - self.case.allowance_s - self.case.bay.trace.cycle_s

    @cached_property
    def faulted(self) -> bool:
        bay = self.case.bay
        return bay.fault is not None and bay.fault.overlaps(self.since_s, self.at_s + 2 * bay.trace.cycle_s)

    @property
    def reach(self) -> Reach:
        return self.case.reaches[self.element.id]

    def judge(self) -> Operation:
        case, bay, trace, reach = self.case, self.case.bay, self.case.bay.trace, self.reach
        rows = np.flatnonzero(trace.during(self.since_s, self.at_s + trace.cycle_s / 2))
        known = rows[np.isfinite(reach.may[rows])]
        if self.faulted and not np.isin(known, case.fault_rows).any():
            # A slow stream's only frame of a short fault may be centred after the trip.
            soon = case.fault_rows[trace.t[case.fault_rows] < self.at_s + 2 * trace.cycle_s][-1:]
            known = np.union1d(known, soon[reach.may[soon] >= 0])
        if not self.faulted and (found := look_alike(self.element, bay, self.at_s)):
            if not case.clocks_agree(self.at_s):
                return self._undetermined(Fact("look_alike_unconfirmed", cause=found.cause))
            quoted = int(known[-1]) if len(known) and found.cause != "vt_failure" else None
            return self._verdict("unnecessary_trip", Fact("with_no_fault"), quoted, [found.cause], found.sign)
        if not len(known):
            return self._undetermined(
                Fact("needs", what=reach.needs) if len(rows) else Fact("no_frame_at_trip", terminal=trace.terminal.id)
            )
        # Of frames that are all outside, the fault's say more than the load's.
        telling = np.intersect1d(known, case.fault_rows) if reach.may[known].max() < 0 else known
        telling = telling if len(telling) else known
        row = int(max(telling, key=lambda row: (reach.may[row] >= 0, trace.clean[row], reach.may[row])))
        margin, own = float(reach.may[row]), self.faulted and bay.guards(self.element)
        if self.element.sympathetic(bay)[row] and trace.clean[row]:
            operation = self._outside(row, disturbed=True)
        elif margin >= (-bay.tolerance if own else 0):
            operation = self._inside(row, own)
        elif reach.may[known].max() > -bay.tolerance:
            operation = self._undetermined(Fact("near_boundary", measured=reach.measured(row)))
            operation.judged = case.judged(self.element.id, row)
        elif own and self.element.speeds_up:
            return self._undetermined(Fact("may_have_echoed"))
        elif len(known) < len(rows) or not trace.sees_all(self.since_s, self.at_s):
            return self._undetermined(Fact("smeared_at_trip", terminal=trace.terminal.id))
        else:
            operation = self._outside(row, disturbed=bool(trace.stepped[rows[trace.t[rows] < self.at_s]].any()))
        return replace(operation, margin=margin)

    def _inside(self, row: int, own: bool) -> Operation:
        case, trace = self.case, self.case.bay.trace
        earliest_s, delay_s = (
            earliest_due_s(trace, self.reach, row, case.bay.tolerance),
            float(self.reach.shortest_s[row]),
        )
        if not self.at_s < earliest_s - trace.cycle_s - 2 * TIMER_ERROR * delay_s:
            return self._verdict("correct", Fact("for_fault", place=case.occasion(self.element.id)), row)
        if own or not case.clocks_agree(self.at_s):
            return self._undetermined(Fact("before_its_delay", delay_s=delay_s))
        occasion = Fact("early_for_fault", early_s=earliest_s - self.at_s, place=case.occasion(self.element.id))
        return replace(self._verdict("unnecessary_trip", occasion, row, ["early_trip"]), expected_s=earliest_s)

    def _outside(self, row: int, disturbed: bool) -> Operation:
        case, bay, trace = self.case, self.case.bay, self.case.bay.trace
        if not case.clocks_agree(self.at_s):
            return self._undetermined(Fact("current_did_not_stop"))
        causes = self.element.causes_of_trip(bay if self.faulted else replace(bay, fault=None), self.at_s)
        backing = {"vt_failure": Fact("vt_lost", terminal=trace.terminal.id), **_BACKING, **trace.ct_faults}
        backing |= {} if self.element.sums_ends else trace.neutral_ct_faults
        occasion, sign = (
            Fact("for_fault", place=case.place) if self.faulted else Fact("with_no_fault"),
            backing.get(causes[0]),
        )
        if self.element.watches:
            occasion = Fact("without", what=self.element.watches)
        elif disturbed and not self.faulted:
            occasion, causes = (
                Fact("for_disturbance"),
                [cause for cause in causes if cause != "no_fault"] or ["external_fault"],
            )
        return self._verdict("unnecessary_trip", occasion, row, causes, sign)

    def _undetermined(self, why: Fact) -> Operation:
        return Operation.undetermined(self.case.bay.relay.id, self.at_s, self.element.id, why)

    def _verdict(
        self, verdict: Verdict, occasion: Fact, row: int | None, causes: Sequence[str] = (), sign: Fact | None = None
    ) -> Operation:
        case, name = self.case, self.element.id
        measured = None if row is None else Fact("it", did=self.reach.measured(row))
        explanation = Fact(
            "sentences", each=[Fact("tripped", subject=case.subject(name), occasion=occasion), measured, sign]
        )
        judged = None if row is None else case.judged(name, row)
        return Operation(case.bay.relay.id, verdict, explanation, self.at_s, True, name, list(causes), judged=judged)


def _timed(case: Case, operation: Operation) -> Operation:
    """A trip with good cause may still be late."""
    trace, shot, at_s = case.bay.trace, case.shot, case.trips[0].t
    due, name = case.dues[0] if case.dues else (None, "")
    operation.expected_s = due and due.due_s
    if (
        due
        and (shot or case.bay.elements[name].watches)
        and min(at_s - _WELL_AFTER_S, due.left_s) > case.deadline_s(due)
    ):
        # Had the stamp alone been late, the current would have stopped before it.
        stopped_s = trace.stopped_s(due.due_s, [int(np.abs(trace.i[due.row]).argmax())])
        if (
            min(shot.end_s + trace.cycle_s if shot else np.inf, stopped_s or np.inf) < at_s
            or trace.clock_shift_s
            or case.trips[0].flag
        ):
            return operation.withheld(Fact("stamp_late"))
        said = since_last_closing(case.bay, due.entered_s + trace.cycle_s)
        if any(signal.value and signal.t < at_s for signal in said):
            return operation.withheld(Fact("tripped_before"))
        if any(signal.element == name and due.entered_s < signal.t < at_s for signal in said):
            return operation.withheld(Fact("reset_unheard_trip", element=name))
        reach, element = case.reaches[name], case.bay.elements[name]
        if excuse := element.excuse(case.bay, due.due_s):
            return operation.withheld(excuse)
        explanation = Fact(
            "tripped_late",
            subject=case.subject(operation.element or ""),
            took_s=at_s - due.entered_s,
            place=case.occasion(name),
            element=element.name,
            allowed_s=due.due_s - due.entered_s + case.allowance_s,
            measured=reach.measured(due.row),
        )
        operation.margin, operation.judged = float(reach.must[due.row]), case.judged(name, due.row)
        return replace(
            operation, verdict="slow_trip", explanation=explanation, causes=element.causes_of_delay(case.bay)
        )
    element_id = operation.element or ""
    if element_id not in case.reaches or not operation.judged or case.bay.elements[element_id].watches:
        return operation
    if shot and shot.start_known and trace.joined[trace.during(shot.start_s, at_s)].all():
        took = Fact("operated_after", took_s=max(at_s - shot.start_s, 0))
        return replace(operation, explanation=Fact("sentences", each=[operation.explanation, took]))
    # Correct means in time too, and with frames missing only the relay's own pickup can tell.
    delays_s = case.reaches[element_id].longest_s[trace.during(at_s - _LAST_FRAMES_S, at_s + trace.cycle_s)]
    allowed_s = (1 + TIMER_ERROR) * np.nanmin(delays_s, initial=np.inf) + case.allowance_s + _WELL_AFTER_S
    starts_s = [t for t in case.pickups_s() if t <= at_s][-1:] or [shot.start_s if shot else at_s]
    return operation.withheld(Fact("seems_slow")) if at_s - starts_s[0] > allowed_s else operation
