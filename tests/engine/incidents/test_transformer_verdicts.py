"""Transformer protection, on faults solved by OpenDSS."""

import numpy as np
import pytest

from engine.network.faults import ShortCircuit
from tests.support.build import alarms, run, stamp
from tests.support.story import Story, codes, only, overcurrent, relay, site_of, verdicts, zone

DIFFERENTIAL = {"id": "PDIF", "type": "differential", "pickup_pu": 0.3, "slope": 0.3}
REF = {"id": "REF", "type": "restricted_earth_fault", "pickup_a": 100}
CABLE = {"z1_ohm_per_km": [0.136, 0.0833], "z0_ohm_per_km": [1.186, 0.707], "c1_nf_per_km": 380, "c0_nf_per_km": 380}
BOTH = ["CB-T-HV", "CB-T-LV"]
TAPS = {"count": 17, "nominal": 9, "step_percent": 1.25}


def station(*relays, group="Dyn11", kvs=(66, 11), unit=None, lv_source=None, load=14 + 4j, taps=None, **story):
    """In truth each winding lies behind a short link, so that a fault on bus HVi or LVi is inside its CTs."""
    plate = {
        "id": "T",
        "hv": "HV",
        "lv": "LV",
        "mva": 30,
        "vector_group": group,
        "impedance_percent": 12,
        **(unit or {}),
    }
    buses = [{"id": name, "kv": kvs[name != "HV"]} for name in ("HV", "LV", "End")]
    cable = {"id": "C", "from": "LV", "to": "End", "length_km": 4, **CABLE}
    grid = {"id": "Grid", "bus": "HV", "z1_ohm": [0.2, kvs[0] ** 2 / 1500], "z0_ohm": [0.3, kvs[0] ** 2 / 1200]}
    sources = [grid, *([{"id": "Local", "bus": "LV", **lv_source}] if lv_source else [])]
    ends = [("T-HV", "T", "HV"), ("T-LV", "T", "LV"), ("F", "C", "LV")]
    terminals = [{"id": name, "asset": asset, "bus": bus, "breaker": f"CB-{name}"} for name, asset, bus in ends]
    site = site_of(
        buses=buses, sources=sources, lines=[cable], transformers=[plate], terminals=terminals, relays=list(relays)
    )
    link = {"length_km": 0.001, "z1_ohm_per_km": [0.1, 0.1], "z0_ohm_per_km": [0.1, 0.1]}
    true_site = site_of(
        buses=[*buses, *({"id": f"{bus['id']}i", "kv": bus["kv"]} for bus in buses[:2])],
        sources=sources,
        lines=[cable, *({"id": f"K{bus}", "from": bus, "to": f"{bus}i", **link} for bus in ("HV", "LV"))],
        transformers=[plate | {"hv": "HVi", "lv": "LVi"}],
        terminals=[t | {"asset": f"K{t['bus']}"} if t["asset"] == "T" else t for t in terminals],
    )
    return Story(site, loads_mva={"End": load}, emfs={}, taps=taps, true_site=true_site, **story)


def protected(differential=None, ref=None, **options):
    relays = [relay("87", "T-HV", DIFFERENTIAL | (differential or {}), trips=BOTH)]
    if options.get("group", "yn").count("yn") or "a" in options["group"]:
        relays.append(relay("64", "T-LV", REF | (ref or {}), trips=BOTH))
    return station(*relays, **options)


def currents(*gains):
    return lambda x: x * np.array([1, 1, 1, *gains, 1][:7])


@pytest.mark.parametrize("group", ["Dyn11", "Dyn1", "YNd1", "YNd11", "YNyn0", "Dd0"])
class TestEveryGroup:
    @pytest.mark.parametrize(
        ("side", "kind"), [("HVi", "BG"), ("HVi", "CA"), ("LVi", "BC"), ("LVi", "ABC"), ("LVi", "AB")]
    )
    def test_a_fault_inside_is_named_as_at_the_fault(self, group, side, kind):
        story = station(relay("87", "T-HV", DIFFERENTIAL, trips=BOTH), group=group)
        report = story.fault(side, kind, ohm=0.05).trip("87", "PDIF").report()
        assert (only(report)["fault"]["asset"], only(report)["fault"]["type"]) == ("T", kind)
        assert verdicts(report) == {"87": "correct"}

    @pytest.mark.parametrize("kind", ["BC", "CAG", "ABC"])
    def test_a_fault_outside_is_one_incident_and_no_cause_to_trip(self, group, kind):
        report = protected(group=group).fault("C", kind, 0.3, 0.05).trip("87", "PDIF").report()
        assert (only(report)["fault"]["asset"], only(report)["fault"]["type"][:2]) == ("C", kind[:2])
        assert verdicts(report) == {"87": "unnecessary_trip external_fault"}


