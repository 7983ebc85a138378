import asyncio
import os
import ssl

import pytest

from adapters import outbox as module
from adapters.alerting.post import Poster
from adapters.outbox import Outbox, Undelivered
from adapters.store.database import StoreError
from tests.support.gate import Gate


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(module, "_LONGEST_RETRY_S", 0)
    monkeypatch.setattr(module, "_FIRST_RETRY_S", 0)


def delivered(folder, send, *entries, limit_bytes=1 << 20, prepare=lambda _: None):
    async def deliver():
        outbox = Outbox("test", folder, limit_bytes, send)
        prepare(outbox)
        for items in entries:
            outbox.add(items)
        running = asyncio.create_task(outbox.run())
        async with asyncio.timeout(60):
            while len(outbox):  # noqa: ASYNC110
                await asyncio.sleep(0.01)
        outbox.close()
        await running
        return outbox

    return asyncio.run(deliver())


@pytest.mark.parametrize("status", [400, 413, 422, 500])
def test_one_bad_item_blocks_no_others(servers, tmp_path, status):
    gate = Gate(servers)
    gate.refuse = lambda body: status if "bad" in body else None
    poster = Poster(gate.url, None)
    outbox = delivered(tmp_path, lambda items: poster.post(" ".join(items)), ["a", "b", "bad", "c", "d"], ["e", "f"])
    assert " ".join(gate.taken).split()[-6:] == list("abcdef")
    assert outbox.counts == {"written": 6, "refused": 1, "buffer_full": 0}


def test_a_long_run_of_500s_is_the_servers_fault_and_costs_nothing(tmp_path):
    taken, failures = [], iter(range(40))

    async def send(items):
        if next(failures, None) is not None:
            raise Undelivered("HTTP 500", 500)
        taken.extend(items)

    assert delivered(tmp_path, send, ["a", "b"], ["c"]).counts["refused"] == 0
    assert taken[-3:] == ["a", "b", "c"]


def test_a_clients_own_error_is_retried_and_a_server_that_refuses_all_is_a_problem(tmp_path):
    errors = [Undelivered("HTTP 400", 400), ssl.SSLError("certificate required")]

    async def send(_):
        raise errors.pop()

    outbox = delivered(tmp_path, send, ["a"])
    assert (errors, outbox.problem) == ([], "it refuses what it is sent: HTTP 400")


def test_a_full_outbox_drops_its_oldest_and_counts_them(tmp_path):
    taken, entries = [], [[f"{number} {os.urandom(1000).hex()}"] for number in range(100)]

    async def send(items):
        taken.extend(int(item.split()[0]) for item in items)

    outbox = delivered(tmp_path, send, *entries, limit_bytes=20_000)
    assert 10 < len(taken) < 20
    assert taken == list(range(outbox.counts["buffer_full"], 100))
    assert (tmp_path / "outbox-test.sqlite3").stat().st_size < 20_000, "the file shrinks again"


def test_an_entry_is_taken_once_however_often_a_restart_offers_it(tmp_path):
    taken = []

    async def send(items):
        taken.extend(items)

    for _ in range(2):
        delivered(tmp_path, send, prepare=lambda outbox: outbox.add(["a"], entry_id=7))
    assert taken == ["a"]


def test_alerts_go_out_when_the_disk_takes_nothing(tmp_path, monkeypatch):
    taken = []

    async def send(items):
        taken.extend(items)

    def refuse(*_):
        raise StoreError("database or disk is full")

    monkeypatch.setattr(module.Spool, "append", refuse)
    delivered(tmp_path, send, ["a"], ["b"])
    assert taken == ["a", "b"]
