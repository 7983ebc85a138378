"""Short circuits by the bus-impedance method: one sparse factorisation for each sequence, one solve for each fault."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import networkx as nx
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import splu

from config.base import polar
from config.site import Site
from engine.arrays import Complexes
from engine.network.branches import LongLine
from engine.network.faults import ShortCircuit, sequence_currents
from engine.network.windings import transformer_admittance_s
from engine.phasors import to_phases

# A trace of load on every node, so that dead and unearthed parts still have a solution.
_LEAK_MVA = 1e-6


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


@dataclass(frozen=True)
class _Element:
    buses: tuple[str, ...]
    nodes: list[int]
    admittance_s: Complexes
    injection_a: complex = 0j


class Network:
    def __init__(self, site: Site, conditions: Conditions | None = None) -> None:
        conditions = conditions or Conditions()
        self.site = site
        normally_open = [terminal.id for terminal in site.terminals if terminal.normally_open]
        self._open = set(normally_open if conditions.open_terminals is None else conditions.open_terminals)
        self._node = {bus.id: index for index, bus in enumerate(site.buses)}
        self._node_kv = [bus.kv for bus in site.buses]
        self._lines = {line.id: LongLine.of(line, site.frequency_hz) for line in site.lines}
        self._elements: dict[str, _Element] = {}
        self._add_plant(conditions)

        size = len(self._node_kv)
        rows, columns = list(range(size)), list(range(size))
        entries: list[Complexes] = [np.tile(_LEAK_MVA / np.square(self._node_kv), (3, 1)).astype(complex)]
        injections_a = np.zeros(size, dtype=complex)
        for element in self._elements.values():
            rows += [row for row in element.nodes for _ in element.nodes]
            columns += element.nodes * len(element.nodes)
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
        return self._seen_from(asset, fraction)[1]

    def current_shares(self, line: str, fraction: float, bus: str) -> Complexes:
        """How much of each sequence's current into a fault on a line comes from its end at this bus."""
        element, transfer_ohm = self._elements[line], self._seen_from(line, fraction)[2]
        end = element.buses.index(bus)
        through = (element.admittance_s[:, end] * transfer_ohm[:, element.nodes]).sum(axis=1)
        return np.asarray(self._lines[line].shares(fraction)[:, end] - through)

    def solve(self, fault: ShortCircuit) -> "Solution":
        prefault_v, z_ohm, transfer_ohm = self._seen_from(fault.asset, fault.fraction)
        currents_a = sequence_currents(fault.type, prefault_v, z_ohm, fault.resistance_ohm)
        return Solution(self, self._prefault_v - transfer_ohm * currents_a[:, None], currents_a, fault)

    def point(self, asset: str, fraction: float = 0.0) -> "FaultPoint":
        """For many faults at one place, at the cost of one solve."""
        return FaultPoint(self, asset, fraction, *self._seen_from(asset, fraction))

    def _seen_from(self, asset: str, fraction: float) -> tuple[complex, Complexes, Complexes]:
        """The pre-fault voltage and impedances at a point, and its column of each bus-impedance matrix."""
        if asset in self._lines:
            line = self._lines[asset]
            nodes, shares, inner_ohm = self._elements[asset].nodes, line.shares(fraction), line.inner_ohm(fraction)
        elif asset in self._node:
            nodes, shares, inner_ohm = [self._node[asset]], np.ones((3, 1), dtype=complex), np.zeros(3, dtype=complex)
        else:
            raise ValueError(f"{asset!r} is no bus or line of this site")
        drawn = np.zeros_like(self._prefault_v)
        drawn[:, nodes] = shares
        transfer_ohm = np.array([lu.solve(column) for lu, column in zip(self._factors, drawn, strict=True)], complex)
        z_ohm = (transfer_ohm[:, nodes] * shares).sum(axis=1) + inner_ohm
        return complex(self._prefault_v[1, nodes] @ shares[1]), z_ohm, transfer_ohm

    def _add_plant(self, conditions: Conditions) -> None:
        site = self.site
        for line in site.lines:
            self._add(line.id, (line.from_bus, line.to_bus), self._lines[line.id].admittance_s())
        for unit in site.transformers:
            self._add(unit.id, unit.buses, transformer_admittance_s(site, unit, conditions.taps.get(unit.id)))
        for earthing in site.earthing_transformers:
            y0_s = 1 / (complex(*earthing.z0_ohm) + 3 * complex(*earthing.neutral_ohm))
            self._add(earthing.id, (earthing.bus,), np.array([y0_s, 0, 0]).reshape(3, 1, 1))
        angles_deg = _no_load_angles_deg(site)
        for source in site.sources:
            y0_s, y1_s = 1 / complex(*source.z0_ohm) if source.z0_ohm else 0, 1 / complex(*source.z1_ohm)
            emf_v = polar(site.bus[source.bus].phase_voltage_v, angles_deg[source.bus])
            injection_a = emf_v * conditions.emfs_pu.get(source.id, 1) * y1_s
            self._add(source.id, (source.bus,), np.array([y0_s, y1_s, y1_s]).reshape(3, 1, 1), injection_a)
        shunts = [(capacitor.id, capacitor.bus, -1j * capacitor.mvar) for capacitor in site.capacitors]
        for name, power_mva in conditions.loads_mva.items():
            shunts.append((name, site.terminal[name].bus if name in site.terminal else name, power_mva))
        for name, bus, power_mva in shunts:
            y_s = power_mva.conjugate() / site.bus[bus].kv ** 2
            self._add(name, (bus,), np.array([0, y_s, y_s], dtype=complex).reshape(3, 1, 1))

    def _add(self, name: str, buses: tuple[str, ...], admittance_s: Complexes, injection_a: complex = 0j) -> None:
        """An end behind an open terminal gets a node of its own, so that a line stays live from its other end."""
        terminals = [t for t in self.site.terminals_of(name) if t.asset == name]
        if name in self.site.terminal:
            terminals = [self.site.terminal[name]]
        open_ends = {terminal.bus for terminal in terminals if terminal.id in self._open}
        nodes = []
        for bus in buses:
            nodes.append(len(self._node_kv) if bus in open_ends else self._node[bus])
            if bus in open_ends:
                self._node_kv.append(self.site.bus[bus].kv)
        self._elements[name] = _Element(buses, nodes, admittance_s, injection_a)


