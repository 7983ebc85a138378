"""Fuzzes the reading and the analysis of records: python -m tests.fuzz.comtrade -max_total_time=60"""

import json
import sys
import tempfile
import zipfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["adapters.comtrade", "engine.records", "service.records"]):
    from adapters.comtrade.files import Files, unpacked
    from adapters.comtrade.reader import read_record
    from service.records.analysis import Analysis, studied, waveforms_in
    from service.records.judging import judge_alone

from config.errors import UserError
from tests.support.records import DEAD, LOAD, STORED, Recording, faulted, zipped

FAULT = Recording.of([(0, LOAD), (0.05, faulted("AG")), (0.1, DEAD)], 0.15, 600, bits={"Trip": [(0.07, 0.1)]})
SHORT = replace(FAULT, time_s=FAULT.time_s[:4], channels={name: w[:4] for name, w in FAULT.channels.items()})
PARTS = {
    "cfg": FAULT.cfg(),
    "dat": FAULT.dat(),
    "hdr": b"SEL-311C EVENT=AG LOCATION=3 IA=9 CTR=2 PTR=9 Z1MAG = 2 Z1ANG = 80 Z0MAG = 6 Z0ANG = 70 LL = 8",
    "dmf": b'<Line line_name="W" LinLen="10"><RX r1="0.1" x1="0.4" r0="0.3" x0="1.2"/><ACC_Bran ia_idx="4"/>',
}


def read(data):
    for files in unpacked("r", data):
        read_record(files)


def analysed_with(part):
    def analyse(data):
        study = studied(Files("r.cfg", PARTS | {part: data}), None)
        json.dumps(Analysis(None, [judge_alone(None, [study])]).report(), allow_nan=False)
        waveforms_in([study])

    return analyse


READING = [(read, replace(SHORT, kind=kind, revision=2013).cff()) for kind in STORED]
READING += [(read, zipped({"r.cfg": SHORT.cfg(), "r.dat": SHORT.dat()}, zipfile.ZIP_STORED))]
ANALYSING = [(analysed_with(part), data) for part, data in PARTS.items()]


def one_input(data):
    with suppress(UserError):
        if data:
            targets[data[0] % len(targets)][0](data[1:])


if __name__ == "__main__":
    # An analysis takes a hundred times as long as a reading, so each has a run of its own.
    targets = ANALYSING if "--analyse" in sys.argv else READING
    with tempfile.TemporaryDirectory() as corpus:
        for number, (_, sample) in enumerate(targets):
            Path(corpus, str(number)).write_bytes(bytes([number]) + sample)
        # The seeds of an analysis are all one record, so libFuzzer would keep only the smallest.
        atheris.Setup([*sys.argv, "-keep_seed=1", corpus], one_input)
        atheris.Fuzz()
