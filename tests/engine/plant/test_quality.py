"""Dips, unbalance and harmonics."""

import json

import numpy as np
import pytest

from adapters.message import Message
from adapters.payloads.decoder import Decoder
from engine.analysis.dips import dips, nrs_048_class, over_yearly_limit
from engine.basics.inputs import Frames
from engine.network.model import Network
from engine.reports.document import dip_document
from tests.engine.plant.rig import case, only, parallel, phase_v, raised, steady, substation, three
from tests.support.build import E_11, phasors, run, us

V, LOAD = three(E_11), three(200, -15)
FAULT = LOAD + np.array([3000, 0, 0])


def smeared(terminal, *stretches, rate_hz=50):
    """Each stretch is (seconds, v, i). The frames are those of a PMU with a triangular window of two cycles."""
    ends_s = np.cumsum([seconds for seconds, _, _ in stretches]) + 0.007
    states, offsets_s = np.array([[*v, *i] for _, v, i in stretches]), np.linspace(-0.02, 0.02, 81)
    items = []
    for at_s in np.arange(0, ends_s[-1] - 0.03, 1 / rate_hz):
        seen = np.average(states[np.searchsorted(ends_s, at_s + offsets_s)], axis=0, weights=0.02 - np.abs(offsets_s))
        items.append(phasors(at_s, seen[:3], seen[3:]))
    return Message(f"grid/phasors/{terminal}", json.dumps(items).encode(), us(9))


def found(site, *messages):
    measured = dips(Network(site), Decoder(site).decode(messages).frames.in_order())
    return json.loads(json.dumps(list(map(dip_document, measured)), allow_nan=False))


def dip(depth, seconds, **options):
    return smeared("F1", (1, V, LOAD), (seconds, V * [1 - depth, 1, 1], FAULT), (1, V, LOAD), **options)


@pytest.mark.parametrize("rate_hz", [25, 50, 120])
@pytest.mark.parametrize(
    ("depth", "seconds", "name"),
    [(0.15, 0.3, "Y"), (0.55, 0.135, "X"), (0.4, 0.17, "S"), (0.9, 0.09, "T"), (0.3, 0.9, "Z")],
)
def test_depth_duration_and_class_through_the_smear(depth, seconds, name, rate_hz):
    (entry,) = found(substation("solid"), dip(depth, seconds, rate_hz=rate_hz))
    assert (entry["bus"], entry["class"], entry["phases"], entry["ended"]) == ("LV", name, ["A"], True)
    assert entry["depth_percent"] == pytest.approx(100 * depth, abs=0.1)
    assert entry["duration_ms"] == pytest.approx(1000 * seconds, abs=15 if rate_hz == 25 else 4)


def test_what_is_no_dip():
    site = substation("solid")
    assert found(site, dip(0.08, 0.3)) == dips(Network(site), Frames.empty()) == []
    assert not found(site, smeared("F1", (2, 0.85 * V, LOAD))), "it was low all along"
    assert not found(site, smeared("F1", (1, V, LOAD), (1, V * [0, 1, 1], LOAD))), "a fuse blew"
    assert not found(substation("isolated"), smeared("F1", (1, V, LOAD), (0.3, V - E_11, LOAD), (1, V, LOAD)))


def test_what_cannot_be_timed_has_no_class():
    (slow,) = found(substation("solid"), dip(0.5, 0.7, rate_hz=2))
    assert (slow["duration_ms"], slow["class"], slow["depth_percent"]) == (None, None, 50)
    (lasting,) = found(substation("solid"), smeared("F1", (1, V, LOAD), (0.1, 0.5 * V, FAULT), (1, 0 * V, 0 * LOAD)))
    assert (lasting["ended"], lasting["class"], lasting["depth_percent"]) == (False, None, 100)


def test_a_line_vt_that_goes_dead_does_not_speak_for_the_bus_and_a_reclose_is_counted():
    fault = 0.1, V * [0.5, 1, 1], FAULT
    line_side = smeared("F1", (1, V, LOAD), fault, (2, 0 * V, 0 * LOAD))
    bus_side = smeared("F2", (1, V, LOAD), fault, (1, V, LOAD), fault, (1, V, LOAD))
    (entry,) = found(substation("solid"), line_side, bus_side)
    assert (entry["class"], entry["count"], entry["depth_percent"]) == ("X", 2, 50)


