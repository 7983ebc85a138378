"""The live loop: intake, engine, store, and only then the outputs."""

import asyncio
import gc
import logging
import sqlite3
from collections import Counter, deque
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from typing import TypeVar

from pydantic_core import to_json

from adapters.allocator import tune_memory
from adapters.analysts.pool import Analyst, Pool, local_workers
from adapters.documents import Document, latest_payloads
from adapters.message import Message, wall_clock_us
from adapters.mqtt.publisher import Publisher
from adapters.outbox import Outbox
from adapters.prometheus import ServiceHealth
from adapters.rejections import Rejections
from adapters.store.database import StoreError
from adapters.store.reader import StoreReader
from adapters.store.writer import Changes, StoreWriter
from config.settings import Settings
from config.site import Site
from engine.alarms.register import Action, Alarm
from engine.basics.clock import DAY_US, HOUR_US, MINUTE_US, SECOND_US, rfc3339, to_us
from engine.basics.inputs import Event, Frames, Inputs
from engine.pipeline import Engine, Results
from engine.reports.alarms import Raised, take_over_alarms
from engine.reports.revision import Revision
from engine.streams.chatter import Chatter
from engine.tracking.saved import State
from engine.tracking.trip_alarms import announce_trips
from service.address import base_url
from service.intake import Intake
from service.outputs import Outputs, Owed
from service.saving import Saver
from service.self_watch import SelfWatch
from service.watched import Watched

log = logging.getLogger(__name__)

T = TypeVar("T")

_STEP_S = 0.05
_CHECKPOINT_US = 10 * SECOND_US
# Unfinished trend intervals are written again and again, which a large site can afford less often.
_OPEN_TRENDS_US_PER_TERMINAL = to_us(0.05)
# Well within Alertmanager's resolve_timeout of 5 minutes.
_REPEAT_ALERTS_US = 30 * SECOND_US
# A new engine is given this much of the past, so that it has the load before a fault.
_OVERLAP_S = 2.0
_LULL_WAIT_S, _HINT_WAIT_S = 15.0, 2.0
_OLD_US = 60 * SECOND_US
_OWED = ("owed", "")


class _Every:
    def __init__(self, period_us: int, first_us: int | None = None) -> None:
        """From `first_us`, the period doubles until it is whole."""
        self._whole_us, self._period_us = period_us, first_us or period_us
        self.last_us = 0

    def due(self, now_us: int) -> bool:
        if abs(now_us - self.last_us) < self._period_us:
            return False
        self.last_us, self._period_us = now_us, min(2 * self._period_us, self._whole_us)
        return True


