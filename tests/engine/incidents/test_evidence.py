"""No blame without evidence: lost, late, repeated and misdated messages."""

from functools import cache
from random import Random

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from adapters.message import Message
from adapters.payloads.decoder import Decoder
from engine.incident import ACCUSATIONS
from engine.pipeline import Engine
from tests.benchmarks.verdicts import misses
from tests.support.build import START_US, capture_bytes, run, stamp, us
from tests.support.draws import DEFECTS, draw
from tests.support.story import Story, chain, codes, only, relay, verdicts, zone

SITE = chain(relay("RA", "L1-A", zone("Z1", 40), zone("Z2", 65, 0.4)), relay("RB", "L1-B", zone("Z1", 40)))


@cache
def drawn(number):
    incident = draw(1000 + number, DEFECTS[number % len(DEFECTS)])
    lines = incident.story.lines()
    return incident, lines, run(incident.story.site, lines)


def sent_s(entry):
    return (np.datetime64(entry["payload"]["time"][:-1], "us").astype(int) - START_US) / 1e6


def accused(report):
    return {name for name, verdict in verdicts(report).items() if verdict.split()[0] in ACCUSATIONS}


@pytest.mark.parametrize("number", range(16))
def test_random_incidents_are_judged_rightly(number):
    incident, _, report = drawn(number)
    assert [
        miss for miss in misses(incident, DEFECTS[number % len(DEFECTS)], report) if "undetermined" not in miss[0]
    ] == []


@settings(max_examples=40)
@given(st.integers(0, 15), st.integers())
def test_delay_repetition_and_reordering_change_no_final_verdict(number, seed):
    incident, lines, expected = drawn(number)
    random, shuffled = Random(seed), []
    for entry in lines:
        lateness_s = 0.95 if "phasors" in entry["topic"] else 2.9
        arrivals_s = [sent_s(entry) + random.uniform(0, lateness_s) for _ in range(random.choice([1, 1, 2]))]
        shuffled += [entry] if entry["retain"] else [entry | {"tst": stamp(at_s)} for at_s in arrivals_s]
    report = run(incident.story.site, [*shuffled, lines[0] | {"tst": stamp(30)}])
    assert (verdicts(report), codes(report)) == (verdicts(expected), codes(expected))
    assert [i["fault"] for i in report["incidents"]] == [i["fault"] for i in expected["incidents"]]
    assert all(alarm["active"] for alarm in report["alarms"] if alarm["incident"]), "none was raised in haste"


@settings(max_examples=200)
@given(st.integers(0, 15), st.integers(), st.sampled_from([0.1, 0.3, 0.5, 0.8]), st.floats(0.3, 1.2), st.floats(0, 0.4))
def test_dropping_frames_never_makes_an_accusation(number, seed, share, gap_from_s, gap_s):
    incident, lines, whole = drawn(number)
    random = Random(seed)
    in_gap = random.sample(list(incident.story.site.terminal), 3)

    def lost(entry):
        gap = entry["topic"].split("/")[-1] in in_gap and 0 <= sent_s(entry) - gap_from_s < gap_s
        return "phasors" in entry["topic"] and (gap or random.random() < share)

    report = run(incident.story.site, [entry for entry in lines if not lost(entry)])
    assert accused(report) <= accused(whole)
    assert {code for code in codes(report) if code[0].startswith("breaker")} <= codes(whole)


@settings(max_examples=80)
@given(st.integers(0, 15), st.integers(), st.sampled_from([-4, -0.5, -0.15, -0.05, 0.05, 0.15, 0.5, 4]))
@example(0, 0, -0.05)
def test_one_relays_wrong_clock_makes_no_accusation(number, seed, error_s):
    incident, lines, whole = drawn(number)
    topic = "grid/events/" + Random(seed).choice(sorted(incident.tripped))
    moved = [
        e | {"payload": e["payload"] | {"time": stamp(sent_s(e) + error_s)}} if e["topic"] == topic else e
        for e in lines
    ]
    report = run(incident.story.site, moved)
    assert accused(report) <= accused(whole)
    assert {code for code in codes(report) if code[0].startswith("breaker")} <= codes(whole)


@pytest.mark.parametrize("rate_hz", [0.5, 5, 10, 25, 100])
@pytest.mark.parametrize("seed", range(4))
def test_no_frame_rate_makes_an_accusation(rate_hz, seed):
    report = (
        Story(SITE, seed).fault("L1", "BC", 0.7).trip("RA", "Z1").trip("RB", "Z1").report(rate_hz=rate_hz, until_s=3)
    )
    assert set(verdicts(report).values()) <= ({"correct"} if rate_hz > 50 else {"correct", "undetermined"})
    assert (len(report["incidents"]), codes(report)) == (1, set())


@pytest.mark.parametrize("position_heard", [True, False])
def test_a_breaker_that_opened_in_time_unexplained_means_a_lost_event(position_heard):
    story = Story(SITE).fault("L1").trip("RB", "Z1").open(0.075, "L1-A", reported=position_heard)
    report = story.report()
    assert verdicts(report) == {"RA": "undetermined", "RB": "correct"}
    assert "lost" in only(report)["missing"][0]


