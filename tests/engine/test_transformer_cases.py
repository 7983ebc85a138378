"""Worked figures of Naicker (2014), of Fischer, Haas and Costello (2010) and of Rajamani (2017); and OpenDSS."""

import json
import re

import numpy as np
import pytest

from engine.basics.fault_types import FAULT_TYPES
from engine.basics.phasors import LOOPS, loop_currents, loop_voltages
from engine.elements.distance import group_compensated
from engine.network.faults import ShortCircuit
from engine.network.matching import referred_a
from engine.network.model import Network
from engine.network.solver import Solver
from engine.network.windings import star_ohm, tertiary_current_a, windings_of
from tests.support.build import ROOT, rect
from tests.support.opendss import Circuit
from tests.support.story import site_of

CASES = {case["id"]: case for case in json.loads((ROOT / "tests/data/transformer-distance.json").read_text())}


def station(group, kvs, percent, mva=100, sources=(), tertiary=None, **more):
    """Source impedances are (X1, X0) in pu on 100 MVA, for the HV and then the LV bus."""
    unit = {"id": "T", "hv": "HV", "lv": "LV", "mva": mva, "vector_group": group, "impedance_percent": percent}
    tables = {name: more.pop(name) for name in ("earthing_transformers",) if name in more}
    return site_of(
        buses=[{"id": name, "kv": kv} for name, kv in zip(("HV", "LV", "TV"), kvs, strict=False)],
        transformers=[{**unit, "resistance_percent": 0, "tertiary": tertiary, **more}],
        sources=[
            {"id": f"G{bus}", "bus": bus, "z1_ohm": [0, x1 * kv**2 / 100], "z0_ohm": [0, x0 * kv**2 / 100]}
            for bus, kv, (x1, x0) in zip(("HV", "LV"), kvs, sources, strict=False)
        ],
        **tables,
    )


@pytest.mark.parametrize("name", list(CASES)[:12])
def test_which_loop_reads_what_through_a_transformer(name):
    inputs, expected = CASES[name]["inputs"], CASES[name]["expected"]
    v, i = (np.array([rect(*pair) for pair in inputs[key]]) for key in ("V_ABC_phase_to_earth_kV_deg", "I_ABC_kA_deg"))
    k0s = {"": inputs.get("k0", expected.get("k0")), "_uncompensated": 0, "_plain_k0": expected.get("k0_plain")}
    readings = {key: re.fullmatch(r"Z_(..)(.*)_ohm_deg", key) for key in expected if key.startswith("Z_")}
    assert readings
    for key, (loop, variant) in ((key, match.groups()) for key, match in readings.items()):
        near, far = windings_of(site := station("YNd1", (400, 88), 10), site.transformers[0])
        own_v, own_i = (v, i) if variant in k0s else group_compensated(v, i, near, far)
        z_ohm = (loop_voltages(own_v) / loop_currents(own_i, complex(k0s.get(variant, 0))))[LOOPS.index(loop)]
        assert z_ohm == pytest.approx(rect(*expected[key]), rel=0.005), key


def test_a_ct_across_the_transformer_is_referred_to_the_vts_side():
    inputs = CASES["td-ct-vt-opposite-sides"]["inputs"]
    hv, lv = windings_of(site := station("Yd1", (132, 11), 10), site.transformers[0])
    hv_a = np.array([*(rect(*pair) for pair in inputs["I_AB_hv_A_deg"]), rect(100, 90)])
    assert referred_a(hv_a, hv, lv)[:2] == pytest.approx([rect(*pair) for pair in inputs["I_AB_lv_A_deg"]])


def auto(*sources):
    tertiary = {"kv": 22, "to_hv_percent": 123.88, "to_lv_percent": 107.13}
    tertiary |= {"zero_sequence_to_hv_percent": 119.15, "zero_sequence_to_lv_percent": 101.9}
    return station("YNa0d1", (400, 132), 13.48, 500, sources, tertiary, zero_sequence_percent=13.5)


def test_the_star_equivalent_from_test_data():
    expected = CASES["td-star-equivalent"]["expected"]
    legs_pu = star_ohm(auto().transformers[0], 10).imag
    assert legs_pu[1] == pytest.approx([expected[f"X{leg}_pu"] for leg in "pst"], rel=0.01)
    assert legs_pu[0] == pytest.approx([expected[f"X{leg}0_pu"] for leg in "pst"], rel=0.01)


