"""How long `tripwatch audit` takes on 1,000 buses, from the start of the process to its JSON.

python -m tests.benchmarks.audit
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import yaml

from tests.engine.audit.sites import changed, protected_line, source, substation, tables


def network(rows, columns, rmus=None):
    """A soundly set 132 kV mesh, with a source at every third bus and, given `rmus`, a substation at each."""
    names = {(row, column): f"B{row}.{column}" for row in range(rows) for column in range(columns)}
    parts = [{"buses": [{"id": bus, "kv": 132} for bus in names.values()]}]
    parts.append({"sources": [source(bus, 12) for at, bus in names.items() if sum(at) % 3 == 0]})
    for (row, column), bus in names.items():
        for way, other in (("E", (row, column + 1)), ("S", (row + 1, column))):
            if other in names:
                parts.append(protected_line(f"{way}{bus}", bus, names[other], 30 + (7 * row + 3 * column) % 21))
        if rmus:
            parts.append(substation(bus, bus, rmus))
    return tables(*parts)


def timed(data, path):
    path.write_text(yaml.safe_dump({"version": 1, "frequency_hz": 50, **data}))
    argv = [sys.executable, "-c", "from service.cli import main; main()", "audit", str(path), "--json"]
    start, cpu_s = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
    document = json.loads(subprocess.run(argv, stdout=subprocess.PIPE, check=False).stdout)
    return time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - cpu_s, document


def main():
    sites = {"Mesh with substations": network(10, 10, 8), "Mesh alone": network(25, 40)}
    with tempfile.TemporaryDirectory() as folder:
        for name, data in sites.items():
            # One mistake among them, so that a run that finds nothing cannot pass for a quick one.
            data = changed(data, "21-EB5.5-B5.5", "Z1", reach_ohm=21)
            seconds, cpu_s, document = timed(data, Path(folder) / "site.yaml")
            size = ", ".join(
                f"{len(data.get(t, ()))} {t}" for t in ("buses", "lines", "transformers", "relays", "fpis")
            )
            found = [f"{finding['code']} at {finding['asset']}" for finding in document["findings"]]
            print(f"{name} ({size}): {seconds:.1f} s, {cpu_s:.1f} s of CPU; found {len(found)}: {found[:3]}")


if __name__ == "__main__":
    main()
