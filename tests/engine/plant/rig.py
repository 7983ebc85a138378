"""Sites made from plain data, steady streams, and instruments that are a little off."""

import json

import numpy as np

from config.site import Site
from tests.support.build import ROOT, balanced, frame

CASES = json.loads((ROOT / "tests/data/plant.cases.json").read_text())
TAPS = {"count": 17, "nominal": 9, "step_percent": 1.25}
CABLE = {"z1_ohm_per_km": [0.136, 0.0833], "z0_ohm_per_km": [1.186, 0.707], "c1_nf_per_km": 380, "c0_nf_per_km": 380}


def case(name):
    return CASES[name]["inputs"], CASES[name]["expected"]


def site_of(**tables):
    return Site.model_validate({"version": 1, "frequency_hz": 50, **tables})


def phase_v(kv):
    return kv * 1000 / 3**0.5


def three(magnitude, degrees=0):
    return np.array(balanced(magnitude, degrees))


def pair(phasor):
    return [float(abs(phasor)), float(np.angle(phasor, deg=True))]


def substation(earthing="resistance", neutral_ohm=(15.9, 0), lengths_km=(5, 6, 4), more_terminals=(), **more):
    """66/11 kV, with cable feeders F1, F2 and so on to the buses End1, End2 and so on."""
    numbers = range(1, len(lengths_km) + 1)
    unit = {"id": "T1", "hv": "HV", "lv": "LV", "mva": 20, "impedance_percent": 11}
    unit |= {"vector_group": "Dy11" if earthing == "isolated" else "Dyn11"}
    unit |= {"lv_neutral_ohm": neutral_ohm} if earthing in ("resistance", "resonant") else {}
    ends = ["LV", *(f"End{n}" for n in numbers)]
    return site_of(
        buses=[{"id": "HV", "kv": 66}, *({"id": name, "kv": 11, "earthing": earthing} for name in ends)],
        sources=[{"id": "Grid", "bus": "HV", "z1_ohm": [0.2, 2.5], "z0_ohm": [0.3, 3]}],
        transformers=[unit],
        lines=[
            {"id": f"C{n}", "from": "LV", "to": f"End{n}", "length_km": lengths_km[n - 1], **CABLE} for n in numbers
        ],
        terminals=[
            {"id": "T1-LV", "asset": "T1", "bus": "LV", "breaker": "CB-T1"},
            *({"id": f"F{n}", "asset": f"C{n}", "bus": "LV", "breaker": f"CB-F{n}"} for n in numbers),
            *more_terminals,
        ],
        **more,
    )


def parallel(kv=(132, 33), mva=(40, 40), impedance_percent=(13, 13), taps=TAPS, unit=(), more_terminals=(), **more):
    """Transformers T1, T2 and so on between the buses HV and LV, each measured on both sides."""
    names = [f"T{n + 1}" for n in range(len(mva))]
    common = {"hv": "HV", "lv": "LV", "vector_group": "Dyn11", "taps": taps, **dict(unit)}
    return site_of(
        buses=[{"id": "HV", "kv": kv[0]}, {"id": "LV", "kv": kv[1]}],
        sources=[{"id": "Grid", "bus": "HV", "z1_ohm": [0.3, 4], "z0_ohm": [0.5, 4.5]}],
        transformers=[
            {"id": name, "mva": size, "impedance_percent": z, **common}
            for name, size, z in zip(names, mva, impedance_percent, strict=False)
        ],
        terminals=[
            *({"id": f"{name}-{bus}", "asset": name, "bus": bus} for name in names for bus in ("HV", "LV")),
            *more_terminals,
        ],
        **more,
    )


def solved(circuit, site=None):
    """Each terminal's voltages and currents, from OpenDSS."""
    return {
        t.id: (circuit.voltages[t.bus], circuit.currents[t.asset, t.bus])
        for t in (site or circuit.site).terminals
        if (t.asset, t.bus) in circuit.currents
    }


class Instruments:
    """Each channel has a fixed error of ratio and angle, and each frame has noise."""

    def __init__(self, random):
        self._random, self._errors = random, {}

    def __call__(self, terminal, v, i):
        normal = self._random.normal
        if terminal not in self._errors:
            sigma = np.array([0.002] * 3 + [0.003] * 4)
            self._errors[terminal] = 1 + normal(0, sigma) + 1j * normal(0, sigma)
        errors = self._errors[terminal] * (1 + normal(0, 0.0004, 7))
        return v * errors[: len(v)], i * errors[3 : 3 + len(i)]


def steady(*stretches, step_s=1, start_s=0, instruments=None):
    """Each stretch is (seconds, {terminal: (v, i) or (v, i, extras)}), and follows on from the one before."""
    lines, count = [], 0
    for seconds, terminals in stretches:
        for _ in range(round(seconds / step_s)):
            for name, (v, i, *extras) in terminals.items():
                v, i = instruments(name, np.array(v), np.array(i)) if instruments else (v, i)
                lines.append(frame(name, start_s + count * step_s, v, i, **(extras[0] if extras else {})))
            count += 1
    return lines


def raised(report):
    return {(alarm["code"], alarm["asset"]) for alarm in report["alarms"]}


def only(report, code, asset):
    """The message of this alarm, which must be the only one."""
    assert raised(report) == {(code, asset)}
    return report["alarms"][0]["message"]
