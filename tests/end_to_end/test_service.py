import json
import signal
import sqlite3
import subprocess
import time
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from engine.basics.clock import rfc3339
from tests.support.build import E_11, ROOT, START_US, STARTER, balanced, event, phasors, reading, stream
from tests.support.servers import TRIPWATCH, clean_environment, eventually, free_port, http, program, tripwatch
from tests.support.story import Story, chain, only, relay, verdicts, zone

SHIFTED = stream("T1-LV", (5, np.array(balanced(E_11)) - E_11, balanced(1400, 170)))
TOPIC = "tripwatch/alarms/neutral_shift/South-11"
ALARM = "/api/v1/alarms/neutral_shift/South-11"


def recently(lines):
    """The same lines, moved to end about now."""
    shift_s = round(time.time()) - START_US // 10**6 - 6
    moved = []
    for entry in lines:
        seconds = np.datetime64(entry["payload"]["time"][:-1], "us").astype(int) + shift_s * 10**6
        moved.append(entry | {"payload": entry["payload"] | {"time": rfc3339(int(seconds))}})
    return moved


def report(service):
    return service.get("/api/v1/report").json()


def test_an_alarm_is_retained_acknowledged_and_carried_over_a_restart(servers, site_file):
    broker = servers.mosquitto()
    service, device = servers.tripwatch(site_file, broker), servers.client(broker)
    device.play(recently([reading("T1", 0, oti_c=70, ambient_c=30, tap=5), *SHIFTED]))
    eventually(lambda: 'code="neutral_shift"' in service.get("/metrics").text)
    late_comer = servers.client(broker, "tripwatch/#")
    eventually(lambda: late_comer.last(TOPIC)["state"] == "unacknowledged")
    assert http.post(f"{service.url}{ALARM}/acknowledge", json={"by": "desk 2"}).json()["state"] == "acknowledged"
    eventually(lambda: late_comer.last(TOPIC)["state"] == "acknowledged")
    eventually(lambda: "tripwatch_frames_total 50.0" in service.get("/metrics").text)
    before = report(service)["latest"]["T1"]
    assert service.stop() == 0
    eventually(lambda: late_comer.last("tripwatch/status") == {"online": False})

    # Sent while the service is away, and kept for its session by the broker.
    device.play(recently([event("CB-Feeder1", 5, "Pos", "open")]))
    service = servers.tripwatch(site_file, broker)
    assert eventually(lambda: service.get("/api/v1/events").json()["events"])[0]["value"] == "open"
    newcomer = servers.client(broker, TOPIC)
    assert eventually(lambda: newcomer.received)[0][1]["state"] == "acknowledged"
    assert newcomer.received[0][2], "the alarm is retained"
    log = [entry for entry in service.get("/api/v1/alarm-log").json()["entries"] if entry["code"] == "neutral_shift"]
    assert [(entry["action"], entry["by"]) for entry in log] == [("acknowledge", "desk 2"), ("raise", None)]
    assert max(p["max"] for p in service.get("/api/v1/trends/South-11/neutral_shift_pu").json()["points"]) == 1

    device.play(recently(stream("T1-LV", (8, balanced(E_11), balanced(100)))[55:]))
    eventually(lambda: newcomer.last(TOPIC)["state"] == "normal")
    after = report(service)["latest"]["T1"]
    assert after["top_oil_c"] == pytest.approx(before["top_oil_c"], abs=1), "the oil is still hot at light load"
    assert (after["loss_of_life_hours"] > before["loss_of_life_hours"] > 0, after["tap"]) == (True, 5)


def test_bad_messages_are_counted_and_listed_while_the_service_goes_on(servers, site_file):
    broker = servers.mosquitto()
    service, device = servers.tripwatch(site_file, broker, max_payload_bytes=10_000), servers.client(broker)
    good = phasors(0, balanced(E_11), balanced(100))
    device.publish("grid/phasors/T1-LV", b"{")
    device.publish("grid/phasors/T1-LV", b" " * 500_000)
    device.publish("grid/events/<script>", good)
    device.publish("grid/phasors/T1-LV", [good | {"ia": [float("nan"), 0]}, good])
    assert eventually(lambda: report(service)["latest"]["T1-LV"])["i1_a"] == 100
    counts = {"malformed": 1, "oversized": 1, "unknown_device": 1, "non_finite": 1}
    assert service.get("/api/v1/rejected").json()["counts"] == counts

    metrics = service.get("/metrics").text
    for name in ('dropped_total{reason="oversized"} 1.0', 'queue_depth{queue="phasors"} 0.0', "lag_seconds "):
        assert f"tripwatch_{name}" in metrics
    checked = subprocess.run([program("promtool"), "check", "metrics"], input=metrics, text=True, capture_output=True)
    assert checked.returncode == 0, checked.stderr
    assert "&lt;script&gt;" in service.get("/status").text


