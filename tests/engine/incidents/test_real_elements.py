"""Polygons, curves, levels, contacts and setting groups."""

import numpy as np
import pytest

from config.base import polar
from engine.elements.relay import elements_of
from tests.support.build import E_132, balanced, event, frame, run
from tests.support.story import K0, Z0, Z1, Story, chain, only, overcurrent, relay, site_of, verdicts, zone

FAR = relay("Far", "L1-B", zone("Z1", 49))


def on_line(*elements, **more):
    return chain(relay("R", "L1-A", *elements, **more), FAR)


def verdict(story, **options):
    return verdicts(story.report(**options)).get("R")


def faulted(site, kind="AG", fraction=0.5, ohm=0.5, line="L1"):
    story = Story(site).fault(line, kind, fraction, ohm)
    return story.trip("Far", "Z1") if line == "L1" else story


def silent(story, until_s=0.6):
    return story.change(until_s, faults=())


def element_of(written, **more):
    return next(iter(elements_of(on_line(written, **more).relay["R"]).values()))


def polygon(corners, **more):
    return {
        "id": "Z1",
        "type": "distance",
        "shape": "polygon",
        "corners_ohm": corners,
        "delay_s": 0,
        "k0": [0.66, -4],
        **more,
    }


BOX = [[0, 0], [12, -3], [14, 15], [-4, 15]]


class TestDistance:
    @pytest.mark.parametrize(
        ("z_ohm", "depth_ohm"), [(2 + 12j, 3), (2 + 17j, -2), (-3 - 4j, -5), (9 + 5j, -1), (5 + 5j, 3)]
    )
    def test_a_polygon_need_not_be_convex(self, z_ohm, depth_ohm):
        notched = element_of(polygon([[0, 0], [12, -3], [12, 2], [8, 2], [8, 8], [14, 8], [14, 15], [-4, 15]]))
        assert notched.depth_ohm(np.array(z_ohm)) == pytest.approx(depth_ohm)

    def test_a_polygon_in_secondary_ohms_is_made_primary(self):
        zone_1 = element_of(polygon(BOX), settings_in="secondary", ct_ratio=400, vt_ratio=1200)
        assert (zone_1.corners_ohm[2], zone_1.reach_ohm) == ((42, 45), pytest.approx(45 / np.sin(np.radians(80))))

    @pytest.mark.parametrize(("line", "expected"), [("L1", "correct"), ("L2", "unnecessary_trip overreach")])
    def test_a_polygon_is_judged(self, line, expected):
        assert verdict(faulted(on_line(polygon(BOX)), line=line).trip("R", "Z1")) == expected

    def test_re_rl_and_xe_xl_give_the_line_its_own_resistance_and_reactance(self):
        ratios = {"re_rl": (Z0.real / Z1.real - 1) / 3, "xe_xl": (Z0.imag / Z1.imag - 1) / 3}
        zone_1 = element_of({k: v for k, v in zone("Z1", 40).items() if k != "k0"} | ratios)
        # Fed from one end, through 6 ohm: that adds to R alone, over 1 + RE/RL.
        i = np.array([polar(1000, -70), 0, 0])
        v = np.array([i[0] * (20 * (2 * Z1 + Z0) / 3 + 6), 0, 0, 0, 0, 0])
        assert v[0] / zone_1._loop_currents(v, i)[0] == pytest.approx(20 * Z1 + 6 / (1 + ratios["re_rl"]))
        assert polar(*zone_1.k0) == pytest.approx(K0, abs=0.01)

    @pytest.mark.parametrize(("kind", "expected"), [("AG", "unnecessary_trip overreach"), ("BC", "correct")])
    def test_the_earth_loops_have_a_reach_of_their_own(self, kind, expected):
        site = on_line(zone("Z1", 40, earth_reach_ohm=20 * abs(Z1)))
        assert verdict(faulted(site, kind, 0.6).trip("R", "Z1")) == expected

    @pytest.mark.parametrize(("kind", "expected"), [("AG", "correct"), ("BC", "slow_trip relay_failure")])
    def test_and_a_timer_of_their_own(self, kind, expected):
        assert verdict(faulted(on_line(zone("Z1", 40, earth_delay_s=0.3)), kind).trip("R", "Z1", 0.33)) == expected

    @pytest.mark.parametrize(
        ("setting", "expected"), [({}, "failure_to_trip relay_failure"), ({"swing_blocking_s": 2}, "undetermined")]
    )
    def test_a_zone_that_a_swing_has_blocked_is_not_blamed_for_its_silence(self, setting, expected):
        story = Story(on_line(zone("Z1", 40, **setting), zone("Z3", 130, 5)))
        for step, degrees in enumerate(range(12, 92, 4)):
            story.change(step * 0.02 - 0.4, emfs={"West": (1.02, degrees)})
        assert verdict(silent(story.fault("L1", "ABC", 0.4).trip("Far", "Z1"))) == expected


