"""How long a hint takes on 5,000 RMUs, with the graph built afresh each time and the imports done.

python -m tests.benchmarks.rings_speed
"""

import statistics
import time

from config.rings import Expansion
from engine.analysis.rings.advisor import Advisor
from engine.analysis.rings.records import FpiRecords
from engine.network.model import Network
from engine.reports.ring_document import hint_summary
from tests.engine.rings.world import Truth, build, log, ring, station, transformer, tripped
from tests.support.build import us

RMUS, RINGS_PER_STATION = 5000, 10


def network(per_ring):
    rings = [ring(per_ring, per_ring // 2, prefix=f"N{n}" if n else "") for n in range(RMUS // per_ring)]
    stations = [f"LV{n}" for n in range(1, len(rings) // RINGS_PER_STATION)]
    for index, row in enumerate(rings):
        row["from"]["bus"] = row["to"]["bus"] = ["LV", *stations][index // RINGS_PER_STATION]
        for rmu in row["rmus"]:
            rmu["length_km"] = 20 / per_ring
    buses, units = [{"id": bus, "kv": 11} for bus in stations], [transformer(f"T-{bus}", bus) for bus in stations]
    return Expansion(station(rings=rings, buses=buses, transformers=units)).site(), rings[0]


def main():
    for per_ring in (20, 250, 5000):
        site, first = network(per_ring)
        events = log(site, range(1, 5))
        situations = {"FPIs alone": tripped(site, "F1", earth_fault=None)}
        if per_ring < RMUS:
            situations["with phasors"] = tripped(site, "F1", measured=Truth(build(first), "C4").measured("F1"))
        for name, situation in situations.items():
            seconds = []
            for _ in range(6):
                start = time.perf_counter()
                hint = Advisor(Network(site)).hint(situation, events, FpiRecords(), us(120))
                seconds.append(time.perf_counter() - start)
            took = f"median {statistics.median(seconds[1:]):.2f} s, worst {max(seconds[1:]):.2f} s"
            print(f"{RMUS // per_ring} rings of {per_ring}, {name}: {took}, first {seconds[0]:.2f} s")
            print(hint_summary(hint))


if __name__ == "__main__":
    main()
