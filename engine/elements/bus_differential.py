"""Busbar differential protection, whose zone follows the disconnectors."""

from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from config import protection as settings
from config.network import Terminal
from engine.basics.arrays import Bools, Complexes, Floats
from engine.basics.facts import Fact
from engine.elements.element import Bay, Element, Plane, Reach, definite
from engine.evidence.line_ends import LEAST_SPILL_A
from engine.network.model import Network

# Under load, a zone whose currents miss by more than this share of the largest is not as we have it.
_BALANCED_SHARE = 0.2
# A disconnector travels for up to this long, and its contacts do not say when it makes or breaks.
_TRAVEL_S = 15.0


class BusDifferential(settings.BusDifferential, Element):
    is_unit = sums_bus = True

    @property
    def plane(self) -> Plane:
        return Plane("bus_bias", self.id)

    def guarded(self, network: Network, terminal: Terminal, is_open: Callable[[Terminal], bool]) -> Collection[str]:
        return network.bus_zone(terminal.bus, is_open)

    def threshold_a(self, bias_a: Floats) -> Floats:
        return np.maximum(self.pickup_a, self.slope * bias_a)

    def bias_and_spill_a(self, bay: Bay) -> tuple[Floats, Floats]:
        """By frame and phase. The bias has a first axis: the largest and then the least that its maker may use."""
        inflows_a = _inflows_a(bay, self.guarded(bay.evidence.network, bay.trace.terminal, bay.is_open))
        sizes_a = np.abs(inflows_a)
        kinds = {"sum": sizes_a.sum(axis=0), "half_sum": sizes_a.sum(axis=0) / 2, "largest": sizes_a.max(axis=0)}
        biases_a = [kinds[self.bias]] if self.bias else list(kinds.values())
        return np.array([np.max(biases_a, axis=0), np.min(biases_a, axis=0)]), np.abs(inflows_a.sum(axis=0))

    def replay(self, bay: Bay) -> Reach:
        bias_a, spill_a = self.bias_and_spill_a(bay)
        threshold_a = self.threshold_a(bias_a)
        by_phase = spill_a / threshold_a - 1
        (must, may), needs = by_phase.max(axis=2), Fact("currents_of_every_bay")
        faulted_at_first = bay.fault is not None and bay.fault.start_s <= bay.trace.t[0] + bay.trace.cycle_s
        if not faulted_at_first and spill_a[0].max() > LEAST_SPILL_A + _BALANCED_SHARE * bias_a[1, 0].max():
            must, may, needs = must * np.nan, may * np.nan, Fact("zone_that_balances")
        elif moving := _moving_selector(bay):
            must, may, needs = must * np.nan, np.where(may < 0, np.nan, may), Fact("selector_at_rest", switch=moving)

        def measured(row: int) -> Fact:
            at = row, int(by_phase[1, row].argmax())
            return Fact("measured_bus_spill", spill_a=spill_a[at], bias_a=bias_a[1][at], threshold_a=threshold_a[1][at])

        return replace(definite(must, self.delay_s, measured, needs), may=may)

    def meant_for(self, fault_type: str, own_winding: bool = True) -> bool:
        return True

    def causes_of_trip(self, bay: Bay, at_s: float) -> list[str]:
        return ["external_fault" if bay.fault else "no_fault"]

    def zone_time_s(self, on_asset: Bools, earths_winding: Bools) -> Floats:
        return np.where(on_asset, self.delay_s, np.inf)

    def reads(self, network: Network, terminal: Terminal) -> list[Terminal]:
        return [end for _, end in _edge(network, network.bus_zone(terminal.bus, lambda _: False)) if end]

    def lacks(self, network: Network, terminal: Terminal) -> Fact | None:
        bare = [other for other, end in _edge(network, network.bus_zone(terminal.bus, lambda _: False)) if not end]
        return Fact("lacks_bay", asset=bare[0]) if bare else None


def _edge(network: Network, zone: Collection[str]) -> list[tuple[str, Terminal | None]]:
    return [link for node in sorted(zone) for link in network.links[node] if link.node not in zone]


def _inflows_a(bay: Bay, zone: Collection[str]) -> Complexes:
    near, traces, found = bay.trace, bay.evidence.traces, [np.zeros_like(bay.trace.i)]
    for _, end in _edge(bay.evidence.network, zone):
        if end and end.id in traces and not traces[end.id].inferred_from:
            current_a = near.i if end.id == near.terminal.id else traces[end.id].beside(near)[:, 3:6]
            found.append(-current_a if end.bus in zone else current_a)
        elif not (end and bay.is_open(end)):
            found.append(np.full_like(near.i, np.nan))
    return np.array(found)


def _moving_selector(bay: Bay) -> str | None:
    evidence, network = bay.evidence, bay.evidence.network
    couplers = network.bus_zone(bay.trace.terminal.bus, lambda _: False) & evidence.site.coupler.keys()
    for end in (end for name in sorted(couplers) for end in evidence.site.terminals_of(name) if end.switch):
        reports = evidence.log.history(end.switch or "", "Pos")
        lately = any(
            abs(evidence.seconds(each.time_us) - bay.at_s) < _TRAVEL_S and not each.retained for each in reports
        )
        if lately or network.position(end, evidence.log, evidence.time_us(bay.at_s)).state == "between":
            return end.switch
    return None
