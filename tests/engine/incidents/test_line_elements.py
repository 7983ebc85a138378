"""Each element and scheme, working and faulty. The faults are solved by OpenDSS."""

import numpy as np
import pytest

from tests.support.build import run
from tests.support.story import Story, chain, codes, only, overcurrent, relay, verdicts, zone

QUAD = {"shape": "quadrilateral", "resistive_reach_ohm": 12, "earth_resistive_reach_ohm": 30}
BLINDER = {"load_blinder": {"resistance_ohm": 12, "angle_deg": 35}}
SECONDARY = {"settings_in": "secondary", "ct_ratio": 400, "vt_ratio": 1200}
NEGATIVE = {"direction": "forward", "polarisation": "negative_sequence"}

# The element at L1-A, its relay's options, a fault inside it, one outside it, and the cause of tripping for that.
CASES = {
    "mho": (zone("E", 40), {}, ("L1", "BC", 0.5), ("L2", "BC", 0.2), "overreach"),
    "cross": (zone("E", 40, polarisation="cross"), {}, ("L1", "AG", 0.1, 9), ("L0", "AG", 0.8, 2), "reverse_fault"),
    "memory": (
        zone("E", 40, polarisation="memory"),
        {},
        ("L1", "ABC", 0.002, 0.01),
        ("L0", "ABC", 0.998, 0.01),
        "reverse_fault",
    ),
    "offset": (zone("E", 40, offset_ohm=5), {}, ("L0", "ABC", 0.95, 0.01), ("L0", "ABC", 0.3, 0.01), "reverse_fault"),
    "reverse": (zone("E", 40, direction="reverse"), {}, ("L0", "CA", 0.7), ("L1", "CA", 0.3), "reverse_fault"),
    "quadrilateral": (zone("E", 40, **QUAD), {}, ("L1", "BG", 0.3, 20), ("L1", "BC", 0.3, 25), "overreach"),
    "earth loops": (zone("E", 40, loops="earth"), {}, ("L1", "CG", 0.4), ("L1", "BC", 0.5), "overreach"),
    "blinder": (zone("E", 150, **BLINDER), {}, ("L1", "AG", 0.5, 2), ("L1", "AG", 0.3, 22), "overreach"),
    "secondary": (zone("E", 40 / 3), SECONDARY, ("L1", "AB", 0.6), ("L2", "AB", 0.1), "overreach"),
    "phase": (overcurrent("E", "phase", 1800, 0), {}, ("L1", "ABC", 0.1), ("L2", "ABC", 0.9), "below_pickup"),
    "directional phase": (
        overcurrent("E", "phase", 600, 0, direction="forward"),
        {},
        ("L1", "BC"),
        ("L0", "BC"),
        "reverse_fault",
    ),
    "zero sequence": (
        overcurrent("E", "earth", 100, 0, direction="forward"),
        {},
        ("L1", "AG", 0.5, 40),
        ("L0", "AG", 0.5, 40),
        "reverse_fault",
    ),
    "negative sequence": (
        overcurrent("E", "earth", 100, 0, **NEGATIVE),
        {},
        ("L1", "BG", 0.5, 40),
        ("L0", "BG", 0.5, 40),
        "reverse_fault",
    ),
    "line differential": (
        {"id": "E", "type": "differential", "pickup_pu": 0.3, "slope": 0.3, "base_a": 800},
        {},
        ("L1", "CG", 0.9, 60),
        ("L2", "ABC", 0.05),
        "external_fault",
    ),
}


@pytest.mark.parametrize("name", CASES)
class TestEachElement:
    def story(self, name):
        element, options, inside, outside, cause = CASES[name]
        return Story(chain(relay("R", "L1-A", element, **options))), inside, outside, cause

    def test_a_trip_inside_is_correct(self, name):
        story, inside, _, _ = self.story(name)
        assert verdicts(story.fault(*inside).trip("R", "E").change(0.2, faults=()).report()) == {"R": "correct"}

    def test_a_trip_outside_is_unnecessary(self, name):
        story, _, outside, cause = self.story(name)
        report = story.fault(*outside).trip("R", "E").change(0.2, faults=()).report()
        assert verdicts(report) == {"R": f"unnecessary_trip {cause}"}
        assert codes(report) == {("suspect_operation", "R")}

    def test_silence_inside_is_a_failure(self, name):
        story, inside, _, _ = self.story(name)
        assert verdicts(story.fault(*inside).change(0.5, faults=()).report()) == {"R": "failure_to_trip relay_failure"}


