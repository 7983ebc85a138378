"""A service that is killed again and again, beside one that is left alone on the same broker."""

import random
import signal
import time
from collections import Counter

import pytest

from tests.support.live_grid import LiveGrid, alarms_of, events_of, finished, incidents_of, site_text
from tests.support.servers import eventually, http
from tests.support.story import verdicts

HEAT = "oil_temperature_high", "winding_temperature_high"
KEEPS_ALL = "allow_anonymous true\nmax_queued_messages 100000"


@pytest.fixture
def site_file(tmp_path):
    (tmp_path / "site.yaml").write_text(site_text())
    return tmp_path / "site.yaml"


def judged(incident):
    return verdicts({"incidents": [incident]})


def assert_same_or_marked(incidents, undisturbed):
    """One for one. A verdict is the same, or it is withheld and the incident says that it lacks frames."""
    assert len(incidents) == len(undisturbed), [incident["id"] for incident in incidents]
    outcomes = Counter()
    for incident, whole in zip(incidents, undisturbed, strict=True):
        assert judged(incident).keys() == judged(whole).keys(), incident
        assert all(verdict in (judged(whole)[name], "undetermined") for name, verdict in judged(incident).items())
        same = judged(incident) == judged(whole)
        assert same or any("frames" in cause for cause in incident["missing"]), incident["missing"]
        outcomes["same" if same else "lacking frames"] += 1
    return outcomes


@pytest.mark.parametrize("kills", [4, pytest.param(50, marks=pytest.mark.soak)])
def test_kills_at_random_moments_lose_nothing(servers, site_file, kills):
    broker, dice = servers.mosquitto(settings=KEEPS_ALL), random.Random(kills)
    grid, shown = LiveGrid(servers, broker, everyday_events=True), servers.client(broker, "tripwatch/#")
    calm = servers.tripwatch(site_file, broker, data="calm", output_prefix="calm")
    victim = servers.tripwatch(site_file, broker)
    grid.start(*["sound", "overreach"] * 10 * kills)
    eventually(lambda: finished(victim, 1) and victim.get("/api/v1/trends/T1/hot_spot_c").json()["points"])
    acknowledged = 0
    for _ in range(kills):
        time.sleep(dice.uniform(0, 7))
        answer = http.post(f"{victim.url}/api/v1/alarms/protection_trip/CB-L1-B/shelve", json={"for_s": 9000})
        acknowledged += answer.status_code == 200
        victim.stop(signal.SIGKILL)
        victim = servers.tripwatch(site_file, broker, ready=False)
        eventually(lambda victim=victim: victim.get("/healthz").is_success)
    grid.wanted[:] = ["quiet", "overreach", "quiet"]
    eventually(lambda: not grid.wanted)
    grid.stop()

    trips = len(grid.played) - grid.played.count("quiet")
    undisturbed, incidents = (eventually(lambda s=service: finished(s, trips)) for service in (calm, victim))
    eventually(lambda: min(len(events_of(service)) for service in (victim, calm)) >= grid.events_sent)
    assert events_of(victim) == events_of(calm)
    assert len(events_of(victim)) == grid.events_sent
    outcomes = assert_same_or_marked(incidents, undisturbed)
    seen, ours, theirs = list(shown.received), alarms_of(victim), alarms_of(calm)
    for topic, payload, _ in seen:
        if "/incidents/" in topic:
            assert victim.get(f"/api/v1/incidents/{payload['id']}").json()["revision"] >= payload["revision"]
        elif "/alarms/" in topic:
            assert ours[payload["code"], payload["asset"]]["times_raised"] >= payload["times_raised"]
    log = victim.get("/api/v1/alarm-log", limit=10_000).json()["entries"]
    assert [entry["action"] for entry in log].count("shelve") == acknowledged == kills

    assert ours.pop(("protection_trip", "CB-L1-B"))["times_raised"] == grid.played.count("sound")
    assert ours["protection_trip", "CB-L1-A"]["times_raised"] == trips
    del theirs["protection_trip", "CB-L1-B"]
    # The streams end with the test, and the temperature alarms need a minute in which the service is alive.
    unequal = ("stream_silent", "broker_lost", "phasors_shed", *(HEAT if kills < 50 else ()))
    states = [{key: alarm["state"] for key, alarm in each.items() if key[0] not in unequal} for each in (ours, theirs)]
    assert states[0] == states[1]

    unit, whole = (service.get("/api/v1/report").json()["latest"]["T1"] for service in (victim, calm))
    assert unit["hot_spot_c"] == pytest.approx(whole["hot_spot_c"], abs=0.2)
    assert unit["loss_of_life_hours"] == pytest.approx(whole["loss_of_life_hours"], rel=0.02)
    print(f"\n{kills} kills, {grid.events_sent} events, {trips} incidents: {dict(outcomes)}")
    print(f"ageing {unit['loss_of_life_hours']} h against {whole['loss_of_life_hours']} h")


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM])
def test_an_open_incident_is_finished_from_the_frames_that_it_had(servers, site_file, how):
    broker = servers.mosquitto()
    grid, service = LiveGrid(servers, broker), servers.tripwatch(site_file, broker)
    grid.start("overreach")
    (before,) = eventually(lambda: [i for i in incidents_of(service) if i["operations"] and i["fault"]["cleared"]])
    service.stop(how)
    service = servers.tripwatch(site_file, broker)
    eventually(lambda: ("suspect_operation", "R") in alarms_of(service))
    (after,) = eventually(lambda: finished(service, 1))
    assert (after["id"], judged(after)) == (before["id"], {"R": "unnecessary_trip overreach"})
    assert service.get(f"/api/v1/incidents/{after['id']}/capture").is_success


