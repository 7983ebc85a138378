"""Accounts, and HTTP clients that use them."""

import json
import time

import httpx

from adapters.accounts.book import editing, new_token, password_hash, token_hash
from tests.end_to_end.test_service import recently
from tests.support.story import Story

PASSWORD = "correct horse"


def add_user(data, name, role):
    with editing(data / "accounts.json") as book:
        book.add("user", name, role, password_hash(PASSWORD))


def add_token(data, name, role):
    token = new_token()
    with editing(data / "accounts.json") as book:
        book.add("token", name, role, token_hash(token.encode()))
    return token


def client(url, token=None, **options):
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    limits = httpx.Limits(max_keepalive_connections=0)
    return httpx.Client(base_url=url, headers=headers, trust_env=False, timeout=30, limits=limits, **options)


def log_in(browser, name, password=PASSWORD, **options):
    return browser.post("/api/v1/session", json={"name": name, "password": password}, **options)


def messages(response):
    """An event stream's messages, as (kind, document). The deadline only ends a test that would hang."""
    kind, deadline = None, time.monotonic() + 120
    for line in response.iter_lines():
        assert time.monotonic() < deadline, "the stream never brought what was awaited"
        field, _, value = line.partition(": ")
        if field == "event":
            kind = value
        elif field == "data":
            yield kind, json.loads(value)


def overreach(site, relay, line):
    """A zone 1 trip for a fault on the next line, that ends about now."""
    story = Story(site).fault(line, "BC", 0.6).trip(relay, site.relay[relay].elements[0].id).change(0.1, faults=())
    lines = story.lines(measured=[terminal.id for terminal in site.terminals if terminal.id.startswith("L")])
    return recently(sorted(lines, key=lambda entry: entry["tst"]))
