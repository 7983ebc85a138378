"""The JSON that goes out, the same on MQTT, over HTTP and from the command line."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import repeat
from typing import Any

import numpy as np
from msgspec import Struct, defstruct
from msgspec.json import Encoder
from msgspec.structs import asdict

from adapters.rejections import Rejections
from engine.alarms.register import Alarm
from engine.arrays import Floats
from engine.clock import rfc3339
from engine.inputs import Event
from engine.table import Table

Document = dict[str, Any]
_WHOLE = ("quadrant", "tap")
# So many rows stay in the processor's cache while they are written out.
_ROWS_AT_ONCE = 500
_encode = Encoder().encode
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
    return {name: asdict(record) for table in tables for name, record in _records(table)}


def latest_payloads(tables: Iterable[Table]) -> dict[str, bytes]:
    """`latest_documents` as JSON, for a fraction of the time and memory."""
    return {name: _encode(record) for table in tables for name, record in _records(table)}


def _records(table: Table) -> Iterator[tuple[str, Struct]]:
    for start in range(0, len(table), _ROWS_AT_ONCE):
        part = table[np.arange(start, min(start + _ROWS_AT_ONCE, len(table)))]
        present, values = np.isfinite(part.values), _all_rounded(part.values)
        stamps = {time_us: rfc3339(time_us) for time_us in set(part.time_us.tolist())}
        # Rows that have the same columns are made together.
        patterns = np.packbits(present, axis=1)
        _, alike = np.unique(np.ascontiguousarray(patterns).view(f"V{patterns.shape[1]}"), return_inverse=True)
        records = np.empty(len(part), dtype=object)
        for pattern in range(alike.max() + 1):
            rows = np.flatnonzero(alike == pattern)
            columns = {table.names[column]: column for column in np.flatnonzero(present[rows[0]]).tolist()}
            cells = (
                (part.values[rows, column].astype(int) if name in _WHOLE else values[rows, column]).tolist()
                for name, column in columns.items()
            )
            times = map(stamps.__getitem__, part.time_us[rows].tolist())
            records[rows] = np.fromiter(map(_record_type(*columns), repeat(table.kind), times, *cells), object)
        yield from zip(map(table.ids.__getitem__, part.asset.tolist()), records.tolist(), strict=True)


@lru_cache(maxsize=256)
def _record_type(*names: str) -> type[Struct]:
    return defstruct("Row", ["kind", "time", *names], gc=False)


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
        "group": alarm.group,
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
