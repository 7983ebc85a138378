from playwright.sync_api import expect

from tests.end_to_end.test_service import recently
from tests.support.browser import DEMO_SITE, fits_its_width, go, panel, serve, watched_page
from tests.support.build import event


def read(page, fpi, lamp):
    page.get_by_role("button", name=f"Enter a reading of {fpi}").click()
    page.get_by_role("dialog").get_by_label(lamp, exact=True).check()
    page.get_by_role("button", name="Send reading").click()


def test_a_crew_enters_readings_on_a_phone_and_the_hint_follows(servers, browser):
    broker = servers.mosquitto()
    service = serve(servers, DEMO_SITE, broker)
    trip = [event("51-F1", -60, "PTOC2.Op", True), event("CB-F1", -59.95, "Pos", "open")]
    with watched_page(browser, viewport={"width": 360, "height": 740}, has_touch=True, color_scheme="dark") as page:
        page.goto(f"{service.url}/#/rings")
        expect(panel(page, "No fault to find")).to_be_visible()
        expect(page.locator('[data-id="SW-RMU4-out"]')).to_contain_text("Open point")
        expect(page.locator("html")).to_have_attribute("data-theme", "dark")

        servers.client(broker).play(recently(trip))
        expect(page.locator(".heading")).to_contain_text("4 RMUs without supply")
        expect(page.locator(".shares li")).to_have_count(4)
        expect(page.locator('[data-id="FPI2"]')).to_contain_text("Unknown")

        read(page, "FPI2", "Lit")
        expect(page.locator('[data-id="FPI2"] .tag')).to_have_text("Lit")
        expect(page.locator(".advice")).to_contain_text("Go to RMU3")
        read(page, "FPI3", "Dark")
        expect(page.locator(".hint")).to_contain_text("likeliest on C2, between RMU2 and RMU3 (9")
        expect(panel(page, "Restoration")).to_contain_text("Close SW-RMU4-out")
        expect(page.locator("main")).not_to_contain_text("no longer follows")
        assert fits_its_width(page)

        go(page, "Overview")
        expect(page.locator('[data-fault="C2"]')).to_be_attached()
        expect(page.locator('[data-id="CB-F1"]')).to_contain_text("OPEN")
        expect(page.locator('[data-id="RMU2"]')).to_contain_text("DEAD")
        expect(page.locator('[data-id="RMU5"]')).not_to_contain_text("DEAD")
        assert fits_its_width(page)
