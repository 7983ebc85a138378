import datetime
import json
import random

import jsonschema
import pytest
import yaml

from adapters.site_file.columns import Columns
from adapters.site_file.document import SiteError
from adapters.site_file.reader import parse_site, read_site, site_schema, site_shape
from tests.support.build import ROOT, STARTER, starter
from tests.support.sheets import grid_of, save_somehow, save_xlsx

HEAD = "version: 1\nfrequency_hz: 50\n"
BUSES = "buses: [{id: A, kv: 11}, {id: B, kv: 11}]\n"
BAYS = BUSES + "terminals: [{id: T, bus: A, breaker: CB1}, {id: U, bus: B, breaker: CB2}]\n"
RELAYS = [
    ["id", "terminal", "trips", "element", "type", "quantity", "pickup_a", "curve", "tms"],
    ["R", "T", "CB1, CB2", "P1", "Overcurrent", "phase", 600, "IEC Standard Inverse", 0.1],
    [None, None, None, "P2", "overcurrent", "earth", 80, "iec_very_inverse", 0.2],
    ["S", "U", "CB2", "P1", "overcurrent", "phase", 500, "iec_very_inverse", 0.3],
    ["R", "T", None, "P3", "overcurrent", "earth", 90, "iec_very_inverse", 0.4],
]


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def read(text, table=None):
        if table is not None:
            (tmp_path / "t.csv").write_bytes(table if isinstance(table, bytes) else table.encode())
        (tmp_path / "s.yaml").write_text(HEAD + text)
        return read_site((tmp_path / "s.yaml").relative_to(tmp_path))

    return read


def problems(site, *arguments):
    with pytest.raises(SiteError) as raised:
        site(*arguments)
    return [str(problem) for problem in raised.value.problems]


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("name", ["starter", "demo"])
def test_any_table_saved_in_any_way_gives_the_same_site(tmp_path, name, seed):
    example, choose = ROOT / f"config/examples/{name}.yaml", random.Random(seed)
    data = yaml.load(example.read_text(), yaml.CSafeLoader)
    for table in [table for table, rows in data.items() if isinstance(rows, list)]:
        file, decimal = save_somehow(tmp_path / table, grid_of(data[table]), choose)
        data[table] = {"file": file, "decimal": decimal}
    (tmp_path / "site.yaml").write_text(json.dumps(data))
    assert read_site(tmp_path / "site.yaml") == read_site(example)


def test_every_field_of_every_table_has_a_column():
    def names(shape, path=()):
        for key, inner in shape.fields.items():
            row = inner.item if inner.is_table else inner
            yield from names(row, (*path, key)) if row.fields else [(*path, key, *(["x"] if inner.value else []))]

    for shape in (shape.item for shape in site_shape().fields.values() if shape.is_table):
        columns = Columns(shape)
        assert [columns.find(".".join(path)).path for path in names(shape)] == list(names(shape))


def test_a_relay_has_one_row_for_each_element(site):
    save_xlsx("p.xlsx", Buses=[["id", "kv"]], Relays=RELAYS)
    relays = site(BAYS + "relays: p.xlsx").relay
    assert relays["R"].trips == ("CB1", "CB2")
    assert [(e.id, e.tms) for e in relays["R"].elements] == [("P1", 0.1), ("P2", 0.2), ("P3", 0.4)]
    assert len(relays["S"].elements) == 1


def test_mistakes_are_named_by_file_sheet_row_and_column(site):
    rows = [["Settings"], [], *map(list, RELAYS)]
    rows[4][6], rows[5][2], rows[6][1] = -80, "CB3", "U"
    save_xlsx("p.xlsx", Relays=rows)
    assert problems(site, BAYS + "relays: p.xlsx\ntiming: {x: 1}") == [
        "s.yaml:6: timing.x: unknown key",
        "p.xlsx, sheet 'Relays', row 5, column G: relay R, element P2: pickup_a: should be greater than 0 "
        "(found '-80')",
        "p.xlsx, sheet 'Relays', row 6, column C: relay S: trips: no breaker 'CB3'; did you mean 'CB2'?",
        "p.xlsx, sheet 'Relays', row 7, column B: terminal: is 'U' here, but 'T' in row 4",
    ]


def test_files_and_rows_mix_in_one_table_and_keep_their_places(site):
    text = "buses:\n- t.csv\n- {id: C, kv: %s}"
    assert list(site(text % 11, "id,kv\nNO,11\n010,11\n").bus) == ["NO", "010", "C"]
    assert problems(site, text % "x") == ["s.yaml:5: bus C: kv: should be a number, not 'x'"]


def test_an_inner_table_may_be_a_file(site):
    text = BAYS + "relays: [{id: R, terminal: T, trips: [CB1], elements: t.csv}]"
    assert site(text, "id,type,pickup_a\nF,switch_onto_fault,900\n").relay["R"].elements[0].pickup_a == 900


