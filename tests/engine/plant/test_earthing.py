"""Earth faults, their look-alikes, and the neutral's own plant. The networks are solved by OpenDSS."""

import numpy as np
import pytest

from engine.network.faults import ShortCircuit
from tests.engine.plant.rig import (
    Instruments,
    case,
    only,
    pair,
    raised,
    site_of,
    solved,
    steady,
    substation,
    three,
)
from tests.support.build import E_11, alarms, event, rect, run
from tests.support.opendss import Circuit

LOADS = {"End1": 2 + 0.6j, "End2": 2.5 + 0.7j, "End3": 1.5 + 0.4j}
V, LOAD = three(E_11), three(300, -15)
FAR_END = {"id": "E2", "asset": "C2", "bus": "End2"}


def states(site, fault=None, loads=LOADS, neutral=True, **more):
    """Before and during."""
    both = [
        solved(Circuit(site, loads_mva=loads)),
        solved(Circuit(site, [fault] if fault else [], loads_mva=loads, **more)),
    ]
    for terminals in both if neutral else ():
        v, i = terminals["T1-LV"]
        terminals["T1-LV"] = v, [*i, -i.sum()]
    return both


def drawn(seed, earthing):
    random = np.random.default_rng(seed)
    lengths_km = random.uniform(3, 8, 3).tolist()
    coil_ohm = 1 / (3 * 100 * np.pi * 380e-9 * sum(lengths_km)) / random.uniform(0.9, 1.2)
    neutral_ohm = (0.12 * coil_ohm, coil_ohm) if earthing == "resonant" else (random.choice([6.35, 15.9, 31.8]), 0)
    loads = {name: random.uniform(0.5, 3.5) * (1 + 0.3j) for name in LOADS}
    feeder, phase = random.integers(1, 4), random.choice(list("ABC"))
    return random, {"neutral_ohm": neutral_ohm, "lengths_km": lengths_km}, loads, feeder, phase


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize(("earthing", "most_ohm"), [("isolated", 600), ("resonant", 300), ("resistance", 25)])
def test_a_standing_earth_fault_is_one_alarm_with_its_phase_and_feeder(earthing, most_ohm, seed):
    random, plant, loads, feeder, phase = drawn(seed, earthing)
    site = substation(earthing, **plant)
    fault = ShortCircuit(f"C{feeder}", f"{phase}G", random.uniform(0.1, 0.9), random.uniform(0.02, 1) * most_ohm)
    before, during = states(site, fault, loads, neutral=earthing != "isolated" and seed % 2)
    message = only(run(site, steady((2, before), (12, during), instruments=Instruments(random))), "neutral_shift", "LV")
    assert f"Phase {phase} has" in message
    assert f"beyond F{feeder} (C{feeder})" in message


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("earthing", ["resistance", "resonant"])
def test_an_open_neutral(earthing, seed):
    random, plant, loads, feeder, phase = drawn(seed, earthing)
    fault = ShortCircuit(f"C{feeder}", f"{phase}G", 0.5, random.uniform(1, 60))
    before, during = states(substation("isolated", **plant), fault, loads, neutral=seed % 2 or earthing == "resonant")
    report = run(substation(earthing, **plant), steady((2, before), (9, during), instruments=Instruments(random)))
    assert raised(report) == {("neutral_shift", "LV"), ("ngr_open", "T1")}


def test_a_transformer_that_is_switched_off_the_bus_has_no_open_neutral():
    shifted = {"T1-LV": (V - E_11, [0, 0, 0, 0])}
    for position, expected in ("open", False), ("closed", True):
        report = run(substation(), [event("CB-T1", -9, "Pos", position, late_s=9), *steady((9, shifted))])
        assert bool(alarms(report, "ngr_open")) == expected


