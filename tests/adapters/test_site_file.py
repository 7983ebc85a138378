import jsonschema
import pytest
import yaml

from adapters.site_file.document import SiteError
from adapters.site_file.reader import parse_site, read_site, site_schema
from tests.support.build import ROOT, STARTER, starter


def problems(text):
    with pytest.raises(SiteError) as raised:
        parse_site(text, "s.yaml")
    return [str(problem) for problem in raised.value.problems]


def test_every_mistake_is_named_at_once_with_its_line_id_and_field():
    text = """\
version: 1
frequency_hz: 55
buses:
  - {id: North, kv: 132, earthing: soild}
  - {id: South, kv: 132}
  - {id: South, kv: -1}
lines:
  - id: L1
    from: North
    to: Suoth
    lenght_km: 40
    z1_ohm_per_km: [0,07, 0,39]
    z0_ohm_per_km: [0.25, 1.2]
terminals:
  - {id: T, asset: L1, bus: North, breaker: CB}
relays:
  - id: R
    terminal: T
    trips: [CB1]
    elements:
      - {id: Z1, type: distance, shape: mho, reach: 12, angle_deg: 80, delay_s: 0, k0: [0.7, 0]}
      - {id: Z1, type: overcurent}
alarms:
  - {code: neutral_shift, assets: [L1], limt_pu: 0.1}
"""
    found = problems(text)
    expected = [
        "s.yaml:2: frequency_hz: should be 50 or 60, not 55",
        "s.yaml:4: bus North: earthing: should be 'solid', 'resistance', 'resonant' or 'isolated', not 'soild'; "
        "did you mean 'solid'?",
        "s.yaml:6: bus South: kv: should be greater than 0",
        "s.yaml:6: bus South: id: 'South' is already the id of a bus",
        "s.yaml:10: line L1: to: no bus 'Suoth'; did you mean 'South'?",
        "s.yaml:11: line L1: lenght_km: unknown key; did you mean 'length_km'?",
        "s.yaml:12: line L1: z1_ohm_per_km: should be two numbers, [R, X], with points for decimals",
        "s.yaml:19: relay R: trips: no breaker 'CB1'; did you mean 'CB'?",
        "s.yaml:21: relay R, element Z1: reach: unknown key; did you mean 'reach_ohm'?",
        "s.yaml:22: relay R, element Z1: type: should be 'distance'",
        "s.yaml:22: relay R, element Z1: id: this relay already has a 'Z1'",
        "s.yaml:24: alarm neutral_shift: limt_pu: unknown key; did you mean 'limit_pu'?",
        "s.yaml:24: alarm neutral_shift: assets: 'L1' is a line, not a bus",
    ]
    assert [got[: len(want)] for got, want in zip(found, expected, strict=True)] == expected


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("to: South,", "to: South-11,", "cannot join 132 kV to 11 kV"),
        ("asset: L1, bus: South,", "asset: L1, bus: North,", "already L1's terminal at North"),
        ("asset: T1, bus: South-11", "asset: T1, bus: North", "T1 ends at South and South-11, not at North"),
        ("Dyn11", "Dyn0", "odd clock number"),
        ("Dyn11", "Dd0", "has no neutral on that side"),
        ("Dyn11", "Dzn0", "needs zero_sequence_percent"),
        ("nominal: 9", "nominal: 19", "beyond the last"),
        ("tms: 0.1", "delay_s: 0.1", "takes tms"),
        ("id: Grid", "id: Grid/1", "one level of an MQTT topic"),
        ("mva: 20", "mva: 20\n    mva: 30", "is given again on line"),
        ("mva: 20", "mva: 20 MVA", "should be a number, not '20 MVA'"),
        ("mva: 20", "mva: .nan", "should be a number"),
        ("mva: 20", "mva: 12,5", "write decimals with a point"),
        ("length_km: 40", "length_km: 40,5", "write decimals with a point"),
        ("    mva: 20", "\tmva: 20", "spaces, not tabs"),
        ("version: 1", "version:\xa01", "no-break space"),
        ("low_pu: 0.94", "low_pu: 1.2", "low_pu must be below high_pu"),
        ("code: voltage_out_of_band", "code: voltage_out_of_bounds", "did you mean 'voltage_out_of_band'?"),
        ("sources:", "source:", "did you mean 'sources'?"),
        ("version: 1", "version: 2", "should be 1"),
    ],
)
def test_a_mistake_names_its_cause(old, new, cause):
    assert cause in "\n".join(problems(STARTER.replace(old, new)))


