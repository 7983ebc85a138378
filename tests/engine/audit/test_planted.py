"""A sound site gives nothing, and each mistake planted in it gives its finding and no other."""

import json

import pytest

from adapters.site_file.reader import read_site
from engine.audit.checks import CODES, audit
from tests.engine.audit.sites import (
    CABLE,
    build,
    changed,
    codes,
    differential,
    end,
    findings,
    grid,
    line,
    mho,
    only,
    protected_line,
    ref,
    source,
    substation,
    tables,
    unit_site,
)
from tests.support.build import ROOT
from tests.support.story import overcurrent, relay, zone

QUADRILATERAL = {"shape": "quadrilateral", "resistive_reach_ohm": 170}
PLANTED = [
    ("zone1_overreach", "error", "21-L1-A", "Z1", {"reach_ohm": 20}),
    ("zone1_overreach", "warning", "21-L1-A", "Z1", {"reach_ohm": 18}),
    ("zone1_overreach", "error", "21-L1-A", "Z2", {"delay_s": 0}),
    ("zone1_short", "warning", "21-L1-A", "Z1", {"reach_ohm": 8}),
    ("zone2_short", "error", "21-L1-A", "Z2", {"reach_ohm": 18}),
    ("zone2_short", "warning", "21-L1-A", "Z2", {"angle_deg": 52}),
    ("zone_overlap", "warning", "21-L1-A", "Z2", {"reach_ohm": 33}),
    ("k0_mismatch", "warning", "21-L1-A", "Z1", {"k0": [0.8, 0]}),
    ("k0_mismatch", "error", "21-L1-A", "Z1", {"k0": [2.05, -4]}),
    ("k0_mismatch", "error", "21-L1-A", "Z2", {"k0": [0.68, 176]}),
    ("load_encroachment", "error", "21-L1-A", "Z2", QUADRILATERAL),
    ("load_encroachment", "warning", "21-L1-A", "Z2", QUADRILATERAL | {"resistive_reach_ohm": 120}),
    ("overcurrent_grading", "error", "51LV", "EF", {"delay_s": 0.35}),
    ("overcurrent_grading", "warning", "51LV", "EF", {"delay_s": 0.45}),
    ("overcurrent_grading", "error", "51LV", "OC", {"tms": 0.05}),
    ("overcurrent_grading", "error", "51HV", "OC", {"tms": 0.16}),
    ("overcurrent_grading", "error", "51HV", "HS", {"pickup_a": 500}),
    ("overcurrent_blind", "error", "51F", "EF", {"pickup_a": 900}),
    ("backup_blind", "warning", "51LV", "EF", {"pickup_a": 900}),
    ("overcurrent_on_load", "error", "51LV", "OC", {"pickup_a": 1000}),
    ("winding_uncovered", "warning", "64T", "REF", {"pickup_a": 300}),
    ("zero_sequence_not_removed", "error", "87T", "DIF", {"removes_zero_sequence": False}),
    ("neutral_ct_misplaced", "error", "64T", "REF", {"neutral_ct": "busbar_side"}),
    ("neutral_ct_misplaced", "error", "64T", "REF", {"cts": 5}),
    ("knee_voltage_low", "warning", "64T", "REF", {"high_impedance.knee_v": 70}),
    ("stabilising_resistor_low", "error", "64T", "REF", {"high_impedance.stabilising_resistor_ohm": 400}),
    ("fpi_pickup_high", "error", "FPI-Ra", None, {"pickup_a": 900}),
    ("fpi_pickup_high", "warning", "FPI-Ra", None, {"pickup_a": 700}),
    ("fpi_pickup_low", "error", "FPI-Ra", None, {"pickup_a": 3}),
    ("fpi_too_slow", "error", "FPI-Rb", None, {"pickup_delay_s": 0.5}),
    ("oti_alarm_low", "warning", "T", None, {"thermal.oti_alarm_c": 82}),
    ("wti_alarm_out_of_step", "warning", "T", None, {"thermal.wti_alarm_c": 88}),
    ("wti_alarm_out_of_step", "warning", "T", None, {"thermal.wti_alarm_c": 115, "thermal.wti_trip_c": 120}),
    ("temperature_trip_high", "warning", "T", None, {"thermal.oti_trip_c": 110}),
    ("temperature_trip_high", "error", "T", None, {"thermal.wti_trip_c": 150}),
    ("temperature_trip_close", "warning", "T", None, {"thermal.oti_trip_c": 92}),
]


@pytest.mark.parametrize("name", ["starter", "demo"])
def test_the_example_sites_have_nothing_but_what_the_demo_shows(name):
    found = audit(read_site(ROOT / f"config/examples/{name}.yaml")).findings
    assert [code for code, _ in found if (name, code) != ("demo", "tertiary_polarised")] == []


def test_a_sound_site_is_audited_whole_and_has_no_finding():
    result = audit(build(grid()))
    assert (result.findings, result.skipped) == ([], [])


