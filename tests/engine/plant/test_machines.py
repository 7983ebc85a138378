"""Generators and motors."""

import numpy as np
import pytest

from config.machines import Generator, Motor
from tests.engine.plant.rig import case, only, phase_v, raised, site_of, steady, three
from tests.support.build import E_11, alarms, event, frame, reading, run

E, E_GRID = phase_v(20), phase_v(220)
V, OUTPUT = three(E), three(6000, 170)


def station(kv=20, feeder=False, **generator):
    taps = {"count": 17, "nominal": 9, "step_percent": 1.25}
    return site_of(
        buses=[{"id": "HV", "kv": 220}, {"id": "Gen", "kv": kv, "earthing": "resistance"}],
        transformers=[
            {
                "id": "GT",
                "hv": "HV",
                "lv": "Gen",
                "mva": 315,
                "vector_group": "YNd1",
                "impedance_percent": 14,
                "taps": taps,
            }
        ],
        generators=[{"id": "G1", "bus": "Gen", "mva": 294, "neutral_ohm": [2500, 0]} | generator],
        terminals=[
            {"id": "G", "asset": "G1", "bus": "Gen"},
            {"id": "Grid", "bus": "HV"},
            *([{"id": "F", "bus": "Gen"}] * feeder),
        ],
        relays=[{"id": "R", "terminal": "G", "trips": [], "elements": []}],
    )


@pytest.mark.parametrize("sent", ["vn", "in", "phases"])
def test_a_stator_fault_is_placed_by_the_neutral_voltage_and_is_one_alarm(sent):
    state = {
        "vn": ((), OUTPUT, {"vn": [0.4 * E, 180]}),
        "in": ((), [*OUTPUT, 0.4 * E / 2500]),
        "phases": (V - 0.4 * E, OUTPUT),
    }
    assert "40% of the way" in only(
        run(station(), steady((6, {"G": state[sent]}), step_s=0.1)), "stator_earth_fault", "G1"
    )


def test_a_blown_fuse_at_the_terminals_is_no_stator_fault():
    only(run(station(), steady((6, {"G": (V * [0, 1, 1], OUTPUT)}), step_s=0.1)), "vt_failure", "Gen")


def test_the_blind_zone_of_a_voltage_relay():
    inputs, expected = case("stator-earth-95")
    site = station(earth_fault_pickup_v=inputs["pickup_V"] * inputs["ngt_primary_V"] / inputs["ngt_secondary_V"])
    for fraction, picks_up in zip(inputs["fault_fraction_from_neutral"], expected["picks_up"], strict=True):
        report = run(site, steady((1, {"G": (V - fraction * E, OUTPUT)}), step_s=0.1))
        assert bool(raised(report)) == picks_up
    assert report["latest"]["G1"]["blind_zone_percent"] == pytest.approx(7.2, abs=0.05)


def test_on_a_shared_bus_the_residual_current_says_whose_fault_it_is():
    inputs, expected = case("stator-coverage")
    ohm, pickup_a = inputs["NGR_ohm"], inputs["CT_primary_A"] * inputs["pickup_pu"]
    site, v, load = (
        station(11, feeder=True, neutral_ohm=[ohm, 0], earth_fault_pickup_a=pickup_a),
        three(E_11) - 0.5 * E_11,
        three(900, 170),
    )
    neutral_a = 0.5 * E_11 / ohm
    inside = run(site, steady((1, {"G": (v, [*load, neutral_a])}), step_s=0.1))
    only(inside, "stator_earth_fault", "G1")
    assert inside["latest"]["G1"]["blind_zone_percent"] == pytest.approx(
        100 * expected["unprotected_fraction"], rel=0.01
    )
    assert not raised(run(site, steady((1, {"G": (v, [*(load - [neutral_a, 0, 0]), neutral_a])}), step_s=0.1)))


def readings(site, **extras):
    """Sent with every fifth frame."""
    return run(site, [frame("G", n, V, OUTPUT, **(extras if n % 5 == 0 else {})) for n in range(16)])


def test_injection_readings_from_commissioning():
    inputs, expected = case("stator-earth-100")
    site = station(injection_ratio=inputs["ngt_ratio"] ** 2 * inputs["divider"] / inputs["ct_ratio"])
    for secondary_ohm, kohm in zip(inputs["site_secondary_ohm"], expected["site_primary_kohm"], strict=True):
        report = readings(site, injection_ohm=secondary_ohm)
        assert "below the limit of 5000 ohm" in only(report, "stator_insulation_low", "G1")
        assert report["latest"]["G1"]["insulation_ohm"] == pytest.approx(1000 * kohm, rel=0.02)
    assert "trip level" in only(readings(site, injection_ohm=20), "stator_insulation_low", "G1")
    assert not raised(readings(site, injection_ohm=135))
    assert not raised(readings(site, injection_ohm=20, frequency_hz=20))


