"""Substations, circuits and feeders as they are really built."""

import pytest

from engine.network.faults import ShortCircuit
from tests.benchmarks.arrangements import misses
from tests.support.arrangements import ARRANGEMENTS, DEFECTS, draw_on, laid_out, story_on
from tests.support.ideal_relays import Defects, Player
from tests.support.story import codes, only, overcurrent, verdicts


def played(layout, *faults, defects=None, **changes):
    story = story_on(layout).change(0, faults=faults, **changes)
    Player(story, faults[0].type, defects or Defects(), layout.rng, layout.zones).play()
    return story


def place(incident):
    fault = incident["fault"]
    return fault.get("asset"), fault.get("distance_km")


def near(layout, line, fraction, km=0.5):
    return line, pytest.approx(fraction * layout.row("lines", line)["length_km"], abs=km)


@pytest.mark.parametrize("name", ARRANGEMENTS)
@pytest.mark.parametrize("seed", [0, 2, 4])
def test_a_random_incident_is_judged_rightly(name, seed):
    drawn = draw_on(name, seed, DEFECTS[seed])
    assert list(misses(drawn, drawn.story.report())) == []


@pytest.mark.parametrize(
    ("line", "fraction", "in_cable", "said"),
    [
        ("L1", 0.6, False, "It is on the overhead line"),
        ("L1b", 0.5, True, "It is in the cable"),
        ("L1", 0.999, None, "It may be in the cable"),
    ],
)
def test_it_says_whether_the_fault_is_in_the_cable(line, fraction, in_cable, said):
    incident = only(played(laid_out("line_and_cable"), ShortCircuit(line, "AG", fraction, 1)).report())
    assert (incident["fault"].get("in_cable"), said in incident["summary"]) == (in_cable, True)


@pytest.mark.parametrize("line", ["L1", "L1b", "L1c"])
def test_a_tee_whose_third_end_is_not_measured_is_still_located(line):
    layout = laid_out("tee")
    layout.unmeasured.add("L1c-D")
    report = played(layout, ShortCircuit(line, "BC", 0.5, 1)).report()
    assert place(only(report)) == near(layout, line, 0.5, 1)
    assert set(verdicts(report).values()) == {"correct", "undetermined"}


def test_one_end_places_a_fault_on_the_second_section():
    layout = laid_out("tap")
    layout.tables["lines"].remove(layout.row("lines", "L1c"))
    layout.tables["buses"].remove(layout.row("buses", "D"))
    del layout.loads_mva["D"]
    assert place(only(played(layout, ShortCircuit("L1b", "BC", 0.5, 1)).report(measured=["L1-A"]))) == near(
        layout, "L1b", 0.5, 1.5
    )


@pytest.mark.parametrize(
    ("name", "measured"),
    [("double_circuit", ["L1-A", "M1-A"]), ("double_circuit", ["L1-A"]), ("twin_earthed", ["L1-A"])],
)
def test_one_end_allows_for_what_the_twin_induces(name, measured):
    layout = laid_out(name, 1)
    report = played(layout, ShortCircuit("L1", "AG", 0.7, 0.5)).report(measured=measured)
    assert place(report["incidents"][0]) == near(layout, "L1", 0.7, 1.2)


def test_a_twin_that_is_not_measured_does_not_move_the_place():
    layout = laid_out("double_circuit")
    report = played(layout, ShortCircuit("L1", "AG", 0.85, 5)).report(measured=["L1-A", "L1-B"])
    assert place(report["incidents"][0]) == near(layout, "L1", 0.85)


def test_unlike_faults_on_both_circuits_are_two_incidents_with_nobody_blamed():
    layout = laid_out("double_circuit")
    story = story_on(layout).change(0, faults=(ShortCircuit("L1", "AG", 0.3, 1), ShortCircuit("M1", "BG", 0.6, 1)))
    for name in ("L1-A", "L1-B", "M1-A", "M1-B"):
        story.trip(f"21-{name}", "PDIS1")
    report = story.report()
    assert sorted(map(place, report["incidents"])) == [near(layout, "L1", 0.3), near(layout, "M1", 0.6)]
    assert set(verdicts(report).values()) == {"correct"}


def test_a_relay_that_only_inverters_feed_is_not_blamed_for_its_silence():
    layout = laid_out("inverter_end")
    layout.distance("L1-B", 60, 90)
    report = played(layout, ShortCircuit("L1", "AG", 0.8, 0.1), defects=Defects("21-L1-B")).report(until_s=1.5)
    assert verdicts(report)["21-L1-B"] == "undetermined"
    assert "only inverters feed its end" in only(report)["missing"][0]


