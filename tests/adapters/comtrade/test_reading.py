import contextlib
import io
import zipfile
from dataclasses import replace

import comtrade
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.comtrade.code_pages import decoded
from adapters.comtrade.files import Files, files_at, unpacked
from adapters.comtrade.limits import RecordError
from adapters.comtrade.reader import read_record
from engine.basics.clock import HOUR_US, MINUTE_US, rfc3339
from tests.support.build import START_US
from tests.support.records import LOAD, STORED, Recording, zipped


def small(**more):
    return Recording.of([(0, LOAD)], 0.05, bits={"Trip": [(0.02, 0.03)]}, **more)


def read(recording=None, cfg=lambda text: text, dat=lambda data: data, **parts):
    recording = recording or small()
    return read_record(Files("r.cfg", {"cfg": cfg(recording.cfg()), "dat": dat(recording.dat()), **parts}))


@st.composite
def recordings(draw):
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    time_s = np.arange(draw(st.integers(2, 40))) / draw(st.sampled_from([600, 960, 4000, 15360]))
    channels = {
        f"I{n}x": rng.normal(0, 10.0 ** rng.integers(0, 6), len(time_s)) for n in range(draw(st.integers(1, 5)))
    }
    bits = {f"bit {n}": [tuple(np.sort(rng.uniform(0, time_s[-1], 2)))] for n in range(draw(st.integers(0, 35)))}
    revision = draw(st.sampled_from([1991, 1999, 2013]))
    return Recording(
        time_s,
        channels,
        bits,
        start_us=draw(st.integers(0, 2 * 10**15)),
        revision=revision,
        kind=draw(st.sampled_from(list(STORED))),
        ratios={"I0x": 240} if revision > 1991 and draw(st.booleans()) else {},
        rates=draw(st.sampled_from([None, []])),
    )


@given(recordings(), st.sampled_from(["pair", "cff", "zip"]))
def test_what_is_written_is_read(recording, packing):
    pair = {"cfg": recording.cfg(), "dat": recording.dat()}
    packed = recording.cff() if packing == "cff" else zipped({"x/R.Cfg": pair["cfg"], "x/r.DAT": pair["dat"]})
    (files,) = [Files("r", pair)] if packing == "pair" else unpacked("r", packed)
    record = read_record(files)
    assert files.digest == Files("other", pair).digest
    assert (record.start_us, record.notes, record.bit_names) == (recording.start_us, [], list(recording.bits))
    np.testing.assert_allclose(record.time_s, recording.time_s, atol=1e-6)
    for row, wave in zip(record.values, recording.channels.values(), strict=True):
        np.testing.assert_allclose(row, wave, atol=np.abs(wave).max() / 30_000)
    assert [record.bit(n).tolist() for n in range(len(recording.bits))] == recording.states().astype(bool).tolist()


@settings(max_examples=400)
@given(recordings(), st.booleans(), st.data())
def test_damage_is_read_or_refused_with_a_cause(recording, as_zip, data):
    spoiled = bytearray(zipped({"r.cff": recording.cff()}, zipfile.ZIP_STORED) if as_zip else recording.cff())
    for _ in range(data.draw(st.integers(1, 4))):
        at = data.draw(st.integers(0, len(spoiled)))
        junk = st.sampled_from([b"", b",", b"\n", b"-", b"1e99", b"nan", b"999999999999"]) | st.binary(max_size=3)
        spoiled[at : at + data.draw(st.integers(0, 6))] = data.draw(junk)
    with contextlib.suppress(RecordError):
        record = read_record(unpacked("r", bytes(spoiled))[0])
        assert record.values.shape == (len(record.analogues), len(record.time_s))
        assert (np.diff(record.time_s) > 0).all()


@pytest.mark.parametrize("kind", STORED)
def test_the_comtrade_package_reads_the_same(tmp_path, kind):
    path = small(kind=kind, revision=2013).write(tmp_path)
    ours, theirs = read_record(files_at(path)[0]), comtrade.load(str(path))
    np.testing.assert_allclose(ours.values, theirs.analog, rtol=1e-5, atol=1e-3)
    assert ours.bit(0).tolist() == list(map(bool, theirs.status[0]))