@pytest.mark.parametrize("seed", range(10))
def test_a_bypassed_resistor_shows_in_a_fault_of_100_ms_and_a_sound_one_does_not(seed):
    random, plant, loads, feeder, phase = drawn(seed, "resistance")
    fault = ShortCircuit(f"C{feeder}", f"{phase}G", random.uniform(0.05, 0.95), random.uniform(0, 6))
    for truth, expected in ("solid", {("ngr_bypassed", "T1")}), ("resistance", set()):
        before, during = states(substation(truth, **plant), fault, loads, neutral=seed % 2)
        lines = steady((0.3, before), (0.1, during), (1.5, before), step_s=0.02, instruments=Instruments(random))
        report = run(substation(**plant), lines)
        assert raised(report) == expected
        assert all(alarm["active"] for alarm in report["alarms"]), "it is latched"


def test_a_saturated_ct_and_a_winding_fault_behind_an_open_breaker_are_no_bypass():
    saturated = 0.4 * V, three(8000, 100) * [0.6, 1, 1]
    winding_fault = V, [0, 0, 0, 350]
    for state in saturated, winding_fault:
        assert not raised(run(substation(), steady((0.3, {"T1-LV": state}), step_s=0.02)))


@pytest.mark.parametrize("earthing", ["solid", "resistance", "isolated"])
@pytest.mark.parametrize(("left", "lost"), [((0.04, 1, 1), "A"), ((1, 0.55, 1), "B"), ((0, 1, 0), "A and C")])
def test_a_blown_fuse_is_nothing_else_however_long_it_stands(earthing, left, lost):
    site = substation(earthing)
    before, _ = states(site)
    during = {name: (v * left, i) for name, (v, i) in before.items()}
    message = only(run(site, steady((120, before), (2400, during), step_s=60)), "vt_failure", "LV")
    assert f"lost phase {lost}:" in message


def test_all_three_voltages_lost_under_load_but_not_on_a_dead_bus_or_in_a_fault():
    def after(v, i):
        return run(substation(), steady((2, {"F1": (V, LOAD)}), (6, {"F1": (v, i)})))

    assert "A and B and C" in only(after(0 * V, LOAD), "vt_failure", "LV")
    assert not raised(after(0 * V, 0 * LOAD))
    assert not raised(after(0.05 * V, 20 * LOAD))


@pytest.mark.parametrize("offset_s", [0, 25])
def test_one_terminals_vt_is_named_where_its_neighbour_is_sound(offset_s):
    failed = steady((600, {"T1-LV": (V * [0, 1, 1], -LOAD)}), step_s=60)
    sound = steady((600, {"F1": (V, LOAD)}), step_s=60, start_s=offset_s)
    assert "another terminal" in only(run(substation(), failed + sound), "vt_failure", "T1-LV")


def test_the_same_voltages_with_fault_current_are_an_earth_fault():
    inputs, expected = case("solid-earth-fault")
    v = [rect(E_11 * pu, deg) for pu, deg in zip(inputs["V_phase_to_ground_pu"], inputs["angle_deg"], strict=True)]
    report = run(
        substation("solid"), steady((6, {"F1": (v, LOAD + np.array([rect(3000, -70), 0, 0])), "F2": (v, LOAD)}))
    )
    assert "Phase A" in only(report, "neutral_shift", "LV")
    assert report["latest"]["LV"]["neutral_shift_pu"] == pytest.approx(expected["V0_pu"], rel=0.011)


def test_an_open_delta_and_core_balances_are_enough():
    site = substation("isolated")
    _, during = states(site, ShortCircuit("C2", "BG", 0.5, 20), neutral=False)
    sent = {name: ((), (), {"i_residual": pair(i.sum())}) for name, (_, i) in during.items()}
    sent["T1-LV"] = (), (), {"v_residual": pair(during["T1-LV"][0].sum())}
    report = run(site, steady((6, sent)))
    assert "cannot name the phase. The fault is beyond F2" in only(report, "neutral_shift", "LV")
    assert report["latest"]["LV"]["neutral_shift_pu"] == pytest.approx(abs(during["T1-LV"][0].mean()) / E_11)
    assert report["latest"]["F2"]["i0_a"] == pytest.approx(abs(during["F2"][1].mean()))


def test_an_open_delta_alone_blames_no_resistor_for_what_may_be_a_fuse():
    lines = steady((9, {"T1-LV": ((), -LOAD, {"v_residual": [E_11, 180]})}))
    assert "nor rule out a blown primary fuse" in only(run(substation(), lines), "neutral_shift", "LV")