def test_only_cross_polarising_reaches_the_resistive_fault():
    story = Story(chain(relay("R", "L1-A", zone("E", 40)))).fault(*CASES["cross"][2]).change(0.5, faults=())
    assert verdicts(story.report()) == {"R": "beyond_capability settings"}


def test_a_healthy_phases_loop_gives_no_cause():
    story = Story(chain(relay("R", "L1-A", zone("E", 300, loops="phase")))).fault("L1", "AG", 0.02).trip("R", "E")
    assert verdicts(story.change(0.2, faults=()).report())["R"].startswith("unnecessary_trip")


@pytest.mark.parametrize(
    ("curve", "k", "alpha", "c"),
    [
        ("iec_standard_inverse", 0.14, 0.02, 0),
        ("iec_very_inverse", 13.5, 1, 0),
        ("iec_extremely_inverse", 80, 2, 0),
        ("iec_long_time_inverse", 120, 1, 0),
        ("ieee_moderately_inverse", 0.0515, 0.02, 0.114),
        ("ieee_very_inverse", 19.61, 2, 0.491),
        ("ieee_extremely_inverse", 28.2, 2, 0.1217),
    ],
)
@pytest.mark.parametrize(
    ("at_s", "expected"), [(0.63, "correct"), (1.0, "slow_trip relay_failure"), (0.25, "unnecessary_trip early_trip")]
)
def test_inverse_curves(curve, k, alpha, c, at_s, expected):
    current_a = abs(Story(chain()).fault("L2", "ABC").states()[-1][1].currents["L1", "A"][0])
    element = overcurrent("E", "phase", current_a / 4, curve=curve, tms=0.6 / (k / (4**alpha - 1) + c))
    story = Story(chain(relay("R", "L1-A", element))).fault("L2", "ABC").trip("R", "E", at_s)
    assert verdicts(story.change(1.2, faults=()).report(measured=["L1-A", "L2-B", "L2-C"])) == {"R": expected}


def scheme_site(scheme):
    local, remote = {
        "permissive_underreach": ("Z2", "Z1"),
        "permissive_overreach": ("Z2", "Z2"),
        "blocking": ("Z2", "Z4"),
        "directional_earth_comparison": ("DEF", "DEF"),
    }[scheme]
    elements = [zone("Z1", 40), zone("Z2", 75, 0.4), zone("Z4", 40, 2, direction="reverse")]
    elements.append(overcurrent("DEF", "earth", 100, 1.5, direction="forward"))
    aid = {"id": "PSCH", "type": "teleprotection", "scheme": scheme, "local_element": local}
    aid |= {"remote_relay": "far", "remote_element": remote}
    return chain(relay("R", "L1-A", *elements, aid), relay("far", "L1-B", *elements)), local


