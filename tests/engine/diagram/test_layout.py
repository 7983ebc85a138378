import random
from itertools import combinations, pairwise

import pytest

from adapters.site_file.document import SiteError
from adapters.site_file.reader import parse_site
from engine.diagram.drawing import drawing
from engine.diagram.grouping import Grouping
from engine.diagram.sketch import fits_one_page
from service.demo.run import demo_site
from tests.engine.diagram.sites import Tables, mesh, region, spurred


def nodes_of(site, station=None):
    return {node["id"]: node for node in drawing(Grouping(site), station)["nodes"]}


def check_drawing(grouping, station=None):
    """Nothing is off the sheet or on top of another, and every branch runs squarely from one of its bays."""
    drawn = drawing(grouping, station)
    for a, b in combinations(drawn["nodes"], 2):
        assert a["y"] != b["y"] or abs(a["x"] - b["x"]) >= (a["width"] + b["width"]) / 2 - 1
    places = [(bay["x"], bay["y"], bay["side"]) for bay in drawn["bays"]]
    assert len(set(places)) == len(places)
    nodes = {node["id"]: node for node in drawn["nodes"]}
    assert all(abs(bay["x"] - nodes[bay["bus"]]["x"]) < nodes[bay["bus"]]["width"] / 2 - 8 for bay in drawn["bays"])
    for item in drawn["branches"] + drawn["ends"]:
        assert all(0 <= x <= drawn["width"] and 0 <= y <= drawn["height"] for x, y in item["points"])
        assert all(a[0] == b[0] or a[1] == b[1] for a, b in pairwise(item["points"]))
        ends_x = {item["points"][0][0], item["points"][-1][0]}
        assert ends_x & {bay["x"] for bay in drawn["bays"] if bay["asset"] == item["id"]}
    return drawn


def test_the_demo_has_its_levels_in_rows_and_its_chain_in_order():
    nodes = nodes_of(demo_site())
    assert sorted(nodes, key=lambda name: (nodes[name]["y"], nodes[name]["x"])) == [
        *("West", "Town", "Hill", "East", "East-2", "Tee", "Coast", "Quarry", "Town-11", "Hill-66"),
        *(f"RMU{n}" for n in range(1, 7)),
    ]
    assert len({node["y"] for node in nodes.values()}) == 3


def random_site(seed):
    draw, tables = random.Random(seed), Tables("Random")
    levels = {f"B{n}": draw.choice([132, 33, 11, 11, 0.4]) for n in range(draw.randint(1, 12))}
    for bus, kv in levels.items():
        tables.add("buses", id=bus, kv=kv)
        if draw.random() < 0.2:
            tables.source(bus)
        if draw.random() < 0.2:
            tables.add("positions", bus=bus, x=draw.randint(0, 3), y=draw.randint(0, 3))
        if draw.random() < 0.2:
            tables.add("positions", bus=bus, station=draw.choice(["One", "Two"]))
        if kv == 11 and draw.random() < 0.4:
            other = draw.choice([None, *(name for name in levels if levels[name] == 11)])
            tables.ring(f"R{bus}", bus, other, draw.randint(2, 9))
    for n in range(draw.randint(0, 18) if len(levels) > 1 else 0):
        start, end = sorted(draw.sample(sorted(levels), 2), key=levels.get, reverse=True)
        (tables.line if levels[start] == levels[end] else tables.transformer)(f"X{n}", start, end)
    return tables.site


@pytest.mark.parametrize("site", [demo_site, lambda: mesh().site, lambda: spurred().site])
def test_every_terminal_is_drawn_once(site):
    grouping = Grouping(site())
    drawn = [bay["terminal"] for bay in check_drawing(grouping)["bays"] if "terminal" in bay]
    assert sorted(drawn) == sorted(grouping.site.terminal)


@pytest.mark.parametrize("seed", range(25))
def test_any_site_is_drawn_whole_and_by_station(seed):
    grouping = Grouping(random_site(seed))
    assert grouping.station_of.keys() == grouping.site.bus.keys()
    for station in [None, *grouping.stations]:
        check_drawing(grouping, station)


def test_a_site_with_no_buses_is_an_empty_sheet():
    assert drawing(Grouping(parse_site("version: 1\nfrequency_hz: 50")))["nodes"] == []


def test_a_large_site_is_shown_by_station_with_its_rings_folded():
    grouping = Grouping(region(stations=11).site)
    assert not fits_one_page(grouping)
    drawn = check_drawing(grouping, "S3")
    assert [node["label"] for node in drawn["nodes"]] == ["S3", "S3-11", "R3A", "R3B"]
    assert {end["station"] for end in drawn["ends"] if "station" in end} == {"S2", "S4"}


def test_a_ring_is_walked_with_its_spur_where_it_leaves():
    (ring,) = Grouping(spurred().site).rings.values()
    assert [(hop.far_bus, hop.depth) for hop in ring.hops] == [
        *(("RA-1", 0), ("RA-2", 0), ("RS-1", 1), ("RS-2", 1)),
        *(("RA-3", 0), ("RA-4", 0), ("RA-5", 0), ("South", 0)),
    ]
    assert (ring.name, ring.station, ring.hung) == ("RA", "North", ("Shop",))


def test_positions_place_buses_and_name_stations():
    tables = mesh()
    for bus, x, y in ("B1", 2, 5), ("B2", 0, 5), ("B3", 1, 0):
        tables.add("positions", bus=bus, x=x, y=y)
    for bus in "B4", "B5":
        tables.add("positions", bus=bus, station="Quay")
    nodes = nodes_of(tables.site)
    assert nodes["B2"]["x"] < nodes["B3"]["x"] < nodes["B1"]["x"]
    assert nodes["B3"]["y"] < nodes["B1"]["y"] == nodes["B2"]["y"]
    assert sorted(Grouping(tables.site).stations["Quay"]) == ["B4", "B4-T", "B5", "B6", "B9"]


@pytest.mark.parametrize(
    ("row", "complaint"),
    [
        ({"bus": "B1", "x": 1}, "both x and y"),
        ({"bus": "B1"}, "or a station"),
        ({"bus": "L1", "x": 1, "y": 1}, "not a bus"),
    ],
)
def test_a_wrong_position_is_named(row, complaint):
    tables = mesh()
    tables.add("positions", **row)
    with pytest.raises(SiteError, match=complaint):
        parse_site(tables.text)
