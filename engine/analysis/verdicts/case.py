"""One relay in one spell of a fault, or at a trip with none."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from config.protection import Relay
from engine.analysis.verdicts.timing import TIMER_ERROR, Due, latest_due
from engine.basics.facts import Fact
from engine.elements.element import Bay, Element, Reach
from engine.elements.relay import bay_of
from engine.evidence.gathered import Evidence
from engine.incident import Incident, Judged, Shot, Signal

# A step is timed to a quarter of a cycle.
_STEP_ERROR_S = 0.005
# A relay is judged on the frames this long before and after its fault.
AROUND_S = 1.5
# The slowest breaker in service has stopped the current this long after a trip.
_STOPS_WITHIN_S = 0.25


@dataclass
class Case:
    bay: Bay
    shot: Shot | None
    # The relay's Op signals for this spell, in order.
    trips: list[Signal]

    @cached_property
    def reaches(self) -> dict[str, Reach]:
        return {name: element.replay(self.bay) for name, element in self.bay.elements.items()}

    @cached_property
    def fault_rows(self) -> np.ndarray:
        trace, shot = self.bay.trace, self.shot
        return np.flatnonzero((trace.t > shot.start_s) & (trace.t < shot.end_s)) if shot else np.arange(0)

    @cached_property
    def dues(self) -> list[tuple[Due, str]]:
        """Each element that had to operate, the soonest first."""
        bay = self.bay
        placed = bay.fault is not None and bay.fault.asset is not None
        dues = [
            (due, name)
            for name, reach in self.reaches.items()
            # What a unit protection seems to see of a fault that lies elsewhere is the error of our own CTs.
            if not (placed and bay.elements[name].is_unit and not bay.guards(bay.elements[name]))
            for due in latest_due(bay.trace, reach, self._rows_for(bay.elements[name]), bay.tolerance)
        ]
        overdue = [(due, name) for due, name in dues if due.left_s > self.deadline_s(due)]
        return sorted(overdue or dues, key=lambda pair: pair[0].due_s)

    @property
    def allowance_s(self) -> float:
        return self.bay.relay.allowance_s or self.bay.evidence.site.timing.relay_allowance_s

    def _rows_for(self, element: Element) -> np.ndarray:
        return np.arange(len(self.bay.trace)) if element.watches else self.fault_rows

    def occasion(self, element: str) -> Fact:
        """What that element had to trip for."""
        return self.bay.elements[element].watches or self.place

    def deadline_s(self, due: Due) -> float:
        return due.due_s + self.allowance_s + TIMER_ERROR * (due.due_s - due.entered_s) + _STEP_ERROR_S

    def pickups_s(self) -> list[float]:
        return [signal.t for signal in self.bay.evidence.signals(self.bay.relay.id, ".Str") if signal.value]

    def clocks_agree(self, at_s: float) -> bool:
        """Blame rests on what was measured at the trip's stamp, so the measurements must bear that stamp out."""
        evidence, trace = self.bay.evidence, self.bay.trace
        before_its_fault = self.shot is not None and at_s < self.shot.start_s
        if trace.clock_shift_s or before_its_fault or any(trip.flag for trip in self.trips):
            return False
        ends = [
            evidence.traces.get(evidence.network.terminal_of[name].id)
            for name in evidence.tripped_by(self.bay.relay, at_s)
        ]
        for end in filter(None, [trace, *ends]):
            stops_s = [end.stopped_s(at_s - end.cycle_s, [phase]) for phase in range(3)]
            if any(stop_s is not None and at_s <= stop_s <= at_s + _STOPS_WITHIN_S for stop_s in stops_s):
                return True
        # With the breaker stuck, a pickup at the very start of the fault vouches for the clock instead.
        shot = self.shot
        return shot is not None and any(0 <= t - shot.start_s <= self.allowance_s for t in self.pickups_s())

    @classmethod
    def of(cls, evidence: Evidence, incident: Incident, relay: Relay, shot: Shot | None, trips: list[Signal]) -> "Case":
        trace = evidence.traces[relay.terminal]
        if incident.fault:
            trace = trace.around(incident.start_s - AROUND_S, incident.end_s + AROUND_S)
        at_s = (shot.start_s if shot else trips[0].t if trips else incident.start_s) - trace.cycle_s
        return cls(bay_of(evidence, relay, trace, incident.fault, at_s), shot, trips)

    def judged(self, element: str, row: int) -> Judged:
        return Judged(element, float(self.bay.trace.t[row]))

    def subject(self, element: str) -> Fact:
        return Fact("element_of", element=self.bay.elements[element].name, relay=self.bay.relay.id)

    @property
    def place(self) -> Fact:
        fault = self.bay.fault
        return fault.place(self.bay.evidence.site, self.bay.relay.terminal) if fault else Fact("a_fault")
