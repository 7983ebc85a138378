"""The one model, and the parts of it that an analysis is given."""

import pickle
from dataclasses import replace

import pytest

from adapters.site_file.document import SiteError
from adapters.site_file.reader import build_site
from engine.analysis.rings.search import search_again
from engine.basics.events import EventLog
from engine.network.model import Network
from engine.network.parts import Parts
from engine.network.solver import Solver
from engine.reports.ring_document import hint_document
from engine.streams.health import Health
from engine.tracking.neighbourhoods import Neighbourhoods
from tests.benchmarks.locality import rings
from tests.engine.rings.world import Truth, build, log, ring, said, station, tripped
from tests.support.build import us
from tests.support.story import chain

RING = Network(build(ring(miss_rate=0.005, false_rate=0.005)))


@pytest.mark.parametrize("terminal", ["RMU5-out", "RMU2-in"])
@pytest.mark.parametrize(
    ("reported", "state", "is_open"),
    [
        ("open", "open", True),
        ("closed", "closed", False),
        ("intermediate", "between", False),
        ("bad", "between", False),
    ],
)
def test_a_switch_that_is_between_positions_may_conduct_however_it_normally_stands(terminal, reported, state, is_open):
    events, end = EventLog.of([said(f"SW-{terminal}", 5, reported, "Pos")]), RING.site.terminal[terminal]
    assert RING.position(end, events)[:2] == (state, is_open)
    assert RING.position(end, events, us(4)) == ("unknown", end.normally_open, None)


def test_no_plan_leans_on_a_switch_that_is_stuck_half_way():
    def opens_it(position):
        events = log(
            RING.site, [1, 2], said("SW-RMU2-out", 100, "open", "Pos"), said("SW-RMU2-out", 110, position, "Pos")
        )
        hint = search_again(RING, tripped(RING.site, "F1"), events, {}, us(120), False).hint
        return ("open", "RMU2-out") in [(step.action, step.terminal) for step in hint.plan.steps]

    assert (opens_it("open"), opens_it("intermediate")) == (False, True)


def test_breakers_bound_a_zone_and_switches_do_not():
    assert RING.zone("C3") == {*(f"C{n}" for n in range(9)), *(f"RMU{n}" for n in range(1, 9))}
    assert RING.zone("LV") == {"LV"}


def test_lines_that_meet_with_no_terminal_are_one_circuit():
    tables = chain().model_dump(mode="json", by_alias=True, exclude_none=True)
    network = Network(build_site(tables | {"terminals": [t for t in tables["terminals"] if t["bus"] != "B"]}))
    assert (network.circuit("L0"), network.circuit("L1")) == (["L0"], ["L1", "L2"])
    assert [end.id for end in network.ends_of("L2")] == ["L2-C", "L1-A"]


@pytest.mark.parametrize("every", [10, 299])
def test_a_part_of_a_long_chain_feeds_a_fault_as_the_whole_does(every):
    names = [f"B{n}" for n in range(300)]
    tables = chain(buses=names, km=(2,)).model_dump(mode="json", by_alias=True, exclude_none=True)
    sources = [tables["sources"][0] | {"id": f"G{n}", "bus": names[n]} for n in range(0, 300, every)]
    whole = Network(build_site(tables | {"sources": sources}))
    part = pickle.loads(pickle.dumps(Parts(whole).of(frozenset(names[103:107]))))
    assert len(part.site.buses) < 80
    assert part.point["L104-B104"] == whole.point["L104-B104"]
    ours, theirs = (Solver(each).points(["L104"], [0.5]).current("L104", "B104")[1][0, 1] for each in (part, whole))
    assert ours == pytest.approx(theirs, abs=0.15 if every > 100 else 1e-3)


def test_a_ring_gets_the_same_hint_from_its_part_as_from_the_whole_site():
    whole = Network(site := build_site(rings(600)[0]))
    part = Parts(whole).of(Neighbourhoods(whole, Health(site)).adjoining("N25RMU3"))
    assert len(part.site.buses) < 60
    situation = replace(tripped(site, "N25F1"), measured=Truth(site, "N25C4").measured("N25F1"))
    events = log(site, [f"N25FPI{n}" for n in (1, 2, 3, 4)])
    ours, theirs = (search_again(each, situation, events, {}, us(120), False).hint for each in (part, whole))
    assert hint_document(ours) == hint_document(theirs)
    assert ours.sections[0].asset == "N25C4"


def test_a_site_is_built_from_plain_data_under_the_checks_of_a_file():
    tables = {
        "version": 1,
        "frequency_hz": 50,
        "buses": [{"id": "A", "kv": 11}],
        "terminals": [{"id": "T", "bus": "A"}],
    }
    assert build_site(tables).terminal["T"].bus == "A"
    with pytest.raises(SiteError) as refused:
        build_site(tables | {"buses": [{"id": "A1", "kv": -1}]}, "model.raw")
    assert [line.split(": ")[:3] for line in str(refused.value).splitlines()] == [
        ["model.raw", "bus A1", "kv"],
        ["model.raw", "terminal T", "bus"],
    ]


def test_a_part_of_an_unearthed_network_keeps_the_capacitance_of_all_its_cables():
    tables = station(rings=[ring(20, 10, prefix=f"N{n}") for n in range(8)])
    tables["transformers"][0]["vector_group"], tables["buses"][1]["earthing"] = "Dd0", "isolated"
    site = build_site(tables)
    part = Parts(Network(site)).of(frozenset(["N0RMU4"])).site
    assert len(part.lines) < len(site.lines) / 2
    part_nf, whole_nf = (sum(line.c0_nf_per_km * line.length_km for line in each.lines) for each in (part, site))
    assert part_nf == pytest.approx(whole_nf, rel=0.02)


def test_a_feeder_is_taken_whole_whatever_breakers_it_has_and_however_many_are_beside_it():
    tables = build_site(station(rings=[ring(20, 10, prefix=f"N{n}") for n in range(24)])).model_dump(
        mode="json", by_alias=True, exclude_none=True
    )
    for terminal in (t for t in tables["terminals"] if t["id"].endswith(("RMU1-in", "RMU1-out", "RMU2-in"))):
        terminal["breaker"] = terminal.pop("switch")
    network = Network(site := build_site(tables))
    for bus in ("LV", "N23RMU1", "N23RMU8"):
        assert Neighbourhoods(network, Health(site)).around(bus) >= {f"N23RMU{n}" for n in range(1, 21)}
