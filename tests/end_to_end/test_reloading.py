import signal

from tests.end_to_end.test_service import recently, report
from tests.support.build import ROOT, event
from tests.support.live_grid import LiveGrid, alarms_of, finished, incidents_of, site_text
from tests.support.servers import eventually, http
from tests.support.story import only, verdicts


def test_a_reload_takes_a_good_site_refuses_a_bad_one_and_leaves_old_verdicts_alone(servers, site_file):
    site_file.write_text(site_text(reach_km=40))
    broker = servers.mosquitto()
    grid, service = LiveGrid(servers, broker), servers.tripwatch(site_file, broker)
    grid.start("overreach")
    (first,) = eventually(lambda: finished(service, 1))

    site_file.write_text(site_text().replace('"terminal":"L1-A"', '"terminal":"L1-X"'))
    service.popen.send_signal(signal.SIGHUP)
    assert "no terminal 'L1-X'" in eventually(lambda: alarms_of(service)["site_refused", "site"])["message"]
    assert service.get("/readyz").is_success

    # The relay is in truth set to reach that far, and the terminals are listed in another order.
    spare = '"terminals":[{"id":"Spare","bus":"A"},'
    site_file.write_text(site_text(reach_km=140).replace('"terminals":[', spare))
    service.popen.send_signal(signal.SIGHUP)
    eventually(lambda: not alarms_of(service)["site_refused", "site"]["active"])
    late = {"time": first["events"][-1]["time"], "signal": "Z1.Str", "value": False}
    servers.client(broker).publish("grid/events/Q", late)
    grid.wanted.append("overreach")
    eventually(lambda: finished(service, 2))
    old, new = (service.get(f"/api/v1/incidents/{incident['id']}").json() for incident in incidents_of(service))
    assert verdicts({"incidents": [old]}) == {"R": "unnecessary_trip overreach"}
    assert verdicts({"incidents": [new]}) == {"R": "correct"}
    reaches_ohm = [incident["settings"][0]["elements"][0]["reach_ohm"] for incident in (old, new)]
    assert round(reaches_ohm[1] / reaches_ohm[0], 6) == 3.5
    assert alarms_of(service)["suspect_operation", "R"]["times_raised"] == 1

    trip = next(event for event in first["events"] if event["signal"] == "Z1.Op")
    servers.client(broker).publish("grid/events/Q", {"time": trip["time"], "signal": "Z1.Op", "value": True})
    assert eventually(lambda: alarms_of(service)["protection_trip", "CB-L1-B"]["incident"]) == first["id"]
    assert verdicts({"incidents": incidents_of(service)[:1]})["Q"] == "undetermined"


def test_a_ring_hint_is_refined_after_a_crash(servers):
    broker, site_file = servers.mosquitto(), ROOT / "config/examples/demo.yaml"
    service, device = servers.tripwatch(site_file, broker), servers.client(broker)
    device.play(recently([event("51-F1", -60, "PTOC2.Op", True), event("CB-F1", -59.95, "Pos", "open")]))
    eventually(lambda: finished(service, 1))
    assert http.post(f"{service.url}/api/v1/fpis/FPI2/reading", json={"lit": True}).status_code == 204
    service.stop(signal.SIGKILL)
    service = servers.tripwatch(site_file, broker)
    assert http.post(f"{service.url}/api/v1/fpis/FPI3/reading", json={"lit": False}).status_code == 204
    eventually(lambda: only(report(service))["sections"][0]["asset"] == "C2")