@pytest.mark.parametrize(
    "scheme", ["permissive_underreach", "permissive_overreach", "blocking", "directional_earth_comparison"]
)
class TestSchemes:
    @pytest.mark.parametrize("as_zone", [False, True])
    def test_an_aided_trip_for_the_end_of_the_line_is_correct(self, scheme, as_zone):
        site, local = scheme_site(scheme)
        story = Story(site).fault("L1", "AG", 0.95).trip("far", "Z1").trip("R", local if as_zone else "PSCH", 0.05)
        assert verdicts(story.report()) == {"R": "correct", "far": "correct"}

    def test_falling_back_on_zone_2_is_slow(self, scheme):
        story = Story(scheme_site(scheme)[0]).fault("L1", "AG", 0.95).trip("far", "Z1").trip("R", "Z2", 0.43)
        if scheme == "blocking":
            story.say(0.02, "R", "PSCH.Rx")
        cause = "false_signal" if scheme == "blocking" else "lost_channel"
        assert verdicts(story.report()) == {"R": f"slow_trip {cause}", "far": "correct"}

    def test_an_aided_trip_for_the_next_line_is_unnecessary(self, scheme):
        story = Story(scheme_site(scheme)[0]).fault("L2", "AG", 0.15).trip("R", "PSCH", 0.05).change(0.12, faults=())
        cause = "lost_channel" if scheme == "blocking" else "external_fault"
        assert verdicts(story.report()) == {"R": f"unnecessary_trip {cause}"}

    def test_with_the_far_end_unmeasured_nobody_is_blamed(self, scheme):
        story = Story(scheme_site(scheme)[0]).fault("L2", "AG", 0.15).trip("R", "PSCH", 0.05).change(0.12, faults=())
        assert verdicts(story.report(measured=["L1-A"])) == {"R": "undetermined"}


class TestSwitchOntoFault:
    site = chain(relay("R", "L1-A", {"id": "SOTF", "type": "switch_onto_fault", "pickup_a": 1000}, zone("Z2", 75, 0.4)))

    def closing(self):
        return (
            Story(self.site, open_poles={"L1-A": "ABC", "L1-B": "ABC"})
            .fault("L1", "ABC", 0.9, at_s=-0.3)
            .open(0, "L1-A", "")
        )

    def test_an_instant_trip_is_correct(self):
        report = self.closing().trip("R", "SOTF").report()
        assert verdicts(report) == {"R": "correct"}
        assert only(report)["fault"]["distance_km"] == pytest.approx(45, abs=1)

    def test_waiting_for_zone_2_is_slow(self):
        assert verdicts(self.closing().trip("R", "Z2", 0.43).report()) == {"R": "slow_trip relay_failure"}

    def test_a_trip_long_after_closing_is_unnecessary(self):
        story = Story(self.site).fault("L2", "ABC", 0.3, at_s=1).trip("R", "SOTF", 1.03, since_s=1.01)
        assert verdicts(story.change(1.1, faults=()).report()) == {"R": "unnecessary_trip scheme_logic"}


class TestBreakerFailure:
    watch = relay(
        "BF", "L1-A", {"id": "RBRF", "type": "breaker_failure", "pickup_a": 300, "delay_s": 0.15}, trips=["CB-L0-A"]
    )
    site = chain(relay("R", "L1-A", zone("Z1", 40)), relay("far", "L1-B", zone("Z1", 40)), watch)

    def story(self, breaker_s):
        return (
            Story(self.site, loads_mva={"A": 20 + 5j})
            .fault("L1", "BC")
            .trip("far", "Z1")
            .trip("R", "Z1", breaker_s=breaker_s)
        )

    def test_it_clears_a_stuck_breaker(self):
        report = self.story(None).trip("BF", "RBRF", 0.2, since_s=0.035).report()
        assert verdicts(report) == dict.fromkeys(("R", "far", "BF"), "correct")
        assert codes(report) == {("breaker_failure", "CB-L1-A")}

    def test_it_fails_to(self):
        assert verdicts(self.story(None).change(1, faults=()).report())["BF"] == "failure_to_trip relay_failure"

    def test_it_trips_after_the_breaker_has_cleared(self):
        report = self.story(0.04).trip("BF", "RBRF", 0.2, since_s=0.035).report()
        assert verdicts(report)["BF"].startswith("unnecessary_trip")

    @pytest.mark.parametrize(("breaker_s", "expected"), [(0.07, set()), (0.13, {("breaker_slow", "CB-L1-A")})])
    def test_a_slow_breaker(self, breaker_s, expected):
        report = self.story(breaker_s).report()
        assert (codes(report), set(verdicts(report).values())) == (expected, {"correct"})

    def test_a_site_can_allow_one_breaker_longer(self):
        site = chain(relay("R", "L1-A", zone("Z1", 40)), breaker_timings=[{"breaker": "CB-L1-A", "allowance_s": 0.15}])
        assert not codes(Story(site).fault("L1").trip("R", "Z1", breaker_s=0.13).change(0.2, faults=()).report())

    def test_events_alone_show_it(self):
        story = self.story(None).trip("BF", "RBRF", 0.2, since_s=0.035).say(0.26, "R", "Z1.Str", False)
        assert codes(story.report(measured=[])) == {("breaker_failure", "CB-L1-A")}