class TestOvercurrent:
    @pytest.mark.parametrize(
        ("curve", "seconds"),
        [
            ("sel_u1", 0.3405),
            ("sel_u2", 0.4279),
            ("sel_u3", 0.258),
            ("sel_u4", 0.2715),
            ("sel_u5", 0.1072),
            ("sel_c5", 0.7519),
        ],
    )
    def test_sels_curves_at_five_times_pickup(self, curve, seconds):
        stage = element_of(overcurrent("P", "phase", 100, curve=curve, tms=1))
        assert stage.operating_time_s(500) == pytest.approx(seconds, abs=1e-4)

    def test_points_are_joined_on_logarithmic_axes(self):
        stage = element_of(overcurrent("P", "phase", 100, curve="points", points=[[2, 10], [8, 0.1], [40, 0.05]]))
        assert stage.operating_time_s(np.array([400, 150, 9000])).tolist() == pytest.approx([1, np.inf, 0.05])

    @pytest.mark.parametrize(
        ("flat", "at_s", "expected"),
        [
            (None, 0.21, "correct"),
            (None, 0.43, "correct"),
            (20, 0.21, "unnecessary_trip early_trip"),
            (30, 0.43, "slow_trip relay_failure"),
        ],
    )
    def test_unless_it_is_set_a_curve_may_go_flat_at_20_or_30_times(self, flat, at_s, expected):
        # 0.40 s at 20 times pickup, and 0.18 s at 30.
        stage = overcurrent(
            "P", "earth", 30, curve="iec_extremely_inverse", tms=2, **({"flat_above": flat} if flat else {})
        )
        assert (
            verdict(faulted(on_line(stage), line="L2", fraction=0.1).trip("R", "P", at_s).change(0.6, faults=()))
            == expected
        )

    @pytest.mark.parametrize(
        ("setting", "expected"), [({}, "unnecessary_trip early_trip"), ({"disc_reset_s": 6}, "correct")]
    )
    def test_a_disc_that_has_not_run_back_trips_sooner(self, setting, expected):
        site = on_line(overcurrent("P", "earth", 30, curve="iec_extremely_inverse", tms=3, flat_above=20, **setting))
        story = Story(site).fault("L2", "AG", 0.1).change(0.4, faults=()).fault("L2", "AG", 0.1, at_s=1)
        assert verdict(story.trip("R", "P", 1.3, since_s=1.01).change(1.5, faults=())) == expected

    @pytest.mark.parametrize(
        ("open_for_s", "expected"), [(3000, "beyond_capability settings"), (10, "failure_to_trip relay_failure")]
    )
    def test_after_a_long_outage_the_cold_load_pickup_holds(self, open_for_s, expected):
        cold = {"pickup_a": 9000, "off_s": 600, "for_s": 300}
        story = silent(faulted(on_line(overcurrent("P", "earth", 300, 0.1, cold_load=cold))))
        story.say(-20 - open_for_s, "CB-L1-A", "Pos", "open", late_s=open_for_s + 19.5).say(
            -20, "CB-L1-A", "Pos", "closed", late_s=19.5
        )
        assert verdict(story) == expected


