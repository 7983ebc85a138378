"""Queries on the store. They run beside the writer, each on a connection of its own."""

import json
import sqlite3
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from adapters.documents import Document
from adapters.json_rows import rounded
from adapters.store.database import StoreError, open_for_reading
from adapters.store.reviews import REVIEWS_COLUMN, history, with_reviews
from adapters.store.sites import unpacked_site
from config.site import Site
from engine.alarms.register import Alarm
from engine.basics.clock import rfc3339
from engine.basics.inputs import Event

_EVENT = "device, signal, value, time_us, arrival_us, retained, flag"
_WITHIN = "time_us >= ? AND time_us < ?"
_NAMES_ASSET = (
    """EXISTS (SELECT 1 FROM json_tree(incidents.body) WHERE atom = ? AND key IN ('asset', 'relay', 'breaker'))"""
)
_HAS_OPERATION = """EXISTS (SELECT 1 FROM (
    SELECT json_extract(value, '$.relay') AS relay, json_extract(value, '$.verdict') AS own, (
        SELECT json_extract(reviews.body, '$.verdict') FROM reviews WHERE reviews.incident = incidents.id
        AND json_extract(reviews.body, '$.relay') = json_extract(value, '$.relay') ORDER BY reviews.id DESC) AS reviewed
    FROM json_each(incidents.body, '$.operations')) WHERE {})"""

T = TypeVar("T")
# A row's place in its list's order.
Key = tuple[int | str, ...]
# Each piece of SQL with its parameters.
_Conditions = dict[str, Sequence[object]]


class Page(NamedTuple, Generic[T]):
    items: list[T]
    # The key that the next page follows, if there is one.
    last: Key | None


@dataclass(frozen=True)
class IncidentFilter:
    asset: str | None = None
    relay: str | None = None
    verdicts: Sequence[str] = ()
    unreviewed: bool = False

    def conditions(self) -> _Conditions:
        operation = _equal(relay=self.relay)
        if self.verdicts:
            operation[f"coalesce(reviewed, own) IN ({_marks(self.verdicts)})"] = self.verdicts
        if self.unreviewed:
            operation["reviewed IS NULL"] = ()
        clause, parameters = _joined(operation)
        conditions: _Conditions = {_HAS_OPERATION.format(clause): parameters} if operation else {}
        return conditions | ({} if self.asset is None else {_NAMES_ASSET: [self.asset]})


