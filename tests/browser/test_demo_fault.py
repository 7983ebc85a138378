"""The demo, as its first user sees it."""

import re

import pytest
from playwright.sync_api import expect

from tests.support.browser import go, panel
from tests.support.servers import TRIPWATCH, Servers, clean_environment, eventually


@pytest.fixture(scope="module")
def address(browser, tmp_path_factory):
    servers = Servers(tmp_path_factory.mktemp("demo"))
    try:
        demo = servers.start([TRIPWATCH, "demo", "--listen", "127.0.0.1:0"], env=clean_environment())
        yield eventually(lambda: re.search(r"Dashboard +(\S+)", demo.log))[1]
    finally:
        servers.close()


def test_a_fault_is_followed_from_its_alarm_to_its_review_and_acknowledgement(page, address):
    page.goto(address)
    expect(page.locator('[data-id="CB-L1-West"]')).to_contain_text("MW")
    group = panel(page, "Active alarms").locator(".group", has_text="Suspect operation 21-L2-Town")
    expect(group).to_contain_text(re.compile("Protection trip .*CB-L2-Town"))
    assert not any("plotly" in url for url in page.requested)

    group.get_by_role("link", name="BC fault on L3").click()
    verdict = page.locator('.ir-verdict[data-relay="21-L2-Town"]')
    expect(verdict).to_contain_text("Unnecessary trip")
    expect(page.locator(".report .main-svg").first).to_be_visible()
    with page.expect_download() as download:
        page.get_by_role("link", name="Download report").click()
    assert "21-L2-Town" in download.value.path().read_text()

    verdict.get_by_role("button", name="Overrule").click()
    page.get_by_label("Verdict", exact=False).and_(page.locator("select")).select_option("correct")
    page.get_by_label("Cause").fill("Temporary settings")
    page.get_by_label("Note").fill("Zone 1 was extended for the outage.")
    page.get_by_label("Your name").fill("desk 2")
    page.get_by_role("dialog").get_by_role("button", name="Overrule").click()
    expect(verdict).to_contain_text("Overruled by desk 2")

    alarm = panel(page, "Alarms of this incident").locator(".alarm", has_text="Suspect operation")
    alarm.get_by_role("button", name="Acknowledge").click()
    expect(alarm).to_contain_text("Normal")
    go(page, "Alarms")
    entry = panel(page, "Who did what").get_by_role("row").filter(has_text="desk 2")
    expect(entry).to_contain_text(re.compile("Suspect operation 21-L2-Town.*Acknowledged"))
    go(page, "Fleet")
    expect(page.locator("main")).to_contain_text("0 confirmed, 1 overruled")


def test_the_other_pages_show_the_grid(page, address):
    page.goto(f"{address}#/transformers")
    page.get_by_role("link", name="T2", exact=True).click()
    expect(page.locator(".figure", has_text="Oil (OTI)")).to_contain_text(re.compile(r"\d\s°C"))
    expect(panel(page, "Headroom")).to_contain_text(re.compile(r"For 2 hours\d+%"))
    expect(panel(page, "Temperatures against load")).to_contain_text("Top oil, modelled")
    go(page, "Trends")
    panel(page, "Assets").get_by_role("link", name="Town-11").click()
    expect(panel(page, "Unbalance")).to_contain_text("Neutral shift")
    go(page, "Audit")
    expect(panel(page, "Findings")).to_contain_text("Set polarised_by to neutral")
    go(page, "Data health")
    expect(panel(page, "Sources").get_by_role("row", name="L1-West")).to_contain_text(
        re.compile(r"50 a second\d+\.\d%")
    )
    go(page, "Incidents")
    expect(page.get_by_role("link", name="AG fault on L1 at 15.0")).to_be_visible()
    page.goto(f"{address}#/transformers/T22")
    expect(page.locator("main")).to_contain_text("did you mean")
