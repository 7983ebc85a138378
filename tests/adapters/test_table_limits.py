"""Hostile and damaged files: each is refused with its limit, in a process whose memory is capped."""

import gzip
import random
import zipfile
from contextlib import suppress

import pytest

from adapters.capture import CaptureReader
from adapters.exports.reader import ExportReader
from adapters.site_file.reader import read_site
from config.errors import UserError
from tests.support.build import STARTER, capture_bytes, reading, starter
from tests.support.capped import printed_by
from tests.support.sheets import save_xlsx

HEAD = "version: 1\nfrequency_hz: 50\n"
SHEET = "xl/worksheets/sheet1.xml"
CAPPED = """
import pathlib, sys
import openpyxl
from adapters.site_file.reader import SiteError, read_site
cap_memory(400)
for path in sys.argv[1:]:
    try:
        print(read_site(pathlib.Path(path)).name)
    except SiteError as error:
        print(str(error.problems[0])[:300])
"""


def workbook(path, chunks=(), part=SHEET, packing=zipfile.ZIP_DEFLATED):
    save_xlsx(path, Buses=[["id", "kv"], ["A", 11], ["B", "=1+1"]])
    with zipfile.ZipFile(path) as sound:
        parts = {name: [sound.read(name)] for name in sound.namelist()}
    with zipfile.ZipFile(path, "w", packing, compresslevel=1 if len(chunks) > 100 else 6) as archive:
        for name, data in (parts | ({part: chunks} if chunks else {})).items():
            with archive.open(name, "w") as file:
                for chunk in data:
                    file.write(chunk)
    return path.name


def sheet(rows):
    root = b'<worksheet xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main">'
    return [root + b"<sheetData>" + rows + b"</sheetData></worksheet>"]


def hostile_sites(folder):
    """Each site file's text, by the cause that must be given."""

    def text(name, data):
        (folder / name).write_bytes(data)
        return name

    stored = {"packing": zipfile.ZIP_STORED}
    tables = {
        "unpacks to more than 128 MiB": workbook(folder / "a.xlsx", [b" " * (1 << 20)] * 129),
        "200 times its size": workbook(folder / "b.xlsx", [b" " * (1 << 20)] * 20),
        "has a DOCTYPE": workbook(folder / "c.xlsx", [b'<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>']),
        "nested more than 40": workbook(folder / "d.xlsx", [b"<a>" * 100_000]),
        "cells in one row": workbook(folder / "e.xlsx", sheet(b"<row>" + b"<c/>" * 1_000_000 + b"</row>"), **stored),
        "too many styles": workbook(folder / "f.xlsx", [b"<s>" + b"<xf/>" * 400_000], "xl/styles.xml", **stored),
        "more than 1,048,576 rows": workbook(folder / "g.xlsx", sheet(b'<row r="99999999999"/>')),
        "row 1 has more than 4,096": workbook(folder / "h.xlsx", sheet(b'<row><c r="XFD1"><v>1</v></c></row>')),
        "a tag of more than": workbook(folder / "i.xlsx", [b"<a b='" + b"c" * (3 << 20)], **stored),
        "row 1: has more than 4,096 columns": text("a.csv", b"a," * 5000),
        "longer than 1,048,576": text("b.csv.gz", gzip.compress(b"," * (1 << 20)) * 2000),
        "3,000,000 cells": text("c.csv.gz", gzip.compress(b"id,kv\n") + gzip.compress(b"," * 4000 + b"x\n") * 9999),
        "1,048,576 empty rows": text("d.csv.gz", gzip.compress(b"\n" * (1 << 20)) * 2000),
        "is not a plain file": "{file: .}",
    }
    laughs = "a0: &a0 [x, x]\n" + "".join(
        f"a{n}: &a{n} [*a{n - 1}, *a{n - 1}, *a{n - 1}, *a{n - 1}]\n" for n in range(1, 15)
    )
    chain = "a0: &a0 [x]\n" + "".join(f"a{n}: &a{n} [*a{n - 1}]\n" for n in range(1, 2000))
    long_text = f"name: &n {'x' * 1_000_000}\nbuses: [{'{id: *n, kv: *n}, ' * 1000}]"
    return {cause: f"buses: {table}" for cause, table in tables.items()} | {
        "each use of an alias": laughs,
        "nested more than 20": chain,
        "too many to list": f"name: &a {{}}\nlines: [{'*a, ' * 30_000}]",
        "more than 64 MiB of text": long_text,
    }


def test_each_limit_refuses_under_a_memory_cap(tmp_path):
    sites = hostile_sites(tmp_path)
    paths = [tmp_path / f"{number}.yaml" for number in range(len(sites))]
    for path, text in zip(paths, sites.values(), strict=True):
        path.write_text(HEAD + text)
    lines = printed_by(CAPPED, *paths)
    assert {cause: said for cause, said in zip(sites, lines, strict=True) if cause not in said} == {}


def test_a_formula_is_read_by_its_stored_value(tmp_path):
    cells = b'<row><c t="str"><v>id</v></c><c t="str"><v>kv</v></c><c t="str"><v>earthing</v></c></row>'
    cells += (
        b'<row r="2"><c r="A2"><v>7</v></c><c r="B2"><f>5+6</f><v>11</v></c><c r="C2" t="str"><f>""</f><v/></c></row>'
    )
    (tmp_path / "s.yaml").write_text(f"{HEAD}buses: {workbook(tmp_path / 'a.xlsx', sheet(cells))}")
    assert [(bus.id, bus.kv, bus.earthing) for bus in read_site(tmp_path / "s.yaml").buses] == [("7", 11, "solid")]

    # A workbook that asks to be calculated on opening has zeros that mean nothing.
    workbook(tmp_path / "a.xlsx", sheet(cells.replace(b"<v>11</v>", b"<v>0</v>")))
    with pytest.raises(UserError, match="column B: kv: is a formula with no stored value"):
        read_site(tmp_path / "s.yaml")


def damaged(data, choose):
    data = bytearray(data)
    for _ in range(choose.randint(1, 4)):
        at, other = choose.randrange(len(data)), choose.randrange(len(data))
        data[at : at + choose.randrange(4)] = choose.choice(
            [choose.randbytes(1), data[other : other + 9], b'"', b"\n", b","]
        )
    return bytes(data)


@pytest.mark.parametrize("kind", ["s.yaml", "t.csv", "t.xlsx", "e.csv", "c.jsonl"])
def test_a_damaged_file_is_read_or_refused_and_never_crashes(tmp_path, kind):
    site, path, choose = starter(), tmp_path / kind, random.Random(kind)
    workbook(tmp_path / "t.xlsx", packing=zipfile.ZIP_STORED)
    (tmp_path / "s.yaml").write_text(STARTER if kind == "s.yaml" else f"{HEAD}buses: {kind}")
    (tmp_path / "t.csv").write_text('id;kv;earthing\nA;"0,4";solid\nB;11;\n')
    (tmp_path / "e.csv").write_text("time,T1.oti_c,CB-Feeder1.Pos\n13/02/2024 10:00:00.5Z,55.5,open\n")
    (tmp_path / "c.jsonl").write_bytes(capture_bytes([reading("T1", 0, oti_c=50)]))
    sound, read = path.read_bytes(), 0
    for _ in range(100):
        path.write_bytes(damaged(sound, choose))
        with suppress(UserError), path.open("rb") as file:
            readers = {"e.csv": lambda: ExportReader(site, [path]), "c.jsonl": lambda: CaptureReader(file, "c")}
            read += bool(list(readers[kind]()) if kind in readers else read_site(tmp_path / "s.yaml"))
    assert read < 100
