"""What the plant checks cost on a healthy grid, beside the rest of the engine: python -m tests.benchmarks.plant"""

import time

import numpy as np

from engine.basics.inputs import Frames, Inputs
from engine.pipeline import Engine
from tests.engine.plant.rig import TAPS, phase_v, site_of, three
from tests.support.build import us

THERMAL = {
    "cooling": "ONAF",
    "top_oil_rise_k": 50,
    "winding_gradient_k": 18,
    "load_loss_kw": 110,
    "no_load_loss_kw": 15,
}
RATE_HZ, FRAMES_PER_STEP, SECONDS, FEEDERS = 50, 5, 10, 15


def grid(substations):
    """Twenty terminals each: two transformers, a bank and the feeders. Returns the site and one frame of each."""
    tables, phasors = {"buses": [], "transformers": [], "capacitors": [], "terminals": []}, []

    def measure(name, asset, bus, kv, current_a):
        tables["terminals"].append({"id": name, "asset": asset, "bus": bus})
        phasors.append([*three(phase_v(kv)), *current_a, np.nan])

    for n in range(substations):
        hv, lv = f"HV{n}", f"LV{n}"
        tables["buses"] += [{"id": hv, "kv": 66}, {"id": lv, "kv": 11, "earthing": "resistance"}]
        for name in f"A{n}", f"B{n}":
            plate = {"mva": 20, "vector_group": "Dyn11", "impedance_percent": 12, "lv_neutral_ohm": [16, 0]}
            tables["transformers"].append({"id": name, "hv": hv, "lv": lv, "taps": TAPS, "thermal": THERMAL, **plate})
            measure(f"{name}-HV", name, hv, 66, three(100))
            measure(f"{name}-LV", name, lv, 11, three(600, 180))
        tables["capacitors"].append({"id": f"C{n}", "bus": lv, "mvar": 5})
        measure(f"C{n}-LV", f"C{n}", lv, 11, three(262, 90))
        for feeder in range(FEEDERS):
            measure(f"F{n}-{feeder}", None, lv, 11, three(80, -12))
    return site_of(**tables), np.array(phasors)


def measure(substations):
    site, phasors = grid(substations)
    began = time.process_time()
    engine = Engine(site)
    start_s, plant_step, spent = time.process_time() - began, engine.plant.step, [0.0]

    def timed(*arguments):
        began = time.process_time()
        tables = plant_step(*arguments)
        spent[0] += time.process_time() - began
        return tables

    engine.plant.step = timed
    terminal = np.repeat(np.arange(len(phasors)), FRAMES_PER_STEP)
    count, total_s, steps = len(terminal), 0.0, SECONDS * RATE_HZ // FRAMES_PER_STEP
    for step in range(steps):
        time_us = us(0) + (step * FRAMES_PER_STEP + np.arange(count) % FRAMES_PER_STEP) * 1_000_000 // RATE_HZ
        rest = np.zeros(count, bool), phasors[terminal], np.full(count, 50.0), np.full(count, None)
        inputs = Inputs(Frames(terminal, time_us, time_us + 40_000, *rest))
        began = time.process_time()
        engine.step(inputs, int(time_us.max()) + 40_000, last=step == steps - 1)
        total_s += time.process_time() - began
    plant_us, rest_us = (1e6 * seconds / (count * steps) for seconds in (spent[0], total_s - spent[0]))
    print(
        f"{len(phasors):6} terminals: plant {plant_us:.2f} us a frame, rest of the engine {rest_us:.2f} us, "
        f"start {start_s:.2f} s, {len(engine.register.alarms)} alarms"
    )


if __name__ == "__main__":
    for size in 50, 250:
        measure(size)