@pytest.mark.parametrize("data", [{}, {"buses": [{"id": "A", "kv": 11}]}, {**grid(), "sources": []}])
def test_a_site_with_no_source_has_no_finding(data):
    assert not findings(data)


@pytest.mark.parametrize(("code", "severity", "asset", "element", "mistake"), PLANTED)
def test_a_planted_mistake_is_found_alone_and_its_suggestion_mends_it(code, severity, asset, element, mistake):
    spoiled = changed(grid(), asset, element, mistake)
    found = findings(spoiled)
    assert {key: finding.severity for key, finding in found.items()} == {(code, asset, element): severity}
    assert not findings(changed(spoiled, asset, element, dict(found[code, asset, element].settings)))


def test_every_code_is_documented():
    manual = (ROOT / "docs/audit.md").read_text()
    assert [code for code in CODES if f"| `{code}` |" not in manual] == []


def test_a_suggestion_is_in_secondary_ohms_where_the_settings_are():
    site = changed(grid(), "21-L1-A", settings_in="secondary", ct_ratio=600, vt_ratio=1200)
    site = changed(site, "21-L1-A", elements=[zone("Z1", 27), zone("Z2", 30, 0.4)])
    finding = only(site, "zone1_overreach")
    assert finding.value == pytest.approx(108, abs=0.1)
    assert finding.settings == {"reach_ohm": pytest.approx(0.8 * 19.235 / 2, abs=0.01)}


def test_a_short_next_line_calls_for_a_longer_delay_unless_it_has_a_differential():
    site = changed(grid(), "L2", length_km=8)
    for bus in "BC":
        site = changed(site, f"21-L2-{bus}", elements=[zone("Z1", 6.4), zone("Z2", 9.6, 0.4)])
    site = changed(site, "21-L1-A", "Z2", reach_ohm=22.1)
    assert only(site, "zone_overlap").settings == {"delay_s": 0.7}
    site["relays"].append(relay("87L", "L2-B", differential(base_a=600)))
    assert "zone_overlap" not in codes(site)


def test_third_zones_that_race_beyond_the_next_line_are_a_note():
    site = grid()
    for row in site["relays"][:4]:
        row["elements"].append(zone("Z3", 105 if row["id"] == "21-L1-A" else 70, 1))
    assert only(site, "zone_overlap").severity == "note"


def test_zone_2_may_see_through_two_transformers_where_it_does_not_through_one():
    site = changed(changed(grid(), "T", mva=200), "21-L1-A", "Z2", reach_ohm=25)
    assert "zone_through_transformer" not in codes(site)
    site["transformers"].append(site["transformers"][0] | {"id": "T2"})
    site = changed(site, "21-L2-C", "Z2", delay_s=1)
    assert "through T and T2" in only(site, "zone_through_transformer").message


def test_a_reverse_zone_must_not_see_through_the_transformer_behind_it():
    site = changed(grid(), "T", mva=100)
    site["relays"][1]["elements"].append(zone("ZR", 10, 1, direction="reverse"))
    assert "zone_through_transformer" not in codes(site)
    assert only(changed(site, "21-L1-B", "ZR", reach_ohm=25), "zone_through_transformer").severity == "error"


def test_a_teed_line_is_judged_by_its_nearest_and_its_farthest_end():
    site = tables(
        {
            "buses": [{"id": bus, "kv": 132} for bus in ("A", "Tee", "B", "C")],
            "sources": [source("A", 6)],
            "lines": [line("La", "A", "Tee", 30), line("Lb", "Tee", "B", 10), line("Lc", "Tee", "C", 30)],
            "terminals": [end("La", "A"), end("Lb", "B"), end("Lc", "C")],
            "relays": [relay("21", "La-A", zone("Z1", 32), zone("Z2", 72, 0.4))],
        }
    )
    assert not findings(site)
    assert "to B" in only(changed(site, "21", "Z1", reach_ohm=17), "zone1_overreach").message
    assert "to C" in only(changed(site, "21", "Z2", reach_ohm=19), "zone2_short").message


def test_a_zone_1_that_waits_for_fuses_is_not_taken_for_a_short_zone_2():
    assert not findings(unit_site(relay("21", "T-H", mho("Z1", 30, 0.2), mho("Z2", 52, 1.2))))


def test_a_blocked_fast_stage_needs_no_grading():
    site = grid()
    next(row for row in site["relays"] if row["id"] == "51LV")["elements"].append(overcurrent("BB", "phase", 3000, 0.1))
    assert codes(site) == {"overcurrent_grading"}
    assert not findings(changed(site, "51LV", "BB", blocked_by=["51F"]))


def test_parallel_transformers_share_a_fault_that_one_alone_would_see():
    site = changed(grid(), "51LV", "EF", pickup_a=780)
    assert not findings(site)
    twin = tables(
        {
            "transformers": [site["transformers"][0] | {"id": "T2"}],
            "terminals": [end("T2", "B"), end("T2", "LV")],
            "relays": [relay("51LV2", "T2-LV", overcurrent("EF", "earth", 780, 0.7))],
        }
    )
    assert codes(tables(site, twin)) == {"backup_blind"}


