"""Line differential in the alpha plane: the far current over the near one, which is -1 for all that passes through."""

import numpy as np

from config import protection as settings
from config.network import Terminal
from engine.basics.arrays import Bools, Complexes, Floats
from engine.basics.facts import Fact
from engine.basics.phasors import to_sequences
from engine.elements.circuits import circuit_currents_a, circuit_lacks
from engine.elements.element import DEGREES_PER_UNIT, Bay, Calculated, Element, Plane, Reach, definite
from engine.network.model import Network

# An end that feeds nothing puts the ratio at zero, which is taken as this.
_LEAST_RATIO = 1e-6


class AlphaPlane(settings.AlphaPlane, Element):
    is_unit = by_current = compares_ends = sums_ends = True

    @property
    def plane(self) -> Plane:
        return Plane("alpha", self.id)

    def ratio_and_spill_a(self, bay: Bay) -> tuple[Complexes, Floats]:
        """By frame and phase. Of three ends, the one most in line with the spill stands against the others' sum."""
        i = circuit_currents_a(bay)
        i = i if self.quantity == "phase" else 3 * to_sequences(i)[..., [0 if self.quantity == "earth" else 2]]
        spill = i.sum(axis=0)
        end = np.nan_to_num((i * spill.conj()).real).argmax(axis=0) * (len(i) > 2)
        near = np.take_along_axis(i, end[None], axis=0)[0]
        with np.errstate(invalid="ignore"):
            return (spill - near) / np.where(near == 0, _LEAST_RATIO, near), np.abs(spill)

    def margins(self, ratio: Complexes, spill_a: Floats) -> Floats:
        radial = np.abs(np.log(np.maximum(np.abs(ratio), _LEAST_RATIO))) - np.log(self.radius)
        angular = (np.abs(np.angle(-ratio, deg=True)) - self.blocking_angle_deg / 2) / DEGREES_PER_UNIT
        return np.asarray(np.minimum(spill_a / self.pickup_a - 1, np.maximum(radial, angular)))

    def replay(self, bay: Bay) -> Reach:
        ratio, spill_a = self.ratio_and_spill_a(bay)
        margins = self.margins(ratio, spill_a)

        def measured(row: int) -> Fact:
            at = row, int(margins[row].argmax())
            return Fact(
                "measured_ratio",
                spill_a=spill_a[at],
                quantity=self.quantity,
                pickup_a=self.pickup_a,
                ratio=abs(ratio[at]),
                deg=np.angle(ratio[at], deg=True),
            )

        return definite(margins.max(axis=1), self.delay_s, measured, Fact("currents_at_every_end"))

    def meant_for(self, fault_type: str, own_winding: bool = True) -> bool:
        return {"phase": True, "earth": fault_type.endswith("G")}.get(self.quantity, fault_type != "ABC")

    def causes_of_trip(self, bay: Bay, at_s: float) -> list[str]:
        return [*bay.trace.ct_faults, "external_fault" if bay.fault else "no_fault"]

    def zone_time_s(self, on_asset: Bools, earths_winding: Bools) -> Floats:
        return np.where(on_asset & (self.quantity == "phase"), self.delay_s, np.inf)

    @property
    def guards_line_to_earth(self) -> bool:
        return True

    def sees_earth_fault(self, seen: Calculated, fault_a: Floats) -> Bools:
        return fault_a > self.pickup_a

    def reads(self, network: Network, terminal: Terminal) -> list[Terminal]:
        return network.ends_of(terminal.asset or "")

    def lacks(self, network: Network, terminal: Terminal) -> Fact | None:
        return circuit_lacks(network, terminal)