@pytest.mark.parametrize("kind", ["AG", "BC", "ABC"])
def test_a_fault_seen_only_from_the_hv_side_is_named_as_at_the_fault(kind):
    fault = only(station().fault("LV", kind, ohm=0.01).change(0.2, faults=()).report(measured=["T-HV"]))["fault"]
    assert (fault["type"], fault.get("asset")) == (kind, None)


@pytest.mark.parametrize("tap", [1, 17])
def test_an_extreme_tap_is_no_fault_and_no_spill(tap):
    story = protected(unit={"taps": TAPS}, taps={"T": tap}).fault("C", "ABC", 0.1).change(0.2, faults=())
    report = story.report(until_s=15, rate_hz=50)
    assert (only(report)["fault"]["asset"], verdicts(report), alarms(report, "ct_spill")) == ("C", {}, [])


def test_the_second_slope_and_the_high_set():
    steep = {"second_slope": 2.5, "second_slope_from_pu": 0.5}
    silent = [
        protected(settings, group="Dd0").fault("LVi", "ABC", ohm=0.05).change(0.3, faults=())
        for settings in (steep, steep | {"high_set_pu": 4})
    ]
    assert [verdicts(story.report())["87"] for story in silent] == [
        "beyond_capability winding_coverage",
        "failure_to_trip relay_failure",
    ]


@pytest.mark.parametrize(
    ("terminal", "gains", "since_s", "cause", "words"),
    [
        ("T-LV", (1, -1, 1), -999, "ct_polarity", "phase B at LV is reversed"),
        ("T-HV", (-1, -1, -1), -999, "ct_polarity", "CTs at HV are reversed"),
        ("T-LV", (0.5, 0.5, 0.5), -999, "ct_ratio", "CTs at LV read 0.50 times"),
        ("T-HV", (1, 1, 2), -999, "ct_ratio", "phase C at HV reads 2.0"),
        ("T-LV", (1, 0.55 * np.exp(0.5j), 1), 0, "ct_saturation", "saturated"),
    ],
)
class TestBadCts:
    def test_the_cause_is_named(self, terminal, gains, since_s, cause, words):
        story = protected().distort(terminal, currents(*gains), since_s).fault("C", "BC", 0.1, 0.05).trip("87", "PDIF")
        report = story.report()
        assert (only(report)["fault"]["asset"], verdicts(report)) == ("C", {"87": f"unnecessary_trip {cause}"})
        assert words in only(report)["operations"][0]["explanation"]

    def test_a_relay_with_sound_cts_of_its_own_is_not_blamed(self, terminal, gains, since_s, cause, words):
        story = protected().distort(terminal, currents(*gains), since_s).fault("C", "BC", 0.1, 0.05).open(0.2, "F")
        assert (
            verdicts(
                story.change(0.2, faults=())
                .distort(terminal, currents(*1 / np.array(gains)), 0.2 if since_s == 0 else 99)
                .report(until_s=0.6)
            )
            == {}
        )

    def test_load_gives_it_away_before_any_trip(self, terminal, gains, since_s, cause, words):
        story = protected().distort(terminal, currents(*gains), since_s if since_s else 99)
        report = story.report(until_s=16, rate_hz=5)
        assert [words in alarm["message"] for alarm in alarms(report, "ct_spill")] == [True] * bool(since_s)
        assert not report["incidents"]


def test_a_reversed_neutral_ct_is_no_excuse_for_the_differential():
    story = protected().distort("T-LV", currents(1, 1, 1, -1)).fault("C", "AG").trip("87", "PDIF")
    assert verdicts(story.report()) == {"87": "unnecessary_trip external_fault"}


def test_an_outside_fault_that_spreads_inside_is_not_taken_for_saturation():
    faults = (ShortCircuit("C", "AG", 0.1, 0.3), ShortCircuit("LVi", "AG", 0, 0.6))
    story = protected().change(0, faults=faults[:1]).change(0.1, faults=faults)
    report = story.trip("87", "PDIF", 0.13, since_s=0.11).trip("64", "REF", 0.13, since_s=0.11).report()
    assert verdicts(report) == {"87": "correct", "64": "correct"}


