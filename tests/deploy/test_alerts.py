"""When each rule fires, by `promtool test rules`, and where each alert goes, by amtool."""

import re

import pytest
import yaml

from engine.alarms.own import OWN_ALARMS
from tests.deploy.stack import DEPLOY, succeed
from tests.support.build import ROOT
from tests.support.servers import program

ROUTES = DEPLOY / "alertmanager/alertmanager.yml"
RULE_TESTS = ROOT / "tests/deploy/rules_test.yml"
ALERTS = re.findall(r"- alert: (\w+)", (DEPLOY / "prometheus/rules.yml").read_text())


def receiver(**labels):
    pairs = [f"{name}={value}" for name, value in labels.items()]
    return succeed(program("amtool"), "config", "routes", "test", f"--config.file={ROUTES}", *pairs).strip()


def test_the_rules_fire_when_they_should_and_only_then():
    assert "SUCCESS" in succeed(program("promtool"), "test", "rules", RULE_TESTS)
    assert set(re.findall(r'alertname="(\w+)"', RULE_TESTS.read_text())) == set(ALERTS)


def test_amtool_accepts_the_routes_and_their_examples(tmp_path):
    (tmp_path / "filled.yml").write_text(re.sub(r"#(\w+_configs)", r"\1", ROUTES.read_text()))
    assert all(len(entry) == 2 for entry in yaml.safe_load((tmp_path / "filled.yml").read_text())["receivers"])
    assert succeed(program("amtool"), "check-config", ROUTES, tmp_path / "filled.yml").count("SUCCESS") == 2


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ({"alertname": "protection_trip", "severity": "critical", "incident": "20260101-1"}, "on-call"),
        ({"alertname": "slow_breaker", "severity": "warning", "incident": "20260101-1"}, "engineers"),
        ({"alertname": "neutral_shift", "severity": "critical"}, "on-call"),
        ({"alertname": "clock_skew", "severity": "info"}, "engineers"),
        ({"alertname": "device_chatter", "severity": "warning"}, "engineers"),
        ({"alertname": "DeadMansSwitch", "severity": "none"}, "dead-mans-switch"),
    ],
)
def test_an_alert_has_one_receiver(labels, expected):
    assert receiver(site="North", **labels) == expected


def test_the_watchers_own_troubles_go_to_its_administrators():
    own = [kind.code for kind in OWN_ALARMS if kind.kinds == ("service",)]
    names = {*own, *ALERTS} - {"DeadMansSwitch"}
    assert own
    assert {name for name in names if receiver(alertname=name, severity="critical") != "administrators"} == set()
