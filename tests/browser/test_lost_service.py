import re
import signal

from playwright.sync_api import expect

from tests.end_to_end.test_service import recently
from tests.support.browser import DEMO_SITE, serve
from tests.support.build import E_132, balanced, event, frame

LOST = "No connection to Tripwatch"


def test_a_page_says_when_the_service_is_gone_or_silent_and_recovers(servers, page):
    broker = servers.mosquitto()
    service, device = serve(servers, DEMO_SITE, broker), servers.client(broker)
    banner, flow = page.locator("#banner"), page.locator('[data-id="CB-L1-West"] text', has_text="MW")
    page.goto(service.url)
    device.play(recently([frame("L1-West", 5, balanced(E_132), balanced(100))]))
    expect(flow).to_have_text("22.9 MW")
    page.evaluate("window.neverReloaded = true")

    assert service.stop() == 0
    expect(banner).to_contain_text(LOST)
    expect(page).to_have_title(re.compile("NOT LIVE"))
    expect(flow).to_be_hidden()

    service = serve(servers, DEMO_SITE, broker, service.port)
    device.play(recently([event("CB-F2", 5, "Pos", "open")]))
    expect(page.locator('[data-id="CB-F2"]')).to_have_attribute("data-position", "open")
    expect(banner).to_be_empty()
    expect(page.locator("main[data-stale]")).to_have_count(0)

    # Its connections stay open, and nothing comes.
    service.popen.send_signal(signal.SIGSTOP)
    expect(banner).to_contain_text(LOST)
    expect(page.locator("main[data-stale]")).to_have_count(1)
    service.popen.send_signal(signal.SIGCONT)
    expect(page.locator("main[data-stale]")).to_have_count(0)

    broker.stop()
    expect(banner).to_contain_text("No events are coming from the broker")
    assert page.evaluate("window.neverReloaded")