@pytest.mark.parametrize("measured", [None, ["T-LV", "F"]])
@pytest.mark.parametrize("gain", [0.4 * np.exp(1.1j), 0.2 * np.exp(0.9j), 0.6 * np.exp(0.2j)])
def test_our_own_saturated_ct_accuses_no_stable_relay(gain, measured):
    story = protected().distort("T-LV", currents(gain, 1, 1), 0).fault("C", "AG", 0.1, 0.05)
    report = story.open(0.2, "F").distort("T-LV", currents(1 / gain, 1, 1), 0.2).report(measured=measured)
    assert (only(report)["fault"]["asset"], verdicts(report)) == ("C", {})


def test_with_no_load_before_it_the_feeder_shows_a_reversed_ct():
    story = protected(load=0.3 + 0j).distort("T-LV", currents(-1, -1, -1)).fault("C", "BC", 0.1, 0.05)
    assert verdicts(story.trip("87", "PDIF").report()) == {"87": "unnecessary_trip ct_polarity"}


def test_a_trip_is_judged_though_the_faults_start_was_lost():
    story = protected().fault("LVi", "AG").trip("87", "PDIF", breaker_s=0.07).trip("64", "REF", breaker_s=0.07)
    start, end = stamp(story.offset_s - 0.05), stamp(story.offset_s + 0.015)
    lines = [e for e in story.lines() if "phasors" not in e["topic"] or not start < e["payload"]["time"] < end]
    assert verdicts(run(story.site, lines)) == {"87": "correct", "64": "correct"}


def test_a_missing_zero_sequence_filter():
    story = protected({"removes_zero_sequence": False}).fault("C", "AG", 0.2).trip("87", "PDIF")
    assert verdicts(story.report()) == {"87": "unnecessary_trip zero_sequence_filter"}


class TestEnergising:
    def lines(self, tripped, harmonic, decay_per_s=3):
        story = protected(group="YNd1", open_poles={"T-HV": "ABC", "T-LV": "ABC"}).open(0, "T-HV", "")
        for at_s in np.arange(0, 0.12 if tripped else 0.6, 0.01):
            inrush_a = np.array([0, 0, 0, -1000j, 400j, 450j, 150j]) * np.exp(-decay_per_s * at_s)
            story.distort("T-HV", lambda x, add=inrush_a: x * [1, 1, 1, 0, 0, 0, 0] + add * (abs(x[3]) > 0), at_s)
        story = story.distort("T-HV", currents(0, 0, 0, 0), 0.112).trip("87", "PDIF", 0.07) if tripped else story
        lines = story.lines()
        for entry in lines if harmonic else ():
            entry["payload"] |= (
                {"second_harmonic_percent": [harmonic] * 3} if entry["topic"].endswith("phasors/T-HV") else {}
            )
        return run(story.site, lines)

    @pytest.mark.parametrize("harmonic", [40, None])
    def test_inrush_is_no_fault(self, harmonic):
        assert not self.lines(False, harmonic)["incidents"]

    @pytest.mark.parametrize("harmonic", [40, None])
    def test_a_trip_on_it_is_unnecessary(self, harmonic):
        report = self.lines(True, harmonic)
        assert (verdicts(report), only(report)["fault"]) == ({"87": "unnecessary_trip inrush"}, None)

    def test_inrush_that_hardly_decays_accuses_nobody(self):
        assert not self.lines(False, None, 0.2)["incidents"]

    @pytest.mark.parametrize(("harmonic", "decay_per_s"), [(3, 3), (None, 0)])
    def test_a_current_with_no_such_sign_is_a_fault(self, harmonic, decay_per_s):
        assert verdicts(self.lines(True, harmonic, decay_per_s)) == {"87": "correct"}