def test_a_fault_in_the_transformer_of_a_line_is_named_and_its_differential_is_right():
    # Until the fault the LV winding feeds its load, and then its CT is beyond the fault.
    story = (
        story_on(laid_out("line_and_transformer"))
        .fault("LV", "BC", 0, 0.05)
        .distort("T-LV", lambda x: x * [1, 1, 1, 0, 0, 0, 0], 0)
        .trip("87", "PDIF1")
    )
    report = story.report()
    assert (only(report)["summary"][:15], verdicts(report)) == ("A BC fault in T", {"87": "correct"})


def test_closing_onto_earths_is_said():
    layout = laid_out("twin_earthed")
    story = story_on(layout).open(0, "M1-A", "").trip("21-M1-A", "PDIS1")
    incident = only(story.report())
    assert (incident["fault"]["asset"], incident["fault"]["type"]) == ("M1", "ABC")
    assert "Earth switch ES-M1-A was closed on it." in incident["summary"]


def test_a_bus_fault_is_put_on_the_section_that_was_isolated_when_the_coupler_has_no_ct():
    layout = laid_out("bus_sections")
    layout.unmeasured.add("BC-CT")
    report = played(layout, ShortCircuit("A2", "AG", 0, 1)).report()
    assert (only(report)["fault"]["asset"], verdicts(report)) == ("A2", {"87B": "undetermined"})


def test_a_busbar_relay_trips_only_the_bays_that_are_on_its_bar():
    incident = only(played(layout := laid_out("double_busbar"), ShortCircuit("M2", "AG", 0, 1)).report())
    assert {each["breaker"]: (each["result"], each["needed"]) for each in incident["breakers"]} == dict.fromkeys(
        layout.zones["87B trips"], ("cleared", True)
    )
    assert "CB-L0-L0bay" not in layout.zones["87B trips"]


@pytest.mark.parametrize("position", ["intermediate", "closed"])
def test_no_blame_rests_on_a_selector_that_is_moving_or_misreported(position):
    layout = laid_out("double_busbar")
    story = story_on(layout).fault("L0", "AG", 0.5, 1)
    for name in ("21-L0-S", "21-L0-L0bay"):
        story.trip(name, "PDIS1")
    story.say(0.03, "87B", "PDIF1.Op").open(0.07, "BC-CT").say(-0.3, "DS-L0M2", "Pos", position)
    assert verdicts(story.report())["87B"] == "undetermined"


def test_a_switched_out_line_with_its_own_vt_is_no_dip_and_no_lost_vt():
    layout = laid_out("reactors_and_line_vts")
    report = played(layout, ShortCircuit("L1", "AG", 0.5, 1)).report(until_s=12, rate_hz=50)
    assert report["alarms"] == []
    assert all(dip["ended"] for dip in only(report)["dips"])


class TestFeeders:
    def test_the_time_tells_which_of_two_fuses_blew(self):
        for line in ("O2", "O3"):
            report = played(laid_out("fused_laterals"), ShortCircuit(line, "BG", 0.4, 1)).report()
            assert f"Fuse FU-{line} has blown." in only(report)["summary"]
            assert (codes(report), verdicts(report)) == ({("fuse_blown", f"FU-{line}")}, {})

    def test_the_lost_load_tells_two_like_fuses_apart(self):
        layout = laid_out("fused_laterals")
        layout.row("terminals", "O3-End")["fuse"]["melts"] = layout.row("terminals", "O2-End")["fuse"]["melts"]
        for bus, mva in (("Far", 0.5), ("Farm", 0.1), ("Mill", 2.5)):
            layout.bus(f"{bus}-LV", kv=0.4)
            layout.add(
                "transformers",
                id=f"T-{bus}",
                hv=bus,
                lv=f"{bus}-LV",
                mva=mva,
                vector_group="Dyn11",
                impedance_percent=5,
            )
            layout.loads_mva[bus] = 0.6 * mva + 0j
        for line in ("O2", "O3"):
            layout.rng = laid_out("fused_laterals").rng
            assert (
                only(played(layout, ShortCircuit(line, "BG", 0.4, 1)).report())["fault"]["fuses"][0]["fuse"]
                == f"FU-{line}"
            )

    def test_an_arc_that_goes_out_long_before_any_fuse_could_blames_no_fuse(self):
        story = story_on(laid_out("fused_laterals")).fault("O1", "AG", 0.9, 18).change(0.06, faults=())
        assert "fuses" not in only(story.report())["fault"]

    def test_a_relay_that_beats_the_fuse_by_its_settings_is_not_selective(self):
        layout = laid_out("recloser")
        layout.tables["relays"].remove(layout.row("relays", "79-O1"))
        layout.row("terminals", "O1-End").update(breaker=None, fuse={"id": "FU", "melts": [[100, 10], [5000, 0.1]]})
        layout.row("relays", "51-C1")["elements"].append(overcurrent("PIOC1", "earth", 150, 0))
        report = played(layout, ShortCircuit("O1", "AG", 0.5, 1)).report()
        assert verdicts(report) == {"51-C1": "unnecessary_trip settings"}
        assert "without waiting for fuse FU" in only(report)["operations"][0]["explanation"]

    def test_a_fast_element_that_trips_again_in_the_second_shot_is_blamed(self):
        story = story_on(laid_out("fuse_saving")).fault("O2", "AG", 0.4, 1).trip("51-C1", "PIOC1")
        story.open(1.07, "C1-LV", "").trip("51-C1", "PIOC1", 1.1, since_s=1.08)
        assert verdicts(story.report()) == {"51-C1": "unnecessary_trip scheme_logic"}

    def test_a_recloser_that_runs_to_lockout_is_one_incident(self):
        incident = only(played(laid_out("recloser"), ShortCircuit("O1", "BC", 0.5, 1)).report())
        (breaker,) = incident["breakers"]
        assert (incident["fault"]["shots"], breaker["reclose"], breaker["locked_out"]) == (3, "onto_fault", True)

    def test_a_silent_recloser_is_not_blamed_for_a_fault_that_may_be_on_another_branch(self):
        layout = laid_out("recloser")
        layout.bus("Farm", kv=11)
        layout.tables["lines"].append(layout.row("lines", "O1") | {"id": "O2", "to": "Farm"})
        assert verdicts(played(layout, ShortCircuit("O2", "AG", 0.5, 1)).report()) == {"51-C1": "correct"}

    def test_with_only_the_incomer_measured_the_feeder_relay_is_judged(self):
        layout = laid_out("recloser")
        layout.unmeasured.add("C1-LV")
        report = played(layout, ShortCircuit("C1", "AG", 0.6, 0.2), defects=Defects("51-C1")).report()
        assert verdicts(report) == {"51-C1": "failure_to_trip relay_failure", "51-T": "correct"}


