"""Shards that die, stall or shed, in virtual time. R trips for a fault beyond its line, and A and B are apart."""

from functools import cache

import pytest

from tests.support.live_grid import LINES, MEASURED
from tests.support.shards import messages_of, watch
from tests.support.story import Story, only, site_of, verdicts

BLAMED, SPARED = {"R": "unnecessary_trip overreach"}, {"R": "undetermined"}


@cache
def overreach():
    """The fault is at 12.5 s."""
    story = Story(LINES).fault("L2", "BC", 0.4, at_s=12).change(12.1, faults=()).trip("R", "Z1", 12.03, since_s=12.01)
    return messages_of(story.lines(until_s=22, measured=MEASURED))


def with_mishaps(*mishaps, site=LINES):
    return watch(site, overreach(), 22, 2, mishaps)


def killed(at_s, back_s, index=1):
    return (at_s, lambda shards: shards[index].kill()), (back_s, lambda shards: shards[index].start())


def stalled(at_s, back_s):
    return [(s, lambda shards, s=s: setattr(shards[1], "stalled", s == at_s)) for s in (at_s, back_s)]


def ever_blamed(report):
    return any(verdicts({"incidents": [revision]}) == BLAMED for revision in report["revisions"])


def alarmed(report):
    return {alarm["asset"] for alarm in report["alarms"] if alarm["code"] in ("phasors_shed", "shard_lost")}


def test_with_every_shard_there_the_relay_is_blamed():
    report = with_mishaps()
    assert (verdicts(report), report["problems"], alarmed(report)) == (BLAMED, set(), set())
    assert report["health"].unheard_s == 0


@pytest.mark.parametrize(("at_s", "back_s", "index"), [(5, 99, 1), (11, 14, 0), (12.4, 12.8, 1), (13.3, 15, 1)])
def test_no_blame_rests_on_a_gap(at_s, back_s, index):
    report = with_mishaps(*killed(at_s, back_s, index))
    assert not ever_blamed(report)
    assert verdicts(report) == SPARED
    assert only(report)["frames_lost"]
    assert report["problems"] == alarmed(report) == {f"shard-{index + 1}"}
    assert report["health"].unheard_s == pytest.approx(min(back_s, 22) - at_s, abs=0.35)
    assert not [alarm for alarm in report["alarms"] if alarm["code"] == "stream_silent"]


def test_gaps_at_other_times_withhold_nothing():
    assert verdicts(with_mishaps(*killed(3, 6), *killed(17, 19))) == BLAMED


def test_a_gap_far_away_withholds_nothing():
    tables = LINES.model_dump(mode="json", by_alias=True, exclude_none=True)
    tables["buses"].append({"id": "Z", "kv": 11})
    tables["terminals"] += [{"id": f"F{n}", "bus": "Z"} for n in range(6)]
    report = with_mishaps(*killed(1, 99), site=site_of(**tables))
    assert (verdicts(report), report["problems"]) == (BLAMED, {"shard-2"})


def test_a_shard_that_is_a_little_behind_is_waited_for():
    report = with_mishaps(*stalled(12, 15.5))
    assert (verdicts(report), report["problems"]) == (BLAMED, set())
    assert {revision["fault"]["asset"] for revision in report["revisions"]} == {"L2"}


def test_a_shard_that_hangs_is_given_up_and_the_incident_goes_on_without_it():
    report = with_mishaps(*stalled(11, 99))
    assert (verdicts(report), only(report)["status"], ever_blamed(report)) == (SPARED, "final", False)
    assert report["problems"] == alarmed(report) == {"shard-2"}


def test_a_shard_that_sheds_phasors_reports_a_gap():
    report = with_mishaps((12.5, lambda shards: setattr(shards[1].reader.subscriber.inbox, "dropped", 7)))
    assert (verdicts(report), alarmed(report), report["health"].dropped["queue_full"]) == (SPARED, {"phasors"}, 7)