@pytest.mark.parametrize("text", ["", "just words", "- 1", "buses: 3", "buses: [1, [2]]", "relays: [{elements: [4]}]"])
def test_any_shape_of_nonsense_is_a_problem_and_not_a_crash(text):
    assert problems(text)


def test_runaway_yaml_is_refused():
    laughs = "a0: &a0 [x, x, x, x, x, x, x, x, x]\n"
    laughs += "".join(f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]\n" for n in range(1, 12))
    assert "each use of an alias" in problems(laughs)[0]
    assert "nested more than" in problems("a: " + "[" * 100)[0]
    assert "inside its own anchor" in problems("a: &a [*a]")[0]


def test_ids_that_look_like_other_things_stay_as_typed():
    site = parse_site("version: 1\nfrequency_hz: 50.0\nbuses: [{id: NO, kv: 11}, {id: 010, kv: 11}, {id: 1e3, kv: 11}]")
    assert list(site.bus) == ["NO", "010", "1e3"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_a_site_reads_the_same_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "s.yaml").write_bytes(STARTER.replace("\n", "\r\n").encode(encoding))
    assert read_site(tmp_path / "s.yaml") == starter()


def test_a_code_page_is_not_guessed(tmp_path):
    (tmp_path / "s.yaml").write_bytes("version: 1\nname: Süd\n".encode("cp1252"))
    with pytest.raises(SiteError, match=r"s.yaml:2: byte 0xfc is not UTF-8; save the file as UTF-8"):
        read_site(tmp_path / "s.yaml")


@pytest.mark.parametrize("name", ["starter", "demo"])
def test_the_printed_schema_takes_the_examples_and_not_a_mistyped_rule(name):
    validator = jsonschema.Draft202012Validator(site_schema())
    data = yaml.safe_load((ROOT / f"config/examples/{name}.yaml").read_text())
    validator.validate(data)
    assert not validator.is_valid(data | {"alarms": [{"code": "neutral_shift", "limt_pu": 1}]})


@pytest.mark.parametrize(
    ("changes", "causes"),
    [
        ({"mva: 20": "mva: x", "Dyn11": "Dy11"}, ["has no neutral on that side", "should be a number"]),
        ({"nominal: 9": "nominal: 99", "Dyn11": "Dy11"}, ["has no neutral on that side", "beyond the last"]),
        ({"pickup_a: 600": "pickup_a: -600", "tms: 0.1": "delay_s: 1"}, ["greater than 0", "takes tms"]),
        ({"length_km": "lenght_km", "to: South,": "to: North,"}, ["unknown key", "are the same bus"]),
        ({"tms: 0.1": "tms: x"}, ["should be a number"]),
        ({"tms: 0.1": "tmss: 0.1"}, ["did you mean 'tms'"]),
        ({"Dyn11": "Dyn12"}, ["should be a vector group"]),
    ],
)
def test_a_wrong_field_neither_hides_nor_invents_a_mistake_across_its_row(changes, causes):
    text = STARTER.replace("asset: L1, bus: South, ", "bus: South, ")
    for old, new in changes.items():
        text = text.replace(old, new)
    found = problems(text)
    assert len(found) == len(causes)
    assert all(any(cause in problem for problem in found) for cause in causes)
