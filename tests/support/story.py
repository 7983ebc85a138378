"""Incidents built step by step. OpenDSS solves each state, and a simulated PMU smears, errs and adds noise."""

import json
from itertools import pairwise

import numpy as np

from adapters.site_file.reader import build_site
from engine.network.faults import ShortCircuit
from tests.support.build import event, frame, run
from tests.support.opendss import Circuit

Z1, Z0 = 0.06 + 0.38j, 0.24 + 1.15j
K0 = (Z0 - Z1) / (3 * Z1)
BREAKER_S = 0.042


def zone(name, reach_km, delay_s=0, **more):
    settings = {"shape": "mho", "reach_ohm": abs(Z1) * reach_km, "angle_deg": 81, "delay_s": delay_s}
    return {"id": name, "type": "distance", **settings, "k0": [abs(K0), float(np.angle(K0, deg=True))], **more}


def overcurrent(name, quantity, pickup_a, delay_s=None, **more):
    timing = {} if delay_s is None else {"curve": "definite_time", "delay_s": delay_s}
    return {"id": name, "type": "overcurrent", "quantity": quantity, "pickup_a": pickup_a, **timing, **more}


def relay(name, terminal, *elements, **more):
    return {"id": name, "terminal": terminal, "trips": [f"CB-{terminal}"], "elements": list(elements), **more}


def site_of(**tables):
    return build_site(json.loads(json.dumps({"version": 1, "frequency_hz": 50, **tables})))


def chain(*relays, buses="SABC", km=(50, 50, 50), kv=132, sources=(6, 9), **tables):
    """Lines L0, L1, ... in a row, with a source at each end and a breaker at every terminal."""
    constants = {"z1_ohm_per_km": [Z1.real, Z1.imag], "z0_ohm_per_km": [Z0.real, Z0.imag]}
    lines = [
        {"id": f"L{n}", "from": a, "to": b, "length_km": km[n % len(km)], "c1_nf_per_km": 9.5, "c0_nf_per_km": 6.5}
        for n, (a, b) in enumerate(pairwise(buses))
    ]
    ends = [(line["id"], line[end]) for line in lines for end in ("from", "to")]
    return site_of(
        buses=[{"id": bus, "kv": kv} for bus in buses],
        sources=[
            {"id": name, "bus": bus, "z1_ohm": [x / 12, x], "z0_ohm": [x / 8, 1.3 * x]}
            for name, bus, x in zip(("West", "East"), (buses[0], buses[-1]), sources, strict=False)
        ],
        lines=[line | constants for line in lines],
        terminals=[{"id": f"{a}-{bus}", "asset": a, "bus": bus, "breaker": f"CB-{a}-{bus}"} for a, bus in ends],
        relays=list(relays),
        **tables,
    )