def on_coil(active_a, trip):
    """A feeder on a resonant bus, whose residual current is mostly its own cables' charging."""
    stage = {"id": "W", "type": "wattmetric", "pickup_a": 3, "delay_s": 0.5}
    site = site_of(
        buses=[{"id": "B", "kv": 20, "earthing": "resonant"}],
        terminals=[{"id": "F", "bus": "B", "breaker": "CB-F"}],
        relays=[relay("R", "F", stage)],
    )
    v, load = np.array(balanced(20e3 / 3**0.5)), np.array(balanced(80, -20))
    lines = [event("CB-F", -9000, "Pos", "closed", late_s=9000, retain=1)]
    for t in np.arange(0, 3, 0.02):
        during, opened = 1 <= t < 2.4, trip and t > 1.58
        i = (load + during * np.array([active_a - 40j, 0, 0])) * (not opened)
        lines.append(frame("F", t, v - during * v[0], i))
    lines += [
        event("R", 1.01, "W.Str", True),
        event("R", 1.53, "W.Op", True),
        event("CB-F", 1.59, "Pos", "open"),
    ] * trip
    return verdicts(run(site, lines)).get("R")


@pytest.mark.parametrize(
    ("active_a", "trip", "expected"),
    [
        (9, True, "correct"),
        (9, False, "failure_to_trip relay_failure"),
        (-1, True, "unnecessary_trip external_fault"),
        (-1, False, None),
    ],
)
def test_a_wattmetric_element_goes_by_the_active_part_alone(active_a, trip, expected):
    assert on_coil(active_a, trip) == expected


class TestAlphaPlane:
    @staticmethod
    def site(quantity, pickup_a):
        return on_line({"id": "D", "type": "alpha_plane", "quantity": quantity, "pickup_a": pickup_a})

    @pytest.mark.parametrize("quantity", ["phase", "earth", "negative_sequence"])
    def test_each_element_is_right_inside_and_wrong_outside(self, quantity):
        site = self.site(quantity, 200)
        assert verdict(faulted(site).trip("R", "D")) == "correct"
        assert verdict(silent(faulted(site))) == "failure_to_trip relay_failure"
        assert verdict(faulted(site, line="L2").trip("R", "D")) == "unnecessary_trip external_fault"

    def test_the_earth_element_sees_a_fault_that_load_hides_from_the_phases(self):
        def story(quantity):
            heavy = Story(self.site(quantity, 60), emfs={"West": (1.02, 40)})
            return silent(heavy.fault("L1", "AG", 0.5, 200), 1)

        assert verdict(story("phase")) == "beyond_capability high_resistance"
        assert verdict(story("earth")) == "failure_to_trip relay_failure"


def on_bus(element, voltage_pu=lambda t: 1, hz=lambda t: 50, poles=lambda t: 1, trips=(("R", 2.0),), others=()):
    """Feeders F and G carry load for 4 s, and each breaker opens 50 ms after its relay's trip."""
    site = site_of(
        buses=[{"id": "B", "kv": 132}],
        terminals=[{"id": name, "bus": "B", "breaker": f"CB-{name}"} for name in "FG"],
        relays=[relay("R", "F", {"id": "E"} | element), *others],
    )
    t, trips_s = np.arange(0, 4, 0.02), {site.relay[name].terminal: at_s for name, at_s in trips}
    turn = np.exp(2j * np.pi * np.cumsum([hz(each) - 50 for each in t]) * 0.02)
    lines = [event(f"CB-{name}", -9000, "Pos", "closed", late_s=9000, retain=1) for name in "FG"]
    for name, (now, by) in ((name, each) for name in "FG" for each in zip(t, turn, strict=True)):
        closed = now < trips_s.get(name, 99) + 0.05
        lines.append(
            frame(
                name,
                now,
                np.array(balanced(E_132 * voltage_pu(now))) * by,
                np.array(balanced(100 * closed, -20)) * by * poles(now),
            )
        )
    for name, at_s in trips:
        lines += [event(name, at_s, "E.Op", True), event(site.relay[name].trips[0], at_s + 0.06, "Pos", "open")]
    return run(site, lines)


