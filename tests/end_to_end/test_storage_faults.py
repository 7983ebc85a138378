import os
import shutil
import signal
import sqlite3
import subprocess
from contextlib import closing, suppress

import pytest

from tests.end_to_end.test_service import ALARM, SHIFTED, recently
from tests.support.build import ROOT, event
from tests.support.live_grid import LiveGrid, alarms_of, events_of, finished, incidents_of, site_text
from tests.support.servers import eventually, http, tripwatch


@pytest.fixture
def small_disk(tmp_path, servers):
    disk = tmp_path / "disk"
    disk.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", disk], capture_output=True).returncode:
        pytest.skip("mounting a small file system needs root")
    servers.others.callback(subprocess.run, ["umount", "--lazy", disk])
    return disk


def fill(path):
    with suppress(OSError), path.open("ab", buffering=0) as file:
        while True:
            file.write(bytes(4096))


@pytest.mark.parametrize("killed", [False, True])
def test_a_full_disk_leaves_events_at_the_broker_and_refuses_an_acknowledgement(servers, site_file, small_disk, killed):
    broker = servers.mosquitto()
    service, device = servers.tripwatch(site_file, broker, data=small_disk), servers.client(broker)
    device.play(recently(SHIFTED))
    eventually(lambda: "MiB are free" in alarms_of(service)["store_failure", "store"]["message"])
    eventually(lambda: ("neutral_shift", "South-11") in alarms_of(service))
    fill(small_disk / "filler")
    device.play(recently([event("CB-Feeder1", n / 100, "Pos", ["open", "closed"][n % 2]) for n in range(200)]))
    eventually(lambda: "disk is full" in service.get("/readyz").json()["problems"]["store"])
    refused = http.post(f"{service.url}{ALARM}/acknowledge")
    assert (refused.status_code, "disk is full" in refused.text) == (503, True)
    assert alarms_of(service)["neutral_shift", "South-11"]["state"] == "unacknowledged"

    if killed:
        service.stop(signal.SIGKILL)
    (small_disk / "filler").unlink()
    service = servers.tripwatch(site_file, broker, data=small_disk) if killed else service
    eventually(lambda: len(events_of(service)) == 200 and service.get("/readyz").is_success)
    assert http.post(f"{service.url}{ALARM}/acknowledge").is_success


@pytest.mark.parametrize("damage", ["pages", "cut short"])
def test_a_damaged_store_is_named_and_left_as_it_is(site_file, tmp_path, damage):
    store = tmp_path / "data/tripwatch.sqlite3"
    store.parent.mkdir()
    whole = (ROOT / "tests/adapters/stores/version_1.sqlite3").read_bytes()
    store.write_bytes(broken := whole[:8192] + (bytes(8192) + whole[16384:] if damage == "pages" else b""))
    for command in (("run", site_file, "--listen=127.0.0.1:0"), ("backup", tmp_path / "copy")):
        ended = tripwatch(*command, "--data", store.parent, embedded_broker_port=0)
        assert ended.returncode == 1
        assert str(store) in ended.stderr and ("damaged" in ended.stderr or "malformed" in ended.stderr), ended.stderr
        assert "Traceback" not in ended.stderr
    assert store.read_bytes() == broken
    assert sorted(os.listdir(tmp_path)) == ["data", "site.yaml"]  # noqa: PTH208


def test_a_backup_of_a_running_service_restores_and_a_second_instance_is_refused(servers, site_file, tmp_path):
    site_file.write_text(site_text())
    broker = servers.mosquitto()
    grid, service = LiveGrid(servers, broker, everyday_events=True), servers.tripwatch(site_file, broker)
    grid.start("overreach")
    second = tripwatch("run", site_file, "--listen=127.0.0.1:0", "--data", tmp_path / "data", embedded_broker_port=0)
    assert (second.returncode, "another Tripwatch is using it" in second.stderr) == (1, True)
    incidents, events = eventually(lambda: finished(service, 1)), events_of(service)
    assert tripwatch("backup", tmp_path / "copy", "--data", tmp_path / "data").returncode == 0
    assert "exists already" in tripwatch("backup", tmp_path / "copy", "--data", tmp_path / "data").stderr
    assert service.stop() == 0
    shutil.rmtree(tmp_path / "data")
    with closing(sqlite3.connect(tmp_path / "copy/tripwatch.sqlite3")) as copy:
        assert copy.execute("PRAGMA integrity_check").fetchone() == ("ok",)

    restored = servers.tripwatch(site_file, broker, data="copy")
    assert [(i["id"], i["operations"]) for i in incidents_of(restored)] == [
        (i["id"], i["operations"]) for i in incidents
    ]
    assert alarms_of(restored)["suspect_operation", "R"]["state"] == "unacknowledged"
    eventually(lambda: set(events_of(restored)) > set(events))
