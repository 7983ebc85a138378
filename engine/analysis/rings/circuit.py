"""A feeder with faults all along it.

Every array's first axis is zero, positive and negative sequence, and a last axis of points runs section by section.
"""

from collections.abc import Collection, Mapping

import numpy as np

from engine.analysis.rings.supply import Supply
from engine.analysis.rings.zone import Zone
from engine.basics.arrays import Complexes
from engine.network.model import Network
from engine.network.solver import Conditions, Solver

# A line, and the bus at one end of it.
End = tuple[str, str]


class Circuit:
    def __init__(
        self,
        network: Network,
        zone: Zone,
        open_terminals: Collection[str],
        supplies: Mapping[str, Supply],
        load_s: complex,
        points_per_section: int,
    ) -> None:
        """The load is shared evenly between the RMUs, as the site file says nothing of it."""
        site = network.site
        rmus = [node for node in zone.circuit if node in site.bus and node not in zone.heads]
        loads_mva = {bus: (load_s / len(rmus)).conjugate() * site.bus[bus].kv ** 2 for bus in rmus if load_s}
        behind = {bus: (supply.admittance_s, supply.emf_v) for bus, supply in supplies.items()}
        conditions = Conditions(open_terminals, loads_mva=loads_mva, only=set(zone.circuit), equivalents=behind)
        fractions = (np.arange(points_per_section) + 0.5) / points_per_section
        self._points = Solver(network, conditions).points(zone.sections, fractions)
        self.thevenin_ohm, self.prefault_v = self._points.z_ohm.T, self._points.prefault_v
        z_ohm = np.array(
            [[line.z0_ohm, line.z1_ohm, line.z1_ohm] for line in map(site.line.__getitem__, zone.sections)]
        )
        # The series impedance between one point and the next.
        self.step_ohm: Complexes = np.repeat(z_ohm.T / points_per_section, points_per_section, axis=1)

    def bus_prefault_v(self, bus: str) -> complex:
        return complex(self._points.voltage(bus)[0][1])

    def transfer_ohm(self, bus: str) -> Complexes:
        """How far the bus's voltage falls for each ampere drawn at each point."""
        return -self._points.voltage(bus)[1].T

    def shares(self, ends: list[End]) -> Complexes:
        """The part of a fault's current that flows from the bus into the line, by sequence, end and point."""
        shares = np.array([self._points.current(*end)[1] for end in ends], dtype=complex)
        return shares.reshape(len(ends), len(self.prefault_v), 3).transpose(2, 0, 1)

    def load_a(self, ends: list[End]) -> Complexes:
        """The positive-sequence current from the bus into the line before the fault."""
        return np.array([self._points.current(*end)[0][1] for end in ends], dtype=complex)
