"""How the transformers are, and how good the data is."""

import math
from dataclasses import asdict

from adapters.documents import Document, latest_documents, rejections_document
from config.transformers import Transformer
from engine.basics.clock import NEVER_US, rfc3339
from engine.pipeline import Engine
from engine.streams.source_quality import WINDOW_MIN
from service.monitor import Monitor

# Beyond three of its own intervals.
SILENT_AFTER_S = 10.0


def transformer_documents(engine: Engine, units: list[Transformer]) -> list[Document]:
    latest = latest_documents(table for table in engine.current_tables() if table.kind == "transformer")
    return [_nameplate(engine, unit) | {"latest": latest.get(unit.id)} for unit in units]


def _nameplate(engine: Engine, unit: Transformer) -> Document:
    thermal, buses = unit.thermal, engine.site.bus
    names = ("oti_alarm_c", "wti_alarm_c", "oti_trip_c", "wti_trip_c")
    return {
        "id": unit.id,
        "mva": unit.mva,
        "hv": unit.hv,
        "lv": unit.lv,
        "hv_kv": unit.hv_kv or buses[unit.hv].kv,
        "lv_kv": unit.lv_kv or buses[unit.lv].kv,
        "vector_group": unit.vector_group,
        "taps": unit.taps and unit.taps.count,
        "cooling": thermal and thermal.cooling,
        "limits": thermal and dict(zip(names, (*thermal.alarms_c, *thermal.trips_c), strict=True)),
    }


def health_document(monitor: Monitor) -> Document:
    return {
        "window_min": WINDOW_MIN,
        "service": asdict(monitor.health()) | {"problems": monitor.problems()},
        "sources": _sources(monitor.engine),
        "rejected": rejections_document(monitor.rejections),
    }


def _sources(engine: Engine) -> list[Document]:
    """Terminals that stream or should, and every other device."""
    health, now_us = engine.health, engine.now_us
    streams = {"interval_s": health.interval_s(), **engine.quality.recent(now_us)._asdict()}
    columns = {name: column.tolist() for name, column in streams.items()}
    silence_s, streaming = health.silence_s(now_us).tolist(), health.streaming(now_us, SILENT_AFTER_S).tolist()
    sources = []
    for index, (name, heard_us, ahead_s) in enumerate(
        zip(health.ids, health.heard_us.tolist(), health.clock_ahead_s.tolist(), strict=True)
    ):
        numbers, status = {"clock_ahead_s": ahead_s}, "unheard" if heard_us == NEVER_US else "heard"
        if index < len(silence_s):
            if math.isnan(silence_s[index]):
                continue
            numbers |= {key: column[index] for key, column in columns.items()}
            status = "streaming" if streaming[index] else "silent"
        heard = None if heard_us == NEVER_US else rfc3339(heard_us)
        known = {key: round(value, 4) for key, value in numbers.items() if math.isfinite(value)}
        sources.append({"id": name, "kind": engine.site.kind[name], "status": status, "heard": heard, **known})
    return sources