class TestReclosing:
    def tripped(self, poles, opened, angle_deg=15):
        elements = zone("Z1", 40), overcurrent("DEF", "earth", 60, 0.3)
        reclose = poles and {"poles": poles, "dead_time_s": 0.8}
        site = chain(*(relay(f"R{name}", f"L1-{name}", *elements, reclose=reclose) for name in "AB"))
        story = Story(site, emfs={"West": (1.02, angle_deg)}).fault("L1", "BG")
        return story.trip("RA", "Z1", poles=opened).trip("RB", "Z1", poles=opened)

    @staticmethod
    def outcomes(report):
        return {breaker.get("reclose") for breaker in only(report)["breakers"]}

    @pytest.mark.parametrize(("poles", "opened"), [("three", "ABC"), ("single", "B")])
    def test_it_holds(self, poles, opened):
        story = self.tripped(poles, opened).change(0.3, faults=())
        report = story.open(0.87, "L1-A", "").open(0.88, "L1-B", "").report(until_s=2)
        assert (verdicts(report), self.outcomes(report), codes(report)) == (
            {"RA": "correct", "RB": "correct"},
            {"held"},
            set(),
        )

    @pytest.mark.parametrize(("poles", "opened"), [("three", "ABC"), ("single", "B")])
    def test_onto_the_fault_is_still_one_incident(self, poles, opened):
        report = (
            self.tripped(poles, opened).open(0.87, "L1-A", "").trip("RA", "Z1", 0.9, since_s=0.88).report(until_s=2)
        )
        assert (verdicts(report), only(report)["fault"]["shots"]) == ({"RA": "correct", "RB": "correct"}, 2)
        assert "onto_fault" in self.outcomes(report)
        assert not codes(report)

    @pytest.mark.parametrize("angle_deg", [2, 5, -10])
    @pytest.mark.parametrize(("leader", "follower"), [("L1-A", "L1-B"), ("L1-B", "L1-A")])
    def test_a_pole_that_closes_before_the_far_ends_is_no_second_shot(self, leader, follower, angle_deg):
        story = self.tripped("single", "B", angle_deg).change(0.3, faults=())
        report = story.open(0.87, leader, "").open(1.07, follower, "").report(until_s=2, measured=[leader])
        assert (only(report)["fault"]["shots"], self.outcomes(report) - {None}, codes(report)) == (1, {"held"}, set())

    def test_a_resistive_fault_that_the_leading_pole_closes_onto_is_one(self):
        story = self.tripped("single", "B", 5).fault("L1", "BG", ohm=150, at_s=0.3).open(0.87, "L1-A", "")
        report = story.trip("RA", "DEF", 1.19, since_s=0.88).report(until_s=2, measured=["L1-A"])
        assert (only(report)["fault"]["shots"], verdicts(report)["RA"]) == (2, "correct")

    def test_one_pole_opening_is_no_breaker_failure_where_only_currents_are_measured(self):
        story = self.tripped("single", "B").change(0.3, faults=()).open(0.87, "L1-A", "").open(0.88, "L1-B", "")
        lines = story.lines(until_s=2, measured=["L1-A"])
        for line in lines:
            if "/phasors/" in line["topic"]:
                line["payload"] = {key: value for key, value in line["payload"].items() if key[0] != "v"}
        assert not codes(run(story.site, lines))

    @pytest.mark.parametrize(
        ("poles", "opened", "result"),
        [(None, "B", "unknown"), (None, "A", "failed"), (None, "BC", "failed"), ("three", "B", "failed")],
    )
    def test_a_site_may_have_omitted_the_scheme_if_just_the_faulted_pole_opens(self, poles, opened, result):
        breakers = only(self.tripped(poles, opened).report(until_s=0.6))["breakers"]
        assert {breaker["result"] for breaker in breakers} == {result}

    def test_a_failure_on_the_second_shot_is_not_hidden_by_the_first(self):
        story = self.tripped("three", "ABC").open(0.87, "L1-A", "")
        assert verdicts(story.report(until_s=2))["RA"] == "failure_to_trip relay_failure"

    def test_it_never_comes(self):
        report = self.tripped("three", "ABC").change(0.3, faults=()).open(0.87, "L1-B", "").report(until_s=2.5)
        assert codes(report) == {("reclose_failure", "CB-L1-A")}

    def test_three_poles_open_where_one_should(self):
        assert self.outcomes(self.tripped("single", "ABC").report(until_s=2)) == {"wrong_poles"}

    def test_an_earth_fault_element_trips_in_the_dead_time(self):
        story = self.tripped("single", "B").change(0.2, faults=()).trip("RA", "DEF", 0.5, since_s=0.2)
        assert verdicts(story.report()) == {"RA": "unnecessary_trip open_pole", "RB": "correct"}


