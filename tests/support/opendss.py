"""A site solved by OpenDSS, in phases, which shares nothing with the product's sequence networks."""

from itertools import pairwise

import numpy as np
from opendssdirect import dss

# OpenDSS lumps a line's charging, so each is cut up to approach a distributed one.
SEGMENTS = 4
BOLTED_OHM = 1e-4
# How the mutual reactances of three phases in a row differ from their mean, as shares of X1.
FLAT_LINE = np.array([[0, 0.04, -0.08], [0.04, 0, 0.04], [-0.08, 0.04, 0]])


def _lower(matrix):
    return " | ".join(" ".join(map(str, row[: n + 1])) for n, row in enumerate(matrix.tolist()))


class Circuit:
    """`open_poles` maps a terminal to the phases that are open there. A fault has asset, type, fraction, resistance."""

    def __init__(self, site, faults=(), open_poles=None, taps=None, loads_mva=None, emfs=None, earthed=(), bank=None):
        """`bank` is a series capacitor's impedance in the faulted phases, as a share of its reactance."""
        self.site = site
        self.ends = {}
        self.faults, self.bank = faults, bank
        # These lines' ends have a node of their own behind the breaker.
        inner = {(t.asset, t.bus) for t in site.terminals if t.vt == "line" or t.earth_switch}
        inner |= {
            (name, bus) for coupling in site.couplings for name in coupling.lines for bus in site.line[name].buses
        }
        inner |= {(reactor.line, reactor.bus) for reactor in site.reactors if reactor.line}
        self.inner = {(line, bus): f"{line}_{bus}_inner" for line, bus in inner}
        commands = ["clear", f"set defaultbasefrequency={site.frequency_hz}"]
        for number, source in enumerate(site.sources):
            pu, degrees = (emfs or {}).get(source.id, (1, 0))
            commands.append(
                f"new {'vsource.' + source.id if number else 'circuit.c'} bus1={source.bus} "
                f"basekv={site.bus[source.bus].kv} pu={pu} angle={degrees} "
                f"z1={list(source.z1_ohm)} z0={list(source.z0_ohm or (1e9, 0))}"
                + (f" z2={[20 * ohm for ohm in source.z1_ohm]}" if source.kind == "inverter" else "")
            )
        coupled = {name for coupling in site.couplings for name in coupling.lines}
        for line in (line for line in site.lines if line.id not in coupled):
            commands += self._lines([line])
        for coupling in site.couplings:
            commands += self._lines([site.line[name] for name in coupling.lines], complex(*coupling.z0_ohm_per_km))
        for coupler in site.couplers:
            commands.append(f"new reactor.{coupler.id} bus1={coupler.from_bus} bus2={coupler.to_bus} r=1e-4 x=1e-4")
            self.ends |= {(coupler.id, bus): (f"reactor.{coupler.id}", end) for end, bus in enumerate(coupler.buses)}
        for reactor in site.reactors:
            at = (
                self._node(site.line[reactor.line], site.line[reactor.line].buses.index(reactor.bus))
                if reactor.line
                else reactor.bus
            )
            commands.append(f"new reactor.{reactor.id} bus1={at} r=0 x={site.bus[reactor.bus].kv ** 2 / reactor.mvar}")
            self.ends[reactor.id, reactor.bus] = (f"reactor.{reactor.id}", 0)
        for terminal in map(site.terminal.get, earthed):
            commands.append(
                f"new reactor.{terminal.id}_earth bus1={self.inner[terminal.asset, terminal.bus]} r=1e-4 x=1e-4"
            )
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
        self.line_voltages = {end: self._voltage(node) for end, node in self.inner.items()}
        self.currents = {key: self._current(*end) for key, end in self.ends.items()}
        # From earth into the star point, which is what the winding's lines do not bring.
        self.neutrals = {}
        for unit in site.transformers:
            residuals = [self.currents[unit.id, bus].sum() for bus in (unit.hv, unit.lv)]
            for bus, winding, residual in zip((unit.hv, unit.lv), unit.windings, residuals, strict=False):
                if winding == "YN":
                    self.neutrals[bus] = -(sum(residuals) if unit.windings.auto else residual)

    def _lines(self, lines, mutual_ohm=0j):
        """One line, or two that are side by side and run the same way, in phases."""
        first, names = lines[0], [line.id for line in lines]
        bank_at = first.series_capacitor and first.series_capacitor.at_km / first.length_km
        cuts = sorted({0, 1, bank_at or 0, *(fault.fraction for fault in self.faults if fault.asset in names)})
        points = sorted({*cuts, *np.concatenate([np.linspace(a, b, SEGMENTS + 1) for a, b in pairwise(cuts)])})
        z_ohm = np.full((3 * len(lines),) * 2, mutual_ohm / 3)
        c_nf = np.zeros(z_ohm.shape)
        for own, line in zip((slice(0, 3), slice(3, 6)), lines, strict=False):
            z1, z0 = complex(*line.z1_ohm_per_km), complex(*line.z0_ohm_per_km)
            z_ohm[own, own] = (z0 - z1) / 3 + z1 * np.eye(3) + (0 if line.transposed else 1j * z1.imag * FLAT_LINE)
            c_nf[own, own] = (line.c0_nf_per_km - line.c1_nf_per_km) / 3 + (line.c1_nf_per_km or 1e-6) * np.eye(3)
        matrices = " ".join(
            f"{name}matrix=[{_lower(each)}]" for name, each in zip("rxc", (z_ohm.real, z_ohm.imag, c_nf), strict=True)
        )
        commands, nodes = [], [[self._node(line, point) for line in lines] for point in points]
        for n, (start, end) in enumerate(pairwise(nodes)):
            if bank_at is not None and points[n + (bank_at == 1)] == bank_at:
                commands += self._bank(
                    first, *([f"{first.id}_bank", end[0]] if bank_at == 1 else [start[0], f"{first.id}_bank"])
                )
                start, end = (start, [f"{first.id}_bank"]) if bank_at == 1 else ([f"{first.id}_bank"], end)
            if len(lines) > 1:
                start, end = ([f"{first.id}_both_{each}.1.2.3.4.5.6"] for each in (n, n + 1))
            commands.append(
                f"new line.{first.id}_{n} phases={len(z_ohm)} bus1={start[0]} bus2={end[0]} {matrices} "
                f"length={first.length_km * (points[n + 1] - points[n])} units=km"
            )
        for n, own in enumerate(nodes if len(lines) > 1 else ()):
            for node, phases in zip(own, ("1.2.3", "4.5.6"), strict=True):
                commands.append(f"new reactor.{node}_tie bus1={node} bus2={first.id}_both_{n}.{phases} r=1e-5 x=1e-5")
        for line in lines:
            for end, bus in enumerate(line.buses):
                if (line.id, bus) in self.inner or bank_at == end:
                    name = f"reactor.{line.id}_{bus}_link"
                    commands.append(f"new {name} bus1={bus} bus2={self._node(line, end)} r=1e-5 x=1e-5")
                    self.ends[line.id, bus] = (name, 0)
                else:
                    self.ends[line.id, bus] = (f"line.{line.id}_{end * (len(points) - 2)}", end)
        return commands

    def _bank(self, line, start, end):
        faulted = {letter for fault in self.faults if fault.asset == line.id for letter in fault.type}
        for phase, letter in enumerate("ABC", 1):
            ohm = line.series_capacitor.x_ohm * (self.bank if self.bank is not None and letter in faulted else -1j)
            between = f"bus1={start}.{phase} bus2={end}.{phase}"
            yield f"new reactor.{line.id}_bank{phase} phases=1 {between} r={ohm.real + 1e-4} x={ohm.imag}"

    def _node(self, line, fraction):
        if fraction not in (0, 1):
            return f"{line.id}_at_{round(fraction * 1e9)}"
        bus, at_bank = (
            line.buses[int(fraction)],
            line.series_capacitor and line.series_capacitor.at_km == fraction * line.length_km,
        )
        return f"{line.id}_{bus}_inner" if (line.id, bus) in self.inner or at_bank else bus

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
                f"kv={self.site.winding_kv(unit, bus)} kva={unit.mva * 1e3} tap={tap_pu}"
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
