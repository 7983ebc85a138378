"""`tripwatch replay` on CSV exports, and its web page."""

import csv
import gzip
import json

import pytest

from adapters.site_file.reader import read_site
from tests.support.build import E_11, E_132, STARTER, balanced, capture_bytes, event, run, shared, starter, stream
from tests.support.servers import tripwatch

MICRO_PMU = "device: B90\nsignals:\n" + "".join(
    f"  - {{from: '{letter}{number}-Mag [{unit}rms]', to: {kind}{phase}.magnitude}}\n"
    f"  - {{from: '{letter}{number}-Ang [Deg]', to: {kind}{phase}.degrees}}\n"
    for letter, unit, kind in ("LVv", "CAi")
    for number, phase in enumerate("abc", 1)
)


def replayed(folder, *arguments):
    done = tripwatch("replay", *arguments, "--json", cwd=folder)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.fixture
def trip(tmp_path):
    """A feeder's fault and its trip, as the lines of a capture with no arrivals."""
    healthy, load = balanced(E_11), balanced(100, -20)
    stretches = (2, healthy, load), (0.4, balanced(E_11 / 2), balanced(4000, -70)), (2, healthy, balanced(0))
    frames = stream("Feeder1", *stretches, step_s=0.02) + stream("L1-North", (4, balanced(E_132), ()))
    events = [event("51-Feeder1", 2.35, "PTOC1.Op", True), event("CB-Feeder1", 2.4, "Pos", "open")]
    (tmp_path / "site.yaml").write_text(STARTER)
    lines = sorted(frames + events, key=lambda line: line["payload"]["time"])
    return [{"topic": line["topic"], "payload": line["payload"]} for line in lines]


def test_exports_and_a_capture_merge_into_the_same_verdict_and_a_page(trip, tmp_path):
    def payloads(part):
        return [(line["topic"].rpartition("/")[2], line["payload"]) for line in trip if part in line["topic"]]

    channels = ["va", "vb", "vc", "ia", "ib", "ic"]
    with (tmp_path / "pmu.csv").open("w") as file:
        csv.writer(file).writerow(["Time", "Terminal", *(f"{c} {p}" for c in channels for p in ("mag", "ang")), "P"])
        csv.writer(file).writerows(
            [p["time"], name, *(x for c in channels for x in p[c]), 1] for name, p in payloads("phasors/Feeder1")
        )
    rows = [f"{p['time']};{name};{p['signal']};{p['value']}" for name, p in reversed(payloads("events"))]
    (tmp_path / "soe.csv").write_text("\n".join(["Time;Device;Signal;Value", *rows]), "utf-16")
    (tmp_path / "rest.jsonl").write_bytes(capture_bytes(line for line in trip if "L1-North" in line["topic"]))

    done = tripwatch(
        "replay", "site.yaml", "pmu.csv", "soe.csv", "rest.jsonl", "--json", "--html", "r.html", cwd=tmp_path
    )
    assert done.stderr == "warning: pmu.csv: columns that name no signal were not read: 'P'\n"
    report = json.loads(done.stdout)
    assert report == run(starter(), trip)
    (operation,) = report["incidents"][0]["operations"]
    assert (operation["relay"], operation["verdict"]) == ("51-Feeder1", "correct")
    page = (tmp_path / "r.html").read_text()
    assert page.lower().startswith("<!doctype html>")
    assert "51-Feeder1" in page


def test_the_page_never_replaces_an_input(trip, tmp_path):
    (tmp_path / "c.jsonl").write_bytes(capture_bytes(trip))
    done = tripwatch("replay", "site.yaml", "c.jsonl", "--html", "./c.jsonl", cwd=tmp_path)
    assert (done.returncode, (tmp_path / "c.jsonl").read_bytes()) == (2, capture_bytes(trip))


def test_a_real_micro_pmu_export_gives_what_its_capture_does(tmp_path):
    folder = shared("field/captures/micro-pmu-sag")
    export = shared("field/pmu/LBNL-ETA__pmu_event_library/2017-01-10T232917_B90_raw_data.csv")
    (tmp_path / "map.yaml").write_text(MICRO_PMU)
    report = replayed(tmp_path, folder / "site.yaml", export, "--map", "map.yaml")
    with gzip.open(folder / "capture.jsonl.gz") as file:
        expected = run(read_site(folder / "site.yaml"), list(map(json.loads, file)))
    assert report["dropped"] == expected["dropped"]
    assert [(a["code"], a["raised"]) for a in report["alarms"]] == [
        (a["code"], a["raised"]) for a in expected["alarms"]
    ]
    assert report["latest"]["B90"]["time"] == expected["latest"]["B90"]["time"]
    last = list(csv.DictReader(export.read_text().splitlines()))[-1]
    for key, column in ("p_mw", "Active-Power-{} [W]"), ("q_mvar", "Reactive-Power-{} [VAR]"):
        publishers = sum(float(last[column.format(phase)]) for phase in "123") / 1e6
        assert report["latest"]["B90"][key] == pytest.approx(publishers, rel=1e-4)
