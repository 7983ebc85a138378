"""A feeder's bus-impedance matrices, which give every fault along it at once.

Every array's first axis is zero, positive and negative sequence, and a last axis of points runs section by section.
"""

import math
from collections.abc import Collection, Mapping

import numpy as np

from engine.arrays import Complexes
from engine.rings.supply import Supply
from engine.rings.topology import Topology
from engine.rings.zone import Zone

# Keeps an unearthed circuit without capacitance solvable.
_LEAK_S = 1e-9

# A line, and the bus at one end of it.
End = tuple[str, str]


class Circuit:
    def __init__(
        self,
        topology: Topology,
        zone: Zone,
        open_terminals: Collection[str],
        supplies: Mapping[str, Supply],
        load_s: complex,
        points_per_section: int,
    ) -> None:
        """The load is shared evenly between the RMUs, as the site file says nothing of it."""
        site = topology.site
        self._node = {bus: index for index, bus in enumerate(n for n in zone.circuit if n in site.bus)}
        lines = [site.line[node] for node in zone.circuit if node in site.line]
        self._line = {line.id: index for index, line in enumerate(lines)}
        self._from_bus = [line.from_bus for line in lines]
        size, ends = len(self._node), []
        for line in lines:
            for joint in topology.joints[line.id]:
                ends.append(self._node[joint.other] if joint.closed(open_terminals) else size)
                size += not joint.closed(open_terminals)
        self._ends = np.array(ends).reshape(-1, 2)
        self._z_ohm = np.array([[line.z0_ohm, line.z1_ohm, line.z1_ohm] for line in lines]).T
        nanofarads = np.array([np.array([c.c0_nf_per_km, c.c1_nf_per_km, c.c1_nf_per_km]) * c.length_km for c in lines])
        self._half_y_s = 1j * math.pi * site.frequency_hz * 1e-9 * nanofarads.T

        shunt_s = np.full((3, size), _LEAK_S, dtype=complex)
        rmus = [node for bus, node in self._node.items() if bus not in zone.heads]
        shunt_s[1:, rmus] += load_s / max(len(rmus), 1)
        injection_a = np.zeros(size, dtype=complex)
        for bus, supply in supplies.items():
            shunt_s[:, self._node[bus]] += supply.admittance_s
            injection_a[self._node[bus]] = supply.emf_v * supply.admittance_s[1]
        y_s = shunt_s[:, :, None] * np.eye(size)
        for (a, b), series_s, half_s in zip(self._ends, 1 / self._z_ohm.T, self._half_y_s.T, strict=True):
            y_s[:, [a, b], [a, b]] += (series_s + half_s)[:, None]
            y_s[:, [a, b], [b, a]] -= series_s[:, None]
        bus_ohm = np.linalg.inv(y_s)
        self._node_v = bus_ohm[1] @ injection_a

        self._faulted = np.repeat([self._line[name] for name in zone.sections], points_per_section)
        self.fractions = np.tile((np.arange(points_per_section) + 0.5) / points_per_section, len(zone.sections))
        x, (a, b) = self.fractions, self._ends[self._faulted].T
        self._transfer_ohm = bus_ohm[:, :, a] * (1 - x) + bus_ohm[:, :, b] * x
        point = np.arange(len(x))
        # The series impedance between one point and the next.
        self.step_ohm: Complexes = self._z_ohm[:, self._faulted] / points_per_section
        self.thevenin_ohm: Complexes = (
            self._transfer_ohm[:, a, point] * (1 - x)
            + self._transfer_ohm[:, b, point] * x
            + self._z_ohm[:, self._faulted] * x * (1 - x)
        )
        self.prefault_v: Complexes = self._node_v[a] * (1 - x) + self._node_v[b] * x

    def bus_prefault_v(self, bus: str) -> complex:
        return complex(self._node_v[self._node[bus]])

    def transfer_ohm(self, bus: str) -> Complexes:
        """How far the bus's voltage falls for each ampere drawn at each point."""
        return np.asarray(self._transfer_ohm[:, self._node[bus]])

    def shares(self, ends: list[End]) -> Complexes:
        """The part of a fault's current that flows from the bus into the line, by sequence, end and point."""
        line, side = self._index(ends)
        near, far = self._transfer_ohm[:, self._ends[line, side]], self._transfer_ohm[:, self._ends[line, 1 - side]]
        through = (far - near) / self._z_ohm[:, line, None] - near * self._half_y_s[:, line, None]
        own = np.where(side[:, None], self.fractions, 1 - self.fractions) * (line[:, None] == self._faulted)
        return np.asarray(through + own)

    def load_a(self, ends: list[End]) -> Complexes:
        """The positive-sequence current from the bus into the line before the fault."""
        line, side = self._index(ends)
        near, far = self._node_v[self._ends[line, side]], self._node_v[self._ends[line, 1 - side]]
        return np.asarray((near - far) / self._z_ohm[1, line] + near * self._half_y_s[1, line])

    def _index(self, ends: list[End]) -> tuple[np.ndarray, np.ndarray]:
        lines = [self._line[line] for line, _ in ends]
        sides = [bus != self._from_bus[line] for line, (_, bus) in zip(lines, ends, strict=True)]
        return np.array(lines, dtype=int), np.array(sides, dtype=int)
