import json
from dataclasses import replace

import numpy as np
import pytest

from config.rings import Expansion
from engine.analysis.rings.advisor import Advisor
from engine.analysis.rings.hypotheses import MAX_SOLVED_CABLES
from engine.basics.fault_types import FAULT_TYPES
from engine.network.feeders import lines_beyond
from engine.network.model import Network
from engine.reports.phrases import say
from engine.reports.ring_document import hint_document, hint_summary
from tests.engine.rings.world import Truth, advise, build, log, normally_open, ring, station, transformer, tripped
from tests.support.build import starter
from tests.support.story import overcurrent, relay

SITE = build()
UNHEARD = [fpi.id for fpi in SITE.fpis]


def first(hint):
    return hint.sections[0].asset


def spur(bus, **fpi):
    row = ring(2, None, prefix="S", to=None, **fpi)
    return row | {"from": {"bus": bus, "remote": True}}


@pytest.mark.parametrize(
    ("feeder", "lit", "cable"),
    [("F1", [], "C0"), ("F1", [1, 2], "C2"), ("F1", [1, 2, 3, 4], "C4"), ("F2", [8, 7], "C6")],
)
def test_sound_fpis_give_the_cable_from_either_end(feeder, lit, cable):
    hint = advise(SITE, tripped(SITE, feeder), log(SITE, lit))
    assert (first(hint), hint.suspect_fpis) == (cable, [])
    assert sum(section.probability for section in hint.sections + hint.unlikely) == pytest.approx(1)


def test_a_dark_fpi_before_lit_ones_missed():
    hint = advise(SITE, tripped(SITE, "F1"), log(SITE, [2, 3, 4]))
    assert (first(hint), hint.suspect_fpis) == ("C4", ["FPI1"])
    assert "FPI1 stayed dark, though the fault current passed it." in hint_summary(hint)


def test_an_fpi_across_the_open_point_lit_wrongly():
    hint = advise(SITE, tripped(SITE, "F1"), log(SITE, [1, 2, 7]))
    assert (first(hint), hint.suspect_fpis) == ("C2", ["FPI7"])


def test_nobody_is_blamed_where_either_of_two_may_have_lied_until_the_impedance_decides():
    assert advise(SITE, tripped(SITE, "F1"), log(SITE, [1, 3])).suspect_fpis == []
    for cable, liar in (("C1", "FPI3"), ("C3", "FPI2")):
        hint = advise(SITE, tripped(SITE, "F1", measured=Truth(SITE, cable).measured("F1")), log(SITE, [1, 3]))
        assert (first(hint), hint.suspect_fpis) == (cable, [liar])


@pytest.mark.parametrize("neutral_ohm", [None, 12.7])
@pytest.mark.parametrize("kind", FAULT_TYPES)
def test_phasors_alone_place_every_kind_of_fault(kind, neutral_ohm):
    site = build(neutral_ohm=neutral_ohm)
    truth = Truth(site, "C6", kind, fraction=0.4)
    hint = advise(site, tripped(site, "F2", measured=truth.measured("F1", "F2")), log(site, silent=UNHEARD))
    assert (first(hint), hint.evidence) == ("C6", ("impedance",))
    assert hint.distance_km == pytest.approx(0.4, abs=0.08)


def test_the_incomer_stands_in_for_an_unmeasured_feeder():
    hint = advise(SITE, tripped(SITE, "F1", measured=Truth(SITE, "C2").measured("T1-LV")), log(SITE, silent=UNHEARD))
    assert first(hint) == "C2"
    assert hint.distance_km == pytest.approx(0.5, abs=0.1)


def test_the_relays_current_alone_places_a_three_phase_fault():
    phasors = Truth(SITE, "C1", "ABC", resistance_ohm=0).phasors("F1")
    bare = tripped(SITE, "F1", fault_type="ABC")
    no_vt = replace(phasors, v=phasors.v * np.nan, v_before=phasors.v_before * np.nan)
    for known in ({"reported_current_a": {"F1": abs(phasors.i[0])}}, {"measured": {"F1": no_vt}}):
        hint = advise(SITE, replace(bare, **known), log(SITE))
        assert first(hint) in ("C0", "C1")
        assert hint.sections[0].probability + hint.sections[1].probability > 0.75
        assert ("current" in hint.evidence, hint.distance_km, hint.suspect_fpis) == (True, None, [])


def test_a_reversed_ct_does_not_overrule_the_fpis():
    phasors = Truth(SITE, "C3").phasors("F1")
    reversed_ct = replace(phasors, i=-phasors.i, i_before=-phasors.i_before)
    hint = advise(SITE, tripped(SITE, "F1", measured={"F1": reversed_ct}), log(SITE, [1, 2, 3]))
    assert (first(hint), hint.suspect_fpis, hint.distance_km) == ("C3", [], None)
    assert "fits no point" in say(hint.notes[0])


