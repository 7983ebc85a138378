"""What real grids do that could be mistaken for a misoperation, or could hide one."""

import pytest

from engine.network.faults import ShortCircuit
from tests.support.build import run, stamp
from tests.support.story import Story, chain, codes, only, overcurrent, relay, site_of, verdicts, zone

SITE = chain(relay("RA", "L1-A", zone("Z1", 40)), relay("RB", "L1-B", zone("Z1", 40)))


def both_trip(story, at_s=0):
    return story.trip("RA", "Z1", at_s + 0.03, since_s=at_s + 0.01).trip("RB", "Z1", at_s + 0.03, since_s=at_s + 0.01)


def without(story, lines, start_s, end_s):
    start, end = stamp(story.offset_s + start_s), stamp(story.offset_s + end_s)
    return [e for e in lines if "phasors" not in e["topic"] or not start < e["payload"]["time"] < end]


@pytest.mark.parametrize("second", ["BG", "BC"])
def test_a_second_shot_on_other_phases(second):
    story = both_trip(Story(SITE).fault("L1", "AG")).change(0.2, faults=()).open(0.8, "L1-A", "").open(0.8, "L1-B", "")
    report = both_trip(story.fault("L1", second, at_s=3), 3).report()
    assert (verdicts(report), only(report)["fault"]["shots"]) == ({"RA": "correct", "RB": "correct"}, 2)


def test_a_gap_over_a_dead_time_is_no_stuck_breaker():
    story = both_trip(Story(SITE).fault("L1", "AG")).open(0.6, "L1-A", "").open(0.6, "L1-B", "")
    report = run(SITE, without(story, both_trip(story, 0.6).lines(), 0.05, 0.62))
    assert (verdicts(report), codes(report)) == ({"RA": "correct", "RB": "correct"}, set())
    assert "clearing_ms" not in only(report)["fault"]


def test_a_gap_over_a_zone_1_trip_does_not_make_zone_2_slow():
    story = Story(chain(relay("R", "L1-A", zone("Z1", 40), zone("Z2", 65, 0.4)))).fault("L1", "BC", 0.3)
    lines = story.trip("R", "Z1", breaker_s=None).say(0.43, "R", "Z2.Op").change(0.8, faults=()).lines()
    assert verdicts(run(story.site, without(story, lines, -0.05, 0.2))) == {"R": "undetermined"}


@pytest.mark.parametrize("seed", range(4))
def test_an_intermittent_fault_resets_a_timer(seed):
    story = Story(chain(relay("R", "L1-A", overcurrent("EF", "earth", 100, 0.5))), seed)
    for burst in range(10):
        story.fault("L1", "AG", at_s=0.12 * burst).change(0.12 * burst + 0.08, faults=())
    assert "failure_to_trip" not in verdicts(story.report()).get("R", "")


def test_a_lost_zone_1_trip_is_no_slow_trip():
    story = Story(chain(relay("R", "L1-A", zone("Z1", 40), zone("Z2", 65, 0.4)))).fault("L1", "AG", 0.1)
    story.say(0.23, "R", "Z1.Op", False).say(0.43, "R", "Z2.Op").change(0.8, faults=())
    assert verdicts(story.report()) == {"R": "undetermined"}


def test_an_echoed_permissive_trip_is_not_blamed():
    aid = {"id": "PSCH", "type": "teleprotection", "scheme": "permissive_overreach", "local_element": "Z2"}
    reach = zone("Z2", 70, 0.4)
    site = chain(
        relay("R", "L1-A", reach, aid | {"remote_relay": "far", "remote_element": "Z2"}), relay("far", "L1-B", reach)
    )
    story = Story(site, open_poles={"L1-B": "ABC"}).fault("L1", "AG", 0.9).trip("R", "PSCH", 0.06)
    assert verdicts(story.report()) == {"R": "undetermined"}


def test_healthy_poles_do_not_start_breaker_failure():
    watch = relay(
        "BF", "L1-A", {"id": "RBRF", "type": "breaker_failure", "pickup_a": 100, "delay_s": 0.15}, trips=["CB-L0-A"]
    )
    site = chain(relay("R", "L1-A", zone("Z1", 48), reclose={"poles": "single", "dead_time_s": 1}), watch)
    story = (
        Story(site, emfs={"West": (1.02, 20)}).fault("L1", "AG", 0.8).trip("R", "Z1", poles="A").change(0.45, faults=())
    )
    assert verdicts(story.report()) == {"R": "correct"}


@pytest.mark.parametrize("kind", ["AG", "ABC"])
@pytest.mark.parametrize("far_end", ["slow", "voltages", "gap"])
def test_a_poor_measurement_hides_no_failure(kind, far_end):
    story = Story(SITE).fault("L1", kind).change(1, faults=())
    near, far = story.lines(measured=["L1-A"]), story.lines(measured=["L1-B"], rate_hz=1 if far_end == "slow" else 50)
    for entry in far if far_end == "voltages" else ():
        entry["payload"] |= dict.fromkeys(("ia", "ib", "ic")) if "phasors" in entry["topic"] else {}
    lines = without(story, near + far, -0.05, 0.15) if far_end == "gap" else near + far
    assert verdicts(run(SITE, lines))["RA"] == "failure_to_trip relay_failure"


