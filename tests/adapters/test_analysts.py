"""Analysis in real worker processes, which die and hang."""

import json
import os
import pickle
import signal
import time
from contextlib import closing
from functools import partial

import pytest

from adapters.analysts.pool import Pool, Process
from adapters.comtrade.files import unpacked
from adapters.evidence_capture import read_evidence
from adapters.feeds import Feeds
from engine.analysis.analyse import analyse
from engine.analysis.grounds import Grounds
from engine.analysis.records.bundling import bundle_of
from engine.evidence.bundle import Records
from engine.pipeline import Engine
from engine.records.placing import place
from engine.records.signals import signals_of
from engine.reports.document import incident_document
from engine.tracking.analysts import AnalystLost, Analysts
from service.records.analysis import studied
from tests.service.records.test_verdicts import STATED, at_a, site_with
from tests.service.records.test_verdicts import overreach as recorded_overreach
from tests.support.analysts import Slow
from tests.support.build import event, us
from tests.support.reports import overreach
from tests.support.shards import messages_of
from tests.support.story import only, verdicts

STORY = overreach()
MESSAGES = messages_of(STORY.lines())


def watched(analysts, each_step=lambda: None):
    engine, feeds, incidents, failures = Engine(STORY.site), Feeds(STORY.site), {}, []
    engine.incidents.analysts = analysts
    for tick in range(48):
        each_step()
        due = [m for m in MESSAGES if (us((tick - 1) / 4) if tick else 0) < m.arrival_us <= us(tick / 4)]
        results = engine.step(feeds.decode(due, us(tick / 4)), us(tick / 4))
        incidents |= {revision.document["id"]: revision.document for revision in results.incidents}
        failures += results.failures
    return {"incidents": list(incidents.values()), "failures": failures}


def documents(site, analysis):
    return json.dumps([incident_document(site, finding.incident) for finding in analysis.findings])


@pytest.fixture
def pool():
    with closing(Pool([Process()], "grid")) as pool:
        yield pool


def test_a_bundle_gives_the_same_incident_again_and_in_another_process(pool):
    class Keeping(Analysts):
        def analyse(self, bundle):
            self.bundle = bundle
            return super().analyse(bundle)

    watched(keeping := Keeping())
    here, again, there = analyse(keeping.bundle), analyse(keeping.bundle), pool.analyse(keeping.bundle).result(60)
    assert "unnecessary_trip" in documents(STORY.site, here)
    assert documents(STORY.site, here) == documents(STORY.site, again) == documents(STORY.site, there)
    assert len(read_evidence(STORY.site, there.findings[0].grounds.capture)[0]) == len(here.findings[0].grounds.frames)


def test_a_bundle_of_records_travels_too():
    story = recorded_overreach(site := site_with(STATED))
    study = studied(unpacked("a.cff", at_a(story).cff())[0], site)
    place(site, study)
    bundle = bundle_of(site, Records({study: signals_of(site, study)}), Grounds())
    assert "unnecessary_trip" in documents(site, analyse(bundle))
    assert documents(site, analyse(pickle.loads(pickle.dumps(bundle)))) == documents(site, analyse(bundle))


def test_a_worker_that_dies_is_replaced(pool):
    first = pool.submit(os.getpid).result(60)
    with pytest.raises(AnalystLost, match="its worker died"):
        pool.submit(partial(os.kill, first, signal.SIGKILL)).result(60)
    assert pool.submit(os.getpid).result(60) not in (first, os.getpid())


@pytest.mark.parametrize(
    "work", [partial(time.sleep, 600), partial(len, bytes(1 << 22))], ids=["in its work", "unread"]
)
def test_a_worker_that_hangs_is_killed(work):
    with closing(Process()) as worker:
        pid = pickle.loads(worker.answer(pickle.dumps(os.getpid), 60))[0]
        if work.func is len:
            os.kill(pid, signal.SIGSTOP)
        with pytest.raises(AnalystLost, match=r"hung for 0\.2 s"):
            worker.answer(pickle.dumps(work), 0.2)
        assert pickle.loads(worker.answer(pickle.dumps(os.getpid), 60))[0] != pid


def test_an_error_in_a_worker_comes_back_with_its_traceback(pool):
    error = pool.submit(partial(divmod, 1, 0)).exception(60)
    assert (type(error), "Traceback" in error.__notes__[0]) == (ZeroDivisionError, True)


def test_an_incident_whose_worker_died_is_tried_again():
    analysts = Slow(losses=1)
    report = watched(analysts, analysts.work)
    assert (verdicts(report), len(report["failures"])) == ({"R": "unnecessary_trip overreach"}, 1)


@pytest.mark.parametrize("provisional_first", [False, True])
def test_one_that_loses_every_worker_ends_undetermined_and_says_why(provisional_first):
    analysts = Slow(losses=0 if provisional_first else 99)

    def work():
        had_work = bool(analysts.queue)
        analysts.work()
        analysts.losses = 99 if had_work else analysts.losses

    report = watched(analysts, work)
    assert (only(report)["status"], verdicts(report)) == ("final", {"R": "undetermined"})
    assert only(report)["missing"] == ["its analysis failed (its worker died)"]
    assert (only(report)["fault"] or {}).get("asset") == ("L2" if provisional_first else None)


def test_blame_that_lost_workers_kept_back_comes_with_a_later_try():
    analysts = Slow(losses=2)
    assert verdicts(watched(analysts, analysts.work)) == {"R": "unnecessary_trip overreach"}


def test_a_late_trip_that_cannot_be_analysed_leaves_the_verdicts_and_their_alarms():
    engine, feeds = Engine(STORY.site), Feeds(STORY.site)
    for tick in range(1, 40):
        engine.step(feeds.decode(MESSAGES if tick == 6 else [], us(tick / 4)), us(tick / 4))
    engine.incidents.analysts = analysts = Slow(losses=99)
    late, revisions = messages_of([event("R", STORY.offset_s + 0.04, "Z2.Op", True, late_s=9)]), []
    for tick in range(40, 80):
        analysts.work()
        revisions += engine.step(feeds.decode(late if tick == 40 else [], us(tick / 4)), us(tick / 4)).incidents
    assert analysts.losses < 98
    assert (revisions, engine.register.alarms["suspect_operation", "R"].active) == ([], True)


def test_the_frames_of_an_analysis_that_never_came_back_are_there_after_a_restart():
    engine, feeds, state, events = Engine(STORY.site), Feeds(STORY.site), {}, []
    engine.incidents.analysts = Slow()
    for tick in range(28):
        due = [m for m in MESSAGES if (us((tick - 1) / 4) if tick else 0) < m.arrival_us <= us(tick / 4)]
        events += engine.step(feeds.decode(due, us(tick / 4)), us(tick / 4)).events
        state |= json.loads(json.dumps({" ".join(k): row for k, row in engine.incidents.take_state().items()}))
    state, engine = {tuple(key.split(" ", 1)): row for key, row in state.items() if row}, Engine(STORY.site)
    engine.restore(state, events, [], us(7))
    engine.incidents.restore(state, us(7), True)
    documents = [r.document for r in engine.step(feeds.decode([], us(20)), us(20), last=True).incidents]
    assert verdicts({"incidents": documents}) == {"R": "unnecessary_trip overreach"}
