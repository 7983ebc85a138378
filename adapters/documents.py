"""The JSON that goes out, the same on MQTT, over HTTP and from the command line."""

from collections.abc import Iterable
from typing import Any

from adapters.rejections import Rejections
from engine.alarms.register import Alarm
from engine.clock import rfc3339
from engine.inputs import Event
from engine.table import Table

Document = dict[str, Any]
_WHOLE = ("quadrant", "tap")


def rounded(value: float) -> float:
    """Seven figures: finer than any instrument, and free of the noise of summing in batches."""
    return float(f"{value:.7g}") if abs(value) > 1e-9 else 0.0


def _time(time_us: int | None) -> str | None:
    return None if time_us is None else rfc3339(time_us)


def latest_documents(tables: Iterable[Table]) -> dict[str, Document]:
    return {
        name: {
            "kind": table.kind,
            "time": rfc3339(time_us),
            **{key: int(value) if key in _WHOLE else rounded(value) for key, value in values.items()},
        }
        for table in tables
        for name, time_us, values in table.rows()
    }


def alarm_document(alarm: Alarm) -> Document:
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
    return [alarm_document(alarm) for alarm in sorted(alarms, key=lambda a: (a.raised_us, a.code, a.asset))]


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