def test_a_fuse_is_told_under_a_four_wire_load_that_is_far_from_balanced():
    lines = steady((6, {"F1": (V * [1, 0.03, 1], LOAD * [1.4, 0.6, 1])}))
    only(run(substation("solid"), lines), "vt_failure", "LV")


def test_110_volts_on_the_open_delta_are_a_full_shift_and_must_agree_with_the_phases():
    inputs, expected = case("unearthed-earth-fault")
    terminal = {"id": "VT", "bus": "LV", "open_delta_winding_v": inputs["PT_open_delta_winding_V"]}
    site, reading = (
        substation("isolated", more_terminals=[terminal]),
        {"v_residual": [expected["open_delta_secondary_V"], 180]},
    )
    latest = run(site, steady((2, {"VT": ((), (), reading)})))["latest"]
    assert latest["VT"]["v0_v"] == pytest.approx(1000 * expected["neutral_shift_kV"], rel=0.002)
    assert "0.00, 1.73, 1.73" in only(run(site, steady((6, {"VT": (V - E_11, (), reading)}))), "neutral_shift", "LV")
    assert "open delta" in only(run(site, steady((6, {"VT": (V, (), reading)}))), "vt_failure", "VT")


def test_ferroresonance_is_told_from_a_bolted_fault():
    inverted_pu = case("neutral-inversion")[1]["V_mid_pu"][0]
    for shift_pu, code in (inverted_pu, "ferroresonance"), (1.08, "neutral_shift"):
        only(run(substation("isolated"), steady((6, {"F1": (V - shift_pu * E_11, ())}))), code, "LV")


@pytest.mark.parametrize("earthing", ["solid", "resistance", "isolated"])
def test_an_open_conductor_is_one_alarm_from_both_its_ends(earthing):
    site = substation(earthing, more_terminals=[FAR_END])
    before, during = states(site, open_poles={"F2": "B"})
    report = run(site, steady((120, before), (900, during), step_s=60))
    assert "Phase B is open" in only(report, "open_conductor", "F2")


def test_a_load_between_two_phases_and_a_short_open_pole_are_no_open_conductor():
    two_phases = {"F1": (V, [200, -200, 0])}
    assert not raised(run(substation(), steady((20, two_phases))))
    assert not raised(run(substation(), steady((2, {"F1": (V, LOAD)}), (4, two_phases), (3, {"F1": (V, LOAD)}))))


def test_one_earth_fault_alarms_once_unless_an_open_switch_parts_the_buses():
    site, lines = (
        substation("isolated", more_terminals=[FAR_END]),
        steady((6, dict.fromkeys(("E2", "F1"), (V - E_11, ())))),
    )
    only(run(site, lines), "neutral_shift", "LV")
    parted = run(site, [event("CB-F2", 0, "Pos", "open"), *lines])
    assert raised(parted) == {("neutral_shift", "LV"), ("neutral_shift", "End2")}
    hidden = substation(
        "isolated", more_terminals=[FAR_END], alarms=[{"code": "neutral_shift", "assets": ["LV"], "suppressed": True}]
    )
    assert ("neutral_shift", "End2") in raised(run(hidden, lines))


def resistor_duty(ohm, *seconds_and_pu, step_s=1):
    stretches = [(seconds, {"T1-LV": (V - pu * E_11, [*-LOAD, pu * E_11 / ohm])}) for seconds, pu in seconds_and_pu]
    return alarms(run(substation(neutral_ohm=(ohm, 0)), steady(*stretches, step_s=step_s)), "ngr_overload")


