"""A site solved by OpenDSS, in phases, which shares nothing with the product's sequence networks."""

from itertools import pairwise

import numpy as np
from opendssdirect import dss

# OpenDSS lumps a line's charging, so each is cut up to approach a distributed one.
SEGMENTS = 4
BOLTED_OHM = 1e-4


class Circuit:
    """`open_poles` maps a terminal to the phases that are open there. A fault has asset, type, fraction, resistance."""

    def __init__(self, site, faults=(), open_poles=None, taps=None, loads_mva=None, emfs=None):
        self.site = site
        self.ends = {}
        self.faults = faults
        commands = ["clear", f"set defaultbasefrequency={site.frequency_hz}"]
        for number, source in enumerate(site.sources):
            pu, degrees = (emfs or {}).get(source.id, (1, 0))
            commands.append(
                f"new {'vsource.' + source.id if number else 'circuit.c'} bus1={source.bus} "
                f"basekv={site.bus[source.bus].kv} pu={pu} angle={degrees} "
                f"z1={list(source.z1_ohm)} z0={list(source.z0_ohm or (1e9, 0))}"
            )
        for line in site.lines:
            commands += self._line(line)
        for unit in site.transformers:
            commands += self._transformer(unit, (taps or {}).get(unit.id))
        shunts = [*(loads_mva or {}).items(), *((bank.bus, -1j * bank.mvar) for bank in site.capacitors)]
        for number, (bus, mva) in enumerate(shunts):
            commands.append(
                f"new load.d{number} bus1={bus} conn=delta model=2 kv={site.bus[bus].kv} "
                f"kw={mva.real * 1e3} kvar={mva.imag * 1e3}"
            )
        for number, fault in enumerate(faults):
            commands += self._fault(number, fault)
        for terminal in site.terminals:
            for phase in (open_poles or {}).get(terminal.id, ""):
                element, end = self.ends[terminal.asset, terminal.bus]
                commands.append(f"open {element} {end + 1} {'ABC'.index(phase) + 1}")
        for command in [*commands, "solve mode=direct"]:
            dss.Text.Command(command)
        self.voltages = {bus.id: self._voltage(bus.id) for bus in site.buses}
        # From earth into the star point, which is what the winding's lines do not bring.
        self.neutrals = {
            (unit.id, bus): -self._current(*self.ends[unit.id, bus]).sum()
            for unit in site.transformers
            for bus, winding in ((unit.hv, unit.windings.hv), (unit.lv, unit.windings.lv))
            if winding == "YN"
        }
        self.currents = {key: self._current(*end) for key, end in self.ends.items()}

    def _line(self, line):
        cuts = sorted({0, 1, *(fault.fraction for fault in self.faults if fault.asset == line.id)})
        points = sorted({*cuts, *np.concatenate([np.linspace(a, b, SEGMENTS + 1) for a, b in pairwise(cuts)])})
        (r1, x1), (r0, x0) = line.z1_ohm_per_km, line.z0_ohm_per_km
        self.ends[line.id, line.from_bus] = (f"line.{line.id}_0", 0)
        self.ends[line.id, line.to_bus] = (f"line.{line.id}_{len(points) - 2}", 1)
        return [
            f"new line.{line.id}_{n} bus1={self._node(line, points[n])} bus2={self._node(line, points[n + 1])} "
            f"r1={r1} x1={x1} r0={r0} x0={x0} c1={line.c1_nf_per_km or 1e-6} c0={line.c0_nf_per_km or 1e-6} "
            f"length={line.length_km * (points[n + 1] - points[n])} units=km"
            for n in range(len(points) - 1)
        ]

    @staticmethod
    def _node(line, fraction):
        return {0: line.from_bus, 1: line.to_bus}.get(fraction, f"{line.id}_at_{round(fraction * 1e9)}")

    def _transformer(self, unit, tap):
        hv, lv, clock = unit.windings[:3]
        r_percent = unit.impedance_percent / 20
        commands = [
            f"new transformer.{unit.id} phases=3 windings=2 %loadloss={r_percent} ppm_antifloat=0.01 "
            f"xhl={(unit.impedance_percent**2 - r_percent**2) ** 0.5} leadlag={'lead' if clock == 11 else 'lag'}"
        ]
        sides = (hv, unit.hv, unit.hv_neutral_ohm, unit.tap_voltage_pu(tap)), (lv, unit.lv, unit.lv_neutral_ohm, 1)
        for end, (winding, bus, neutral_ohm, tap_pu) in enumerate(sides):
            star = 0 if winding == "D" or (winding == "YN" and not neutral_ohm) else 10 + len(self.ends)
            commands[0] += (
                f" wdg={end + 1} bus={bus}.1.2.3.{star} conn={'delta' if winding == 'D' else 'wye'} "
                f"kv={self.site.bus[bus].kv} kva={unit.mva * 1e3} tap={tap_pu}"
            )
            if star:
                r, x = neutral_ohm or (1e9, 0)
                commands.append(f"new reactor.{unit.id}n{end} phases=1 bus1={bus}.{star} r={r} x={x or 1e-9}")
            self.ends[unit.id, bus] = (f"transformer.{unit.id}", end)
        return commands

    def _fault(self, number, fault):
        line = self.site.line.get(fault.asset)
        at = self._node(line, fault.fraction) if line else fault.asset
        phases = ["ABC".index(letter) + 1 for letter in fault.type.rstrip("G")]
        ohm = max(fault.resistance_ohm, BOLTED_OHM)
        if len(phases) == 3:
            paths = [(phase, 9, ohm) for phase in phases]
        elif not fault.type.endswith("G"):
            paths = [(*phases, ohm)]
        else:
            paths = [(phases[0], 0, ohm), *([(*phases, BOLTED_OHM)] if len(phases) == 2 else [])]
        return [f"new fault.f{number}_{n} bus1={at}.{a} bus2={at}.{b} r={r}" for n, (a, b, r) in enumerate(paths)]

    @staticmethod
    def _voltage(bus):
        dss.Circuit.SetActiveBus(bus)
        by_node = dict(zip(dss.Bus.Nodes(), np.array(dss.Bus.Voltages()).view(complex), strict=True))
        return np.array([by_node[phase] for phase in (1, 2, 3)])

    @staticmethod
    def _current(element, end):
        dss.Circuit.SetActiveElement(element)
        return np.array(dss.CktElement.Currents()).view(complex).reshape(2, -1)[end, :3]
