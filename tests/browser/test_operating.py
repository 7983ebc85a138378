"""Logins, alarm handling and foreign text, behind a proxy's path."""

import json
import re
from urllib.parse import quote

import pytest
from playwright.sync_api import expect

from tests.end_to_end.test_service import recently
from tests.support.accounts import PASSWORD, add_user, overreach
from tests.support.browser import go, panel, serve
from tests.support.build import event
from tests.support.servers import Servers, free_port, program
from tests.support.story import chain, relay, zone

# Were any of these taken as markup, an element of the class "planted" would appear.
MARKUP = '<img class="planted" src=x>'
RELAY, BUS, LINE = f"R?%2F&{MARKUP}", f"B{MARKUP}", f"L2{MARKUP}"
NGINX = """daemon off; master_process off; pid {folder}/nginx.pid; error_log stderr; events {{}}
http {{
  access_log off; client_body_temp_path {folder}; proxy_temp_path {folder};
  fastcgi_temp_path {folder}; uwsgi_temp_path {folder}; scgi_temp_path {folder};
  server {{
    listen 127.0.0.1:{port};
    location /grid/watch/ {{ proxy_pass {service}/; proxy_http_version 1.1; proxy_set_header Host $http_host; }}
  }}
}}"""


@pytest.fixture(scope="module")
def tripped(browser, tmp_path_factory):
    servers = Servers(tmp_path_factory.mktemp("tripped"))
    site, folder = chain(relay(RELAY, "L1-A", zone("Z1", 40), model=MARKUP)), servers.folder
    text = site.model_copy(update={"name": MARKUP}).model_dump_json(by_alias=True)
    (folder / "site.yaml").write_text(text.replace('"L2"', json.dumps(LINE)).replace('"B"', json.dumps(BUS)))
    try:
        (folder / "data").mkdir()
        add_user(folder / "data", "desk", "operator")
        add_user(folder / "data", "wall", "viewer")
        broker, port = servers.mosquitto(), free_port()
        service = serve(servers, folder / "site.yaml", broker)
        (folder / "nginx.conf").write_text(NGINX.format(folder=folder, port=port, service=service.url))
        proxy = servers.start([program("nginx"), "-e", "stderr", "-c", folder / "nginx.conf"], port).listening()
        service.address, service.device = f"{proxy.url}/grid/watch/", servers.client(broker)
        service.device.play(overreach(site, RELAY, "L2"))
        service.device.publish(f"grid/events/{MARKUP}", MARKUP.encode())
        yield service
    finally:
        servers.close()


def log_in(page, address, name, password=PASSWORD):
    page.goto(address)
    page.get_by_label("Name").fill(name)
    page.get_by_label("Password").fill(password)
    page.keyboard.press("Enter")


def test_a_viewer_logs_in_sees_no_controls_and_foreign_text_stays_text(page, tripped):
    log_in(page, f"{tripped.address}#/alarms", "wall", "wrong")
    expect(page.locator("form")).to_contain_text("the password is wrong")
    page.get_by_label("Password").fill(PASSWORD)
    page.keyboard.press("Enter")
    expect(page.locator(".alarm", has_text="Suspect operation")).to_contain_text(RELAY)
    expect(page.locator(".alarms button")).to_have_count(0)

    page.locator(".group-head a").click()
    expect(page.locator(".ir-verdict")).to_contain_text(RELAY)
    expect(page.locator(".report .main-svg").first).to_be_visible()
    expect(page.locator("main").get_by_role("button", name=re.compile("Confirm|Acknowledge|record"))).to_have_count(0)
    expect(page.locator(".planted")).to_have_count(0)
    for route, shown in {
        "": '[data-id^="L2<img"]',
        "incidents": ".table",
        "fleet": ".table",
        "health": "code",
        f"trends/{quote(BUS)}": "h1",
        f"stations/{quote(BUS)}": ".diagram",
    }.items():
        page.goto(f"{tripped.address}#/{route}")
        expect(page.locator(f"main {shown}", has_text=MARKUP).first).to_be_attached()
        expect(page.locator(".planted")).to_have_count(0)
    assert all(url.startswith((tripped.address, "data:", "blob:")) for url in page.requested)

    page.get_by_role("button", name="Log out").click()
    expect(page.get_by_label("Password")).to_be_visible()
    expect(page.locator("body")).not_to_contain_text("planted")


def test_an_operator_shelves_by_keyboard_while_updates_come(page, tripped):
    log_in(page, f"{tripped.address}#/alarms", "desk")
    alarm = page.locator(".alarm", has_text="Protection trip")
    expect(page.locator(".alarm", has_text="Suspect operation")).to_be_visible()
    page.get_by_label("Filter by asset or text").press_sequentially("protection tr")
    expect(page.locator(".alarm")).to_have_count(1)
    with page.expect_response("**/alarm-log*"):
        tripped.device.play(recently([event(RELAY, 5, "Door", "open")]))
    page.keyboard.type("ip")
    expect(page.get_by_label("Filter by asset or text")).to_have_value("protection trip")

    alarm.get_by_role("button", name="Shelve").press("Enter")
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Tab")
    page.keyboard.type("Crew ")
    with page.expect_response("**/alarm-log*"):
        tripped.device.play(recently([event(RELAY, 6, "Door", "closed")]))
    page.keyboard.type(MARKUP)
    page.get_by_role("dialog").get_by_role("button", name="Shelve").press("Enter")
    expect(alarm).to_have_count(0)
    expect(panel(page, "Who did what").get_by_role("row").nth(1)).to_contain_text(f"ShelveddeskShelvedCrew {MARKUP}")

    page.get_by_role("button", name="Shelved 1").click()
    expect(alarm).to_contain_text("Shelved until")
    alarm.get_by_role("button", name="Take out of service").click()
    page.get_by_role("dialog").get_by_role("button", name="Take out of service").click()
    page.get_by_role("button", name="Out of service 1").click()
    alarm.get_by_role("button", name="Return to service").click()
    page.get_by_role("button", name="Shelved 1").click()
    alarm.get_by_role("button", name="Unshelve").click()
    page.get_by_role("button", name="Active 1").click()
    expect(alarm).to_contain_text("Unacknowledged")
    expect(page.locator(".planted")).to_have_count(0)

    page.get_by_role("button", name="Switch between light and dark").press("Enter")
    page.reload()
    expect(page.locator("html")).to_have_attribute("data-theme", "dark")
    expect(page.get_by_label("Filter by asset or text")).to_have_value("protection trip")
    go(page, "Overview")
    expect(page.locator(".diagram")).to_be_visible()
