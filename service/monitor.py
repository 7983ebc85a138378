"""The live loop: inboxes, decoder, engine, store, and only then the outputs."""

import asyncio
import logging
import sqlite3
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import TypeVar

from pydantic_core import to_json

from adapters.documents import Document, alarm_document, event_document, latest_documents
from adapters.evidence_capture import evidence_capture
from adapters.feeds import Feeds
from adapters.influx import InfluxWriter
from adapters.message import Message, wall_clock_us
from adapters.mqtt.publisher import Publisher
from adapters.mqtt.subscriber import Subscriber
from adapters.prometheus import ServiceHealth
from adapters.rejections import Rejections
from adapters.store.reader import StoreReader
from adapters.store.sites import packed_site
from adapters.store.writer import Changes, StoredIncident, StoreWriter
from config.settings import Settings
from config.site import Site
from engine.alarms.register import Action, Alarm
from engine.clock import DAY_US, HOUR_US, SECOND_US, rfc3339, to_us
from engine.incidents.revision import Revision
from engine.pipeline import Engine, Results
from engine.trends import Trends
from service.saving import Saver

log = logging.getLogger(__name__)

T = TypeVar("T")

_STEP_S = 0.05
# A backlog of phasors is worked off in bites, so that events and HTTP get their turn.
_PHASOR_BYTES_PER_STEP = 2 << 20
_CHECKPOINT_US = 10 * SECOND_US


class _Every:
    def __init__(self, period_us: int) -> None:
        self._period_us = period_us
        self.last_us = 0

    def due(self, now_us: int) -> bool:
        if abs(now_us - self.last_us) < self._period_us:
            return False
        self.last_us = now_us
        return True


