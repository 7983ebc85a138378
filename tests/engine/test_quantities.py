import json

import numpy as np
import pytest

from adapters.site_file.reader import parse_site
from engine.basics.clock import HOUR_US
from engine.basics.table import Latest, Table
from engine.network.faults import ShortCircuit
from engine.streams.trends import TRENDED, Trends
from tests.support.build import E_11, E_132, balanced, frame, rect, run, starter
from tests.support.opendss import Circuit


def latest(terminal, v=(), i=(), site=None):
    report = run(site or starter(), [frame(terminal, 0, v, i)])
    json.dumps(report, allow_nan=False)
    return report["latest"]


@pytest.mark.parametrize(("lag_deg", "quadrant"), [(30, 1), (150, 2), (210, 3), (330, 4)])
def test_power_in_each_quadrant(lag_deg, quadrant):
    values = latest("L1-North", balanced(E_132, 17), balanced(100, 17 - lag_deg))["L1-North"]
    assert complex(values["p_mw"], values["q_mvar"]) == pytest.approx(rect(3 * E_132 * 100 / 1e6, lag_deg))
    assert (values["quadrant"], values["power_factor"]) == (quadrant, pytest.approx(3**0.5 / 2))


def test_sequence_components():
    currents = np.array(balanced(100)) + np.array(balanced(20, 40)).conj() + rect(5, 70)
    values = latest("L1-North", balanced(E_132), currents)["L1-North"]
    assert [values[name] for name in ("i0_a", "i1_a", "i2_a")] == pytest.approx([5, 100, 20])
    assert [values[name] for name in ("v0_v", "v1_v", "v2_v")] == pytest.approx([0, E_132, 0])


@pytest.mark.parametrize("loop", ["AG", "BG", "CG", "AB", "BC", "CA"])
def test_the_faulted_loop_reads_the_line_up_to_a_bolted_fault(loop):
    solved = Circuit(starter(), [ShortCircuit("L1", loop, 0.6)])
    values = latest("L1-North", solved.voltages["North"], solved.currents["L1", "North"])["L1-North"]
    z_ohm = complex(values[f"r_{loop.lower()}_ohm"], values[f"x_{loop.lower()}_ohm"])
    assert z_ohm == pytest.approx(24 * (0.07 + 0.39j), rel=1e-3)


def test_without_current_there_is_no_impedance_and_no_power_factor():
    values = latest("L1-North", balanced(E_132), [0, 0, 0])["L1-North"]
    assert not [name for name in values if name.endswith("_ohm") or name in ("power_factor", "quadrant")]
    assert values["p_mw"] == 0


def test_an_open_pole_has_no_earth_loop():
    values = latest("L1-North", balanced(E_132), [0.1, *balanced(100)[1:]])["L1-North"]
    assert "x_ag_ohm" not in values
    assert "x_bg_ohm" in values


def test_a_frame_of_only_currents_gives_only_currents():
    values = latest("Feeder1", i=balanced(50))
    assert values["Feeder1"]["i1_a"] == pytest.approx(50)
    assert "p_mw" not in values["Feeder1"]
    assert "South-11" not in values


def test_a_bolted_earth_fault_on_an_unearthed_bus_shifts_the_neutral_fully():
    shifted = np.array(balanced(E_11)) - E_11
    assert latest("Feeder1", shifted)["South-11"]["neutral_shift_pu"] == pytest.approx(1)


def test_a_bus_falls_back_on_another_terminal_when_the_first_goes_quiet():
    first = [frame("T1-LV", n / 10, balanced(E_11)) for n in range(10)]
    second = [frame("Feeder1", n / 10, balanced(1.02 * E_11)) for n in range(100)]
    assert run(starter(), first + second[:10])["latest"]["South-11"]["voltage_pu"] == pytest.approx(1)
    assert run(starter(), first + second)["latest"]["South-11"]["voltage_pu"] == pytest.approx(1.02)


def test_a_site_with_no_plant_runs():
    report = run(parse_site("version: 1\nfrequency_hz: 60"), [frame("X", 0, balanced(1))])
    assert (report["latest"], report["dropped"]["counts"]) == ({}, {"unknown_device": 1})


def test_tables_of_one_kind_share_a_row_until_one_grows_old():
    def part(name, at_us):
        return Table("bus", ["B"], [name], np.zeros(1, int), np.array([at_us]), np.ones((1, 1)), np.zeros(1, bool))

    newest = Latest()
    newest.update(part("voltage_pu", 7), 10)
    newest.update(part("reactive_import_mvar", 5), 11)
    assert list(newest.tables(10)[0].rows()) == [("B", 7, {"voltage_pu": 1, "reactive_import_mvar": 1})]
    newest.update(part("voltage_pu", HOUR_US), HOUR_US)
    assert list(newest.tables()[0].rows()) == [("B", HOUR_US, {"voltage_pu": 1})]


@pytest.mark.parametrize("batch_rows", [1, 7, 100])
def test_trends_keep_the_extremes_however_the_rows_are_batched(batch_rows):
    values = np.ones((100, 3))
    values[13, 0], values[14, 0], values[70, 0], values[:, 2] = 9, np.nan, -4, np.nan
    table = Table("bus", ["B"], TRENDED["bus"][:3], np.zeros(100, int), np.arange(100), values, np.zeros(100, bool))
    trends = Trends(interval_us=50)
    batches = [np.arange(start, min(start + batch_rows, 100)) for start in range(0, 100, batch_rows)]
    points = [point for rows in batches for point in trends.add(table[rows])] + trends.flush()
    shifts = [(p.start_us, p.minimum, p.mean, p.maximum, p.count) for p in points if p.quantity == "neutral_shift_pu"]
    assert shifts == [(0, 1, 57 / 49, 9, 49), (50, -4, 0.9, 1, 50)]
    assert not [point for point in points if point.quantity == "negative_sequence_pu"]
    assert not trends.flush()