@pytest.mark.parametrize("count", [2, 3])
def test_the_incomers_of_parallel_transformers_back_up_the_feeders_and_not_each_other(count):
    site = changed(grid(), "Cc", length_km=0.1)
    for n in range(1, count):
        twin = json.dumps(substation("B", n)).replace(f'-LV{n}"', '-LV"').replace(f'"LV{n}"', '"LV"')
        twin = json.loads(twin)
        site["transformers"] += twin["transformers"]
        site["terminals"] += twin["terminals"][:2]
        site["relays"] += twin["relays"][:4]
    assert not findings(site)
    assert list(findings(changed(site, "51LV1", "EF", delay_s=0.3))) == [("overcurrent_grading", "51LV1", "EF")]


def test_a_backup_that_load_keeps_from_seeing_gets_advice_and_no_setting():
    finding = only(changed(grid(), "Cc", length_km=30), "backup_blind")
    assert (finding.asset, finding.element, finding.settings) == ("51LV", "OC", {})
    assert "negative-sequence" in finding.suggestion


def test_an_fpi_with_more_backfeed_than_it_can_be_set_above_is_made_directional():
    site = grid()
    site["earthing_transformers"] = [{"id": "ET", "bus": "Rc", "z0_ohm": [0, 3], "neutral_ohm": [3, 0]}]
    assert findings(site)["fpi_pickup_low", "FPI-Ra", None].settings["direction"] == "forward"


def test_earth_faults_on_an_isolated_network_accuse_nobody():
    site = changed(grid(), "T", vector_group="Dy11", lv_neutral_ohm=None)
    site["relays"] = [row for row in site["relays"] if row["id"] != "64T"]
    result = audit(build(site))
    assert result.findings == []
    assert {skip.asset for _, skip in result.skipped} == {"Ca", "Cb", "Cc", "FPI-Ra", "FPI-Rb"}


def test_a_closed_ring_with_plain_overcurrent_at_both_heads_is_sound():
    back = {"lines": [line("Cd", "LV", "Rc", 2, CABLE)], "terminals": [end("Cd", "LV")]}
    back["relays"] = [grid()["relays"][-1] | {"id": "51G", "terminal": "Cd-LV", "trips": ["CB-Cd-LV"]}]
    assert not findings(tables(grid(), back))


def test_a_mho_on_a_short_line_misses_an_arc_until_an_earth_fault_element_is_added():
    site = tables({"buses": [{"id": bus, "kv": 132} for bus in "AB"], "sources": [source("A", 40)]})
    site = tables(site, protected_line("L", "A", "B", 1))
    assert not findings(site)
    for row in site["relays"]:
        row["elements"].pop()
    finding = only(site, "resistive_coverage")
    assert finding.value < finding.limit < 2
    pickup_a = float(finding.advice.split("pickup of ")[1].split()[0])
    site["relays"][0]["elements"].append(overcurrent("EF", "earth", pickup_a, 1))
    assert not findings(site)


def test_the_user_may_ask_for_more_resistance_than_an_arc():
    assert {asset for _, asset, _ in findings(grid(), fault_resistance_ohm=100)} == {"Ca", "Cb", "Cc"}


@pytest.mark.parametrize(("group", "shift_deg"), [("YNd1", 30), ("Dyn11", 30), ("Dyn5", 150), ("YNyn0", None)])
def test_a_ct_across_the_transformer_needs_its_shift_undone(group, shift_deg):
    site = unit_site(relay("21", "T-H", mho("Z1", 30), ct_terminal="T-L"), vector_group=group)
    assert not findings(site)
    site = changed(site, "21", ct_shift_undone=False)
    assert only(site, "ct_shift_not_undone").value == shift_deg if shift_deg else not findings(site)


@pytest.mark.parametrize("group", ["YNd1", "YNd11", "Dyn1", "Dyn11"])
def test_phase_loops_alone_are_blind_through_a_delta(group):
    site = unit_site(relay("21", "T-H", mho("Z2", 52, 0.4)), relay("64", "T-L", ref(100)), vector_group=group)
    assert not findings(site)
    finding = only(changed(site, "21", "Z2", loops="phase"), "blind_through_delta")
    assert finding.value > 1.2 * 43.1


def test_phase_loops_are_enough_through_two_stars():
    assert not findings(unit_site(relay("21", "T-H", mho("Z2", 52, 0.4, loops="phase"))))


def test_zero_sequence_may_stay_where_it_balances_and_not_with_a_tertiary():
    site = unit_site(relay("87", "T-H", differential(removes_zero_sequence=False)))
    assert not findings(site)
    tertiary = {"kv": 22, "to_hv_percent": 25, "to_lv_percent": 12}
    assert only(changed(site, "T", vector_group="YNyn0d1", tertiary=tertiary), "zero_sequence_not_removed").value > 1
