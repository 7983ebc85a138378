"""Figures from R. D. Matshidza's 2006 study of high-resistance faults on transmission lines."""

import json

import numpy as np
import pytest

from config.protection import Relay
from engine.basics.phasors import loop_currents, to_sequences
from engine.elements.distance import Distance, cross_polarising_v
from engine.elements.relay import of_type
from engine.network.branches import LongLine
from engine.network.faults import ShortCircuit
from engine.network.model import Network
from engine.network.single_ended import locate_from_one_end
from engine.network.solver import Solver
from tests.support.build import ROOT, rect
from tests.support.story import Story, chain, only, overcurrent, relay, site_of, verdicts, zone

CASES = {
    int(c["id"][-2:]): (c["inputs"], c["expected"], c["tolerance"])
    for c in json.loads((ROOT / "tests/data/high-resistance-faults.json").read_text())
}


def pair(z):
    return [z.real, z.imag]


def radial(fraction):
    """The source's network: 63.5 V behind 8 ohm, a line of 10 ohm, and 10 ohm to earth."""
    line = {
        "id": "L",
        "from": "A",
        "to": "B",
        "length_km": 1,
        "z1_ohm_per_km": pair(rect(10, 85)),
        "z0_ohm_per_km": pair(rect(40, 85)),
    }
    source = {"id": "G", "bus": "A", "z1_ohm": pair(rect(8, 85)), "z0_ohm": pair(rect(8, 85))}
    site = site_of(buses=[{"id": bus, "kv": 0.0635 * 3**0.5} for bus in "AB"], lines=[line], sources=[source])
    solved = Solver(Network(site)).solve(ShortCircuit("L", "AG", fraction, 10))
    return site, solved.voltage_v("A"), solved.current_a("L", "A")


def mho(reach_ohm, angle_deg, **more):
    return Distance(
        id="Z", type="distance", shape="mho", reach_ohm=reach_ohm, angle_deg=angle_deg, delay_s=0, k0=(1, 0), **more
    )


@pytest.mark.parametrize("number", [1, 2, 3])
def test_apparent_impedance_with_fault_resistance(number):
    inputs, expected, _ = CASES[number]
    _, v, i = radial(inputs["m_pu"])
    found = {
        "zm": v[0] / loop_currents(i, 1 + 0j)[0],
        "va": v[0],
        "i0": to_sequences(i)[0],
        "v0": to_sequences(v)[0],
        "v1": to_sequences(v)[1],
    }
    for key in (key for key in expected if key[:2] in found and not key.endswith("deg")):
        assert found[key[:2]] == pytest.approx(rect(expected[key], expected[f"{key[:2]}_deg"]), rel=0.01)


def test_distance_and_resistance_from_the_printed_phasors():
    inputs, expected, _ = CASES[4]
    site, v, _ = radial(0.8)
    during = np.array([rect(inputs["va_v"], inputs["va_deg"]), *v[1:], rect(inputs["ia_a"], inputs["ia_deg"]), 0, 0])
    found = locate_from_one_end(
        LongLine.of(site.lines[0], 50), "AG", during, during * [1, 1, 1, 0, 0, 0], lambda _: np.ones(3)
    )
    assert (found.fraction, found.resistance_ohm) == pytest.approx((expected["m_pu"], expected["rf_ohm"]), rel=0.01)


def behind_ohm(fraction, share):
    _, v, i = radial(fraction)
    loops_v = np.array([[*v, *(v - np.roll(v, -1))]])
    return (cross_polarising_v(loops_v, share)[0, 0] - v[0]) / loop_currents(i, 1 + 0j)[0]


def test_the_expansion_under_full_cross_polarising():
    assert behind_ohm(0.8, None) == pytest.approx(rect(CASES[5][1]["zp_ohm"], CASES[5][1]["zp_deg"]), rel=0.005)


@pytest.mark.parametrize(
    ("key", "share"), [("self", 1e-9), ("cross_2pct", 0.02), ("cross_16pct", 0.16), ("cross_full", None)]
)
def test_which_points_trip_with_each_polarising(key, share):
    inputs, expected, _ = CASES[6]
    z_ohm = np.array([rect(*point) for point in zip(inputs["zm_ohm"], inputs["zm_deg"], strict=True)])
    expansion = np.array([behind_ohm(fraction, share) for fraction in (0.8, 0.4, 0.1)])
    assert (mho(8, 85).depth_ohm(z_ohm, expansion) > 0).tolist() == expected[f"trip_{key}"]


@pytest.mark.parametrize(
    ("number", "key", "shape", "behind"),
    [
        (7, "r_boundary_ohm", mho(25, 85), 0),
        (8, "r_sir1_ohm", mho(5, 85), rect(4.5, 85)),
        (8, "r_sir6_ohm", mho(5, 85), rect(27, 85)),
        (9, "r_boundary_ohm", mho(5, 75), rect(0.02 / 1.02 * 5 / 1.85, 75)),
        (10, "r_boundary_ohm", mho(5, 85, offset_ohm=5), 0),
    ],
)
def test_boundaries_measured_on_real_relays(number, key, shape, behind):
    inputs, expected, tolerance = CASES[number]
    r_ohm = np.linspace(0, 20, 20001)
    found = [r_ohm[shape.depth_ohm(r_ohm + 1j * x_ohm, behind) > 0].max() for x_ohm in inputs["x_ohm"]]
    assert found == pytest.approx(expected[key], rel=tolerance["rel"])


def test_secondary_ohms():
    inputs, expected, _ = CASES[12]
    ratios = {key: inputs[key] for key in ("ct_ratio", "vt_ratio")}
    device = Relay(
        id="R",
        terminal="T",
        trips=(),
        elements=(mho(expected["z1_secondary_ohm"], 83).model_dump(),),
        settings_in="secondary",
        **ratios,
    )
    assert of_type(device, Distance)[0].reach_ohm == pytest.approx(inputs["z1_primary_ohm"], rel=0.002)


def test_the_275_kv_incident_that_only_the_backup_could_clear():
    """The fault's resistance is not recorded; this one keeps it outside the mho, as the source reports."""
    inputs, _, _ = CASES[18]
    main = relay("main", "L1-A", zone("Z1", 0.8 * 90), zone("Z2", 1.2 * 90, 0.4))
    site = chain(main, relay("backup", "L1-A", overcurrent("EF", "earth", 300, 1.13)), km=(50, 90, 50), kv=275)
    place = inputs["fault_km"] / inputs["line_km"]
    story = Story(site).fault("L1", "BG", place, 90).open(0.1, "L1-B", "B", reported=False).trip("backup", "EF", 1.158)
    report = story.report()
    assert verdicts(report) == {"main": "beyond_capability high_resistance", "backup": "correct"}
    fault = only(report)["fault"]
    assert (fault["distance_km"], fault["clearing_ms"]) == pytest.approx(
        (inputs["fault_km"], inputs["clearing_ms"]), rel=0.01
    )
