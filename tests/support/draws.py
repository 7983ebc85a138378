"""Random incidents on a chain of lines, played out by ideal relays with at most one planted defect."""

from dataclasses import dataclass

import numpy as np

from engine.basics.fault_types import FAULT_TYPES
from tests.support.ideal_relays import Defects, Player
from tests.support.story import Story, chain, overcurrent, relay, zone

DEFECTS = ("none", "silent", "slow", "stuck", "overreach", "reverse", "spurious", "high_resistance")


@dataclass
class Draw:
    story: Story
    line: str
    fault_type: str | None
    fraction: float
    ohm: float
    # The one relay that deserves blame, and for what.
    guilty: dict
    tripped: set


def _site(rng):
    km = rng.uniform(30, 120, 3)
    relays = []
    for n, ends in enumerate(("SA", "AB", "BC")):
        for bus in ends:
            zones = [zone("PDIS1", 0.8 * km[n]), zone("PDIS2", 1.25 * km[n], 0.4), zone("PDIS3", 2.6 * km[n], 1)]
            grading = {"curve": "iec_standard_inverse", "tms": 0.35 if n == 1 else 0.7, "direction": "forward"}
            relays += [relay(f"21-L{n}-{bus}", f"L{n}-{bus}", *zones)]
            relays += [relay(f"67N-L{n}-{bus}", f"L{n}-{bus}", overcurrent("PTOC1", "earth", 120, **grading))]
    kv, hz, sources = int(rng.choice([132, 220, 275, 400])), int(rng.choice([50, 60])), rng.uniform(3, 30, 2)
    site = chain(*relays, km=km.tolist(), kv=kv, sources=sources.tolist(), frequency_hz=hz)

    return site, as_built(site, rng)


def as_built(site, rng):
    """The plant as it really is, which the site file knows only roughly."""

    def off(row, **shares):
        given = {name: share for name, share in shares.items() if getattr(row, name)}
        return row.model_copy(
            update={
                n: tuple((np.array(getattr(row, n)) * rng.uniform(1 - s, 1 + s)).tolist()) for n, s in given.items()
            }
        )

    lines = tuple(off(line, z1_ohm_per_km=0.02, z0_ohm_per_km=0.05) for line in site.lines)
    sources = tuple(off(source, z1_ohm=0.15, z0_ohm=0.15) for source in site.sources)
    couplings = tuple(off(coupling, z0_ohm_per_km=0.1) for coupling in site.couplings)
    tables = {name: getattr(site, name) for name in type(site).model_fields}
    return type(site).model_construct(**tables | {"lines": lines, "sources": sources, "couplings": couplings})


def draw(seed, defect=None):
    rng = np.random.default_rng(seed)
    defect = defect or str(rng.choice(DEFECTS))
    site, true_site = _site(rng)
    loads = {bus: site.buses[0].kv * rng.uniform(0, 0.5) * (1 + 0.3j) for bus in "AB"}
    story = Story(site, seed, loads, {"West": (rng.uniform(1, 1.04), rng.uniform(-15, 15))}, true_site=true_site)
    if defect == "spurious":
        story.trip("21-L1-A", "PDIS1")
        return Draw(story, "L1", None, 0, 0, {"21-L1-A": "unnecessary_trip"}, {"21-L1-A"})

    line = {"overreach": "L2", "reverse": "L0"}.get(defect, "L1")
    fraction = rng.uniform(0.02, 0.98) if defect in ("none", "high_resistance") else rng.uniform(0.15, 0.6)
    fault_type, ohm = str(rng.choice(FAULT_TYPES)), rng.uniform(0.05, 2 if defect != "none" else 8)
    if defect == "high_resistance":
        fault_type, ohm = str(rng.choice(FAULT_TYPES[:3])), rng.uniform(60, 150)
    story.fault(line, fault_type, fraction, ohm)
    verdict = {
        "silent": "failure_to_trip",
        "slow": "slow_trip",
        "overreach": "unnecessary_trip",
        "reverse": "unnecessary_trip",
    }
    drawn = Draw(
        story, line, fault_type, fraction, ohm, {"21-L1-A": verdict[defect]} if defect in verdict else {}, set()
    )
    if defect in ("overreach", "reverse"):
        story.trip("21-L1-A", "PDIS1", 0.036)
        drawn.tripped.add("21-L1-A")
    late_s = {"21-L1-A": rng.uniform(0.12, 0.25) * (defect == "slow")}
    defects = Defects("21-L1-A" if defect == "silent" else None, late_s, "CB-L1-A" if defect == "stuck" else None)
    drawn.tripped |= Player(story, fault_type, defects, rng).play(4).tripped.keys()
    return drawn
