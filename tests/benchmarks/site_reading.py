"""How the time to read a site grows with it: python -m tests.benchmarks.site_reading"""

import csv
import json
import tempfile
import time
from pathlib import Path

from adapters.site_file.reader import read_site
from tests.benchmarks.grid import site_tables
from tests.support.sheets import grid_of, save_xlsx


def write_site(folder, terminals, form):
    data = site_tables(terminals)
    tables = {name: rows for name, rows in data.items() if isinstance(rows, list)}
    if form == "xlsx":
        save_xlsx(folder / "plant.xlsx", **{name: grid_of(rows) for name, rows in tables.items()})
    lines = [f"{key}: {json.dumps(value)}" for key, value in data.items() if key not in tables]
    for name, rows in tables.items():
        if form == "csv":
            with (folder / f"{name}.csv").open("w") as file:
                csv.writer(file).writerows(grid_of(rows))
        inline = "".join(f"\n  - {json.dumps(row)}" for row in rows)
        lines.append(f"{name}: " + {"yaml": inline, "csv": f"{name}.csv", "xlsx": "plant.xlsx"}[form])
    (folder / "site.yaml").write_text("\n".join(lines))
    return folder / "site.yaml"


def cpu_s(path):
    started_s = time.process_time()
    read_site(path)
    return time.process_time() - started_s


def main():
    with tempfile.TemporaryDirectory() as scratch:
        for form in ("yaml", "csv", "xlsx"):
            _, small_s, large_s = (cpu_s(write_site(Path(scratch), count, form)) for count in (80, 1000, 10_000))
            print(f"{form}: 1,000 terminals {small_s:.2f} s, 10,000 {large_s:.2f} s: {large_s / small_s:.1f} times")


if __name__ == "__main__":
    main()
