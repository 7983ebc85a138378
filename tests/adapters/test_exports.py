import datetime
import gzip
import json
import random

import pytest

from adapters.exports import sorting
from adapters.exports.mapping import read_mapping
from adapters.exports.reader import ExportReader
from adapters.exports.times import Times
from adapters.message import Message
from config.errors import UserError
from config.exports import Export
from engine.basics.clock import rfc3339
from tests.support.build import starter
from tests.support.sheets import save_somehow, save_xlsx

T0, T1, T2 = (f"2024-02-01T10:00:0{second}Z" for second in range(3))


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def items(mapping="", *names, **tables):
        for name, text in tables.items():
            (tmp_path / f"{name}.csv").write_text(text)
        (tmp_path / "m.yaml").write_text(mapping)
        paths = [(tmp_path / name).relative_to(tmp_path) for name in (*names, *(f"{n}.csv" for n in tables))]
        exports = read_mapping(tmp_path / "m.yaml", starter()) if mapping else ()
        return [brief(item) for item in ExportReader(starter(), paths, exports)]

    return items


def brief(item):
    if not isinstance(item, Message):
        return f"{item.source}: {item.detail}"
    payload = json.loads(item.payload)
    assert payload.pop("time") == item.arrival_us
    payload = {key: value for key, value in payload.items() if (key, value) != ("valid", True)}
    return rfc3339(item.arrival_us)[11:19], item.topic.rpartition("/")[2], payload, *["retained"] * item.retained


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("2024-02-13T14:05:06.25Z", {}),
        ("2024-02-13 19:35:06,250 +05:30", {}),
        ("2024/02/13 15:05:06.25", {"zone": "europe/oslo"}),
        ("13.02.2024 14:05:06:250", {"zone": "UTC"}),
        ("2/13/2024 9:05:06.25 AM", {"zone": "-05:00"}),
        ("13/02/24 2:05:06.25 pm UTC", {"date_order": "dmy"}),
        ("13-Feb-24 14:05:06.25", {"zone": "UTC"}),
        ("Tue, February 13, 2024 14:05:06.25 GMT", {}),
        ("20240213140506250", {"time_format": "%Y%m%d%H%M%S%f", "zone": "UTC"}),
        ("1707833106,25", {}),
        ("1707833106250", {}),
        ("1707833106249999971", {}),
        ("45335,586877893", {"time_format": "excel", "zone": "UTC"}),
        ("6250", {"start": "2024-02-13 14:05Z", "time_format": "ms"}),
        ("2024-02-13T14:05:04.26Z", {"shift_s": 2, "round_s": 0.05}),
    ],
)
def test_times_as_they_are_written(text, options):
    assert rfc3339(Times(Export(**options), lambda: [text]).us(text)) == "2024-02-13T14:05:06.250000Z"


@pytest.mark.parametrize(
    ("time", "cause"),
    [
        ("01/02/2024 10:00Z", "row 2, column A: nothing shows the order of day and month in 01/02/2024; set 'date_o"),
        ("13/02/24 10:00Z", "set 'date_order'"),
        ("2024-02-01 10:00", "has no offset; set 'zone'"),
        ("45335.5", "set 'time_format: excel'"),
        ("1.48412E+18", "a spreadsheet has rounded the time"),
        ("29:17.4", "is not a date and time"),
        ("2024-02-30 10:00Z", "day is out of range"),
    ],
)
def test_a_time_that_cannot_be_known_names_its_cause(read, time, cause):
    with pytest.raises(UserError, match=cause):
        read(a=f"time,T1.oti_c\n{time},50\n")


def test_a_later_date_shows_the_order_of_day_and_month():
    times = Times(Export(zone="UTC"), lambda: ["01/02/2024 10:00", "01/13/2024 10:00"])
    assert rfc3339(times.us("01/02/2024 10:00")).startswith("2024-01-02")


def test_the_hour_that_comes_twice(read):
    table = "time,T1.oti_c\n" + "".join(f"2024-10-27 {at},50\n" for at in ("01:30", "02:30", "02:30", "03:30"))
    with pytest.raises(UserError, match="came twice in Europe/Oslo; set 'repeated_hour'"):
        read("zone: Europe/Oslo", a=table)
    found = read("zone: Europe/Oslo\nrepeated_hour: in_order", a=table)
    assert [item[0] for item in found] == ["23:30:00", "00:30:00", "01:30:00", "02:30:00"]
    assert "skipped" in read("zone: Europe/Oslo", a="time,T1.oti_c\n2024-03-31 02:30,1\n2024-03-31 03:30,1\n")[0]


