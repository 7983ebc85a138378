"""What a frame costs the coordinator and the actors, beside one process: python -m tests.benchmarks.cluster"""

import argparse
import json
import socket
import tempfile
import time
from collections import Counter
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil

from adapters.allocator import tune_memory
from adapters.message import wall_clock_us
from engine.basics.clock import SECOND_US
from tests.benchmarks.grid import DELAY_US, RATE_HZ, Traffic, site_of, site_tables, spread_faults
from tests.benchmarks.processes import _packet, _published
from tests.support.build import START_US
from tests.support.live_grid import finished, metric
from tests.support.ray_cluster import on_ray
from tests.support.servers import Servers, eventually
from tests.support.shards import watch

# The first trends make their series in the store, which happens only once.
_WARM_UP_S, _FAULT_S = 12, 8
_TERMINALS_PER_STREAM = 250


def _rows(traffic):
    """Naming each terminal lets a stream go only to the shards that need it."""
    return [
        {"stream": f"pdc{n // _TERMINALS_PER_STREAM}", "station": name, "terminal": name}
        for n, name in enumerate(traffic.ids)
    ]


def _spent_s(service):
    top, spent = psutil.Process(service.popen.pid), Counter()
    spent["service"] = sum(top.cpu_times()[:2])
    for child in top.children(recursive=True):
        spent["actors" if "ray::Worker" in " ".join(child.cmdline()) else "Ray"] += sum(child.cpu_times()[:2])
    return spent


def _play(broker, services, options):
    """In real time. Returns the CPU time that each service took over the quiet stretch; a fault follows it."""
    end_s = _WARM_UP_S + options.seconds
    traffic = Traffic(options.terminals, 0, spread_faults(options.terminals, 1, end_s + 1, end_s + 2))
    traffic.phasors((end_s + 1) * RATE_HZ, 1)
    traffic = Traffic(options.terminals, wall_clock_us() + SECOND_US, traffic.faults)
    marks = []
    with socket.create_connection(("127.0.0.1", broker.port)) as connection:
        connection.sendall(_packet(0x10, b"\0\4MQTT\4\2\0\0\0\0"))
        connection.recv(4)
        connection.sendall(_published(traffic.configurations() + traffic.retained()))
        for first in range(0, (end_s + _FAULT_S) * RATE_HZ, 5):
            packets = _published(traffic.events(first, 5) + traffic.c37118(first, 5))
            time.sleep(max(traffic.time_us(first + 5) + DELAY_US - wall_clock_us(), 0) / SECOND_US)
            connection.sendall(packets)
            if first in (_WARM_UP_S * RATE_HZ, end_s * RATE_HZ):
                marks.append([_spent_s(service) for service in services])
        connection.sendall(_packet(0xE0, b""))
    return [after - before for before, after in zip(*marks, strict=True)]


def _timed(site, messages, from_s, workers, options):
    """The CPU time in all, in the main thread and in the shards, and the bytes that those sent; and the report."""
    marks, to_s = [], from_s + options.seconds

    def mark(shards):
        theirs = sum(shard.cpu_s for shard in shards), sum(shard.sent_bytes for shard in shards)
        marks.append([time.process_time(), time.thread_time(), *theirs])

    tune_memory()
    times = [(from_s, mark), (to_s, mark)]
    report = watch(site, messages, to_s + 0.1, workers, times, result_interval_s=options.result_interval_s)
    return np.subtract(marks[1], marks[0]), report


def _quiet_grid(terminals, seconds, frames_per_s):
    traffic = Traffic(terminals, START_US)
    messages = traffic.configurations()
    for first in range(0, seconds * RATE_HZ, RATE_HZ):
        messages += traffic.c37118(first, frames_per_s) + traffic.events(first, RATE_HZ)
    return site_of(terminals, pmus=_rows(traffic)), sorted(messages, key=lambda message: message.arrival_us)


