"""Taps, circulating current, capacitors and the balance of vars. The networks are solved by OpenDSS."""

import numpy as np
import pytest

from config.network import Line
from engine.network.branches import LongLine, carried
from engine.plant.meters.flows import impedance_pu
from tests.engine.plant.rig import Instruments, case, only, parallel, phase_v, raised, solved, steady, three
from tests.support.build import alarms, event, reading, run
from tests.support.opendss import Circuit

E, E_HV = phase_v(33), phase_v(132)
BANK = {
    "capacitors": [{"id": "Cap", "bus": "LV", "mvar": 10}],
    "more_terminals": [{"id": "Cap-LV", "asset": "Cap", "bus": "LV", "breaker": "CB"}],
}
BANK_A = 10e6 / (3 * E)


def running(site, taps, reported=None, load_mva=35 + 9j, minutes=14, truth=None, hv_pu=1.0, **options):
    circuit = Circuit(truth or site, taps=taps, loads_mva={"LV": load_mva}, emfs={"Grid": (hv_pu, 0)})
    told = [reading(name, -1, tap=tap) for name, tap in (taps if reported is None else reported).items()]
    return told + steady((60 * minutes, solved(circuit)), step_s=60, **options)


@pytest.mark.parametrize("seed", range(15))
def test_taps_in_step_apart_and_wrongly_reported(seed):
    random = np.random.default_rng(seed)
    mva, z = random.choice([20, 40, 63]).item(), random.uniform(10, 14)
    site = parallel(mva=(mva, mva), impedance_percent=(z, z))
    truth = parallel(mva=(mva, mva), impedance_percent=z * random.uniform(0.96, 1.04, 2))
    tap, apart = int(random.integers(7, 11)), int(random.choice([-4, -3, -2, 2, 3, 4]))
    load_mva = mva * random.uniform(0.2, 1.7) * (1 + 1j * random.uniform(-0.05, 0.35))
    options = {"truth": truth, "load_mva": load_mva, "instruments": Instruments(random)}
    even, uneven = {"T1": tap, "T2": tap}, {"T1": tap, "T2": tap + apart}
    assert not raised(run(site, running(site, even, **options)))
    assert f"taps, {tap} and {tap + apart}," in only(
        run(site, running(site, uneven, **options)), "circulating_current", "T1"
    )
    report = run(site, running(site, uneven, even, **options))
    assert raised(report) == {("circulating_current", "T1"), ("tap_mismatch", "T2")}
    assert f"that of tap {tap + apart}" in alarms(report, "tap_mismatch")[0]["message"]


def test_one_step_apart_and_unequal_units_in_step_are_normal():
    assert not raised(run(parallel(), running(parallel(), {"T1": 9, "T2": 10})))
    site = parallel(mva=(40, 20, 63), impedance_percent=(13, 9, 15))
    report = run(site, running(site, dict.fromkeys(site.transformer, 9), load_mva=80 + 25j))
    assert (raised(report), report["latest"]["T2"]["circulating_current_a"]) == (set(), pytest.approx(0, abs=0.5))


def test_streams_that_share_no_instant_give_the_same_current():
    site, taps = parallel(), {"T1": 9, "T2": 12}
    together = running(site, taps)
    turned = solved(Circuit(site, taps=taps, loads_mva={"LV": 35 + 9j}))
    turned = {name: (1j * v, 1j * i) for name, (v, i) in turned.items() if name.startswith("T2")}
    apart = [line for line in together if "phasors/T2" not in line["topic"]] + steady(
        (840, turned), step_s=60, start_s=17
    )
    first, second = run(site, together), run(site, apart)
    assert raised(second) == raised(first) == {("circulating_current", "T1")}
    assert second["latest"]["T1"]["circulating_current_a"] == pytest.approx(
        first["latest"]["T1"]["circulating_current_a"]
    )


def test_a_unit_that_is_switched_out_or_has_a_reversed_ct_circulates_nothing():
    site = parallel()
    both = solved(Circuit(site, loads_mva={"LV": 35 + 9j}))
    for factor in 0, -1:
        lines = steady((840, both | {"T2-LV": (both["T2-LV"][0], factor * both["T2-LV"][1])}), step_s=60)
        assert not alarms(run(site, lines), "circulating_current")


