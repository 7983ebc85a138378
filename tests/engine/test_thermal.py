import json
import math
from dataclasses import replace

import numpy as np
import pytest

from engine.plant.thermal.model import COOLING, ThermalModel, ThermalState
from tests.support.build import E_11, ROOT, alarms, balanced, frame, reading, run, stamp, starter

CASES = json.loads((ROOT / "tests/data/iec-60076-7.cases.json").read_text())
RATED_A = 20e6 / (3 * E_11)


def model_of(case, cooling, paper="kraft"):
    p = case["params"]
    assert COOLING[cooling] == tuple(p[key] for key in ("x", "y", "k11", "k21", "k22", "tau_o_min", "tau_w_min"))
    return ThermalModel(COOLING[cooling], p["dtheta_or_K"], p["dtheta_hr_K"], p["R"], 1.6, paper)


class TestAnnexC:
    case = CASES["annex_C_2005_difference_equations"]
    model = model_of(case, "ONAF", "upgraded")
    inputs = tuple(zip(case["load_pu"], case["ambient_C"], strict=True))

    def test_the_table_follows_from_our_targets_by_the_standards_euler_steps(self):
        state, aged_min = self.model.steady(*self.inputs[0]), 0
        for inputs, expected_c in zip(self.inputs[1:], self.case["expected_hot_spot_C"][1:], strict=True):
            state = self.euler(state, inputs, minutes=3)
            aged_min += 3 * self.model.ageing_rate(state.hot_spot_c)
            assert state.hot_spot_c == pytest.approx(expected_c, abs=0.15)
        assert aged_min == pytest.approx(self.case["expected_loss_of_life_min"]["40"], rel=0.01)

    def test_exact_relaxation_is_what_the_euler_steps_approach(self):
        exact = euler = self.model.steady(*self.inputs[0])
        for inputs, table_c in zip(self.inputs[1:], self.case["expected_hot_spot_C"][1:], strict=True):
            exact = self.model.step(exact, *inputs, minutes=3)
            for _ in range(300):
                euler = self.euler(euler, inputs, minutes=0.01)
            assert exact.hot_spot_c == pytest.approx(euler.hot_spot_c, abs=0.02)
            assert exact.hot_spot_c == pytest.approx(table_c, abs=4)

    def euler(self, state, inputs, minutes):
        steps = zip(state, self.model.steady(*inputs), (0.5 * 150, 2 * 7, 150 / 2, 4), strict=False)
        return ThermalState(*(now + (target - now) * minutes / tau_min for now, target, tau_min in steps))


def step_loads(case):
    model, state, start_min = model_of(case, "ONAF"), ThermalState(case["initial_top_oil_C"], 0, 0, 0), 0
    for load_pu, end_min in zip(case["load_pu"], case["step_end_min"], strict=True):
        state, start_min = model.step(state, load_pu, case["ambient_C"], end_min - start_min), end_min
        yield state


def test_the_step_load_example():
    case = CASES["step_load_2018_250MVA_ONAF"]
    states = list(step_loads(case))
    assert [state.top_oil_c for state in states] == pytest.approx(case["expected_top_oil_C"], abs=1.5)
    assert [state.hot_spot_c for state in states] == pytest.approx(case["expected_hot_spot_C"], abs=1.5)


def test_the_measured_example_of_annex_b():
    case = CASES["annex_B_2005_measured_250MVA"]
    states = list(step_loads(case))
    assert [state.top_oil_c for state in states] == pytest.approx(case["top_oil_calculated_C"], abs=1)
    assert [state.hot_spot_c for state in states] == pytest.approx(case["hot_spot_measured_C"], abs=13)


def test_the_overload_example_of_annex_e():
    case = CASES["annex_E_2005_OF_overload"]
    model = model_of(case, "OF")
    state = model.step(model.steady(case["preload_pu"], 20), case["overload_pu"], 20, case["overload_min"])
    assert (state.top_oil_c, state.hot_spot_c) == pytest.approx((76.7, 114.2), abs=0.15)


@pytest.mark.parametrize("cooling", COOLING)
def test_sample_spacing_changes_nothing(cooling):
    model = ThermalModel(COOLING[cooling], 50, 24, 6, 1.6, "kraft")
    fine = start = model.steady(0.5, 20)
    for _ in range(3600):
        fine = model.step(fine, 1.4, 30, 1 / 30)
    assert model.step(start, 1.4, 30, 120) == pytest.approx(fine, rel=1e-3)