class Story:
    """Times count from the usual inception, half a second and a bit into the capture."""

    def __init__(self, site, seed=0, loads_mva=None, emfs=None, taps=None, open_poles=None, true_site=None, earthed=()):
        self.site, self.true_site = site, true_site or site
        self.random = np.random.default_rng(seed)
        self.measured = site.terminal
        self.offset_s = 0.5 + self.random.uniform(0, 0.02)
        self.first = {
            "faults": (),
            "open_poles": open_poles or {},
            "loads_mva": {"B": 40 + 12j} if loads_mva is None and "B" in site.bus else loads_mva,
            "emfs": {"West": (1.02, 8)} if emfs is None else emfs,
            "taps": taps,
            "earthed": earthed,
        }
        self.changes, self.events, self.distortions, self.solved = [], [], [], {}
        for terminal in site.terminals:
            if terminal.device:
                position = "open" if self.first["open_poles"].get(terminal.id) else "closed"
                self.events.append(event(terminal.device, -9000, "Pos", position, late_s=9000, retain=1))
            if terminal.earth_switch:
                position = "closed" if terminal.id in earthed else "open"
                self.events.append(event(terminal.earth_switch, -9000, "Pos", position, late_s=9000, retain=1))

    def change(self, at_s, **changes):
        self.changes.append((at_s + self.offset_s, changes))
        return self

    def fault(self, asset, kind="AG", fraction=0.5, ohm=0.5, at_s=0):
        return self.change(at_s, faults=(ShortCircuit(asset, kind, fraction, ohm),))

    def say(self, at_s, device, signal, value=True, **more):
        self.events.append(event(device, at_s + self.offset_s, signal, value, **more))
        return self

    def open(self, at_s, terminal, poles="ABC", reported=True):
        self.change(at_s, poles={terminal: poles})
        position = "open" if poles else "closed"
        return self.say(at_s + 0.01, self.site.terminal[terminal].device, "Pos", position) if reported else self

    def trip(self, name, element, at_s=0.03, breaker_s=BREAKER_S, since_s=0.01, poles="ABC", heard=True):
        """A breaker time of None leaves the breakers stuck."""
        if heard:
            self.say(since_s, name, f"{element}.Str").say(at_s, name, f"{element}.Op")
        for terminal in self.site.terminals:
            if terminal.breaker in self.site.relay[name].trips and breaker_s is not None:
                self.open(at_s + breaker_s, terminal.id, poles, reported=poles == "ABC")
        if heard and breaker_s is not None:
            self.say(at_s + breaker_s + 0.015, name, f"{element}.Str", False)
        return self

    def distort(self, terminal, how, from_s=-999):
        """`how` turns the true seven phasors of a state into what the instruments give."""
        self.distortions.append((terminal, how, from_s + self.offset_s))
        return self.change(max(from_s, -self.offset_s))

    def states(self):
        state, states = dict(self.first), []
        for at_s, changes in [(-99, {}), *sorted(self.changes, key=lambda change: change[0])]:
            state = state | changes
            state["open_poles"] = state["open_poles"] | state.pop("poles", {})
            if (key := repr(state)) not in self.solved:
                self.solved[key] = Circuit(self.true_site, **state)
            states.append((at_s, self.solved[key]))
        return states

    def lines(self, until_s=None, measured=None, rate_hz=None, slip_hz=0.03):
        until_s = (
            max((at_s for at_s, _ in self.changes), default=1) + 0.5 if until_s is None else until_s + self.offset_s
        )
        cycle_s, states, rng = 1 / self.site.frequency_hz, self.states(), self.random
        times_s = np.arange(0, until_s, 1 / (rate_hz or self.site.frequency_hz))
        # A raised cosine over two cycles.
        edge = np.clip((np.array([at_s for at_s, _ in states]) - times_s[:, None]) / cycle_s, -1, 1)
        weights = np.diff((1 + edge + np.sin(np.pi * edge) / np.pi) / 2, append=np.ones((len(times_s), 1)))
        lines = list(self.events)
        for terminal in self.site.terminals:
            if terminal.id not in (self.measured if measured is None else measured):
                continue
            true = np.array([self._phasors(terminal, at_s, circuit) for at_s, circuit in states])
            gains = 1 + rng.normal(0, 0.002, 7) + 1j * rng.normal(0, 0.002, 7)
            seen = weights @ np.nan_to_num(true) * gains * (1 + rng.normal(0, 0.0005, (len(times_s), 7)))
            seen = (seen * np.exp(2j * np.pi * slip_hz * times_s)[:, None])[:, : 7 - int(np.isnan(true[0, 6]))]
            lines += [frame(terminal.id, t, row[:3], row[3:]) for t, row in zip(times_s, seen, strict=True)]
        return lines

    def _phasors(self, terminal, at_s, circuit):
        asset, bus = self.true_site.terminal[terminal.id].asset, terminal.bus
        # A true site may put a winding behind a link, on a bus whose name ends in i.
        star = circuit.neutrals.get(bus, circuit.neutrals.get(f"{bus}i", np.nan))
        neutral = star if terminal.asset in self.site.transformer else np.nan
        voltages = circuit.line_voltages[asset, bus] if terminal.vt == "line" else circuit.voltages[bus]
        phasors = np.array([*voltages, *circuit.currents[asset, bus], neutral])
        for name, how, from_s in self.distortions:
            if name == terminal.id and at_s >= from_s:
                phasors = how(phasors)
        return phasors

    def report(self, **options):
        return run(self.site, self.lines(**options))


def only(report):
    (incident,) = report["incidents"]
    return incident


def verdicts(report):
    """Each relay's verdict, with its first cause."""
    operations = [operation for incident in report["incidents"] for operation in incident["operations"]]
    return {o["relay"]: " ".join([o["verdict"], *o["causes"][:1]]) for o in operations}


def codes(report):
    return {(alarm["code"], alarm["asset"]) for alarm in report["alarms"] if alarm["incident"] and alarm["active"]}