@pytest.mark.parametrize(
    ("name", "tolerance"), [("parallel-taps-calculated", 0.006), ("parallel-taps-measured", 0.035)]
)
def test_staggered_taps_circulate_up_to_647_amperes_and_may_be_intended(name, tolerance):
    inputs, expected = case(name)
    rule = {"code": "circulating_current", "assets": ["T2"], "intended": True}
    plant = {"kv": (220, 33), "mva": (75, 75), "impedance_percent": (100 * inputs["x_each_pu"],) * 2}
    site = parallel(**plant, alarms=[rule])
    rows = zip(
        inputs["tap1_pct"], inputs["tap2_pct"], expected["circulating_A"], expected["reactive_Mvar"], strict=True
    )
    for first, second, amperes, mvar in rows:
        lines = running(site, {"T1": round(9 - first / 1.25), "T2": round(9 - second / 1.25)}, load_mva=1e-6, minutes=7)
        report = run(site, lines)
        latest = report["latest"]["T1"]
        assert (latest["circulating_current_a"], latest["circulating_by_taps_a"]) == pytest.approx(
            (amperes,) * 2, rel=tolerance
        )
        assert latest["circulating_loss_mvar"] == pytest.approx(mvar, abs=0.03 if "calc" in name else 0.26)
        assert not raised(report)
    assert only(run(parallel(**plant), lines), "circulating_current", "T1").startswith("648 A")


def test_a_tap_that_is_reported_some_minutes_late_is_no_mismatch():
    site = parallel(mva=(40,))
    assert not raised(run(site, [*running(site, {"T1": 12}, {"T1": 9}, 20 + 5j), reading("T1", 480, tap=12)]))


def test_the_flux_on_each_tap():
    inputs, expected = case("overflux-by-tap")
    site = parallel((220, 33), mva=(75,))
    for tap_kv, flux_t in zip(inputs["tap_kV"], expected["flux_T"], strict=True):
        state = {"T1-HV": (three(phase_v(inputs["applied_kV"])), three(0)), "T1-LV": (three(0), three(0))}
        report = run(
            site, [reading("T1", -1, tap=round(9 - (tap_kv / 220 - 1) / 0.0125)), *steady((180, state), step_s=60)]
        )
        assert inputs["design_T"] * report["latest"]["T1"]["flux_pu"] == pytest.approx(flux_t, abs=0.006)
        assert raised(report) == ({("overfluxing", "T1")} if flux_t > 1.85 else set())


def test_a_low_frequency_overfluxes_too():
    for hz, expected in (45, True), (49, False):
        lines = steady((180, {"T1-LV": (three(1.02 * E), three(100, 180), {"frequency_hz": hz})}), step_s=60)
        assert bool(alarms(run(parallel(), lines), "overfluxing")) == expected


def tapping(*steps):
    """Each step is a tap, the HV voltage and the Mvar drawn, for a minute."""
    lines = [reading("T1", 60 * n - 1, tap=tap) for n, (tap, _, _) in enumerate(steps)]
    states = [
        (60, {"T1-HV": (three(pu * E_HV), ()), "T1-LV": (three(E), -three(1) * (25e6 - 1e6j * mvar) / (3 * E))})
        for _, pu, mvar in steps
    ]
    return run(parallel(mva=(40,)), lines + steady(*states, step_s=20))


@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        ([(10, 0.89, 12), (11, 0.885, 13)], True),
        ([(9, 0.96, 10), (10, 0.95, 11), (11, 0.94, 12), (12, 0.93, 13)], True),
        ([(9, 1.0, 10), (10, 0.99, 11), (11, 0.98, 12), (12, 0.97, 13)], False),
        ([(9, 0.94, 10), (10, 0.94, 10), (11, 0.94, 10), (12, 0.94, 10)], False),
        ([(10, 0.89, 12), (11, 0.895, 10)], False),
        ([(11, 0.89, 12), (10, 0.885, 13)], False),
    ],
)
def test_raising_taps_on_a_weak_grid(steps, expected):
    assert bool(alarms(tapping(*steps), "voltage_collapse_risk")) == expected


@pytest.mark.parametrize(
    ("taps", "every_s", "expected"), [([9, 10] * 5, 120, True), ([9, 10] * 5, 420, False), (range(3, 15), 60, False)]
)
def test_a_hunting_tap_changer(taps, every_s, expected):
    report = run(parallel(), [reading("T1", n * every_s, tap=tap) for n, tap in enumerate(taps)])
    assert raised(report) == ({("tap_hunting", "T1")} if expected else set())


