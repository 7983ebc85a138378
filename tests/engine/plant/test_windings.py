"""Earthing transformers, and healthy auto and three-winding units."""

import numpy as np
import pytest

from tests.engine.plant.rig import TAPS, only, phase_v, raised, site_of, steady, three
from tests.support.build import E_11, event, reading, rect, run

V, LOAD = three(E_11), three(300, -15)
TERTIARY = {"to_hv_percent": 30, "to_lv_percent": 18}


def station(kv=11, earthing="resistance", hv_earthing="solid", neutral_ohm=(15, 0), zigzag_bus="LV", **unit):
    """T1 from HV to LV, and perhaps to TV, with the earthing transformer ET."""
    zigzag = [{"id": "ET", "bus": zigzag_bus, "z0_ohm": [0.5, 6], "neutral_ohm": neutral_ohm}] if zigzag_bus else []
    return site_of(
        buses=[
            {"id": "HV", "kv": 132, "earthing": hv_earthing},
            {"id": "LV", "kv": kv, "earthing": earthing},
            {"id": "TV", "kv": 11, "earthing": "resistance"},
        ],
        sources=[{"id": "Grid", "bus": "HV", "z1_ohm": [0.3, 4], "z0_ohm": [0.5, 4.5]}],
        transformers=[
            {"id": "T1", "hv": "HV", "lv": "LV", "mva": 40, "impedance_percent": 12, "vector_group": "YNd1", **unit}
        ],
        earthing_transformers=zigzag,
        terminals=[
            *({"id": f"T1-{bus}", "asset": "T1", "bus": bus} for bus in ("HV", "LV")),
            {"id": "TV-VT", "bus": "TV"},
            *({"id": "ET-T", "asset": "ET", "bus": each["bus"], "breaker": "CB-ET"} for each in zigzag),
        ],
    )


@pytest.mark.parametrize("position", ["open", "closed"])
@pytest.mark.parametrize(
    ("bus", "terminal", "unit"),
    [("LV", "T1-LV", {}), ("TV", "TV-VT", {"vector_group": "YNyn0d1", "tertiary": TERTIARY | {"bus": "TV"}})],
)
def test_a_delta_winding_has_an_earth_while_its_earthing_transformer_is_in(position, bus, terminal, unit):
    lines = [event("CB-ET", 0, "Pos", position), *steady((15, {terminal: (V, LOAD)}))]
    expected = {("earthing_lost", bus)} if position == "open" else set()
    assert raised(run(station(zigzag_bus=bus, **unit), lines)) == expected


def test_an_earthing_coil_is_not_the_faulted_feeder():
    coil_a = np.full(3, -E_11 / complex(0.5, 6 + 3 * 200))
    lines = steady((6, {"T1-LV": (V - E_11, ()), "ET-T": (V - E_11, coil_a)}))
    report = run(station(earthing="resonant", neutral_ohm=(0, 200)), lines)
    assert "No measured feeder" in only(report, "neutral_shift", "LV")


@pytest.mark.parametrize(("share", "expected"), [(1, set()), (0, {("ngr_open", "ET")})])
def test_an_earthing_transformers_resistor_is_watched(share, expected):
    current_a = np.full(3, -share * E_11 / complex(0.5 + 3 * 15, 6))
    lines = [event("CB-ET", 0, "Pos", "closed"), *steady((8, {"ET-T": (V - E_11, current_a)}))]
    assert raised(run(station(), lines)) == {("neutral_shift", "LV"), *expected}


def test_an_autos_neutral_reactor_is_not_bypassed_by_current_that_passes_through():
    site = station(66, "solid", zigzag_bus=None, vector_group="YNa0", hv_neutral_ohm=(0, 30))
    v0 = 0.2 * phase_v(132)
    fault = three(phase_v(132)) - v0, np.array([rect(2000, 90), 0, 0])
    assert not raised(run(site, steady((0.2, {"T1-HV": fault}), step_s=0.02)))


@pytest.mark.parametrize(("hv_shift_pu", "expected"), [(1, False), (0, True)])
def test_a_shift_that_comes_through_from_the_other_star_is_no_open_resistor(hv_shift_pu, expected):
    unit = {"vector_group": "YNyn0d1", "tertiary": TERTIARY | {"kv": 11}, "lv_neutral_ohm": (15, 0)}
    site = station(hv_earthing="resonant", zigzag_bus=None, **unit)
    terminals = {"T1-HV": (phase_v(132) * (three(1) - hv_shift_pu), ()), "T1-LV": (V - 0.5 * E_11, -LOAD)}
    assert (("ngr_open", "T1") in raised(run(site, steady((8, terminals))))) == expected


@pytest.mark.parametrize(("tertiary", "expected"), [({"bus": "TV"}, set()), ({"kv": 11}, {("tap_mismatch", "T1")})])
def test_the_drop_of_an_unmeasured_tertiarys_load_is_no_wrong_tap(tertiary, expected):
    site = station(66, "solid", zigzag_bus=None, vector_group="YNa0d1", tertiary=TERTIARY | tertiary, taps=TAPS)
    terminals = {"T1-HV": (three(phase_v(132)), ()), "T1-LV": (three(0.96 * phase_v(66)), -three(100))}
    assert raised(run(site, [reading("T1", 0, tap=9), *steady((900, terminals), step_s=60)])) == expected
