"""Reading speed against the comtrade package, and verdicts from random records: python -m tests.benchmarks.records"""

import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import comtrade
import numpy as np

from adapters.comtrade.files import files_at
from adapters.comtrade.reader import read_record
from engine.basics.fault_types import FAULT_TYPES
from service.records.analysis import analyse
from tests.service.records.test_verdicts import SPOILED, STATED, site_with
from tests.support.records import LOAD, Recording, recording_of, saturated
from tests.support.story import Story, verdicts


def cpu_ms(work, repeats):
    spent_s = []
    for _ in range(repeats):
        started_s = time.process_time()
        work()
        spent_s.append(time.process_time() - started_s)
    return 1000 * min(spent_s)


def reading(folder):
    shapes = (("BINARY", 1, 16, 0.25), ("BINARY", 1, 16, 1), ("BINARY", 8, 96, 4), ("ASCII", 8, 96, 4))
    for kind, bays, bits, seconds in shapes:
        recording = Recording.of([(0, LOAD)], seconds, 4000, kind=kind, bits={f"D{n}": [] for n in range(bits)})
        recording.channels = {f"{name} {n}": w for n in range(bays) for name, w in recording.channels.items()}
        path = recording.write(folder)
        repeats = 40 if bays == 1 else 3
        ours = cpu_ms(lambda path=path: read_record(files_at(path)[0]), repeats)
        theirs = cpu_ms(lambda path=path: comtrade.load(str(path)), repeats)
        shape = f"{kind}, {6 * bays} analogue, {bits} digital, {4000 * seconds:.0f} samples"
        print(f"{shape}: {ours:.2f} ms against {theirs:.1f} ms, {theirs / ours:.0f} times as fast")


def judging(folder, count):
    """Sound relays throughout, so any blame is false. Every other draw has a defect in its first record."""
    site = site_with(STATED | {"bays": [{"terminal": "L1-A"}]})
    tally, errors, rng = Counter(), [], np.random.default_rng(1)
    for draw in range(count):
        kind, fraction, trip_s = str(rng.choice(FAULT_TYPES)), rng.uniform(0.25, 0.7), rng.uniform(0.012, 0.035)
        story = Story(site, draw).fault("L1", kind, fraction, rng.uniform(0.1, 2))
        story.trip("21-A", "Z1", trip_s, rng.uniform(0.025, 0.06)).trip("21-B", "Z1", trip_s + rng.uniform(0, 0.01))
        ends = [
            recording_of(story, f"L1-{end}", [f"21-{end}"], clock_s, 0.9, **sampling(rng))
            for end, clock_s in (("A", 0), ("B", rng.uniform(-30, 30)))
        ]
        for recording in ends:
            for wave in recording.channels.values():
                wave += rng.normal(0, 0.001 * np.abs(wave).max(), len(wave))
        group = "spoiled" if draw % 2 else "sound"
        if draw % 4 == 1:
            rng.choice(list(SPOILED.values()))(ends[0])
        elif draw % 4 == 3:
            for name in ("IA", "IB", "IC"):
                ends[0].channels[name] = saturated(ends[0].channels[name], ends[0].time_s, rng.uniform(3, 25))
        report = analyse([recording.write(folder, recording.station) for recording in ends], site).report()
        tally.update(f"{group}: {verdict.split()[0]}" for verdict in verdicts(report).values())
        tally[f"{group}: alarms"] += len(report["alarms"])
        faults = [incident["fault"] or {} for incident in report["incidents"]]
        tally[f"{group}: one incident of the right type"] += [fault.get("type") for fault in faults] == [kind]
        if group == "sound":
            errors.append(abs(faults[0].get("line_fraction", np.inf) - fraction))
    print(f"{count} faults", *(f"{name}: {number}" for name, number in sorted(tally.items())), sep="\n  ")
    print(f"  sound: location error, median {np.median(errors):.2%} and worst {max(errors):.2%} of the line")


def sampling(rng):
    return {"rate_hz": rng.choice([1000, 1600, 4000]), "tau_s": rng.uniform(0.015, 0.1), "slip_hz": 0.05}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        reading(Path(scratch))
        judging(Path(scratch), int(sys.argv[1]) if sys.argv[1:] else 100)
