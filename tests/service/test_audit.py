import json

import pytest
from typer.testing import CliRunner

from service.cli import app
from tests.support.build import STARTER

OVERREACHING = STARTER.replace("reach_ohm: 12.7", "reach_ohm: 16.5")
MARGINAL = STARTER.replace("reach_ohm: 12.7", "reach_ohm: 15")


def audit(site_file, text, *flags):
    site_file.write_text(text)
    return CliRunner().invoke(app, ["audit", str(site_file), *flags], env={"COLUMNS": "200"})


def test_a_sound_site_passes_and_says_what_was_not_audited(site_file):
    done = audit(site_file, STARTER)
    assert done.exit_code == 0
    assert "not audited: load_encroachment needs max_load_mva: 21-L1-North" in done.stdout
    assert done.stdout.endswith("Passed: nothing to correct.\n")


def test_the_text_gives_the_number_and_the_setting(site_file):
    done = audit(site_file, OVERREACHING)
    assert done.exit_code == 1
    for part in ("error: 21-L1-North PDIS1: zone1_overreach", "104% of the 15.85 ohm", "Set reach_ohm to 12.68."):
        assert part in done.stdout


def test_the_json_gives_findings_and_coverage(site_file):
    ref = "  - {id: 64T, terminal: T1-LV, trips: [], elements: [{id: R, type: restricted_earth_fault, pickup_a: 80}]}"
    document = json.loads(audit(site_file, OVERREACHING.replace("relays:", f"relays:\n{ref}"), "--json").stdout)
    (finding,), (line,) = document["findings"], document["lines"]
    assert (document["passed"], document["counts"]) == (False, {"note": 0, "warning": 0, "error": 1})
    assert (finding["value"], finding["limit"], finding["settings"]) == (104.1, 90, {"reach_ohm": 12.68})
    assert (line["distance_km"][2], line["resistance_ohm"]) == (20, line["by_terminal_ohm"]["L1-North"])
    assert document["windings"] == [
        {"transformer": "T1", "bus": "South-11", "ref_uncovered_percent": 8, "differential_uncovered_percent": None}
    ]
    text = audit(site_file, site_file.read_text(), "--coverage").stdout
    assert all(part in text for part in (f"{line['resistance_ohm'][2]:g}", "left uncovered"))


@pytest.mark.parametrize(
    ("text", "flags", "status"),
    [
        (MARGINAL, [], 1),
        (MARGINAL, ["--fail-on", "note"], 1),
        (MARGINAL, ["--fail-on", "error"], 0),
        (OVERREACHING, ["--fail-on", "error"], 1),
        (OVERREACHING, ["--fail-on", "never"], 0),
        (OVERREACHING, ["--accept", "zone1_overreach"], 0),
        (OVERREACHING, ["--accept", "zone1_overreach:21-L1-North"], 0),
        (OVERREACHING, ["--accept", "zone1_overreach:51-Feeder1"], 1),
        (STARTER, ["--fault-resistance-ohm", "50"], 1),
    ],
    ids=lambda value: "site" if isinstance(value, str) else str(value),
)
def test_the_user_chooses_what_fails(site_file, text, flags, status):
    done = audit(site_file, text, "--json", *flags)
    assert (done.exit_code, len(json.loads(done.stdout)["findings"])) == (status, 1)


@pytest.mark.parametrize(
    ("text", "flags", "said"),
    [
        (STARTER.replace("length_km", "lenght_km"), [], "lenght_km"),
        (STARTER, ["--accept", "zone1_overeach"], "zone1_overreach"),
        (STARTER, ["--accept", "zone1_overreach:21-L1-Nort"], "21-L1-North"),
        (STARTER, ["--fault-resistance-ohm", "nan"], "fault-resistance-ohm"),
    ],
    ids=["site", "code", "id", "resistance"],
)
def test_bad_input_exits_with_2_and_prints_no_report(site_file, text, flags, said):
    done = audit(site_file, text, "--json", *flags)
    assert (done.exit_code, done.stdout, said in done.stderr) == (2, "", True)


def test_a_missing_site_exits_with_2(tmp_path):
    done = CliRunner().invoke(app, ["audit", str(tmp_path / "none.yaml")])
    assert (done.exit_code, "No such file" in done.stderr) == (2, True)
