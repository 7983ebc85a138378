import json
import socket
import threading
import time
from pathlib import Path

import numpy as np
import pytest

from engine.basics.clock import rfc3339
from tests.end_to_end.test_crashes import KEEPS_ALL, judged
from tests.support.build import E_11, balanced, phasors
from tests.support.live_grid import LiveGrid, alarms_of, events_of, finished, metric, site_text
from tests.support.servers import eventually, http

TOPIC = b"grid/phasors/T1-LV"


class Flood(threading.Thread):
    """Keeps five frames published for each that the service has taken. No client library is quick enough."""

    def __init__(self, broker, service):
        super().__init__(daemon=True)
        self.service, self.sent, self.stop = service, 0, threading.Event()
        self.link = socket.create_connection(("127.0.0.1", broker.port))
        self.link.sendall(b"\x10\x0c\x00\x04MQTT\x04\x02\x00\x00\x00\x00")
        body = (
            b"\x00%c%s" % (len(TOPIC), TOPIC)
            + json.dumps(phasors(0, balanced(E_11), balanced(900)) | {"time": 10**15}).encode()
        )
        self.head, self.tail = (b"\x30%c%c%s" % (len(body) % 128 + 128, len(body) // 128, body)).split(b"%d" % 10**15)

    def taken(self):
        return metric(self.service, 'messages_total{connection="phasors"}')

    def run(self):
        with self.link:
            while not self.stop.wait(0.2):
                owed, now_us = max(int(5 * self.taken()) - self.sent, 1000), time.time_ns() // 1000
                self.link.sendall(b"".join(b"%s%d%s" % (self.head, now_us + n, self.tail) for n in range(owed)))
                self.sent += owed


def resident_mib(service):
    return int(Path(f"/proc/{service.popen.pid}/statm").read_text().split()[1]) / 256


@pytest.mark.parametrize("rounds", [2, pytest.param(18, marks=pytest.mark.soak)])
def test_five_times_too_many_phasors_are_shed_openly_and_cost_no_event(servers, site_file, rounds):
    site_file.write_text(site_text())
    broker = servers.mosquitto(settings=KEEPS_ALL)
    grid, service = LiveGrid(servers, broker, everyday_events=True), servers.tripwatch(site_file, broker)
    flood, delays_s, sizes_mib = Flood(broker, service), [], []

    def listen():
        with http.stream("GET", f"{service.url}/api/v1/stream") as stream:
            for line in stream.iter_lines():
                if flood.stop.is_set():
                    return
                if line.startswith("data:") and '"Aux' in line and "signal" in (event := json.loads(line[5:])):
                    # The grid publishes a tick after the stamp.
                    delays_s.append(time.time() - 0.1 - np.datetime64(event["time"][:-1], "us").astype(int) / 1e6)

    threading.Thread(target=listen, daemon=True).start()
    servers.others.callback(flood.stop.set)
    flood.start()
    grid.start(*["sound"] * rounds)
    while len(grid.played) < rounds:
        time.sleep(0.5)
        sizes_mib.append(resident_mib(service))
    eventually(lambda: alarms_of(service)["phasors_shed", "phasors"]["active"])
    flood.stop.set()
    flood.join()
    share = flood.taken() / flood.sent
    grid.stop()

    eventually(lambda: len(events_of(service)) == grid.events_sent)
    assert metric(service, 'dropped_total{reason="overrun"}') + metric(service, 'dropped_total{reason="queue_full"}')
    incidents = eventually(lambda: finished(service, rounds))
    assert len(incidents) == rounds
    for incident in incidents:
        assert judged(incident).keys() == {"R", "Q"}
        assert set(judged(incident).values()) == {"correct"} or incident.get("frames_lost"), incident["summary"]
        assert set(judged(incident).values()) <= {"correct", "undetermined"}
    assert {code for code, _ in alarms_of(service)} & {"suspect_operation", "breaker_failure", "breaker_slow"} == set()
    thirds = [round(max(part)) for part in np.array_split(sizes_mib, 3)]
    print(
        f"\n{share:.0%} of {flood.sent} frames taken; peak MiB by thirds {thirds}; {len(delays_s)} events shown after"
    )
    print(f"{np.percentile(delays_s, [50, 99, 100]).round(3)} s (median, 99th percentile, worst)")


def test_a_chattering_relay_fills_neither_the_store_nor_the_alarm_list(servers, site_file):
    site_file.write_text(site_text())
    broker = servers.mosquitto(settings=KEEPS_ALL)
    service, device, start_us = servers.tripwatch(site_file, broker), servers.client(broker), time.time_ns() // 1000
    flips = [{"time": rfc3339(start_us + 100 * n), "signal": "Z1.Op", "value": n % 2 == 0} for n in range(20_000)]
    for first in range(0, len(flips), 1000):
        device.publish("grid/events/R", flips[first : first + 1000])
    device.publish("grid/events/CB-L2-B", {"time": rfc3339(start_us), "signal": "Pos", "value": "open"})
    eventually(lambda: not alarms_of(service)["device_chatter", "R"]["active"])
    events = events_of(service)
    assert 500 < len(events) < 510
    assert len(events) + metric(service, 'dropped_total{reason="chatter"}') >= len(flips) + 1
    assert events[-1] == (flips[-1]["time"], "R", "Z1.Op", "False", None), "its last state is kept"
    assert "CB-L2-B" in {device for _, device, *_ in events}
    assert alarms_of(service).keys() == {("device_chatter", "R"), ("protection_trip", "CB-L1-A")}
    assert len(service.get("/api/v1/alarm-log").json()["entries"]) == 3
