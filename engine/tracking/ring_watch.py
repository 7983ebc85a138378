"""Adds a hint to each incident on a ring main, and refines it as FPIs report, crews read and switches move."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from engine.alarms.register import Register
from engine.analysis.rings.advisor import Advisor
from engine.analysis.rings.alarms import FPI_MAINTENANCE, FPI_WITHOUT_TRIP
from engine.analysis.rings.hint import Hint
from engine.analysis.rings.readings import LATEST_US, stuck_fpis
from engine.analysis.rings.records import FpiRecords
from engine.analysis.rings.situation import Situation
from engine.basics.clock import HOUR_US, MINUTE_US, NEVER_US, to_us
from engine.basics.events import EventLog
from engine.basics.inputs import Event
from engine.evidence.gathered import Evidence
from engine.evidence.switches import Switches
from engine.network.model import Network
from engine.tracking.analysis import Finding
from engine.tracking.feeders import situation_of, vouch
from engine.tracking.published import Published
from engine.tracking.revision import Revision

# As long as crews take to patrol a feeder.
WATCHED_US = 4 * HOUR_US
_SURE = 0.9
# How long a lit FPI waits for news of a trip, before it is said to have lit without one.
_LONE_US = to_us(5)
_FPI_BEFORE_S, _FPI_AFTER_S = 2.0, 5.0


@dataclass
class Watch:
    incident: Published
    situation: Situation
    # The FPIs and switches that bear on it, and what turns the service's clock into the devices'.
    devices: set[str]
    offset_us: int
    latest_us: int = NEVER_US
    due_us: int | None = None


class RingWatch:
    def __init__(self, network: Network, log: EventLog, register: Register) -> None:
        self._network, self._site, self._log, self._register = network, network.site, log, register
        self.switches = Switches(network, log)
        self._advisor = Advisor(network)
        self._records = FpiRecords()
        self.watches: dict[str, Watch] = {}
        self._checked_us = NEVER_US
        self._on_foot = {fpi.id for fpi in self._site.fpis if not fpi.telemetered}

    def saved(self) -> dict[str, Any]:
        return self._records.saved()

    def restore(self, saved: dict[str, Any]) -> None:
        self._records.restore(saved)

    def mended(self, fpi: str, now_us: int) -> None:
        self._records.forget(fpi)
        self._maintain(now_us)

    def claims(self, event: Event) -> bool:
        """Whether this is a late reading of an earlier fault, and so no sign of a new one."""
        on_foot = event.device in self._on_foot
        return any(
            event.device in watch.devices
            and event.time_us > watch.incident.end_us + to_us(_FPI_AFTER_S)
            and (on_foot or watch.situation.tripped & watch.situation.open_now)
            for watch in self.watches.values()
        )

    def lone_lights(self, evidence: Evidence, findings: list[Finding], events: list[Event]) -> list[Finding]:
        """An incident for FPIs that lit where nothing tripped and no fault was measured."""
        lone: list[Finding] = []
        concerned = [
            (finding, self._concerned(situation_of(evidence, finding))) for finding in findings if self._site.fpis
        ]
        for event in events:
            if event.signal != "FltInd" or not event.value or event.flag or self.claims(event):
                continue
            at_s, terminal = evidence.seconds(event.time_us), self._network.terminal_of[event.device]
            if any(
                event.device in fpis and f.start_s - _FPI_BEFORE_S <= at_s <= f.end_s + _FPI_AFTER_S
                for f, fpis in concerned
            ):
                continue
            feeder = self._network.steps_from([terminal.bus], cut=partial(evidence.bounds_feeder, t=at_s))
            lone.append(Finding(None, set(feeder), start_s=at_s, end_s=at_s))
            concerned.append(
                (lone[-1], {device for node in feeder for device in self._network.devices_at.get(node, ())})
            )
        return lone

    def attach(
        self, incident: Published, evidence: Evidence, finding: Finding, arrived_us: int, now_us: int, over: bool
    ) -> None:
        """Starts or renews the watch on an incident, and lets its FPIs speak for the relays that nothing measured."""
        situation = situation_of(evidence, finding)
        earlier = self.watches.get(incident.id)
        if finding.fault or finding.trips:
            self.drop(incident)
            if not situation.feeders:
                return
        watch = Watch(incident, situation, set(), earlier.offset_us if earlier else situation.time_us - arrived_us)
        watch.latest_us = earlier.latest_us if earlier else NEVER_US
        hint = self._refresh(watch, now_us, over)
        if hint is None:
            return
        lines = {section.asset for section in (*hint.sections, *hint.unlikely)}
        around = self._network.steps_from(lines, cut=lambda terminal: terminal.breaker is not None)
        watch.devices = {
            link.terminal.device or "" for node in around for link in self._network.links[node] if link.terminal
        }
        watch.devices |= self._concerned(situation) | {indication.fpi for indication in hint.indications}
        # What FPIs say from now on is about this fault.
        for name, other in list(self.watches.items()):
            if other.situation.time_us < situation.time_us and set(other.situation.feeders) & set(situation.feeders):
                del self.watches[name]
        self.watches[incident.id] = watch
        vouch(evidence, finding, hint)
        if finding.fault and finding.fault.asset is None and hint.sections[0].probability >= _SURE:
            finding.fault.asset = hint.sections[0].asset

    def drop(self, incident: Published) -> None:
        """For an incident that is withdrawn, or whose trip has been heard of at last."""
        self.watches.pop(incident.id, None)
        incident.hint = {}
        while incident.lone_fpis:
            note = "Its trip has been reported since."
            self._register.clear(FPI_WITHOUT_TRIP.code, incident.lone_fpis.pop(), incident.end_us, note=note)

    def step(self, events: list[Event], now_us: int, over: bool) -> list[Revision]:
        revisions: list[Revision] = []
        for name, watch in list(self.watches.items()):
            news_us = [event.time_us for event in events if event.device in watch.devices]
            if news_us or (watch.due_us is not None and (over or watch.due_us <= now_us)):
                watch.latest_us, watch.due_us = max([watch.latest_us, *news_us]), None
                self._refresh(watch, now_us, over)
                revisions += filter(None, [watch.incident.revised()])
            if now_us + watch.offset_us - watch.situation.time_us > WATCHED_US:
                del self.watches[name]
        if self._site.fpis and (revisions or over or abs(now_us - self._checked_us) >= MINUTE_US):
            self._maintain(now_us)
        return revisions

    def _concerned(self, situation: Situation) -> set[str]:
        return {fpi for name in situation.feeders for fpi in self._advisor.fpis_concerned(name, situation.open_before)}

    def _refresh(self, watch: Watch, now_us: int, over: bool) -> Hint | None:
        situation, incident = watch.situation, watch.incident
        watch.situation = self._as_switched(situation)
        # When the input is over, no report is still on its way.
        devices_us = max(now_us + watch.offset_us, watch.latest_us, (situation.time_us + LATEST_US) * over)
        hint = self._advisor.hint(watch.situation, self._log, self._records, devices_us)
        if hint is None:
            return None
        watch.due_us = hint.settles_us and hint.settles_us - watch.offset_us
        incident.hint = hint.document()
        self._records.learn(incident.id, hint)
        if hint.no_trip and devices_us - situation.time_us < _LONE_US:
            watch.due_us = now_us + _LONE_US
        elif hint.no_trip:
            self._say_lone(incident, hint)
        return hint

    def _as_switched(self, situation: Situation) -> Situation:
        opened, closings_us = set(situation.open_before | situation.tripped), [situation.reclosed_us]
        for terminal in map(self._site.terminal.__getitem__, self.switches.unsure.keys() | opened):
            state = self._log.state(terminal.device, "Pos") if terminal.device else None
            if state and state.time_us > situation.time_us and state.value == "open":
                opened.add(terminal.id)
            elif state and state.time_us > situation.time_us and state.value == "closed":
                opened.discard(terminal.id)
            if terminal.id in situation.tripped:
                moves = self._log.between(terminal.device or "", situation.time_us, 1 << 62)
                closings_us += [move.time_us for move in moves if move.value == "closed" and not move.flag]
        return replace(situation, open_now=frozenset(opened), reclosed_us=min(filter(None, closings_us), default=None))

    def _say_lone(self, incident: Published, hint: Hint) -> None:
        for fpi in hint.lit_fpis:
            if fpi not in incident.lone_fpis:
                incident.lone_fpis.add(fpi)
                settings = FPI_WITHOUT_TRIP.settings_for(self._site, [fpi])[0]
                self._register.raise_alarm(FPI_WITHOUT_TRIP, settings, fpi, hint.summary, hint.time_us, incident.id)

    def _maintain(self, now_us: int) -> None:
        self._checked_us = now_us
        wanted = self._records.needing_maintenance() | stuck_fpis(self._site, self._log, now_us)
        for fpi in self._site.fpis:
            alarm = self._register.alarms.get((FPI_MAINTENANCE.code, fpi.id))
            if fpi.id not in wanted:
                self._register.clear(FPI_MAINTENANCE.code, fpi.id, now_us)
            elif not (alarm and alarm.active):
                settings = FPI_MAINTENANCE.settings_for(self._site, [fpi.id])[0]
                self._register.raise_alarm(FPI_MAINTENANCE, settings, fpi.id, wanted[fpi.id], now_us)
