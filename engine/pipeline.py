"""The one path that live traffic and replays both take."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from config.site import Site
from engine.alarms.register import Alarm, AlarmChange, Register
from engine.basics.clock import NEVER_US
from engine.basics.events import EventLog
from engine.basics.inputs import Event, Inputs, Rejection
from engine.basics.table import Latest, Table
from engine.plant.stage import Plant
from engine.plant.thermal.readings import MAX_AGE_US
from engine.plant.thermal.stage import Transformers
from engine.reports.revision import Revision
from engine.streams.health import Health
from engine.streams.source_quality import SourceQuality
from engine.streams.stage import Batch, Streams
from engine.streams.trends import TrendPoint
from engine.tracking.bundling import Ending
from engine.tracking.stage import Incidents

_STALE_S = 60.0


@dataclass
class Results:
    """What one step has produced."""

    tables: list[Table] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    alarm_changes: list[AlarmChange] = field(default_factory=list)
    incidents: list[Revision] = field(default_factory=list)
    rejections: list[Rejection] = field(default_factory=list)
    failures: list[Exception] = field(default_factory=list)
    # Repeats and late frames are everyday traffic: counted, but not listed among the rejections.
    dropped: Counter[str] = field(default_factory=Counter)
    frames: int = 0
    # Those of the thinned tables, which the shards have worked out from every frame.
    trends: list[TrendPoint] = field(default_factory=list)


class Engine:
    def __init__(self, site: Site, transformers: Transformers | None = None) -> None:
        self.site = site
        self.now_us = NEVER_US
        self.health = Health(site)
        self.events = EventLog()
        self.streams = Streams(site, self.health)
        self.quality = SourceQuality(site, self.health)
        self.register = Register()
        self.plant = Plant(site, self.health, self.events, self.register, transformers)
        self.incidents = Incidents(site, self.health, self.events, self.register, self.plant.taps)
        self.latest = Latest()

    @property
    def frames_held(self) -> int:
        return self.streams.frames_held

    def step(
        self, inputs: Inputs, now_us: int, *, last: bool = False, interrupted: bool = False, arrivals_known: bool = True
    ) -> Results:
        """Takes in what has arrived by `now_us`.
        The `last` step stops waiting for anything late; if `interrupted`, it blames nobody for what may yet have come.
        """
        ending: Ending | None = ("interrupted" if interrupted else "complete") if last else None
        if self.now_us == NEVER_US:
            self.health.started_us = now_us
        self.now_us = now_us
        results = Results(rejections=list(inputs.rejections))
        self._take_in(inputs, results)
        if not arrivals_known:
            # Stamps stand in for arrivals, so one fast clock would make every other stream seem late or silent.
            self.health.heard_us[self.health.heard_us != NEVER_US] = now_us

        batch = self._release(now_us, results, last)
        if not arrivals_known:
            self.health.clock_ahead_s[:] = np.nan
        self.register.end_shelving(now_us)
        tables = ([batch.terminals, batch.buses] if batch else []) + self.plant.step(batch, now_us, last)
        results.tables = [table for table in tables if table]
        for table in results.tables:
            self.latest.update(table, now_us)
        results.incidents = self.incidents.step(batch, results.events, now_us, ending)
        results.failures, self.incidents.failures = self.incidents.failures, []
        results.alarm_changes = self.register.take_changes()
        return results

    def current_tables(self) -> list[Table]:
        """The latest rows, without those whose source has gone quiet."""
        streaming = self.health.streaming(self.now_us, _STALE_S)
        live = {"terminal": streaming, "bus": self.streams.buses_of(streaming)}
        tables = self.latest.tables(self.now_us - MAX_AGE_US)
        return [table[live[table.kind][table.asset]] if table.kind in live else table for table in tables]

    def saved_state(self) -> dict[tuple[str, str], Any]:
        """What a restart carries on from, besides events and alarms, by kind and asset."""
        streams = {("stream_interval_s", name): interval_s for name, interval_s in self.health.saved().items()}
        models = {("relay_models", ""): {relay.id: relay.model for relay in self.site.relays}}
        records = {("fpi_record", name): record for name, record in self.incidents.rings.records.saved().items()}
        return self.plant.saved_state() | streams | models | records

    def restore(
        self, state: dict[tuple[str, str], Any], events: Iterable[Event], alarms: Iterable[Alarm], now_us: int
    ) -> None:
        self.health.restore({name: value for (kind, name), value in state.items() if kind == "stream_interval_s"})
        self.incidents.rings.records.restore(
            {name: value for (kind, name), value in state.items() if kind == "fpi_record"}
        )
        for event in events:
            self.events.add(event)
        self.register.restore(alarms)
        self.plant.restore(state, now_us)

    def _release(self, now_us: int, results: Results, last: bool) -> Batch | None:
        if batch := self.streams.release(now_us, results.dropped, last):
            self.quality.add(batch.quantities.frames, batch.leading, now_us)
            results.frames = len(batch.terminals)
        return batch

    def _take_in(self, inputs: Inputs, results: Results) -> None:
        results.rejections += self.streams.take_in(inputs.frames, results.dropped)
        for event in inputs.events:
            if kept := self.events.add(event):
                results.events.append(kept)
            else:
                results.dropped["repeated"] += 1
            if not event.retained:
                evidence = kept is not None and event.flag is None
                self.health.message_arrived(event.device, event.time_us, event.arrival_us, evidence=evidence)
        for measurement in inputs.measurements:
            if not (new := self.plant.add(measurement)):
                results.dropped["repeated"] += 1
            if not measurement.retained:
                times_us = measurement.time_us, measurement.arrival_us
                self.health.message_arrived(measurement.transformer, *times_us, evidence=new)
