"""Speed and memory, each beside what it is to be compared with: python -m tests.benchmarks.speed [ROW ...]"""

import argparse
import os
import platform
import re
from importlib import import_module
from pathlib import Path

# Each row is the function of its name in this module. They are imported late, to keep one's libraries from another.
ROWS = {
    "mosquitto": "processes",
    "arrays": "frame_rates",
    "c37118": "frame_rates",
    "thermal": "thermal",
    "pace": "frame_rates",
    "scaling": "frame_rates",
    "start": "processes",
    "stop": "stopping",
    "soak": "frame_rates",
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"{', '.join(ROWS)}; by default all but soak")
    parser.add_argument("--seconds", type=int, default=60, help="of the grid's traffic in each row; 10 at least")
    parser.add_argument("--transformers", type=int, default=100, help="in the thermal row")
    parser.add_argument("--soak-minutes", type=float, default=20, help="of the grid's traffic in the soak")
    options = parser.parse_args()
    if unknown := [row for row in options.rows if row not in ROWS]:
        parser.error(f"no row is called {unknown[0]}; there are {', '.join(ROWS)}")
    if min(options.seconds, 60 * options.soak_minutes) < 10 or options.transformers < 1:
        parser.error("a row needs 10 s of traffic to judge its fault, and one transformer")
    named = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    print(f"{named[1] if named else platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    missed = 0
    for row in options.rows or [row for row in ROWS if row != "soak"]:
        for figure in getattr(import_module(f"tests.benchmarks.{ROWS[row]}"), row)(options):
            print(figure, flush=True)
            missed += not figure.met
    return 1 if missed else 0


if __name__ == "__main__":
    raise SystemExit(main())
