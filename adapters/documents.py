"""The JSON that goes out, the same on MQTT, over HTTP and from the command line."""

from collections.abc import Iterable
from operator import add
from typing import Any

from msgspec.json import decode

from adapters.json_rows import rounded as rounded
from adapters.json_rows import row_endings
from adapters.rejections import Rejections
from engine.alarms.register import Alarm
from engine.basics.clock import rfc3339
from engine.basics.inputs import Event
from engine.basics.table import Table

Document = dict[str, Any]
# So many rows stay in the processor's cache while they are written out.
_ROWS_AT_ONCE = 500


def _time(time_us: int | None) -> str | None:
    return None if time_us is None else rfc3339(time_us)


def latest_documents(tables: Iterable[Table]) -> dict[str, Document]:
    return {name: decode(payload) for name, payload in latest_payloads(tables).items()}


def latest_payloads(tables: Iterable[Table]) -> dict[str, bytes]:
    """Each asset's last row as JSON."""
    payloads: dict[str, bytes] = {}
    for table in tables:
        times_us = table.time_us.tolist()
        starts = {at_us: f'{{"kind":"{table.kind}","time":"{rfc3339(at_us)}"'.encode() for at_us in set(times_us)}
        endings = []
        for first in range(0, len(table), _ROWS_AT_ONCE):
            endings += row_endings(table.names, table.values[first : first + _ROWS_AT_ONCE])
        texts = map(add, map(starts.__getitem__, times_us), endings)
        payloads.update(zip(map(table.ids.__getitem__, table.asset.tolist()), texts, strict=True))
    return payloads


def alarm_document(alarm: Alarm) -> Document:
    return _finding(alarm) | {"group": alarm.group}


def _finding(alarm: Alarm) -> Document:
    return {
        "code": alarm.code,
        "asset": alarm.asset,
        "state": alarm.state,
        "active": alarm.active,
        "priority": alarm.priority,
        "message": alarm.message,
        "raised": rfc3339(alarm.raised_us),
        "cleared": _time(alarm.cleared_us),
        "times_raised": alarm.times_raised,
        "shelved_until": _time(alarm.shelved_until_us),
        "incident": alarm.incident,
    }


def alarm_documents(alarms: Iterable[Alarm]) -> list[Document]:
    """For reports, which have no groups: those depend on the order in which things came to light."""
    return [_finding(alarm) for alarm in sorted(alarms, key=lambda a: (a.raised_us, a.code, a.asset))]


def event_document(event: Event) -> Document:
    return {
        "time": rfc3339(event.time_us),
        "device": event.device,
        "signal": event.signal,
        "value": event.value,
        "flag": event.flag,
    }


def rejections_document(rejections: Rejections) -> Document:
    return {
        "counts": {reason: count for reason, count in rejections.counts.items() if count},
        "recent": [
            {
                "reason": rejection.reason,
                "source": rejection.source,
                "detail": rejection.detail,
                "excerpt": rejection.excerpt,
                "count": rejection.count,
                "last": rfc3339(rejection.arrival_us),
            }
            for rejection in rejections.recent()
        ],
    }