def test_a_gateways_tags_and_the_diagram_from_a_workbook(site):
    tags = [["Tag", "Device", "Signal", "Bit", "Invert"], ["Bay/Status", "CB1", "52a", 3, True]]
    save_xlsx("p.xlsx", Tags=tags, Positions=[["bus", "x", "y"], ["A", 1, -2.5]])
    read = site(BAYS + "positions: p.xlsx\ngateways: [{id: G, format: neuron, topic: n/x, tags: p.xlsx}]")
    (tag,) = read.gateways[0].tags
    assert (tag.tag, tag.device, tag.bit, tag.invert, read.positions[0].y) == ("Bay/Status", "CB1", 3, True, -2.5)


def test_a_tag_whose_device_lacks_its_signal_is_named(site):
    text = BAYS + "gateways: [{id: G, format: neuron, topic: n/x, tags: t.csv}]"
    (found,) = problems(site, text, "tag,device,signal\nx,CB1,oti_c\n")
    assert found.startswith("t.csv, row 2, column C: gateway G, tag number 1: signal: CB1 is a breaker")


def test_a_ring_has_one_row_for_each_rmu(site):
    cables = BUSES + "cable_types: [{id: C, z1_ohm_per_km: [1, 1], z0_ohm_per_km: [2, 2]}]\n"
    table = "id,from.bus,to.bus,to.length_km,cable,open_at,rmu,rmus.length_km,rmus.remote\nR,A,B,3,C,M2,M1,1,yes\n"
    table += ",,,,,,M2,2,\n"
    ring = "id: R, from: {bus: A}, to: {bus: B, length_km: 3}, cable: C, open_at: M2"
    rmus = "{id: M1, length_km: 1, remote: true}, {id: M2, length_km: 2}"
    assert site(cables + "rings: t.csv", table) == site(cables + f"rings: [{{{ring}, rmus: [{rmus}]}}]")
    (found,) = problems(site, cables + "rings: t.csv", table.replace("M2,2", "M2,-2"))
    assert found.startswith("t.csv, row 3, column H: ring R, rmu M2: length_km: should be greater than 0")


def test_a_table_of_rows_without_ids_groups_them_by_their_own_cells(site):
    table = "stream,terminal,voltages,channel,device\ns,T,[],1,CB1\ns,T,[],2,CB2\ns2,U,VA;VB;VC,,\n"
    first, second = site(BAYS + "pmus: t.csv", table).pmus
    assert ([d.device for d in first.digitals], first.voltages) == (["CB1", "CB2"], ())
    assert second.voltages == ("VA", "VB", "VC")


@pytest.mark.parametrize(
    "columns",
    [
        "z1_ohm\n0.4 4.5",
        'z1_ohm\n"0,4; 4,5"',
        'z1_ohm\n"[0.4,4.5]"',
        "z1_ohm\n0.4 + j4.5",
        "z1_ohm\n0.4+4.5i",
        "R1 (ohm),X1 (ohm)\n.4,4.5",
    ],
)
def test_an_impedance_is_one_cell_or_two(site, columns):
    table = "id,bus," + columns.replace("\n", "\nG,A,")
    assert site(BUSES + "sources: t.csv", table).sources[0].z1_ohm == (0.4, 4.5)


@pytest.mark.parametrize(
    ("table", "cause", "option", "kv"),
    [
        ("id;kv\nA;1,234\n", "row 2, column B: kv: 1,234 may be 1.234 or 1234; set 'decimal", "decimal: comma", 1.234),
        ("id;kv\nA;1.100\n", "1.100 may be 1.100 or 1100", "decimal: comma", 1100),
        ("id,kv\nSüd,11\n".encode("cp1252"), "row 2: byte 0xfc is not UTF-8", "encoding: cp1252", 11),
        ("id,kv,Owner\nA,11,us\n", "row 1, column C: Owner: unknown column", "ignore: [own*]", 11),
        ("Name,Un\nA,11\n", "no row names the columns of buses", "columns: {Name: id, Un: kv}", 11),
    ],
)
def test_what_is_ambiguous_is_refused_until_an_option_settles_it(site, table, cause, option, kv):
    (found,) = problems(site, "buses: t.csv", table)
    assert cause in found
    assert site(f"buses: {{file: t.csv, {option}}}").buses[0].kv == kv