def test_a_relay_in_test_mode_is_not_blamed():
    story = Story(SITE).fault("L1").trip("RB", "Z1").say(0.03, "RA", "Z1.Op", test=True).change(0.6, faults=())
    assert verdicts(story.report()) == {"RA": "undetermined", "RB": "correct"}


def test_a_trip_by_a_function_that_the_site_does_not_know_is_not_blamed():
    assert verdicts(Story(SITE).trip("RA", "PTOV").report()) == {"RA": "undetermined"}
    assert verdicts(Story(SITE).fault("L1").trip("RA", "PTRC").trip("RB", "Z1").report())["RA"] == "correct"


def test_near_the_boundary_nothing_is_proved():
    site = chain(relay("RA", "L1-A", zone("Z1", 50)))
    report = Story(site, loads_mva={}).fault("L2", "ABC", 0.03, 0.01).trip("RA", "Z1").change(0.1, faults=()).report()
    (operation,) = only(report)["operations"]
    assert (operation["verdict"], operation["margin_percent"]) == ("undetermined", pytest.approx(-3, abs=1))


def test_an_accusation_gives_its_category_and_its_numbers():
    story = Story(SITE, loads_mva={}).fault("L2", "ABC", 0.34, 0.01).trip("RA", "Z1").change(0.1, faults=())
    (operation,) = only(story.report())["operations"]
    assert operation["category"] == "unnecessary_trip_during_fault"
    assert operation["explanation"].startswith(
        "Zone 1 of RA tripped for an ABC fault on L2, 17.0 km beyond bus B. It measured 25."
    )
    assert "against a reach of 15.4 ohm" in operation["explanation"]


def revisions(lines, until_s, **ending):
    """What the live service would publish, stepped in virtual time."""
    engine, decoder, published = Engine(SITE), Decoder(SITE), []
    for now_s in np.arange(0, until_s, 0.05):
        due = [e for e in lines if stamp(now_s - 0.05) < max(e["tst"], stamp(0)) <= stamp(now_s)]
        inputs = decoder.decode(Message(e["topic"], capture_bytes([e["payload"]]), us(now_s), e["retain"]) for e in due)
        results = engine.step(inputs, us(now_s), **(ending if now_s > until_s - 0.06 else {}))
        published += [(now_s, revision.document) for revision in results.incidents]
    return engine, published


def verdict_of(document, name):
    return next(operation["verdict"] for operation in document["operations"] if operation["relay"] == name)


def test_an_incident_is_provisional_first_and_blames_only_after_the_wait():
    lines = Story(SITE).fault("L1").trip("RB", "Z1").change(0.3, faults=()).lines(until_s=6)
    _, published = revisions(lines, 8)
    (first_s, first), (last_s, last) = published[0], published[-1]
    assert (first["status"], verdict_of(first, "RA"), verdict_of(first, "RB")) == (
        "provisional",
        "undetermined",
        "correct",
    )
    assert (last["status"], verdict_of(last, "RA"), last["id"]) == ("final", "failure_to_trip", first["id"])
    assert (first_s < 2.2, last_s < 5.2) == (True, True), "in virtual time, from a fault at 0.5 s"


def test_an_event_that_is_later_than_allowed_for_takes_the_blame_back():
    story = Story(SITE).fault("L1").trip("RB", "Z1").change(0.3, faults=()).say(0.03, "RA", "Z1.Op", late_s=40)
    engine, published = revisions(story.lines(), 46)
    assert [verdict_of(document, "RA") for _, document in published][-3:].count("correct") >= 1
    assert "failure_to_trip" in [verdict_of(document, "RA") for _, document in published]
    assert not engine.register.alarms["suspect_operation", "RA"].active


def test_a_disturbance_that_cannot_be_analysed_is_reported_and_stops_nothing(monkeypatch):
    monkeypatch.setattr("engine.analysis.analyse.find_faults", lambda _: 1 / 0)
    lines = Story(SITE).fault("L1").trip("RB", "Z1").lines()
    inputs = Decoder(SITE).decode(Message(e["topic"], capture_bytes([e["payload"]]), us(1)) for e in lines)
    results = Engine(SITE).step(inputs, us(9), last=True)
    assert (type(results.failures[0]), bool(results.tables), bool(results.events)) == (ZeroDivisionError, True, True)
    (revision,) = results.incidents
    assert (revision.document["status"], verdict_of(revision.document, "RB")) == ("final", "undetermined")
    assert revision.document["missing"] == ["its analysis failed (ZeroDivisionError)"]


def test_a_stop_before_the_wait_is_over_blames_nobody():
    lines = Story(SITE).fault("L1").trip("RB", "Z1").change(0.3, faults=()).lines()
    last = revisions(lines, 1.5, last=True, interrupted=True)[1][-1][1]
    assert (last["status"], verdict_of(last, "RA")) == ("final", "undetermined")