def test_the_service_waits_for_a_broker_and_comes_back_with_it(servers, site_file):
    port = free_port()
    service = servers.tripwatch(site_file, SimpleNamespace(port=port), ready=False)
    eventually(lambda: "refused" in service.get("/readyz").json()["problems"]["events"])
    assert (service.get("/readyz").status_code, service.get("/healthz").status_code) == (503, 200)
    broker = servers.mosquitto(port)
    eventually(lambda: service.get("/readyz").status_code == 200)
    servers.client(broker).play(recently(SHIFTED))
    eventually(lambda: report(service)["alarms"])

    broker.stop(signal.SIGKILL)
    eventually(lambda: service.get("/readyz").status_code == 503)
    watcher = servers.client(servers.mosquitto(port), TOPIC)
    assert eventually(lambda: watcher.last(TOPIC))["active"], "the new broker is told of standing alarms"
    assert service.stop(signal.SIGINT) == 0


def test_points_wait_for_a_database_that_is_down(servers, site_file):
    site_file.write_text(STARTER.replace("T1-LV,", "'T1 LV,=1',", 1))
    broker, port, quiet = servers.mosquitto(), free_port(), stream("T1-LV", (5, balanced(E_11), balanced(100)))
    service = servers.tripwatch(site_file, broker, influx_url=f"http://127.0.0.1:{port}")
    servers.client(broker).play(entry | {"topic": "grid/phasors/T1 LV,=1"} for entry in recently(quiet))
    eventually(lambda: 'connection_up{connection="influx"} 0.0' in service.get("/metrics").text)
    database = servers.victoria_metrics(port)

    def stored():
        database.get("/internal/force_flush")
        row = database.get("/api/v1/export", **{"match[]": "tripwatch_terminal_ia_a"}).text
        return row and len(json.loads(row)["values"]) == 5 and json.loads(row)

    assert eventually(stored)["metric"]["terminal"] == "T1 LV,=1"


def test_with_no_broker_the_embedded_one_is_used(servers, site_file):
    broker = SimpleNamespace(port=free_port())
    service = servers.tripwatch(site_file, embedded_broker_port=broker.port)
    watcher = servers.client(broker, TOPIC)
    servers.client(broker).play(recently(SHIFTED))
    assert eventually(lambda: watcher.last(TOPIC))["active"]
    busy = tripwatch("run", site_file, "--listen=127.0.0.1:0", cwd=servers.folder, embedded_broker_port=broker.port)
    assert "pass --broker" in busy.stderr
    assert service.stop() == 0
    assert "Traceback" not in service.log


def test_other_sites_pages_are_kept_out_and_a_token_guards_the_rest(servers, site_file):
    broker = servers.mosquitto()
    service = servers.tripwatch(site_file, broker)
    assert http.post(f"{service.url}{ALARM}/acknowledge").status_code == 404
    assert http.post(f"{service.url}{ALARM}/acknowledge", headers={"Origin": "http://example.org"}).status_code == 403
    assert http.get(f"{service.url}/api/v1/report", headers={"Host": "example.org"}).status_code == 403
    service.stop()

    service = servers.tripwatch(site_file, broker, api_token="s3cret")
    assert [service.get(path).status_code for path in ("/", "/metrics", "/api/v1/report")] == [401] * 3
    assert http.get(f"{service.url}/metrics", headers={"Authorization": "Bearer wrong"}).status_code == 401
    assert http.get(f"{service.url}/metrics", headers={"Authorization": "Bearer s3cret"}).status_code == 200
    assert http.get(f"{service.url}/", auth=("anyone", "s3cret")).status_code == 200


