"""How often the first choice is the faulted cable, on random rings that OpenDSS solves.

python -m tests.benchmarks.rings [COUNT [SEED]]
"""

import sys
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from config.rings import Expansion
from engine.analysis.rings.situation import FeederPhasors
from tests.engine.rings.world import CABLES, Truth, advise, log, ring, station, tripped

MISS_RATE, FALSE_RATE = 0.05, 0.02
KINDS = {"AG": 0.24, "BG": 0.24, "CG": 0.24, "AB": 0.04, "BC": 0.04, "CA": 0.04}
KINDS |= {"ABG": 0.03, "BCG": 0.03, "CAG": 0.03, "ABC": 0.07}
PICKUP_A = {"phase": 900, "earth": 120}
BANDS = ((0, 0.7), (0.7, 0.85), (0.85, 0.95), (0.95, 0.99), (0.99, 1.01))


def random_site(random):
    count = int(random.integers(6, 16))
    open_at = count // 2 + int(random.integers(-1, 3))
    row = ring(count, open_at, detects=str(random.choice(["earth", "all"])))
    row["fpi"]["pickup_a"] = 240 if row["fpi"]["detects"] == "earth" else 400
    for span in [*row["rmus"], row["to"]]:
        span.update(length_km=round(random.uniform(0.4, 1.6), 2), cable=str(random.choice(list(CABLES))))
    elements = [
        {"id": name, "type": "overcurrent", "quantity": name, "pickup_a": amps, "curve": "definite_time", "delay_s": 0}
        for name, amps in PICKUP_A.items()
    ]
    relays = [{"id": f"R{n}", "terminal": f"F{n}", "trips": [f"CB{n}"], "elements": elements} for n in (1, 2)]
    neutral_ohm = random.choice([0, 0, 6.35, 12.7])
    return Expansion(station(neutral_ohm, rings=[row], relays=relays)).site(), count, open_at


def as_built(site, random):
    """The plant differs from its site file: each cable by itself, and all of them together."""

    def off(row, **spreads):
        scaled = {key: tuple((getattr(row, key) * spread()).tolist()) for key, spread in spreads.items()}
        return row.model_copy(update=scaled)

    z1, z0 = random.normal(1, 0.015), random.normal(1, 0.03)
    lines = [
        off(line, z1_ohm_per_km=lambda: random.normal(z1, 0.02, 2), z0_ohm_per_km=lambda: random.normal(z0, 0.04, 2))
        for line in site.lines
    ]
    sources = [off(source, z1_ohm=lambda: random.uniform(0.85, 1.15, 2)) for source in site.sources]
    units = [u.model_copy(update={"impedance_percent": random.normal(12, 0.4)}) for u in site.transformers]
    return type(site)(**dict(site) | {"lines": lines, "sources": sources, "transformers": units})


def through_instruments(true, random):
    """Each CT and VT has its own ratio and angle error, and each reading its noise."""
    vt, ct = (random.normal(1, 0.004, 3) * np.exp(1j * np.radians(random.normal(0, 0.25, 3))) for _ in range(2))
    exact = (true.v_before * vt, true.i_before * ct, true.v * vt, true.i * ct)
    return FeederPhasors(*(x * (1 + random.normal(0, 0.002, 3) + 1j * random.normal(0, 0.002, 3)) for x in exact))