class Monitor:
    _step_s = _STEP_S

    def __init__(self, site: Site, settings: Settings, store: StoreWriter, watched: Watched | None = None) -> None:
        self.settings = settings
        self.reader, self.rejections = StoreReader(settings.data), Rejections()
        self._store, self._saver = store, Saver(store)
        self._watched = watched or Watched(site, settings)
        state = self._watched.resume(self.reader, wall_clock_us())
        self._owed = [Owed(*entry) for entry in state.get(_OWED, ())]

        self._intake, self._chatter = self._new_intake(state), Chatter()
        self.phasors, self.events = self._intake.phasors, self._intake.events
        name = site.name or "tripwatch"
        self._outputs = Outputs(settings, base_url(settings), name, lambda: self.engine.register.alarms.values())
        self.publisher, self.influx = self._outputs.publisher, self._outputs.influx
        self.writers: list[Publisher | Outbox] = [self.publisher, *self._outputs.outboxes.values()]
        # Each is told of every "event", "alarm" and "incident" once it is stored, and must not block.
        self.listeners = self._outputs.listeners
        self.self_watch = SelfWatch(settings.data, self._intake, self._outputs, self._saver)

        # Early checkpoints let a service that keeps crashing still make headway.
        self._checkpoint, self._pruning = _Every(_CHECKPOINT_US, SECOND_US // 2), _Every(HOUR_US)
        self._open_trends = _Every(min(len(site.terminals) * _OPEN_TRENDS_US_PER_TERMINAL, MINUTE_US))
        self._sweeps = _Every(MINUTE_US)
        self._results, self._repeats = _Every(to_us(settings.result_interval_s)), _Every(_REPEAT_ALERTS_US)
        # Held from a change in the engine until it is stored, so that nothing is shown that could yet be lost.
        self.settled = asyncio.Lock()
        # The last seconds of frames while a reload is under way, and then those that the new engine is yet to have.
        self._recent: deque[Frames] | None = None
        self._handed_over: list[Frames] = []

    @property
    def engine(self) -> Engine:
        """Another after a reload."""
        return self._watched.engine

    async def run(self, stop: asyncio.Event) -> None:
        """Steps until told to stop, and then finishes what has arrived."""
        tune_memory()
        await self._outputs.hand_over(self._owed)
        with closing(Pool(self._workers(), self.settings.prefix)) as self.engine.incidents.analysts:
            while not stop.is_set():
                await self._step()
                with suppress(TimeoutError):
                    await asyncio.wait_for(stop.wait(), _STEP_S / 50 if self._intake.behind else self._step_s)
            await self._step(last=True)

    def close(self) -> None:
        self.events.journal.close()

    async def act(self, code: str, asset: str, action: Action, by: str | None, note: str | None, for_s: float) -> Alarm:
        """An action that cannot be stored has no effect, and raises StoreError."""
        async with self.settled:
            now_us, register = wall_clock_us(), self.engine.register
            before, earlier = register.alarms.get((code, asset)), register.take_changes()
            await self._finish(Results(alarm_changes=earlier), Changes(now_us))
            alarm = register.act(code, asset, action, now_us, by, note, to_us(for_s))
            results = Results(alarm_changes=register.take_changes())
            owed = self._outputs.owed(results)
            try:
                await self._saver.save_or_refuse(Changes(now_us, alarms=results.alarm_changes, state={_OWED: owed}))
            except StoreError:
                register.restore([before] if before else [])
                self._outputs.take_back(results, register.alarms)
                raise
            await self._outputs.hand_over(owed)
            self._outputs.announce(results)
            return alarm

    async def take_reading(self, fpi: str, lit: bool, time_us: int | None) -> None:
        """A crew's reading goes the way of any other event, and is on disk before this returns."""
        now_us = wall_clock_us()
        payload = to_json({"time": rfc3339(time_us or now_us), "signal": "FltInd", "value": lit})
        await self.events.submit([Message(f"{self.settings.prefix}/events/{fpi}", payload, now_us)])
        await self._step()
        # The crew's page asks for the new hint next.
        with suppress(TimeoutError):
            async with asyncio.timeout(_HINT_WAIT_S):
                while self.engine.incidents.rings.searching:  # noqa: ASYNC110
                    await asyncio.sleep(_STEP_S)

    async def mark_mended(self, fpi: str) -> None:
        async with self.settled:
            self.engine.incidents.rings.mended(fpi, wall_clock_us())
            self._checkpoint.last_us = 0
        await self._step()

    async def transact(self, work: Callable[[sqlite3.Connection], T]) -> T:
        """Runs one transaction on the store, in a thread. Raises StoreError if it cannot be written."""
        async with self.settled:
            return await asyncio.to_thread(self._store.transact, work)

    async def adopt(self, revision: Revision, alarms: list[Raised], site: Site) -> None:
        """Stores and announces an incident that was judged outside the live engine, and makes its alarms these."""
        async with self.settled:
            now_us, name, register = wall_clock_us(), revision.document["id"], self.engine.register
            stored = await asyncio.to_thread(self.reader.incident, name)
            number = stored["revision"] + 1 if stored else 1
            revision = replace(revision, document=revision.document | {"revision": number})
            self.engine.incidents.revised_elsewhere(name, number)
            take_over_alarms(register, name, alarms, self.engine.site, now_us)
            changes = Changes(now_us, incidents=[await asyncio.to_thread(self._watched.stored, revision, site)])
            await self._finish(Results(incidents=[revision], alarm_changes=register.take_changes()), changes)

    async def reload(self, watched: Watched) -> bool:
        """Carries on under another site file, in a lull if one comes. False if it is the same. Raises StoreError."""
        if watched.packed.digest == self._watched.packed.digest:
            return False
        self._recent = recent = deque[Frames]()
        try:
            await asyncio.sleep(self._overlap_s())
            with suppress(TimeoutError):
                async with asyncio.timeout(_LULL_WAIT_S):
                    while self.engine.incidents.busy:  # noqa: ASYNC110
                        await asyncio.sleep(_STEP_S)
            async with self.settled:
                now_us, old = wall_clock_us(), self._watched
                await self._finish(Results(), self._at_checkpoint(Changes(now_us), True))
                await self._saver.save_or_refuse(Changes(now_us))
                await asyncio.to_thread(watched.resume, self.reader, now_us)
                self._handed_over = [watched.taken_over(frames, old.site) for frames in recent]
                self._watched, self._checkpoint.last_us = watched, 0
                self._intake.use(watched.feeds)
                watched.engine.incidents.analysts = old.engine.incidents.analysts
                hearing = watched.engine.incidents.hearing
                hearing.cuts_us += old.engine.incidents.hearing.cuts_us
                if watched.site.pmus:
                    # Their frames cannot be read until the broker has sent their configurations again.
                    hearing.cut(now_us)
                if self.influx is not None:
                    self.influx.forget_site()
        finally:
            self._recent = None
        await self._step()
        return True

    def tell(self, kind: str, document: Document) -> None:
        self._outputs.tell(kind, document)

    def problems(self) -> dict[str, str]:
        return self.self_watch.problems()

    def health(self) -> ServiceHealth:
        return self.self_watch.health(self.rejections.counts, self.engine.frames_held)

    def _workers(self) -> list[Analyst]:
        return local_workers()

    def _new_intake(self, state: State) -> Intake:
        return Intake(self.settings, self._watched.feeds, state)

    async def _step(self, last: bool = False) -> None:
        async with self.settled:
            inputs, now_us, oldest_us, dropped = self._intake.take(self.engine, last, self._saver.full)
            shed = bool(dropped)
            self._overlap(inputs, now_us)
            events = self._chatter.sort(await self._without_old_repeats(inputs.events, dropped), now_us, dropped, last)
            inputs.events = events.events + events.marks
            results = self.engine.step(inputs, now_us, last=last, interrupted=True)
            results.events = [event for event in results.events if event not in events.marks]
            self._raise_live_alarms(results, shed, last)
            self._count(results)
            self.rejections.add(results.rejections, results.dropped + dropped)
            changes = self._changes(results, now_us, last)
            done_id = self._intake.done_id(changes.state)
            await self._finish(results, changes, last)
            if done_id and not self._saver.problem:
                with suppress(StoreError):
                    await asyncio.to_thread(self.events.journal.remove_up_to, done_id)
            self._send_routine(now_us, last)
            if self._sweeps.due(now_us):
                # An analysis leaves few objects, too few to wake the collector, in cycles that hold large arrays.
                gc.collect()
            self.self_watch.lag_s = (wall_clock_us() - oldest_us) / SECOND_US

    async def _without_old_repeats(self, events: list[Event], dropped: Counter[str]) -> list[Event]:
        """The engine knows a repeat for some minutes. A device may send its whole buffer again days later."""
        old = [event for event in events if event.arrival_us - event.time_us > _OLD_US and not event.retained]
        with suppress(StoreError):
            if old and (known := await asyncio.to_thread(self.reader.stored_already, old)):
                dropped["repeated"] += len(known)
                return [event for event in events if event not in known]
        return events

    def _overlap_s(self) -> float:
        return self.engine.site.timing.frame_lateness_s + _OVERLAP_S

    def _overlap(self, inputs: Inputs, now_us: int) -> None:
        if self._handed_over:
            inputs.frames, self._handed_over = Frames.joined([*self._handed_over, inputs.frames]), []
        if self._recent is not None and len(inputs.frames):
            self._recent.append(inputs.frames)
            while len(self._recent) > 1 and self._recent[0].arrival_us[-1] < now_us - to_us(self._overlap_s()):
                self._recent.popleft()

    def _raise_live_alarms(self, results: Results, shed: bool, last: bool) -> None:
        register, now_us = self.engine.register, wall_clock_us()
        announce_trips(self.engine.site, self.engine.events, register, results.events, results.incidents, now_us)
        if not last:
            troubles = self.self_watch.troubles(shed, bool(results.failures), self._chatter.chattering())
            self._watched.own_alarms.step(troubles, now_us)
        results.alarm_changes += register.take_changes()

    def _count(self, results: Results) -> None:
        self.self_watch.frames += results.frames
        for failure in results.failures:
            log.error("an analysis failed; its events are stored", exc_info=failure)
            self.rejections.counts["analysis_failed"] += 1

    def _changes(self, results: Results, now_us: int, last: bool) -> Changes:
        whole = (table for table in results.tables if not table.thinned)
        trends = results.trends + [point for table in whole for point in self._watched.trends.add(table)]
        changes = Changes(now_us, incidents=list(map(self._watched.stored, results.incidents)), trends=trends)
        if self._checkpoint.due(now_us) or last:
            self._at_checkpoint(changes, last)
        if self._pruning.due(now_us):
            days = self.settings.trend_retention_days, self.settings.event_retention_days
            trends_us, events_us = (max(now_us - round(kept * DAY_US), 0) for kept in days)
            changes.prune_before_us = trends_us, events_us
        return changes

    def _at_checkpoint(self, changes: Changes, whole: bool) -> Changes:
        self.self_watch.look_at_disk()
        if whole or self._open_trends.due(changes.now_us):
            changes.trends += self._watched.trends.flush()
        changes.state |= self._watched.saved_state(changes.now_us) | self._intake.saved_state()
        return changes

    async def _finish(self, results: Results, changes: Changes, last: bool = False) -> None:
        """Stores the results with these changes, and then shows them."""
        owed = self._outputs.owed(results)
        changes.events, changes.alarms = results.events, results.alarm_changes
        changes.state |= self.engine.incidents.take_state() | ({_OWED: owed} if owed else {})
        if self.self_watch.cramped:
            self._saver.dropped, changes.trends = self._saver.dropped + len(changes.trends), []
        await self._saver.save(changes, last)
        await self._outputs.hand_over(owed)
        self._outputs.announce(results, last)

    def _send_routine(self, now_us: int, last: bool) -> None:
        for topic, payload in self._intake.feeds.take_requests():
            self.publisher.request(topic, payload)
        since_us = self._results.last_us
        if self._results.due(now_us) or last:
            self.publisher.results(latest_payloads(self.engine.latest.tables(since_us)))
        if self._repeats.due(now_us):
            self._outputs.repeat_alerts()
