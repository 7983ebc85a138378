"""Biased differential elements, on lines and on transformers."""

from dataclasses import replace

import numpy as np

from config import protection as settings
from config.network import Terminal
from config.transformers import Transformer
from engine.basics.arrays import Bools, Floats
from engine.basics.facts import Fact
from engine.elements.circuits import circuit_currents_a, circuit_lacks, circuit_transformers
from engine.elements.element import Bay, Calculated, Element, Plane, Reach, definite
from engine.evidence.inrush import any_side, inrush, may_be_inrush, second_harmonic_percent
from engine.evidence.trace import HEALTHY_PU
from engine.evidence.transformer import Sides
from engine.network.model import Network


class Differential(settings.Differential, Element):
    is_unit = by_current = compares_ends = sums_ends = True

    @property
    def plane(self) -> Plane:
        return Plane("bias", self.id)

    def threshold_pu(self, bias_pu: Floats) -> Floats:
        sloped = self.slope * bias_pu
        if self.second_slope is not None:
            sloped += (self.second_slope - self.slope) * np.maximum(bias_pu - self.second_slope_from_pu, 0)
        return np.minimum(np.maximum(self.pickup_pu, sloped), self.high_set_pu or np.inf)

    def bias_and_spill_pu(self, bay: Bay) -> tuple[Floats, Floats]:
        """By matching, frame and phase. Makers differ in which winding's phases they compare in, and at which tap."""
        near = bay.trace
        if unit := _lone_transformer(bay):
            sides = Sides(bay.evidence, unit, near)
            nominal = {"nominal_tap": [True], "present_tap": [False], None: [False, True]}[self.matched_at]
            currents_pu = np.array([sides.matched_pu(side, at_nominal) for at_nominal in nominal for side in (0, 1)])
            currents_pu = currents_pu[:, :2] if sides.tertiary_unmeasured else currents_pu
        else:
            units = circuit_transformers(bay.evidence.network, near.terminal)
            rated_a = [unit.mva * 1e6 / (3 * near.rated_v) for unit in units]
            currents_pu = circuit_currents_a(bay)[None] * (1 / (self.base_a or max(rated_a, default=np.nan)))
        return np.abs(currents_pu).sum(axis=1) / 2, np.abs(currents_pu.sum(axis=1))

    def replay(self, bay: Bay) -> Reach:
        site, asset = bay.evidence.site, bay.trace.terminal.asset or ""
        bias_pu, spill_pu = self.bias_and_spill_pu(bay)
        threshold_pu = self.threshold_pu(bias_pu)
        by_phase = spill_pu / threshold_pu - 1
        margins = by_phase.max(axis=2)

        def measured(row: int) -> Fact:
            at = 0, row, int(by_phase[0, row].argmax())
            return Fact(
                "measured_differential", spill_pu=spill_pu[at], bias_pu=bias_pu[at], threshold_pu=threshold_pu[at]
            )

        if not _lone_transformer(bay):
            units = circuit_transformers(bay.evidence.network, bay.trace.terminal)
            needs = Fact("currents_at_every_end" if units or (asset in site.line and self.base_a) else "line_and_base")
            # Without harmonics, only a fault that pulls the voltage down is surely no inrush.
            sagged = np.abs(bay.trace.v).min(axis=1) < HEALTHY_PU * bay.trace.rated_v
            loaded = np.abs(bay.trace.i[0]).min() > bay.trace.terminal.min_current_a
            held = bool(units) & ~(sagged | (loaded & ~inrush(bay.trace)))
            return replace(definite(np.where(held, -1, margins[0]), self.delay_s, measured, needs), may=margins[0])
        sides = Sides(bay.evidence, site.transformer[asset], bay.trace)
        if sides.tertiary_unmeasured:
            # What it takes cannot be told from a fault, so only a small spill proves anything.
            margins = np.where(margins < 0, margins, np.nan)
        # One phase's harmonic may hold back all three.
        held = any_side(sides, lambda trace: second_harmonic_percent(trace, False) >= self.harmonic_block_percent)
        held |= any_side(sides, inrush) | may_be_inrush(sides)
        must, high = margins.min(axis=0), spill_pu[0].max(axis=1) / (self.high_set_pu or np.inf) - 1
        must = np.where(held, np.minimum(must, high), must)
        return replace(definite(must, self.delay_s, measured, Fact("currents_at_every_end")), may=margins.max(axis=0))

    def meant_for(self, fault_type: str, own_winding: bool = True) -> bool:
        return True

    def causes_of_trip(self, bay: Bay, at_s: float) -> list[str]:
        unfiltered = bay.fault is not None and (bay.fault.type or "").endswith("G") and not self.removes_zero_sequence
        return [
            *bay.trace.ct_faults,
            *["zero_sequence_filter"] * unfiltered,
            "external_fault" if bay.fault else "no_fault",
        ]

    def zone_time_s(self, on_asset: Bools, earths_winding: Bools) -> Floats:
        return np.where(on_asset, self.delay_s, np.inf)

    @property
    def guards_line_to_earth(self) -> bool:
        return self.base_a is not None

    def sees_earth_fault(self, seen: Calculated, fault_a: Floats) -> Bools:
        return fault_a > self.pickup_pu * (self.base_a or np.inf)

    def reads(self, network: Network, terminal: Terminal) -> list[Terminal]:
        return network.ends_of(terminal.asset or "")

    def lacks(self, network: Network, terminal: Terminal) -> Fact | None:
        if terminal.asset in network.site.line and not (self.base_a or circuit_transformers(network, terminal)):
            return Fact("lacks_base")
        return circuit_lacks(network, terminal)


def _lone_transformer(bay: Bay) -> Transformer | None:
    """The relay's, unless a line with a terminal of its own is in the same zone."""
    asset = bay.trace.terminal.asset or ""
    alone = all(end.asset == asset for end in bay.evidence.network.ends_of(asset))
    return bay.evidence.site.transformer.get(asset) if alone else None