def test_a_recording_replays_like_mosquitto_subs_and_like_the_live_service(servers, site_file, tmp_path):
    broker = servers.mosquitto()
    service, device = servers.tripwatch(site_file, broker), servers.client(broker)
    device.play([event("CB-Feeder1", 0, "Pos", "closed", retain=1)])
    count = len(SHIFTED) + 1
    ours = servers.start(
        [TRIPWATCH, "record", "c.jsonl.gz", "--broker", f"mqtt://127.0.0.1:{broker.port}", "--count", count],
        env=clean_environment(),
    )
    theirs = servers.start(
        [program("mosquitto_sub"), "-h", "127.0.0.1", "-p", broker.port, "-t", "grid/#", "-F", "%J", "-C", count]
    )
    eventually(lambda: "subscribed" in ours.log and theirs.log)
    device.play(recently(SHIFTED))
    assert (ours.popen.wait(60), theirs.popen.wait(60)) == (0, 0)
    eventually(lambda: "tripwatch_frames_total 50.0" in service.get("/metrics").text)

    eventually(lambda: report(service)["alarms"])
    live = report(service)
    for capture in (tmp_path / "c.jsonl.gz", theirs.log_path):
        replayed = json.loads(tripwatch("replay", site_file, capture, "--json").stdout)
        assert replayed["latest"] == live["latest"]
        assert replayed["alarms"] == [alarm for alarm in live["alarms"] if alarm["code"] == "neutral_shift"]


def test_a_trip_becomes_a_verdict_on_mqtt_in_the_store_and_in_the_fleets_figures(servers, tmp_path):
    site, site_file = chain(relay("R", "L1-A", zone("Z1", 40), model="Old")), tmp_path / "chain.yaml"
    site_file.write_text(site.model_dump_json(by_alias=True))
    broker = servers.mosquitto()
    service, watcher = servers.tripwatch(site_file, broker), servers.client(broker, "tripwatch/#")
    lines = Story(site).fault("L2", "BC", 0.4).trip("R", "Z1").change(0.1, faults=()).lines()
    servers.client(broker).play(recently(sorted(lines, key=lambda entry: entry["tst"])))
    name = eventually(lambda: watcher.last("tripwatch/alarms/suspect_operation/R"))["incident"]
    eventually(lambda: watcher.last(f"tripwatch/incidents/{name}")["status"] == "final")
    service.stop()

    service = servers.tripwatch(site_file, broker)
    stored = service.get(f"/api/v1/incidents/{name}").json()
    assert verdicts(report(service)) == verdicts({"incidents": [stored]}) == {"R": "unnecessary_trip overreach"}
    assert stored["settings"][0]["elements"][0]["reach_ohm"] == site.relays[0].elements[0].reach_ohm
    assert [event["signal"] for event in stored["events"]] == ["Z1.Str", "Z1.Op", "Pos", "Z1.Str"]
    (tmp_path / "grounds.gz").write_bytes(service.get(f"/api/v1/incidents/{name}/capture").content)
    again = only(json.loads(tripwatch("replay", site_file, tmp_path / "grounds.gz", "--json").stdout))
    assert (again["operations"], again["fault"]) == (stored["operations"], stored["fault"])
    figures = json.loads(tripwatch("report", "--data", tmp_path / "data", "--json").stdout)
    assert (figures, figures["models"][0]["share_of_installed_percent"]) == (service.get("/api/v1/fleet").json(), 100)


def test_a_locked_store_stops_nothing_and_loses_nothing(servers, site_file, tmp_path):
    broker = servers.mosquitto()
    service = servers.tripwatch(site_file, broker)
    with closing(sqlite3.connect(tmp_path / "data/tripwatch.sqlite3")) as browser:
        browser.execute("BEGIN IMMEDIATE")
        servers.client(broker).play(recently([event("CB-Feeder1", 5, "Pos", "open"), *SHIFTED]))
        eventually(lambda: "locked" in service.get("/readyz").json()["problems"]["store"])
        eventually(lambda: report(service)["alarms"])
    assert eventually(lambda: service.get("/api/v1/events").json()["events"])[0]["value"] == "open"
    assert service.get("/api/v1/alarm-log").json()["entries"]


def test_a_crews_reading_over_http_or_mqtt_changes_the_hint(servers):
    broker = servers.mosquitto()
    service, device = servers.tripwatch(ROOT / "config/examples/demo.yaml", broker), servers.client(broker)
    device.play(recently([event("51-F1", -60, "PTOC2.Op", True), event("CB-F1", -59.95, "Pos", "open")]))
    assert len(eventually(lambda: report(service)["incidents"])[0]["sections"]) == 4
    assert http.post(f"{service.url}/api/v1/fpis/FPI2/reading", json={"lit": True}).status_code == 204
    assert only(report(service))["ring"]["next_visit"]["bus"] == "RMU3"
    device.play(recently([event("FPI3", 6, "FltInd", False)]))
    eventually(lambda: only(report(service))["sections"][0]["asset"] == "C2")
    assert "did you mean" in http.post(f"{service.url}/api/v1/fpis/FP12/reading", json={"lit": True}).text
    assert http.post(f"{service.url}/api/v1/fpis/FPI2/mended").status_code == 204