class StoreReader:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def state(self) -> dict[tuple[str, str], Any]:
        return {(kind, asset): json.loads(body) for kind, asset, body in self.rows("SELECT * FROM state")}

    def instance(self) -> str:
        """Tells this store from any other."""
        return str(json.loads(self.rows("SELECT body FROM state WHERE kind = 'instance'")[0][0]))

    def alarms(self) -> list[Alarm]:
        return [Alarm(**json.loads(body)) for (body,) in self.rows("SELECT body FROM alarms")]

    def last_events(self, arrived_since_us: int) -> list[Event]:
        """Each signal's state, and what came so lately that the broker may deliver it again."""
        query = f"SELECT {_EVENT}, max(time_us) FROM events WHERE flag IN ('', 'clock') GROUP BY device, signal"
        recent = self.rows(f"SELECT {_EVENT} FROM events WHERE arrival_us >= ?", arrived_since_us)
        events = {_event(*row[:7]) for row in [*self.rows(query), *recent]}
        return sorted(events, key=lambda event: event.arrival_us)

    def incidents(self, since_us: int, until_us: int, limit: int) -> list[Document]:
        """Newest first. A negative limit is none."""
        return self.incident_page(since_us, until_us, limit).items

    def incident_page(
        self, since_us: int, until_us: int, limit: int, after: Key | None = None, wanted: IncidentFilter | None = None
    ) -> Page[Document]:
        conditions: _Conditions = {_WITHIN: (since_us, until_us), "status != 'withdrawn'": ()}
        conditions |= wanted.conditions() if wanted else {}
        rows, last = self._page(f"body, {REVIEWS_COLUMN} FROM incidents", ("time_us", "id"), conditions, limit, after)
        return Page([with_reviews(*row) for row in rows], last)

    def incident(self, name: str) -> Document | None:
        rows = self.rows(f"SELECT body, {REVIEWS_COLUMN}, settings FROM incidents WHERE id = ?", name)
        if not rows:
            return None
        body, reviews, settings = rows[0]
        return with_reviews(body, reviews) | {"settings": json.loads(settings), "reviews": history(reviews)}

    def incident_capture(self, name: str) -> bytes | None:
        rows = self.rows("SELECT capture FROM incidents WHERE id = ?", name)
        return rows[0][0] if rows else None

    def stored_already(self, events: list[Event]) -> set[Event]:
        keys = [(e.device, e.signal, e.time_us, json.dumps(e.value), e.flag or "") for e in events]
        columns = ", ".join(f"json_extract(wanted.value, '$[{number}]')" for number in range(5))
        query = f"""SELECT key FROM json_each(?) AS wanted WHERE EXISTS (
                    SELECT 1 FROM events WHERE (device, signal, time_us, events.value, flag) = ({columns}))"""
        return {events[index] for (index,) in self.rows(query, json.dumps(keys))}

    def incident_site(self, name: str) -> Site | None:
        """The site as it was when the incident was judged; None for one from a version 1 store."""
        rows = self.rows("SELECT sites.body FROM incidents JOIN sites ON site = digest WHERE id = ?", name)
        return unpacked_site(rows[0][0]) if rows else None

    def events(self, since_us: int, until_us: int, device: str | None, limit: int) -> list[Event]:
        """Newest first."""
        return self.event_page(since_us, until_us, limit, device=device).items

    def event_page(
        self, since_us: int, until_us: int, limit: int, after: Key | None = None, device: str | None = None
    ) -> Page[Event]:
        conditions = _equal(device=device) | {_WITHIN: (since_us, until_us)}
        rows, last = self._page(f"{_EVENT} FROM events", ("time_us", "id"), conditions, limit, after)
        return Page([_event(*row) for row in rows], last)

    def alarm_log(self, since_us: int, until_us: int, limit: int) -> list[Document]:
        """Newest first."""
        return self.alarm_log_page(since_us, until_us, limit).items

    def alarm_log_page(
        self,
        since_us: int,
        until_us: int,
        limit: int,
        after: Key | None = None,
        code: str | None = None,
        asset: str | None = None,
    ) -> Page[Document]:
        source = "time_us, code, asset, action, state, message, actor, note FROM alarm_log"
        conditions = _equal(code=code, asset=asset) | {_WITHIN: (since_us, until_us)}
        rows, last = self._page(source, ("id",), conditions, limit, after)
        keys = ("code", "asset", "action", "state", "message", "by", "note")
        return Page([{"time": rfc3339(time_us), **dict(zip(keys, rest, strict=True))} for time_us, *rest in rows], last)

    def trend(self, asset: str, quantity: str, since_us: int, until_us: int, limit: int) -> list[Document]:
        """The newest points, oldest first."""
        return self.trend_page(asset, quantity, since_us, until_us, limit).items

    def trend_page(
        self, asset: str, quantity: str, since_us: int, until_us: int, limit: int, after: Key | None = None
    ) -> Page[Document]:
        source = "start_us, minimum, mean, maximum, count FROM trends JOIN series ON series.id = trends.series"
        conditions = _equal(asset=asset, quantity=quantity) | {"start_us >= ? AND start_us < ?": (since_us, until_us)}
        rows, last = self._page(source, ("start_us",), conditions, limit, after)
        points = [
            {
                "time": rfc3339(start_us),
                "min": rounded(low),
                "mean": rounded(mean),
                "max": rounded(high),
                "count": count,
            }
            for start_us, low, mean, high, count in rows[::-1]
        ]
        return Page(points, last)

    def _page(
        self, source: str, order: tuple[str, ...], conditions: _Conditions, limit: int, after: Key | None
    ) -> Page[Any]:
        """Goes down a unique order by key, so that rows added meanwhile can neither repeat nor hide any."""
        key = ", ".join(order)
        clause, parameters = _joined(({f"({key}) < ({_marks(after)})": after} if after else {}) | conditions)
        query = f"SELECT {key}, {source} WHERE {clause} ORDER BY {' DESC, '.join(order)} DESC LIMIT ?"
        rows = self.rows(query, *parameters, limit + 1 if limit > 0 else limit)
        more = 0 < limit < len(rows)
        rows = rows[:limit] if more else rows
        return Page([row[len(order) :] for row in rows], rows[-1][: len(order)] if more else None)

    def rows(self, query: str, *parameters: object) -> list[Any]:
        try:
            with closing(open_for_reading(self._folder)) as database:
                return database.execute(query, parameters).fetchall()
        except sqlite3.Error as error:
            raise StoreError(f"cannot read the store in {self._folder}: {error}") from None


def _equal(**columns: str | None) -> _Conditions:
    return {f"{column} = ?": [value] for column, value in columns.items() if value is not None}


def _marks(values: Sequence[object]) -> str:
    return ", ".join("?" * len(values))


def _joined(conditions: _Conditions) -> tuple[str, list[object]]:
    return " AND ".join(conditions), [value for values in conditions.values() for value in values]


def _event(device: str, signal: str, value: str, time_us: int, arrival_us: int, retained: int, flag: str) -> Event:
    return Event(device, signal, json.loads(value), time_us, arrival_us, bool(retained), flag or None)
