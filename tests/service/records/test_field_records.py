"""Real records from many makers."""

import json
from datetime import datetime

import pytest

from adapters.site_file.reader import read_site
from engine.reports.charts.incident import incident_plots
from service.records.analysis import analyse, waveforms_in
from tests.support.build import shared
from tests.support.story import only

CHINESE = "zhangsonggui__comtradeOfPython"


def report(*names, site=None):
    return analyse([shared(f"field/comtrade/{name}") for name in names], site).report()


def test_every_record_is_read_and_only_its_faults_are_called_faults():
    truth = json.loads(shared("field/comtrade/truth.json").read_text())["records"]
    folder = shared("field/comtrade")
    names = sorted(str(p.relative_to(folder)) for p in folder.glob("*/*") if p.suffix.lower() in (".cfg", ".cff"))
    kinds, truncated = {}, []
    for name in names:
        found = report(name)
        (record,), faults = found["records"], [i["fault"] for i in found["incidents"] if i["fault"]]
        bay = next((bay for bay in record["bays"] if bay["main"]), {"disturbances": []})
        kinds[record["name"]] = [own["kind"] for own in bay["disturbances"]]
        truncated += [record["name"]] * record["truncated"]
        assert found["alarms"] == []
        if name not in truth:
            assert [fault.get("type") for fault in faults] == [None] * name.endswith("single_phase_fault.cfg"), name
            continue
        known, (fault,) = truth[name]["computed"], faults
        assert fault["type"] == known["fault_type"].replace(",", " ").split()[0], name
        assert record["format"].endswith(truth[name]["from_file"]["encoding"]), name
        assert bay["channels"]["ia" if "ia" in bay["channels"] else "va"] in truth[name]["channels"].values(), name
        began = datetime.fromisoformat(fault["inception"]) - datetime.fromisoformat(record["start"])
        assert began.total_seconds() == pytest.approx(known["inception_s"], abs=0.01), name
        if "fault_current_rms" in known:
            assert fault["current_a"] == pytest.approx(max(known["fault_current_rms"]), rel=0.1), name
    assert truncated == ["test1.binary.cfg", "ascii_cff_2013.cff"]
    no_faults = [kinds[name] for name in ("motor_start.cfg", "transformer_inrush.cfg", "2.cfg")]
    assert no_faults == [["motor_start"], ["inrush"], ["power_swing"]]


def test_the_sel_311l_record_is_located_where_the_relay_said():
    found = report("tshort__COMTRADE.jl/1991-ascii-sel.cfg")
    assert only(found)["fault"]["line_fraction"] == pytest.approx(0.84, abs=0.02)
    assert found["records"][0]["reported"] == {"type": "CG", "distance_km": 0.84, "current_a": 3626}


@pytest.mark.parametrize("with_site", [False, True])
def test_two_ends_seven_seconds_apart_give_the_place_and_the_reclose(tmp_path, with_site):
    text = shared("field/captures/line-220kv/site.yaml").read_text() + "  - {id: XGX-2, asset: XGX, bus: End2}\n"
    (tmp_path / "site.yaml").write_text(text)
    site = read_site(tmp_path / "site.yaml") if with_site else None
    found = report(*(f"{CHINESE}/{name}.cfg" for name in ("xtz", "ygz", "ymz")), site=site)
    fault = only(found)["fault"]
    assert (fault["asset"].lower(), fault["method"]) == ("xgx", "two_ended_unsynchronised")
    assert (fault["type"], fault["reclose"], fault["shots"]) == ("AG", "onto_fault", 2)
    assert fault["distance_km"] == pytest.approx(31.5, abs=1)
    assert [round(record["clock_shift_s"], 1) for record in found["records"]] == [0, -7.0, -0.8]


def test_through_current_is_external_to_its_line():
    fault = only(report(f"{CHINESE}/ymz.cfg"))["fault"]
    assert fault["external_to"] == "xyx"
    assert not fault.keys() & {"asset", "distance_km"}


def test_each_fault_is_shaded_for_as_long_as_its_incident_says():
    folder, timed = shared("field/comtrade"), 0
    for path in sorted(p for p in folder.glob("*/*") if p.suffix.lower() in (".cfg", ".cff")):
        for judged in analyse([path], None).judged:
            for revision in (r for r in judged.revisions if "clearing_ms" in (r.document["fault"] or {})):
                plots = incident_plots(judged.site, revision, waveforms_in(judged.studies))
                spans_ms = {plot.shaded_ms[0][1] - plot.shaded_ms[0][0] for plot in plots.samples + plots.measured}
                assert list(spans_ms) == [pytest.approx(revision.document["fault"]["clearing_ms"], abs=0.51)], path.name
                timed += 1
    assert timed >= 10