def ramp(t):
    """Down through 49 Hz at 1.5 s, by 1 Hz a second."""
    return 50 - np.clip(t - 0.5, 0, 1.6)


UNDERFREQUENCY = {"type": "underfrequency", "pickup_hz": 49, "delay_s": 0.4}


class TestLevels:
    @pytest.mark.parametrize(
        ("element", "world", "said"),
        [
            (
                {"type": "undervoltage", "pickup_pu": 0.85, "delay_s": 1},
                {"voltage_pu": lambda t: 1 - 0.22 * (t > 0.97)},
                "Undervoltage",
            ),
            (
                {"type": "overvoltage", "pickup_pu": 1.1, "delay_s": 1},
                {"voltage_pu": lambda t: 1 + 0.17 * (t > 0.97)},
                "Overvoltage",
            ),
            (UNDERFREQUENCY, {"hz": ramp}, "Underfrequency"),
            (
                {"type": "overfrequency", "pickup_hz": 51, "delay_s": 0.4},
                {"hz": lambda t: 100 - ramp(t)},
                "Overfrequency",
            ),
            ({"type": "rocof", "pickup_hz_per_s": 0.5, "delay_s": 1.1}, {"hz": ramp}, "A fast change of frequency"),
            (
                {"type": "pole_discrepancy", "delay_s": 1},
                {"poles": lambda t: np.array([1, t < 0.97, 1])},
                "A pole discrepancy",
            ),
        ],
    )
    def test_it_is_right_with_its_cause_and_wrong_without(self, element, world, said):
        report = on_bus(element, **world)
        assert (verdicts(report), only(report)["summary"].startswith(said)) == ({"R": "correct"}, True)
        assert verdicts(on_bus(element)) == {"R": "unnecessary_trip below_pickup"}

    def test_a_stage_that_does_not_shed_beside_one_that_does_has_failed(self):
        other = relay("S", "G", {"id": "E"} | UNDERFREQUENCY)
        report = on_bus(UNDERFREQUENCY, hz=ramp, trips=[("S", 2.0)], others=[other])
        assert verdicts(report) == {"S": "correct", "R": "failure_to_trip relay_failure"}

    def test_a_lower_stage_is_left_alone(self):
        other = relay("S", "G", {"id": "E"} | UNDERFREQUENCY)
        report = on_bus(UNDERFREQUENCY | {"pickup_hz": 48.2}, hz=ramp, trips=[("S", 2.0)], others=[other])
        assert verdicts(report) == {"S": "correct"}

    def test_an_undervoltage_trip_behind_a_blown_vt_fuse_is_put_down_to_that(self):
        story = Story(on_line({"id": "E", "type": "undervoltage", "pickup_pu": 0.8, "delay_s": 0.3}))
        story.distort("L1-A", lambda x: x * [0, 1, 1, 1, 1, 1, 1], 0).trip("R", "E", 0.33)
        assert verdict(story) == "unnecessary_trip vt_failure"


class TestContacts:
    INTERTRIP = {"id": "DTT", "type": "intertrip", "sent_by": ["Far"]}  # noqa: RUF012

    def test_an_intertrip_is_right_after_its_sender_even_with_nothing_measured(self):
        story = faulted(on_line(self.INTERTRIP)).trip("R", "DTT", 0.055)
        assert (verdict(story), verdict(story, measured=[])) == ("correct", "correct")

    def test_one_that_nobody_sent_is_blamed_only_where_the_sender_was_heard(self):
        story = Story(on_line(self.INTERTRIP)).trip("R", "DTT")
        assert (verdict(story), verdict(story, measured=["L1-A"])) == ("unnecessary_trip false_signal", "undetermined")

    def test_one_that_never_came_has_failed(self):
        assert verdict(silent(faulted(on_line(self.INTERTRIP)))) == "failure_to_trip lost_channel"

    @pytest.mark.parametrize(
        ("elements", "name", "said"),
        [
            ([{"id": "G", "type": "mechanical", "device": "pressure"}], "G", "A pressure trip"),
            ([{"id": "G", "type": "mechanical", "device": "winding_temperature"}], "G", "A winding temperature trip"),
            ([zone("Z1", 40)], "SIML1", "A Buchholz trip"),
        ],
    )
    def test_a_mechanical_trip_is_named_and_never_blamed(self, elements, name, said):
        report = Story(on_line(*elements)).trip("R", name).report()
        assert (verdicts(report), only(report)["summary"].startswith(said), report["alarms"]) == (
            {"R": "undetermined"},
            True,
            [],
        )


