"""The engine, told what the service has missed."""

import json

import pytest

from adapters.feeds import Feeds
from adapters.message import Message
from adapters.payloads.stamps import stamp_us
from engine.analysis.analyse import analyse
from engine.pipeline import Engine
from tests.support.build import stamp, us
from tests.support.story import Story, chain, only, relay, verdicts, zone

SITE = chain(relay("R", "L1-A", zone("Z1", 40)))


def watched(lines, each_step=lambda engine, at_s: None, until_s=12):
    engine, feeds, incidents = Engine(SITE), Feeds(SITE), {}
    messages = [
        Message(e["topic"], json.dumps(e["payload"]).encode(), stamp_us(e["tst"]), bool(e["retain"])) for e in lines
    ]
    for tick in range(4 * until_s):
        each_step(engine, tick / 4)
        due = [message for message in messages if us((tick - 1) / 4) < message.arrival_us <= us(tick / 4)]
        results = engine.step(feeds.decode(due, us(tick / 4)), us(tick / 4))
        assert not results.failures
        incidents |= {revision.document["id"]: revision.document for revision in results.incidents}
    return {"incidents": list(incidents.values()), "alarms": engine.register.alarms}


def test_a_stuck_breakers_relay_is_not_blamed_while_its_trip_waits_at_the_broker():
    story = Story(SITE).fault("L1", "BC", 0.3).change(0.6, faults=())
    assert verdicts(watched(story.lines())) == {"R": "failure_to_trip relay_failure"}

    def deaf_for_20_s(engine, at_s):
        engine.incidents.hearing.until_us = us(0 if at_s < 20 else at_s)

    story.say(0.01, "R", "Z1.Str", late_s=19).say(0.03, "R", "Z1.Op", late_s=19)
    report = watched(story.lines(), deaf_for_20_s, until_s=30)
    assert (verdicts(report), only(report)["status"]) == ({"R": "correct"}, "final")
    assert [key for key in report["alarms"] if key[0] != "stream_silent"] == [("breaker_failure", "CB-L1-A")]


def test_an_incident_is_not_read_over_and_over_while_events_go_unheard(monkeypatch):
    read_at_s, now_s = [], [0]
    monkeypatch.setattr(
        "engine.tracking.analysts.analyse", lambda bundle: read_at_s.append(now_s[0]) or analyse(bundle)
    )

    def deaf_for_100_s(engine, at_s):
        now_s[0], engine.incidents.hearing.until_us = at_s, us(0 if at_s < 100 else at_s)

    lines = Story(SITE).fault("L2", "BC", 0.4).trip("R", "Z1").change(0.1, faults=()).lines()
    report = watched(lines, deaf_for_100_s, until_s=110)
    assert not [at_s for at_s in read_at_s if 20 < at_s < 100]
    assert (verdicts(report), only(report)["status"]) == ({"R": "unnecessary_trip overreach"}, "final")


@pytest.mark.parametrize(("cut_s", "verdict"), [(0.1, "unnecessary_trip overreach"), (0.6, "undetermined")])
def test_no_blame_rests_on_a_disturbance_with_a_gap_in_it(cut_s, verdict):
    lines = Story(SITE).fault("L2", "BC", 0.4).trip("R", "Z1").change(0.1, faults=()).lines()
    report = watched(lines, lambda engine, _: engine.incidents.hearing.cut(us(cut_s)))
    assert verdicts(report) == {"R": verdict}
    assert only(report).get("frames_lost", False) == (verdict == "undetermined")


def test_a_checks_alarm_is_grouped_under_the_incident_that_began_it():
    report = watched(Story(SITE).fault("L1", "AG", 0.3).lines(until_s=6))
    shift = report["alarms"]["neutral_shift", "A"]
    assert (shift.group, shift.incident) == (only(report)["id"], None)


@pytest.mark.parametrize(
    ("topic", "from_s", "until_s"),
    [("/phasors/", 0.45, 1), ("/phasors/L1-A", 0.49, 0.61), ("/phasors/L1-A", 0, 0.7), ("/phasors/L1-A", 0.45, 9)],
)
def test_near_a_cut_a_hole_that_the_broker_left_is_marked_too(topic, from_s, until_s):
    lines = Story(SITE).fault("L2", "BC", 0.4).trip("R", "Z1").change(0.1, faults=()).lines(until_s=1.2)
    kept = [e for e in lines if topic not in e["topic"] or not us(from_s) < stamp_us(e["tst"]) < us(until_s)]
    assert only(watched(kept, lambda engine, _: engine.incidents.hearing.cut(us(0))))["frames_lost"]


def test_a_slow_stream_near_a_cut_is_no_hole():
    story = Story(SITE).fault("L2", "BC", 0.4).trip("R", "Z1").change(0.1, faults=())
    slow = [e for e in story.lines(until_s=2, measured=["L0-A"], rate_hz=1) if "/phasors/" in e["topic"]]
    lines = story.lines(until_s=2, measured=["L1-A", "L1-B", "L2-B"]) + slow
    report = watched(lines, lambda engine, _: engine.incidents.hearing.cut(us(-1)))
    assert verdicts(report) == {"R": "unnecessary_trip overreach"}


def test_an_incident_says_which_frames_were_lost():
    lines = Story(SITE).fault("L2", "BC", 0.4).trip("R", "Z1").change(0.1, faults=()).lines(until_s=1.2)
    kept = [e for e in lines if "/phasors/L1-A" not in e["topic"] or not us(0.5) < stamp_us(e["tst"]) < us(0.7)]
    (hole,) = only(watched(kept, lambda engine, _: engine.incidents.hearing.cut(us(0.6))))["lost_frames"]
    assert hole == {"terminal": "L1-A", "from": stamp(0.46), "until": stamp(0.66)}