def test_field_dips_get_their_published_classes_and_stay_within_the_yearly_limits():
    inputs, expected = case("dip-classes")
    assert list(map(nrs_048_class, inputs["depth_pct"], inputs["duration_ms"])) == expected["dip_class"]
    classes = case("dip-tally")[0]["dip_class"]
    assert not over_yearly_limit(275, classes)
    assert over_yearly_limit(275, classes * 3) == {"S": (12, 11)}
    assert not over_yearly_limit(132, classes * 3)


def test_recorded_drops_count_from_the_voltage_before():
    inputs, expected = case("dip-depth-site")
    for before_kv, during_kv, percent in zip(inputs["pre_kV"], inputs["during_kV"], expected["dip_pct"], strict=True):
        sound = 1, three(1000 * before_kv), LOAD
        (entry,) = found(parallel((220, 33)), smeared("T1-HV", sound, (0.1, three(1000 * during_kv), FAULT), sound))
        assert entry["drop_percent"] == pytest.approx(percent, abs=0.011)


def test_an_upstream_earth_fault_seen_through_a_delta_star_transformer():
    _, expected = case("dip-through-vector-group")
    lv = E_11 * (2 / 3 * three(1, -30) - 1 / 3 * three(1, -30).conj())
    for earthing, name in ("solid", "lv_phase_sorted_pu"), ("resistance", "lv_line_sorted_pu"):
        (entry,) = found(substation(earthing), smeared("F1", (1, V, LOAD), (0.1, lv, lv / 30), (1, V, LOAD)))
        assert entry["depth_percent"] == pytest.approx(100 * (1 - expected[name][1][0]), abs=1)
        assert len(entry["phases"]) == sum(pu < 0.9 for pu in expected[name][1])


@pytest.mark.parametrize(("percent", "expected"), [(2.5, {("voltage_unbalance", "LV")}), (1.8, set())])
def test_standing_unbalance(percent, expected):
    assert raised(run(substation(), steady((720, {"F1": (V + percent / 100 * V.conj(), LOAD)}), step_s=60))) == expected


def test_the_sequences_of_an_unbalanced_load():
    inputs, expected = case("current-unbalance")
    currents = [100 * pu * np.exp(1j * np.radians(degrees)) for pu, degrees in inputs["lv_RYB_pu_deg"]]
    report = run(substation("solid"), steady((10, {"F1": (V, currents)})))
    assert [report["latest"]["F1"][f"i{n}_a"] / 100 for n in range(3)] == pytest.approx(
        expected["i0_i1_i2_pu"], rel=0.01
    )
    assert not raised(report)


def distorted(load_pu, **extras):
    state = three(phase_v(0.4)), three(load_pu * 2e6 / (3 * phase_v(0.4)), 175), extras
    return run(parallel((11, 0.4), mva=(2,)), steady((1200, {"T1-LV": state}), step_s=60))


def test_a_k_factor_of_10_leaves_920_of_2000_kva():
    inputs, expected = case("k-factor-derating")
    report = distorted(0.5, k_factor=inputs["k_factor"])
    assert "leaves it 46%" in only(report, "harmonic_overload", "T1")
    assert 2000 * report["latest"]["T1"]["harmonic_rating_pu"] == pytest.approx(expected["permitted_kVA"], rel=0.01)
    assert not raised(distorted(0.44, k_factor=inputs["k_factor"]))
    assert not raised(distorted(0.95, k_factor=1.7))


def test_the_k_factor_and_the_demand_distortion_from_a_spectrum():
    latest = distorted(0.3, harmonics_percent={"5": 30, "7": 40})["latest"]["T1"]
    assert latest["k_factor"] == pytest.approx((1 + 0.09 * 25 + 0.16 * 49) / 1.25)
    inputs, expected = case("traction-unbalance-tdd")
    latest = distorted(inputs["current_A"] / inputs["max_demand_A"], harmonics_percent={"5": inputs["thd_pct"]})[
        "latest"
    ]
    assert latest["T1"]["demand_distortion_percent"] == pytest.approx(expected["tdd_pct"], rel=0.01)
