from contextlib import closing

import pytest

from adapters.store.reader import IncidentFilter, StoreReader
from adapters.store.reviews import Review, Withdrawn, add_review
from adapters.store.writer import Changes, StoredIncident, StoreWriter
from engine.alarms.register import Alarm, AlarmChange
from engine.basics.clock import rfc3339
from engine.basics.inputs import Event
from engine.reports.fleet import fleet_figures
from engine.streams.trends import TrendPoint
from tests.support.build import us

ALWAYS = (0, 1 << 62)
NOW_US = us(0)


def incident(name, time_us=NOW_US, status="final", fault=None, **verdicts):
    operations = [
        {"relay": relay, "verdict": verdict, "causes": []}
        | ({"causes": ["no_fault"], "category": f"{verdict}_other_than_fault"} if verdict.endswith("trip") else {})
        for relay, verdict in verdicts.items()
    ]
    document = {"id": name, "status": status, "time": rfc3339(time_us), "fault": fault, "operations": operations}
    return StoredIncident(document | {"breakers": [{"breaker": "CB", "result": "cleared"}]}, time_us, [], None)


def tied_changes(names, time_us):
    """An event, an alarm and an incident for each name, all at one time."""
    alarms = [Alarm("suspect_operation", name, "high", "Tripped.", time_us, latched=True) for name in names]
    return Changes(
        time_us,
        [Event(name, "Z1.Op", False, time_us, time_us) for name in names],
        [AlarmChange(alarm, "raise", time_us) for alarm in alarms],
        [incident(name, time_us) for name in names],
        [TrendPoint("L1-A", "ia_a", time_us + ord(name), 1, 2, 3, 1) for name in names],
    )


@pytest.fixture
def store(tmp_path):
    with closing(StoreWriter(tmp_path)) as writer:
        writer.reader = StoreReader(tmp_path)
        yield writer


def review(store, name, relay, verdict, cause=None):
    store.transact(lambda database: add_review(database, name, Review(relay, verdict, cause, None, None), NOW_US))


@pytest.mark.parametrize("method", ["incident_page", "event_page", "alarm_log_page"])
def test_pages_neither_repeat_nor_skip_under_ties_and_inserts(store, method):
    read = getattr(store.reader, method)
    store.write([tied_changes("ABC", us(0)), tied_changes("DEF", us(1))])
    whole, walked, after = read(*ALWAYS, 6), [], None
    for newcomer in "XYZ":
        items, after = read(*ALWAYS, 2, after)
        walked += items
        store.write([tied_changes(newcomer, us(1))])
    assert (walked, after) == whole


@pytest.mark.parametrize(
    ("wanted", "names"),
    [
        (IncidentFilter(asset="L1"), "a"),
        (IncidentFilter(asset="R"), "ba"),
        (IncidentFilter(asset="final"), ""),
        (IncidentFilter(relay="S"), "a"),
        (IncidentFilter(unreviewed=True), "a"),
        (IncidentFilter(verdicts=["slow_trip"]), "a"),
        (IncidentFilter(verdicts=["slow_trip", "undetermined"]), "ba"),
        (IncidentFilter(relay="R", verdicts=["slow_trip"]), ""),
        (IncidentFilter(verdicts=["correct"], unreviewed=True), ""),
    ],
)
def test_incidents_are_filtered_by_the_verdict_that_stands(store, wanted, names):
    first = incident("a", fault={"asset": "L1"}, R="correct", S="slow_trip")
    store.write([Changes(NOW_US, incidents=[first, incident("b", R="slow_trip"), incident("c")])])
    for name, verdict in (("a", "correct"), ("b", "correct"), ("b", "undetermined")):
        review(store, name, "R", verdict)
    assert [found["id"] for found in store.reader.incident_page(*ALWAYS, 9, None, wanted).items] == list(names)


def test_a_review_outlasts_a_revision_of_the_verdict(store):
    store.write([Changes(NOW_US, incidents=[incident("a", R="undetermined")])])
    review(store, "a", "R", "correct")
    store.write([Changes(NOW_US, incidents=[incident("a", R="correct")])])
    found = store.reader.incident("a")
    assert (found["operations"][0]["review"]["overruled"], found["reviews"][0]["overruled"]) == (False, True)
    store.write([Changes(NOW_US, incidents=[incident("a", status="withdrawn", R="correct")])])
    with pytest.raises(Withdrawn):
        review(store, "a", "R", "correct")


@pytest.mark.parametrize(
    ("own", "verdict", "cause", "rate", "causes"),
    [
        ("unnecessary_trip", "unnecessary_trip", None, 100, {"no_fault": 1}),
        ("unnecessary_trip", "unnecessary_trip", "wiring", 100, {"wiring": 1}),
        ("unnecessary_trip", "correct", "a test", 0, {}),
        ("unnecessary_trip", "undetermined", None, None, {}),
        ("slow_trip", "unnecessary_trip", None, 100, {}),
        ("undetermined", "unnecessary_trip", "wiring", 100, {"wiring": 1}),
    ],
)
def test_figures_take_the_engineers_verdict_and_cause(store, own, verdict, cause, rate, causes):
    store.write([Changes(NOW_US, incidents=[incident("a", R=own)])])
    review(store, "a", "R", verdict, cause)
    figures, blamed = fleet_figures(store.reader.incidents(*ALWAYS, -1), {}), rate == 100
    assert (figures["misoperation_rate_percent"], figures["causes"], figures["nsf"]) == (rate, causes, blamed)
    assert figures["categories"] == ({"unnecessary_trip_other_than_fault": 1} if blamed else {})
    assert figures["reviews"] == {"confirmed": own == verdict, "overruled": own != verdict, "unreviewed_suspects": 0}
