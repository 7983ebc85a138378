"""An incident read again from what it rests on, and the frame that each verdict speaks of."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from config.protection import Relay
from config.site import Site
from engine.analysis.verdicts.case import Case
from engine.analysis.verdicts.operation import Operation
from engine.basics.arrays import Floats
from engine.basics.clock import SECOND_US
from engine.basics.events import EventLog
from engine.basics.inputs import Frames
from engine.elements.reach import Setting
from engine.evidence.gathered import Evidence, Signal
from engine.evidence.trace import Trace
from engine.incident import Shot
from engine.network.model import network_of
from engine.tracking.analysis import AROUND_S, Finding, analyse
from engine.tracking.revision import Revision

_LEAD_IN_S = 0.5


class Reread:
    """Times are seconds from the incident's."""

    def __init__(self, site: Site, revision: Revision, frames: Frames) -> None:
        self.site, self.document, self.frames = site, revision.document, frames.in_order()
        log = EventLog()
        for event in revision.events:
            log.add(event)
        happened = [event for event in revision.events if not event.retained]
        self.evidence = Evidence(network_of(site), revision.time_us, self.frames, happened, log, revision.taps)
        self.finding = self._own(analyse(self.evidence))
        self.shots = self.finding.fault.shots if self.finding.fault else []

    def _own(self, findings: list[Finding]) -> Finding:
        """The frames may hold a neighbour's incident too."""
        relays = {operation["relay"] for operation in self.document.get("operations", ())}
        seen_at = (self.document.get("fault") or {}).get("seen_at")

        def unlikeness(finding: Finding) -> tuple[bool, bool, float]:
            shares = not relays.isdisjoint(operation.relay for operation in finding.operations)
            return not shares, seen_at != (finding.fault and finding.fault.terminal), abs(finding.start_s)

        near = (finding for finding in findings if finding.start_s <= AROUND_S and finding.end_s >= -AROUND_S)
        return min(near, key=unlikeness, default=Finding(None, set(), start_s=0, end_s=0))

    def as_sent(self, terminal: str) -> tuple[Floats, Frames]:
        """A terminal's frames before any was dropped or mended, and their times."""
        frames = self.frames[self.frames.terminal == self.site.terminal_index[terminal]]
        shift_s = self.evidence.traces[terminal].clock_shift_s
        return (frames.time_us - self.evidence.origin_us) / SECOND_US + shift_s, frames

    def unmended(self, trace: Trace) -> Trace:
        """With what its VTs and CTs really gave."""
        t, frames = self.as_sent(trace.terminal.id)
        return replace(trace, x=frames.phasors[np.searchsorted(t, trace.t - 1e-7)])


