import csv
import io
import json

import pytest

from tests.support.servers import tripwatch
from tests.support.story import Story, chain, relay, zone

MODEL = '=HYPERLINK("x")'
SITE = chain(relay("RA", "L1-A", zone("Z1", 40), model=MODEL), relay("RB", "L1-B", zone("Z1", 40), model="Sound"))


@pytest.fixture(scope="module")
def replays(tmp_path_factory):
    """A right clearance, an overreach, a trip with no fault, and a fault too resistive to be seen."""
    stories = [
        Story(SITE, 1).fault("L1", ohm=1).trip("RA", "Z1").trip("RB", "Z1"),
        Story(SITE, 2).fault("L2", ohm=4).trip("RA", "Z1").change(0.1, faults=()),
        Story(SITE, 3).trip("RA", "Z1"),
        Story(SITE, 4).fault("L1", ohm=50),
    ]
    folder = tmp_path_factory.mktemp("replays")
    for number, story in enumerate(stories):
        (folder / f"{number}.json").write_text(json.dumps(story.report()))
    return sorted(folder.iterdir())


def test_the_figures(replays):
    figures = json.loads(tripwatch("report", *replays, "--json").stdout)
    assert [figures[key] for key in ("incidents", "faults", "misoperation_rate_percent", "nsf")] == [4, 3, 50, 1]
    assert (figures["spi_percent"], figures["pepi_percent"]) == (33.3, 33.3)
    assert figures["categories"] == {"unnecessary_trip_during_fault": 1, "unnecessary_trip_other_than_fault": 1}
    assert (figures["clearing_ms"]["min"], figures["clearing_ms"]["max"]) == pytest.approx((72, 100), abs=3)
    assert figures["dips"]["X"] > 0
    assert list(figures["faults_by_resistance"].values()) == [1, 1, 0, 1, 0]
    assert [(row["model"], row["operations"], row["suspects"]) for row in figures["models"]] == [
        (MODEL, 3, 2),
        ("Sound", 1, 0),
    ]


def test_a_formula_stays_text_in_csv(replays):
    rows = list(csv.reader(io.StringIO(tripwatch("report", *replays, "--csv").stdout)))
    assert ["model_suspects", f"'{MODEL}", "2"] in rows
    assert ["misoperation_rate_percent", "", "50.0"] in rows


@pytest.mark.parametrize(
    ("period", "count"), [("--until=2026-05-28", 4), ("--until=2026-05-27", 0), ("--since=2026-05-28T22:30+02:00", 0)]
)
def test_the_period(replays, period, count):
    assert json.loads(tripwatch("report", *replays, period, "--json").stdout)["incidents"] == count


def test_the_text(replays):
    assert "Misoperation rate" in tripwatch("report", *replays).stdout


@pytest.mark.parametrize(
    ("argument", "cause"),
    [("--since=01/02/2026", "is no date"), ("--data=nowhere", "no store in"), (__file__, "not the output")],
)
def test_a_mistake_is_named(argument, cause, tmp_path):
    done = tripwatch("report", argument, cwd=tmp_path)
    assert (done.returncode, cause in done.stderr) == (1, True)
