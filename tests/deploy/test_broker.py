"""Mosquitto with the shipped configuration, and the service with the compose file's settings."""

import json
import signal
import sys
import time

import pytest

from tests.deploy.stack import DEPLOY, run
from tests.support.servers import eventually


@pytest.mark.parametrize("tls", [True, False])
def test_only_a_right_password_is_let_in(stack, tls):
    password = stack.prepare("login", "Süd 1")
    stack.mosquitto()
    assert stack.login("Süd 1", password, tls).accepted
    for name, wrong in ((None, None), ("Süd 1", None), ("tripwatch", password), ("stranger", password)):
        assert not stack.login(name, wrong, tls).accepted


def test_logins_change_without_a_restart(stack):
    old = stack.prepare("login", "old")
    broker = stack.mosquitto()
    new = stack.prepare("login", "new")
    stack.prepare("login", "old", "--remove")
    broker.popen.send_signal(signal.SIGHUP)
    eventually(lambda: stack.login("new", new).accepted)
    assert not stack.login("old", old).accepted
    assert stack.login("tripwatch", stack.secret("mqtt_password")).accepted


def test_each_login_keeps_to_its_own_topics(stack):
    passwords = {name: stack.prepare("login", name) for name in ("CB-1", "control-centre")}
    passwords["tripwatch"] = stack.secret("mqtt_password")
    stack.mosquitto()
    logins = {name: stack.login(name, password).subscribe("#") for name, password in passwords.items()}
    own = [f"grid/{kind}/CB-1" for kind in ("phasors", "c37118", "events", "measurements")]
    findings = ["tripwatch/alarms/protection_trip/CB-1", "tripwatch/status"]
    topics = [*own, *findings, "grid/events/CB-2", "spBv1.0/north/NCMD/node-1"]
    allowed = {name: [topic for topic in topics if login.publishes(topic)] for name, login in logins.items()}
    assert allowed == {"CB-1": own, "control-centre": [], "tripwatch": findings}

    # A round trip comes after whatever the broker had already sent.
    heard = {name: login.subscribe("nothing").topics for name, login in logins.items()}
    assert heard == {"CB-1": [], "control-centre": findings, "tripwatch": own}


def test_the_examples_in_the_rules_work_once_uncommented(stack):
    acl = stack.folder / "mosquitto/acl"
    acl.write_text(acl.read_text().replace("#topic", "topic").replace("#user", "user"))
    passwords = {name: stack.prepare("login", name) for name in ("node-1", "substation-a")}
    stack.mosquitto()
    service = stack.login("tripwatch", stack.secret("mqtt_password")).subscribe("spBv1.0/north/#")
    node = stack.login("node-1", passwords["node-1"]).subscribe("spBv1.0/north/NCMD/node-1")
    sent = ["spBv1.0/north/NBIRTH/node-1", "spBv1.0/north/DDATA/node-1/relay"]
    assert [topic for topic in [*sent, "spBv1.0/north/NBIRTH/node-2"] if node.publishes(topic)] == sent
    eventually(lambda: service.topics == sent)
    assert service.publishes("spBv1.0/north/NCMD/node-1")
    eventually(lambda: node.topics)
    assert stack.login("substation-a", passwords["substation-a"]).publishes("grid/events/21-L1-A")


def test_the_service_does_not_start_without_an_account(stack):
    done = run(*stack.tripwatch_argv(), env=stack.environment() | {"TRIPWATCH_LISTEN": "0.0.0.0:0"})
    assert done.returncode != 0
    assert "tripwatch user add" in done.stderr


def test_events_outlast_an_outage_of_the_service_and_a_restart_of_the_broker(stack):
    passwords = {name: stack.prepare("login", name) for name in ("21-L1-North", "control-centre")}
    stack.add_scrape_token()
    broker, service = stack.mosquitto(), stack.tripwatch()
    centre = stack.login("control-centre", passwords["control-centre"]).subscribe("tripwatch/#")
    eventually(lambda: "tripwatch/status" in centre.topics)
    assert service.stop() == 0

    # More than Mosquitto keeps by default. The last would be the first to be dropped.
    relay, count, start_s = stack.login("21-L1-North", passwords["21-L1-North"]), 1500, time.time() - 60
    for n in range(count - 1):
        event = {"time": start_s, "signal": f"GGIO{n}.Ind", "value": True}
        relay.mqtt.publish("grid/events/21-L1-North", json.dumps(event), qos=1)
    last = {"time": start_s + 1, "signal": "PDIS1.Str", "value": True}
    assert relay.publishes("grid/events/21-L1-North", json.dumps(last))
    assert broker.stop() == 0
    stack.mosquitto()
    service = stack.tripwatch()
    eventually(lambda: f'tripwatch_messages_total{{connection="events"}} {count}.0' in stack.get("/metrics").text)
    eventually(lambda: "PDIS1.Str" in stack.get("/api/v1/events", device="21-L1-North").text)
    assert "connection is down" not in service.log


def test_the_health_check_follows_readiness(stack):
    def check():
        done = run(sys.executable, DEPLOY / "healthcheck.py", env=stack.environment())
        return done.returncode, done.stdout

    assert check()[0] == 1
    stack.add_scrape_token()
    broker, _ = stack.mosquitto(), stack.tripwatch()
    assert check()[0] == 0
    broker.stop()
    eventually(lambda: stack.get("/readyz").status_code == 503)
    status, cause = check()
    assert status == 1
    assert "broker" in cause