class TestRestrictedEarthFault:
    @pytest.mark.parametrize(
        "high_impedance", [None, {"knee_v": 300, "ct_resistance_ohm": 4, "lead_resistance_ohm": 1}]
    )
    def test_it_sees_what_the_differential_cannot(self, high_impedance):
        story = protected(ref={"high_impedance": high_impedance}, unit={"lv_neutral_ohm": [20, 0]})
        report = story.fault("LVi", "CG").trip("64", "REF").report()
        assert verdicts(report) == {"64": "correct", "87": "beyond_capability winding_coverage"}
        assert (only(report)["fault"]["asset"], only(report)["fault"]["type"]) == ("T", "CG")

    def test_it_fails(self):
        report = protected().fault("LVi", "AG").trip("87", "PDIF").report()
        assert verdicts(report) == {"87": "correct", "64": "failure_to_trip relay_failure"}

    def test_it_is_not_called_on_by_the_other_winding(self):
        assert verdicts(protected().fault("HVi", "AG").trip("87", "PDIF").report()) == {"87": "correct"}

    def test_another_earth_feeding_an_inside_fault_is_no_reversed_ct(self):
        story = protected(lv_source={"z1_ohm": [0.03, 0.55], "z0_ohm": [0.03, 0.48]}, group="YNyn0")
        assert verdicts(story.fault("LVi", "AG").trip("64", "REF").trip("87", "PDIF").report()) == {
            "64": "correct",
            "87": "correct",
        }

    @pytest.mark.parametrize(
        ("gain", "settings", "cause"),
        [
            (1, {}, "external_fault"),
            (-1, {}, "ct_polarity"),
            (0.5, {}, "ct_ratio"),
            (0, {}, "neutral_ct_position"),
            (1, {"cts": 5, "neutral_ct": "winding_side"}, "neutral_ct_position"),
        ],
    )
    @pytest.mark.parametrize("measured", [None, ["T-LV", "F"]])
    def test_why_it_tripped_for_an_outside_fault(self, gain, settings, cause, measured):
        story = protected(ref=settings).distort("T-LV", currents(1, 1, 1, gain)).fault("C", "BG").trip("64", "REF")
        report = story.report(measured=measured)
        assert (only(report)["fault"]["asset"], verdicts(report)) == ("C", {"64": f"unnecessary_trip {cause}"})


class TestTheTertiaryPolarisedRef:
    """138/69/13.2 kV and 100 MVA, with the source at which the two residuals all but cancel."""

    def story(self, polarised_by="tertiary"):
        tertiary = {"kv": 13.2, "to_hv_percent": 22.47, "to_lv_percent": 12.3}
        unit = {"mva": 100, "impedance_percent": 7.23, "tertiary": tertiary}
        source = {"z1_ohm": [0.5, 12], "z0_ohm": [0.4, 0.1653 * 69**2 / 100]}
        return protected(ref={"polarised_by": polarised_by}, group="YNa0d1", kvs=(138, 69), unit=unit, lv_source=source)

    def test_its_trip_for_an_outside_fault_is_unnecessary(self):
        report = self.story().fault("HV", "BG").trip("64", "REF").change(0.1, faults=()).report()
        assert (verdicts(report), only(report)["fault"]["type"]) == (
            {"64": "unnecessary_trip tertiary_polarising"},
            "BG",
        )

    def test_the_tertiarys_current_does_where_no_neutral_is_measured(self):
        story = self.story().fault("HV", "BG").trip("64", "REF").change(0.1, faults=())
        lines = story.lines()
        frames = [[e["payload"] for e in lines if e["topic"].endswith(f"phasors/T-{side}")] for side in ("HV", "LV")]
        for hv, lv in zip(*frames, strict=True):
            hv_a, lv_a = (
                sum(f[key][0] * np.exp(1j * np.radians(f[key][1])) for key in ("ia", "ib", "ic")) for f in (hv, lv)
            )
            delta_a = -(138 * hv_a + 69 * lv_a) / (3**0.5 * 13.2)
            hv["in"], lv["in"], lv["it"] = None, None, [abs(delta_a), np.angle(delta_a, deg=True)]
        assert verdicts(run(story.site, lines)) == {"64": "unnecessary_trip tertiary_polarising"}

    @pytest.mark.parametrize("side", ["HVi", "LVi"])
    def test_a_fault_on_either_side_of_the_winding_is_inside(self, side):
        report = self.story("neutral").fault(side, "AG").trip("64", "REF").trip("87", "PDIF").report()
        assert verdicts(report) == {"64": "correct", "87": "correct"}