def partly_measured(name, seed, unmeasured, fault):
    layout = laid_out(name, seed)
    layout.unmeasured |= set(unmeasured)
    return played(layout, fault)


@pytest.mark.parametrize("unmeasured", [["L1-A2"], ["L0-A", "BC-CT"]])
def test_with_a_bay_unmeasured_a_bus_fault_is_put_on_no_line_and_its_relay_is_not_blamed(unmeasured):
    report = partly_measured("bus_sections", 0, unmeasured, ShortCircuit("A2", "BC", 0, 1)).report()
    assert (only(report)["fault"].get("asset"), verdicts(report)) == (None, {"87B": "undetermined"})


def test_a_vt_that_is_wholly_lost_does_not_move_a_fault_out_of_the_cable():
    story = played(laid_out("line_and_cable"), ShortCircuit("L1b", "BC", 0.4, 1))
    story.distort("L1b-B", lambda x: x * [0, 0, 0, 1, 1, 1, 1])
    fault = only(story.report())["fault"]
    assert (fault["asset"], fault["in_cable"]) == ("L1b", True)


def test_load_that_flows_on_at_the_next_station_does_not_fail_a_breaker():
    report = partly_measured("tee", 1, ["L1-A", "L0-A"], ShortCircuit("L1", "BCG", 0.35, 1)).report()
    assert (only(report)["fault"]["asset"], codes(report)) == ("L1", set())


@pytest.mark.parametrize("fault_type", ["AG", "CG"])
def test_what_is_left_once_one_end_has_opened_is_no_second_fault(fault_type):
    story = partly_measured("double_circuit", 2, ["L1-B", "M1-B", "L2-B"], ShortCircuit("L1", fault_type, 0.1, 1))
    fault = only(story.report())["fault"]
    assert (fault["asset"], fault["type"]) == ("L1", fault_type)


def test_settings_are_not_blamed_where_the_relays_own_line_may_hold_a_second_fault():
    report = draw_on("both_circuits_faulted", 104, "none").story.report(measured=["L1-A", "L1-B", "L2-B", "M1-B"])
    assert verdicts(report)["21-M1-B"] == "correct"


def test_a_transformers_fuse_blows_for_a_fault_on_its_low_side():
    layout = laid_out("recloser")
    layout.bus("X", kv=0.4)
    layout.add("transformers", id="TX", hv="End", lv="X", mva=2, vector_group="Dyn11", impedance_percent=5)
    fuse = {"id": "FU", "melts": [[200, 100], [700, 1], [2000, 0.1], [6000, 0.02]]}
    layout.unmeasured.add(layout.end("TX", "End", breaker=None, fuse=fuse))
    assert codes(played(layout, ShortCircuit("X", "BC", 0, 0.001)).report()) == {("fuse_blown", "FU")}


def test_a_verdict_on_an_unmeasured_recloser_says_what_it_rests_on():
    operations = only(draw_on("recloser", 0, "none").story.report())["operations"]
    assert "this follows from C1-LV" in next(each["explanation"] for each in operations if each["relay"] == "79-O1")
