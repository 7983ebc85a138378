import jsonschema
import pytest
import yaml

from adapters.site_file.document import SiteError
from adapters.site_file.reader import parse_site, site_schema

SHORT = """\
version: 1
frequency_hz: 50
buses:
  - {id: Town, kv: 11, earthing: resistance}
cable_types:
  - {id: PILC, z1_ohm_per_km: [0.136, 0.0833], z0_ohm_per_km: [1.186, 0.707], c0_nf_per_km: 380}
  - {id: XLPE, z1_ohm_per_km: [0.123, 0.102], z0_ohm_per_km: [1.173, 0.427]}
rings:
  - id: North
    from: {bus: Town, terminal: F1, breaker: CB-F1}
    to: {bus: Town, terminal: F2, breaker: CB-F2, length_km: 1.5}
    cable: PILC
    open_at: Mill
    fpi: {detects: earth, pickup_a: 240}
    rmus:
      - {id: Bank, length_km: 1.2}
      - {id: Mill, length_km: 0.9, cable: XLPE, line: C1, remote: true, fpi: {id: Eye, pickup_a: 100}}
  - id: Lane
    from: {bus: Bank}
    cable: XLPE
    fpi: {detects: all, pickup_a: 400}
    rmus:
      - {id: Barn, length_km: 2, has_fpi: false}
      - {id: Farm, length_km: 3}
relays:
  - {id: R1, terminal: F1, trips: [CB-F1], elements: []}
"""

LONG = """\
version: 1
frequency_hz: 50
buses:
  - &bus {id: Town, kv: 11, earthing: resistance}
  - {<<: *bus, id: Bank}
  - {<<: *bus, id: Mill}
  - {<<: *bus, id: Barn}
  - {<<: *bus, id: Farm}
lines:
  - &pilc {id: Town-Bank, from: Town, to: Bank, length_km: 1.2, z1_ohm_per_km: [0.136, 0.0833],
           z0_ohm_per_km: [1.186, 0.707], c0_nf_per_km: 380}
  - &xlpe {id: C1, from: Bank, to: Mill, length_km: 0.9, z1_ohm_per_km: [0.123, 0.102], z0_ohm_per_km: [1.173, 0.427]}
  - {<<: *pilc, id: Mill-Town, from: Mill, to: Town, length_km: 1.5}
  - {<<: *xlpe, id: Bank-Barn, from: Bank, to: Barn, length_km: 2}
  - {<<: *xlpe, id: Barn-Farm, from: Barn, to: Farm, length_km: 3}
terminals:
  - {id: F1, asset: Town-Bank, bus: Town, breaker: CB-F1}
  - {id: Bank-in, asset: Town-Bank, bus: Bank, switch: SW-Bank-in}
  - {id: Bank-out, asset: C1, bus: Bank, switch: SW-Bank-out}
  - {id: Mill-in, asset: C1, bus: Mill, switch: SW-Mill-in, remote: true}
  - {id: Mill-out, asset: Mill-Town, bus: Mill, switch: SW-Mill-out, remote: true, normally_open: true}
  - {id: F2, asset: Mill-Town, bus: Town, breaker: CB-F2}
  - {id: Lane-from, asset: Bank-Barn, bus: Bank, switch: SW-Lane-from}
  - {id: Barn-in, asset: Bank-Barn, bus: Barn, switch: SW-Barn-in}
  - {id: Barn-out, asset: Barn-Farm, bus: Barn, switch: SW-Barn-out}
  - {id: Farm-in, asset: Barn-Farm, bus: Farm, switch: SW-Farm-in}
fpis:
  - {id: FPI-Bank, terminal: Bank-out, detects: earth, pickup_a: 240, telemetered: false}
  - {id: Eye, terminal: Mill-out, detects: earth, pickup_a: 100, telemetered: true}
  - {id: FPI-Farm, terminal: Farm-in, detects: all, pickup_a: 400, telemetered: false}
relays:
  - {id: R1, terminal: F1, trips: [CB-F1], elements: []}
"""
TIE = "lines:\n  - {id: Tie, from: Farm, to: Mill, length_km: 2, cable: PILC, c0_nf_per_km: 300}\n"


def problems(text):
    with pytest.raises(SiteError) as raised:
        parse_site(text, "s")
    return [str(problem) for problem in raised.value.problems]


def test_the_shorthand_is_the_same_graph_as_the_long_form():
    assert parse_site(SHORT) == parse_site(LONG)


def test_a_line_may_name_a_cable_type_and_differ_from_it():
    tie = parse_site(SHORT + TIE).line["Tie"]
    assert (tie.z0_ohm_per_km, tie.c0_nf_per_km) == ((1.186, 0.707), 300)
    assert problems(SHORT + TIE.replace("PILC", "PLC")) == [
        "s:28: line Tie: cable: no cable type 'PLC'; did you mean 'PILC'?"
    ]


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("length_km: 1.2", "lenght_km: 1.2", "s:16: ring North, rmu Bank: lenght_km: unknown key; did you mean"),
        ("length_km: 0.9", "length_km: -1", "s:17: ring North, rmu Mill: length_km: should be greater than 0"),
        ("cable: PILC", "cable: PLIC", "s:12: ring North: cable: no cable type 'PLIC'; did you mean 'PILC'?"),
        ("    cable: PILC\n", "", "s:9: ring North: cable: is missing"),
        ("open_at: Mill", "open_at: Mil", "s:13: ring North: open_at: this ring has no RMU 'Mil'"),
        ("from: {bus: Town", "from: {bus: Twon", "s:10: ring North: from.bus: no bus 'Twon'; did you mean 'Town'?"),
        ("[1.186, 0.707]", "[1.186]", "s:6: cable_type PILC: z0_ohm_per_km: should be two numbers"),
        ("detects: earth", "detects: erth", "s:14: ring North: fpi.detects: should be 'earth' or 'all'"),
        ("id: Farm", "id: Mill", "s:24: ring Lane, rmu Mill: id: 'Mill' is already the id of a bus"),
        ("id: Eye", "id: Town", "s:17: ring North, rmu Mill: fpi.id: 'Town' is already the id of a bus"),
        ("    fpi: {detects: earth, pickup_a: 240}\n", "", "s:16: ring North, rmu Mill: fpi.detects: is missing"),
        ("kv: 11", "kv: eleven", "s:4: bus Town: kv: should be a number"),
        ("id: Lane", "id: North", "s:18: ring North: id: 'North' is given twice in rings"),
    ],
)
def test_a_mistake_is_named_once_at_the_line_that_was_written(right, wrong, message):
    assert [found[: len(message)] for found in problems(SHORT.replace(right, wrong))] == [message]


@pytest.mark.parametrize("rings", ["3", "[3]", "[{}]", "[{id: [], from: x, to: y, cable: {}, fpi: z, rmus: [a, {}]}]"])
def test_nonsense_is_refused_under_rings(rings):
    assert all("ring" in found for found in problems(f"version: 1\nfrequency_hz: 50\nrings: {rings}\n"))


def test_the_schema_knows_the_shorthand():
    jsonschema.validate(yaml.safe_load(SHORT + TIE), site_schema())
    for text in (SHORT.replace("open_at", "opens_at"), SHORT + TIE.replace("cable: PILC, ", "")):
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate(yaml.safe_load(text), site_schema())