class TestStandbyEarthFault:
    def story(self, **options):
        return station(relay("51G", "T-LV", overcurrent("SEF", "neutral", 100, 0.5), trips=BOTH), **options)

    def test_it_backs_up_a_feeder(self):
        assert verdicts(self.story().fault("C", "AG").trip("51G", "SEF", 0.53).report()) == {"51G": "correct"}

    def test_it_fails_to(self):
        assert verdicts(self.story().fault("C", "AG").change(1, faults=()).report()) == {
            "51G": "failure_to_trip relay_failure"
        }

    def test_a_unit_that_only_earths_the_bus_is_a_backup_in_the_end(self):
        story = station(relay("51G", "T-HV", overcurrent("SEF", "neutral", 100, 1)), group="YNd1", load=2 + 0.5j)
        assert verdicts(story.fault("HV", "AG", ohm=8).trip("51G", "SEF", 1.03).report()) == {"51G": "correct"}

    def test_a_load_transformer_trips_in_sympathy(self):
        story = station(relay("51N", "T-HV", overcurrent("EF", "earth", 100, 0.1)), group="YNd1", load=2 + 0.5j)
        story.fault("HV", "AG", ohm=8).change(0.3, faults=())
        assert verdicts(story.report()) == {}
        assert verdicts(story.trip("51N", "EF", 0.13).report()) == {"51N": "unnecessary_trip sympathetic"}


class TestDistanceThroughATransformer:
    reach = 1.2 * 0.12 * 66**2 / 30 / abs(0.06 + 0.38j)

    def judged(self, group, kind, tripped, reach_pu=1.0, options=None, **more):
        element = zone("Z", self.reach * reach_pu, angle_deg=87, k0=[0, 0], **more)
        story = station(relay("21", "T-HV", element, **(options or {})), group=group, load=5 + 0j).fault(
            "LV", kind, ohm=0.01
        )
        return verdicts((story.trip("21", "Z") if tripped else story.change(0.3, faults=())).report()).get("21")

    @pytest.mark.parametrize(
        ("group", "kind"), [("YNyn0", "AG"), ("YNyn0", "BC"), ("Dyn1", "ABC"), ("Dyn1", "BC"), ("YNd11", "BC")]
    )
    def test_zone_2_reaches_the_far_bus_and_zone_1_does_not(self, group, kind):
        assert self.judged(group, kind, True) == "correct"
        assert self.judged(group, kind, True, 0.7 / 1.2) == "unnecessary_trip overreach"

    def test_silence_across_a_delta_is_a_failure_only_where_the_relay_undoes_the_shift(self):
        assert self.judged("Dyn1", "BC", False) is None
        assert self.judged("Dyn1", "AG", False) is None
        assert self.judged("Dyn1", "BC", False, group_compensated=True) == "failure_to_trip relay_failure"
        assert self.judged("YNyn0", "BC", False) == "failure_to_trip relay_failure"

    def test_with_its_cts_on_the_other_side(self):
        assert self.judged("Dyn11", "ABC", True, options={"ct_terminal": "T-LV"}) == "correct"
        assert self.judged("Dyn11", "ABC", True, 0.6, {"ct_terminal": "T-LV"}) == "unnecessary_trip overreach"


class TestReverseBlocking:
    def story(self):
        stages = overcurrent("FAST", "phase", 3000, 0.1, blocked_by=["51F"]), overcurrent("SLOW", "phase", 3000, 0.9)
        return station(relay("51I", "T-LV", *stages), relay("51F", "F", overcurrent("OC", "phase", 1200, 0.4)))

    def test_the_incomer_holds_for_a_feeder_fault(self):
        assert verdicts(self.story().fault("C", "ABC", 0.2, 0.01).trip("51F", "OC", 0.43).report()) == {
            "51F": "correct"
        }

    def test_a_broken_blocking_wire(self):
        report = self.story().fault("C", "ABC", 0.2, 0.01).trip("51I", "FAST", 0.13).report()
        assert verdicts(report) == {"51I": "unnecessary_trip blocking_failure"}

    @pytest.mark.parametrize(
        ("stage", "at_s", "expected"), [("FAST", 0.13, "correct"), ("SLOW", 0.93, "slow_trip relay_failure")]
    )
    def test_a_busbar_fault(self, stage, at_s, expected):
        assert verdicts(self.story().fault("LV", "ABC", ohm=0.01).trip("51I", stage, at_s).report()) == {
            "51I": expected
        }


def test_a_fault_between_a_breaker_and_its_ct_is_no_breaker_failure():
    bus = relay("BUS", "T-LV", overcurrent("OC", "phase", 3000, 0))
    story = station(bus, relay("51", "T-HV", overcurrent("OC", "phase", 600, 0.4))).fault("LV", "ABC", ohm=0.01)
    report = story.trip("BUS", "OC", breaker_s=None).say(0.08, "CB-T-LV", "Pos", "open").trip("51", "OC", 0.43).report()
    assert (verdicts(report), codes(report)) == ({"BUS": "correct", "51": "correct"}, {("dead_zone_fault", "CB-T-LV")})