@dataclass(frozen=True)
class Solution:
    """Voltages and currents as phases A, B and C."""

    _network: Network
    _sequence_v: Complexes
    _sequence_a: Complexes
    _fault: ShortCircuit | None

    @property
    def fault_current_a(self) -> Complexes:
        return to_phases(self._sequence_a)

    def voltage_v(self, bus: str) -> Complexes:
        return to_phases(self._sequence_v[:, self._network._node[bus]])

    def current_a(self, asset: str, bus: str) -> Complexes:
        """From the bus into the asset."""
        element = self._network._elements[asset]
        end = element.buses.index(bus)
        if element.nodes[end] != self._network._node[bus]:
            return np.zeros(3, dtype=complex)
        current_a = (element.admittance_s[:, end] * self._sequence_v[:, element.nodes]).sum(axis=1)
        current_a[1] -= element.injection_a
        if self._fault and self._fault.asset == asset and asset in self._network._lines:
            current_a += self._network._lines[asset].shares(self._fault.fraction)[:, end] * self._sequence_a
        return to_phases(current_a)

    def terminal_current_a(self, terminal_id: str) -> Complexes:
        terminal = self._network.site.terminal[terminal_id]
        name = terminal.asset or terminal.id
        return self.current_a(name, terminal.bus) if name in self._network._elements else np.zeros(3, dtype=complex)


@dataclass(frozen=True)
class FaultPoint:
    """A place to put faults. Whatever is measured elsewhere is linear in the sequence currents drawn here."""

    _network: Network
    asset: str
    fraction: float
    prefault_v: complex
    z_ohm: Complexes
    _transfer_ohm: Complexes

    @cached_property
    def _shares(self) -> Complexes:
        return self._network._lines[self.asset].shares(self.fraction)

    def response(self, asset: str, bus: str) -> Complexes:
        """By sequence: the bus's voltage and the current into the asset before the fault, then both per ampere."""
        network, node = self._network, self._network._node[bus]
        found = np.zeros((4, 3), dtype=complex)
        found[0], found[2] = network._prefault_v[:, node], -self._transfer_ohm[:, node]
        element = network._elements.get(asset)
        if element and node in element.nodes:
            end = element.nodes.index(node)
            found[1] = (element.admittance_s[:, end] * network._prefault_v[:, element.nodes]).sum(axis=1)
            found[1, 1] -= element.injection_a
            found[3] = -(element.admittance_s[:, end] * self._transfer_ohm[:, element.nodes]).sum(axis=1)
            if asset == self.asset:
                found[3] += self._shares[:, end]
        return found


def _no_load_angles_deg(site: Site) -> dict[str, float]:
    """Each bus's angle as the vector groups alone would make it, so that sources on different levels are in step."""
    graph: nx.DiGraph[str] = nx.DiGraph()
    graph.add_nodes_from([source.bus for source in site.sources])
    branches = [(line.from_bus, line.to_bus, 0) for line in site.lines]
    branches += [
        (unit.hv, bus, -30 * clock)
        for unit in site.transformers
        for bus, clock in zip(unit.buses[1:], (unit.windings.clock, unit.windings.tertiary_clock), strict=False)
    ]
    for start, end, degrees in branches:
        graph.add_edge(start, end, degrees=degrees)
        graph.add_edge(end, start, degrees=-degrees)
    angles_deg: dict[str, float] = {}
    for source in site.sources:
        if source.bus not in angles_deg:
            angles_deg[source.bus] = 0
            for start, end in nx.bfs_edges(graph, source.bus):
                angles_deg[end] = angles_deg[start] + graph[start][end]["degrees"]
    return angles_deg
