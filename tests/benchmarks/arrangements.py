"""Random incidents on real arrangements: python -m tests.benchmarks.arrangements [DRAWS OF EACH [ARRANGEMENT ...]]"""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from engine.incident import ACCUSATIONS
from tests.support.arrangements import ARRANGEMENTS, DEFECTS, draw_on
from tests.support.story import codes, verdicts

KINDS = (
    "false accusation",
    "defect missed",
    "right trip undetermined",
    "breaker misjudged",
    "fault misnamed",
    "fuse misnamed",
)


def misses(drawn, report):
    """`undetermined` is a miss, for a sound relay that tripped and for a planted defect alike."""
    found = {name: verdict.split()[0] for name, verdict in verdicts(report).items()}
    for name in sorted({*found, *drawn.guilty, *drawn.tripped}):
        if name in drawn.guilty and found.get(name) != drawn.guilty[name]:
            yield "defect missed", f"{name} is {found.get(name)}"
        elif name not in drawn.guilty and found.get(name) in ACCUSATIONS:
            yield "false accusation", f"{name} is {verdicts(report)[name]}"
        elif name in drawn.tripped - drawn.guilty.keys() and found.get(name) != "correct":
            yield "right trip undetermined", name
    if (breakers := {asset for code, asset in codes(report) if code.startswith("breaker")}) != {drawn.stuck} - {None}:
        yield "breaker misjudged", breakers
    faults = [incident["fault"] or {} for incident in report["incidents"]]
    if sorted((str(fault.get("asset")), fault.get("type")) for fault in faults) != sorted(
        (asset, drawn.fault_type) for asset in drawn.faulted
    ):
        yield "fault misnamed", [(fault.get("asset"), fault.get("type")) for fault in faults]
    if (fuses := {asset for code, asset in codes(report) if code == "fuse_blown"}) != drawn.blown:
        yield "fuse misnamed", fuses


def _one(name, seed):
    defect = DEFECTS[seed % len(DEFECTS)]
    drawn = draw_on(name, seed, defect)
    report = drawn.story.report()
    placed = [
        i["fault"]
        for i in report["incidents"]
        if (i["fault"] or {}).get("asset") == drawn.line and "distance_km" in i["fault"]
    ]
    true_km = drawn.fraction * drawn.story.site.line[drawn.line].length_km if placed else 0
    errors = [(abs(fault["distance_km"] - true_km), fault["distance_uncertainty_km"]) for fault in placed[:1]]
    return (
        f"{name} {seed} ({defect}, {drawn.fault_type} on {drawn.line} at {drawn.fraction:.2f})",
        list(misses(drawn, report)),
        errors,
    )


def main(count=30, *names):
    rows = []
    with ProcessPoolExecutor() as pool:
        for name in names or ARRANGEMENTS:
            results = list(pool.map(_one, [name] * int(count), range(int(count))))
            for label, found, _ in results:
                print(*(f"{label}: {kind}: {detail}\n" for kind, detail in found), sep="", end="", flush=True)
            tally = Counter(kind for _, found, _ in results for kind in {kind for kind, _ in found})
            error_km, stated_km = np.array([each for *_, errors in results for each in errors]).reshape(-1, 2).T
            placed = (
                f"{np.median(error_km):.2f}, {error_km.max():.2f} | {np.mean(error_km <= stated_km + 0.005):.0%}"
                if len(error_km)
                else " | "
            )
            right = sum(not found for _, found, _ in results)
            rows.append(f"| {name} | {right} | {' | '.join(str(tally[kind]) for kind in KINDS)} | {placed} |")
    print(
        f"| Of {count} each | right | {' | '.join(KINDS)} | km out: median, worst | within its uncertainty |",
        *rows,
        sep="\n",
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