def test_how_an_earth_fault_divides_in_an_autotransformer():
    expected = CASES["td-auto-mv-earth-fault-currents"]["expected"]
    solved = Solver(Network(auto((0.033, 0.033), (0.046, 0.046)))).solve(ShortCircuit("LV", "AG"))
    hv_a, lv_a = solved.current_a("T", "HV"), solved.current_a("T", "LV")
    found = np.abs([solved.fault_current_a[0], hv_a[0], lv_a[0], hv_a.sum(), hv_a.sum() + lv_a.sum()])
    keys = ("I_fault_A", "I_hv_terminal_A", "I_mv_terminal_A", "Ir_hv_A", "I_neutral_up_A")
    assert found == pytest.approx([expected[key] for key in keys], rel=0.003)


def test_infeed_at_the_faulted_bus_leaves_the_loop_at_the_transformers_impedance():
    expected = CASES["td-auto-bc-network"]["expected"]
    solved = Solver(Network(auto((0.049, 0.097), (0.061, 0.0645)))).solve(ShortCircuit("LV", "BC"))
    z_ohm = loop_voltages(solved.voltage_v("HV"))[4] / loop_voltages(solved.current_a("T", "HV"))[4]
    assert (abs(solved.fault_current_a[1]), abs(z_ohm)) == pytest.approx((expected["I_fault_A"], 43.26), rel=0.003)
    solved, expected = (
        Solver(Network(auto((0.049, 0.097), (0.061, 0.0645)))).solve(ShortCircuit("LV", "AG")),
        CASES["td-auto-ag-network"]["expected"],
    )
    found = abs(solved.fault_current_a[0]), abs(solved.voltage_v("HV")[0]) / 1000
    assert found == pytest.approx((expected["I_fault_A"], expected["V_A_kV"]), rel=0.005)


@pytest.mark.parametrize(("z0_pu", "neutral_a", "tertiary_a"), [(0.1653, 26.46, 1864), (0.0109, -878, -142)])
def test_the_tertiary_may_carry_much_while_the_neutral_carries_little(z0_pu, neutral_a, tertiary_a):
    tertiary = {"kv": 13.2, "to_hv_percent": 22.47, "to_lv_percent": 12.3}
    site = station("YNa0d1", (138, 69), 7.23, 100, [(0.1, 0.1034), (0.2, z0_pu)], tertiary)
    solved = Solver(Network(site)).solve(ShortCircuit("HV", "AG"))
    hv_a, lv_a = (solved.current_a("T", bus).sum() * 1500 / solved.fault_current_a[0] for bus in ("HV", "LV"))
    found = -(hv_a + lv_a), tertiary_current_a(site, site.transformers[0], hv_a, lv_a)
    assert found == pytest.approx((neutral_a, tertiary_a), rel=0.01)


def test_an_earthing_transformer():
    earthing = [{"id": "ZZ", "bus": "HV", "z0_ohm": [0, 6.3299]}]
    site = station("Dd0", (34.5, 11), 10, sources=[(100 / 525, 1e6)], earthing_transformers=earthing)
    solved = Solver(Network(site)).solve(ShortCircuit("HV", "AG"))
    assert (abs(solved.fault_current_a[0]), abs(solved.voltage_v("HV").mean())) == pytest.approx(
        (5500, 11604.6), rel=0.002
    )


def test_a_zigzags_earth_fault_exceeds_its_three_phase_fault():
    network = Solver(Network(station("Dzn10", (33, 11), 12.5, 20, [(1e-6, 1e-6)], zero_sequence_percent=3)))
    currents_a = [abs(network.solve(ShortCircuit("LV", kind)).fault_current_a[0]) for kind in ("ABC", "AG")]
    assert currents_a == pytest.approx([8400, 11250], rel=0.005)


@pytest.mark.parametrize(
    ("group", "more"),
    [
        ("YNyn0d1", {"tertiary": {"bus": "TV", "to_hv_percent": 30, "to_lv_percent": 16}, "lv_neutral_ohm": [4, 1]}),
        ("Yyn0d11", {"tertiary": {"bus": "TV", "to_hv_percent": 20, "to_lv_percent": 34}}),
        ("YNa0", {"lv_neutral_ohm": [6, 3]}),
    ],
)
@pytest.mark.parametrize("bus", ["HV", "LV"])
def test_three_windings_and_autotransformers_agree_with_opendss(group, more, bus):
    kvs = (132, 66, 11)[: 2 + ("tertiary" in more)]
    site = station(group, kvs, 12, 100, [(0.1, 0.15), (0.5, 0.4)], resistance_percent=None, **more)
    for kind in FAULT_TYPES:
        fault = ShortCircuit(bus, kind, 0, 0.5)
        ours, theirs = Solver(Network(site)).solve(fault), Circuit(site, [fault])
        for side in ("HV", "LV"):
            assert ours.voltage_v(side) == pytest.approx(
                theirs.voltages[side], abs=1e-3 * site.bus[side].phase_voltage_v
            )
        assert ours.current_a("T", "HV") == pytest.approx(theirs.currents["T", "HV"], abs=3)
