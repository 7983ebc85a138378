"""A record is put on the clock of an incident that streams saw, and judged together with them."""

import io

import pytest

from adapters.comtrade.files import unpacked
from adapters.store.records import StoredRecord
from engine.analysis.records.matching import check_against_streams, likeliest, put_on_clock
from engine.reports.revision import read_incident
from service.incident_report.page import Collected
from service.records.judging import judge
from service.records.merging import placed_study
from service.replay import replay
from tests.service.records.test_verdicts import SPOILED, STATED, at_a, correct, overreach, site_with
from tests.support.build import capture_bytes
from tests.support.story import verdicts


def live(story, **streams):
    collected, lines = Collected(), sorted(story.lines(**streams), key=lambda line: line["tst"])
    replay(story.site, io.BytesIO(capture_bytes(lines)), revised=collected)
    return collected.revisions[0]


def with_record(site, stored, recording):
    study = placed_study(StoredRecord(unpacked("a.cff", recording.cff())[0], {}), site)
    incident = read_incident(stored.document, site)
    assert likeliest(site, study, [incident]) == [incident]
    put_on_clock(site, study, incident, stored, rivals=False)
    check_against_streams(site, study, incident, stored)
    return study, {"incidents": [revision.document for revision in judge(site, [study], stored=stored).revisions]}


@pytest.mark.parametrize("clock_s", [0, -12.3456, 2 * 3600 + 0.7])
def test_a_record_with_no_trip_bits_joins_the_far_ends_stream(clock_s):
    story = correct(site_with(STATED | {"signals": []}))
    stored, recording = live(story, measured=["L1-B"]), at_a(story, clock_s=clock_s)
    recording.bits = {}
    study, report = with_record(story.site, stored, recording)
    assert verdicts({"incidents": [stored.document]})["21-A"] == "undetermined"
    assert verdicts(report) == {"21-A": "correct", "21-B": "correct"}
    assert study.shift_us / 1e6 == pytest.approx(-clock_s, abs=0.002)
    assert report["incidents"][0]["fault"]["distance_km"] == pytest.approx(20, abs=0.5)


@pytest.mark.parametrize(("bits", "verdict"), [(True, "unnecessary"), (False, "undetermined")])
def test_blame_needs_a_clock_that_is_confirmed(bits, verdict):
    story = overreach(site_with(STATED if bits else STATED | {"signals": []}))
    recording = at_a(story, clock_s=4)
    recording.bits = recording.bits if bits else {}
    assert verdicts(with_record(story.site, live(story, measured=[]), recording)[1])["21-A"].startswith(verdict)


def test_a_slow_stream_exposes_reversed_cts_that_the_site_calls_sound():
    story = correct(site_with(STATED))
    SPOILED["all CTs reversed"](recording := at_a(story))
    _, report = with_record(story.site, live(story, measured=["L1-A"], rate_hz=4), recording)
    assert verdicts(report)["21-A"] == "undetermined"
    assert any("not that of the stream" in why for why in report["incidents"][0]["missing"])
