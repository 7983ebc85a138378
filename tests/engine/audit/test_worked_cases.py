"""Published settings and figures: Matshidza 2006, Naicker 2014, Rajamani 2017, and Fischer, Haas and Costello 2010."""

import cmath
import math

import numpy as np
import pytest
from pytest import approx

from config.base import polar
from engine.audit.checks import audit
from engine.audit.resistance import FRACTIONS
from engine.audit.study import Fault, Place, Study
from engine.network.faults import ShortCircuit
from engine.network.model import Network
from engine.network.solver import Solver
from tests.engine.audit.sites import (
    TAPS,
    THERMAL,
    build,
    changed,
    codes,
    differential,
    end,
    findings,
    grid,
    line,
    mho,
    only,
    ref,
    source,
    tables,
    unit_site,
)
from tests.support.story import overcurrent, relay


def per_km(z1_ohm, z0_ohm, km):
    return {f"z{n}_ohm_per_km": [z.real / km, z.imag / km] for n, z in ((1, z1_ohm), (0, z0_ohm))}


def sheet(*zones, **more):
    """The 400 kV, 80 km line of the setting sheets."""
    return tables(
        {
            "buses": [{"id": bus, "kv": 400} for bus in "AB"],
            "sources": [source("A", 10)],
            "lines": [line("L", "A", "B", 80, per_km(polar(25.26, 83.31), polar(95.35, 74.27), 80))],
            "terminals": [end("L", "A"), end("L", "B")],
            "relays": [relay("21", "L-A", *zones, ct_ratio=2400, vt_ratio=3636.36, **more)],
        }
    )


def test_the_ytg_sheet_fails_twice():
    site = sheet(mho("Z1", 0.96 * 0.55 * 32, angle_deg=85, k0=[1, 0]), settings_in="secondary")
    assert codes(site) == {"zone1_overreach", "k0_mismatch"}
    assert only(site, "zone1_overreach").value == approx(101.38, rel=0.001)
    assert only(site, "k0_mismatch").settings == {"k0": [0.931, -12.3]}


def test_the_r3z27_sheet_passes():
    reach = {"shape": "quadrilateral", "resistive_reach_ohm": 20, "k0": [0.9, 0]}
    # The figures give zone 1 and k0. Zone 2 is the usual 120%, without which the far end is bare.
    zones = mho("Z1", 5 * 14 * 0.2 / 1.05, **reach), mho("Z2", 1.2 * 25.088 * 0.66, 0.4, **reach)
    assert not findings(sheet(*zones, settings_in="secondary", max_load_mva=1595))


def test_the_sel_sheet_passes_as_primary_ohms_and_overreaches_as_secondary():
    common = {"angle_deg": 83.31, "k0": [0.93, -12.27]}
    site = sheet(mho("Z1", 20.21, **common), mho("Z2", 30.31, 0.4, **common), mho("Z3", 37.89, 1, **common))
    assert not findings(changed(site, "21", max_load_mva=1595))
    assert only(changed(site, "21", settings_in="secondary"), "zone1_overreach").value == approx(121.22, rel=0.001)


def test_the_sel_sheets_resistive_reach_takes_in_the_heaviest_load():
    wide = mho("Z2", 30.11, 0.4, k0=[0.93, -12.27], shape="quadrilateral", resistive_reach_ohm=150.53)
    finding = only(sheet(wide, max_load_mva=1595), "load_encroachment")
    assert (finding.severity, finding.limit) == ("error", approx(0.8 * 100.31, rel=0.001))


def beyond(site, km, x_ohm_per_km=0.28681):
    constants = per_km(1j * x_ohm_per_km, 3j * x_ohm_per_km, 1)
    far = {"buses": [{"id": "F", "kv": 132}], "lines": [line("LF", "L", "F", km, constants)]}
    return tables(site, far, {"terminals": [end("LF", "F")]})


def test_zone_1_of_a_transformer_and_line_is_sized_at_the_lowest_ratio():
    site = beyond(unit_site(relay("21", "T-H", mho("Z1", 87.183))), 25)
    del site["terminals"][1]
    assert not findings(site)
    site = changed(site, "T", taps=TAPS)
    finding = only(site, "zone1_overreach")
    assert "at tap 17 of T" in finding.message
    assert finding.settings == {"reach_ohm": approx(72.566, rel=0.002)}
    site = changed(changed(site, "21", "Z1", reach_ohm=23.98), "21", settings_in="secondary", ct_ratio=1000)
    secondary = only(changed(site, "21", vt_ratio=400_000 / 110), "zone1_overreach")
    assert secondary.settings == {"reach_ohm": approx(19.956, rel=0.002)}