@pytest.mark.parametrize(("every_s", "expected"), [(60, {("capacitor_hunting", "Cap")}), (240, set())])
def test_a_hunting_capacitor_by_its_events_or_its_current_or_both(every_s, expected):
    events = [event("CB", n * every_s, "Pos", ("open", "closed")[n % 2]) for n in range(10)]
    currents = steady(*((every_s, {"Cap-LV": (three(E), three(BANK_A * (n % 2), 90))}) for n in range(10)), step_s=20)
    for lines in events, currents, events + currents:
        assert raised(run(parallel(**BANK), lines)) == expected


def bank(current_pu, voltage_pu=1.0, **fields):
    site = parallel(**BANK | {"capacitors": [BANK["capacitors"][0] | fields]})
    return run(site, steady((120, {"Cap-LV": (three(voltage_pu * E), BANK_A * np.array(current_pu))}), step_s=10))


def test_a_bank_that_has_lost_units():
    assert "gives 9 Mvar of the 10 due" in only(bank(three(0.9, 90)), "capacitor_failure", "Cap")
    assert "in phase B" in only(bank(three(1, 90) * [1, 0.85, 1]), "capacitor_failure", "Cap")
    assert raised(bank(three(0.97, 90), reactor_percent=6))
    assert raised(bank(three(0.42, 90), steps=2))


def test_low_voltage_tolerance_a_step_out_and_a_bank_that_is_off_are_no_failure():
    for report in bank(three(0.91, 90), 0.91), bank(three(0.95, 90)), bank(three(0.53, 90), steps=2), bank(three(0)):
        assert not raised(report)


def test_a_bank_with_an_open_phase_gives_half_its_vars():
    _, expected = case("capacitor-inrush-open-phase")
    report = bank(expected["open_phase_current_pu"] * np.array([0, 1, -1]))
    assert "phase A open" in only(report, "capacitor_failure", "Cap")
    assert report["latest"]["Cap-LV"]["q_mvar"] == pytest.approx(-10 * expected["open_phase_var_pu"], rel=0.015)


def test_the_balance_of_a_level_and_the_transformers_own_vars():
    site = parallel(**BANK)
    state = solved(Circuit(site, loads_mva={"LV": 50 + 22j}))
    v = state["T1-LV"][0]
    latest = run(site, steady((2, state | {"Cap-LV": (v, 1j * v * BANK_A / E)})))["latest"]
    square = latest["LV"]["voltage_pu"] ** 2
    balance = [latest["LV"][f"{name}_mvar"] for name in ("reactive_import", "capacitor", "reactive_demand")]
    assert balance == pytest.approx([12 * square, 10 * square, 22 * square], rel=1e-3)
    assert latest["T1"]["reactive_intake_mvar"] == pytest.approx(latest["T1-HV"]["q_mvar"], rel=1e-3)
    assert latest["T1"]["reactive_loss_mvar"] == pytest.approx(
        latest["T1-HV"]["q_mvar"] + latest["T1-LV"]["q_mvar"], rel=1e-3
    )


def test_an_undercompensated_level_is_one_alarm_and_not_one_for_each_transformer():
    site, taps = parallel(), {"T1": 13, "T2": 13}
    only(run(site, running(site, taps, load_mva=50 + 48j, minutes=20)), "reactive_import_high", "LV")
    assert not raised(run(site, running(site, taps, load_mva=66 + 36j, minutes=20)))


def test_the_drop_through_a_transformer_matches_a_published_load_flow():
    inputs, expected = case("capacitor-and-transformer-drop")
    site = parallel(
        (11, 0.4),
        mva=(inputs["transformer_kVA"] / 1000,),
        impedance_percent=(100 * inputs["X_pu"],),
        unit={"resistance_percent": 0},
    )
    load_va = 1000 * inputs["load_kVA"] * np.exp(1j * np.arccos(inputs["load_pf"]))
    for kvar, lv_pu, hv_pu in zip(inputs["capacitor_rated_kvar"], inputs["V_LV_pu"], expected["V_HV_pu"], strict=True):
        v = three(lv_pu * phase_v(0.4))
        state = {
            "T1-HV": (three(hv_pu * phase_v(11)), ()),
            "T1-LV": (v, -np.conj((load_va - 1000j * kvar * lv_pu**2) / (3 * v))),
        }
        assert run(site, steady((1, state)))["latest"]["T1"]["measured_ratio_pu"] == pytest.approx(1, abs=0.0025)


