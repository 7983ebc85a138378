"""Queries on the store. They run beside the writer, each on a connection of its own."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

from adapters.documents import Document, rounded
from adapters.store.database import StoreError, open_for_reading
from adapters.store.sites import unpacked_site
from config.site import Site
from engine.alarms.register import Alarm
from engine.clock import rfc3339
from engine.inputs import Event

_EVENT = "device, signal, value, time_us, arrival_us, retained, flag"


class StoreReader:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def state(self) -> dict[tuple[str, str], Any]:
        return {(kind, asset): json.loads(body) for kind, asset, body in self.rows("SELECT * FROM state")}

    def alarms(self) -> list[Alarm]:
        return [Alarm(**json.loads(body)) for (body,) in self.rows("SELECT body FROM alarms")]

    def last_events(self, arrived_since_us: int) -> list[Event]:
        """Each signal's state, and what came so lately that the broker may deliver it again."""
        query = f"SELECT {_EVENT}, max(time_us) FROM events WHERE flag IN ('', 'clock') GROUP BY device, signal"
        recent = self.rows(f"SELECT {_EVENT} FROM events WHERE arrival_us >= ?", arrived_since_us)
        events = {_event(*row[:7]) for row in [*self.rows(query), *recent]}
        return sorted(events, key=lambda event: event.arrival_us)

    def incidents(self, since_us: int, until_us: int, limit: int) -> list[Document]:
        """Newest first."""
        query = """SELECT body FROM incidents WHERE time_us >= ? AND time_us < ? AND status != 'withdrawn'
                   ORDER BY time_us DESC LIMIT ?"""
        return [json.loads(body) for (body,) in self.rows(query, since_us, until_us, limit)]

    def incident(self, name: str) -> Document | None:
        rows = self.rows("SELECT body, settings FROM incidents WHERE id = ?", name)
        return json.loads(rows[0][0]) | {"settings": json.loads(rows[0][1])} if rows else None

    def incident_capture(self, name: str) -> bytes | None:
        rows = self.rows("SELECT capture FROM incidents WHERE id = ?", name)
        return rows[0][0] if rows else None

    def incident_site(self, name: str) -> Site | None:
        """The site as it was when the incident was judged; None for one from a version 1 store."""
        rows = self.rows("SELECT sites.body FROM incidents JOIN sites ON site = digest WHERE id = ?", name)
        return unpacked_site(rows[0][0]) if rows else None

    def events(self, since_us: int, until_us: int, device: str | None, limit: int) -> list[Event]:
        """Newest first."""
        query = f"""SELECT {_EVENT} FROM events WHERE time_us >= ?1 AND time_us < ?2 AND (?3 IS NULL OR device = ?3)
                    ORDER BY time_us DESC, id DESC LIMIT ?4"""
        return [_event(*row) for row in self.rows(query, since_us, until_us, device, limit)]

    def alarm_log(self, since_us: int, until_us: int, limit: int) -> list[Document]:
        """Newest first."""
        query = """SELECT time_us, code, asset, action, state, message, actor, note FROM alarm_log
                   WHERE time_us >= ? AND time_us < ? ORDER BY id DESC LIMIT ?"""
        keys = ("code", "asset", "action", "state", "message", "by", "note")
        rows = self.rows(query, since_us, until_us, limit)
        return [{"time": rfc3339(time_us), **dict(zip(keys, rest, strict=True))} for time_us, *rest in rows]

    def trend(self, asset: str, quantity: str, since_us: int, until_us: int, limit: int) -> list[Document]:
        """The newest points, oldest first."""
        query = """SELECT start_us, minimum, mean, maximum, count FROM trends JOIN series ON series.id = trends.series
                   WHERE asset = ? AND quantity = ? AND start_us >= ? AND start_us < ? ORDER BY start_us DESC LIMIT ?"""
        return [
            {
                "time": rfc3339(start_us),
                "min": rounded(low),
                "mean": rounded(mean),
                "max": rounded(high),
                "count": count,
            }
            for start_us, low, mean, high, count in self.rows(query, asset, quantity, since_us, until_us, limit)[::-1]
        ]

    def rows(self, query: str, *parameters: object) -> list[Any]:
        try:
            with closing(open_for_reading(self._folder)) as database:
                return database.execute(query, parameters).fetchall()
        except sqlite3.Error as error:
            raise StoreError(f"cannot read the store in {self._folder}: {error}") from None


def _event(device: str, signal: str, value: str, time_us: int, arrival_us: int, retained: int, flag: str) -> Event:
    return Event(device, signal, json.loads(value), time_us, arrival_us, bool(retained), flag or None)
