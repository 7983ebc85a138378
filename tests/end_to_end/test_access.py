import json
import re
import ssl

import httpx
import pytest
import trustme

from tests.support.accounts import PASSWORD, add_token, add_user, client, log_in, messages
from tests.support.build import STARTER
from tests.support.servers import Servers, eventually, free_port, program, tripwatch

ALARM = "/api/v1/alarms/neutral_shift/South-11/acknowledge"
SESSION = "/api/v1/session"
PUBLIC = "https://tripwatch.example.org"


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    servers = Servers(tmp_path_factory.mktemp("guarded"))
    data, site = servers.folder / "data", servers.folder / "site.yaml"
    site.write_text(STARTER)
    add_user(data, "desk", "operator")
    try:
        service = servers.tripwatch(site, servers.mosquitto(), public_url=f"{PUBLIC}:443/", api_token="s3cret")
        service.data = data
        service.viewer, service.operator = (add_token(data, role, role) for role in ("viewer", "operator"))
        yield service
    finally:
        servers.close()


def test_every_route_needs_its_role(guarded):
    paths = guarded.get("/api/v1/openapi.json").json()["paths"]
    stranger, viewer, operator = (client(guarded.url, token) for token in (None, guarded.viewer, guarded.operator))
    public = set()
    for path, method, described in ((p, m, d) for p, methods in paths.items() for m, d in methods.items()):
        url = re.sub(r"{.*?}", "x", path)
        statuses = []
        for caller in (stranger, viewer, operator):
            with caller.stream(method, url) as answer:
                statuses.append(answer.status_code if answer.status_code in (401, 403) else "in")
        if not described["security"]:
            public.add((method, path))
        expected = [401, "in" if method == "get" else 403, "in"] if described["security"] else ["in"] * 3
        assert statuses == expected, (method, path)
    assert public == {("get", "/healthz"), ("get", "/readyz"), ("post", SESSION), ("delete", SESSION)}
    for path in ("/status", "/no/such/route", "/api/v1/report/", f"{SESSION}/../report"):
        assert stranger.get(path).status_code == 401


def test_the_dashboard_is_never_covered_by_the_browsers_own_prompt(guarded):
    def scheme(path, **headers):
        return client(guarded.url).get(path, headers=headers).headers["www-authenticate"].split()[0]

    assert scheme(SESSION) == scheme("/api/v1/stream") == scheme("/api/v1/alarms", referer=guarded.url) == "Bearer"
    assert scheme("/api/v1/alarms") == scheme("/status", accept="text/html", referer=guarded.url) == "Basic"
    assert guarded.get("/").status_code != 401, "the page holds the login form"


def test_a_login_works_until_its_logout(guarded):
    browser = client(guarded.url)
    assert log_in(browser, "desk", "wrong horse").json() == log_in(browser, "nobody").json()
    answer = log_in(browser, "Desk ")
    assert answer.json() == browser.get(SESSION).json() == {"name": "desk", "role": "operator", "login_required": True}
    assert {"HttpOnly", "SameSite=lax"} <= set(answer.headers["set-cookie"].split("; "))
    (cookie,) = browser.cookies.values()
    kept = guarded.log + "".join(path.read_text() for path in guarded.data.glob("*.json"))
    assert not any(secret in kept for secret in (cookie, PASSWORD, guarded.viewer, "s3cret"))

    copy = client(guarded.url, cookies=dict(browser.cookies))
    assert copy.get(SESSION).status_code == 200
    assert browser.delete(SESSION).status_code == 204
    assert (copy.get(SESSION).status_code, len(browser.cookies)) == (401, 0)


def test_a_token_serves_as_a_password_but_takes_no_other_name(guarded):
    assert log_in(client(guarded.url), "desk", guarded.viewer).json()["name"] == "viewer"
    assert client(guarded.url).get(SESSION, auth=("desk", guarded.viewer)).json()["role"] == "viewer"


def test_guessing_is_slowed_for_the_guesser_alone(guarded):
    guesser, elsewhere = client(guarded.url), {"X-Forwarded-For": "192.0.2.7"}
    statuses = [log_in(guesser, "desk", f"guess {n}", headers=elsewhere).status_code for n in range(5)]
    refused = log_in(guesser, "desk", headers=elsewhere)
    assert (statuses, refused.status_code, int(refused.headers["retry-after"]) > 0) == ([401] * 5, 429, True)
    assert log_in(client(guarded.url), "desk").status_code == 200


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": PUBLIC, "Sec-Fetch-Site": "same-origin"}, 404),
        ({"Origin": "http://tripwatch.example.org"}, 403),
        ({"Origin": f"{PUBLIC}.example.net"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": "https://x:port"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
    ],
)
def test_only_our_own_pages_change_things(guarded, headers, status):
    operator = client(guarded.url, guarded.operator)
    assert operator.post(ALARM, headers=headers).status_code == status
    assert operator.delete(SESSION, headers=headers).status_code == (403 if status == 403 else 204)


