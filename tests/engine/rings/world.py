"""Rings, and what their devices say of a fault. The currents come from OpenDSS, not from the product's solver."""

from dataclasses import replace

import numpy as np

from config.rings import Expansion
from engine.analysis.rings.advisor import Advisor
from engine.analysis.rings.records import FpiRecords
from engine.analysis.rings.situation import FeederPhasors, Situation
from engine.basics.events import EventLog
from engine.basics.inputs import Event
from engine.network.faults import ShortCircuit
from engine.network.model import Network
from tests.support.build import us
from tests.support.opendss import Circuit

# Measured on 11 kV cables: K. Rajamani, Monograph of IEEMA Articles, article 26.
CABLES = {
    "PILC120": ([0.2445, 0.0772], [1.98, 0.71]),
    "PILC240": ([0.136, 0.0833], [1.186, 0.707]),
    "XLPE300": ([0.123, 0.102], [1.173, 0.427]),
}


def station(neutral_ohm=None, **tables):
    """A 33/11 kV station with the bus LV, as raw data, with these rows added."""
    data = {
        "version": 1,
        "frequency_hz": 50,
        "buses": [{"id": "HV", "kv": 33}, {"id": "LV", "kv": 11}],
        "sources": [{"id": "Grid", "bus": "HV", "z1_ohm": [0.1, 1.1], "z0_ohm": [0.13, 1.3]}],
        "transformers": [transformer("T1", "LV", neutral_ohm)],
        "terminals": [{"id": "T1-LV", "asset": "T1", "bus": "LV", "breaker": "CB-T1"}],
        "cable_types": [
            {"id": name, "z1_ohm_per_km": z1, "z0_ohm_per_km": z0, "c1_nf_per_km": 380, "c0_nf_per_km": 380}
            for name, (z1, z0) in CABLES.items()
        ],
    }
    return data | {table: data.get(table, []) + rows for table, rows in tables.items()}


def transformer(name, lv, neutral_ohm=None):
    row = {"id": name, "hv": "HV", "lv": lv, "mva": 20, "vector_group": "Dyn11", "impedance_percent": 12}
    return row | ({"lv_neutral_ohm": [neutral_ohm, 0]} if neutral_ohm else {})


def ring(count=8, open_at=5, remote=None, prefix="", to="LV", **fpi):
    """RMU n has FPIn on its outgoing cable Cn. F1 feeds C0 and F2 the last. By default every RMU is remote."""
    rmus = [
        {
            "id": f"{prefix}RMU{n}",
            "line": f"{prefix}C{n - 1}",
            "length_km": 1,
            "remote": remote is None or n in remote,
            "fpi": {"id": f"{prefix}FPI{n}"},
        }
        for n in range(1, count + 1)
    ]
    ends = [{"terminal": f"{prefix}F{n}", "breaker": f"{prefix}CB{n}"} for n in (1, 2)]
    row = {"id": f"{prefix}Ring", "cable": "PILC240", "rmus": rmus, "from": {"bus": "LV", **ends[0]}}
    row["fpi"] = {"detects": "earth", "pickup_a": 240} | fpi
    if to:
        row["to"] = {"bus": to, "line": f"{prefix}C{count}", "length_km": 1, **ends[1]}
    return row | ({"open_at": f"{prefix}RMU{open_at}"} if open_at else {})


def build(*rings, **changes):
    return Expansion(station(rings=list(rings or [ring()]), **changes)).site()


def normally_open(site):
    return frozenset(terminal.id for terminal in site.terminals if terminal.normally_open)


def tripped(site, *feeders, opened=None, **known):
    opened = normally_open(site) if opened is None else frozenset(opened)
    situation = Situation(us(0), us(0.14), feeders, frozenset(feeders), opened, opened | set(feeders))
    return replace(situation, **{"earth_fault": True} | known)


def said(device, at_s, value, signal="FltInd"):
    return Event(device, signal, value, us(at_s), us(max(at_s, 0)))


def log(site, lit=(), *more, silent=()):
    """The telemetered FPIs were dark before the fault, and these lit in it. Numbers stand for FPI<number>."""
    events = EventLog()
    before = [said(fpi.id, -30000, False) for fpi in site.fpis if fpi.telemetered and fpi.id not in silent]
    for event in [*before, *(said(n if isinstance(n, str) else f"FPI{n}", 0.03, True) for n in lit), *more]:
        events.add(event)
    return events


def advise(site, situation, events, now_s=120, records=None):
    return Advisor(Network(site)).hint(situation, events, records or FpiRecords(), us(now_s))


class Truth:
    """A fault as it really is."""

    def __init__(self, site, asset, kind="AG", fraction=0.5, resistance_ohm=1.0, opened=None, loads_mva=None, **more):
        self.site, self.fault = site, ShortCircuit(asset, kind, fraction, resistance_ohm)
        poles = dict.fromkeys(normally_open(site) if opened is None else opened, "ABC")
        loads_mva = loads_mva or {bus.id: 0.3 + 0.1j for bus in site.buses if "RMU" in bus.id}
        self.before = Circuit(site, (), poles, loads_mva=loads_mva, **more)
        self.during = Circuit(site, (self.fault,), poles, loads_mva=loads_mva, **more)

    def phasors(self, name):
        t = self.site.terminal[name]
        before, during = self.before, self.during
        end = (t.asset, t.bus)
        return FeederPhasors(before.voltages[t.bus], before.currents[end], during.voltages[t.bus], during.currents[end])

    def measured(self, *names):
        return {name: self.phasors(name) for name in names}

    def lit(self):
        """The FPIs that light if they are sound."""
        return [fpi.id for fpi in self.site.fpis if self._lights(fpi)]

    def _lights(self, fpi):
        seen = self.phasors(fpi.terminal)
        worst = int(np.abs(seen.i).argmax())
        current_a = max(abs(seen.i.sum()), abs(seen.i[worst]) if fpi.detects == "all" else 0)
        forward = (seen.i[worst] / seen.v_before[worst] * np.exp(0.7j)).real > 0
        return current_a > fpi.pickup_a and fpi.direction in (None, "forward" if forward else "reverse")
