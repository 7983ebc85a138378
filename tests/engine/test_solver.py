import numpy as np
import pytest

from config.site import Site
from engine.basics.fault_types import FAULT_TYPES
from engine.network.faults import ShortCircuit
from engine.network.model import Network
from engine.network.solver import Conditions, Solver
from tests.support.arrangements import ARRANGEMENTS, laid_out, story_on
from tests.support.build import rect
from tests.support.opendss import Circuit


def site_of(**tables):
    return Site.model_validate({"version": 1, "frequency_hz": 50, **tables})


def line(name, start, end, z1, z0, km=1, **more):
    return {"id": name, "from": start, "to": end, "length_km": km, "z1_ohm_per_km": z1, "z0_ohm_per_km": z0, **more}


def unit(name, hv, lv, group, percent, mva=1, **more):
    return {"id": name, "hv": hv, "lv": lv, "mva": mva, "vector_group": group, "impedance_percent": percent, **more}


class TestWorkedCase:
    """On 1 kV and 1 MVA, an ohm is a per unit."""

    volts, amperes = 1000 / 3**0.5, 1000 / 3**0.5
    network = Solver(
        Network(
            site_of(
                buses=[{"id": name, "kv": 1} for name in "123456"],
                lines=[
                    line("L12", "1", "2", [0, 0.04], [0, 0.07]),
                    line("L13", "1", "3", [0, 0.06], [0, 0.08]),
                    line("L23", "2", "3", [0, 0.06], [0, 0.08]),
                ],
                transformers=[
                    unit("T4", "1", "4", "YNd1", 40, resistance_percent=0),
                    unit("T5", "2", "5", "YNd1", 40, resistance_percent=0),
                    unit("T6", "3", "6", "Yd1", 50, resistance_percent=0),
                ],
                sources=[
                    {"id": f"G{bus}", "bus": bus, "z1_ohm": [0, x]} for bus, x in (("4", 0.3), ("5", 0.3), ("6", 0.4))
                ],
            )
        ),
        # The machines lag by 30 degrees, which puts the faulted bus at zero.
        Conditions(emfs_pu=dict.fromkeys(("G4", "G5", "G6"), rect(1.05, -30))),
    )

    def test_impedances(self):
        assert self.network.thevenin_ohm("3") == pytest.approx([0.24j, 0.26719j, 0.26719j], abs=1e-5)

    def test_earth_fault(self):
        current = self.network.solve(ShortCircuit("3", "AG")).fault_current_a / self.amperes
        assert current == pytest.approx([-4.068j, 0, 0], abs=1e-3)

    def test_double_earth_fault(self):
        solved = self.network.solve(ShortCircuit("3", "BCG"))
        assert solved.voltage_v("3") / self.volts == pytest.approx([1.012, 0, 0], abs=1e-3)
        for bus in "12":
            assert solved.voltage_v(bus) / self.volts == pytest.approx(
                [0.985, -0.071 - 0.072j, -0.071 + 0.072j], abs=1e-3
            )
        expected = [0.209j, -1.196 + 0.950j, 1.196 + 0.950j]
        assert solved.current_a("L13", "1") / self.amperes == pytest.approx(expected, abs=1e-3)


def random_site(rng):
    """A meshed 132 kV grid, with a transformer and a cable ring below it."""
    count = int(rng.integers(3, 8))
    pairs = [(int(rng.integers(n)), n) for n in range(1, count)] + [
        tuple(rng.choice(count, 2, replace=False)) for _ in "ab"
    ]
    lines = [
        line(
            *(f"L{n}", f"H{a}", f"H{b}"),
            *([rng.uniform(0.03, 0.15), rng.uniform(0.3, 0.45)], [rng.uniform(0.2, 0.4), rng.uniform(0.9, 1.4)]),
            km=rng.uniform(10, 150),
            c1_nf_per_km=9.5,
            c0_nf_per_km=6.5,
        )
        for n, (a, b) in enumerate(pairs)
    ]
    cable = {"z1": [0.136, 0.083], "z0": [1.19, 0.71], "c1_nf_per_km": 380, "c0_nf_per_km": 380}
    lines += [line(f"C{n}", f"M{n}", f"M{(n + 1) % 3}", km=rng.uniform(1, 5), **cable) for n in range(3)]
    group = str(rng.choice(["Dyn1", "Dyn11", "YNd1", "YNd11", "YNyn0", "Dy11", "Yd1", "Dd0"]))
    neutrals = {
        f"{side}_neutral_ohm": [rng.uniform(0, 20), rng.uniform(0, 10)]
        for side, earthed in (("hv", "YN" in group), ("lv", "yn" in group))
        if earthed and rng.random() < 0.6
    }
    taps = {"count": 17, "nominal": 9, "step_percent": 1.25}
    return site_of(
        frequency_hz=int(rng.choice([50, 60])),
        buses=[{"id": f"H{n}", "kv": 132} for n in range(count)] + [{"id": f"M{n}", "kv": 11} for n in range(3)],
        sources=[
            {"id": f"S{n}", "bus": f"H{n}", "z1_ohm": [0.5, rng.uniform(3, 20)], "z0_ohm": [0.8, rng.uniform(3, 30)]}
            for n in (0, count - 1)
        ],
        lines=lines,
        transformers=[unit("T", "H1", "M0", group, rng.uniform(8, 15), mva=30, taps=taps, **neutrals)],
        capacitors=[{"id": "Bank", "bus": "M0", "mvar": 3}],
        terminals=[
            {"id": "mesh", "asset": lines[count]["id"], "bus": lines[count]["to"]},
            {"id": "ring", "asset": "C1", "bus": "M2"},
        ],
    )


