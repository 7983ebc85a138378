import csv
import io
import json
import socket
import subprocess
from contextlib import closing
from pathlib import Path
from urllib.parse import quote

import pytest

from adapters.message import wall_clock_us
from adapters.site_file.reader import read_site
from adapters.store.writer import Changes, StoreWriter
from tests.adapters.test_store_pages import incident, tied_changes
from tests.end_to_end.test_service import recently
from tests.support.accounts import add_token, client, messages, overreach
from tests.support.build import ROOT, event
from tests.support.servers import TRIPWATCH, Servers, clean_environment, eventually, http, tripwatch
from tests.support.story import chain, relay, zone

RELAY, LINE = "R 1?%2F&é", 'L2 "%?&ü'
CAUSE = "=cmd|[bold red]\x1b[2J\nforged"


@pytest.fixture(scope="module")
def tripped(tmp_path_factory):
    """A service that has just judged an overreach, and what its stream said meanwhile."""
    servers = Servers(tmp_path_factory.mktemp("tripped"))
    site, site_file = chain(relay(RELAY, "L1-A", zone("Z1", 40))), servers.folder / "site.yaml"
    site_file.write_text(site.model_dump_json(by_alias=True).replace('"L2"', json.dumps(LINE)))
    try:
        broker = servers.mosquitto()
        service = servers.tripwatch(site_file, broker, api_token="s3cret")
        service.data = servers.folder / "data"
        service.api = client(f"{service.url}/api/v1", add_token(service.data, "desk", "operator"))
        with service.api.stream("GET", "/stream") as stream:
            servers.client(broker).play(overreach(site, RELAY, "L2"))
            service.told = []
            for kind, document in messages(stream):
                service.told.append((kind, document))
                if kind == "alarm" and document["code"] == "suspect_operation":
                    break
                assert len(service.told) < 100
        service.incident = f"/incidents/{quote(document['incident'], safe='')}"
        yield service
    finally:
        servers.close()


def test_the_stream_tells_of_a_trip(tripped):
    kind, first = tripped.told[0]
    assert (kind, first["ready"], first["problems"]) == ("heartbeat", True, {})
    assert {kind for kind, _ in tripped.told} >= {"event", "incident", "alarm"}
    told = [document for kind, document in tripped.told if kind == "incident"][-1]
    stored = tripped.api.get(tripped.incident).json()
    assert (told["fault"]["asset"], told["summary"]) == (LINE, stored["summary"])


def test_the_fleets_figures_follow_the_latest_review(tripped):
    api, reviews = tripped.api, f"{tripped.incident}/reviews"

    def listed(**filters):
        return len(api.get("/incidents", params=filters).json()["incidents"])

    assert (api.get("/fleet").json()["misoperations"], listed(unreviewed=True)) == (1, 1)
    with api.stream("GET", "/stream") as stream:
        answer = api.post(reviews, json={"relay": RELAY, "verdict": "correct", "note": "As set.", "by": "another"})
        assert next(document for kind, document in messages(stream) if kind == "review") == answer.json()
    (operation,) = api.get("/incidents").json()["incidents"][0]["operations"]
    assert (answer.status_code, operation["verdict"]) == (201, "unnecessary_trip")
    expected = {"verdict": "correct", "cause": None, "note": "As set.", "by": "desk", "overruled": True}
    assert operation["review"] == expected | {"time": answer.json()["time"]}
    assert (api.get("/fleet").json()["misoperations"], listed(unreviewed=True), listed(verdict="correct")) == (0, 0, 1)

    shared = client(f"{tripped.url}/api/v1", "s3cret")
    shared.post(reviews, json={"relay": RELAY, "verdict": "unnecessary_trip", "cause": CAUSE, "by": "desk\nforged"})
    history = api.get(tripped.incident).json()["reviews"]
    assert [(r["by"], r["overruled"]) for r in history] == [("desk", True), ("desk\nforged (api-token)", False)]
    figures = api.get("/fleet").json()
    assert (figures["misoperations"], figures["causes"], figures["reviews"]["confirmed"]) == (1, {CAUSE: 1}, 1)

    rows = csv.reader(io.StringIO(tripwatch("report", "--data", tripped.data, "--csv").stdout))
    assert ["causes", "'=cmd|[bold red]\\x1b[2J\\nforged", "1"] in rows
    assert "[bold red]\\x1b[2J\\nforged" in tripwatch("report", "--data", tripped.data).stdout
    assert "\nforged" not in tripped.log


def test_a_review_needs_a_verdict_to_review(tripped):
    body = {"relay": RELAY[:-1], "verdict": "correct"}
    assert "did you mean" in tripped.api.post(f"{tripped.incident}/reviews", json=body).json()["detail"]
    assert tripped.api.post("/incidents/none/reviews", json=body).status_code == 404


def test_an_action_bears_its_accounts_name(tripped):
    def states(**filters):
        return [a["state"] for a in tripped.api.get("/alarms", params=filters | {"asset": RELAY}).json()["alarms"]]

    assert states(priority="high", text="ZONE tripped", code="suspect_operation") == ["unacknowledged"]
    assert states(priority="low") == states(text="zone cooler") == states(incident="other") == []
    tripped.api.post(f"/alarms/suspect_operation/{quote(RELAY, safe='')}/acknowledge", json={"by": "another"})
    assert (states(), states(state=["normal", "shelved"])) == ([], ["normal"])
    entries = tripped.api.get("/alarm-log", params={"asset": RELAY, "code": "suspect_operation"}).json()["entries"]
    assert [(entry["action"], entry["by"]) for entry in entries] == [("acknowledge", "desk"), ("raise", None)]


