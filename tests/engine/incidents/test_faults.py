"""Naming, locating and grouping faults."""

import numpy as np
import pytest

from engine.basics.fault_types import FAULT_TYPES
from engine.network.faults import ShortCircuit
from tests.support.build import event, frame, run, stamp
from tests.support.story import Story, chain, codes, only, relay, site_of, verdicts, zone

SITE = chain(relay("RA", "L1-A", zone("Z1", 40), zone("Z2", 65, 0.4)), relay("RB", "L1-B", zone("Z1", 40)))


def cleared(*fault, **options):
    return Story(SITE, **options).fault("L1", *fault).trip("RA", "Z1").trip("RB", "Z1")


@pytest.mark.parametrize("kind", FAULT_TYPES)
@pytest.mark.parametrize(
    ("measured", "method", "within_km"), [(None, "two_ended", 0.15), (["L1-A"], "source_compensated", 0.6)]
)
def test_every_type_is_named_and_located(kind, measured, method, within_km):
    story = cleared(kind, 0.37, 3)
    fault = only(story.report(measured=measured))["fault"]
    assert (fault["asset"], fault["type"], fault["method"], fault["cleared"]) == ("L1", kind, method, True)
    assert fault["distance_km"] == pytest.approx(18.5, abs=min(within_km, fault["distance_uncertainty_km"]))
    assert fault["resistance_ohm"] == pytest.approx(3, abs=0.4)
    assert fault["clearing_ms"] == pytest.approx(72, abs=4)
    assert fault["inception"][:21] == stamp(story.offset_s)[:21]


@pytest.mark.parametrize("kind", ["AG", "BG", "CG", "BCG"])
def test_an_end_with_an_earthed_transformer_and_no_source_names_the_fault_by_its_voltages(kind):
    written = chain(buses="AB").model_dump(mode="json", by_alias=True, exclude_unset=True)
    written["sources"][1] |= {"z1_ohm": [1700, 20_000], "z0_ohm": [1, 20]}
    story = Story(site_of(**written), loads_mva={"B": 2 + 0.5j}).fault("L0", kind).change(0.1, faults=())
    fault = only(story.report(measured=["L0-B"]))["fault"]
    assert (fault["type"], fault.get("evolved_to")) == (kind, None)


def test_distance_counts_from_the_lines_from_bus_whichever_end_is_measured():
    assert only(cleared("BC", 0.37).report(measured=["L1-B"]))["fault"]["distance_km"] == pytest.approx(18.5, abs=0.5)


@pytest.mark.parametrize("measured", [None, ["L1-A"]])
def test_a_long_line_is_located_with_its_charging(measured):
    story = Story(chain(km=(50, 400, 50), kv=400, sources=(20, 30))).fault("L1", "AG", 0.8, 2).change(0.1, faults=())
    assert only(story.report(measured=measured))["fault"]["distance_km"] == pytest.approx(320, abs=2)


@pytest.mark.parametrize("shift_s", [0, 0.013, -0.3, 2])
def test_two_ends_need_no_common_clock(shift_s):
    story = cleared("AG", 0.37, 1).distort("L1-B", lambda x: x * np.exp(2j))
    lines = story.lines(measured=["L1-A", "L1-B"], until_s=3)
    for entry in (entry for entry in lines if entry["topic"].endswith("phasors/L1-B")):
        entry["payload"]["time"] = str(np.datetime64(entry["payload"]["time"][:-1]) + round(shift_s * 1e6)) + "Z"
    report = run(SITE, lines)
    fault = only(report)["fault"]
    assert (fault["method"], fault["distance_km"]) == ("two_ended_unsynchronised", pytest.approx(18.5, abs=0.2))
    assert verdicts(report) == {"RA": "correct", "RB": "correct"}


@pytest.mark.parametrize("measured", [None, ["L1-A"]])
def test_a_fault_that_spreads(measured):
    story = Story(SITE).fault("L1", "BG", 0.6).fault("L1", "BCG", 0.6, at_s=0.2).change(0.3, faults=())
    fault = only(story.report(measured=measured))["fault"]
    assert (fault["type"], fault["evolved_to"], fault["evolved_after_ms"]) == ("BG", "BCG", pytest.approx(200, abs=5))