def test_a_wide_table_with_scales_constants_and_two_devices(read):
    mapping = """
      zone: UTC
      signals:
        - {from: Oil (F), to: oti_c, device: T1, scale: 0.5, offset: -16}
        - {from: kA, to: ia.magnitude, device: T1-LV, scale: 1000}
        - {constant: -30, to: ia.degrees}
        - {constant: 0, to: va.degrees}
    """
    assert read(mapping, a="Date;Time;OIL (F);kA;other\n01.02.2024;10:00;122;0,5;x\n") == [
        ("10:00:00", "T1", {"oti_c": 45}),
        ("10:00:00", "T1-LV", {"ia": [500, -30]}),
    ]


def test_a_long_table_is_put_together_across_rows_and_files(read, tmp_path):
    mapping = "device: Feeder1\nround_s: 1\nsignals: tags.csv"
    (tmp_path / "tags.csv").write_text("from,to\nF1.RE,va.real\nF1.IM,va.imaginary\n")
    real = f"tag,time,value,quality\nf1.re,{T1},3,Good\nF1.RE,{T0},0,192\nF1.RE,{T2},1,Bad\nX,{T0},1,\n"
    imaginary = f"tag,time,value\nF1.IM,{T0[:-1]}.2Z,2\nF1.IM,{T1},0\n"
    assert read(mapping, a=real, b=imaginary) == [
        "a.csv, column C: row 5: a terminal has no signal 'X'",
        ("10:00:00", "Feeder1", {"va": [2, 90]}),
        ("10:00:01", "Feeder1", {"va": [3, 0]}),
        "a.csv: row 4: its quality is not among those listed as 'good'",
    ]


def test_an_event_list_newest_first(read):
    mapping = "devices: {Bay 1: CB-L1-North}\nvalues: {Raised: true}\nsignals: [{from: Z1 Trip, to: pdis1.op}]"
    table = f"Time,Device,Signal,State\n{T1},Bay 1,Position,OPEN\n{T0},21-l1-north,Z1 Trip,raised\n"
    assert read(mapping, a=table) == [
        ("10:00:00", "21-L1-North", {"signal": "PDIS1.Op", "value": True}),
        ("10:00:01", "CB-L1-North", {"signal": "Pos", "value": "open"}),
    ]


def test_a_column_of_states_gives_its_changes_and_a_bare_number_is_no_position(read):
    table = f"time,CB-L1-North.Pos\n{T0},1\n{T1},1\n{T2},0\n"
    with pytest.raises(UserError, match="may be open or closed; set 'values'"):
        read(a=table)
    assert read("values: {0: open, 1: closed}", a=table) == [
        ("10:00:00", "CB-L1-North", {"signal": "Pos", "value": "closed"}, "retained"),
        ("10:00:02", "CB-L1-North", {"signal": "Pos", "value": "open"}),
    ]


def test_relay_signals_that_cannot_be_evidence_are_told(read, tmp_path):
    table = f"time,51-Feeder1.PTOC1.Op,51-Feeder1.PTOC9.Op\n{T0},0,\n{T1},1,1\n"
    assert [item[2:] for item in read("exact_times: true", a=table)[1:]] == [
        ({"signal": "PTOC1.Op", "value": True},),
        ({"signal": "PTOC9.Op", "value": True},),
    ]
    reader = ExportReader(starter(), [tmp_path / "a.csv"])
    assert [json.loads(message.payload)["valid"] for message in reader] == [True, False, True]
    unknown, coarse = reader.warnings
    assert "no element's" in unknown and unknown.endswith("'51-Feeder1 PTOC9.Op'")
    assert "exact_times" in coarse and coarse.endswith("'51-Feeder1 PTOC1.Op'")


@pytest.mark.parametrize("cell", ["-1234,5", "\u22121.234,5", "(1 234,5)", "1'234.5-", "-1,234.5", "-\uff11234.5"])
def test_numbers_as_they_are_typed(read, cell):
    assert read(a=f"time;T1.oti_c\n{T0};{cell}\n")[0][2] == {"oti_c": -1234.5}


