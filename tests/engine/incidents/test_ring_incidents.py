"""Hints as part of incidents, through the whole engine."""

import pytest

from service.demo.run import demo_site
from tests.support.build import event, run, stamp
from tests.support.story import codes, only, verdicts

SITE = demo_site()
QUIET = [event(fpi.id, -9000, "FltInd", False, late_s=9000, retain=1) for fpi in SITE.fpis]


def trip(at_s=1):
    signals = [(0.01, "51-F1", "PTOC2.Str", True), (0.12, "51-F1", "PTOC2.Op", True), (0.17, "CB-F1", "Pos", "open")]
    return [
        event(device, at_s + after_s, signal, value)
        for after_s, device, signal, value in [*signals, (0.18, "51-F1", "PTOC2.Str", False)]
    ]


def lit(*numbers, at_s=1, late_s=1):
    return [event(f"FPI{number}", at_s + 0.03, "FltInd", True, late_s) for number in numbers]


@pytest.mark.parametrize("late_s", [0.01, 55])
def test_fpis_before_or_long_after_the_trip_make_one_incident(late_s):
    report = run(SITE, [*QUIET, *trip(), *lit(1, 2, late_s=late_s)])
    incident = only(report)
    assert (incident["sections"][0]["asset"], incident["suspect_fpis"]) == ("C2", [])
    assert (verdicts(report), codes(report)) == ({"51-F1": "correct"}, set())
    assert incident["ring"]["restoration"]["steps"]


def test_the_relays_events_alone_prove_nothing():
    assert verdicts(run(SITE, [*QUIET, *trip()])) == {"51-F1": "undetermined"}


def test_a_crews_reading_an_hour_later_moves_the_hint_and_is_no_new_incident():
    lines = [*trip(), *lit(1)]
    assert only(run(SITE, lines))["ring"]["next_visit"]["bus"] in ("RMU2", "RMU3")
    readings = [event("FPI2", 3600, "FltInd", True), event("FPI3", 4000, "FltInd", False)]
    incident = only(run(SITE, lines + readings))
    assert (incident["sections"][0]["asset"], incident["time"]) == ("C2", stamp(1.01))


def test_a_lit_fpi_with_no_trip_is_reported_as_such():
    report = run(SITE, [*QUIET, *lit(1, 2)])
    assert "lit with no trip" in only(report)["summary"]
    assert codes(report) == {("fpi_without_trip", "FPI1"), ("fpi_without_trip", "FPI2")}


def test_an_fpi_that_keeps_missing_gets_a_maintenance_alarm():
    lines = list(QUIET)
    for at_s in (1, 20_000, 40_000):
        lines += [*trip(at_s), *lit(2, 3, at_s=at_s), event("CB-F1", at_s + 600, "Pos", "closed")]
        lines += [event(f"FPI{number}", at_s + 610, "FltInd", False) for number in (2, 3)]
    report = run(SITE, lines)
    assert [incident["suspect_fpis"] for incident in report["incidents"]] == [["FPI1"]] * 3
    assert [(alarm["code"], alarm["asset"]) for alarm in report["alarms"]] == [("fpi_maintenance", "FPI1")]
