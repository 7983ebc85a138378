"""The one writer of the store."""

import json
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

from adapters.store.database import StoreError, lock, open_for_writing
from engine.pipeline import Results
from engine.trends import TrendPoint

_MERGE_TREND = """
    INSERT INTO trends VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET
        minimum = min(minimum, excluded.minimum), maximum = max(maximum, excluded.maximum),
        mean = (mean * count + excluded.mean * excluded.count) / (count + excluded.count),
        count = count + excluded.count"""
# A signal's last good event is its state, however old.
_PRUNE_EVENTS = """
    DELETE FROM events WHERE arrival_us < ? AND (flag NOT IN ('', 'clock') OR EXISTS (
        SELECT 1 FROM events AS later WHERE later.device = events.device AND later.signal = events.signal
        AND later.time_us > events.time_us AND later.flag IN ('', 'clock')))"""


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

    def close(self) -> None:
        self._database.close()
        self._lock.close()

    def write(
        self, results: Results, trends: Sequence[TrendPoint], state: dict[tuple[str, str], Any], now_us: int
    ) -> None:
        """All of it or none."""
        with self._transaction() as database:
            database.executemany(
                "INSERT OR IGNORE INTO events VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)",
                [
                    (e.device, e.signal, e.time_us, json.dumps(e.value), e.flag or "", e.retained, e.arrival_us)
                    for e in results.events
                ],
            )
            for change in results.alarm_changes:
                alarm = change.alarm
                key = (alarm.code, alarm.asset)
                database.execute("REPLACE INTO alarms VALUES (?, ?, ?)", (*key, json.dumps(asdict(alarm))))
                database.execute(
                    "INSERT INTO alarm_log VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                    (*key, change.time_us, change.action, alarm.state, alarm.message, change.by, change.note, now_us),
                )
            database.executemany(
                _MERGE_TREND, [(self._series_id(p), p.start_us, p.minimum, p.mean, p.maximum, p.count) for p in trends]
            )
            database.executemany(
                "REPLACE INTO state VALUES (?, ?, ?)", [(*key, json.dumps(body)) for key, body in state.items()]
            )

    def prune(self, trends_before_us: int, events_before_us: int) -> None:
        """Events go by arrival, so that a wrong clock cannot have them deleted."""
        with self._transaction() as database:
            database.execute(
                "DELETE FROM trends WHERE series IN (SELECT id FROM series) AND start_us < ?", (trends_before_us,)
            )
            database.execute(_PRUNE_EVENTS, (events_before_us,))
            database.execute("DELETE FROM alarm_log WHERE stored_us < ?", (events_before_us,))

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._database:
                yield self._database
        except sqlite3.Error as error:
            self._series.clear()
            raise StoreError(f"cannot write to the store in {self._folder}: {error}") from None

    def _series_id(self, point: TrendPoint) -> int:
        key = (point.asset, point.quantity)
        if key not in self._series:
            self._database.execute("INSERT OR IGNORE INTO series VALUES (NULL, ?, ?)", key)
            query = "SELECT id FROM series WHERE asset = ? AND quantity = ?"
            (self._series[key],) = self._database.execute(query, key).fetchone()
        return self._series[key]