def test_each_paper_ages_at_its_normal_rate_at_its_own_temperature():
    kraft = ThermalModel(COOLING["ONAN"], 50, 24, 6, 1.6, "kraft")
    assert (kraft.ageing_rate(98), kraft.ageing_rate(110)) == (1, 4)
    assert replace(kraft, paper="upgraded").ageing_rate(110) == pytest.approx(1)


def load(at_s, load_pu):
    return frame("T1-LV", at_s, balanced(E_11), balanced(load_pu * RATED_A, 170))


def test_the_wti_is_the_measured_oil_plus_the_lagged_gradient():
    lines = [load(0, 0), load(240, 1.2), reading("T1", 0, oti_c=40), reading("T1", 240, oti_c=61)]
    assert run(starter(), lines)["latest"]["T1"]["wti_c"] == pytest.approx(61 + 1.3 * 18 * 1.2**1.6 * (1 - 1 / math.e))


def test_the_worst_phase_is_the_load():
    uneven = [current * share for current, share in zip(balanced(RATED_A), (0.5, 0.9, 0.7), strict=True)]
    assert run(starter(), [frame("T1-LV", 0, i=uneven)])["latest"]["T1"]["load_pu"] == pytest.approx(0.9)


def test_a_missing_ambient_is_assumed_and_said_and_the_first_reading_replaces_it():
    lines = [load(60 * minute, 1) for minute in range(5)]
    assumed = run(starter(), lines)["latest"]["T1"]
    assert (assumed["assumed_ambient_c"], assumed["top_oil_c"]) == (20, 70)
    read = run(starter(), [*lines, reading("T1", 100, ambient_c=35)])["latest"]["T1"]
    assert "assumed_ambient_c" not in read
    assert read["top_oil_c"] == 85


def test_a_sample_taken_during_a_fault_does_not_age_the_transformer():
    latest = run(starter(), [load(0, 0.5), load(180, 8), load(360, 0.5)])["latest"]["T1"]
    assert latest["hot_spot_c"] < 60
    assert latest["loss_of_life_hours"] < 0.001


def test_an_old_retained_temperature_is_not_current_but_an_old_tap_is():
    old = reading("T1", -86400, oti_c=99, tap=4) | {"retain": 1, "tst": load(0, 1)["tst"]}
    latest = run(starter(), [old, load(1, 0.5), load(100, 0.5)])["latest"]["T1"]
    assert "measured_oti_c" not in latest
    assert latest["tap"] == 4


def test_a_thermometer_with_a_wrong_clock_still_counts():
    lines = [load(60 * minute, 1) for minute in range(4)]
    for offset_s in (-7200, 3600):
        skewed = reading("T1", 150 + offset_s, oti_c=66) | {"tst": load(150, 1)["tst"]}
        assert run(starter(), [*lines, skewed])["latest"]["T1"]["wti_c"] == pytest.approx(66 + 1.3 * 18)


def off_by(entry, at_s, offset_s):
    return entry | {"payload": entry["payload"] | {"time": stamp(at_s + offset_s)}}


@pytest.mark.parametrize("step_s", [2, 60])
@pytest.mark.parametrize(
    ("load_off_s", "oti_off_s"), [(-19800, 0), (-1200, 0), (19800, 0), (-300000, 0), (0, -1200), (-900, -300000)]
)
def test_a_wrong_clock_neither_hides_nor_moves_a_temperature_alarm(step_s, load_off_s, oti_off_s):
    lines = [off_by(load(at_s, 0.3), at_s, load_off_s) for at_s in range(0, 480, step_s)]
    for at_s in range(0, 480, 30):
        lines.append(off_by(reading("T1", at_s, oti_c=60 if at_s < 300 else 95, ambient_c=20), at_s, oti_off_s))
    (alarm,) = (alarm for alarm in run(starter(), lines)["alarms"] if alarm["code"] != "clock_skew")
    assert alarm["code"] == "oil_temperature_high"
    assert stamp(359) <= alarm["raised"] <= stamp(365)


def test_one_load_from_the_future_does_not_stop_the_delays():
    lines = [off_by(load(0, 0.3), 0, 19800), *(reading("T1", at_s, oti_c=95) for at_s in range(10, 200, 30))]
    assert alarms(run(starter(), lines), "oil_temperature_high")


