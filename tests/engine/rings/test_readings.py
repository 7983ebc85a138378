from dataclasses import replace

import pytest

from engine.analysis.rings.readings import stuck_fpis
from engine.reports.phrases import say
from engine.reports.ring_document import step_text
from tests.engine.rings.world import advise, build, log, ring, said, tripped
from tests.support.build import us

SITE = build()
TRIP = tripped(SITE, "F1")
# Rajamani's ring, in article 21: three of its 13 RMUs report, and the fault is between the fifth and sixth.
SPARSE = build(ring(13, 7, remote=[3, 7, 11]))


def states(hint):
    return {indication.fpi: indication.state for indication in hint.indications}


@pytest.mark.parametrize("at_s", [-0.5, 0.03, 0.53, 1.03])
def test_an_fpi_counts_on_either_side_of_the_trip(at_s):
    assert states(advise(SITE, TRIP, log(SITE, [], said("FPI1", at_s, True))))["FPI1"] == "lit"


def test_unheard_is_unknown_and_widens_the_span():
    hint = advise(SITE, TRIP, log(SITE, [1], silent=["FPI2"]))
    assert states(hint)["FPI2"] == "unknown"
    assert [section.probability for section in hint.sections[:2]] == pytest.approx([0.48, 0.48], abs=0.03)


def test_a_dark_fpi_is_not_blamed_while_its_report_may_be_on_the_way():
    early, late = (advise(SITE, TRIP, log(SITE, [2, 3, 4]), now_s) for now_s in (5, 60))
    assert (early.sections[0].asset, early.suspect_fpis, early.settles_us) == ("C4", [], us(60))
    assert (late.suspect_fpis, late.settles_us) == (["FPI1"], None)


@pytest.mark.parametrize(("lit_at_s", "suspects"), [(-5 * 3600, ["FPI3"]), (-600, [])])
def test_one_that_was_already_lit_is_left_out_and_is_stale_once_its_timer_has_run(lit_at_s, suspects):
    hint = advise(SITE, TRIP, log(SITE, [1], said("FPI3", lit_at_s, True)))
    assert (hint.sections[0].asset, hint.suspect_fpis) == ("C1", suspects)
    assert states(hint)["FPI3"] != "lit"


def test_one_that_stays_lit_is_found_without_a_fault():
    events = log(SITE, [1, 2], said("FPI2", 7200, False))
    assert stuck_fpis(SITE.fpis, events, us(7000)) == {}
    assert {fpi: say(fact) for fpi, fact in stuck_fpis(SITE.fpis, events, us(9000)).items()} == {
        "FPI1": "FPI1 has been lit for 2.5 h, and should reset after 2.0 h."
    }


def test_the_states_are_those_from_before_the_reclose():
    events = log(SITE, [1, 2], said("FPI1", 10.1, False), said("FPI2", 10.1, False), said("FPI4", 10.05, True))
    hint = advise(SITE, replace(TRIP, reclosed_us=us(10)), events)
    assert [states(hint)[f"FPI{n}"] for n in (1, 2, 3, 4)] == ["lit", "lit", "dark", "dark"]
    assert (hint.sections[0].asset, hint.suspect_fpis) == ("C2", [])


def test_a_patrol_halves_the_span_until_one_cable_is_left():
    situation, events = tripped(SPARSE, "F1"), log(SPARSE, [3])
    hint = advise(SPARSE, situation, events)
    assert {section.asset for section in hint.sections} == {"C3", "C4", "C5", "C6"}
    opening, closing = hint.plan.steps[:2]
    assert (step_text(opening), step_text(closing)) == (
        "Open SW-RMU3-out at RMU3, towards C3.",
        "Close CB1 at LV, which restores RMU1, RMU2, RMU3.",
    )
    visited = []
    for at_s in (1800, 3600):
        visited.append(hint.visit.bus)
        events.add(said(hint.visit.fpis[0], at_s, int(hint.visit.bus[3:]) <= 5))
        hint = advise(SPARSE, situation, events, at_s + 1)
    assert (visited, hint.sections[0].asset) == (["RMU5", "RMU6"], "C5")
    assert hint.sections[0].probability > 0.9


def test_a_reading_on_foot_says_nothing_before_the_fault_or_after_a_reset():
    moves = [said("SW-RMU3-out", 200, "open", "Pos"), said("CB1", 210, "closed", "Pos")]
    readings = [said("FPI4", -86400, False), said("FPI2", 900, False), said("FPI5", 8000, False)]
    events = log(SPARSE, [3], *moves, *readings, said("FPI1", 100, False), said("FPI6", 900, False))
    situation = replace(tripped(SPARSE, "F1"), open_now=frozenset(["RMU3-out", "RMU7-out"]), reclosed_us=us(210))
    found = states(advise(SPARSE, situation, events, 8001))
    assert [found[f"FPI{n}"] for n in (4, 2, 5, 1, 6)] == ["unknown", "unknown", "unknown", "dark", "dark"]