def test_the_nameplates_own_vars_match_a_short_circuit_test():
    inputs, _ = case("transformer-reactance")
    site = parallel((420, inputs["V_LL_kV"]), mva=(inputs["rating_MVA"],), impedance_percent=(14.49,))
    for volts, amperes in zip(inputs["V_phase_V"], inputs["I_A"], strict=True):
        latest = run(site, steady((1, {"T1-LV": (three(volts), three(amperes, -90))})))["latest"]
        assert latest["T1"]["reactive_loss_mvar"] == pytest.approx(latest["T1-LV"]["q_mvar"], rel=0.01)


def test_a_poor_load_is_one_alarm_however_many_transformers_share_it():
    taps = {"T1": 9, "T2": 9}
    options = {"load_mva": 20 + 16j, "minutes": 18, "instruments": Instruments(np.random.default_rng(0))}
    lines = running(parallel(), taps, **options)
    only(run(parallel(), lines), "poor_power_factor", "T1-LV")
    hidden = parallel(alarms=[{"code": "poor_power_factor", "assets": ["T1-LV"], "suppressed": True}])
    assert ("poor_power_factor", "T2-LV") in raised(run(hidden, lines))


def test_a_vt_that_parallel_units_share_is_one_mismatch_and_two_wrong_taps_are_two():
    site = parallel()
    state = solved(Circuit(site, loads_mva={"LV": 35 + 9j}))
    state |= {name: (1.04 * v, i) for name, (v, i) in state.items() if name.endswith("HV")}
    lines = [reading("T1", -1, tap=9), reading("T2", -1, tap=9), *steady((840, state), step_s=60)]
    assert "same is seen on T2, so check the buses' VTs" in only(run(site, lines), "tap_mismatch", "T1")
    report = run(site, running(site, {"T1": 9, "T2": 9}, {"T1": 12, "T2": 13}))
    assert raised(report) == {("tap_mismatch", "T1"), ("tap_mismatch", "T2")}
    assert not any("VTs" in alarm["message"] for alarm in report["alarms"])


# Rajamani, Monograph of IEEMA Articles, article 17 Table I: Mvar and power factor at the source and in the feeder.
@pytest.mark.parametrize(
    ("source", "feeder", "end_pu"),
    [
        ((67.4, 0.72), (11, 0.79), 0.89),
        ((57.1, 0.77), (9.4, 0.83), 0.906),
        ((42, 0.85), (6.8, 0.9), 0.93),
        ((18, 0.97), (6.3, 0.92), 0.965),
        ((25.9, 0.94), (4, 0.97), 0.955),
        ((19.2, 0.96), (2.8, 0.99), 0.966),
    ],
)
def test_the_drop_to_the_end_of_a_cable_matches_a_published_load_flow(source, feeder, end_pu):
    source_mva, feeder_mva = (mvar * (1 / np.tan(np.arccos(factor)) + 1j) for mvar, factor in (source, feeder))
    (unit,) = parallel((220, 33), (100,), (14.59,), unit={"resistance_percent": 0}).transformers
    v = three(E) * (1 - impedance_pu(unit) * np.conj(source_mva / unit.mva))
    ohm = {"z1_ohm_per_km": [0.1016, 0.1022], "z0_ohm_per_km": [1, 1]}
    cable = Line.model_validate({"id": "C", "from": "LV", "to": "End", "length_km": 6, **ohm})
    end_v, _ = carried(LongLine.of(cable, 50), np.concatenate([v, np.conj(1e6 * feeder_mva / (3 * v))]), 1)
    assert np.abs(end_v) / E == pytest.approx([end_pu] * 3, abs=0.004)


def test_a_light_load_is_still_one_alarm_with_the_taps_far_apart():
    site = parallel(impedance_percent=(10, 10))
    report = run(site, running(site, {"T1": 6, "T2": 14}, load_mva=13 - 11j, minutes=18))
    assert raised(report) == {("circulating_current", "T1"), ("poor_power_factor", "T1-LV")}
