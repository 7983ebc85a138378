"""Disturbance records in the store: their files, and what was made of them."""

import json
import sqlite3
from dataclasses import asdict, replace
from typing import Any, NamedTuple

from adapters.comtrade.files import Files, unpacked
from adapters.comtrade.reader import read_record
from adapters.documents import Document
from adapters.store.reader import Key, Page, StoreReader
from engine.records.bays import Bay
from engine.records.display import waveforms_of
from engine.records.names import ChannelSet
from engine.records.study import Study
from engine.records.waveform import Waveform

# One record may hold several incidents, and its row names only the first.
_OF_INCIDENT = """incident = ?1 OR digest IN (
    SELECT json_extract(value, '$.digest')
    FROM incidents, json_each(incidents.body, '$.records') WHERE incidents.id = ?1)"""
# How the waveforms were laid out, which is not for the API.
_LAYOUT = "layout"


class StoredRecord(NamedTuple):
    files: Files
    document: Document


def add_record(
    database: sqlite3.Connection, files: Files, zipped: bytes, study: Study, body: Document, now_us: int
) -> None:
    """It takes the place of a truncated copy of itself."""
    start_us = study.record.start_us
    database.execute(
        "DELETE FROM records WHERE name = ? AND time_us = ? AND json_extract(body, '$.truncated')",
        (files.name, start_us),
    )
    row = (files.digest, files.name, start_us, now_us, json.dumps(body), zipped)
    database.execute("INSERT OR IGNORE INTO records VALUES (?, ?, ?, ?, NULL, ?, ?)", row)


def revise_record(database: sqlite3.Connection, body: Document, study: Study | None = None) -> None:
    if study:
        bays = [(name, asdict(replace(bay, line=None))) for name, bay in study.shown_bays]
        body = body | {_LAYOUT: {"start_us": study.start_us, "filtered": study.record.filtered, "bays": bays}}
    row = (body.get("incident"), json.dumps(body), body["digest"])
    database.execute("UPDATE records SET incident = ?, body = ? WHERE digest = ?", row)


def _public(body: str) -> Document:
    return {key: value for key, value in json.loads(body).items() if key != _LAYOUT}


def record_page(reader: StoreReader, incident: str | None, limit: int, after: Key | None = None) -> Page[Document]:
    """The last to arrive first."""
    query = f"""SELECT body, stored_us, digest FROM records WHERE (?1 IS NULL OR {_OF_INCIDENT})
                AND (?3 IS NULL OR (stored_us, digest) < (?3, ?4)) ORDER BY stored_us DESC, digest DESC LIMIT ?2"""
    rows = reader.rows(query, incident, limit + 1, *(after or (None, None)))
    return Page([_public(row[0]) for row in rows[:limit]], rows[limit - 1][1:] if len(rows) > limit else None)


def record_document(reader: StoreReader, digest: str) -> Document | None:
    return next((_public(body) for (body,) in reader.rows("SELECT body FROM records WHERE digest = ?", digest)), None)


def waiting_records(reader: StoreReader) -> list[str]:
    return [
        digest
        for (digest,) in reader.rows("SELECT digest FROM records WHERE json_extract(body, '$.status') = 'waiting'")
    ]


def _stored(name: str, body: str, zipped: bytes) -> StoredRecord:
    return StoredRecord(Files(name, unpacked(name, zipped)[0].parts), json.loads(body))


def stored_record(reader: StoreReader, digest: str) -> StoredRecord | None:
    return next(
        (_stored(*row) for row in reader.rows("SELECT name, body, files FROM records WHERE digest = ?", digest)), None
    )


def records_of(reader: StoreReader, incident_id: str) -> list[StoredRecord]:
    query = f"SELECT name, body, files FROM records WHERE {_OF_INCIDENT} ORDER BY stored_us"
    return [_stored(*row) for row in reader.rows(query, incident_id)]


def _bay(fields: dict[str, Any]) -> Bay:
    sets: dict[str, Any] = {key: ChannelSet(**fields[key]) for key in ("currents", "voltages") if fields[key]}
    return Bay(**fields | sets)


def stored_waveforms(reader: StoreReader, incident_id: str) -> list[Waveform]:
    found = []
    for files, document in records_of(reader, incident_id):
        if layout := document.get(_LAYOUT):
            record = replace(read_record(files), filtered=layout["filtered"], frequency_hz=document["frequency_hz"])
            found += waveforms_of(record, [(name, _bay(bay)) for name, bay in layout["bays"]], layout["start_us"])
    return found