def test_injection_has_failed_only_when_both_its_voltage_and_its_current_are_gone():
    only(readings(station(), injection_v=0.1, injection_ma=1, injection_ohm=100), "stator_injection_failure", "G1")
    assert not raised(readings(station(), injection_v=2.5, injection_ma=7.2))


def test_the_third_harmonic_leaves_the_star_point_for_a_fault_near_it():
    assert "Only 5%" in only(readings(station(), third_harmonic_v=[10, 190]), "stator_insulation_low", "G1")
    assert not raised(readings(station(), third_harmonic_v=[80, 120]))
    assert not raised(readings(station(), third_harmonic_v=[1, 19])), "too little to judge by"


@pytest.mark.parametrize(
    ("grid_pu", "neutral_pu", "streamed", "expected"),
    [(0.3, 0.01, True, True), (0, 0.01, True, False), (0.3, 0.2, True, False), (0.3, 0.01, False, False)],
)
def test_a_stator_trip_for_a_grid_fault(grid_pu, neutral_pu, streamed, expected):
    sound = {"G": (V, OUTPUT), "Grid": (three(E_GRID), ())}
    faulted = {"Grid": (three(E_GRID) - grid_pu * E_GRID, ())} | (
        {"G": (V - neutral_pu * E, OUTPUT)} if streamed else {}
    )
    trip = [event("R", 2.45, "64G.Op", True, late_s=3), event("R", 2.6, "64G.Op", False, late_s=2)]
    report = run(station(), trip + steady((2, sound), (0.5, faulted), (8, sound), step_s=0.05))
    assert bool(alarms(report, "stator_trip_for_grid_fault")) == expected


@pytest.mark.parametrize(
    ("element", "tap", "after_s", "said"),
    [
        ("59", 13, 40, "overvoltage 40 s after"),
        ("40", 13, 90, "loss of field"),
        ("59", 13, 400, None),
        ("59", 5, 40, None),
        ("87", 13, 40, None),
    ],
)
def test_a_trip_that_follows_a_tap_change(element, tap, after_s, said):
    lines = [reading("GT", 0, tap=9), reading("GT", 60, tap=tap), event("R", 60 + after_s, f"{element}.Op", True)]
    report = run(station(), lines)
    assert said in only(report, "generator_trip_after_tap", "G1") if said else not raised(report)


@pytest.mark.parametrize("rate_hz", [10, 50])
def test_inertia_from_a_load_rejection(rate_hz):
    inputs, expected = case("inertia")
    slope = (inputs["f_peak_Hz"] - inputs["f_before_Hz"]) / inputs["time_to_peak_s"]
    load = -three(inputs["P_rejected_MW"] * 1e6 / (3 * E))

    def inertia_s(rising):
        times_s = np.arange(-1, 2.5, 1 / rate_hz).round(3).tolist()
        frequencies_hz = [inputs["f_before_Hz"] + rising * slope * min(max(at_s, 0), 1.4) for at_s in times_s]
        lines = [
            frame("G", s, V, load * (s < 0), frequency_hz=hz) for s, hz in zip(times_s, frequencies_hz, strict=True)
        ]
        return run(station(), lines)["latest"]["G1"].get("inertia_s")

    assert inertia_s(True) == pytest.approx(expected["H_s"], rel=0.003)
    assert inertia_s(False) is None, "the VT is on the grid's side of the breaker"


def test_the_load_angle():
    inputs, expected = case("load-angle")
    for p, q, v, xd, degrees in zip(*inputs.values(), expected["load_angle_deg"], strict=True):
        state = v * V, -np.conj(294e6 * complex(p, q) / (3 * v * V))
        assert run(station(xd_pu=xd), steady((1, {"G": state})))["latest"]["G1"]["load_angle_deg"] == pytest.approx(
            degrees, abs=0.4
        )


DRIVE = site_of(
    buses=[{"id": "B", "kv": 11}],
    motors=[{"id": "M1", "bus": "B", "rated_current_a": 100, "start_time_s": 10, "hot_stall_time_s": 20}],
    terminals=[{"id": "M", "asset": "M1", "bus": "B"}],
)


def motor(*stretches, step_s=1, site=DRIVE):
    """Each stretch is seconds, the current in pu or its three phases, and perhaps the voltage."""
    states = [
        (
            seconds,
            {
                "M": (
                    three(E_11 * (v_pu[0] if v_pu else 1)),
                    100 * (three(pu, -30) if np.isscalar(pu) else np.array(pu)),
                )
            },
        )
        for seconds, pu, *v_pu in stretches
    ]
    return run(site, steady(*states, step_s=step_s))