@pytest.mark.parametrize(
    ("encoding", "station", "channel"),
    [
        ("gbk", "东营变", "220kV线路电流Ia"),
        ("gbk", "Station", "A相电压"),
        ("cp1251", "ПС Северная", "Ток фазы Б"),
        ("cp1251", "ОРУ-110 кВ", "IA ВН"),  # noqa: RUF001
        ("cp866", "ПС Северная", "Ток фазы Б"),
        ("cp866", "СИРИУС-2-Л", "Iв"),
        ("latin-1", "Subestação São João", "Tensão A"),
        ("latin-1", "Umspannwerk Süd", "Strom Überlast °"),
        ("utf-8", "ПС 东营 Süd", "Ia"),
        ("utf-8-sig", "Süd", "Ia"),
        ("utf-16", "ПС 东营", "Ia"),
    ],
)
def test_the_code_page_is_found(encoding, station, channel):
    record = read(small(names=(channel,), station=station, encoding=encoding))
    assert (record.station, record.analogues[0].name) == (station, channel)


def test_a_code_page_that_is_not_guessed_can_be_named():
    assert decoded("変電所".encode("shift_jis"), "shift_jis")[0] == "変電所"
    with pytest.raises(RecordError, match="no encoding 'klingon'"):
        decoded(b"\xff", "klingon")


def test_any_letter_case_and_either_file_names_the_record(tmp_path):
    (tmp_path / "Fault.CFG").write_bytes(small().cfg())
    with pytest.raises(RecordError, match=r"no Fault\.dat"):
        files_at(tmp_path / "Fault.CFG")
    (tmp_path / "FAULT.dat").write_bytes(small().dat())
    assert files_at(tmp_path / "Fault.CFG") == files_at(tmp_path / "FAULT.dat")


