"""What a trip costs on 2,000 buses and on 20,000, through Mosquitto: python -m tests.benchmarks.locality [ROW ...]"""

import json
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import psutil

from adapters.message import wall_clock_us
from adapters.payloads.stamps import stamp_us
from adapters.site_file.reader import build_site
from engine.basics.clock import rfc3339
from tests.benchmarks.figures import Figure
from tests.engine.rings.world import ring, station, transformer
from tests.support.build import START_US, event
from tests.support.live_grid import incidents_of
from tests.support.servers import Servers, eventually
from tests.support.story import Story, chain, overcurrent, relay, zone

TRIPS, APART_S = 17, 1.0
_RMUS, _RINGS_AT_A_STATION, _BUSES_BETWEEN_SOURCES = 20, 10, 10


def rings(buses):
    """Each trip is on another ring, and the FPIs put it on that ring's third cable."""
    count = buses // _RMUS
    stations = ["LV", *(f"LV{n}" for n in range(1, count // _RINGS_AT_A_STATION))]
    rows = [ring(_RMUS, _RMUS // 2, prefix=f"N{n}") for n in range(count)]
    for n, row in enumerate(rows):
        row["from"]["bus"] = row["to"]["bus"] = stations[n // _RINGS_AT_A_STATION]
    tables = station(
        rings=rows,
        buses=[{"id": bus, "kv": 11} for bus in stations[1:]],
        transformers=[transformer(f"T-{bus}", bus) for bus in stations[1:]],
        terminals=[
            {"id": f"In-{bus}", "asset": f"T-{bus}", "bus": bus, "breaker": f"CB-{bus}"} for bus in stations[1:]
        ],
        relays=[
            relay(f"R{n}", f"N{n}F1", overcurrent("E", "earth", 60, 0.1), trips=[f"N{n}CB1"]) for n in range(count)
        ],
    )
    trips = []
    for number in range(TRIPS):
        n = number * (count // TRIPS)
        said = [(0.01, f"R{n}", "E.Str", True), (0.12, f"R{n}", "E.Op", True), (0.17, f"N{n}CB1", "Pos", "open")]
        said += [(0.18, f"R{n}", "E.Str", False), *((0.2, f"N{n}FPI{k}", "FltInd", k < 3) for k in range(1, 11))]
        trips.append(
            ([event(device, at_s, signal, value) for at_s, device, signal, value in said], f"N{n}CB1", f"N{n}C2")
        )
    return tables, trips, lambda incident: incident["sections"] and incident["sections"][0]["asset"]


def lines(buses):
    """A chain with a source at every tenth bus. Each fault is measured at one end of its line, and located from it."""
    names, every = [f"B{n}" for n in range(buses)], _BUSES_BETWEEN_SOURCES
    faulted = [4 + every * number * (buses // every // TRIPS) for number in range(TRIPS)]

    def site(count, relays):
        tables = chain(*(relay(f"R{n}", f"L{n}-B{n}", zone("Z1", 16)) for n in relays), buses=names[:count], km=(20,))
        tables = tables.model_dump(mode="json", by_alias=True, exclude_none=True)
        return tables | {
            "sources": [tables["sources"][0] | {"id": f"G{n}", "bus": names[n]} for n in range(0, count, every)]
        }

    story = Story(build_site(site(2 * every + 1, [4])), loads_mva={}, emfs={"G0": (1.02, 8)})
    told = story.fault("L4", "AG", 0.5, 3).trip("R4", "Z1").change(0.1, faults=()).lines(measured=["L4-B4"])
    told = json.dumps([entry for entry in told if not entry["retain"]])
    trips = [
        (json.loads(told.replace("L4-B4", f"L{n}-B{n}").replace("/R4", f"/R{n}")), f"CB-L{n}-B{n}", f"L{n}")
        for n in faulted
    ]
    return (
        site(buses, range(buses - 1)),
        trips,
        lambda incident: "distance_km" in (incident["fault"] or {}) and incident["fault"]["asset"],
    )


def measure(tables, trips, place_of):
    """The CPU time of the service and its workers, and the longest waits for /healthz and for a trip's alarm."""
    with tempfile.TemporaryDirectory() as folder, closing(Servers(Path(folder))) as servers:
        Path(folder, "site.yaml").write_text(json.dumps(tables))
        broker = servers.mosquitto()
        service = servers.tripwatch(Path(folder, "site.yaml"), broker)
        process, device, alarmed_s = psutil.Process(service.popen.pid), servers.client(broker), {}
        listener = servers.client(broker, "tripwatch/alarms/protection_trip/+")
        listener.mqtt.on_message = lambda _, __, m: alarmed_s.setdefault(m.topic.rpartition("/")[2], time.monotonic())

        def cpu_s():
            return sum(sum(each.cpu_times()[:2]) for each in (process, *process.children()))

        time.sleep(5)
        before_s, tripped_s, healthz_s = cpu_s(), {}, []
        for told, breaker, _ in trips:
            shift_us, tripped_s[breaker] = wall_clock_us() - START_US - 1_200_000, time.monotonic()
            for entry in sorted(told, key=lambda entry: "/phasors/" in entry["topic"]):
                payload = entry["payload"] | {"time": rfc3339(stamp_us(entry["payload"]["time"]) + shift_us)}
                device.mqtt.publish(entry["topic"], json.dumps(payload))
            # The last is watched until its wait for late events is over.
            while time.monotonic() < tripped_s[breaker] + (APART_S if len(tripped_s) < TRIPS else 6):
                asked_s = time.monotonic()
                service.get("/healthz").raise_for_status()
                healthz_s.append(time.monotonic() - asked_s)
                time.sleep(0.1)
        eventually(lambda: [i["status"] for i in incidents_of(service)] == ["final"] * TRIPS)
        spent_s = cpu_s() - before_s
        assert list(map(place_of, incidents_of(service))) == [place for _, _, place in trips], service.log
        return spent_s, max(healthz_s), max(alarmed_s[name] - at_s for name, at_s in tripped_s.items())


def main(*rows):
    missed = 0
    for row in rows or ("rings", "lines"):
        small, large = (measure(*{"rings": rings, "lines": lines}[row](buses)) for buses in (2000, 20_000))
        cost = f"{large[0]:.1f} s against {small[0]:.1f} s, with all that the service does meanwhile"
        for figure in (
            Figure(
                f"{TRIPS} trips on {row}: CPU time on 20,000 buses",
                large[0] / small[0],
                "times that on 2,000",
                cost,
                most=2,
            ),
            Figure("Longest wait for /healthz", large[1], "s", f"{small[1]:.2f} s on 2,000", most=1),
            Figure("Longest wait for a trip's alarm", large[2], "s", f"{small[2]:.2f} s on 2,000", most=1),
        ):
            print(figure, flush=True)
            missed += not figure.met
    return 1 if missed else 0


if __name__ == "__main__":
    raise SystemExit(main(*sys.argv[1:]))
