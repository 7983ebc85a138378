from playwright.sync_api import expect

from tests.end_to_end.test_service import recently
from tests.engine.diagram.sites import region
from tests.support.browser import panel, serve
from tests.support.build import event


def test_a_thousand_buses_are_reached_through_stations_and_search(servers, page, tmp_path):
    tables, broker = region(), servers.mosquitto()
    assert len(tables.site.buses) == 1000
    (tmp_path / "region.yaml").write_text(tables.text)
    page.goto(serve(servers, tmp_path / "region.yaml", broker).url)
    tiles = panel(page, "25 stations").get_by_role("link")
    expect(tiles).to_have_count(25)

    servers.client(broker).play(recently([event("CB-R17Aa", 5, "Pos", "open")]))
    expect(tiles.first).to_contain_text("S17")
    expect(tiles.first).to_contain_text("10 dead")
    tiles.first.click()
    expect(page.locator('[data-ring="R17A-from"]')).to_contain_text("10 of 19 DEAD")
    page.get_by_role("link", name="L17 to S18").click()
    expect(panel(page, "Station S18")).to_be_visible()

    for name, shown in (("cb-t3b-s3-11", ".found"), ("r21b-14", '.found[data-id="R21B-14"]')):
        page.keyboard.press("/")
        page.keyboard.type(name)
        page.keyboard.press("Enter")
        expect(page.locator(shown)).to_be_in_viewport()
