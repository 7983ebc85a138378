"""Keeps each ring-main hint up to date as FPIs report, crews read and switches move."""

from collections.abc import Callable, Iterable
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial

from engine.alarms.register import Register
from engine.analysis.analyse import Finding
from engine.analysis.rings.readings import LIGHTS_AFTER_US, stuck_fpis
from engine.analysis.rings.records import FpiRecords
from engine.analysis.rings.search import RingSearch, search_again
from engine.analysis.rings.situation import Situation
from engine.basics.clock import HOUR_US, MINUTE_US, NEVER_US, to_us
from engine.basics.events import EventLog
from engine.basics.inputs import Event
from engine.evidence.bundle import Bundle
from engine.network.model import Network
from engine.reports.phrases import say
from engine.reports.revision import Revision
from engine.reports.ring_document import hint_document, hint_summary
from engine.tracking.analysts import AnalystLost, Analysts
from engine.tracking.fpi_alarms import FPI_MAINTENANCE, FPI_WITHOUT_TRIP
from engine.tracking.publishing import Published

# As long as crews take to patrol a feeder.
WATCHED_US = 4 * HOUR_US
# How long a lit FPI waits for news of a trip, before it is said to have lit without one.
_LONE_US = to_us(5)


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
    def __init__(
        self, network: Network, log: EventLog, register: Register, part_around: Callable[[str], Network]
    ) -> None:
        self._network, self._site, self._log, self._register = network, network.site, log, register
        self._part_around = part_around
        self.records = FpiRecords()
        self.watches: dict[str, Watch] = {}
        # By incident: the search that is under way, its watch, and the devices' time that it was begun at.
        self.searching: dict[str, tuple[Future[RingSearch | None], Watch, int]] = {}
        self.now_us = self._checked_us = NEVER_US
        self._fpis = {fpi.id: fpi for fpi in self._site.fpis}
        self._touched: set[str] = set()
        self._retried: set[str] = set()

    def mended(self, fpi: str, now_us: int) -> None:
        self.records.forget(fpi)
        self._maintain([fpi], now_us)

    def claims(self, event: Event) -> bool:
        """Whether this is a late reading of an earlier fault, and so no sign of a new one."""
        fpi = self._fpis.get(event.device)
        return fpi is not None and any(
            event.device in watch.devices
            and event.time_us > watch.incident.end_us + LIGHTS_AFTER_US
            and (not fpi.telemetered or watch.situation.tripped & watch.situation.open_now)
            for watch in self.watches.values()
        )

    def latest_us(self, published: Iterable[Published]) -> int:
        return max((self.watches[each.id].latest_us for each in published if each.id in self.watches), default=NEVER_US)

    def attach(self, incident: Published, finding: Finding | None, bundle: Bundle) -> None:
        """Starts, renews or ends the watch on an incident. With no finding, it has been withdrawn."""
        earlier, coverage = self.watches.get(incident.id), bundle.coverage
        if finding is None or finding.incident.fault or finding.incident.trips:
            self.watches.pop(incident.id, None)
            incident.hint = {}
            while incident.lone_fpis:
                note = "Its trip has been reported since."
                self._register.clear(FPI_WITHOUT_TRIP.code, incident.lone_fpis.pop(), incident.end_us, note=note)
        if not (finding and (search := finding.ring)):
            return
        situation, offset_us = search.situation, bundle.origin_us - min(clue.arrival_us for clue in coverage.clues)
        # What FPIs say from now on is about this fault.
        for name, other in list(self.watches.items()):
            if other.situation.time_us < situation.time_us and set(other.situation.feeders) & set(situation.feeders):
                del self.watches[name]
        watch = self.watches[incident.id] = Watch(incident, situation, search.devices, offset_us)
        watch.latest_us = earlier.latest_us if earlier else NEVER_US
        self._take(watch, search, coverage.now_us, coverage.ending == "complete")
        # A device may have reported while the analysis was under way.
        if any(self._log.state(d, s) != bundle.log.state(d, s) for d in watch.devices for s in ("Pos", "FltInd")):
            watch.due_us = self.now_us

    def hear(self, events: list[Event]) -> None:
        for watch in self.watches.values() if events else ():
            if news_us := [event.time_us for event in events if event.device in watch.devices]:
                watch.latest_us, watch.due_us = max(watch.latest_us, *news_us), self.now_us

    def step(self, analysts: Analysts, over: bool, failures: list[Exception]) -> list[Revision]:
        for name, watch in list(self.watches.items()):
            if watch.due_us is not None and (over or watch.due_us <= self.now_us) and name not in self.searching:
                self._search(watch, analysts, over)
            if self.now_us + watch.offset_us - watch.situation.time_us > WATCHED_US and name not in self.searching:
                del self.watches[name]
        revisions = []
        for name, (future, watch, devices_us) in [each for each in self.searching.items() if each[1][0].done()]:
            del self.searching[name]
            if isinstance(error := future.exception(), Exception):
                failures.append(error)
                again = isinstance(error, AnalystLost) and name not in self._retried
                watch.due_us = self.now_us + _LONE_US if again else watch.due_us
                self._retried = (self._retried | {name}) & self.watches.keys()
            elif (search := future.result()) and self.watches.get(name) is watch:
                self._take(watch, search, devices_us, over)
                revisions += watch.incident.revised()
        if over or abs(self.now_us - self._checked_us) >= MINUTE_US:
            self._checked_us, self._touched = self.now_us, set(self._fpis)
        self._maintain(sorted(self._touched), self.now_us)
        self._touched = set()
        return revisions

    def _search(self, watch: Watch, analysts: Analysts, over: bool) -> None:
        known = sorted(watch.devices & self._network.terminal_of.keys())
        if terminals := [*watch.situation.feeders, *(self._network.terminal_of[device].id for device in known)]:
            part, devices_us = (
                self._part_around(self._site.terminal[terminals[0]].bus),
                max(self.now_us + watch.offset_us, watch.latest_us),
            )
            log, past = self._log.excerpt(part.terminal_of, "Pos", "FltInd"), self.records.saved(part.terminal_of)
            future = analysts.submit(partial(search_again, part, watch.situation, log, past, devices_us, over))
            self.searching[watch.incident.id] = future, watch, devices_us
        watch.due_us = None

    def _take(self, watch: Watch, search: RingSearch, devices_us: int, over: bool) -> None:
        incident, hint = watch.incident, search.hint
        watch.situation, incident.hint = search.situation, hint_document(hint)
        due_us = hint.settles_us and hint.settles_us - watch.offset_us
        self._touched |= self.records.learn(incident.id, hint) | {each.fpi for each in hint.indications}
        if hint.no_trip and devices_us - hint.time_us < _LONE_US and not over:
            due_us = self.now_us + _LONE_US
        elif hint.no_trip:
            for fpi in (fpi for fpi in hint.lit_fpis if fpi not in incident.lone_fpis):
                incident.lone_fpis.add(fpi)
                settings = FPI_WITHOUT_TRIP.settings_for(self._site, [fpi])[0]
                self._register.raise_alarm(
                    FPI_WITHOUT_TRIP, settings, fpi, hint_summary(hint), hint.time_us, incident.id
                )
        watch.due_us = min(filter(None, (due_us, watch.due_us)), default=None)

    def _maintain(self, names: list[str], now_us: int) -> None:
        fpis = {name: self._fpis[name] for name in names if name in self._fpis}
        wanted = self.records.needing_maintenance(fpis) | stuck_fpis(fpis.values(), self._log, now_us) if fpis else {}
        for name in fpis:
            alarm = self._register.alarms.get((FPI_MAINTENANCE.code, name))
            if alarm and name not in wanted:
                self._register.clear(FPI_MAINTENANCE.code, name, now_us)
            elif name in wanted and not (alarm and alarm.active):
                settings = FPI_MAINTENANCE.settings_for(self._site, [name])[0]
                self._register.raise_alarm(FPI_MAINTENANCE, settings, name, say(wanted[name]), now_us)