class TestTwoMains:
    def story(self, second, *fault):
        site = chain(relay("M1", "L1-A", zone("Z1", 40, **QUAD)), relay("M2", "L1-A", second))
        return Story(site).fault("L1", *fault).trip("M1", "Z1").change(0.1, faults=())

    def test_both_trip(self):
        story = self.story(zone("Z1", 40), "AG").say(0.035, "M2", "Z1.Op")
        assert verdicts(story.report()) == {"M1": "correct", "M2": "correct"}

    def test_one_fails_behind_the_other(self):
        report = self.story(zone("Z1", 40), "AG").report()
        assert verdicts(report) == {"M1": "correct", "M2": "failure_to_trip relay_failure"}
        assert only(report)["operations"][-1]["beside"] == {"M1": "correct"}

    def test_a_different_shape_is_no_failure(self):
        report = self.story(zone("Z1", 40), "AG", 0.3, 20).report()
        assert verdicts(report) == {"M1": "correct", "M2": "beyond_capability high_resistance"}


class TestNoFault:
    site = chain(relay("R", "L1-A", zone("Z1", 40), zone("Z3", 330, 1)))

    def test_load_encroachment(self):
        story = Story(self.site, emfs={"West": (1.1, 55), "East": (1.0, 0)}, loads_mva={})
        report = story.trip("R", "Z3", 1.03).report()
        assert (verdicts(report), only(report)["fault"]) == ({"R": "unnecessary_trip load_encroachment"}, None)

    @pytest.mark.parametrize("measured", [None, ["L1-A"]])
    def test_a_power_swing(self, measured):
        story = Story(self.site, loads_mva={})
        for at_s in np.arange(0, 0.5, 0.01):
            story.change(at_s, emfs={"West": (1.02, 8 + 340 * at_s)})
        report = story.trip("R", "Z1", 0.44, since_s=0.42).report(measured=measured)
        assert (verdicts(report), only(report)["fault"]) == ({"R": "unnecessary_trip power_swing"}, None)

    @pytest.mark.parametrize("measured", [None, ["L1-A"]])
    @pytest.mark.parametrize("left", [[0, 1, 1], [0, 0, 0]])
    def test_a_lost_vt(self, measured, left):
        story = Story(self.site).distort("L1-A", lambda x: x * np.array([*left, 1, 1, 1, 1]), 0)
        assert not story.report(measured=measured)["incidents"]
        assert verdicts(story.trip("R", "Z1").report(measured=measured)) == {"R": "unnecessary_trip vt_failure"}

    @pytest.mark.parametrize("measured", [None, ["L1-A"], ["L0-S", "L2-C"]])
    def test_load_steps_and_switching_are_no_incident(self, measured):
        story = Story(self.site).change(0, loads_mva={"B": 150 + 60j}).open(0.4, "L2-C").open(0.8, "L1-A")
        assert not story.open(1.2, "L1-A", "").open(1.6, "L1-B", "B").report(measured=measured)["incidents"]
