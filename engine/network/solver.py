"""Short circuits by the bus-impedance method: one sparse factorisation for each sequence, one solve for each fault."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.linalg import splu

from config.base import polar
from config.network import Source
from engine.basics.arrays import Complexes, Floats
from engine.basics.phasors import to_phases
from engine.network.branches import reactor_admittance_s
from engine.network.faults import ShortCircuit, sequence_currents
from engine.network.model import Network
from engine.network.windings import transformer_admittance_s

# A trace of load on every node, so that dead and unearthed parts still have a solution.
_LEAK_MVA = 1e-6
# A coupler's or an earth switch's own fault level: far above any grid's, and not so far that rounding hides the leak.
_LINK_MVA = 1e7
# An inverter's control leaves it this share of a machine's negative-sequence current.
_INVERTER_I2_SHARE = 0.05


@dataclass(frozen=True)
class Conditions:
    """The state of the network before the fault."""

    # None leaves open just the terminals that are normally open.
    open_terminals: Collection[str] | None = None
    taps: Mapping[str, int] = field(default_factory=dict)
    # P + jQ at rated voltage, as an unearthed constant impedance, by bus or by the terminal of an unmodelled feeder.
    loads_mva: Mapping[str, complex] = field(default_factory=dict)
    # Relative to the rated voltage and the no-load angle of the source's bus.
    emfs_pu: Mapping[str, complex] = field(default_factory=dict)
    # The buses and assets to solve; None is all. What is left out may stand as an admittance and an emf at a bus.
    only: Collection[str] | None = None
    equivalents: Mapping[str, tuple[Complexes, complex]] = field(default_factory=dict)
    # The terminals whose earth switches are closed. One counts only behind an open terminal.
    earthed: Collection[str] = ()


@dataclass(frozen=True)
class _Element:
    buses: tuple[str, ...]
    nodes: list[int]
    admittance_s: Complexes
    injection_a: complex = 0j

    @property
    def own_nodes(self) -> list[int]:
        """The rest are those of the lines that it is coupled to."""
        return self.nodes[: len(self.buses)]


class Solver:
    def __init__(self, network: Network, conditions: Conditions | None = None) -> None:
        conditions, site = conditions or Conditions(), network.site
        self.site, self._network = site, network
        self._open = network.normally_open if conditions.open_terminals is None else conditions.open_terminals
        self._only = site.kind if conditions.only is None else conditions.only
        self._node = {bus: index for index, bus in enumerate(bus for bus in site.bus if bus in self._only)}
        self._node_kv = [site.bus[bus].kv for bus in self._node]
        self._lines = {line.id: network.long_line(line.id) for line in site.lines if line.id in self._only}
        self._elements: dict[str, _Element] = {}
        self._add_plant(conditions)
        self._couple_lines()

        size = len(self._node_kv)
        rows, columns = list(range(size)), list(range(size))
        entries: list[Complexes] = [np.tile(_LEAK_MVA / np.square(self._node_kv), (3, 1)).astype(complex)]
        injections_a = np.zeros(size, dtype=complex)
        for element in self._elements.values():
            rows += [row for row in element.own_nodes for _ in element.nodes]
            columns += element.nodes * len(element.buses)
            entries.append(element.admittance_s.reshape(3, -1))
            injections_a[element.nodes[0]] += element.injection_a
        self._factors = [
            splu(coo_array((values, (rows, columns)), shape=(size, size), dtype=complex).tocsc())
            for values in np.concatenate(entries, axis=1)
        ]
        self._prefault_v = np.zeros((3, size), dtype=complex)
        self._prefault_v[1] = self._factors[1].solve(injections_a)

    def healthy(self) -> "Solution":
        return Solution(self, self._prefault_v, np.zeros(3, dtype=complex), None)

    def thevenin_ohm(self, asset: str, fraction: float = 0.0) -> Complexes:
        """Z0, Z1 and Z2 seen from a bus, or from a point on a line."""
        return np.asarray(self.points([asset], [fraction]).z_ohm[0])

    def solve(self, fault: ShortCircuit) -> "Solution":
        point = self.points([fault.asset], [fault.fraction])
        currents_a = sequence_currents(fault.type, point.prefault_v[0], point.z_ohm[0], fault.resistance_ohm)
        return Solution(self, self._prefault_v - point.transfer_ohm[0] * currents_a[:, None], currents_a, fault)

    def points(self, assets: Sequence[str], fractions: Sequence[float] | Floats) -> "FaultPoints":
        """Each of these fractions of each line in turn. On a bus, a fraction means nothing."""
        x, columns = np.asarray(fractions)[:, None], []
        for asset in assets:
            if line := self._lines.get(asset):
                nodes, shares, inner_ohm = self._elements[asset].own_nodes, *line.split(x)
            elif asset in self._node:
                nodes, shares, inner_ohm = (
                    [self._node[asset]] * 2,
                    np.full((len(x), 3, 2), 0.5 + 0j),
                    np.zeros(3, complex),
                )
            else:
                raise ValueError(f"{asset!r} is no bus or line of this site")
            drawn = np.zeros((len(self._node_kv), 2), dtype=complex)
            drawn[nodes, [0, 1]] = 1
            bus_ohm = np.array([lu.solve(drawn) for lu in self._factors])
            transfer_ohm = bus_ohm[..., 0] * shares[..., :1] + bus_ohm[..., 1] * shares[..., 1:]
            z_ohm = (transfer_ohm[..., nodes] * shares).sum(axis=-1) + inner_ohm
            columns.append((shares[:, 1] @ self._prefault_v[1, nodes], z_ohm, transfer_ohm, shares))
        return FaultPoints(self, np.repeat(assets, len(x)), *map(np.concatenate, zip(*columns, strict=True)))

    def _add_plant(self, conditions: Conditions) -> None:
        site, only = self.site, self._only
        for name, line in self._lines.items():
            self._add(name, (site.line[name].from_bus, site.line[name].to_bus), line.admittance_s())
        for coupler in (coupler for coupler in site.couplers if coupler.id in only):
            y_s = complex(_LINK_MVA / site.bus[coupler.from_bus].kv ** 2)
            self._add(coupler.id, coupler.buses, np.tile([[y_s, -y_s], [-y_s, y_s]], (3, 1, 1)))
        for reactor in (reactor for reactor in site.reactors if reactor.id in only and not reactor.line):
            self._add(reactor.id, (reactor.bus,), reactor_admittance_s(reactor, site.bus[reactor.bus].kv))
        for unit in (unit for unit in site.transformers if unit.id in only):
            self._add(unit.id, unit.buses, transformer_admittance_s(site, unit, conditions.taps.get(unit.id)))
        for earthing in (earthing for earthing in site.earthing_transformers if earthing.id in only):
            y0_s = 1 / (complex(*earthing.z0_ohm) + 3 * complex(*earthing.neutral_ohm))
            self._add(earthing.id, (earthing.bus,), np.array([y0_s, 0, 0]))
        sources = [source for source in site.sources if source.id in only]
        angles_deg = _no_load_angles_deg(self._network, sources, only)
        for source in sources:
            y0_s, y1_s = (
                1 / complex(*source.z0_ohm) if source.z0_ohm else 0,
                1 / source.positive_ohm(site.bus[source.bus].kv),
            )
            y2_s = y1_s * (_INVERTER_I2_SHARE if source.kind == "inverter" else 1)
            emf_v = polar(site.bus[source.bus].phase_voltage_v, angles_deg[source.bus])
            self._add(
                source.id, (source.bus,), np.array([y0_s, y1_s, y2_s]), emf_v * conditions.emfs_pu.get(source.id, 1)
            )
        shunts = [(bank.id, bank.bus, -1j * bank.mvar) for bank in site.capacitors if bank.id in only]
        for name, power_mva in conditions.loads_mva.items():
            shunts.append((name, site.terminal[name].bus if name in site.terminal else name, power_mva))
        for name, bus, power_mva in shunts:
            y_s = power_mva.conjugate() / site.bus[bus].kv ** 2
            self._add(name, (bus,), np.array([0, y_s, y_s], dtype=complex))
        for bus, (admittance_s, emf_v) in conditions.equivalents.items():
            self._add(f"behind/{bus}", (bus,), admittance_s, emf_v)
        for terminal in (site.terminal[name] for name in conditions.earthed if name in self._open):
            if element := self._elements.get(terminal.asset or ""):
                node, y_s = element.nodes[element.buses.index(terminal.bus)], _LINK_MVA / site.bus[terminal.bus].kv ** 2
                self._elements[f"earth/{terminal.id}"] = _Element((terminal.bus,), [node], np.full((3, 1, 1), y_s + 0j))

    def _couple_lines(self) -> None:
        """In the zero sequence, each line's series current follows the voltage along all those on its route."""
        twins = {name: self._network.twins[name] for name in self._lines if name in self._network.twins}
        for name in twins:
            route = [name]
            for line in route:
                route += [twin.line for twin in twins[line] if twin.line in twins and twin.line not in route]
            z_ohm = np.diag([self._lines[line].chain(1, True)[1][0] for line in route])
            for row, twin in [
                (row, twin) for row, line in enumerate(route) for twin in twins[line] if twin.line in twins
            ]:
                z_ohm[row, route.index(twin.line)] = twin.mutual_ohm
            added_s = np.linalg.inv(z_ohm)[0] - np.eye(len(route))[0] / z_ohm[0, 0]
            own = self._elements[name]
            admittance_s = np.pad(own.admittance_s, ((0, 0), (0, 0), (0, 2 * len(route) - 2)))
            admittance_s[0] += np.kron(added_s, [[1, -1], [-1, 1]])
            nodes = [node for line in route for node in self._elements[line].own_nodes]
            self._elements[name] = _Element(own.buses, nodes, admittance_s)

    def _add(self, name: str, buses: tuple[str, ...], admittance_s: Complexes, emf_v: complex = 0j) -> None:
        """An end behind an open terminal gets a node of its own, so that a line stays live from its other end."""
        nodes, admittance_s = [], admittance_s.reshape(3, len(buses), -1)
        for bus in buses:
            terminal = self._network.terminal_at(name, bus)
            apart = bus not in self._node or (terminal is not None and terminal.id in self._open)
            nodes.append(len(self._node_kv) if apart else self._node[bus])
            self._node_kv += [self.site.bus[bus].kv] * apart
        self._elements[name] = _Element(buses, nodes, admittance_s, emf_v * admittance_s[1, 0, 0])


