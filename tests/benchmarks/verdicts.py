"""Verdicts and locations on seeded random incidents: python -m tests.benchmarks.verdicts [DRAWS]"""

import sys
from collections import Counter

import numpy as np

from engine.incident import ACCUSATIONS
from tests.support.draws import DEFECTS, draw
from tests.support.story import codes, verdicts


def misses(drawn, defect, report):
    found = {name: verdict.split()[0] for name, verdict in verdicts(report).items()}
    for name, verdict in found.items():
        if verdict in ACCUSATIONS and name not in drawn.guilty:
            yield "false accusation", name
        elif name in drawn.tripped and name not in drawn.guilty and verdict != "correct":
            yield "right trip undetermined", name
    for name, verdict in drawn.guilty.items():
        if found.get(name) != verdict:
            yield "defect missed", f"{name} is {found.get(name)}"
    breakers = {asset for code, asset in codes(report) if code.startswith("breaker")}
    if breakers != ({"CB-L1-A"} if defect == "stuck" else set()):
        yield "breaker misjudged", breakers
    faults = [(i["fault"].get("asset"), i["fault"]["type"]) if i["fault"] else None for i in report["incidents"]]
    if faults != [(drawn.line, drawn.fault_type) if drawn.fault_type else None]:
        yield "fault misnamed", faults


def main(count=400):
    tally, errors = Counter(), []
    for seed in range(count):
        defect = DEFECTS[seed % len(DEFECTS)]
        drawn = draw(seed, defect)
        report = drawn.story.report()
        for kind, detail in misses(drawn, defect, report):
            tally[kind] += 1
            print(f"seed {seed} ({defect}, {drawn.fault_type} at {drawn.fraction:.2f}): {kind}: {detail}")
        fault = (report["incidents"] or [{}])[0].get("fault") or {}
        if "distance_km" in fault:
            length_km = drawn.story.site.line[drawn.line].length_km
            errors.append(
                (abs(fault["distance_km"] / length_km - drawn.fraction), fault["distance_uncertainty_km"] / length_km)
            )
    error, stated = np.array(errors).T
    print(f"{count} draws: {dict(tally) or 'no miss'}")
    print("location error, % of the line, median and 95th percentile:", np.percentile(100 * error, [50, 95]).round(2))
    print(f"within the stated uncertainty: {100 * np.mean(error <= stated):.0f}%")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