class TestWeakInfeed:
    @staticmethod
    def radial(weak_infeed):
        """Nothing feeds B but this line, so its distance element sees no fault on it."""

        def scheme(other, **more):
            names = {"local_element": "Z2", "remote_relay": other, "remote_element": "Z2"}
            return {"id": "POTT", "type": "teleprotection", "scheme": "permissive_overreach"} | names | more

        weak = scheme("R", reverse_element="Z4", **({"weak_infeed": weak_infeed} if weak_infeed else {}))
        ends = (
            relay("R", "L1-A", zone("Z2", 65, 0.4), scheme("W")),
            relay("W", "L1-B", zone("Z2", 65, 0.4, min_current_a=300), zone("Z4", 30, 5, direction="reverse"), weak),
        )
        return Story(chain(*ends, sources=(6,)), loads_mva={"C": 5 + 1j})

    @pytest.mark.parametrize(("weak_infeed", "expected"), [("echo", "correct"), (None, "undetermined")])
    def test_an_echo_lets_the_strong_end_trip(self, weak_infeed, expected):
        assert verdict(self.radial(weak_infeed).fault("L1", "BC", 0.9).trip("R", "POTT", 0.05)) == expected

    def test_the_weak_end_trips_on_its_low_voltage(self):
        story = self.radial("echo_and_trip").fault("L1", "BC", 0.9).trip("R", "POTT", 0.05).trip("W", "POTT", 0.055)
        assert verdicts(story.report()) == {"R": "correct", "W": "correct"}

    def test_it_does_not_echo_for_a_fault_behind_it(self):
        story = self.radial("echo").fault("L2", "BC", 0.1).trip("R", "POTT", 0.05)
        assert verdict(story) == "unnecessary_trip external_fault"


class TestSettingGroups:
    @staticmethod
    def story(*reports):
        """Group 2 has the longer reach, which takes in this fault."""
        story = faulted(on_line(zone("Z1", 15, groups=[1]), zone("Z1", 42, groups=[2])), fraction=0.6).trip("R", "Z1")
        for at_s, group in reports:
            story.say(at_s, "R", "LLN0.ActSG", group, late_s=max(-at_s - 0.4, 0), retain=int(at_s < -60))
        return story

    @pytest.mark.parametrize(
        ("reports", "expected", "missing"),
        [
            ([(-9000, 2)], "correct", ""),
            ([(-9000, 2), (-30, 1)], "unnecessary_trip overreach", ""),
            ([], "undetermined", "has not reported its setting group"),
            ([(-9000, 2), (-0.3, 1)], "undetermined", "changed at about that time"),
            ([(-9000, 3)], "undetermined", "setting group 3, which the site file does not have"),
        ],
    )
    def test_the_group_in_force_is_the_one_that_is_judged(self, reports, expected, missing):
        report = self.story(*reports).report()
        assert (verdicts(report)["R"], missing in "".join(only(report)["missing"])) == (expected, True)

    def test_a_group_that_is_no_number_is_refused(self):
        assert self.story((-9000, "summer")).report()["dropped"]["counts"] == {"malformed": 1}


def test_an_element_that_only_alarms_is_no_trip_and_is_never_called_on():
    site = on_line(overcurrent("A", "phase", 50, 0.1, alarm_only=True))
    story = Story(site).say(0, "R", "A.Str").say(0.12, "R", "A.Op").change(0.2)
    report = story.report()
    assert (report["incidents"], [(a["code"], a["active"]) for a in report["alarms"]]) == ([], [("relay_alarm", True)])
    assert not story.say(0.4, "R", "A.Op", False).report()["alarms"][0]["active"]
    assert verdict(silent(faulted(site))) is None