@dataclass(frozen=True)
class Solution:
    """Voltages and currents as phases A, B and C."""

    _solver: Solver
    _sequence_v: Complexes
    _sequence_a: Complexes
    _fault: ShortCircuit | None

    @property
    def fault_current_a(self) -> Complexes:
        return to_phases(self._sequence_a)

    def voltage_v(self, bus: str) -> Complexes:
        return to_phases(self._sequence_v[:, self._solver._node[bus]])

    def current_a(self, asset: str, bus: str) -> Complexes:
        """From the bus into the asset."""
        element = self._solver._elements[asset]
        end = element.buses.index(bus)
        if element.nodes[end] != self._solver._node[bus]:
            return np.zeros(3, dtype=complex)
        current_a = (element.admittance_s[:, end] * self._sequence_v[:, element.nodes]).sum(axis=1)
        current_a[1] -= element.injection_a
        if self._fault and self._fault.asset == asset and asset in self._solver._lines:
            current_a += (
                self._solver._lines[asset].split(np.array([[self._fault.fraction]]))[0][0, :, end] * self._sequence_a
            )
        return to_phases(current_a)

    def terminal_current_a(self, terminal_id: str) -> Complexes:
        terminal = self._solver.site.terminal[terminal_id]
        name = terminal.asset or terminal.id
        return self.current_a(name, terminal.bus) if name in self._solver._elements else np.zeros(3, dtype=complex)


