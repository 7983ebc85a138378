import os
import re
import subprocess
from itertools import pairwise

import pytest

from service.demo.grid import Grid
from service.demo.run import demo_site
from service.demo.script import script
from tests.support.build import line, run, us
from tests.support.servers import TRIPWATCH, clean_environment
from tests.support.story import verdicts


def one_round():
    """Every scene once, in virtual time."""
    said, lines, tick = [], [], 0
    grid = Grid(demo_site(), us(0), script(), said.append)
    while True:
        tick += 1
        sent = grid.advance(us(tick / 5))
        if said.count(said[0] if said else None) > 1:
            return lines
        lines += [line(topic, payload, tick / 5) for topic, payload, _ in sent]


def test_the_script_is_in_time_order():
    cues = [cue for cue, _ in zip(script(), range(500), strict=False)]
    assert all(earlier.at_s <= later.at_s for earlier, later in pairwise(cues))


def test_each_scene_shows_what_it_says_and_nothing_else():
    report = run(demo_site(), one_round())
    assert {(alarm["code"], alarm["asset"]) for alarm in report["alarms"]} == {
        ("suspect_operation", "64-T3"),
        ("suspect_operation", "21-L2-Town"),
        ("neutral_shift", "Town-11"),
        ("voltage_out_of_band", "Town-11"),
        ("poor_power_factor", "Works"),
        ("oil_temperature_high", "T2"),
        ("winding_temperature_high", "T2"),
        ("circulating_current", "T1"),
        ("temperature_sensor_failure", "T1"),
        ("stream_silent", "L3-East"),
    }
    assert not any(alarm["active"] for alarm in report["alarms"] if not alarm["incident"])
    found = [(incident["fault"].get("asset"), incident["fault"]["type"]) for incident in report["incidents"]]
    assert found == [
        ("L1", "AG"),
        ("L3", "BC"),
        ("L3", "BG"),
        ("C3", "AG"),
        ("East-2", "CG"),
        ("L6", "BG"),
        (None, "BG"),
    ]
    assert report["incidents"][3]["suspect_fpis"] == ["FPI2"]
    assert verdicts(report)["64-T3"] == "unnecessary_trip tertiary_polarising"
    assert (verdicts(report)["87B-East-2"], verdicts(report)["87L-Tee"]) == ("correct", "correct")
    assert "It is in the cable: do not reclose." in report["incidents"][5]["summary"]
    assert report["dropped"]["counts"] == {"malformed": 1}


@pytest.mark.parametrize(
    ("display", "terminal", "opens"), [(":9", True, True), ("", True, False), (":9", False, False)]
)
def test_the_browser_is_opened_only_from_a_terminal_on_a_desktop(tmp_path, display, terminal, opens):
    browser, opened = tmp_path / "browser", tmp_path / "opened"
    browser.write_text(f'#!/bin/sh\necho "$1" > {opened}\n')
    browser.chmod(0o755)
    environment = clean_environment() | {"BROWSER": str(browser), "DISPLAY": display, "WAYLAND_DISPLAY": ""}
    reading, writing = os.openpty() if terminal else os.pipe()
    argv = [TRIPWATCH, "demo", "--listen", "127.0.0.1:0", "--duration-s", "1"]
    subprocess.run(argv, stdout=writing, env=environment, timeout=120, check=True)
    said = os.read(reading, 4096).decode()
    os.close(reading)
    os.close(writing)
    label, address = re.search(r"(\w+) +(http\S+)", said).groups()
    assert label == "Dashboard"
    assert (opened.read_text().strip() if opened.exists() else None) == (address if opens else None)