@pytest.mark.parametrize("kind", ["ASCII", "BINARY"])
def test_a_truncated_record_says_so_and_is_not_padded(kind):
    whole, cut = read(small(kind=kind)), read(small(kind=kind), dat=lambda data: data[: len(data) // 2 - 15])
    assert cut.truncated and 45 < len(cut.time_s) < 55
    assert cut.notes == [
        f"The record is truncated: it holds {len(cut.time_s)} of the 100 samples that its .cfg declares."
    ]
    np.testing.assert_array_equal(cut.values, whole.values[:, : len(cut.time_s)])


@pytest.mark.parametrize("kind", ["ASCII", "BINARY"])
def test_padding_is_ignored(kind):
    record = read(small(kind=kind), lambda text: text + b"\x1a" * 99, lambda data: data + b"\x1a" * 99)
    assert (len(record.time_s), record.notes) == (100, [])


def test_prefixes_and_ratios_give_primary_volts_and_amperes():
    plain = read()
    scaled = small(units={"VA": "kV", "IA": "kA", "IB": "ampere"}, ratios={"VB": 1200, "IC": 400})
    scaled.channels |= {name: scaled.channels[name] / 1000 for name in ("VA", "IA")}
    np.testing.assert_allclose(read(scaled).values, plain.values, rtol=1e-4, atol=0.1)
    assert [channel.unit for channel in read(scaled).analogues] == ["V"] * 3 + ["A"] * 3


@pytest.mark.parametrize("rates", [[(2000, 40), (100, 45), (2000, 100)], [(2000, 40), (100, 5), (2000, 55)]])
def test_several_rates_by_last_sample_or_by_count(rates):
    time_s = np.append(0, np.cumsum(np.repeat([1 / 2000, 1 / 100, 1 / 2000], [40, 5, 54])))
    np.testing.assert_allclose(read(replace(small(), time_s=time_s, rates=rates)).time_s, time_s)


def test_stamps_show_a_gap_but_one_wrong_stamp_does_not():
    time_s = small().time_s + 3.0 * (np.arange(100) >= 60)
    stamped = time_s + 0.4 * (np.arange(100) == 20)
    np.testing.assert_allclose(read(replace(small(), time_s=stamped, rates=[(2000, 100)])).time_s, time_s)


def test_missing_samples_are_not_numbers():
    def blank(data):
        rows = [row.split(b",") for row in data.split()]
        rows[3][2], rows[5][3] = b"", b"999999"
        return b"\n".join(map(b",".join, rows))

    assert np.argwhere(np.isnan(read(small(kind="ASCII"), dat=blank).values)).tolist() == [[0, 3], [1, 5]]
    with pytest.raises(RecordError, match=r"row 1 of the \.dat has no value for 'Trip'"):
        read(small(kind="ASCII"), dat=lambda data: data.replace(b",0\r", b",\r"))


@pytest.mark.parametrize(("code", "offset_us"), [("-5h30", -330 * MINUTE_US), ("+9", 9 * HOUR_US)])
def test_the_2013_time_code_gives_utc(code, offset_us):
    record = read(small(revision=2013, time_code=code))
    assert (record.start_us, record.zone_known) == (START_US - offset_us, True)


@pytest.mark.parametrize("written", [b"28/05/2026", b"05/28/2026", b"28-May-2026", b"2026-05-28", b"28.05.26"])
def test_dates_as_makers_write_them(written):
    assert rfc3339(read(cfg=lambda text: text.replace(b"28/05/2026", written)).start_us)[:10] == "2026-05-28"


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b"7,6A,1D", b"7;6A;1D", "line 2 of the .cfg: the counts of channels"),
        (b"7,6A,1D", b"8,7A,1D", "line 9 of the .cfg: an analogue channel has 10 or 13 fields"),
        (b"7,6A,1D", b"6,5A,1D", "line 8 of the .cfg: this should be digital channel 1"),
        (b",V,3.", b",V,3,", "decimals need points"),
        (b"28/05/2026", b"31/02/2026", "is no time"),
        (b"BINARY", b"BINARY64", "the type of the .dat is one of"),
        (b"BINARY", b"FLOAT32", "does not fit its .cfg"),
        (b"BINARY", b"ASCII", "its .cfg says ASCII"),
    ],
)
def test_a_refusal_names_its_cause(old, new, cause):
    with pytest.raises(RecordError, match=cause):
        read(cfg=lambda text: text.replace(old, new))


def test_a_zip_holds_several_records_and_litter():
    members = {"a/1.cfg": small().cfg(), "a/1.dat": small().dat(), "2.CFF": small().cff(), "__MACOSX/a/._1.cfg": b"?"}
    assert sorted(files.name for files in unpacked("x.zip", zipped(members))) == ["1.cfg", "2.CFF"]


def test_a_zip_that_understates_its_size_is_not_unpacked_beyond_it():
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("r.cff", bytes(1 << 22))
        archive.filelist[0].file_size = 10
    with pytest.raises(RecordError, match="damaged"):
        unpacked("r.zip", packed.getvalue())


def test_the_files_beside_a_record_give_its_line():
    header = b"FID=SEL-311C\nEVENT = AG T\nLOCATION = 3.2\nCTR = 200 PTR = 1000\nZ1MAG = 2.00 Z1ANG = 90 LL = 8.0\n"
    record = read(hdr=header + b"Z0MAG = 6.00 Z0ANG = 70")
    assert (record.reported, record.lines[0].z1_ohm) == ({"type": "AG", "distance_km": 3.2}, pytest.approx(10j))
    model = b"""<s:Bus idx="2"><s:ACVChn ua_idx="1"/></s:Bus><s:Line line_name="West" bus_ID="2" LinLen="10">
        <s:RX r1="0.1" x1="0.4" r0="0.3" x0="1.2"/><s:ACC_Bran ="1" ia_idx="4" dir="NEG"/>"""
    (line,) = read(dmf=model).lines
    assert (line.name, line.z1_ohm, line.current, line.voltage, line.reversed) == ("West", 1 + 4j, 3, 0, True)
