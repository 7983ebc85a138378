"""Cooling, gauges and the look ahead. The true temperatures come from a plain Euler integration."""

import numpy as np
import pytest

from config.thermal import Thermal
from engine.plant.thermal.model import ThermalModel
from tests.engine.plant.rig import case, only, parallel, phase_v, raised, three
from tests.support.build import alarms, frame, reading, run

THERMAL = {
    "cooling": "ONAF",
    "top_oil_rise_k": 50,
    "winding_gradient_k": 18,
    "load_loss_kw": 160,
    "no_load_loss_kw": 24,
}
STAGES = [{"cooling": "ONAN", "rating_percent": 65, "until_oil_c": 65}]
STEP_MIN = 6
E, RATED_A = phase_v(33), 40e6 / (3 * phase_v(33))


def unit(**thermal):
    return parallel(mva=(40,), unit={"thermal": THERMAL | thermal})


def load(minute, load_pu):
    return frame("T1-LV", 60 * minute, three(E), three(load_pu * RATED_A, 170))


def daily(hour):
    return 0.6 + 0.2 * np.sin(hour / 24 * 2 * np.pi)


def capture(
    hours, load_pu=daily, rise=lambda hour, oil_c: 1, send=lambda hour, values: values, start_k=0, seed=0, tau_min=75
):
    random, lines, oil_c, gradient_k = np.random.default_rng(seed), [], None, None
    for minute in range(hours * 60):
        hour = minute / 60
        k, ambient_c = load_pu(hour), 28 + 6 * np.sin((hour - 2) / 24 * 2 * np.pi)
        rise_k = 50 * ((24 + 160 * k**2) / 184) ** 0.8
        if oil_c is None:
            oil_c, gradient_k = ambient_c + rise_k + start_k, 23.4 * k**1.6
        oil_c += (ambient_c + rise_k * rise(hour, oil_c) - oil_c) / tau_min
        gradient_k += (23.4 * k**1.6 - gradient_k) / 4
        if minute % STEP_MIN == 0:
            true_c = {"oti_c": oil_c, "wti_c": oil_c + gradient_k, "ambient_c": ambient_c}
            values = {name: round(value + random.normal(0, 0.2), 1) for name, value in true_c.items()}
            lines += [load(minute, k), reading("T1", 60 * minute, **send(hour, values))]
    return lines


def without(name):
    return lambda hour, values: {key: value for key, value in values.items() if key != name}


def after(start_h, change):
    return lambda hour, values: values | change(values) if hour >= start_h else values


@pytest.mark.parametrize(("factor", "expected"), [(1.6, True), (1.15, False), (0.7, False)])
def test_failed_cooling_shows_at_part_load_long_before_the_oil_alarms(factor, expected):
    report = run(
        unit(), capture(9, load_pu=lambda hour: daily(hour) - 0.15, rise=lambda hour, _: factor if hour > 3 else 1)
    )
    assert raised(report) == ({("cooling_failure", "T1")} if expected else set())


def test_an_overload_is_foreseen_and_is_no_cooling_failure():
    site = unit(wti_alarm_c=125, oti_alarm_c=105, wti_trip_c=127)
    report = run(site, capture(7, load_pu=lambda hour: 1.4 if hour > 2 else 0.6))
    codes = ["thermal_trip_ahead", "winding_temperature_high", "oil_temperature_high"]
    assert [alarm["code"] for alarm in report["alarms"]] == codes
    assert "without end" in report["alarms"][1]["message"]
    assert not raised(run(site, capture(7, load_pu=lambda hour: 1.1 if hour > 2 else 0.6)))


def test_oil_that_is_slower_than_the_standards_is_no_cooling_failure_after_an_overload():
    site, shed = unit(oti_alarm_c=130, wti_alarm_c=170), lambda hour: 1.3 if hour < 1 else 0.4
    assert not raised(run(site, capture(6, load_pu=shed, tau_min=170)))
    failed = capture(6, load_pu=shed, tau_min=170, rise=lambda *_: 2.2)
    only(run(site, failed), "cooling_failure", "T1")


def test_oil_that_is_still_hot_from_before_the_start_or_from_a_gap_is_no_cooling_failure():
    assert not raised(run(unit(), capture(6, start_k=25)))
    lines = capture(10, load_pu=lambda hour: 1.0 if 2 < hour < 5 else 0.4)
    assert not alarms(run(unit(), lines[:40] + lines[102:]), "cooling_failure")