def test_a_start_is_counted_and_timed_and_is_no_alarm():
    for bus_pu in case("motor-start-dip")[1]["bus_pu"]:
        report = motor((3, 0), (9, 5.5, bus_pu), (30, 0.9))
        latest = report["latest"]["M1"]
        assert (raised(report), latest["starts"], latest["start_time_s"]) == (set(), 1, 9)
        assert latest["start_dip_percent"] == pytest.approx(100 * (1 - bus_pu))


def test_a_start_that_pulls_the_bus_down_too_far():
    assert "by 23%" in only(motor((3, 0), (9, 5, 0.77), (5, 0.9)), "motor_start_dip", "M1")


def test_a_stall_at_starting_and_in_running():
    assert "failed to run up" in only(motor((3, 0), (13, 6), (3, 0)), "motor_stall", "M1")
    assert "has stalled" in only(motor((3, 1), (25, 6), (3, 0)), "motor_stall", "M1")


# Rajamani, Monograph of IEEMA Articles, article 37 section 4.4: one motor, whose I²t is set to 6 pu for 17 s.
@pytest.mark.parametrize(
    ("v_pu", "current_pu", "start_s", "withstand_s"), [(0.8, 4.8, 26, 32), (1, 6, 14, 19), (1.1, 6.6, 11, 15)]
)
def test_the_worked_i2t_setting_passes_every_start_and_catches_every_stall(v_pu, current_pu, start_s, withstand_s):
    site = site_of(
        buses=[{"id": "B", "kv": 11}],
        motors=[{"id": "M1", "bus": "B", "rated_current_a": 100, "start_time_s": 17, "hot_stall_time_s": 19}],
        terminals=[{"id": "M", "asset": "M1", "bus": "B"}],
    )
    assert not alarms(motor((3, 0), (start_s + 1, current_pu, v_pu), (3, 1), site=site), "motor_stall")
    stalled = motor((3, 1), (withstand_s + 1, current_pu, v_pu), site=site)
    assert alarms(stalled, "motor_stall")
    # From rated load to the limit is the last quarter of the thermal state.
    assert stalled["latest"]["M1"]["thermal_state_pu"] == pytest.approx(1, abs=0.015)


def test_a_stall_is_timed_without_voltages_and_on_slow_samples_but_not_across_an_outage():
    def stalls(*samples):
        return bool(alarms(run(DRIVE, [frame("M", at_s, i=three(100 * pu)) for at_s, pu in samples]), "motor_stall"))

    assert stalls(*((at_s, 6) for at_s in range(12)))
    assert not stalls(*((at_s, 6) for at_s in range(11)))
    assert stalls((0, 1), (60, 6), (120, 6))
    assert not stalls((0, 0), (1, 6), (2, 6), (900, 6), (901, 6), (902, 1))


def test_single_phasing_is_neither_a_stall_nor_an_open_conductor():
    assert "lost phase C" in only(motor((3, 1), (200, [2.2, -2.2, 0])), "motor_single_phasing", "M1")
    assert not raised(motor((3, 1), (20, three(0.9) * [1, 1.05, 0.9])))


def test_the_thermal_limit_is_reached_in_the_hot_stall_time():
    assert motor((3, 1), (21, 6))["latest"]["M1"]["thermal_state_pu"] == pytest.approx(1, abs=0.002)


def test_overload_and_repeated_starts_overheat_it():
    only(motor((60, 1), (3600, 1.25), step_s=60), "motor_overheating", "M1")
    assert not raised(motor((60, 1), (36000, 1.12), step_s=300))
    start = (5, 0), (9, 6), (5, 1)
    assert not raised(motor((3, 1), *start * 2))
    only(motor((3, 1), *start * 3), "motor_overheating", "M1")


def test_a_slow_sample_that_catches_a_start_heats_nothing():
    assert not raised(motor((300, 0), (300, 6), (900, 1), step_s=300))


def test_unbalance_heats_it():
    inputs, expected = case("motor-unbalance")
    currents = three(inputs["I1_pu"]) + three(inputs["V2_pu"] / inputs["X2_pu"]).conj()
    assert motor((2, currents))["latest"]["M1"]["heating_current_pu"] == pytest.approx(
        expected["I_equivalent_pu"], abs=0.005
    )


def test_data_that_cannot_be_right_is_refused():
    with pytest.raises(ValueError, match="longer than start_time_s"):
        Motor(id="M", bus="B", start_time_s=20, hot_stall_time_s=15)
    with pytest.raises(ValueError, match="takes neutral_ohm"):
        Generator(id="G", bus="B", earth_fault_pickup_a=30)