@pytest.mark.parametrize("percent", [13.5, 14.1])
def test_an_autotransformers_zones_hold_at_either_end_of_its_taps(percent):
    zones = mho("Z1", 31.58), mho("Z2", 51.84, 0.4), mho("ZR", 8.64, 0.4, direction="reverse")
    assert not findings(
        unit_site(relay("21", "T-H", *zones), vector_group="YNa0", impedance_percent=percent, taps=TAPS)
    )


def test_a_transformers_zones_are_suggested_at_70_and_120_percent():
    site = unit_site(relay("21", "T-H", mho("Z1", 44), mho("Z2", 42, 0.4)), impedance_percent=13.5)
    assert only(site, "zone1_overreach").settings == {"reach_ohm": approx(0.7 * 43.2, rel=0.001)}
    assert only(site, "zone2_short").settings == {"reach_ohm": approx(51.84, rel=0.001)}


def test_a_zone_3_of_204_ohm_misses_the_208_ohm_at_tap_1():
    site = unit_site(relay("21", "T-H", mho("Z2", 52, 0.4), mho("Z3", 204.38, 1)), mva=250, impedance_percent=6.75)
    site = beyond(site, (208 - 43.2) / (1.05 * 400 / 132) ** 2 / 0.28681)
    assert not findings(site)
    finding = only(changed(site, "T", taps=TAPS), "zone3_short")
    assert "208 ohm to F at tap 1 of T" in finding.message


def test_k0_through_two_stars_follows_the_zero_sequence_impedance():
    site = unit_site(relay("21", "T-H", mho("Z1", 30)), zero_sequence_percent=13.48 * 84.4 / 93.8)
    assert not findings(site)
    assert only(changed(site, "21", "Z1", k0=[0.7, 0]), "k0_mismatch").limit == approx(0.0334, rel=0.002)


def test_k0_with_a_tertiary_depends_on_the_source():
    xp, xs, xt, x_source = 0.047388, -0.005183, 0.193691, 0.082461
    tertiary = {"kv": 22, "to_hv_percent": 24, "to_lv_percent": 19}
    tertiary |= {"zero_sequence_to_hv_percent": 100 * (xp + xt), "zero_sequence_to_lv_percent": 100 * (xs + xt)}
    unit = {"mva": 100, "impedance_percent": 4.2857, "zero_sequence_percent": 100 * (xp + xs * xt / (xs + xt))}
    wrong = relay("21", "T-H", mho("Z1", 48, k0=[0.7, 0]))
    site = unit_site(wrong, x_ohm=1600 * x_source, vector_group="YNa0d1", tertiary=tertiary, **unit)
    assert only(site, "k0_mismatch").limit == approx(0.0321, rel=0.002)


def test_an_earth_fault_beyond_a_delta_is_a_gap_until_an_element_covers_it():
    site = unit_site(relay("21", "T-H", mho("Z2", 1.2 * 43.136, 0.4)), vector_group="Dyn1")
    finding = only(site, "earth_fault_beyond_delta")
    assert (finding.severity, finding.value) == ("note", approx(1.5 * 43.136, rel=0.001))
    assert not findings(tables(site, {"relays": [relay("51N", "T-L", overcurrent("SEF", "neutral", 500, 2))]}))


@pytest.mark.parametrize(("differential_a", "ref_a", "blind"), [(60, 100, (0.445, 0.114)), (120, 50, (0.629, 0.057))])
def test_the_blind_part_of_a_resistance_earthed_winding(differential_a, ref_a, blind):
    rated_a = 10_000 / (math.sqrt(3) * 11)
    relays = relay("87", "T-H", differential(differential_a / rated_a)), relay("64", "T-L", ref(ref_a))
    unit = {"mva": 10, "vector_group": "Dyn11", "lv_neutral_ohm": [4.354, 0]}
    site = unit_site(*relays, kv=(11, 6.6), x_ohm=0.1, earthing="resistance", **unit)
    result = audit(build(site))
    (winding,) = result.windings
    assert (winding.differential_uncovered, winding.ref_uncovered) == approx(blind, abs=0.001)
    assert result.findings == []
    site["relays"].pop()
    finding = only(site, "winding_uncovered")
    assert (finding.value, "88 A" in finding.advice) == (approx(100 * blind[0], abs=0.1), True)


def test_a_high_impedance_ref_needs_twice_its_stability_voltage():
    circuit = {"knee_v": 200, "ct_resistance_ohm": 12, "lead_resistance_ohm": 0.75}
    scheme = relay("64", "T-L", ref(250, high_impedance=circuit), ct_ratio=2500)
    site = unit_site(scheme, kv=(33, 6.6), x_ohm=1e-4, mva=25, impedance_percent=10, vector_group="Dyn11")
    assert only(site, "knee_voltage_low").limit == approx(236.19, rel=0.001)
    assert only({**site, "sources": []}, "knee_voltage_low").limit == approx(236.19, rel=0.001)


