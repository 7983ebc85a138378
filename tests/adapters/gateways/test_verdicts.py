"""Whole incidents, sent through gateways."""

from collections import defaultdict

import numpy as np
import pytest

from adapters.payloads.stamps import stamp_us
from tests.support.build import run, us
from tests.support.gateways import Edge, captured, metric, ms, neuron
from tests.support.story import Story, chain, codes, only, relay, verdicts, zone

ACCUSING = ("unnecessary_trip", "failure_to_trip", "slow_trip")
RELAYS = [relay(name, f"L1-{name[-1]}", zone("Z1", 40), zone("Z2", 60, 0.4)) for name in ("RA", "RB")]
SPARKPLUG = {"format": "sparkplug", "topic": "spBv1.0/Plant/#", "stamps": "device"}
NEURON = {"format": "neuron", "topic": "/neuron/#"}
ENDS = ["L1-A", "L1-B"]


def site_with(gateway, tag):
    return chain(*RELAYS, gateways=[{"id": "G", **gateway, "patterns": [{"tag": tag}]}])


def healthy(site, seed=0):
    return Story(site, seed).fault("L1").trip("RA", "Z1").trip("RB", "Z1")


def stuck(site, seed=0):
    """RA trips in time and its breaker sticks, so only its own event shows that it is sound."""
    story = Story(site, seed).fault("L1").trip("RB", "Z1").trip("RA", "Z1", breaker_s=None)
    return story.say(0.13, "RA", "Z1.Op", False).change(0.9, faults=())


def silent(site):
    return Story(site).fault("L1").trip("RB", "Z1").change(0.9, faults=())


def seconds(entry):
    return (stamp_us(entry["payload"]["time"]) - us(0)) / 1e6


def split(lines, devices):
    theirs = [entry for entry in lines if entry["topic"].split("/")[-1] in devices and not entry["retain"]]
    return sorted(theirs, key=seconds), [entry for entry in lines if entry not in theirs]


def accusations(report):
    return {name: verdict for name, verdict in verdicts(report).items() if verdict.startswith(ACCUSING)}


def as_sparkplug(lines, devices, lose=lambda entry: False):
    theirs, others = split(lines, devices)
    edge = Edge()
    sent = [edge.born(-20)]
    for name in sorted({"RA", "RB"} & set(devices)):
        sent.append(edge.send("DBIRTH", name, -20, *(metric(s, False, -20) for s in ("Z1.Op", "Z2.Op", "Z1.Str"))))
    for entry in theirs:
        body, at_s = entry["payload"], seconds(entry)
        pairs = [
            (f"{k}.{p}", x)
            for k, v in body.items()
            if isinstance(v, list)
            for p, x in zip(("mag", "ang"), v, strict=True)
        ]
        metrics = [metric(*pair, at_s) for pair in pairs or [(body["signal"], body["value"])]]
        message = edge.send("DDATA", entry["topic"].split("/")[-1], at_s, *metrics)
        sent += [] if lose(entry) else [message]
    return others + [captured(*message) for message in sent], edge


def as_polls(lines, devices, period_s, phase_s, own_stamps=False):
    theirs, others = split(lines, devices)
    tags = defaultdict(
        dict, {name: {"Z1.Op": (False, -99), "Z1.Str": (False, -99)} for name in devices if name[0] == "R"}
    )
    tags |= {name: {"Pos": ("closed", -99)} for name in devices if name.startswith("CB")}
    for poll_s in np.arange(phase_s - 4, 6, period_s):
        while theirs and seconds(theirs[0]) <= poll_s:
            entry = theirs.pop(0)
            body, own = entry["payload"], tags[entry["topic"].split("/")[-1]]
            changed = (
                {body["signal"]: body["value"]} if "signal" in body else {k: v for k, v in body.items() if k != "time"}
            )
            own |= {name: (value, seconds(entry)) for name, value in changed.items()}
        for device, own in tags.items():
            listed = [{"name": n, "value": v} | ({"t": ms(t)} if own_stamps else {}) for n, (v, t) in own.items()]
            others.append(captured(*neuron(device, "g", poll_s, tags=listed)))
    return others


def test_a_fault_sent_wholly_as_sparkplug_tags_is_judged_as_in_native_json():
    site = site_with(SPARKPLUG, "*/{device}/{signal}")
    lines = healthy(site).lines(measured=ENDS)
    native, report = run(chain(*RELAYS), lines), run(site, as_sparkplug(lines, site.kind)[0])
    assert verdicts(report) == verdicts(native) == {"RA": "correct", "RB": "correct"}
    assert only(report)["fault"]["distance_km"] == pytest.approx(only(native)["fault"]["distance_km"], abs=0.05)


def test_a_silent_relay_behind_a_sound_gateway_is_still_blamed():
    lines = silent(chain(*RELAYS)).lines(measured=ENDS)
    site = site_with(SPARKPLUG, "*/{device}/{signal}")
    assert verdicts(run(site, as_sparkplug(lines, ["RA", "RB"])[0]))["RA"].startswith("failure_to_trip")
    polls = as_polls(lines, ["RA", "RB"], 1, 0.3, own_stamps=True)
    assert verdicts(run(site_with(NEURON, "{device}/g/{signal}"), polls))["RA"].startswith("failure_to_trip")


@pytest.mark.parametrize("loss", ["gap", "death", "never born"])
def test_a_trip_that_sparkplug_lost_is_no_failure_to_trip(loss):
    site = site_with(SPARKPLUG, "*/{device}/{signal}")
    lines = stuck(site).lines(measured=ENDS)
    others = split(lines, ["RA"])[1]
    assert "RA" in accusations(run(chain(*RELAYS), others)), "the engine alone would accuse it"
    sent, edge = as_sparkplug(lines, ["RA"], lose=lambda entry: True)
    news = edge.send("NDATA", None, 20) if loss == "gap" else edge.send("NDEATH", None, 20)
    report = run(site, others if loss == "never born" else [*sent, captured(*news)])
    assert verdicts(report) == {"RA": "undetermined", "RB": "correct"}


@pytest.mark.parametrize("own_stamps", [False, True])
def test_a_trip_pulse_between_two_polls_is_no_failure_to_trip(own_stamps):
    site = site_with(NEURON, "{device}/g/{signal}")
    polls = as_polls(stuck(site).lines(measured=ENDS), ["RA"], 1, 0.3, own_stamps)
    assert verdicts(run(site, polls)) == {"RA": "undetermined", "RB": "correct"}


@pytest.mark.parametrize("devices", [["RA", "RB"], ["CB-L1-A", "CB-L1-B"], ["RA", "CB-L1-A", "L1-A"], ["L1-A"]])
def test_no_timing_of_the_polls_makes_sound_plant_look_faulty(devices):
    site = site_with(NEURON, "{device}/g/{signal}")
    lines = healthy(site).lines(measured=ENDS, until_s=2)
    for period_s, phase_s in (0.1, 0.05), (0.25, 0.06), (1, 0.55), (1, 0.8), (2, 1.4):
        report = run(site, as_polls(lines, devices, period_s, phase_s))
        assert report["incidents"]
        assert (accusations(report), codes(report) - {("trip", "L1")}) == ({}, set()), (period_s, phase_s)