@pytest.mark.parametrize("seed", range(6))
def test_mixed_frame_rates_invent_no_second_fault(seed):
    story = Story(SITE, seed).fault("L1", "BC").change(0.08, faults=())
    fast = story.lines(measured=[name for name in SITE.terminal if name != "L2-B"])
    assert only(run(SITE, fast + story.lines(measured=["L2-B"], rate_hz=25)))["fault"]["asset"] == "L1"


def feeders(earthing, elements, modelled=True):
    cable = {"length_km": 5, "z1_ohm_per_km": [0.16, 0.37], "z0_ohm_per_km": [0.4, 1.2], "c0_nf_per_km": 300}
    return site_of(
        buses=[
            {"id": "HV", "kv": 66},
            *({"id": bus, "kv": 11, "earthing": earthing} for bus in ("LV", "F-end", "G-end")),
        ],
        sources=[{"id": "Grid", "bus": "HV", "z1_ohm": [0.2, 3], "z0_ohm": [0.3, 4]}],
        transformers=[
            {
                "id": "T",
                "hv": "HV",
                "lv": "LV",
                "mva": 20,
                "impedance_percent": 12,
                "vector_group": "Dy11" if earthing == "isolated" else "Dyn11",
            }
        ],
        lines=[{"id": name, "from": "LV", "to": f"{name}-end", **cable} for name in "FG" if modelled],
        terminals=[
            {"id": f"{name}1", "asset": name if modelled else None, "bus": "LV", "breaker": f"CB-{name}1"}
            for name in "FG"
        ],
        relays=[relay(f"R{name}", f"{name}1", *elements) for name in "FG"],
    )


def on_feeders(earthing, element, modelled=True):
    loads = {"F-end": 2 + 0.6j, "G-end": 2 + 0.6j}
    return Story(feeders(earthing, [element], modelled), loads_mva=loads, emfs={}, true_site=feeders(earthing, []))


def test_an_earth_fault_on_an_isolated_system_calls_on_no_distance_relay():
    report = on_feeders("isolated", zone("Z", 6)).fault("F", "AG", 0.3, 0.01).change(2, faults=()).report()
    assert (only(report)["fault"]["asset"], verdicts(report)) == ("F", {})


@pytest.mark.parametrize("tuning", [0.9, 1, 1.1])
def test_on_a_tuned_coil_the_losses_show_the_faulted_feeder(tuning):
    site = feeders("resonant", [])
    x_ohm = tuning / (3 * 314.16 * 3e-6)
    coil = site.transformers[0].model_copy(update={"lv_neutral_ohm": (0.07 * x_ohm, x_ohm)})
    site = type(site).model_construct(**{**dict(site), "transformers": (coil,)})
    story = Story(site, loads_mva={"F-end": 2 + 0.6j, "G-end": 2 + 0.6j}, emfs={}).fault("G", "CG", 0.3, 10)
    fault = only(story.report(until_s=2))["fault"]
    assert (fault["asset"], fault["type"], fault["neutral_limited"]) == ("G", "CG", True)


def test_a_standing_fault_is_one_incident_however_long_it_stands():
    story = on_feeders("isolated", zone("Z", 6)).fault("F", "AG", 0.3, 5)
    story.change(80, loads_mva={"F-end": 4 + 1j, "G-end": 4 + 1j}).open(100, "F1")
    fault = only(story.report(rate_hz=10, until_s=102))["fault"]
    assert (fault["asset"], fault["cleared"]) == ("F", True)


def test_a_cross_country_fault_is_two_faults_and_two_right_trips():
    story = on_feeders("isolated", zone("Z", 6))
    story.change(0, faults=(ShortCircuit("F", "AG", 0.2, 0.01), ShortCircuit("G", "BG", 0.2, 0.01)))
    report = story.trip("RF", "Z").trip("RG", "Z").report()
    assert verdicts(report) == {"RF": "correct", "RG": "correct"}
    assert {(i["fault"]["asset"], i["fault"]["type"]) for i in report["incidents"]} == {("F", "AG"), ("G", "BG")}


@pytest.mark.parametrize("kind", ["AG", "BC", "ABC"])
def test_a_failure_on_a_feeder_that_the_site_does_not_model(kind):
    story = on_feeders("solid", overcurrent("OC", "phase", 400, 0.3), modelled=False)
    assert verdicts(story.fault("F", kind, 0.95).change(1, faults=()).report()) == {
        "RF": "failure_to_trip relay_failure"
    }


@pytest.mark.parametrize("modelled", [True, False])
@pytest.mark.parametrize("load_mva", [4 + 14j, 9 + 4j], ids=["motor start", "cold load"])
def test_load_above_a_pickup_is_no_fault(modelled, load_mva):
    story = on_feeders("solid", overcurrent("OC", "phase", 400, 3), modelled)
    assert not story.change(0, loads_mva={"F-end": load_mva}).report(until_s=2)["incidents"]
