"""What reaches an open page from outside the streams: a record, and a changed site."""

import signal
import time

from playwright.sync_api import expect

from tests.support.arrangements import laid_out, story_on
from tests.support.browser import DEMO_SITE, go, panel, serve
from tests.support.records import DEAD, LOAD, Recording, faulted


def upload(page, name, content):
    page.get_by_label("File").set_input_files({"name": name, "mimeType": "text/plain", "buffer": content})
    page.get_by_role("button", name="Upload").click()


def test_a_record_is_uploaded_and_a_reloaded_site_is_drawn_afresh(servers, page, site_file):
    site_file.write_text(DEMO_SITE.read_text())
    service = serve(servers, site_file, servers.mosquitto())
    page.goto(f"{service.url}/#/incidents")
    page.get_by_role("button", name="Add a record").click()
    upload(page, "notes.cff", b"no record")
    expect(page.get_by_role("dialog").get_by_role("alert")).to_contain_text("otes.cff")
    recording = Recording.of([(0, LOAD), (0.1, faulted("AG")), (0.18, DEAD)], device="21-L1-West", revision=2013)
    upload(page, "trip.cff", recording.cff())
    panel(page, "Latest records").get_by_role("link", name="Its incident").click()
    expect(panel(page, "Records")).to_contain_text("trip.cff")
    expect(page.locator(".report")).to_contain_text("AG")

    go(page, "Overview")
    expect(page.locator('[data-id="Wind-farm"]')).to_be_visible()
    site_file.write_text(DEMO_SITE.read_text().replace("Wind-farm", "Solar-farm"))
    service.popen.send_signal(signal.SIGHUP)
    expect(page.locator('[data-id="Solar-farm"]')).to_be_visible()


def test_a_closed_earth_switch_is_drawn_beside_fuses_reactors_and_a_series_capacitor(servers, page, site_file):
    layout = laid_out("series_capacitor")
    layout.row("terminals", "L1-A")["earth_switch"] = "ES"
    layout.add("reactors", id="X", bus="B", mvar=10, line="L1")
    layout.add("terminals", id="Spur", bus="B", fuse={"id": "FU", "melts": [[10, 1], [100, 0.1]]})
    site_file.write_text(story_on(layout).site.model_dump_json(by_alias=True, exclude_none=True))
    broker = servers.mosquitto()
    service = serve(servers, site_file, broker)
    page.goto(service.url)
    for drawn in ('[data-id="FU"]', '[data-id="X"]', '[data-capacitor="L1"]', '[data-id="ES"][data-position="open"]'):
        expect(page.locator(drawn)).to_be_visible()
    servers.client(broker).publish("grid/events/ES", {"time": time.time(), "signal": "Pos", "value": "closed"})
    expect(page.locator('[data-id="ES"]')).to_contain_text("EARTHED")
