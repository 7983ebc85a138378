"""A store of each schema version, written by the demo and then thinned. Never regenerate one: add the next."""

import asyncio
import gzip
import json
import shutil
from pathlib import Path

import pytest

from adapters.mqtt.journalled import JOURNAL_NAME, JournalledSubscriber
from adapters.outbox import Outbox
from adapters.store.database import FILE_NAME, SCHEMA_VERSION
from adapters.store.reader import StoreReader
from adapters.store.writer import StoreWriter
from config.settings import Settings
from engine.basics.inputs import Event, Inputs
from engine.pipeline import Engine
from service.demo.run import demo_site
from service.incident_report.stored import stored_revision
from service.watched import Watched
from tests.support.servers import eventually, free_port

STORES = Path(__file__).parent / "stores"
ALWAYS = (0, 1 << 62)


def test_the_current_version_has_a_sample():
    assert (STORES / f"version_{SCHEMA_VERSION}.sqlite3").is_file()


@pytest.fixture
def reader(tmp_path):
    shutil.copy(STORES / "version_1.sqlite3", tmp_path / FILE_NAME)
    StoreWriter(tmp_path).close()
    return StoreReader(tmp_path)


def test_version_1_opens_whole(reader):
    assert len(reader.events(*ALWAYS, None, -1)) == 92
    assert {alarm.asset for alarm in reader.alarms()} == {"21-L2-Town", "64-T3"}
    assert len(reader.alarm_log(*ALWAYS, -1)) == 2
    assert [incident["status"] for incident in reader.incidents(*ALWAYS, -1)] == ["final"] * 4
    assert "21-L2-Town" in {relay["id"] for relay in reader.incident("20261221T075323.278Z-L3")["settings"]}
    capture = gzip.decompress(reader.incident_capture("20261221T075323.278Z-L3"))
    assert json.loads(capture.splitlines()[-1])["topic"]
    assert reader.trend("T1", "top_oil_c", *ALWAYS, -1)


def test_the_engine_resumes_from_version_1(reader):
    engine = Engine(demo_site())
    now_us = reader.state()["thermal", "T1"]["time_us"]
    engine.restore(reader.state(), reader.last_events(0), reader.alarms(), now_us)
    saved = engine.saved_state()
    assert saved["tap", "T1"] == 11
    assert reader.state()["thermal", "T1"].items() <= saved["thermal", "T1"].items()
    assert saved["fpi_record", "FPI1"].keys() == {"20261221T075347.287Z-F1"}


def test_version_2_opens_whole_and_its_ring_hint_goes_on(tmp_path):
    shutil.copy(STORES / "version_2.sqlite3", tmp_path / FILE_NAME)
    StoreWriter(tmp_path).close()
    reader, name = StoreReader(tmp_path), "20261221T101503.926Z-L3"
    assert [incident["status"] for incident in reader.incidents(*ALWAYS, -1)] == ["final"] * 4
    assert reader.incident(name)["reviews"][0]["note"] == "Confirmed."
    assert "21-L2-Town" in reader.incident_site(name).relay
    assert len(stored_revision(reader, name)[1].frames)
    assert {"protection_trip", "suspect_operation"} <= {alarm.code for alarm in reader.alarms()}

    watched, now_us = Watched(demo_site(), Settings()), reader.state()["checkpoint", ""]["time_us"]
    watched.resume(reader, now_us)
    results = watched.engine.step(Inputs(events=[Event("FPI2", "FltInd", True, now_us, now_us)]), now_us)
    assert not results.failures
    assert [(r.document["id"], r.document["suspect_fpis"]) for r in results.incidents] == [
        ("20261221T101527.927Z-F1", [])
    ]


def test_a_version_1_journal_and_outbox_are_delivered(tmp_path):
    shutil.copy(STORES / "journal_1.sqlite3", tmp_path / JOURNAL_NAME)
    shutil.copy(STORES / "outbox_1.sqlite3", tmp_path / "outbox-test.sqlite3")
    sent = []

    async def send(items):
        sent.extend(items)

    async def deliver():
        outbox = Outbox("test", tmp_path, 1 << 20, send)
        outbox.close()
        await outbox.run()
        settings = Settings(broker=f"mqtt://127.0.0.1:{free_port()}", data=tmp_path)
        events = JournalledSubscriber(settings, [], "session", 1000, done_id=0)
        running = asyncio.create_task(events.run())
        await asyncio.to_thread(eventually, lambda: len(events.inbox))
        running.cancel()
        return events.inbox.take()

    (message,) = asyncio.run(deliver())
    assert (message.topic, message.arrival_us) == ("grid/events/CB-F1", 1797848140050000)
    assert (json.loads(message.payload)["value"], sent) == ("open", ["first", "second"])
