"""The one writer of the store."""

import json
import sqlite3
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from adapters.store.database import FILE_NAME, StoreError, is_damage, lock, open_for_writing, write_failure
from adapters.store.sites import PackedSite
from engine.alarms.register import AlarmChange
from engine.basics.inputs import Event
from engine.streams.trends import TrendPoint

T = TypeVar("T")

_MERGE_TREND = """
    INSERT INTO trends VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET
        minimum = min(minimum, excluded.minimum), maximum = max(maximum, excluded.maximum),
        mean = (mean * count + excluded.mean * excluded.count) / (count + excluded.count),
        count = count + excluded.count"""
_REVISE_INCIDENT = """
    INSERT INTO incidents VALUES (?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET
        time_us = excluded.time_us, status = excluded.status, body = excluded.body, settings = excluded.settings,
        capture = coalesce(excluded.capture, capture), site = excluded.site"""
# A signal's last good event is its state, however old.
_PRUNE_EVENTS = """
    DELETE FROM events WHERE arrival_us < ? AND (flag NOT IN ('', 'clock') OR EXISTS (
        SELECT 1 FROM events AS later WHERE later.device = events.device AND later.signal = events.signal
        AND later.time_us > events.time_us AND later.flag IN ('', 'clock')))"""


class StoredIncident(NamedTuple):
    document: dict[str, Any]
    time_us: int
    # The relays' settings that it was judged by, and the gzipped capture that it rests on.
    settings: list[dict[str, Any]]
    capture: bytes | None
    site: PackedSite | None = None


@dataclass
class Changes:
    now_us: int
    events: list[Event] = field(default_factory=list)
    alarms: list[AlarmChange] = field(default_factory=list)
    incidents: list[StoredIncident] = field(default_factory=list)
    trends: list[TrendPoint] = field(default_factory=list)
    # None deletes a row.
    state: dict[tuple[str, str], Any] = field(default_factory=dict)
    # Trends that began, and all else that arrived, before these two times are deleted.
    prune_before_us: tuple[int, int] | None = None

    def __bool__(self) -> bool:
        return any((self.events, self.alarms, self.incidents, self.trends, self.state, self.prune_before_us))


class StoreWriter:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._lock = lock(folder)
        try:
            self._database = open_for_writing(folder)
        except StoreError:
            self._lock.close()
            raise
        self._series: dict[tuple[str, str], int] = {}
        self._damage: str | None = None

    def close(self) -> None:
        self._database.close()
        self._lock.close()

    def write(self, batches: Iterable[Changes]) -> None:
        def add_all(_: sqlite3.Connection) -> None:
            for changes in batches:
                self._add(changes)
                if changes.prune_before_us:
                    self._prune(*changes.prune_before_us)

        self.transact(add_all)

    def transact(self, work: Callable[[sqlite3.Connection], T]) -> T:
        """All of it or none."""
        if self._damage:
            raise StoreError(self._damage)
        try:
            with self._database:
                return work(self._database)
        except sqlite3.Error as error:
            self._series.clear()
            problem = write_failure(self._folder / FILE_NAME, error)
            # Writing on could make it worse.
            self._damage = problem if is_damage(error) else None
            raise StoreError(problem) from None

    def _add(self, changes: Changes) -> None:
        execute, now_us = self._database.execute, changes.now_us
        for e in changes.events:
            row = (e.device, e.signal, e.time_us, json.dumps(e.value), e.flag or "", e.retained, e.arrival_us)
            execute("INSERT OR IGNORE INTO events VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)", row)
        for change in changes.alarms:
            alarm = change.alarm
            key = (alarm.code, alarm.asset)
            execute("REPLACE INTO alarms VALUES (?, ?, ?)", (*key, json.dumps(asdict(alarm))))
            entry = (*key, change.time_us, change.action, alarm.state, alarm.message, change.by, change.note, now_us)
            if change.action != "amend":
                execute("INSERT INTO alarm_log VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?)", entry)
        for document, time_us, settings, capture, site in changes.incidents:
            if site:
                execute("INSERT OR IGNORE INTO sites VALUES (?, ?)", site)
            bodies = json.dumps(document), json.dumps(settings)
            execute(
                _REVISE_INCIDENT,
                (document["id"], time_us, document["status"], now_us, *bodies, capture, site and site.digest),
            )
        if unknown := [point[:2] for point in changes.trends if point[:2] not in self._series]:
            self._add_series(unknown)
        trends = [(self._series[point[:2]], *point[2:]) for point in changes.trends]
        self._database.executemany(_MERGE_TREND, trends)
        state = [(*key, json.dumps(body)) for key, body in changes.state.items() if body is not None]
        self._database.executemany("REPLACE INTO state VALUES (?, ?, ?)", state)
        gone = [key for key, body in changes.state.items() if body is None]
        self._database.executemany("DELETE FROM state WHERE kind = ? AND asset = ?", gone)

    def _prune(self, trends_before_us: int, arrived_before_us: int) -> None:
        """Events go by arrival, so that a wrong clock cannot have them deleted."""
        execute = self._database.execute
        execute("DELETE FROM trends WHERE series IN (SELECT id FROM series) AND start_us < ?", (trends_before_us,))
        execute(_PRUNE_EVENTS, (arrived_before_us,))
        execute("DELETE FROM alarm_log WHERE stored_us < ?", (arrived_before_us,))
        execute("DELETE FROM incidents WHERE stored_us < ?", (arrived_before_us,))
        execute("DELETE FROM records WHERE stored_us < ?", (arrived_before_us,))
        execute("DELETE FROM reviews WHERE incident NOT IN (SELECT id FROM incidents)")
        execute("DELETE FROM sites WHERE digest NOT IN (SELECT site FROM incidents WHERE site IS NOT NULL)")

    def _add_series(self, keys: list[tuple[str, str]]) -> None:
        """All at once, for a large site's first trends name some hundred thousand."""
        self._database.executemany("INSERT OR IGNORE INTO series VALUES (NULL, ?, ?)", keys)
        assets = json.dumps(sorted({asset for asset, _ in keys}))
        rows = self._database.execute(
            "SELECT asset, quantity, id FROM series WHERE asset IN (SELECT value FROM json_each(?))", [assets]
        )
        self._series |= {(asset, quantity): number for asset, quantity, number in rows}