@pytest.mark.parametrize("seed", range(40))
def test_agrees_with_opendss_on_random_networks(seed):
    rng = np.random.default_rng(seed)
    site = random_site(rng)
    opened = [name for name in ("mesh", "ring") if rng.random() < 0.5]
    taps, loads = {"T": int(rng.integers(1, 18))}, {"M1": 5 + 2j, "H2": 40 + 10j}
    emfs = {source.id: (rng.uniform(0.98, 1.05), rng.uniform(-10, 10)) for source in site.sources}
    network = Solver(Network(site), Conditions(opened, taps, loads, {name: rect(*emf) for name, emf in emfs.items()}))
    for fault_type in FAULT_TYPES:
        asset = str(rng.choice([*site.line, *site.bus]))
        fault = ShortCircuit(asset, fault_type, rng.uniform(0.02, 0.98), rng.choice([0.01, rng.uniform(0, 50)]))
        ours, theirs = network.solve(fault), Circuit(site, [fault], dict.fromkeys(opened, "ABC"), taps, loads, emfs)
        for bus in site.buses:
            assert ours.voltage_v(bus.id) == pytest.approx(theirs.voltages[bus.id], abs=1e-3 * bus.phase_voltage_v)
        largest_a = max(np.abs(current).max() for current in theirs.currents.values())
        for (name, bus), current in theirs.currents.items():
            assert ours.current_a(name, bus) == pytest.approx(current, abs=1e-3 * largest_a)


def step_down(group, **more):
    return site_of(
        buses=[{"id": "HV", "kv": 33}, {"id": "LV", "kv": 11}],
        sources=[{"id": "Grid", "bus": "HV", "z1_ohm": [0, 1], "z0_ohm": [0, 1]}],
        transformers=[unit("T", "HV", "LV", group, 12, mva=20, **more)],
        terminals=[{"id": "T-HV", "asset": "T", "bus": "HV"}],
    )


@pytest.mark.parametrize(
    ("group", "fault_type", "shares"),
    [
        ("Dzn10", "AG", [1 / 3, 1 / 3, 2 / 3]),
        ("Dzn10", "BC", [0, 1, 1]),
        ("YNzn11", "AG", [0, 3**-0.5, 3**-0.5]),
        ("YNzn11", "BC", [3**-0.5, 3**-0.5, 2 * 3**-0.5]),
    ],
)
def test_a_zigzag_reflects_faults_as_the_site_tests_found(group, fault_type, shares):
    solved = Solver(Network(step_down(group, zero_sequence_percent=1.5))).solve(ShortCircuit("LV", fault_type))
    hv_share = np.abs(solved.terminal_current_a("T-HV")) * 3 / np.abs(solved.fault_current_a).max()
    assert sorted(hv_share) == pytest.approx(shares, abs=1e-4)


def test_reversed_windings_reverse_every_sequence():
    straight, reversed_ = (
        Solver(Network(step_down(group))).solve(ShortCircuit("LV", "BG")) for group in ("YNyn0", "YNyn6")
    )
    assert reversed_.fault_current_a == pytest.approx(-straight.fault_current_a, abs=1e-3)
    assert reversed_.terminal_current_a("T-HV") == pytest.approx(straight.terminal_current_a("T-HV"), abs=1e-3)


def test_a_fault_on_dead_plant_draws_nothing():
    solved = Solver(Network(step_down("Dyn11")), Conditions(open_terminals=["T-HV"])).solve(ShortCircuit("LV", "ABC"))
    assert np.abs([*solved.fault_current_a, *solved.voltage_v("LV")]).max() == 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(("LV", "XG"), "fault type"), (("LV", "AG", 1.2), "between 0 and 1"), (("T", "AG"), "no bus or line")],
)
def test_an_impossible_fault_is_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        Solver(Network(step_down("Dyn11"))).solve(ShortCircuit(*arguments))


@pytest.mark.parametrize("name", [name for name in ARRANGEMENTS if name != "untransposed"])
@pytest.mark.parametrize("kind", ["AG", "BC", "ABC"])
def test_agrees_with_opendss_on_real_arrangements(name, kind):
    layout = laid_out(name)
    site = story_on(layout).site
    if inverter := next((source for source in site.sources if source.kind == "inverter"), None):
        ohm = inverter.positive_ohm(132)
        sources = tuple(
            each.model_copy(update={"z1_ohm": (1e-3, ohm.imag)}) if each is inverter else each for each in site.sources
        )
        site = site.model_copy(update={"sources": sources})
    fault = ShortCircuit(layout.own[-1], kind, 0.7, 2)
    theirs = Circuit(site, [fault], layout.open_poles, earthed=layout.earthed)
    ours = Solver(Network(site), Conditions(set(layout.open_poles), earthed=layout.earthed)).solve(fault)
    found = np.array([ours.terminal_current_a(terminal.id) for terminal in site.terminals])
    true = np.array([theirs.currents[terminal.asset, terminal.bus] for terminal in site.terminals])
    assert np.abs(np.abs(found) - np.abs(true)).max() < 0.003 * np.abs(true).max()


def test_an_inverter_gives_its_limit_and_next_to_no_negative_sequence():
    source = {"id": "PV", "bus": "B", "kind": "inverter", "mva": 20, "current_limit_pu": 1.2}
    solver = Solver(Network(site_of(buses=[{"id": "B", "kv": 33}], sources=[source])))
    assert np.abs(solver.solve(ShortCircuit("B", "ABC")).fault_current_a) == pytest.approx(1.2 * 20e3 / 33 / 3**0.5)
    assert np.abs(solver.solve(ShortCircuit("B", "BC")).fault_current_a).max() < 40
