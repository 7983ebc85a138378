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
        self.currents = {key: self._current(*end) for key, end in self.ends.items()}
        # From earth into the star point, which is what the winding's lines do not bring.
        self.neutrals = {}
        for unit in site.transformers:
            residuals = [self.currents[unit.id, bus].sum() for bus in (unit.hv, unit.lv)]
            for bus, winding, residual in zip((unit.hv, unit.lv), unit.windings, residuals, strict=False):
                if winding == "YN":
                    self.neutrals[bus] = -(sum(residuals) if unit.windings.auto else residual)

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
        if unit.windings.auto and unit.lv_neutral_ohm:
            return self._autotransformer(unit)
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
        if tertiary := unit.tertiary:
            commands[0] = self._with_tertiary(commands[0], unit, tertiary)
        return commands

    def _with_tertiary(self, command, unit, tertiary):
        hv_lv, hv_t, lv_t = unit.impedance_percent, tertiary.to_hv_percent, tertiary.to_lv_percent
        legs = np.array([hv_lv + hv_t - lv_t, hv_lv + lv_t - hv_t, hv_t + lv_t - hv_lv]) / 2
        reactive = (1 - 1 / 400) ** 0.5
        return command.replace("windings=2", "windings=3") + (
            f" wdg=3 bus={tertiary.bus or unit.id + '_t'} conn=delta kv={tertiary.kv or self.site.bus[tertiary.bus].kv}"
            f" kva={unit.mva * 1e3} xht={hv_t * reactive} xlt={lv_t * reactive} %rs={(legs / 20).tolist()}"
        )

    def _autotransformer(self, unit):
        """From its series and common windings, which is the only way to give it one shared neutral."""
        hv_kv, lv_kv = (self.site.bus[bus].kv / 3**0.5 for bus in (unit.hv, unit.lv))
        percent, (r, x) = unit.impedance_percent * (hv_kv / (hv_kv - lv_kv)) ** 2, unit.lv_neutral_ohm
        commands = [f"new reactor.{unit.id}n phases=1 bus1={unit.lv}_in.9 r={r} x={x}"]
        for bus in (unit.hv, unit.lv):
            commands.append(f"new reactor.{unit.id}{bus} bus1={bus} bus2={bus}_in r=1e-5 x=1e-5")
            self.ends[unit.id, bus] = (f"reactor.{unit.id}{bus}", 0)
        for n in (1, 2, 3):
            commands += [
                f"new reactor.{unit.id}j{n} phases=1 bus1={unit.hv}_in.{n + 3} bus2={unit.lv}_in.{n} r=1e-5 x=1e-5",
                f"new transformer.{unit.id}p{n} phases=1 buses=[{unit.hv}_in.{n}.{n + 3} {unit.lv}_in.{n}.9] "
                f"kvs=[{hv_kv - lv_kv} {lv_kv}] kvas=[{unit.mva * 1e3 / 3} {unit.mva * 1e3 / 3}] ppm_antifloat=0.01 "
                f"xhl={percent * (1 - 1 / 400) ** 0.5} %loadloss={percent / 20}",
            ]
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
        return np.array(dss.CktElement.Currents()).view(complex).reshape(dss.CktElement.NumTerminals(), -1)[end, :3]
