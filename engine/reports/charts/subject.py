"""An incident beside the frames that it rests on. Its findings are taken as they are, and only paths are drawn anew."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from config.protection import Relay
from config.site import Site
from engine.analysis.judging import as_relays_saw_it, shot_at
from engine.analysis.verdicts.case import Case
from engine.basics.arrays import Floats
from engine.basics.clock import SECOND_US
from engine.basics.events import EventLog
from engine.basics.inputs import Frames
from engine.elements.element import Bay, Reach
from engine.elements.relay import evidence_of
from engine.evidence.bundle import Bundle
from engine.evidence.trace import Trace
from engine.incident import Operation, Shot, Signal
from engine.network.model import Network
from engine.reports.revision import Revision, read_incident

_LEAD_IN_S = 0.5
# A stored margin is rounded to a whole percent.
_SAME_MARGIN = 0.006


class Charted:
    """Times are seconds from the incident's."""

    def __init__(self, site: Site, revision: Revision) -> None:
        self.site, self.incident = site, read_incident(revision.document, site, revision.time_us)
        self.frames = (Frames.empty() if revision.frames is None else revision.frames).in_order()
        happened, log = [event for event in revision.events if not event.retained], EventLog.of(revision.events)
        self.evidence = evidence_of(
            Bundle(Network(site), revision.time_us, [self.frames], happened, log, revision.taps)
        )
        self.shots = self.incident.fault.shots if self.incident.fault else []
        if self.incident.fault and self.incident.fault.terminal not in site.terminal:
            self.incident.fault = None
        if fault := self.incident.fault:
            fault.passed = [name for name in fault.passed if name in site.terminal]
        self.evidence = as_relays_saw_it(self.evidence, fault)

    def as_sent(self, terminal: str) -> tuple[Floats, Frames]:
        """A terminal's frames before any was dropped or mended, and their times."""
        frames = self.frames[self.frames.terminal == self.site.terminal_index[terminal]]
        shift_s = self.evidence.traces[terminal].clock_shift_s
        return (frames.time_us - self.evidence.origin_us) / SECOND_US + shift_s, frames

    def unmended(self, trace: Trace) -> Trace:
        """With what its VTs and CTs really gave."""
        if trace.inferred_from:
            return trace
        t, frames = self.as_sent(trace.terminal.id)
        return replace(trace, x=frames.phasors[np.searchsorted(t, trace.t - 1e-7)])


@dataclass
class Subject:
    """A relay, with the verdict on it."""

    charted: Charted
    relay: Relay
    operation: Operation

    @cached_property
    def shot(self) -> Shot | None:
        """The one that was judged."""
        return shot_at(self.charted.incident.fault, self.operation.at_s)

    @property
    def trips(self) -> list[Signal]:
        return self.charted.incident.trips.get(self.relay.id, [])

    @cached_property
    def through_lost_vt(self) -> bool:
        lost_s = self.charted.evidence.traces[self.relay.terminal].vt_lost_s
        return lost_s is not None and self.operation.causes[:1] == ["vt_failure"] and self.shot is None

    @cached_property
    def case(self) -> Case:
        case = Case.of(self.charted.evidence, self.charted.incident, self.relay, self.shot, self.trips)
        return (
            replace(case, bay=replace(case.bay, trace=self.charted.unmended(case.bay.trace)))
            if self.through_lost_vt
            else case
        )

    @cached_property
    def through_faulty_cts(self) -> Bay | None:
        """The relay with its asset's currents as they were sent, where a CT was found faulty."""
        bay, traces = self.case.bay, self.charted.evidence.traces
        own = [trace for trace in traces.values() if trace.terminal.asset == self.trace.terminal.asset]
        if not any(trace.ct_faults or trace.neutral_ct_faults for trace in own):
            return None
        evidence = bay.evidence.with_traces({trace.terminal.id: self.charted.unmended(trace) for trace in own})
        return replace(bay, evidence=evidence, trace=self.charted.unmended(self.trace))

    @property
    def trace(self) -> Trace:
        return self.case.bay.trace

    @cached_property
    def path_rows(self) -> np.ndarray:
        """From the state before the disturbance to its end."""
        trace, shot, at_s = self.trace, self.shot, self.operation.at_s
        span_s = shot[:2] if shot else (min(at_s, self.charted.incident.start_s) - _LEAD_IN_S, at_s + trace.cycle_s)
        first, last = np.searchsorted(trace.t, span_s)
        return np.arange(max(first - 1, 0), last)

    @cached_property
    def judged(self) -> tuple[str, int] | None:
        """The element and frame whose measurement the verdict quotes, so that words and chart cannot differ."""
        operation, trace, reaches = self.operation, self.trace, self.case.reaches
        if operation.judged:
            row = int(np.abs(trace.t - operation.judged.frame_s).argmin())
            kept = (
                abs(trace.t[row] - operation.judged.frame_s) < trace.cycle_s / 2 and operation.judged.element in reaches
            )
            return (operation.judged.element, row) if kept else None
        if operation.verdict == "undetermined" or operation.element not in reaches:
            return None
        # An earlier release kept only the margin. Where a VT was lost there is none, and the state at the trip stands.
        names = [name for _, name in self.case.dues[:1] if operation.verdict == "slow_trip"] or [operation.element]
        reach, rows = (
            reaches[names[0]],
            self._at_trip() if operation.margin is None else np.union1d(self.path_rows, self._at_trip()),
        )
        rows = rows[np.isfinite(reach.may[rows])]
        misfits = -reach.may[rows] if operation.margin is None else self._moved(reach)[rows]
        return (names[0], int(rows[misfits.argmin()])) if len(rows) else None

    @property
    def figures_differ(self) -> bool:
        """Whether the kept frames give the judged element another margin than the verdict has."""
        if not self.judged or self.operation.margin is None:
            return False
        return bool(self._moved(self.case.reaches[self.judged[0]])[self.judged[1]] > _SAME_MARGIN)

    @property
    def contradicts_verdict(self) -> bool:
        if not (self.judged and self.figures_differ) or self.operation.verdict == "undetermined":
            return False
        return bool(self.case.reaches[self.judged[0]].may[self.judged[1]] * (self.operation.margin or 0) < 0)

    def focus(self, names: list[str]) -> tuple[str, int] | None:
        """Of these elements, the one to speak of and its frame: the judged, or else the deepest inside."""
        if self.judged and self.judged[0] in names:
            return self.judged
        rows = np.array([self.judged[1]]) if self.judged else np.union1d(self.case.fault_rows, self._at_trip())
        tripped = {trip.element for trip in self.trips}
        depths = [
            (name in tripped, float(self.case.reaches[name].may[row]), name, row)
            for name in names
            for row in rows.tolist()
            if np.isfinite(self.case.reaches[name].may[row])
        ]
        return max(depths)[2:] if depths else None

    def _at_trip(self) -> np.ndarray:
        return np.flatnonzero(self.trace.during(self.operation.at_s - self.case.allowance_s, self.operation.at_s))

    def _moved(self, reach: Reach) -> Floats:
        margin = self.operation.margin or 0
        return np.asarray(np.fmin(np.abs(reach.may - margin), np.abs(reach.must - margin)))
