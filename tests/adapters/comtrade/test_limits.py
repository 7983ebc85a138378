"""Each limit is met in a process that could not hold what the file asks for."""

import os
import subprocess
import sys
import zipfile

from adapters.comtrade import limits
from tests.support.build import ROOT
from tests.support.records import LOAD, Recording, zipped

CAPPED = """
import resource, sys
from pathlib import Path
from adapters.comtrade.files import files_at
from adapters.comtrade.reader import RecordError, read_record
from tests.support.capped import cap_memory
cap_memory(100)
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
for name in sys.argv[1:]:
    try:
        print("read", len(read_record(files_at(Path(name))[0]).time_s))
    except RecordError as error:
        print(error)
"""


def test_what_is_over_a_limit_is_refused_under_a_memory_cap(tmp_path):
    recording = Recording.of([(0, LOAD)], 0.05)
    cff, expected = recording.cff(), {}

    def case(name, data, cause):
        (tmp_path / name).write_bytes(data)
        expected[tmp_path / name] = cause
        return tmp_path / name

    case("analogue.cff", cff.replace(b"6,6A", b"6,999999999A"), "analogue channels, and the limit is 1,000")
    case("digital.cff", cff.replace(b"6A,0D", b"6A,999999999D"), "digital channels, and the limit is 8,000")
    case("rates.cff", cff.replace(b"\n1\r\n2000", b"\n1e12\r\n2000"), "sample rates, and the limit is 1,000")
    case("samples.cff", cff.replace(b",100\r", b",4000000000\r"), "samples, and the limit is 2,000,000")
    case("declared.cff", cff.replace(b",100\r", b",2000000\r"), "read 100")
    case("many.zip", zipped({f"{n}.cfg": b"" for n in range(501)}), "files in the zip, and the limit is 500")
    case("nested.zip", zipped({"inner.zip": zipped({"r.cff": cff})}), "a zip within a zip is not opened")
    case("bzip.zip", zipped({"r.cff": cff}, zipfile.ZIP_BZIP2), "not packed with deflate")
    case("line.cff", Recording.of([(0, LOAD)], 0.05, kind="ASCII").cff() + b"1," * (2 << 20), "line of over a megabyte")
    os.truncate(case("huge.cff", cff, "bytes in huge.cff"), 8 << 30)
    os.truncate(case("long.cfg", recording.cfg(), "bytes in long.cfg"), limits.TEXT_BYTES + 1)
    wide = Recording(recording.time_s, {f"I{n}": recording.time_s for n in range(1000)}, rates=[(2000, 33000)])
    os.truncate(wide.write(tmp_path, "wide").with_suffix(".dat"), 33000 * 2008)
    expected[tmp_path / "wide.cfg"] = "analogue values, and the limit is 32,000,000"
    bomb = case("bomb.zip", b"", "bytes once unzipped")
    with (
        zipfile.ZipFile(bomb, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("r.dat", "w") as file,
    ):
        for _ in range(129):
            file.write(bytes(limits.MIB))

    done = subprocess.run([sys.executable, "-c", CAPPED, *expected], capture_output=True, text=True, cwd=ROOT)
    assert done.stderr == ""
    for cause, said in zip(expected.values(), done.stdout.splitlines(), strict=True):
        assert cause in said
