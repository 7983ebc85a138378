"""The service on a real Ray, all on loopback."""

import ipaddress
import signal
import subprocess
import sys
import time
from contextlib import suppress
from importlib.util import find_spec

import psutil
import pytest

from tests.support.live_grid import LiveGrid, alarms_of, finished, metric, site_text
from tests.support.ray_cluster import on_ray, two_nodes
from tests.support.servers import clean_environment, eventually, free_port, tripwatch
from tests.support.story import verdicts

needs_ray = pytest.mark.skipif(not find_spec("ray"), reason="the extra `cluster` is not installed")


@pytest.fixture
def site_file(tmp_path):
    (tmp_path / "site.yaml").write_text(site_text())
    return tmp_path / "site.yaml"


def family(server):
    return [psutil.Process(server.popen.pid), *psutil.Process(server.popen.pid).children(recursive=True)]


def living(processes):
    found = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            found += [process] * (process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    return found


def actors(server):
    """By the process of the node that they run on."""
    return {p.ppid(): p for p in living(family(server)) if "ray::Worker" in " ".join(p.cmdline())}


def assert_all_on_loopback(processes):
    sockets = [each for process in living(processes) for each in process.net_connections()]
    hosts = {ipaddress.ip_address(end.ip) for each in sockets for end in (each.laddr, each.raddr) if end}
    assert {str(getattr(host, "ipv4_mapped", None) or host) for host in hosts} == {"127.0.0.1"}
    # This is the one that would ask the clouds' metadata services.
    assert not [p for p in living(processes) if any(part.endswith("/dashboard.py") for part in p.cmdline())]


def judged(incident):
    return verdicts({"incidents": [incident]})


@needs_ray
def test_two_nodes_judge_as_one_process_does_and_a_killed_actor_comes_back(servers, site_file, monkeypatch):
    address, cluster = two_nodes(servers, monkeypatch)
    broker = servers.mosquitto()
    whole = servers.tripwatch(site_file, broker)
    sharded = on_ray(servers, site_file, broker, "--ray", address, "--workers", "2")
    assert "shard-1 has 3 terminals, at S, A\n" in sharded.log, "L1 runs from A to B, and so between the shards"
    assert len(actors(cluster)) == 2
    assert_all_on_loopback(family(cluster) + family(sharded))

    grid = LiveGrid(servers, broker).start("quiet", "sound", "overreach")
    theirs, ours = (eventually(lambda s=service: finished(s, 2)) for service in (whole, sharded))
    assert list(map(judged, ours)) == [{"R": "correct", "Q": "correct"}, {"R": "unnecessary_trip overreach"}]
    for key in "id", "fault", "operations":
        assert [incident[key] for incident in ours] == [incident[key] for incident in theirs]
    assert ours[0]["fault"]["method"] == "two_ended"
    assert alarms_of(sharded).keys() == alarms_of(whole).keys()

    victim = next(iter(actors(cluster).values()))
    victim.suspend()
    grid.wanted.append("overreach")
    (name,) = eventually(lambda: sharded.get("/readyz").json()["problems"])
    assert metric(sharded, f'connection_up{{connection="{name}"}}') == 0
    (gapped,) = eventually(lambda: finished(sharded, 3))[2:]
    assert (judged(gapped), gapped["frames_lost"]) == ({"R": "undetermined"}, True)
    victim.kill()
    eventually(lambda: sharded.get("/readyz").status_code == 200)
    assert len(actors(cluster)) == 2
    assert ("shard_lost", name) in alarms_of(sharded)
    assert metric(sharded, "phasors_unheard_seconds_total") > 5

    grid.wanted += ["quiet", "overreach"]
    assert judged(eventually(lambda: finished(sharded, 4))[3]) == {"R": "unnecessary_trip overreach"}
    grid.stop()

    def streams(service):
        latest = service.get("/api/v1/report").json()["latest"]
        return {name: latest[name] for name in ("L1-A", "L1-B", "L2-B", "T1-LV", "A", "B")}

    eventually(lambda: streams(sharded) == streams(whole))
    assert sharded.stop() == 0
    eventually(lambda: not actors(cluster))
    left = family(cluster)
    cluster.stop()
    eventually(lambda: not living(left))


@needs_ray
def test_a_local_ray_stays_on_loopback_refuses_a_reload_and_ends_with_the_service(servers, site_file):
    service = on_ray(servers, site_file, servers.mosquitto(), "--workers", "2")
    processes = family(service)
    assert_all_on_loopback(processes)

    site_file.write_text(site_text(reach_km=30))
    service.popen.send_signal(signal.SIGHUP)
    assert "takes a restart" in eventually(lambda: alarms_of(service)["site_refused", "site"])["message"]

    # An actor that hangs must not hold up the stop.
    next(iter(actors(service).values())).suspend()
    began_s = time.monotonic()
    assert service.stop() == 0, service.log
    assert time.monotonic() - began_s < 10
    eventually(lambda: not living(processes), 20)


@needs_ray
@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--ray", "127.0.0.1:{port}"], "--ray needs --broker"),
        (["--ray", "auto", "--broker", "mqtt://127.0.0.1:{port}"], "--ray should be HOST:PORT"),
        (["--ray", "127.0.0.1:{port}", "--broker", "mqtt://127.0.0.1:{port}"], "no Ray answers at 127.0.0.1:"),
    ],
)
def test_flags_that_cannot_work_name_the_cause(site_file, flags, cause):
    port = free_port()
    result = tripwatch("run", site_file, *(flag.format(port=port) for flag in flags), cwd=site_file.parent)
    assert (result.returncode, result.stderr[: len(cause)]) == (1, cause)


def test_without_the_extra_the_service_needs_no_ray_and_the_flags_say_what_is_missing(site_file):
    hidden = "import sys; sys.modules['ray'] = None; import service.run; from service.cli import main; main()"
    argv = [sys.executable, "-c", hidden, "run", site_file, "--workers", "2"]
    result = subprocess.run(argv, capture_output=True, text=True, env=clean_environment(), timeout=120, check=False)
    assert (result.returncode, 'pip install ".[cluster]"' in result.stderr) == (1, True), result.stderr
