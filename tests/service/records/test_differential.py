"""A differential element adds the currents of several ends, so it is judged only where they are in step."""

import pytest

from config.recorders import Recorder
from tests.engine.incidents.test_transformer_verdicts import BOTH, DIFFERENTIAL, station
from tests.service.records.test_verdicts import report_of
from tests.support.records import NAMES, recording_of
from tests.support.story import Story, chain, only, relay, verdicts

TRIP = [{"channel": "87 PDIF trip", "device": "87", "signal": "PDIF.Op"}]


def transformer(**options):
    return station(relay("87", "T-HV", DIFFERENTIAL, trips=BOTH), **options)


def stating(site, *rows):
    return site.model_copy(update={"recorders": [Recorder.model_validate(row) for row in rows]})


def in_one_record(tmp_path, story, site=None, names=NAMES):
    hv, lv = (recording_of(story, f"T-{side}", ["87"], names=[f"{side} {n}" for n in names]) for side in ("HV", "LV"))
    hv.channels |= lv.channels
    hv.units = {name: "A" for name in hv.channels if " I" in name}
    bays = [{"terminal": f"T-{side}", "bay": side, "reversed": False} for side in ("HV", "LV")]
    return report_of(tmp_path, stating(site or story.site, {"station": "*", "bays": bays, "signals": TRIP}), hv)


def in_two_records(tmp_path, story, near, far, clock_s):
    rows = [{"station": end, "bays": [{"terminal": end, "reversed": False}]} for end in (near, far)]
    site = stating(story.site, rows[0] | {"signals": TRIP}, rows[1])
    return report_of(tmp_path, site, recording_of(story, near, ["87"]), recording_of(story, far, clock_s=clock_s))


@pytest.mark.parametrize(
    ("place", "tripped", "expected"),
    [
        ("LVi", True, {"87": "correct"}),
        ("C", True, {"87": "unnecessary_trip external_fault"}),
        ("HVi", False, {"87": "failure_to_trip relay_failure"}),
        ("C", False, {}),
    ],
)
def test_a_transformer_is_judged_from_its_relays_record(tmp_path, place, tripped, expected):
    story = transformer().fault(place, "BC", 0.3, 0.05)
    assert verdicts(in_one_record(tmp_path, story.trip("87", "PDIF") if tripped else story)) == expected


def test_a_c_b_rotation_turns_the_vector_group_and_blames_nobody(tmp_path):
    # With two phases exchanged, a Dyn11 shifts the positive sequence as a Dyn1 does.
    story, names = transformer(group="Dyn1").fault("LV", "BC", 0, 0.05), ("VA", "VC", "VB", "IA", "IC", "IB")
    report = in_one_record(tmp_path, story, transformer().site, names)
    assert (verdicts(report), report["alarms"]) == ({"87": "undetermined"}, [])


@pytest.mark.parametrize("clock_s", [0, 0.0035, 7.3])
def test_a_transformers_two_records_are_aligned_by_its_vector_group(tmp_path, clock_s):
    report = in_two_records(tmp_path, transformer().fault("C", "BC", 0.1, 0.05), "T-HV", "T-LV", clock_s)
    assert only(report)["fault"].get("asset") != "T"
    assert (verdicts(report), report["alarms"]) == ({}, [])
    assert report["records"][1]["clock_shift_s"] == pytest.approx(-clock_s, abs=0.0003)


def test_ends_that_could_not_be_aligned_blame_nobody(tmp_path):
    # From the HV side, a three-phase fault that outlasts the record looks like a motor's start.
    report = in_two_records(tmp_path, transformer().fault("C", "ABC", 0.1, 0.05), "T-HV", "T-LV", 0.0035)
    assert (verdicts(report), report["alarms"]) == ({"87": "undetermined"}, [])


@pytest.mark.parametrize(
    ("tripped", "clock_s", "allowed"),
    [(True, 0, {"unnecessary_trip external_fault"}), (True, 0.003, {"undetermined"}), (False, 0.003, {"undetermined"})],
)
def test_milliseconds_between_a_lines_clocks_neither_blame_nor_acquit(tmp_path, tripped, clock_s, allowed):
    story = Story(chain(relay("87", "L1-A", DIFFERENTIAL | {"base_a": 800}))).fault("L2", "ABC", 0.05)
    report = in_two_records(tmp_path, story.trip("87", "PDIF") if tripped else story, "L1-A", "L1-B", clock_s)
    assert set(verdicts(report).values()) <= allowed
    assert bool(report["alarms"]) == (clock_s == 0)