class Monitor:
    def __init__(self, site: Site, settings: Settings, store: StoreWriter) -> None:
        self.settings = settings
        self.reader = StoreReader(settings.data)
        self.engine = Engine(site)
        self.rejections = Rejections()
        state = self.reader.state()
        now_us = wall_clock_us()
        self.engine.restore(state, self.reader.last_events(now_us - HOUR_US), self.reader.alarms(), now_us)

        self._feeds = Feeds(site, settings.prefix, settings.max_payload_bytes)
        self._feeds.restore(state)
        session = settings.client_id or f"tripwatch-{state['instance', '']}"
        # One byte over the limit is enough to show that a payload is oversized.
        kept_bytes = settings.max_payload_bytes + 1
        self.phasors = Subscriber("phasors", settings, self._feeds.fast_topics, 0, None, kept_bytes)
        self.events = Subscriber("events", settings, self._feeds.durable_topics, 1, session, kept_bytes)
        self.publisher = Publisher(settings, self._standing_alarms)
        self.influx = InfluxWriter(settings) if settings.influx_url else None
        self.writers = [writer for writer in (self.publisher, self.influx) if writer is not None]

        # Each is told of every "event", "alarm" and "incident" once it is stored, and must not block.
        self.listeners: list[Callable[[str, Document], None]] = []
        self._store, self._packed_site = store, packed_site(site)
        self._saver = Saver(store)
        self._trends = Trends(to_us(settings.trend_interval_s))
        self._checkpoint, self._pruning = _Every(_CHECKPOINT_US), _Every(HOUR_US)
        self._results = _Every(to_us(settings.result_interval_s))
        # Held from a change in the engine until it is stored, so that nothing is shown that could yet be lost.
        self.settled = asyncio.Lock()
        self._lag_s = 0.0
        self._frames = 0

    async def run(self, stop: asyncio.Event) -> None:
        """Steps until told to stop, and then finishes what has arrived."""
        while not stop.is_set():
            await self._step()
            with suppress(TimeoutError):
                await asyncio.wait_for(stop.wait(), _STEP_S / 50 if len(self.phasors.inbox) else _STEP_S)
        await self._step(last=True)

    async def act(self, code: str, asset: str, action: Action, by: str | None, note: str | None, for_s: float) -> Alarm:
        async with self.settled:
            now_us, register = wall_clock_us(), self.engine.register
            alarm = register.act(code, asset, action, now_us, by, note, to_us(for_s))
            results = Results(alarm_changes=register.take_changes())
            await self._saver.save(Changes(now_us, alarms=results.alarm_changes))
            self._announce(results)
            return alarm

    async def take_reading(self, fpi: str, lit: bool, time_us: int | None) -> None:
        """A crew's reading goes the way of any other event, and is stored before this returns."""
        now_us = wall_clock_us()
        payload = to_json({"time": rfc3339(time_us or now_us), "signal": "FltInd", "value": lit})
        self.events.inbox.put(Message(f"{self.settings.prefix}/events/{fpi}", payload, now_us))
        await self._step()

    async def mark_mended(self, fpi: str) -> None:
        async with self.settled:
            self.engine.incidents.rings.mended(fpi, wall_clock_us())
            self._checkpoint.last_us = 0
        await self._step()

    async def transact(self, work: Callable[[sqlite3.Connection], T]) -> T:
        """Runs one transaction on the store, in a thread. Raises StoreError if it cannot be written."""
        async with self.settled:
            return await asyncio.to_thread(self._store.transact, work)

    async def adopt(self, revision: Revision, alarms: list[Alarm], site: Site) -> None:
        """Stores and announces an incident that was judged outside the live engine, and makes its alarms these."""
        async with self.settled:
            results = Results(incidents=[revision])
            await self._save(results, wall_clock_us(), False)
            self._announce(results)

    def tell(self, kind: str, document: Document) -> None:
        for listener in self.listeners:
            listener(kind, document)

    def problems(self) -> dict[str, str]:
        """Why the service is not ready, by connection."""
        connections = (self.phasors.connection, self.events.connection, self.publisher.connection)
        down = {c.name: c.problem or "connecting" for c in connections if not c.up.is_set()}
        return down | ({"store": self._saver.problem} if self._saver.problem else {})

    def health(self) -> ServiceHealth:
        inboxes = {"phasors": self.phasors.inbox, "events": self.events.inbox}
        connections = {name: name not in self.problems() for name in ("phasors", "events", "output", "store")}
        depths = {name: len(inbox) for name, inbox in inboxes.items()}
        depths |= {"reorder": self.engine.streams.frames_held, "output": len(self.publisher), "store": len(self._saver)}
        if self.influx is not None:
            connections["influx"], depths["influx"] = self.influx.problem is None, len(self.influx)
        return ServiceHealth(
            self._lag_s,
            connections,
            depths,
            {name: inbox.received for name, inbox in inboxes.items()},
            {
                **self.rejections.counts,
                "output_queue_full": self.publisher.dropped,
                "store_queue_full": self._saver.dropped,
            },
            self._frames,
            {} if self.influx is None else self.influx.points,
        )

    async def _step(self, last: bool = False) -> None:
        async with self.settled:
            phasors, events = self.phasors.inbox, self.events.inbox
            oldest_us = min(phasors.oldest_us or wall_clock_us(), events.oldest_us or wall_clock_us())
            messages = events.take() + (phasors.take() if last else phasors.take(_PHASOR_BYTES_PER_STEP))
            # Behind a backlog the engine's time is the backlog's, or streams would seem silent.
            now_us = phasors.oldest_us or wall_clock_us()
            results = self.engine.step(self._feeds.decode(messages, now_us, last), now_us, last=last, interrupted=True)
            shed = phasors.dropped + events.dropped - self.rejections.counts["queue_full"]
            self.rejections.add(results.rejections, results.dropped + Counter(queue_full=shed))
            self._frames += sum(len(table) for table in results.tables if table.kind == "terminal")
            await self._save(results, now_us, last)
            self._announce(results)
            for topic, payload in self._feeds.take_requests():
                self.publisher.request(topic, payload)
            since_us = self._results.last_us
            if self._results.due(now_us) or last:
                self.publisher.results(latest_documents(self.engine.latest.tables(since_us)))
            self._lag_s = (wall_clock_us() - oldest_us) / SECOND_US

    async def _save(self, results: Results, now_us: int, last: bool) -> None:
        trends = [point for table in results.tables for point in self._trends.add(table)]
        incidents = [self._stored(revision) for revision in results.incidents]
        changes = Changes(now_us, results.events, results.alarm_changes, incidents, trends)
        if self._checkpoint.due(now_us) or last:
            changes.trends += self._trends.flush()
            changes.state = self.engine.saved_state()
        changes.state |= self._feeds.take_state()
        if self._pruning.due(now_us):
            days = self.settings.trend_retention_days, self.settings.event_retention_days
            trends_us, events_us = (max(now_us - round(kept * DAY_US), 0) for kept in days)
            changes.prune_before_us = trends_us, events_us
        await self._saver.save(changes, last)

    def _stored(self, revision: Revision) -> StoredIncident:
        site, document = self.engine.site, revision.document
        settings = [site.relay[o["relay"]].model_dump(mode="json", exclude_none=True) for o in document["operations"]]
        capture = evidence_capture(site, self.settings.prefix, revision)
        return StoredIncident(document, revision.time_us, settings, capture, self._packed_site)

    def _announce(self, results: Results) -> None:
        for failure in results.failures:
            log.error("a disturbance could not be analysed; its events are stored", exc_info=failure)
            self.rejections.counts["analysis_failed"] += 1
        for event in results.events:
            self.tell("event", event_document(event))
        for revision in results.incidents:
            incident = revision.document
            self.publisher.finding(f"incidents/{incident['id']}", incident, retain=False)
            self.tell("incident", incident)
            log.info("incident %s is %s: %s", incident["id"], incident["status"], incident["summary"])
        for change in results.alarm_changes:
            alarm = change.alarm
            self.publisher.finding(*_alarm_message(alarm), retain=True)
            self.tell("alarm", alarm_document(alarm))
            message = f": {alarm.message}" if change.action == "raise" else ""
            log.info("alarm %s on %s is %s%s", alarm.code, alarm.asset, alarm.state, message)
        if self.influx is not None:
            for table in results.tables:
                self.influx.add_table(table)
            for change in results.alarm_changes:
                self.influx.add_alarm(change)

    def _standing_alarms(self) -> Iterator[tuple[str, Document]]:
        return map(_alarm_message, self.engine.register.alarms.values())


def _alarm_message(alarm: Alarm) -> tuple[str, Document]:
    return f"alarms/{alarm.code}/{alarm.asset}", alarm_document(alarm)