def test_numbers_stored_as_text_show_their_decimal_mark(read):
    save_xlsx("a.xlsx", Log=[["time", "T1.oti_c", "T1.wti_c", "T1.ambient_c"], [T0, "1.234", "55,5", 1.234]])
    assert read("", "a.xlsx")[0][2] == {"oti_c": 1234, "wti_c": 55.5, "ambient_c": 1.234}


def test_a_bad_cell_or_row_is_named_and_costs_no_other(read):
    table = f"time,T1.oti_c,T1.wti_c\n,C,C\n{T0},I/O Timeout,60\n{T1},n/a,61\n{T1},,62\n{T2},5,0,63\n"
    found = read(a=table)
    assert [item[2] for item in found if isinstance(item, tuple)] == [{"wti_c": 60}, {"wti_c": 61}]
    causes = ["column A: row 2", "column B: row 3: should be a number", "row 6: has 4 cells", "row 5: T1 has another"]
    assert all(cause in item for cause, item in zip(causes, [i for i in found if isinstance(i, str)], strict=True))


def test_each_file_takes_its_own_layout(read, tmp_path):
    mapping = """
      exports:
        - {files: '*.xlsx', zone: '+01:00', device: T1, signals: [{from: Oil, to: oti_c}]}
        - {files: '*.gz', device: T1}
    """
    save_xlsx("a.xlsx", Log=[["Date", "Time", "Oil"], [datetime.date(2024, 2, 1), datetime.time(11, 0, 1), 50.125]])
    (tmp_path / "b.csv.gz").write_bytes(gzip.compress(f"time,tap\n{T0},9\n".encode()))
    assert read(mapping, "a.xlsx", "b.csv.gz") == [
        ("10:00:00", "T1", {"tap": 9}),
        ("10:00:01", "T1", {"oti_c": 50.125}),
    ]
    with pytest.raises(UserError, match="matches none of the mapping's 'files'"):
        read(mapping, c="time,tap\n")


def test_every_mistake_in_a_mapping_is_named_with_its_line(read):
    with pytest.raises(UserError) as raised:
        read(
            "zone: Mars\ndevice: T1\nsignals:\n- {from: a, to: oti}\n- {from: b, to: tap, device: T11, scael: 1}", a=""
        )
    causes = [":1: zone: should be UTC", "did you mean 'oti_c'", "did you mean 'scale'", "did you mean 'T1'"]
    assert all(cause in line for cause, line in zip(causes, str(raised.value).splitlines(), strict=True))


@pytest.mark.parametrize(
    ("mapping", "table", "cause"),
    [
        ("", f"when,oil\n{T0},1\n", "give a mapping with --map"),
        ("", f"time,oti_c\n{T0},1\n", "set 'device'"),
        ("", "time,T1.oti_c\n", "has no readings"),
        ("", f"time;T1.oti_c\n{T0};1,234\n", "set 'decimal: point'"),
        ("", f"time,Feeder1.ia_mag\n{T0},1\n", "ia has magnitude, but takes a magnitude and an angle"),
        ("signals: [{from: Oel, to: oti_c, device: T1}]", f"time,Oil\n{T0},1\n", "no column 'Oel'; did you mean 'Oil'"),
    ],
)
def test_an_export_that_gives_nothing_is_an_error(read, mapping, table, cause):
    with pytest.raises(UserError, match=cause):
        read(mapping, a=table)


@pytest.mark.parametrize("seed", range(20))
def test_any_layout_order_and_way_of_saving_gives_the_same_messages(read, tmp_path, monkeypatch, seed):
    # Small runs, so that the sort goes through its file.
    monkeypatch.setattr(sorting, "_RUN_VALUES", 50)
    choose, names = random.Random(seed), ["oti_c", "wti_c", "ambient_c"]
    readings = {n: {name: round(choose.uniform(-40, 1500), choose.randrange(6)) for name in names} for n in range(30)}
    rows = [[f"2024-02-01 10:00:{n:02}Z", *values.values()] for n, values in readings.items()]
    if seed % 2:
        rows, names = [[t, *pair] for t, *values in rows for pair in zip(names, values, strict=True)], ["tag", "value"]
    file, _ = save_somehow(tmp_path / "e", [["time", *names], *choose.sample(rows, len(rows))], choose)
    assert read("device: T1", file) == [(f"10:00:{n:02}", "T1", values) for n, values in readings.items()]
