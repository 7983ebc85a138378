import json
import signal
import time

import pytest

from tests.end_to_end.test_service import SHIFTED, recently
from tests.support.gate import Gate
from tests.support.live_grid import LiveGrid, alarms_of, finished, metric, site_text
from tests.support.servers import eventually, free_port, http

# Every frame of the first second, which is a step, and then one a second.
POINTS = 14


def firing(alertmanager):
    return {(a["labels"]["alertname"], a["labels"]["asset"]): a for a in alertmanager.get("/api/v2/alerts").json()}


def test_an_incident_reaches_people_as_one_group_with_its_link(servers, site_file):
    site_file.write_text(site_text())
    broker, pager, webhook = servers.mosquitto(), Gate(servers), Gate(servers)
    route = {"receiver": "pager", "group_by": ["incident"], "group_wait": "1s", "group_interval": "1s"}
    receivers = [{"name": "pager", "webhook_configs": [{"url": pager.url}]}]
    alertmanager = servers.alertmanager(config={"route": route, "receivers": receivers})
    settings = {"webhook_url": f"{webhook.url}/hush", "webhook_token": "t0ken", "public_url": "https://grid.example/tw"}
    grid = LiveGrid(servers, broker)
    service = servers.tripwatch(site_file, broker, alertmanager_url=alertmanager.url, **settings)
    grid.start("overreach")
    (incident,) = eventually(lambda: finished(service, 1))
    link, both = f"https://grid.example/tw/#/incidents/{incident['id']}", {"protection_trip", "suspect_operation"}

    def paged():
        page = json.loads(pager.taken[-1])
        return {alert["labels"]["alertname"] for alert in page["alerts"]} == both and page

    page = eventually(paged)
    assert page["groupLabels"] == {"incident": incident["id"]}
    assert {(alert["generatorURL"], alert["labels"]["severity"]) for alert in page["alerts"]} == {(link, "critical")}
    eventually(lambda: any(json.loads(body)["incident"].get("status") == "final" for body in webhook.taken))
    messages = list(map(json.loads, webhook.taken))
    assert {(message["url"], message["incident"]["id"]) for message in messages} == {(link, incident["id"])}
    assert {alarm["code"] for message in messages for alarm in message["alarms"]} == both
    assert incident["summary"] in messages[-1]["text"]
    assert webhook.headers["Authorization"] == "Bearer t0ken"
    assert "hush" not in service.log

    # The breaker is closed again, and the alarm stands until somebody has seen it.
    eventually(lambda: grid.played)
    assert alarms_of(service)["protection_trip", "CB-L1-A"]["state"] == "unacknowledged"
    http.post(f"{service.url}/api/v1/alarms/protection_trip/CB-L1-A/acknowledge", json={"by": "desk 2"})
    eventually(lambda: list(firing(alertmanager)) == [("suspect_operation", "R")])
    eventually(lambda: json.loads(webhook.taken[-1])["alarms"][0]["by"] == "desk 2")


def test_what_is_owed_outlasts_a_crash_while_its_servers_are_down(servers, site_file):
    broker, webhook, ports = servers.mosquitto(), Gate(servers), (free_port(), free_port())
    webhook.refuse = lambda _: 503
    urls = dict(zip(("alertmanager_url", "influx_url"), (f"http://127.0.0.1:{port}" for port in ports), strict=True))
    service = servers.tripwatch(site_file, broker, webhook_url=webhook.url, **urls)
    servers.client(broker).play(recently(SHIFTED))
    eventually(lambda: metric(service, "frames_total") == len(SHIFTED))
    # Points reach the disk within a second.
    eventually(lambda: metric(service, 'queue_depth{queue="influx"}'))
    time.sleep(1)
    for action in ("acknowledge", "shelve", "unshelve"):
        eventually(lambda a=action: http.post(f"{service.url}/api/v1/alarms/neutral_shift/South-11/{a}").is_success)
    assert metric(service, 'connection_up{connection="webhook"}') == 0
    eventually(lambda: len(webhook.refused) >= 5)
    service.stop(signal.SIGKILL)

    webhook.refuse = lambda _: None
    alertmanager, database = servers.alertmanager(ports[0]), servers.victoria_metrics(ports[1])
    servers.tripwatch(site_file, broker, webhook_url=webhook.url, **urls)

    def actions():
        return [a["action"] for b in webhook.taken for a in json.loads(b)["alarms"] if a["code"] == "neutral_shift"]

    def points():
        database.get("/internal/force_flush")
        row = database.get("/api/v1/export", **{"match[]": "tripwatch_terminal_ia_a"}).text
        return row and len(json.loads(row)["values"]) == POINTS

    eventually(lambda: "unshelve" in actions())
    assert [action for action in actions() if action != "amend"] == ["raise", "acknowledge", "shelve", "unshelve"]
    eventually(lambda: firing(alertmanager)["neutral_shift", "South-11"]["annotations"]["state"] == "unacknowledged")
    eventually(points)


@pytest.mark.parametrize("name", ["influx", "alertmanager"])
def test_a_server_that_is_slow_or_errs_gets_all_in_the_end_and_delays_no_exit(servers, site_file, name):
    broker, real = servers.mosquitto(), servers.victoria_metrics() if name == "influx" else servers.alertmanager()
    gate = Gate(servers, real)
    gate.delay_s = 30
    service = servers.tripwatch(site_file, broker, **{f"{name}_url": gate.url})
    servers.client(broker).play(recently(SHIFTED))
    eventually(lambda: gate.refused and metric(service, "frames_total") == len(SHIFTED))
    eventually(lambda: ("neutral_shift", "South-11") in alarms_of(service))
    assert service.stop() == 0

    statuses = iter([429, 500, 401])
    gate.delay_s, gate.refuse = 0, lambda _: next(statuses, None)
    service = servers.tripwatch(site_file, broker, **{f"{name}_url": gate.url})
    eventually(lambda: any("neutral_shift" in body for body in gate.taken))
    assert [status for status, _ in gate.refused[-3:]] == [429, 500, 401]
    assert gate.refused[-2][1] - gate.refused[-3][1] >= 2, "Retry-After is obeyed"
    eventually(lambda: metric(service, f'connection_up{{connection="{name}"}}') == 1)
    if name == "alertmanager":
        eventually(lambda: ("neutral_shift", "South-11") in firing(real))
    else:
        eventually(lambda: sum(body.count("tripwatch_terminal,") for body in gate.taken) == POINTS)