@pytest.mark.parametrize(("kind", "resistance_ohm"), [("BC", 0.2), ("AG", 35)])
def test_fpis_that_could_not_have_seen_the_fault_are_neither_believed_nor_blamed(kind, resistance_ohm):
    truth = Truth(SITE, "C3", kind, resistance_ohm=resistance_ohm)
    assert truth.lit() == []
    hint = advise(SITE, tripped(SITE, "F1", measured=truth.measured("F1")), log(SITE))
    assert (first(hint), hint.suspect_fpis) == ("C3", [])


def test_a_fault_shorter_than_the_pickup_delay_blames_nobody():
    situation = tripped(SITE, "F1", measured=Truth(SITE, "C3").measured("F1"))
    hint = advise(SITE, replace(situation, cleared_us=situation.time_us + 20_000), log(SITE))
    assert hint.suspect_fpis == []
    assert "shorter than its pickup delay" in say(hint.indications[0].reason)


def test_a_moved_open_point_is_followed():
    hint = advise(SITE, tripped(SITE, "F1", opened=["RMU8-out"]), log(SITE, [1, 2, 3, 4, 5, 6]))
    assert (first(hint), hint.suspect_fpis) == ("C6", [])
    network = Network(SITE)
    beyond = {fpi.id for fpi in network.fpis_on(lines_beyond(network, SITE.terminal["F1"], ["RMU2-in"]))}
    assert beyond == {"FPI1"}
    assert Advisor(Network(SITE)).fpis_concerned("F1", normally_open(SITE)) == set(UNHEARD)


def test_a_spur_is_told_from_the_ring_at_the_same_impedance():
    site = build(ring(), spur("RMU2"))
    for cable in ("SC1", "C3"):
        truth = Truth(site, cable)
        hint = advise(site, tripped(site, "F1", measured=truth.measured("F1")), log(site, truth.lit()))
        assert (first(hint), hint.suspect_fpis) == (cable, [])


def test_of_two_feeders_on_one_breaker_the_lit_one_is_faulted_and_the_other_is_restored():
    rows = [ring(3, None, prefix=name, to=None) | {"from": {"bus": "LV", "remote": True}} for name in "AB"]
    site = build(*rows)
    hint = advise(site, tripped(site, "T1-LV"), log(site, ["BFPI1", "BFPI2"]))
    assert first(hint) == "BC2"
    assert {"ARMU1", "ARMU2", "ARMU3"} <= {bus for step in hint.plan.steps for bus in step.restores}


def test_a_ring_between_two_stations_is_restored_from_the_other():
    site = build(ring(to="LV2"), buses=[{"id": "LV2", "kv": 11}], transformers=[transformer("T2", "LV2")])
    truth = Truth(site, "C7")
    hint = advise(site, tripped(site, "F2", measured=truth.measured("F2")), log(site, truth.lit()))
    assert first(hint) == "C7"
    assert [step.terminal for step in hint.plan.steps if step.action == "close"] == ["F2", "RMU5-out"]


@pytest.mark.parametrize("to", ["LV", "LV2"])
@pytest.mark.parametrize("cable", ["C1", "C4", "C6"])
def test_a_closed_ring_is_searched_by_directional_fpis_or_by_phasors(cable, to):
    row = ring(open_at=None, to=to, direction="forward")
    site = build(row, buses=[{"id": "LV2", "kv": 11}], transformers=[transformer("T2", "LV2")])
    truth = Truth(site, cable)
    by_fpis = advise(site, tripped(site, "F1", "F2"), log(site, truth.lit()))
    by_phasors = advise(site, tripped(site, "F1", "F2", measured=truth.measured("F1", "F2")), log(site, silent=UNHEARD))
    assert (first(by_fpis), by_fpis.suspect_fpis, first(by_phasors)) == (cable, [], cable)
    assert by_phasors.distance_km == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("direction", [None, "forward"])
def test_a_generators_backfeed_is_no_false_pickup(direction):
    row = ring(detects="all", direction=direction)
    site = build(row, sources=[{"id": "CHP", "bus": "RMU5", "z1_ohm": [0.3, 6]}])
    truth = Truth(site, "C1", "BC", resistance_ohm=0.1, emfs={"CHP": (1, 30)})
    assert ("FPI3" in truth.lit()) == (direction is None)
    situation = tripped(site, "F1", measured=truth.measured("F1"))
    undescribed = build(row, generators=[{"id": "CHP", "bus": "RMU5"}])
    for known in (site, undescribed):
        hint = advise(known, situation, log(known, truth.lit()))
        assert (first(hint), hint.suspect_fpis) == ("C1", [])
        assert "Confirm that CHP at RMU5 has tripped before closing." in map(say, hint.plan.cautions)


