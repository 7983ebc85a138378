"""Fuzzes the readers of sites, tables, mappings and captures: python -m tests.fuzz.tables -max_total_time=60"""

import csv
import io
import sys
import tempfile
import zipfile
from contextlib import suppress
from pathlib import Path

import atheris
import yaml

with atheris.instrument_imports(include=["adapters", "config"]):
    from adapters.capture import CaptureReader
    from adapters.exports.mapping import read_mapping
    from adapters.exports.reader import ExportReader
    from adapters.site_file.reader import read_site
    from adapters.tables import workbook  # noqa: F401

from config.errors import UserError
from tests.support.build import ROOT, STARTER, capture_bytes, reading, starter
from tests.support.sheets import grid_of, save_xlsx

SITE, SHEET = starter(), "xl/worksheets/sheet1.xml"
DEMO = yaml.safe_load((ROOT / "config/examples/demo.yaml").read_text())
WIDE = b"Time;Oil;CB-Feeder1.Pos\n13/02/2024 1:00:00 PM;1,5;open\n1707833106;2;\n27-Oct-24 02:30;1.234,5;\n"
LONG = b"time,device,signal,value\n2024-02-01T10:00:00.4Z,51-Feeder1,PTOC1.Op,on\n1707833106,Feeder1,va.re,1\n"
MAPPING = (
    b"zone: Europe/Oslo\nrepeated_hour: first\nround_s: 1\nsignals: [{from: Oil, to: oti_c, device: T1, scale: 2}]"
)


def written(name, data):
    (folder / name).write_bytes(data)
    return folder / name


def table(name):
    def read(data):
        written("t.csv", data)
        read_site(written("s.yaml", f"version: 1\nfrequency_hz: 50\n{name}: t.csv".encode()))

    text = io.StringIO()
    csv.writer(text).writerows(grid_of(DEMO[name][:2]))
    return read, text.getvalue().encode()


def sheet():
    """The sheet's XML is changed and packed again, for a fuzzer would seldom get past the CRC."""
    save_xlsx(folder / "t.xlsx", Lines=grid_of(DEMO["lines"][:2])).close()
    with zipfile.ZipFile(folder / "t.xlsx") as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}

    def read(data):
        with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
            for name, part in (parts | {SHEET: data}).items():
                archive.writestr(name, part)
        lines(packed.getvalue())

    lines, _ = table("lines")
    return read, parts[SHEET]


def export(data, mapping):
    list(ExportReader(SITE, [written("e.csv", data)], read_mapping(written("m.yaml", mapping), SITE)))


def one_input(data):
    with suppress(UserError):
        if data:
            targets[data[0] % len(targets)][0](data[1:])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        targets = [
            *map(table, ("lines", "transformers", "relays", "fpis")),
            sheet(),
            (lambda data: read_site(written("s.yaml", data)), STARTER.encode()),
            (lambda data: export(data, MAPPING), WIDE),
            (lambda data: export(data, b"zone: UTC"), LONG),
            (lambda data: export(WIDE, data), MAPPING),
            (lambda data: list(CaptureReader(io.BytesIO(data), "c")), capture_bytes([reading("T1", 0, oti_c=50)])),
        ]
        (folder / "corpus").mkdir()
        for number, (_, sample) in enumerate(targets):
            written(f"corpus/{number}", bytes([number]) + sample)
        atheris.Setup([*sys.argv, str(folder / "corpus")], one_input)
        atheris.Fuzz()