def test_bodies_are_limited_and_bad_ones_named(guarded):
    operator, kind = client(guarded.url, guarded.operator), {"Content-Type": "application/json"}
    assert operator.post(ALARM, content=b" " * 70_000, headers=kind).status_code == 413
    assert client(guarded.url).post(SESSION, content=iter([b" " * 1000] * 70), headers=kind).status_code == 413
    for body in (b'{"for_s": NaN}', b'{"note": "\\ud800"}', b'{"\\ud800": 1}', b"\xff", b"[" * 900 + b"]" * 900):
        assert operator.post(ALARM, content=body, headers=kind).status_code in (400, 422), body
    assert "hunter2" not in operator.post(SESSION, json={"password": "hunter2"}).text


def test_every_answer_has_the_security_headers(guarded):
    viewer = client(guarded.url, guarded.viewer)
    for answer in (guarded.get("/healthz"), guarded.get("/status"), viewer.get("/status"), viewer.get("/nowhere")):
        assert "script-src 'self';" in answer.headers["content-security-policy"]
        assert (answer.headers["x-content-type-options"], answer.headers["cache-control"]) == ("nosniff", "no-store")


def test_prometheus_scrapes_with_a_viewers_token(guarded, servers):
    port, config = free_port(), servers.folder / "prometheus.yml"
    job = {"job_name": "t", "static_configs": [{"targets": [f"127.0.0.1:{guarded.port}"]}]}
    job["authorization"] = {"credentials": guarded.viewer}
    config.write_text(json.dumps({"global": {"scrape_interval": "1s"}, "scrape_configs": [job]}))
    flags = [f"--config.file={config}", f"--web.listen-address=127.0.0.1:{port}"]
    prometheus = servers.start([program("prometheus"), *flags], port)
    eventually(lambda: "tripwatch_lag_seconds" in prometheus.get("/api/v1/query", query="tripwatch_lag_seconds").text)


def test_logins_outlast_a_restart_but_not_their_password_or_account(servers, site_file, tmp_path):
    broker, data = servers.mosquitto(), tmp_path / "data"
    service = servers.tripwatch(site_file, broker)
    assert service.get(SESSION).json() == {"name": None, "role": "operator", "login_required": False}
    browsers = {name: client(service.url) for name in ("wall", "desk")}
    for name, browser in browsers.items():
        add_user(data, name, "viewer")
        assert log_in(browser, name).json()["login_required"]
    service.stop()

    service = servers.tripwatch(site_file, broker)
    wall, desk = (client(service.url, cookies=browser.cookies) for browser in browsers.values())
    tripwatch("user", "role", "desk", "operator", "--data", data)
    assert [browser.get(SESSION).json()["role"] for browser in (wall, desk)] == ["viewer", "operator"]

    sound = (data / "accounts.json").read_text()
    (data / "accounts.json").write_text(sound[:50])
    assert (wall.get(SESSION).status_code, "is not JSON" in service.log) == (503, True)
    (data / "accounts.json").write_text(sound)

    (tmp_path / "password").write_text("another horse\n")
    with wall.stream("GET", "/api/v1/stream") as stream, (tmp_path / "password").open() as typed:
        tripwatch("user", "password", "wall", "--data", data, stdin=typed)
        assert {kind for kind, _ in messages(stream)} == {"heartbeat"}, "the stream ends with its login"
    assert [browser.get(SESSION).status_code for browser in (wall, desk)] == [401, 200]
    for name in browsers:
        tripwatch("user", "remove", name, "--data", data)
    assert [desk.get(SESSION).status_code, service.get("/api/v1/report").status_code] == [401, 401]


def test_tls_by_certificate(servers, site_file, tmp_path):
    authority, trust = trustme.CA(), ssl.create_default_context()
    authority.configure_trust(trust)
    issued = authority.issue_cert("127.0.0.1")
    files = {"tls_cert": tmp_path / "cert.pem", "tls_key": tmp_path / "key.pem"}
    issued.cert_chain_pems[0].write_to_path(files["tls_cert"])
    issued.private_key_pem.write_to_path(files["tls_key"])
    add_user(tmp_path / "data", "desk", "operator")
    service = servers.tripwatch(site_file, servers.mosquitto(), ready=False, **files)
    url = f"https://127.0.0.1:{service.port}"
    browser = client(url, verify=trust)
    assert "Secure" in log_in(browser, "desk").headers["set-cookie"]
    assert browser.post(ALARM, headers={"Origin": url}).status_code == 404
    with pytest.raises(httpx.TransportError):
        service.get("/healthz")
    with browser.stream("GET", "/api/v1/stream") as stream:
        assert service.stop() == 0
        assert next(messages(stream))[0] == "heartbeat"
    assert "ERROR" not in service.log
