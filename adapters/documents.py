"""The JSON that goes out, the same on MQTT, over HTTP and from the command line."""

from collections.abc import Iterable
from itertools import repeat
from typing import Any

import numpy as np

from adapters.rejections import Rejections
from engine.alarms.register import Alarm
from engine.arrays import Floats
from engine.clock import rfc3339
from engine.inputs import Event
from engine.table import Table

Document = dict[str, Any]
_WHOLE = ("quadrant", "tap")
# Every power of ten that a float holds exactly.
_TENS = np.array([float(10**power) for power in range(23)])


def rounded(value: float) -> float:
    """Seven figures: finer than any instrument, and free of the noise of summing in batches."""
    return float(f"{value:.7g}") if abs(value) > 1e-9 else 0.0


def _all_rounded(values: Floats) -> Floats:
    """What `rounded` gives for each finite value."""
    size = np.abs(values)
    counted = np.isfinite(values) & (size > 1e-9)
    scale = _TENS[np.clip(6 - np.floor(np.log10(np.where(counted, size, 1))), 0, len(_TENS) - 1).astype(int)]
    scaled = np.where(counted, values, 0) * scale
    whole = np.rint(scaled)
    result: Floats = whole / scale
    # The product's own error may tip a value that lies half-way.
    doubtful = (np.abs(scaled - whole) > 0.499999) | (np.abs(scaled) >= 1e7)
    result[doubtful] = [rounded(value) for value in values[doubtful].tolist()]
    return result


def _time(time_us: int | None) -> str | None:
    return None if time_us is None else rfc3339(time_us)


def latest_documents(tables: Iterable[Table]) -> dict[str, Document]:
    return {name: document for table in tables for name, document in _row_documents(table)}


def _row_documents(table: Table) -> Iterable[tuple[str, Document]]:
    """Rows that have the same columns are made together."""
    present, values = np.isfinite(table.values), _all_rounded(table.values)
    times_us = table.time_us.tolist()
    stamps = {time_us: rfc3339(time_us) for time_us in set(times_us)}
    alike: dict[bytes, list[int]] = {}
    for row, pattern in enumerate(np.ascontiguousarray(present).view(f"V{len(table.names)}").ravel().tolist()):
        alike.setdefault(pattern, []).append(row)
    documents: dict[int, Document] = {}
    for rows in alike.values():
        keys, cells = ["kind", "time"], [[table.kind] * len(rows), [stamps[times_us[row]] for row in rows]]
        at = np.array(rows)
        for column in np.flatnonzero(present[rows[0]]).tolist():
            keys.append(name := table.names[column])
            cells.append((table.values[at, column].astype(int) if name in _WHOLE else values[at, column]).tolist())
        documents.update(zip(rows, map(dict, map(zip, repeat(keys), zip(*cells, strict=True))), strict=True))
    return ((table.ids[asset], documents[row]) for row, asset in enumerate(table.asset.tolist()))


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
