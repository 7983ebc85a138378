"""A grid that publishes in real time: trips, everyday events and an overloaded transformer."""

import json
import threading
import time
from collections import defaultdict
from functools import cache

import numpy as np
import yaml

from engine.basics.clock import rfc3339
from tests.support.build import E_11, START_US, STARTER, balanced, frame, reading
from tests.support.story import Story, chain, relay, site_of, zone

ROUND_S = 7
TICK_S = 0.1
MEASURED = ("L1-A", "L1-B", "L2-B")
LINES = chain(relay("R", "L1-A", zone("Z1", 40)), relay("Q", "L1-B", zone("Z1", 40)))


def site_text(reach_km=40):
    lines = chain(relay("R", "L1-A", zone("Z1", reach_km)), relay("Q", "L1-B", zone("Z1", 40)))
    tables, starter = lines.model_dump(mode="json", by_alias=True, exclude_none=True), yaml.safe_load(STARTER)
    unit = starter["transformers"][0]
    tables["buses"] += [{"id": unit["hv"], "kv": 132}, {"id": unit["lv"], "kv": 11}]
    tables["terminals"].insert(0, {"id": "T1-LV", "asset": "T1", "bus": unit["lv"]})
    return site_of(**tables | {"transformers": [unit]}).model_dump_json(by_alias=True)


@cache
def _round(kind):
    """Each leaves the grid as it found it."""
    story, tripped = Story(LINES), {"quiet": "", "sound": "RQ", "overreach": "R"}[kind]
    if tripped:
        story.fault("L1" if kind == "sound" else "L2", "BC", 0.4, at_s=1).change(1.1, faults=())
    for name in tripped:
        story.trip(name, "Z1", 1.03, since_s=1.01).say(1.2, name, "Z1.Op", False)
        story.open(2.5, LINES.relay[name].terminal, poles="")
    lines = story.lines(until_s=ROUND_S - story.offset_s, measured=MEASURED, slip_hz=0)
    lines += [frame("T1-LV", at_s, balanced(E_11), balanced(1400, 170)) for at_s in range(ROUND_S)]
    lines.append(reading("T1", 0, ambient_c=30, tap=5))
    timed = [(np.datetime64(entry["payload"]["time"][:-1], "us").astype(int) - START_US, entry) for entry in lines]
    return sorted(((int(at_us), e) for at_us, e in timed if 0 <= at_us < ROUND_S * 10**6), key=lambda pair: pair[0])


class LiveGrid:
    """Plays the rounds that it is asked for, and quiet ones in between."""

    def __init__(self, servers, broker, everyday_events=False):
        self._client, self._everyday = servers.client(broker), everyday_events
        self.wanted, self.played, self.events_sent = [], [], 0
        self._stop = threading.Event()
        for kind in ("quiet", "sound", "overreach"):
            _round(kind)
        self._thread = threading.Thread(target=self._play, daemon=True)
        servers.others.callback(self._stop.set)

    def start(self, *kinds):
        self.wanted += kinds
        self._thread.start()
        return self

    def stop(self):
        """At the end of the round."""
        self._stop.set()
        self._thread.join()

    def _play(self):
        start_us = (time.time_ns() // 10**9 + 1) * 10**6
        while not self._stop.is_set():
            kind = self.wanted.pop(0) if self.wanted else "quiet"
            ticks = defaultdict(list)
            for at_us, entry in _round(kind):
                ticks[int(at_us / 1e6 / TICK_S)].append((start_us + at_us, entry))
            for tick in range(round(ROUND_S / TICK_S)):
                time.sleep(max(start_us / 1e6 + (tick + 1) * TICK_S - time.time(), 0))
                self._publish(ticks[tick], start_us + round(tick * TICK_S * 1e6))
            self.played.append(kind)
            start_us += ROUND_S * 10**6

    def _publish(self, entries, now_us):
        batches = defaultdict(list)
        for at_us, entry in entries:
            batches[entry["topic"]].append(entry["payload"] | {"time": rfc3339(at_us)})
        if self._everyday:
            news = {"time": rfc3339(now_us), "signal": f"Aux{self.events_sent % 50}", "value": self.events_sent}
            batches["grid/events/Q"].append(news)
        for topic, payloads in batches.items():
            self.events_sent += len(payloads) * ("/events/" in topic)
            self._client.mqtt.publish(topic, json.dumps(payloads), qos=int("/phasors/" not in topic))


def events_of(service):
    page = service.get("/api/v1/events", limit=10_000).json()
    found = page["events"]
    while page["next"]:
        page = service.get("/api/v1/events", limit=10_000, cursor=page["next"]).json()
        found += page["events"]
    return sorted((e["time"], e["device"], e["signal"], str(e["value"]), e["flag"]) for e in found)


def incidents_of(service):
    return service.get("/api/v1/incidents", limit=1000).json()["incidents"][::-1]


def finished(service, count):
    incidents = incidents_of(service)
    return len(incidents) >= count and all(incident["status"] == "final" for incident in incidents) and incidents


def alarms_of(service):
    return {(alarm["code"], alarm["asset"]): alarm for alarm in service.get("/api/v1/report").json()["alarms"]}


def metric(service, name):
    lines = service.get("/metrics").text.splitlines()
    return next((float(line.rpartition(" ")[2]) for line in lines if line.startswith(f"tripwatch_{name} ")), 0)