def test_a_cursor_must_be_its_lists_own(tripped):
    cursor = tripped.api.get("/events", params={"limit": 1}).json()["next"]
    for path, wrong in (("/incidents", cursor), ("/events", "é"), ("/events", "WzFlOTk5LDFd")):
        assert "`next`" in tripped.api.get(path, params={"cursor": wrong}).json()["detail"][0]["msg"]


def test_each_list_is_walked_by_its_cursor(servers, tmp_path):
    with closing(StoreWriter(tmp_path / "data")) as writer:
        writer.write([tied_changes("VWXYZ", wall_clock_us())])
    site_file = tmp_path / "site.yaml"
    site_file.write_text(
        chain(*(relay(name, "L1-A", zone("Z1", 40)) for name in "VWXYZ")).model_dump_json(by_alias=True)
    )
    service = servers.tripwatch(site_file, servers.mosquitto())
    lists = {"incidents": "incidents", "events": "events", "alarm-log": "entries", "alarms": "alarms"}
    for name, key in (lists | {"trends/L1-A/ia_a": "points"}).items():
        pages, cursor = [], ""
        while cursor is not None:
            page = service.get(f"/api/v1/{name}", limit=2, cursor=cursor).json()
            pages, cursor = [*pages, page[key]], page["next"]
        walked = [item for page in (pages[::-1] if key == "points" else pages) for item in page]
        assert [len(page) for page in pages] == [2, 2, 1]
        assert service.get(f"/api/v1/{name}").json() == {key: walked, "next": None}


def test_a_client_that_reads_nothing_holds_up_neither_others_nor_a_stop(servers, site_file, tmp_path):
    with closing(StoreWriter(tmp_path / "data")) as writer:
        writer.write([Changes(wall_clock_us(), incidents=[incident("a", R="correct")])])
    service = servers.tripwatch(site_file, servers.mosquitto())
    with socket.socket() as stalled, client(service.url).stream("GET", "/api/v1/stream") as stream:
        stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
        stalled.connect(("127.0.0.1", service.port))
        stalled.sendall(b"GET /api/v1/stream HTTP/1.1\r\nHost: localhost\r\n\r\n")
        told = messages(stream)
        # 5 MB, which is more than the kernel will hold for it.
        review = {"relay": "R", "verdict": "correct", "note": "\N{ELECTRIC PLUG}" * 4000}
        for _ in range(320):
            answer = http.post(f"{service.url}/api/v1/incidents/a/reviews", json=review).json()
            assert next(document for kind, document in told if kind == "review") == answer
        assert service.stop() == 0
        assert "reset" not in dict(told), "and the stream has ended in good order"
    assert "ERROR" not in service.log


def test_schemathesis_finds_no_server_error_and_no_undescribed_answer(servers, tmp_path):
    broker, demo = servers.mosquitto(), ROOT / "config/examples/demo.yaml"
    service, device = servers.tripwatch(demo, broker, trend_interval_s=0.1), servers.client(broker)
    token = add_token(tmp_path / "data", "fuzzer", "operator")
    api = client(f"{service.url}/api/v1", token)
    ring_trip = [event("51-F1", -60, "PTOC2.Op", True), event("CB-F1", -59.95, "Pos", "open")]
    device.play([*recently(ring_trip), *overreach(read_site(demo), "21-L1-West", "L2")])
    eventually(lambda: api.get("/alarms", params={"code": "suspect_operation"}).json()["alarms"])
    incidents = [found["id"] for found in api.get("/incidents").json()["incidents"]]
    api.post(
        f"/incidents/{incidents[0]}/reviews", json={"relay": "21-L1-West", "verdict": "correct"}
    ).raise_for_status()

    # Real names, so that requests get past the 404s.
    known = {
        "incidents": {"path.name": incidents, "body.relay": ["21-L1-West", "51-F1"]},
        "fpis": {"path.fpi": ["FPI2", "FPI3"]},
        "alarms": {"path.code": ["suspect_operation"], "path.asset": ["21-L1-West"]},
        "(trends|series)": {"path.asset": ["L1-West"], "path.quantity": ["ia_a", "v1_v"]},
        "transformers": {"path.name": ["T1", "T3"]},
        "rings": {"path.name": [ring["id"] for ring in api.get("/site").json()["rings"]]},
    }
    config = []
    for n, (subject, parameters) in enumerate(known.items()):
        uses = (f'"{name}" = {{dictionary = "{n}{name[5:]}", probability = 0.8}}' for name in parameters)
        config += [
            "[[operations]]",
            f'include-path-regex = "^/api/v1/{subject}/"',
            f"parameters = {{{', '.join(uses)}}}",
        ]
        config += [
            f"[dictionaries.{n}{name[5:]}]\nvalues = {json.dumps(values)}" for name, values in parameters.items()
        ]
    (tmp_path / "schemathesis.toml").write_text("\n".join(config))
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    argv = [Path(TRIPWATCH).with_name("schemathesis"), "run", f"{service.url}/api/v1/openapi.json", "--checks", checks]
    argv += ["--header", f"Authorization: Bearer {token}", "--exclude-path", "/api/v1/stream", "--seed", "1"]
    argv += ["--phases", "coverage,fuzzing", "--max-examples", "15", "--suppress-health-check", "all", "--no-color"]
    environment = clean_environment() | {"no_proxy": "127.0.0.1"}
    done = subprocess.run(argv, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=900)
    print(done.stdout)
    assert done.returncode == 0, done.stderr
    assert "Traceback" not in service.log
    assert sum(len(api.get(f"/incidents/{name}").json()["reviews"]) for name in incidents) > 1, "it reached real data"