def motor(start_a, ct_ratio, pickup_a, **circuit):
    return {
        "buses": [{"id": "B", "kv": 11}],
        "motors": [{"id": "M", "bus": "B", "rated_current_a": start_a / 6}],
        "terminals": [end("M", "B")],
        "relays": [relay("87M", "M-B", ref(pickup_a, high_impedance=circuit), ct_ratio=ct_ratio)],
    }


def test_a_motors_scheme_is_sized_on_its_starting_current():
    site = motor(1500, 300, 30, knee_v=50, ct_resistance_ohm=2, lead_resistance_ohm=5)
    assert only(site, "knee_voltage_low").limit == approx(60)
    site = motor(
        4500, 1500, 75, knee_v=410, ct_resistance_ohm=10, lead_resistance_ohm=1.5, stabilising_resistor_ohm=500
    )
    assert only(site, "stabilising_resistor_low").limit == approx(780)


def test_the_published_temperature_settings_pass():
    thermal = THERMAL | {"max_ambient_c": 45, "top_oil_rise_k": 35, "winding_gradient_k": 15, "hot_spot_factor": 1}
    site = unit_site(thermal=thermal | {"oti_alarm_c": 85, "wti_alarm_c": 95, "oti_trip_c": 95, "wti_trip_c": 105})
    assert not findings(site)
    assert only(changed(site, "T", None, {"thermal.oti_alarm_c": 78}), "oti_alarm_low").limit == 80
    high = changed(site, "T", None, {"thermal.wti_alarm_c": 102})
    assert only(high, "wti_alarm_out_of_step").limit == 100


def test_the_ref_that_was_polarised_from_the_tertiary_is_found_beforehand():
    zh, zm, zl = 8.70, -1.47, 13.77
    unit = {"mva": 100, "vector_group": "YNa0d1", "impedance_percent": zh + zm}
    unit["tertiary"] = {"kv": 13.2, "to_hv_percent": zh + zl, "to_lv_percent": zm + zl}
    scheme = relay("64", "T-H", ref(100, polarised_by="tertiary"))
    site = unit_site(scheme, kv=(138, 69), x_ohm=0.1034 * 138**2 / 100, **unit)
    site["sources"].append(source("L", 0.1653 * 69**2 / 100))
    finding = only(site, "tertiary_polarised")
    # The published currents are for an I0 of 500 A into the fault.
    scale = abs(Solver(Network(build(site))).solve(ShortCircuit("H", "AG")).fault_current_a[0]) / 1500
    assert (finding.severity, finding.settings) == ("error", {"polarised_by": "neutral"})
    assert finding.value == approx(1864 * scale, rel=0.002)
    assert f"residuals sum to {26.46 * scale:.0f} A" in finding.message


def test_a_radial_mho_sees_the_resistance_that_takes_it_to_the_circle():
    z1_ohm, z0_ohm = polar(25.26, 83.31), polar(95.35, 74.27)
    k0 = (z0_ohm / z1_ohm - 1) / 3
    site = sheet(mho("Z2", 30, 0.4, angle_deg=80, k0=[abs(k0), math.degrees(cmath.phase(k0))]))
    (coverage,) = audit(build(site)).lines
    for fraction, ohm in zip(FRACTIONS, coverage.seen_ohm, strict=True):
        off_centre_ohm = [abs(fraction * z1_ohm + r / (1 + k0) - polar(15, 80)) for r in (ohm, 1.03 * ohm)]
        assert off_centre_ohm[0] < 15 < off_centre_ohm[1]


def test_cross_polarising_and_a_differential_widen_the_coverage():
    def seen_ohm(*elements):
        return audit(build(sheet(*elements))).lines[0].seen_ohm

    plain = mho("Z2", 30, 0.4, angle_deg=80, k0=[0.93, -12.27])
    assert (seen_ohm(plain | {"polarisation": "cross"}) > seen_ohm(plain)).all()
    assert seen_ohm(plain, differential(0.2, base_a=2000)) == approx(400e3 / math.sqrt(3) / 400, rel=0.04)


@pytest.mark.parametrize("kind", ["AG", "BC", "CAG", "ABC"])
@pytest.mark.parametrize("place", [Place("L1", 0.3), Place("Cb", 1.0), Place("LV")])
def test_the_sweep_reads_what_the_solver_solves(place, kind):
    site = build(grid())
    study, solution = Study(site), Solver(Network(site)).solve(ShortCircuit(place.asset, kind, place.fraction))
    for terminal in site.terminals:
        reading = study.read(terminal, [Fault(place, kind)])
        np.testing.assert_allclose(reading.i[0], solution.terminal_current_a(terminal.id), atol=1e-6)
        np.testing.assert_allclose(reading.v[0], solution.voltage_v(terminal.bus), atol=1e-6)
