import html
import re
import shutil
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from fastapi import FastAPI
from fastapi.testclient import TestClient

from adapters.evidence_capture import evidence_capture
from adapters.store.database import FILE_NAME
from adapters.store.reader import StoreReader
from adapters.store.reviews import Review, add_review
from adapters.store.sites import packed_site
from adapters.store.writer import Changes, StoredIncident, StoreWriter
from engine.network.model import Network
from service.demo.run import demo_site
from service.incident_report.page import report_html
from service.incident_report.sequence import sequence_of_events
from service.incident_report.stored import stored_revision
from service.incident_report.view import incident_view
from service.routes.incident_report import routes
from tests.engine.incidents.test_ring_incidents import SITE, lit, trip
from tests.support.build import event, us
from tests.support.reports import overreach, revisions_of, told
from tests.support.story import Story, chain, relay, zone


def text_of(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())


@pytest.fixture(scope="module")
def judged():
    return told(overreach())


@pytest.fixture
def store(tmp_path, judged):
    """The service has moved on to another site, and to another prefix."""
    site, revision = judged
    writer, reader = StoreWriter(tmp_path), StoreReader(tmp_path)

    def save(revision):
        capture = evidence_capture(Network(site), "old/prefix", revision)
        stored = StoredIncident(revision.document, revision.time_us, [], capture, packed_site(site))
        writer.write([Changes(us(0), incidents=[stored])])

    app = FastAPI()
    app.include_router(routes(SimpleNamespace(reader=reader, engine=SimpleNamespace(site=SITE))))
    yield SimpleNamespace(save=save, writer=writer, reader=reader, get=TestClient(app).get, id=revision.document["id"])
    writer.close()


def test_the_verdict_comes_first_and_the_settings_last(judged):
    text = text_of(incident_view(*judged).html)
    document = judged[1].document
    parts = [document["summary"], document["operations"][0]["explanation"], "R-X plane, BG loop", "L1-A: RMS"]
    places = [text.index(part) for part in (*parts, "Sequence of events", "Breakers", "Voltage dips", "reach 15.388 Ω")]
    assert places == sorted(places)


def test_a_stored_incident_comes_back_with_its_grounds(store, judged):
    store.save(judged[1])
    site, revision = stored_revision(store.reader, store.id)
    sent, kept = judged[1].frames.in_order(), revision.frames
    assert (site, revision.time_us) == (judged[0], pytest.approx(judged[1].time_us, abs=500))
    assert (kept.time_us == sent.time_us).all()
    np.testing.assert_allclose(kept.phasors, sent.phasors, rtol=1e-5, atol=1e-3)
    assert {(e.device, e.signal, e.time_us) for e in revision.events} == {
        (e.device, e.signal, e.time_us) for e in judged[1].events
    }
    assert stored_revision(store.reader, "none") is None


def test_the_view_follows_the_incident_from_provisional_to_reviewed(store, judged):
    def view():
        return store.get(f"/incidents/{store.id}/view").json()

    def review(verdict, note):
        entry = Review("R", verdict, "overreach", note, "engineer")
        store.writer.transact(lambda database: add_review(database, store.id, entry, us(60)))

    store.save(replace(judged[1], document=judged[1].document | {"status": "provisional"}, frames=None))
    assert (view()["charts"], "The charts follow" in view()["html"]) == ({}, True)
    store.save(judged[1])
    assert set(view()["charts"]) == set(re.findall(r'class="ir-chart" id="([^"]+)"', view()["html"]))
    assert "R-X plane" in view()["html"] and 'data-relay="R"' in view()["html"] and "<script" not in view()["html"]
    review("unnecessary_trip", "Reach set wrongly")
    assert "Confirmed by engineer" in view()["html"]
    review("correct", "It was a test")
    assert re.search("Overruled by engineer.*It was a test Earlier reviews.*Reach set wrongly", text_of(view()["html"]))


def test_the_report_is_a_download(store, judged):
    store.save(judged[1])
    response = store.get(f"/incidents/{store.id}/report.html")
    assert response.headers["content-disposition"] == f'attachment; filename="incident-{store.id}.html"'
    assert store.get(f"/incidents/{store.id}/view").json()["html"] in response.text
    assert [store.get(f"/incidents/none/{end}").status_code for end in ("view", "report.html")] == [404, 404]


def test_a_damaged_capture_costs_only_the_charts(store, judged):
    store.save(judged[1])
    store.writer.transact(lambda database: database.execute("UPDATE incidents SET capture = x'1f8b00'"))
    text = text_of(store.get(f"/incidents/{store.id}/view").json()["html"])
    assert "Unnecessary trip" in text and "there are no frames from L1-A" in text


@pytest.mark.parametrize("present", [demo_site(), chain(), None], ids=["the same site", "another site", "no site"])
def test_a_version_1_incident_is_drawn_only_on_a_site_that_still_fits(tmp_path, present):
    shutil.copy(Path(__file__).parents[1] / "adapters/stores/version_1.sqlite3", tmp_path / FILE_NAME)
    StoreWriter(tmp_path).close()
    text = text_of(incident_view(*stored_revision(StoreReader(tmp_path), "20261221T075323.278Z-L3", present)).html)
    assert "stored without its site" in text and "21-L2-Town At L2-Town" in text and "could not be drawn" not in text
    assert ("21-L2-Town: R-X plane" in text) == (present is not None and "Town" in present.bus)


def test_a_trip_that_never_came_and_a_stuck_breaker_have_rows():
    site = chain(relay("R", "L1-A", zone("Z1", 40)), relay("Far", "L1-B", zone("Z1", 45)))
    story = Story(site).fault("L1", "BC", 0.4).trip("Far", "Z1", breaker_s=None).change(0.6, faults=())
    rows = sequence_of_events(site, told(story)[1].document)
    absent = {row.device: (row.actual, row.badge.text) for row in rows if row.source == "absent"}
    assert absent["R"] == ("Z1 did not trip", "Failure to trip")
    (expected,) = (row.expected for row in rows if row.device == "R")
    assert int(re.fullmatch(r"Trip by \+(\d+) ms", expected)[1]) == pytest.approx(45, abs=3)
    assert [row.badge.text for row in rows if row.device == "CB-L1-B"] == ["Failed"]


def test_a_later_hint_keeps_the_grounds_of_the_final_revision():
    (revision,) = revisions_of(SITE, [*trip(), *lit(1), event("FPI2", 3600, "FltInd", True)])
    text = text_of(incident_view(SITE, revision).html)
    assert revision.frames is not None and "FPI2 RMU2 lit" in text
    assert revision.document["ring"]["restoration"]["steps"][0]["text"] in text


def test_a_report_of_nothing_says_so_and_has_no_script():
    page = report_html(SITE, [], notes=["2 lines were not used."])
    assert "No incident was found." in page and "2 lines were not used." in page and "<script" not in page