def random_fault(random):
    """One that trips its feeder. The path is the feeder's cables and RMU numbers, outwards."""
    while True:
        site, count, open_at = random_site(random)
        lengths_km = np.array([line.length_km for line in site.lines])
        number = int(random.choice(count + 1, p=lengths_km / lengths_km.sum()))
        kind = str(random.choice(list(KINDS), p=list(KINDS.values())))
        resistance_ohm = random.lognormal(np.log(1.5 if kind[1] == "G" else 0.3), 1)
        loads_mva = {f"RMU{n}": random.uniform(0.05, 0.6) * (1 + 0.33j) for n in range(1, count + 1)}
        emfs = {"Grid": (random.uniform(0.98, 1.05), 0)}
        place = (f"C{number}", kind, round(random.uniform(0.01, 0.99), 3), resistance_ohm)
        truth = Truth(as_built(site, random), *place, loads_mva=loads_mva, emfs=emfs)
        feeder = "F1" if number < open_at else "F2"
        current_a = truth.phasors(feeder).i
        earth = abs(current_a.sum()) > PICKUP_A["earth"]
        if earth or np.abs(current_a).max() > PICKUP_A["phase"]:
            return site, truth, feeder, bool(earth), count, open_at


def plain_rules(lit, feeder, count, open_at):
    """The cable before the first dark FPI, and the cable after the last lit one. They differ when one lies."""
    if feeder == "F1":
        cables, rmus = list(range(open_at)), range(1, open_at)
    else:
        cables, rmus = list(range(count, open_at - 1, -1)), range(count, open_at, -1)
    shown = [f"FPI{n}" in lit for n in rmus]
    first_dark = [*shown, False].index(False)
    last_lit = max((index + 1 for index, is_lit in enumerate(shown) if is_lit), default=0)
    return {"plain rule, first dark": f"C{cables[first_dark]}", "plain rule, last lit": f"C{cables[last_lit]}"}


def run(count, seed):
    random = np.random.default_rng(seed)
    hits, stated, tally = defaultdict(list), defaultdict(list), defaultdict(Counter)
    for _ in range(count):
        site, truth, feeder, earth, rmus, open_at = random_fault(random)
        due = truth.lit()
        lit = [f.id for f in site.fpis if random.random() < (1 - MISS_RATE if f.id in due else FALSE_RATE)]
        liars, phasors = set(due) ^ set(lit), through_instruments(truth.phasors(feeder), random)
        bare = tripped(site, feeder, earth_fault=earth)
        sensed = bool(abs(phasors.i.sum()) > 240 or (site.fpis[0].detects == "all" and np.abs(phasors.i).max() > 400))
        choices = plain_rules(lit, feeder, rmus, open_at)
        for name, situation in {
            "FPIs alone": bare,
            "FPIs and relay current": replace(bare, reported_current_a={feeder: np.abs(phasors.i).max()}),
            "FPIs and phasors": replace(bare, measured={feeder: phasors}),
        }.items():
            hint = advise(site, situation, log(site, lit))
            choices[name] = hint.sections[0].asset
            stated[name].append((hint.sections[0].probability, choices[name] == truth.fault.asset))
            suspects, candidates = set(hint.suspect_fpis), [section.asset for section in hint.sections]
            tally[name].update(
                liars=len(liars),
                named=len(suspects & liars),
                wronged=len(suspects - liars),
                outside=truth.fault.asset not in candidates,
            )
        for name, choice in choices.items():
            hits[name].append((choice == truth.fault.asset, sensed))
    return hits, stated, tally


def main(count=2000, seed=1):
    hits, stated, tally = run(count, seed)
    print(f"{count} faults, seed {seed}. First choice right, of all and of those above the FPIs' pickup:")
    for name, rows in hits.items():
        right, sensed = np.array(rows).T
        print(f"  {name:24} {right.mean():6.1%} {right[sensed].mean():6.1%} of {sensed.sum()}")
    for name, rows in stated.items():
        print(f"{name}:")
        chance, right = np.array(rows).T
        for low, high in BANDS:
            if (band := (low <= chance) & (chance < high)).any():
                said = f"{band.sum():4} hints said {chance[band].mean():.1%}"
                print(f"  {low:4.0%} to {min(high, 1):4.0%}: {said}, and {right[band].mean():.1%} were right")
        counts = tally[name]
        print(f"  named {counts['named']} of {counts['liars']} lying FPIs, and {counts['wronged']} sound ones")
        print(f"  the fault was on no candidate {counts['outside']} times")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