def test_a_resistor_bears_its_rated_current_for_30_s_in_all():
    inputs, expected = case("neutral-resistors")
    ohm = expected["low_R_NGR_ohm"]
    assert f"rating of {E_11 / ohm:.0f} A for 30 s" in resistor_duty(ohm, (33, 1))[0]["message"]
    assert E_11 / ohm == pytest.approx(inputs["low_R_I_fault_A"], rel=0.01)
    assert resistor_duty(ohm, (20, 1), (30, 0), (20, 1))
    assert not resistor_duty(ohm, (29, 1), (5, 0))
    assert not resistor_duty(ohm, (100, 0.5))
    assert not resistor_duty(ohm, (300, 0), (300, 1), (300, 0), step_s=300), "one slow sample in a fault"
    assert not resistor_duty(expected["R_primary_ohm"], (3600, 1), step_s=60), "a high resistance stays in"


@pytest.mark.parametrize(
    ("earthing", "ohm", "amperes"),
    [
        ("resistance", (case("broken-delta-resistor")[1]["R_neutral_equiv_ohm"][0], 0), "25.4"),
        ("resonant", (0, case("resonant-coil")[1]["XL_tuned_ohm"]), "6"),
    ],
)
def test_a_neutral_of_a_few_amperes_is_judged_only_with_its_own_ct(earthing, ohm, amperes):
    site = substation(earthing, ohm)
    report = run(site, steady((9, {"T1-LV": (V - E_11, [*-2 * LOAD, 0])})))
    assert f"drive {amperes} A" in alarms(report, "ngr_open")[0]["message"]
    assert not alarms(run(site, steady((9, {"T1-LV": (V - E_11, -2 * LOAD)}))), "ngr_open")


@pytest.mark.parametrize(("hours", "expected"), [(8.2, True), (7.8, False)])
def test_vts_on_an_unearthed_bus_bear_a_fault_for_8_hours(hours, expected):
    report = run(substation("isolated"), steady((hours * 3600, {"F1": (V - E_11, ())}), step_s=300))
    assert bool(alarms(report, "vt_overvoltage")) == expected


@pytest.mark.parametrize(("seconds", "expected"), [(32, True), (29, False)])
def test_vts_on_a_solidly_earthed_bus_bear_it_for_30_s(seconds, expected):
    report = run(substation("solid"), steady((seconds, {"F1": (V - 0.5 * E_11, ())})))
    assert bool(alarms(report, "vt_overvoltage")) == expected


def test_earthing_is_effective_with_a_solid_neutral_and_not_through_a_reactor():
    fault, site = ShortCircuit("LV", "AG"), substation("solid")
    for truth, expected in (site, set()), (substation("resonant", (0, 3)), {("earthing_not_effective", "LV")}):
        before, during = states(truth, fault)
        assert raised(run(site, steady((0.2, before), (0.1, during), (0.2, before), step_s=0.02))) == expected


def test_a_zigzag_with_a_low_zero_sequence_is_effective():
    inputs, expected = case("earth-fault-at-bus")
    x1, x0 = inputs["x1_pct"], inputs["x0_pct"]
    v = V - E_11 * (x0 + x1 * (three(1) + three(1).conj())) / (2 * x1 + x0)
    report = run(substation("solid"), steady((0.1, {"T1-LV": (v, ())}), step_s=0.02))
    assert report["latest"]["T1-LV"]["vb_v"] / E_11 == pytest.approx(expected["earth_fault_factor"], rel=0.005)
    assert not raised(report)


@pytest.mark.parametrize(("opened", "expected"), [(["CB-T1"], True), ([], False), (["CB-T1", "CB-G1"], False)])
def test_a_bus_left_on_an_unearthed_generator_has_lost_its_earth(opened, expected):
    terminal = {"id": "G1-LV", "asset": "G1", "bus": "End1", "breaker": "CB-G1"}
    site = substation(more_terminals=[terminal], generators=[{"id": "G1", "bus": "End1"}])
    lines = [*(event(name, 0, "Pos", "open") for name in opened), *steady((15, {"G1-LV": (V, -LOAD)}))]
    assert raised(run(site, lines)) == ({("earthing_lost", "End1")} if expected else set())


def test_an_earth_that_the_site_does_not_model_is_not_lost():
    site = site_of(
        buses=[{"id": "B", "kv": 11}], generators=[{"id": "G", "bus": "B"}], terminals=[{"id": "X", "bus": "B"}]
    )
    assert not raised(run(site, steady((15, {"X": (V, LOAD)}))))