def test_cooling_that_had_failed_before_the_start_is_found_all_the_same():
    only(run(unit(), capture(8, load_pu=lambda _: 0.6, rise=lambda *_: 1.8, start_k=20)), "cooling_failure", "T1")


def test_without_an_ambient_sensor_a_hot_day_is_no_failure_and_the_assumption_is_said():
    report = run(unit(), capture(12, send=without("ambient_c")))
    assert (raised(report), report["latest"]["T1"]["assumed_ambient_c"]) == (set(), 20)
    failed = run(
        unit(oti_alarm_c=120, wti_alarm_c=140),
        capture(9, rise=lambda hour, _: 2 if hour > 2 else 1, send=without("ambient_c")),
    )
    assert "assumed ambient of as much as 40 C" in only(failed, "cooling_failure", "T1")


def natural(hour, oil_c):
    return (184 / (24 + 160 * 0.65**2)) ** 0.8


def test_a_unit_whose_fans_wait_for_hot_oil_needs_its_stages():
    lines = capture(10, load_pu=lambda _: 0.4, rise=natural)
    assert alarms(run(unit(), lines), "cooling_failure")
    assert not raised(run(unit(stages=STAGES), lines))


def test_a_stage_that_does_not_start():
    lines = capture(4, load_pu=lambda _: 0.65, rise=natural, send=after(0, lambda _: {"cooling_stage": 0}))
    assert "should have started at 65 C" in only(run(unit(stages=STAGES), lines), "cooling_failure", "T1")
    lines = capture(4, load_pu=lambda _: 0.9, send=after(0, lambda _: {"cooling_stage": 1}))
    assert not raised(run(unit(stages=STAGES), lines))


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda values: {"wti_c": values["oti_c"]}, "lost its load current"),
        (lambda values: {"wti_c": 2 * values["wti_c"] - values["oti_c"]}, "gradient setting"),
        (lambda values: {"oti_c": values["oti_c"] + 22}, "one of the two gauges"),
        (lambda values: {"wti_c": values["wti_c"] + 4}, None),
    ],
)
def test_a_wti_that_disagrees_with_its_inputs(change, said):
    report = run(unit(oti_alarm_c=110, wti_alarm_c=125), capture(6, send=after(2, change)))
    assert said in only(report, "wti_mismatch", "T1") if said else not raised(report)


def test_a_dead_wti_alarms_once_over_days_of_light_and_heavy_load():
    lines = capture(40, load_pu=lambda hour: daily(hour) * 2 - 0.7, send=after(0, lambda v: {"wti_c": v["oti_c"]}))
    (alarm,) = run(unit(), lines)["alarms"]
    assert (alarm["code"], alarm["times_raised"], alarm["active"]) == ("wti_mismatch", 1, True)


@pytest.mark.parametrize(
    ("send", "said"),
    [
        (after(1, lambda _: {"oti_c": 850}), "OTI of T1 reads 850 C"),
        (after(1, lambda _: {"wti_c": -200}), "WTI of T1 reads -200 C"),
        (after(1, lambda _: {"ambient_c": -99}), "ambient sensor of T1 reads -99 C"),
        (after(1, lambda _: {"oti_c": 53.0}), "OTI of T1 is stuck at 53 C"),
        (after(1, lambda _: {"wti_c": 65.0}), "WTI of T1 is stuck at 65 C"),
        (after(1, lambda _: {"wti_c": None}), "WTI of T1 has given no reading"),
        (after(0, lambda _: {"ambient_c": 28.0}), "ambient sensor of T1 is stuck"),
    ],
)
def test_a_failed_sensor_raises_its_own_alarm_and_no_other(send, said):
    assert said in only(run(unit(), capture(26, send=send)), "temperature_sensor_failure", "T1")


def test_coarse_gauges_and_a_steady_load_are_not_stuck():
    coarse = after(0, lambda values: {name: 3 * round(value / 3) for name, value in values.items()})
    assert not raised(run(unit(), capture(26, send=coarse)))
    still = [line for n in range(0, 600, 6) for line in (load(n, 0.5), reading("T1", 60 * n, oti_c=40, wti_c=48))]
    assert not raised(run(unit(), still))