@dataclass(frozen=True)
class FaultPoints:
    """Places to put faults, by point and then by sequence. What is measured elsewhere is linear in what they draw."""

    _solver: Solver
    assets: NDArray[np.str_]
    prefault_v: Complexes
    z_ohm: Complexes
    # How far each node's voltage falls for each ampere.
    transfer_ohm: Complexes
    # How the current would divide between the line's ends, were both earthed.
    _shares: Complexes

    def voltage(self, bus: str) -> tuple[Complexes, Complexes]:
        """The bus's voltage before the fault, and its change for each ampere."""
        node = self._solver._node[bus]
        return self._solver._prefault_v[:, node], -self.transfer_ohm[..., node]

    def through(self, line: str) -> Complexes:
        """The share of the fault's current that flows along another line from its `from` end, open or earthed."""
        element = self._solver._elements[line]
        return np.asarray(-(element.admittance_s[:, 0] * self.transfer_ohm[..., element.nodes]).sum(axis=-1))

    def current(self, asset: str, bus: str) -> tuple[Complexes, Complexes]:
        """The current from the bus into the asset before the fault, and the share of the fault's that flows there."""
        solver = self._solver
        element, node = solver._elements.get(asset), solver._node.get(bus)
        if element is None or node not in element.own_nodes:
            return np.zeros(3, dtype=complex), np.zeros_like(self.z_ohm)
        end = element.nodes.index(node)
        before_a = (element.admittance_s[:, end] * solver._prefault_v[:, element.nodes]).sum(axis=1)
        before_a[1] -= element.injection_a
        share = -(element.admittance_s[:, end] * self.transfer_ohm[..., element.nodes]).sum(axis=-1)
        return before_a, share + (
            self._shares[..., end] * (self.assets == asset)[:, None] if asset in solver._lines else 0
        )


def _no_load_angles_deg(network: Network, sources: list[Source], only: Collection[str]) -> dict[str, float]:
    """Each bus's angle as the vector groups alone would make it, so that sources on different levels are in step."""

    def lag_deg(asset: str, bus: str) -> int:
        unit = network.site.transformer.get(asset)
        return 30 * (0, unit.windings.clock, unit.windings.tertiary_clock)[unit.buses.index(bus)] if unit else 0

    angles_deg: dict[str, float] = {}
    for source in (source for source in sources if source.bus not in angles_deg):
        for node, before in network.reach([source.bus], (), lambda node: node not in only).items():
            turn_deg = (
                0 if before is None else -lag_deg(before, node) if node in network.site.bus else lag_deg(node, before)
            )
            angles_deg.setdefault(node, angles_deg.get(before or "", 0) + turn_deg)
    return angles_deg
