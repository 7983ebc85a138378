"""Mistakes in describing a real substation, and what `check` says cannot be judged."""

import pytest

from adapters.site_file.document import SiteError
from engine.elements.coverage import unjudgeable
from engine.reports.phrases import say
from tests.support.arrangements import ARRANGEMENTS, laid_out, story_on


def gaps(layout):
    return [say(fact) for fact in unjudgeable(story_on(layout).site)]


@pytest.mark.parametrize("name", ARRANGEMENTS)
def test_with_the_measurements_of_the_benchmark_every_relay_can_be_judged(name):
    layout = laid_out(name)
    for terminal in layout.unmeasured & {row["id"] for row in layout.tables["terminals"]}:
        layout.row("terminals", terminal)["measures"] = "nothing"
    assert gaps(layout) == []


@pytest.mark.parametrize(
    ("name", "terminal", "measures", "said"),
    [
        (
            "tee_with_differential",
            "L1c-D",
            "nothing",
            "PDIF1 of 87L cannot be judged: no currents are measured at L1c-D",
        ),
        ("bus_sections", "BC-CT", "voltages", "PDIF1 of 87B cannot be judged: no currents are measured at BC-CT"),
        ("untransposed", "L0-S", "currents", "PDIS1 of 21-L0-S cannot be judged: no voltages are measured at S"),
    ],
)
def test_a_relay_whose_measurements_are_lacking_is_named(name, terminal, measures, said):
    layout = laid_out(name)
    layout.row("terminals", terminal)["measures"] = measures
    assert said in gaps(layout)


def test_where_the_streams_are_listed_a_far_end_that_is_left_out_is_not_measured():
    layout = laid_out("tee_with_differential")
    layout.tables["pmus"] = [{"stream": name, "terminal": name} for name in ("L1-A", "L1b-B")]
    assert "PDIF1 of 87L cannot be judged: no currents are measured at L1c-D" in gaps(layout)


def test_an_infeed_with_no_terminal_leaves_a_differential_unbounded():
    layout = laid_out("tee_with_differential")
    layout.tables["terminals"].remove(layout.row("terminals", "L1c-D"))
    layout.tables["relays"][-1]["trips"].remove("CB-L1c-D")
    assert gaps(layout) == ["PDIF1 of 87L cannot be judged: it needs a terminal at every end of its asset"]


@pytest.mark.parametrize(
    ("name", "table", "row", "changes", "said"),
    [
        ("bus_sections", "couplers", "BC", {"to": "Nowhere"}, "no bus 'Nowhere'"),
        ("bus_sections", "buses", "A2", {"kv": 33}, "a coupler cannot join 132 kV to 33 kV"),
        ("bus_sections", "terminals", "BC-CT", {"asset": None}, "a coupler needs a terminal"),
        ("series_capacitor", "lines", "L1", {"series_capacitor": {"x_ohm": 5, "at_km": 900}}, "at 900 km is beyond"),
        ("double_circuit", "lines", "M1", {"length_km": 5}, "split the longer"),
        ("twin_earthed", "terminals", "M1-A", {"earth_switch": "CB-L1-A"}, "is already the id of a breaker"),
        ("reactors_and_line_vts", "reactors", "XA", {"bus": "S"}, "L1 ends at A and B, not at S"),
        ("line_and_transformer", "transformers", "T", {"lv_kv": 11}, "does not suit a bus of 33 kV"),
        ("inverter_end", "sources", "East", {"mva": None}, "an inverter needs mva"),
        (
            "fused_laterals",
            "terminals",
            "O2-End",
            {"fuse": {"id": "F", "melts": [[100, 1], [200, 2]]}},
            "takes no longer",
        ),
    ],
)
def test_a_mistake_is_named_with_its_row(name, table, row, changes, said):
    layout = laid_out(name)
    layout.row(table, row).update(changes)
    with pytest.raises(SiteError, match=said):
        story_on(layout)


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"shape": "polygon"}, "a polygon needs corners_ohm"),
        ({"re_rl": 1}, "either k0, or re_rl and xe_xl"),
        ({"shape": "polygon", "reach_ohm": None, "corners_ohm": [[0, 0], [1, 1], [2, 2]]}, "enclose an area"),
        ({"id": "PDIS2", "groups": [2]}, "already has a 'PDIS2'"),
        ({"groups": [2]}, "no element lists the group 1"),
    ],
)
def test_a_mistake_in_an_element_is_named(changes, said):
    layout = laid_out("untransposed")
    layout.row("relays", "21-L1-A")["elements"][0].update(changes)
    with pytest.raises(SiteError, match=said):
        story_on(layout)