def test_a_fault_beyond_the_measured_line_is_not_put_on_it():
    fault = only(Story(SITE).fault("L2", "BC", 0.5).change(0.1, faults=()).report(measured=["L1-A"]))["fault"]
    assert ("asset" in fault, "distance_km" in fault, fault["type"]) == (False, False, "BC")


def test_a_busbar_fault():
    assert only(Story(SITE).fault("B", "AG").change(0.1, faults=()).report())["fault"]["asset"] == "B"


@pytest.mark.parametrize("gain", [-1, 0.55 * np.exp(0.5j)], ids=["reversed", "saturated"])
def test_a_bad_ct_does_not_put_an_outside_fault_on_its_line(gain):
    story = Story(SITE).fault("L2", "AG", 0.1).change(0.1, faults=())
    story.distort("L1-B", lambda x: x * np.array([1, 1, 1, gain, 1, 1, 1]), -999 if gain == -1 else 0)
    story.distort("L1-B", lambda x: x / np.array([1, 1, 1, 1 if gain == -1 else gain, 1, 1, 1]), 0.1)
    assert only(story.report())["fault"]["asset"] == "L2"


def test_a_fault_that_nothing_clears_is_an_incident_with_an_alarm():
    report = Story(chain()).fault("L1", "CG", 0.4, 60).report(until_s=7, measured=["L1-A", "L1-B"])
    assert (only(report)["fault"]["cleared"], only(report)["operations"]) == (False, [])
    assert codes(report) == {("uncleared_fault", "L1")}


def test_a_fault_that_creeps_in():
    story = Story(chain())
    for step in range(150):
        story.fault("L1", "BG", 0.4, 20000 * 0.97**step, at_s=step * 0.02)
    fault = only(story.report(measured=["L1-A", "L1-B"]))["fault"]
    assert (fault["asset"], fault["type"]) == ("L1", "BG")


@pytest.mark.parametrize("measured", [None, []])
def test_two_unrelated_faults_at_once_stay_two(measured):
    ends = ("L0-A", "L0-B", "L5-F", "L5-G")
    story = Story(chain(*(relay(f"R-{end}", end, zone("Z1", 40)) for end in ends), buses="ABCDEFG"))
    story.change(0, faults=(ShortCircuit("L0", "AG", 0.4, 1), ShortCircuit("L5", "BC", 0.6, 1)))
    for end in ends:
        story.trip(f"R-{end}", "Z1")
    incidents = story.report(measured=measured)["incidents"]
    assert sorted([o["relay"][2:4] for o in i["operations"]] for i in incidents) == [["L0", "L0"], ["L5", "L5"]]
    if measured is None:
        assert {(i["fault"]["asset"], i["fault"]["type"]) for i in incidents} == {("L0", "AG"), ("L5", "BC")}


def test_the_relays_own_result_is_shown_beside_ours():
    story = cleared("AG", 0.37).say(0.3, "RA", "RFLO.FltDiskm", 19.2).say(0.3, "RA", "RFLO.FltTyp", "ag")
    reported = {o["relay"]: o.get("reported") for o in only(story.report())["operations"]}
    assert reported == {"RA": {"distance_km": 19.2, "type": "AG"}, "RB": None}


def test_a_place_that_is_never_quiet_still_gives_each_fault_once():
    story = Story(SITE)
    for step in range(30):
        story.change(2 * step, loads_mva={"B": 40 + 60 * (step % 2) + 12j})
    for at_s in (20.5, 39.97, 45.5):
        story.fault("L1", at_s=at_s).trip("RA", "Z1", at_s + 0.03, since_s=at_s + 0.01).change(at_s + 0.1, faults=())
        story.say(at_s + 0.03, "RB", "Z1.Op").open(at_s + 0.7, "L1-A", "")
    report = story.report(measured=["L1-A", "L1-B"])
    assert sum(incident["fault"]["shots"] for incident in report["incidents"]) == 3
    assert set(verdicts(report).values()) == {"correct"}


def test_a_clock_that_loses_its_lock_is_no_fault():
    assert not Story(SITE).distort("L1-B", lambda x: x * np.exp(1j), 0).report()["incidents"]


def test_retained_and_test_events_are_no_happening():
    lines = [
        event("RA", 0, "Z1.Op", True, retain=1),
        event("RB", 1, "Z1.Op", True, test=True),
        frame("L1-A", 0, [1, 1, 1]),
    ]
    assert not run(SITE, lines)["incidents"]
