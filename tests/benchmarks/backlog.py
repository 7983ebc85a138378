"""SIGTERM at the height of a storm, and the restart: python -m tests.benchmarks.backlog [TERMINALS]

This is the real process behind Mosquitto, so the sender and the broker take their share of the machine.
"""

import json
import socket
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

from adapters.message import wall_clock_us
from tests.benchmarks.figures import Figure
from tests.benchmarks.grid import RATE_HZ, site_tables
from tests.benchmarks.processes import _packet, _published
from tests.benchmarks.weather import Weather, weather
from tests.support.live_grid import incidents_of
from tests.support.servers import Servers, eventually

FAULTS, _LEAD_IN_S, _STORM_S, _FRAMES_AT_ONCE = 100, 3, 10, 5


def _send(port, traffic, packets):
    with socket.create_connection(("127.0.0.1", port)) as connection:
        connection.sendall(_packet(0x10, b"\0\4MQTT\4\2\0\0\0\0"))
        connection.recv(4)
        connection.sendall(_published(traffic.configurations() + traffic.retained()))
        time.sleep(2)
        began_s = time.monotonic()
        for number, each in enumerate(packets, 1):
            time.sleep(max(began_s + number * _FRAMES_AT_ONCE / RATE_HZ - time.monotonic(), 0))
            connection.sendall(each)
        connection.sendall(_packet(0xE0, b""))


def main(terminals=10_000):
    traffic = Weather(
        terminals, wall_clock_us() // 10**6 * 10**6, weather(terminals, FAULTS, _LEAD_IN_S, _LEAD_IN_S + _STORM_S)
    )
    firsts = range(0, round((traffic.faults[-1].opened_s + 2) * RATE_HZ), _FRAMES_AT_ONCE)
    packets = [_published(traffic.events(n, _FRAMES_AT_ONCE) + traffic.c37118(n, _FRAMES_AT_ONCE)) for n in firsts]
    with tempfile.TemporaryDirectory() as folder, closing(Servers(Path(folder))) as servers:
        site, broker = (
            Path(folder, "site.yaml"),
            servers.mosquitto(settings="allow_anonymous true\nmax_queued_messages 0"),
        )
        site.write_text(json.dumps(site_tables(terminals) | {"pmus": traffic.pmus}))
        service = servers.tripwatch(site, broker)
        _send(broker.port, traffic, packets)
        unfinished = FAULTS - sum(incident["status"] == "final" for incident in incidents_of(service))
        began_s = time.monotonic()
        assert service.stop() == 0, service.log
        took_s, service = time.monotonic() - began_s, servers.tripwatch(site, broker)
        time.sleep(20)
        eventually(lambda: all(incident["status"] == "final" for incident in incidents_of(service)))
        incidents = incidents_of(service)
    right = {traffic.fault_of(incident) for incident in incidents} - {None}
    shed = [{o["relay"] for o in i["operations"]} for i in incidents if i.get("lost_frames")]
    excused = {
        fault for fault in traffic.faults if any(relays & traffic.due(fault)[1].keys() for relays in shed)
    } - right
    for fault in set(traffic.faults) - right - excused:
        own = [i for i in incidents if {o["relay"] for o in i["operations"]} & traffic.due(fault)[1].keys()]
        print("Unaccounted for:", fault, *(f"{i['summary']} {i['missing']}" for i in own))
    detail = f"{len(right)} were judged rightly, and {len(excused)} say which frames were lost"
    figures = [
        Figure(
            f"SIGTERM on {terminals:,} terminals",
            took_s,
            "s",
            f"{unfinished} of {FAULTS} had no final verdict",
            most=10,
        ),
        Figure("Faults unaccounted for after the restart", FAULTS - len(right | excused), "faults", detail, most=0),
    ]
    print(*figures, sep="\n")
    return 0 if all(figure.met for figure in figures) else 1


if __name__ == "__main__":
    raise SystemExit(main(*map(int, sys.argv[1:])))
