"""Wide episodes: analyses that take many steps, terminals that are passed over, and the frames that are kept."""

import io
import json

import pytest

from adapters.evidence_capture import evidence_capture
from adapters.feeds import Feeds
from engine.network.model import Network
from engine.pipeline import Engine
from service.replay import replay
from tests.benchmarks.grid import DELAY_US, site_of
from tests.benchmarks.weather import Weather, weather
from tests.support.analysts import Slow

START_US, TERMINALS = 1_780_000_000_000_000, 160
TRAFFIC = Weather(TERMINALS, START_US, weather(TERMINALS, 4, 1, 3))
SITE = site_of(TERMINALS, pmus=TRAFFIC.pmus)


def steps(engine, traffic=TRAFFIC, first=0):
    feeds = Feeds(SITE)
    feeds.decode(traffic.configurations(), START_US)
    for frame in range(first, 3000, 10):
        now_us = traffic.time_us(frame + 10) + DELAY_US
        messages = traffic.c37118(frame, 10) + traffic.events(frame, 10) + traffic.retained() * (frame == 0)
        results = engine.step(feeds.decode(messages, now_us), now_us)
        assert not results.failures
        yield frame, results
        if frame > 200 and not engine.incidents.busy:
            return


def last_revisions(stepped):
    return {revision.document["id"]: revision for _, results in stepped for revision in results.incidents}


def assert_all_judged(documents):
    assert {document["status"] for document in documents} == {"final"}
    assert sorted(map(TRAFFIC.fault_of, documents), key=lambda fault: fault.at_s) == TRAFFIC.faults


@pytest.fixture(scope="module")
def finals():
    return list(last_revisions(steps(Engine(SITE))).values())


def test_faults_that_overlap_in_one_area_each_get_their_own_verdict_and_events(finals):
    assert_all_judged([revision.document for revision in finals])
    for document in (revision.document for revision in finals):
        tripped = {event["device"] for event in document["events"] if event["signal"].endswith(".Op")}
        assert tripped == {operation["relay"] for operation in document["operations"]}


def test_the_frames_that_are_kept_of_a_wide_episode_give_the_same_verdict(finals):
    for revision in finals[:2]:
        assert len(set(revision.frames.terminal)) < TERMINALS / 4
        again = replay(SITE, io.BytesIO(evidence_capture(Network(SITE), "grid", revision)))["incidents"]
        assert TRAFFIC.fault_of(revision.document) in map(TRAFFIC.fault_of, again)


def test_analyses_that_take_many_steps_and_are_cut_by_a_restart_find_the_same():
    engine, state, events, documents = Engine(SITE), {}, [], {}
    engine.incidents.analysts = analysts = Slow()
    for frame, results in steps(engine):
        analysts.work(frame % 50 == 0)
        state |= {key: json.loads(json.dumps(row)) for key, row in engine.incidents.take_state().items()}
        events += results.events
        documents |= {revision.document["id"]: revision.document for revision in results.incidents}
        if frame == 350:
            break
    assert engine.incidents.busy
    assert [document["status"] for document in documents.values()].count("final") < len(TRAFFIC.faults)

    state, now_us, engine = {key: row for key, row in state.items() if row}, engine.now_us, Engine(SITE)
    engine.restore(state, events, [], now_us)
    engine.incidents.restore(state, now_us, True)
    documents |= {name: revision.document for name, revision in last_revisions(steps(engine, first=360)).items()}
    assert_all_judged(list(documents.values()))


def test_a_silent_relay_among_quiet_terminals_is_still_blamed():
    class Stuck(Weather):
        def _story(self, fault):
            return ()

    fault = TRAFFIC.faults[1]
    lasting = type("Lasting", (type(fault),), {"opened_s": 4})(1, fault.substation, fault.feeder, fault.type)
    (revision,) = last_revisions(steps(Engine(SITE), Stuck(TERMINALS, START_US, [lasting]))).values()
    verdicts = {operation["relay"]: operation["verdict"] for operation in revision.document["operations"]}
    assert (revision.document["fault"]["asset"], verdicts) == (
        fault.terminal,
        {f"51-{fault.terminal}": "failure_to_trip"},
    )