@pytest.mark.parametrize(("other", "kv"), [("0,4", 1.234), ("0.4", 1234)])
def test_the_other_numbers_show_the_decimal_mark(site, other, kv):
    assert site("buses: t.csv", f"id;kv\nA;1,234\nB;{other}\n").bus["A"].kv == kv


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("id,kv\nA,0,4\n", "row 2: has 3 cells under 2 headers"),
        ('id,kv\n"A,11\nB,11\n', "row 2: a quotation mark seems never to be closed"),
        ("id,kv,earthin\nA,11,solid\n", "did you mean 'earthing'?"),
        ("id,kv,KV\nA,11,12\n", "the same field as the earlier column 'kv'"),
        ("id,kv\n1.00E+03,11\n", "seems to have turned this into 1.00E+03"),
        ("id,kv\n01-Mar,11\n", 'write ="01-Mar"'),
        ("id,kv\nA,#REF!\n", "the spreadsheet's error #REF!"),
        ("id,kv\nA,11\nA,11\n", "row 3, column A: bus A: id: 'A' is already"),
        ("id,kv\nA,\n", "t.csv, row 2: bus A: kv: is missing"),
        ("id,kv,earthing\nA,11,solid\nB,1", "ends in the middle of this row"),
        (b"\xd0\xcf\x11\xe0", "is an xls workbook"),
        (b"PK\x03\x04", "is not a sound xlsx workbook"),
        ("", "t.csv: is empty"),
        (None, "t.csv: No such file"),
    ],
)
def test_a_bad_table_gives_one_message_with_its_cause(site, table, cause):
    (found,) = problems(site, "buses: t.csv", table)
    assert cause in found


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ([datetime.date(2024, 3, 1), 11], "column A: id: the spreadsheet has turned this into the date"),
        ([1.1, 11], "turned this into the number 1.1; format the column as Text"),
        (["A", datetime.date(2024, 4, 11)], "should be a number, but the spreadsheet has turned it into the date"),
        (["A", "=5+6"], "column B: kv: is a formula with no stored value"),
    ],
)
def test_what_a_workbook_has_spoilt_is_named(site, row, cause):
    save_xlsx("p.xlsx", Sheet1=[["id", "kv"], row])
    (found,) = problems(site, "buses: p.xlsx")
    assert cause in found


def test_units_and_dashes(site):
    assert site("buses: t.csv", "id,kv,earthing\n,[kV],-\nA,11 kV,-\n").buses == site(BUSES).buses[:1]
    assert "should be a number, not '400 V'" in problems(site, "buses: t.csv", "id,kv\nA,400 V\n")[0]


def test_lost_leading_zeros_are_suspected(site):
    (found,) = problems(site, "buses: [{id: 010, kv: 11}]\nterminals: t.csv", "id,bus\nT,10\n")
    assert "did you mean '010'? A spreadsheet drops leading zeros" in found


def test_a_workbook_is_read_as_it_is_shown(site):
    rows = [["id", "bus", "Mvar", "Reactor %"], [10, "A", 1.234, 0.07], [51, None, 2, 5]]
    book = save_xlsx("p.xlsx", Sheet1=rows)
    sheet = book["Sheet1"]
    sheet["A2"].number_format, sheet["D2"].number_format = "000", "0%"
    sheet.merge_cells("B2:B3")
    book.save("p.xlsx")
    found = [(c.id, c.bus, c.mvar, c.reactor_percent) for c in site(BUSES + "capacitors: p.xlsx").capacitors]
    assert found == [("010", "A", 1.234, 7), ("51", "A", 2, 5)]


def test_one_of_several_fitting_sheets_must_be_named(site):
    save_xlsx("p.xlsx", Old=[["id", "kv"], ["A", 11]], New=[["id", "kv"], ["A", 33]])
    assert "'Old', 'New' all fit; name one with 'sheet'" in problems(site, "buses: p.xlsx")[0]
    assert "has no sheet 'Neu', only 'Old', 'New'" in problems(site, "buses: {file: p.xlsx, sheet: Neu}")[0]
    assert site("buses: {file: p.xlsx, sheet: new}").buses[0].kv == 33


def test_letter_case_in_yaml_keys_and_choices_does_not_matter():
    text = STARTER.replace("buses:", "Buses:").replace("kv:", "kV:").replace("type: distance", "Type: Distance")
    assert parse_site(text.replace("cooling: ONAN", "cooling: onan")) == starter()


def test_a_site_given_as_text_reads_no_files():
    with pytest.raises(SiteError, match="only a site that is read from a file"):
        parse_site(HEAD + "buses: t.csv")


def test_the_schema_takes_files_for_tables():
    validator = jsonschema.Draft202012Validator(site_schema())
    data = {"version": 1, "frequency_hz": 50, "buses": "b.csv", "lines": [{"file": "p.xlsx", "sheet": "L"}]}
    validator.validate(data)
    assert not validator.is_valid(data | {"buses": {"file": "b.csv", "sheat": "x"}})


@pytest.mark.parametrize(
    "cell",
    [
        "[[100, 10], [400, 0.5]]",
        "(100; 10) (400; 0.5)",
        "100 10; 400 0.5",
        "100; 10\n400; 0,5",
        "100, 10 | 400, 0.5",
    ],
)
def test_a_curve_is_one_cell_of_pairs(site, cell):
    read = site(BUSES + "terminals: t.csv", f'id,bus,fuse.id,fuse.melts\nT,A,FU,"{cell}"\n')
    assert read.terminal["T"].fuse.melts == ((100, 10), (400, 0.5))


@pytest.mark.parametrize("cell", ["(100; 10) 400; 0.5", "100; 10; 400; 0.5"])
def test_a_curve_whose_pairs_are_not_plain_is_refused(site, cell):
    (problem,) = problems(site, BUSES + "terminals: t.csv", f'id,bus,fuse.id,fuse.melts\nT,A,FU,"{cell}"\n')
    assert "row 2" in problem
    assert "should be 2 numbers" in problem
