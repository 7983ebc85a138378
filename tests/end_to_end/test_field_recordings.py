"""Real recordings, through a real broker and the running service, into real Prometheus and time-series servers."""

import gzip
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.support.build import shared
from tests.support.servers import eventually, http


def recording(name):
    folder = shared(f"field/captures/{name}")
    with gzip.open(folder / "capture.jsonl.gz") as file:
        return (
            folder / "site.yaml",
            [json.loads(row) for row in file],
            json.loads((folder / "expected.json").read_text()),
        )


def exported(server, metric):
    server.get("/internal/force_flush")
    rows = server.get("/api/v1/export", **{"match[]": metric, "start": "1000000000"}).text.splitlines()
    return {
        at: value for row in map(json.loads, rows) for at, value in zip(row["timestamps"], row["values"], strict=True)
    }


def test_the_micro_pmus_power_matches_its_publishers(servers):
    site, lines, expected = recording("micro-pmu-sag")
    broker, database = servers.mosquitto(), servers.victoria_metrics()
    service = servers.tripwatch(site, broker, influx_url=database.url, influx_interval_s=0)
    prometheus, watcher = servers.prometheus(service), servers.client(broker, "tripwatch/results/#")
    eventually(lambda: prometheus.get("/api/v1/query", query="up == 1").json()["data"]["result"])
    servers.client(broker).play(lines)

    def scraped(query):
        return float(prometheus.get("/api/v1/query", query=query).json()["data"]["result"][0]["value"][1])

    eventually(lambda: scraped("tripwatch_frames_total") == len(lines))
    eventually(lambda: watcher.last("tripwatch/results/B90")["time"] == lines[-1]["payload"]["time"])
    for name, (value, tolerance) in expected["latest"]["B90"].items():
        metric = f'tripwatch_terminal_{name}{{terminal="B90"}}'
        eventually(lambda metric=metric: len(exported(database, metric)) == len(lines))
        stored = max(exported(database, metric).items())[1]
        read_back = [scraped(metric), stored, watcher.last("tripwatch/results/B90")[name]]
        assert read_back == pytest.approx([value] * 3, abs=tolerance)


@pytest.fixture
def influxdb(servers):
    """Debian's InfluxDB 1.6 knows only /write, so a proxy renames the path."""
    server = servers.influxdb()
    eventually(lambda: http.post(f"{server.url}/query", params={"q": "CREATE DATABASE tripwatch"}).is_success)

    class Rename(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            answer = http.post(f"{server.url}/write", params={"db": "tripwatch"}, content=body)
            self.send_response(answer.status_code)
            self.end_headers()
            self.wfile.write(answer.content)

    with ThreadingHTTPServer(("127.0.0.1", 0), Rename) as proxy:
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        yield server, f"http://127.0.0.1:{proxy.server_port}"
        proxy.shutdown()


def test_the_220_kv_fault_is_in_the_database_at_the_default_rate(servers, influxdb):
    site, lines, _ = recording("line-220kv")
    (database, url), broker = influxdb, servers.mosquitto()
    service = servers.tripwatch(site, broker, influx_url=url)
    servers.client(broker).play(lines)
    eventually(lambda: f"tripwatch_frames_total {len(lines)}.0" in service.get("/metrics").text)
    assert service.stop() == 0

    query = "SELECT max(ia_a), r_ag_ohm, x_ag_ohm FROM tripwatch_terminal WHERE terminal = 'XGX-1'"
    ((_, _, r_ohm, x_ohm),) = database.get("/query", db="tripwatch", q=query).json()["results"][0]["series"][0][
        "values"
    ]
    assert (r_ohm, x_ohm) == pytest.approx((1.4, 10), abs=0.4)
