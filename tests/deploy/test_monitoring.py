"""Prometheus and Alertmanager with the shipped configuration, fed by the demo and by the service."""

import json
import re

import pytest
import yaml

from engine.catalogue import ALARM_TYPES
from tests.deploy.stack import DEPLOY, Stack, succeed
from tests.support.servers import TRIPWATCH, Servers, eventually, free_port, http, program

DASHBOARDS = {path.stem: json.loads(path.read_text()) for path in (DEPLOY / "grafana/dashboards").glob("*.json")}
RULES = [r for group in yaml.safe_load((DEPLOY / "prometheus/rules.yml").read_text())["groups"] for r in group["rules"]]
QUERIES = [
    (target["expr"], target.get("legendFormat", ""))
    for dashboard in DASHBOARDS.values()
    for panel in dashboard["panels"]
    for target in panel.get("targets", ())
]


class Monitoring:
    """The demo has a grid but no outboxes, so the compose file's own service is scraped beside it."""

    def __init__(self, servers):
        self.stack = stack = Stack(servers)
        stack.add_scrape_token()
        self.demo, self.service = f"127.0.0.1:{free_port()}", f"127.0.0.1:{stack.ports['8443']}"
        accounts = {"TRIPWATCH_ACCOUNTS": f"{stack.environment()['TRIPWATCH_DATA']}/accounts.json"}
        servers.start([TRIPWATCH, "demo", "--listen", self.demo], env=stack.environment() | accounts)
        path = stack.folder / "prometheus/prometheus.yml"
        path.write_text(path.read_text().replace("15s", "1s").replace(self.service, f'{self.service}", "{self.demo}'))
        servers.victoria_metrics(stack.ports["8086"])
        self.broker, self.alertmanager = stack.mosquitto(), stack.alertmanager()
        self.prometheus, _ = stack.prometheus(), stack.tripwatch()
        eventually(lambda: self.query(f'tripwatch_alarm_active{{instance="{self.demo}"}} offset 3s'), 120)
        eventually(lambda: len(self.query("up offset 3s == 1")) == 4)

    def query(self, expression):
        answer = self.prometheus.get("/api/v1/query", query=expression).json()
        assert answer["status"] == "success", answer
        return [series["metric"] for series in answer["data"]["result"]]

    def series(self, expression):
        """On a busy machine a scrape may time out, which hides its series until the next."""
        try:
            return eventually(lambda: self.query(self.filled(expression)), 20)
        except AssertionError as error:
            raise AssertionError(f"no data for {expression}") from error

    def filled(self, expression):
        instance = self.service if "influx" in expression else self.demo
        expression = expression.replace("$instance", instance).replace("$__rate_interval", "1m")
        return re.sub(r"\$(bus|terminal|transformer)\b", ".*", expression)


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    servers = Servers(tmp_path_factory.mktemp("monitoring"))
    try:
        yield Monitoring(servers)
    finally:
        servers.close()


def test_every_dashboard_query_returns_data_with_its_legends_labels(live):
    for expression, legend in QUERIES:
        if expression.endswith("> 0"):
            # Nothing need have been dropped.
            live.query(live.filled(expression))
            expression = expression.removesuffix("> 0")
        assert set(re.findall(r"{{(\w+)}}", legend)) <= live.series(expression)[0].keys(), expression


def test_every_dashboard_variable_has_values(live):
    for dashboard in DASHBOARDS.values():
        variables = dashboard["templating"]["list"]
        for variable in variables:
            selector, label = re.fullmatch(r"label_values\((.+), (\w+)\)", variable["query"]).groups()
            assert label in live.series(selector)[0]
        used = set(re.findall(r"\$([a-z]\w*)", json.dumps(dashboard)))
        assert used == {variable["name"] for variable in variables}


def test_every_selector_in_a_rule_or_a_dashboard_finds_series(live):
    """A wrong label would otherwise hide behind an `or`, or in a rule that never fires."""
    expressions = [rule["expr"] for rule in RULES] + [live.filled(expression) for expression, _ in QUERIES]
    pattern = r"\b(?:up|(?:tripwatch|process|alertmanager|prometheus)_\w+)\b(?:\{[^}]*\})?"
    selectors = {selector for expression in expressions for selector in re.findall(pattern, expression)}
    assert len(selectors) > 40
    # These exist only in trouble.
    absent = {selector for selector in selectors if not live.query(f"last_over_time({selector}[5m])")}
    assert {selector for selector in absent if not re.search(r'code=|"analysis_failed"', selector)} == set()
    codes = re.findall(r'code=~?"([^"]+)"', " ".join(expressions))
    assert set("|".join(codes).split("|")) <= ALARM_TYPES.keys()


def test_only_the_dead_mans_switch_fires_while_all_is_well(live):
    groups = live.prometheus.get("/api/v1/rules").json()["data"]["groups"]
    assert [rule["health"] for group in groups for rule in group["rules"]] == ["ok"] * len(RULES)
    assert {alert["alertname"] for alert in live.query('ALERTS{alertstate="firing"}')} == {"DeadMansSwitch"}
    assert eventually(lambda: receivers(live, "DeadMansSwitch")) == ["dead-mans-switch"]


def receivers(live, name):
    alerts = http.get(f"{live.alertmanager.url}/api/v2/alerts", params={"filter": f"alertname={name}"}).json()
    return [receiver["name"] for alert in alerts for receiver in alert["receivers"]]


def test_a_lost_broker_pages_once(live):
    live.broker.stop()
    assert eventually(lambda: receivers(live, "broker_lost")) == ["administrators"]
    eventually(lambda: live.query('tripwatch:own_alarm_delivered{code="broker_lost"}'))
    eventually(lambda: not live.query('ALERTS{alertname="TripwatchBrokerLost"}'))
    assert live.series('tripwatch_connection_up{connection="events"} == 0')
    live.broker = live.stack.mosquitto()


def test_promtool_accepts_the_configuration(stack):
    stack.prepare("store", "prometheus_token", input="token")
    output = succeed(program("promtool"), "check", "config", "--lint-fatal", stack.folder / "prometheus/prometheus.yml")
    assert f"{len(RULES)} rules found" in output
