"""A store of each schema version, written by the demo and then thinned. Never regenerate one: add the next."""

import gzip
import json
import shutil
from pathlib import Path

import pytest

from adapters.store.database import FILE_NAME, SCHEMA_VERSION
from adapters.store.reader import StoreReader
from adapters.store.writer import StoreWriter
from engine.pipeline import Engine
from service.demo.run import demo_site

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