def test_a_thermometer_whose_clock_is_set_back_is_followed():
    lines = [reading("T1", at_s, oti_c=60) for at_s in range(0, 300, 60)]
    lines += [off_by(reading("T1", at_s, oti_c=95), at_s, -200) for at_s in range(300, 600, 60)]
    (alarm,) = alarms(run(starter(), lines), "oil_temperature_high")
    assert alarm["active"]


def test_a_fast_replay_keeps_its_stamps():
    lines = []
    for minute in range(30):
        both = load(60 * minute, 0.3), reading("T1", 60 * minute, oti_c=60 if minute < 20 else 95)
        lines += [entry | {"tst": stamp(86400 + minute)} for entry in both]
    assert alarms(run(starter(), lines), "oil_temperature_high")[0]["raised"] == stamp(60 * 21)


@pytest.mark.parametrize("loads", [[], [load(-50, 0.5), load(250, 0.5)]])
@pytest.mark.parametrize(("old_s", "counts"), [(240, {"repeated": 1}), (250, {})])
def test_a_repeated_or_late_measurement_brings_no_old_state_back(loads, old_s, counts):
    lines = [*loads, *(reading("T1", at_s, oti_c=80 if at_s < 300 else 100) for at_s in range(0, 481, 60))]
    report = run(starter(), [*lines, reading("T1", old_s, oti_c=80) | {"tst": stamp(490)}])
    assert [alarm["active"] for alarm in alarms(report, "oil_temperature_high")] == [True]
    assert (report["latest"]["T1"]["time"], report["latest"]["T1"]["measured_oti_c"]) == (stamp(480), 100)
    assert report["dropped"]["counts"] == counts


def test_a_clock_that_stands_at_1970_makes_no_repeats():
    lines = [reading("T1", 60 * minute, oti_c=oti_c, time=0) for minute, oti_c in enumerate((95, 80, 95, 95))]
    assert alarms(run(starter(), lines), "oil_temperature_high")


@pytest.mark.parametrize(("step_s", "first_pu"), [(0.5, [2.5]), (0.5, [1.4]), (1, [2.8, 2.2, 1.4, 0.9]), (60, [2.5])])
def test_inrush_in_the_first_frames_does_not_seed_the_model(step_s, first_pu):
    loads = first_pu + [0.5] * round(180 / step_s)
    report = run(starter(), [load(n * step_s, load_pu) for n, load_pu in enumerate(loads)])
    steady = ThermalModel.of(starter().transformers[0].thermal).steady(0.5, 20)
    assert not report["alarms"]
    assert report["latest"]["T1"]["hot_spot_c"] == pytest.approx(steady.hot_spot_c, abs=0.1)
    assert report["latest"]["T1"]["loss_of_life_hours"] < 0.001


@pytest.mark.parametrize("step_s", [1, 60])
def test_a_heavy_overload_from_the_first_frame_on_still_alarms(step_s):
    assert alarms(run(starter(), [load(at_s, 1.8) for at_s in range(0, 181, step_s)]), "winding_temperature_high")


@pytest.mark.parametrize(("first_pu", "then_pu"), [(2.5, 0.5), (1.2, 1.2)])
def test_an_outage_is_given_the_load_that_lasts_after_it(first_pu, then_pu):
    lines = [*(load(at_s, 0.5) for at_s in range(11)), load(3600, first_pu)]
    latest = run(starter(), lines + [load(at_s, then_pu) for at_s in range(3601, 3641)])["latest"]["T1"]
    model = ThermalModel.of(starter().transformers[0].thermal)
    expected = model.step(model.steady(0.5, 20), then_pu, 20, 3630 / 60)
    assert latest["hot_spot_c"] == pytest.approx(expected.hot_spot_c, abs=0.1)
    assert latest["loss_of_life_hours"] == pytest.approx(expected.loss_of_life_hours, rel=0.02)


@pytest.mark.parametrize("paper", ["kraft", "upgraded"])
def test_a_series_run_at_once_is_its_steps_taken_in_turn(paper):
    model = ThermalModel(COOLING["ONAF"], 50, 24, 6, 1.6, paper)
    load_pu, ambient_c = np.random.default_rng(0).uniform([0, -10], [1.8, 35], (5000, 2)).T
    state = model.steady(0.5, 20)
    course = model.run(state, load_pu, ambient_c, 0.5)
    hot_spots_c = [(state := model.step(state, *each, 0.5)).hot_spot_c for each in zip(load_pu, ambient_c, strict=True)]
    assert course.hot_spot_c == pytest.approx(hot_spots_c, rel=1e-10)
    assert course.end == pytest.approx(state, rel=1e-10)
