"""Location error on folders of scenarios: python -m tests.benchmarks.location FOLDER

Each scenario is a site.yaml, a capture.jsonl.gz, and an expected.json that holds the true distance.
"""

import gzip
import io
import json
import sys
from pathlib import Path

import numpy as np

from adapters.site_file.reader import read_site
from engine.basics.fault_types import fault_loop
from engine.basics.phasors import A, loop_currents, loop_voltages, to_sequences
from engine.network.model import Network
from engine.network.solver import Conditions, Solver
from service.replay import replay
from tests.support.build import capture_bytes


def median_method(line, fault_type, before, during, source_ohm):
    """The median of five single-ended methods, of those between -5% and 105% of the line, as openXDA takes it."""
    loop, z_ohm = fault_loop(fault_type), line.z1_ohm
    (v, v_pre), (i, i_pre) = zip(
        *((loop_voltages(x[:3])[loop], loop_currents(x[3:], line.k0)[loop]) for x in (during, before)), strict=True
    )
    change = i - i_pre
    residual = to_sequences(during[3:])[0] if loop < 3 else to_sequences(during[3:])[2] * 1j * A ** ((loop + 2) % 3)

    def takagi(polarising):
        return (v * polarising.conjugate()).imag / (z_ohm * i * polarising.conjugate()).imag

    # Novosel: the far source's impedance makes the fault resistance drop out of a quadratic.
    near_ohm, far_ohm = -(v - v_pre) / change, source_ohm
    k1, k2 = 1 + far_ohm / z_ohm + v / (z_ohm * i), v / (z_ohm * i) * (1 + far_ohm / z_ohm)
    k3 = change / (z_ohm * i) * (1 + (near_ohm + far_ohm) / z_ohm)
    roots = np.roots([1, -(k1.real - k1.imag * k3.real / k3.imag), k2.real - k2.imag * k3.real / k3.imag])
    found = [abs(v / i) / abs(z_ohm), (v / i).imag / z_ohm.imag, takagi(change), takagi(residual), min(roots.real)]
    found = found if fault_type != "ABC" else [*found[:3], found[4]]
    return np.median([fraction for fraction in found if -0.05 <= fraction <= 1.05] or found)


def located_km(site, lines):
    (incident,) = replay(site, io.BytesIO(capture_bytes(lines)))["incidents"]
    return incident["fault"]


def errors_percent(folder):
    truth = json.loads((folder / "expected.json").read_text()).get("fault") or {}
    site = read_site(folder / "site.yaml")
    with gzip.open(folder / "capture.jsonl.gz") as file:
        lines = [json.loads(row) for row in file]
    if "distance_km" not in truth or not (both := located_km(site, lines))["method"].startswith("two_ended"):
        return None
    line = site.line[truth["asset"]]
    ends = {terminal.bus: terminal.id for terminal in site.terminals_of(line.id)}
    topic = f"grid/phasors/{ends[line.from_bus]}"
    one = located_km(site, [entry for entry in lines if "phasors" not in entry["topic"] or entry["topic"] == topic])

    # Its frames: the last clean one before the fault, and the first clean one in it.
    frames = sorted((entry["payload"] for entry in lines if entry["topic"] == topic), key=lambda frame: frame["time"])
    since_s = [
        (np.datetime64(f["time"][:-1]) - np.datetime64(both["inception"][:-1])).astype(int) / 1e6 for f in frames
    ]
    rows = np.searchsorted(since_s, np.array([-2, 1]) / site.frequency_hz)
    slip_deg = 360 * (frames[0]["frequency_hz"] - site.frequency_hz) * np.array(since_s)
    before, during = (
        np.array(
            [
                frames[n][key][0] * np.exp(1j * np.radians(frames[n][key][1] - slip_deg[n]))
                for key in ("va", "vb", "vc", "ia", "ib", "ic")
            ]
        )
        for n in rows
    )
    far_ohm = Solver(Network(site), Conditions(ends.values())).thevenin_ohm(line.to_bus)[1]
    median_km = median_method(line, truth["type"], before, during, far_ohm) * line.length_km
    found_km = np.array([both["distance_km"], one.get("distance_km", np.nan), median_km])
    return 100 * np.abs(found_km - truth["distance_km"][0]) / line.length_km


def main(root):
    found = (errors_percent(path.parent) for path in sorted(Path(root).rglob("expected.json")))
    errors = np.array([error for error in found if error is not None])
    print(f"{len(errors)} faults measured at both ends; error in % of the line")
    for name, column in zip(
        ("Tripwatch, both ends", "Tripwatch, one end", "Median of five, one end"), errors.T, strict=True
    ):
        median, worst, unplaced = np.nanmedian(column), np.nanmax(column), np.isnan(column).sum()
        print(f"{name:25} median {median:5.2f}  worst {worst:5.2f}  unplaced {unplaced}")


if __name__ == "__main__":
    main(sys.argv[1])