@dataclass
class Subject:
    """A relay, with the verdict that was published on it."""

    reread: Reread
    relay: Relay
    published: dict[str, Any]

    @cached_property
    def operation(self) -> Operation | None:
        return next((o for o in self.reread.finding.operations if o.relay == self.relay.id), None)

    @cached_property
    def at_s(self) -> float:
        return self.operation.at_s if self.operation else self.reread.finding.end_s

    @cached_property
    def shot(self) -> Shot | None:
        """The one that was judged."""
        begun = [shot for shot in self.reread.shots if shot.start_s - 0.04 <= self.at_s]
        return begun[-1] if begun and self.at_s <= begun[-1].end_s + 0.1 else None

    @property
    def trips(self) -> list[Signal]:
        return self.reread.finding.trips.get(self.relay.id, [])

    @cached_property
    def through_lost_vt(self) -> bool:
        lost_s = self.reread.evidence.traces[self.relay.terminal].vt_lost_s
        return lost_s is not None and self.published["causes"][:1] == ["vt_failure"] and self.shot is None

    @cached_property
    def case(self) -> Case:
        evidence, finding = self.reread.evidence, self.reread.finding
        trace = evidence.traces[self.relay.terminal]
        if finding.fault:
            trace = trace.around(finding.start_s - AROUND_S, finding.end_s + AROUND_S)
        if self.through_lost_vt:
            trace = self.reread.unmended(trace)
        return Case(Setting(evidence, self.relay, trace, finding.fault), self.shot, self.trips)

    @cached_property
    def through_faulty_cts(self) -> Setting | None:
        """The relay with its asset's currents as they were sent, where a CT was found faulty."""
        setting, traces = self.case.setting, self.reread.evidence.traces
        own = [trace for trace in traces.values() if trace.terminal.asset == self.trace.terminal.asset]
        if not any(trace.ct_faults or trace.neutral_ct_faults for trace in own):
            return None
        evidence = copy(setting.evidence)
        evidence.traces = traces.replaced({trace.terminal.id: self.reread.unmended(trace) for trace in own})
        return replace(setting, evidence=evidence, trace=self.reread.unmended(self.trace))

    @property
    def trace(self) -> Trace:
        return self.case.setting.trace

    @cached_property
    def path_rows(self) -> np.ndarray:
        """From the state before the disturbance to its end."""
        trace, shot = self.trace, self.shot
        start_s, end_s = (shot.start_s, shot.end_s) if shot else (self.at_s - _LEAD_IN_S, self.at_s + trace.cycle_s)
        start_s = start_s if shot else min(start_s, self.reread.finding.start_s - _LEAD_IN_S)
        first, last = np.searchsorted(trace.t, [start_s, end_s])
        return np.arange(max(first - 1, 0), last)

    @cached_property
    def judged(self) -> tuple[str, int] | None:
        """The element and frame whose measurement the verdict quotes, so that words and chart cannot differ."""
        trace, reaches, element = self.trace, self.case.reaches, self.published.get("element")
        if quoted := self._quoted_in(self.published["explanation"]):
            return quoted
        if self.published["verdict"] == "undetermined" or self.operation is None:
            return None
        if quoted := self._quoted_in(self.operation.explanation):
            return quoted
        if element not in reaches:
            return None
        # Some verdicts quote nothing, as where a VT was lost: the state at the trip stands for them.
        rows = np.flatnonzero(trace.during(self.at_s - self.case.allowance_s, self.at_s))
        rows = rows[np.isfinite(reaches[element].may[rows])]
        return (element, int(rows[reaches[element].may[rows].argmax()])) if len(rows) else None

    @property
    def figures_differ(self) -> bool:
        """Judged again, it has the same verdict, but on other figures."""
        if not (self.judged and self.operation):
            return False
        said = self.case.reaches[self.judged[0]].say(self.judged[1])
        return said in self.operation.explanation and said not in self.published["explanation"]

    def _quoted_in(self, explanation: str) -> tuple[str, int] | None:
        trace, reaches, element = self.trace, self.case.reaches, self.published.get("element")
        margin = self.operation.margin if self.operation else None
        rows = np.union1d(self.path_rows, np.flatnonzero(trace.during(self.at_s - 0.1, self.at_s + 0.1)))
        rows = rows[np.argsort(np.abs(trace.t[rows] - self.at_s))]
        # A slow trip quotes the element that was due, and not the one that tripped.
        due = [name for _, name in self.case.dues[:1] if self.published["verdict"] == "slow_trip"]
        for name in sorted(reaches, key=lambda name: (name not in due, name != element)):
            reach = reaches[name]
            known = rows[np.isfinite(reach.may[rows])]
            if margin is not None:
                known = known[np.fmin(np.abs(reach.may[known] - margin), np.abs(reach.must[known] - margin)) < 1e-9]
            for row in known.tolist():
                if reach.say(row) in explanation:
                    return name, row
        return None

    def focus(self, names: list[str]) -> tuple[str, int] | None:
        """Of these elements, the one to speak of and its frame: the judged, or else the deepest inside."""
        if self.judged and self.judged[0] in names:
            return self.judged
        at_trip = np.flatnonzero(self.trace.during(self.at_s - self.case.allowance_s, self.at_s))
        rows = np.array([self.judged[1]]) if self.judged else np.union1d(self.case.fault_rows, at_trip)
        tripped = {trip.name.removesuffix(".Op") for trip in self.trips}
        depths = [
            (name in tripped, float(self.case.reaches[name].may[row]), name, row)
            for name in names
            for row in rows.tolist()
            if np.isfinite(self.case.reaches[name].may[row])
        ]
        return max(depths)[2:] if depths else None
