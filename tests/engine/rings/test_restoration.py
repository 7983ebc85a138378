from dataclasses import replace

import networkx as nx
from hypothesis import given, settings
from hypothesis import strategies as st

from engine.reports.phrases import say
from engine.reports.ring_document import step_text
from tests.engine.rings.world import advise, build, log, normally_open, ring, transformer, tripped

SITE = build(ring(remote=[1, 4, 5]))


def graph(site, opened):
    """Built apart from the product's topology."""
    found = nx.MultiGraph()
    found.add_nodes_from([*site.bus, *site.line])
    cut = {(t.asset, t.bus) for t in site.terminals if t.id in opened}
    ends = [(line.id, bus) for line in site.lines for bus in (line.from_bus, line.to_bus)]
    ends += [(unit.id, bus) for unit in site.transformers for bus in (unit.hv, unit.lv)]
    found.add_edges_from(end for end in ends if end not in cut)
    return found


def live(site, opened):
    return nx.node_connected_component(graph(site, opened), "HV")


@st.composite
def faults(draw):
    """Rings and spurs between two stations, with any switches open, any FPIs lit, and some switching since."""
    rows, buses = [], ["LV", "LV2"]
    for prefix in "ABC"[: draw(st.integers(1, 3))]:
        count = draw(st.integers(2, 6))
        to = draw(st.sampled_from([None, *buses]))
        open_at = draw(st.sampled_from([None, *range(1, count + 1)])) if to else None
        row = ring(count, open_at, draw(st.sets(st.integers(1, count))), prefix, to, telemetered=True)
        row["from"]["bus"] = draw(st.sampled_from(buses))
        for end in (row["from"], row.get("to", {"bus": "LV"})):
            if "RMU" in end["bus"]:
                del end["breaker"]
        rows.append(row)
        buses += [rmu["id"] for rmu in row["rmus"]]
    site = build(*rows, buses=[{"id": "LV2", "kv": 11}], transformers=[transformer("T2", "LV2")])
    switches = st.sets(st.sampled_from([t.id for t in site.terminals if t.switch]), max_size=2)
    opened = normally_open(site) ^ draw(switches)
    cables = graph(site, opened).subgraph(set(site.line) | set(buses[2:]))
    faulted = nx.node_connected_component(cables, draw(st.sampled_from(["AC0", *site.line])))
    feeders = [t.id for t in site.terminals if t.breaker and t.asset in faulted] or ["AF1"]
    feeders += draw(st.sets(st.sampled_from([t.id for t in site.terminals if t.breaker]), max_size=1))
    situation = tripped(site, *feeders, opened=opened)
    situation = replace(situation, open_now=situation.open_now | draw(switches))
    return site, situation, draw(st.sets(st.sampled_from([fpi.id for fpi in site.fpis])))


def test_no_plan_energises_a_candidate_or_parallels_two_sources():
    closings = []

    @settings(max_examples=300)
    @given(faults())
    def check(fault):
        site, situation, lit = fault
        hint = advise(site, situation, log(site, lit))
        opened, before = set(situation.open_now), live(site, situation.open_before)
        for step in hint.plan.steps:
            was_live, terminal = live(site, opened), site.terminal[step.terminal]
            assert (step.terminal in opened) == (step.action == "close")
            opened ^= {step.terminal}
            now_live = live(site, opened)
            assert was_live <= now_live <= before | was_live
            assert not {section.asset for section in hint.sections} & (now_live - was_live)
            assert set(step.restores) == (now_live - was_live) & site.bus.keys()
            if step.action == "close":
                assert (terminal.asset in was_live) != (terminal.bus in was_live)
                closings.append(step)

    check()
    assert len(closings) > 50


def test_remote_switching_comes_first_and_the_rest_is_by_hand():
    site = build(ring(remote=[1, 5], telemetered=True, miss_rate=0.005, false_rate=0.005))
    plan = advise(site, tripped(site, "F1"), log(site, [1, 2])).plan
    assert [step_text(step) for step in plan.steps] == [
        "Open SW-RMU1-out at RMU1, towards C1.",
        "Close CB1 at LV, which restores RMU1.",
        "Open SW-RMU5-in at RMU5, towards C4.",
        "Close SW-RMU5-out at RMU5, which restores RMU5.",
        "Open SW-RMU2-out at RMU2 by hand, towards C2.",
        "Close SW-RMU1-out at RMU1, which restores RMU2.",
        "Open SW-RMU3-in at RMU3 by hand, towards C2.",
        "Close SW-RMU5-in at RMU5, which restores RMU4, RMU3.",
    ]
    assert plan.left_off == ()


def test_the_plan_goes_on_from_the_switching_that_is_done():
    situation = replace(tripped(SITE, "F1"), open_now=frozenset(["RMU1-out", "RMU5-out"]))
    hint = advise(SITE, situation, log(SITE, [1]))
    assert "C0" not in [section.asset for section in hint.sections]
    assert not {"F1", "RMU1-out"} & {step.terminal for step in hint.plan.steps}
    assert hint.plan.left_off == ("RMU2", "RMU3", "RMU4")


def test_a_feeder_that_reclosed_and_held_needs_no_switching():
    hint = advise(SITE, replace(tripped(SITE, "F1"), open_now=normally_open(SITE)), log(SITE, [1]))
    assert hint.plan.steps == ()
    assert tuple(map(say, hint.notes)) == ("The feeder is live, so the fault has passed or has not been cleared.",)


def test_no_switching_rests_on_an_fpi_whose_report_may_be_late():
    site = build(ring(12, 10))
    early, late = (advise(site, tripped(site, "F1"), log(site, [1, 2]), now_s) for now_s in (3, 60))
    assert early.sections[0].asset == late.sections[0].asset == "C2"
    assert {f"RMU{n}" for n in range(3, 10)} <= set(early.plan.left_off)
    assert "RMU5" not in late.plan.left_off


def test_no_plan_energises_a_cable_that_is_earthed():
    site = build(ring(remote=[1, 5], telemetered=True, miss_rate=0.005, false_rate=0.005))
    situation = replace(tripped(site, "F1"), earthed=frozenset(["RMU1-out"]))
    plan = advise(site, situation, log(site, [1, 2])).plan
    assert "RMU2" in plan.left_off
    assert "Close CB1 at LV, which restores RMU1." in map(step_text, plan.steps)