def test_a_second_fault_on_the_other_half_blames_none_of_its_fpis():
    hint = advise(SITE, tripped(SITE, "F1", "F2"), log(SITE, [1, 2, 8, 7]))
    assert (first(hint), hint.suspect_fpis) == ("C2", [])
    assert [step.terminal for step in hint.plan.steps if step.action == "close"] == ["F1"]


@pytest.mark.parametrize(
    "site", [build(ring(2 * MAX_SOLVED_CABLES, MAX_SOLVED_CABLES + 5)), None], ids=["long", "bare"]
)
def test_the_order_of_the_fpis_serves_where_no_currents_can_be_worked_out(site):
    site = site or Expansion(station(rings=[ring()]) | {"sources": [], "transformers": [], "terminals": []}).site()
    hint = advise(site, tripped(site, "F1"), log(site, [2, 3, 4]))
    assert (first(hint), hint.suspect_fpis) == ("C4", ["FPI1"])
    assert "only the order" in say(hint.notes[0])
    assert "F1" in [step.terminal for step in hint.plan.steps]


def test_lit_fpis_with_no_trip_are_reported_as_such():
    hint = advise(SITE, tripped(SITE, earth_fault=None), log(SITE, [1, 2]))
    assert (hint.no_trip, hint.lit_fpis, hint.suspect_fpis, hint.plan.steps) == (True, ["FPI1", "FPI2"], [], ())
    assert hint_summary(hint).startswith("FPI1, FPI2 lit with no trip")
    assert advise(SITE, tripped(SITE), log(SITE)) is None


def test_a_transmission_line_or_a_transformer_gets_no_hint():
    site = starter()
    assert [advise(site, tripped(site, terminal.id), log(site)) for terminal in site.terminals].count(None) == len(
        site.terminals
    )
    assert advise(SITE, tripped(SITE, "T1-LV"), log(SITE)) is None


def test_the_document_is_plain_json():
    site = build(ring(remote=[2, 5]))
    document = hint_document(advise(site, tripped(site, "F1"), log(site, [2])))
    assert json.loads(json.dumps(document, allow_nan=False)) == document
    assert document["ring"]["next_visit"]["bus"] in ("RMU3", "RMU4")


def test_a_ring_without_fpis_is_searched_by_impedance():
    row = ring()
    row["rmus"] = [rmu | {"has_fpi": False} for rmu in row["rmus"]]
    site = build(row)
    hint = advise(site, tripped(site, "F1", measured=Truth(site, "C3").measured("F1")), log(site))
    assert (first(hint), hint.indications, hint.visit) == ("C3", (), None)
    assert len(advise(site, tripped(site, "F1"), log(site)).sections) == 5


@pytest.mark.parametrize("with_phasors", [False, True])
def test_on_an_unearthed_bus_healthy_cables_light_sensitive_fpis_and_are_not_blamed(with_phasors):
    data = station(rings=[ring(pickup_a=5), ring(prefix="B", pickup_a=5)])
    data["transformers"][0]["vector_group"] = "Dy11"
    site = Expansion(data).site()
    truth = Truth(site, "C1")
    assert {"FPI1", "FPI2", "FPI8"} <= set(truth.lit())
    situation = tripped(site, "F1", measured=truth.measured("F1") if with_phasors else {})
    hint = advise(site, replace(situation, tripped=frozenset(), open_now=situation.open_before), log(site, truth.lit()))
    assert hint.suspect_fpis == []
    assert "C1" in [section.asset for section in hint.sections]


def with_relay(element, **settings):
    return build(relays=[relay("R", "F1", element, trips=["CB1"], **settings)])


@pytest.mark.parametrize("quantity", ["negative_sequence", "neutral"])
def test_a_feeder_relay_may_measure_any_quantity(quantity):
    site = with_relay(overcurrent("E", quantity, 40, 0.1))
    assert first(advise(site, tripped(site, "F1"), log(site, [1, 2]))) == "C2"


def test_a_pickup_in_secondary_amperes_weighs_as_its_primary_value_does():
    def chances(pickup_a, **settings):
        site = with_relay(overcurrent("E", "earth", pickup_a, 0.1), **settings)
        hint = advise(site, tripped(site, "F1"), log(site, []))
        return {section.asset: section.probability for section in (*hint.sections, *hint.unlikely)}

    assert chances(1, settings_in="secondary", ct_ratio=400) == pytest.approx(chances(400))
    assert chances(400)["C0"] > chances(1)["C0"] + 0.1
