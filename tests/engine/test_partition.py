import pytest

from engine.shards.partition import split
from tests.benchmarks.grid import site_of
from tests.support.story import chain


def buses(parts):
    return ["".join(bus.id for bus in part.site.buses) for part in parts]


def row(stream, terminal, **more):
    return {"stream": stream, "station": terminal, "terminal": terminal, **more}


@pytest.mark.parametrize(("count", "sizes"), [(1, [160]), (3, [60, 40, 60]), (4, [40] * 4), (50, [20] * 8)])
def test_each_terminal_is_in_one_part_with_its_whole_substation(count, sizes):
    site = site_of(160)
    parts = split(site, count)
    assert [len(part.terminals) for part in parts] == sizes
    assert sorted(index for part in parts for index in part.terminals) == list(range(160))
    for part in parts:
        assert list(part.site.terminals) == [site.terminals[index] for index in part.terminals]
        assert list(part.site.transformers) == [site.transformers[index] for index in part.transformers]
        assert all(bus in part.site.bus for unit in part.site.transformers for bus in unit.buses)


def test_what_shares_a_stream_stays_together():
    assert buses(split(chain(), 2)) == ["SA", "BC"]
    parts = split(chain(pmus=[row("pdc", "L0-S"), row("pdc", "L1-B")]), 2)
    assert buses(parts) == ["SB", "AC"]
    assert ["pdc" in part.streams for part in parts] == [True, False]


def test_a_stream_too_large_for_one_part_gives_each_only_its_own_rows():
    rows = [row("pdc", terminal.id) for terminal in chain().terminals]
    parts = split(chain(pmus=[*rows, {"stream": "open"}]), 2)
    assert [[each.terminal for each in part.site.pmus] for part in parts] == [
        ["L0-S", "L0-A", "L1-A", None],
        ["L1-B", "L2-B", "L2-C", None],
    ]


def test_a_row_stays_with_the_devices_of_its_digital_channels():
    rows = [row("pdc", "L0-A", digitals=[{"channel": "CB", "device": "CB-L1-B"}])]
    assert "AB" in buses(split(chain(pmus=rows), 4))


def test_a_stream_named_like_another_parts_terminal_is_not_taken_for_it():
    first, second = split(chain(pmus=[row("L2-C", "L0-S")]), 2)
    assert ("L2-C" in first.streams, "L2-C" in second.streams) == (True, False)