def test_a_broker_that_restarts_resumes_the_session(servers, site_file, tmp_path):
    settings = f"{KEEPS_ALL}\npersistence true\npersistence_location {tmp_path}/"
    broker = servers.mosquitto(settings=settings)
    grid, service = LiveGrid(servers, broker, everyday_events=True), servers.tripwatch(site_file, broker)
    grid.start("sound", "sound")
    eventually(lambda: finished(service, 1))
    broker.stop()
    eventually(lambda: alarms_of(service)["broker_lost", "broker"]["active"])
    assert "refused" in service.get("/readyz").json()["problems"]["events"]
    # What is published before the service is back can reach it only through its session.
    service.popen.send_signal(signal.SIGSTOP)
    servers.mosquitto(broker.port, settings)
    grid.stop()
    service.popen.send_signal(signal.SIGCONT)
    eventually(lambda: len(events_of(service)) == grid.events_sent)
    first, second = eventually(lambda: finished(service, 2))
    assert_same_or_marked([second], [first])
    eventually(lambda: not alarms_of(service)["broker_lost", "broker"]["active"])
    assert service.get("/readyz").is_success


def test_a_broker_that_goes_silent_is_noticed_and_left_in_time(servers, site_file):
    broker = servers.mosquitto(settings=KEEPS_ALL)
    grid, service = LiveGrid(servers, broker, everyday_events=True), servers.tripwatch(site_file, broker)
    leaver = servers.tripwatch(site_file, broker, data="leaver", output_prefix="leaver")
    grid.start()
    eventually(lambda: events_of(service))
    broker.popen.send_signal(signal.SIGSTOP)
    eventually(lambda: "events" in service.get("/readyz").json()["problems"])
    assert "gone silent" in service.log
    eventually(lambda: alarms_of(service)["broker_lost", "broker"]["active"])
    assert leaver.stop() == 0
    broker.popen.send_signal(signal.SIGCONT)
    eventually(lambda: service.get("/readyz").is_success)
    grid.stop()
    eventually(lambda: len(events_of(service)) == grid.events_sent)
    assert not [code for code, _ in alarms_of(service) if code == "stream_silent"], "one cause, one alarm"