def _simulated(options):
    """Under a simulated clock, with neither Ray nor a broker, so that any machine can time a large site."""
    end_s, frames = _WARM_UP_S + options.seconds, options.terminals * RATE_HZ * options.seconds
    site, messages = _quiet_grid(options.terminals, end_s, RATE_HZ)
    spent = []
    for workers in None, options.workers:
        times, report = _timed(site, messages, _WARM_UP_S, workers, options)
        assert report["health"].frames == options.terminals * RATE_HZ * end_s, report["dropped"]
        spent.append(times)
    (whole_s, *_), (all_s, _, actors_s, sent_bytes) = spent
    _show(frames, {"one process": whole_s, "the coordinator": all_s - actors_s, "the actors together": actors_s})
    print(f"{sent_bytes / frames:.1f} bytes a frame go to the coordinator")


def _coordinator(options):
    """It gets a frame a second however many are sent, so sending no more shows its cost for a very large site."""
    from_s = 30
    site, messages = _quiet_grid(options.terminals, from_s + options.seconds, 1)
    (all_s, main_s, actors_s, _), report = _timed(site, messages, from_s, options.workers, options)
    assert report["health"].frames == options.terminals * (from_s + options.seconds), report["dropped"]
    cores, in_loop = (all_s - actors_s) / options.seconds, (main_s - actors_s) / options.seconds
    print(f"the coordinator takes {cores:.2f} cores: {in_loop:.2f} in its loop, and the rest in the store's thread")


def _live(options):
    """Both services at once, in real time, through Mosquitto and a local Ray."""
    with tempfile.TemporaryDirectory() as folder, closing(Servers(Path(folder))) as servers:
        site = servers.folder / "site.yaml"
        site.write_text(json.dumps(site_tables(options.terminals) | {"pmus": _rows(Traffic(options.terminals, 0))}))
        broker = servers.mosquitto(settings="allow_anonymous true\nmax_queued_messages 0")
        settings = {"result_interval_s": options.result_interval_s}
        services = [servers.tripwatch(site, broker, **settings)]
        services.append(on_ray(servers, site, broker, "--workers", options.workers, **settings))
        whole, sharded = _play(broker, services, options)
        sent = options.terminals * RATE_HZ * (_WARM_UP_S + options.seconds + _FAULT_S)
        for service in services:
            eventually(lambda service=service: metric(service, "frames_total") == sent)
            (incident,) = eventually(lambda service=service: finished(service, 1))
            assert [operation["verdict"] for operation in incident["operations"]] == ["correct"] * 2, incident
        top = psutil.Process(services[1].popen.pid)
        actors = [child for child in top.children(recursive=True) if "ray::Worker" in " ".join(child.cmdline())]
        memory_mb = [round(process.memory_info().rss / 1e6) for process in (top, *actors)]
        services[1].stop()
    spent_s = {"one process": whole["service"], "the coordinator": sharded["service"]}
    spent_s |= {"the actors together": sharded["actors"], "Ray's own processes": sharded["Ray"]}
    _show(options.terminals * RATE_HZ * options.seconds, spent_s)
    print(f"resident MB: {memory_mb[0]} in the coordinator, and {memory_mb[1:]} in the actors")


def _show(frames, spent_s):
    for name, cpu_s in spent_s.items():
        print(f"{name:>20}: {1e6 * cpu_s / frames:.2f} us a frame, {cpu_s / spent_s['one process']:.2f} of one process")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    modes = {"simulated": _simulated, "live": _live, "coordinator": _coordinator}
    parser.add_argument("mode", nargs="?", choices=modes, default="simulated")
    parser.add_argument("--terminals", type=int, default=10_000, help="a multiple of 40")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--seconds", type=int, default=10, help="a multiple of 10, as trends are stored that often")
    parser.add_argument("--result-interval-s", type=float, default=10)
    options = parser.parse_args()
    print(f"{options.terminals:,} terminals, {options.workers} actors, results every {options.result_interval_s:g} s")
    modes[options.mode](options)


if __name__ == "__main__":
    main()
