import sqlite3
from contextlib import closing

import pytest

from adapters.store.database import FILE_NAME, SCHEMA_VERSION, StoreError
from adapters.store.reader import StoreReader
from adapters.store.writer import Changes, StoreWriter
from engine.basics.inputs import Event
from engine.streams.trends import TrendPoint
from tests.support.build import us

ALWAYS = (0, 1 << 62)


@pytest.fixture
def writer(tmp_path):
    with closing(StoreWriter(tmp_path)) as opened:
        yield opened


def position(value, at_s, flag=None):
    return Event("CB", "Pos", value, us(at_s), us(at_s), flag=flag)


def test_an_event_is_stored_once(writer, tmp_path):
    events = [position("open", 2), position("closed", 1), position("closed", 3, "test")]
    for _ in range(2):
        writer.write([Changes(us(5), events)])
    assert StoreReader(tmp_path).events(*ALWAYS, None, 10) == [events[2], events[0], events[1]]
    assert StoreReader(tmp_path).last_events(us(9)) == [events[0]]


def test_an_old_event_is_known_however_late_it_comes_again(writer, tmp_path):
    writer.write([Changes(us(5), [position("open", 2), Event("R", "Z1.Op", True, us(2), us(2))])])
    again = [Event("CB", "Pos", "open", us(2), us(9000)), Event("R", "Z1.Op", True, us(2), us(9000))]
    assert StoreReader(tmp_path).stored_already([position("closed", 2), *again, position("open", 3)]) == set(again)


def test_parts_of_a_trend_interval_are_merged(writer, tmp_path):
    for point in (TrendPoint("B", "v", us(0), 1, 2, 3, 10), TrendPoint("B", "v", us(0), 2, 6, 9, 30)):
        writer.write([Changes(us(5), trends=[point])])
    (merged,) = StoreReader(tmp_path).trend("B", "v", *ALWAYS, 10)
    assert [merged[key] for key in ("min", "mean", "max", "count")] == [1, 5, 9, 40]


def test_retention_drops_the_old_but_keeps_each_signals_state(writer, tmp_path):
    points = [TrendPoint("B", "v", us(at_s), 1, 1, 1, 1) for at_s in (0, 100)]
    events = [position("closed", 1), position("open", 2)]
    writer.write([Changes(us(5), events, trends=points, prune_before_us=(us(50), us(50)))])
    assert len(StoreReader(tmp_path).trend("B", "v", *ALWAYS, 10)) == 1
    assert StoreReader(tmp_path).events(*ALWAYS, None, 10) == [position("open", 2)]


def test_a_second_instance_is_kept_out(writer, tmp_path):
    with pytest.raises(StoreError, match="another Tripwatch is using it"):
        StoreWriter(tmp_path)


def test_a_store_from_a_later_release_is_left_alone(tmp_path):
    StoreWriter(tmp_path).close()
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (SCHEMA_VERSION,)
        database.execute("PRAGMA user_version = 99")
    with pytest.raises(StoreError, match="schema version 99"):
        StoreWriter(tmp_path)


def test_a_damaged_store_is_not_overwritten(tmp_path):
    (tmp_path / FILE_NAME).write_bytes(b"precious" * 1000)
    with pytest.raises(StoreError, match="not a database"):
        StoreWriter(tmp_path)
    assert (tmp_path / FILE_NAME).read_bytes() == b"precious" * 1000
