import json
import os
import pty
import subprocess

import numpy as np
import pytest

from tests.support.build import E_11, STARTER, balanced, capture_bytes, line, stream
from tests.support.servers import TRIPWATCH, tripwatch


@pytest.fixture
def capture(tmp_path):
    lines = stream("T1-LV", (5, np.array(balanced(E_11)) - E_11, balanced(100)))
    (tmp_path / "c.jsonl").write_bytes(capture_bytes([*lines, line("phasors/[bold]\x1b[2J", {}, 5)]))
    return tmp_path / "c.jsonl"


def test_init_writes_a_sound_site_and_never_overwrites(tmp_path):
    assert tripwatch("init", cwd=tmp_path).returncode == 0
    assert "site.yaml is sound: 3 buses" in tripwatch("check", "site.yaml", cwd=tmp_path).stdout
    again = tripwatch("init", cwd=tmp_path)
    assert (again.returncode, again.stderr) == (1, "site.yaml: File exists\n")


def test_check_lists_the_mistakes_and_fails(site_file):
    site_file.write_text(STARTER.replace("length_km", "lenght_km").replace("bus: North", "bus: Nort"))
    done = tripwatch("check", site_file)
    assert (done.returncode, len(done.stderr.splitlines())) == (1, 3)


def test_check_says_what_cannot_be_watched(site_file):
    site_file.write_text("version: 1\nfrequency_hz: 50\nbuses: [{id: B, kv: 11}]")
    output = tripwatch("check", site_file).stdout
    assert "neutral_shift: no terminal measures B" in output
    assert "oil_temperature_high: the site has no transformer" in output


@pytest.mark.parametrize("name", ["site", "phasors", "events", "measurements"])
def test_schemas_are_printed(name):
    assert "$defs" in json.loads(tripwatch("schema", name).stdout)


def test_replay_for_people_shows_device_text_as_text(site_file, capture):
    done = tripwatch("replay", site_file, capture)
    assert "neutral_shift on South-11" in done.stdout
    assert "grid/phasors/[bold]\\x1b[2J" in done.stdout
    assert done.stderr == ""


def test_replay_for_programs_reads_a_pipe(site_file, capture):
    with subprocess.Popen(["cat", capture], stdout=subprocess.PIPE) as cat:
        done = tripwatch("replay", site_file, "-", "--json", stdin=cat.stdout)
    assert json.loads(done.stdout)["latest"]["South-11"]["neutral_shift_pu"] == 1
    assert "1 items were rejected" in done.stderr


def test_the_progress_bar_goes_to_a_terminal_and_leaves_the_json_clean(site_file, capture):
    ours, theirs = pty.openpty()
    argv, env = [TRIPWATCH, "replay", site_file, capture, "--json"], os.environ | {"TERM": "xterm"}
    done = subprocess.run(argv, stdout=subprocess.PIPE, stderr=theirs, env=env, check=True)
    assert b"Replaying" in os.read(ours, 1 << 16)
    assert json.loads(done.stdout)["alarms"]


def test_a_missing_file_is_one_plain_line(site_file):
    done = tripwatch("replay", site_file, "absent.jsonl")
    assert (done.returncode, done.stderr) == (1, "absent.jsonl: No such file or directory\n")


def test_a_public_address_needs_a_token(site_file, tmp_path):
    done = tripwatch("run", site_file, "--listen", "0.0.0.0:0", cwd=tmp_path)
    assert (done.returncode, "set TRIPWATCH_API_TOKEN" in done.stderr) == (1, True)


def test_a_report_never_overwrites_a_record(tmp_path):
    for name in ("fault.cfg", "fault.dat"):
        (tmp_path / name).write_text("precious")
    for name in ("fault.cfg", "fault.dat"):
        assert tripwatch("analyse", "fault.cfg", "--html", name, cwd=tmp_path).returncode == 2
        assert (tmp_path / name).read_text() == "precious"