def test_the_forecast_comes_true():
    def outlook(*stretches):
        loads = [load_pu for minutes, load_pu in stretches for _ in range(minutes)]
        lines = [load(n, load_pu) for n, load_pu in enumerate(loads) if n < 4 or n % 20 == 0 or n == len(loads) - 1]
        latest = run(unit(), lines)["latest"]["T1"]
        first_k, last_k = 23.4 * loads[0] ** 1.6, 23.4 * loads[-1] ** 1.6
        wti_c = latest["top_oil_c"] + last_k + (first_k - last_k) * np.exp(-stretches[-1][0] / 4)
        return latest, max(latest["top_oil_c"] - 90, wti_c - 105)

    start, _ = outlook((3, 0.8))
    assert "time_to_alarm_min" not in start
    assert 1.5 >= start["load_limit_30min_pu"] > start["load_limit_2h_pu"] > start["load_limit_continuous_pu"] > 1
    for minutes, span in (30, "30min"), (120, "2h"), (700, "continuous"):
        assert outlook((3, 0.8), (minutes, start[f"load_limit_{span}_pu"]))[1] == pytest.approx(0, abs=0.2)
    loaded, _ = outlook((3, 0.8), (1, 1.4))
    for name, margin_k in ("time_to_alarm_min", 0), ("time_to_trip_min", 10):
        before_k, after_k = (outlook((3, 0.8), (int(loaded[name]) + more, 1.4))[1] for more in (1, 2))
        assert before_k < margin_k < after_k


def test_failed_cooling_lowers_the_load_that_can_be_carried():
    sound, failed = (
        run(unit(), capture(9, rise=lambda hour, _, f=f: f if hour > 1 else 1))["latest"]["T1"] for f in (1, 1.7)
    )
    assert failed["load_limit_continuous_pu"] < 0.8 * sound["load_limit_continuous_pu"]


def test_the_worked_unit_may_carry_113_percent():
    inputs, expected = case("oti-wti-hotspot")
    # Directed oil has the example's exponents: the oil follows the losses, and the winding the current's square.
    site = unit(
        cooling="OD",
        top_oil_rise_k=inputs["rated_top_oil_rise_K"],
        winding_gradient_k=inputs["avg_gradient_K"],
        load_loss_kw=inputs["load_loss_kW"],
        no_load_loss_kw=inputs["no_load_loss_kW"],
        assumed_ambient_c=inputs["ambient_C"],
    )
    for mva, rise_k, hot_c in zip(inputs["load_MVA"], expected["top_oil_rise_K"], expected["hot_spot_C"], strict=True):
        latest = run(site, [load(0, mva / inputs["rated_MVA"])])["latest"]["T1"]
        assert (latest["top_oil_c"] - 32, latest["hot_spot_c"]) == pytest.approx((rise_k, hot_c), rel=0.005)
        assert latest["normal_ageing_load_pu"] == pytest.approx(1.13, abs=0.005)


def test_trips_are_10_k_above_the_alarms_unless_set():
    inputs, expected = case("oti-wti-settings")
    alarms_c = {"oti_alarm_c": inputs["oti_alarm_C"], "wti_alarm_c": inputs["wti_alarm_C"]}
    assert Thermal(**THERMAL, **alarms_c).trips_c == (expected["oti_trip_C"], expected["wti_trip_C"])
    with pytest.raises(ValueError, match="below its alarm"):
        Thermal(**THERMAL, oti_trip_c=80)
    with pytest.raises(ValueError, match="rising until_oil_c"):
        Thermal(**THERMAL, stages=STAGES * 2)


def test_the_rated_current_follows_the_tap():
    inputs, expected = case("oti-wti-rated-current")
    site = parallel((inputs["winding_kV"][0], 33), mva=inputs["rated_MVA"][:1])
    lines = [reading("T1", -1, tap=17), frame("T1-HV", 0, i=three(expected["rated_current_A"][0]))]
    assert run(site, lines)["latest"]["T1"]["load_pu"] == pytest.approx(1, rel=0.002)


def test_the_life_used_in_a_day():
    inputs, expected = case("ageing")
    kraft, upgraded = (ThermalModel.of(Thermal(**THERMAL, paper=paper)) for paper in ("kraft", "upgraded"))
    for profile, used_h in zip(inputs["daily_profiles_hours_degC"], expected["life_used_h"], strict=True):
        assert sum(hours * kraft.ageing_rate(hot_c) for hours, hot_c in profile) == pytest.approx(used_h, rel=0.006)
        assert sum(hours * upgraded.ageing_rate(hot_c) for hours, hot_c in profile) < 0.6 * used_h
