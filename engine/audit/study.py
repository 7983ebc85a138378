"""The site in its normal state, with faults put on it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from config.network import Terminal
from config.protection import Relay
from config.site import Site
from engine.basics.arrays import Complexes
from engine.elements.element import Calculated, Element
from engine.elements.relay import E, elements_of, of_type
from engine.network.faults import sequence_currents
from engine.network.model import Link, asset_node, network_of
from engine.network.solver import Solver

# Each holds a column of the bus-impedance matrices, so memory would otherwise grow with the square of the site.
_POINTS_KEPT = 512
_LEAST_EARTH_FAULT_A = 1

_T = TypeVar("_T")


class Place(NamedTuple):
    """A bus, or a fraction of a line. With `past`, it is just on the asset's side of that terminal of the bus."""

    asset: str
    fraction: float = 0.0
    past: str | None = None


class Fault(NamedTuple):
    place: Place
    type: str


class Thevenin(NamedTuple):
    prefault_v: complex
    z_ohm: Complexes


class Study:
    def __init__(self, site: Site, fault_resistance_ohm: float = 0) -> None:
        self.site = site
        self.network = network_of(site)
        self.fault_resistance_ohm = fault_resistance_ohm
        self._point = lru_cache(_POINTS_KEPT)(lambda asset, fraction: self._solver.points([asset], [fraction]))
        self._shared: dict[Callable[[Study], Any], Any] = {}

    @cached_property
    def _solver(self) -> Solver:
        return Solver(self.network)

    def shared(self, work: Callable[["Study"], _T]) -> _T:
        """Does once what several checks need."""
        if work not in self._shared:
            self._shared[work] = work(self)
        return cast(_T, self._shared[work])

    def busbar(self, bus: str) -> list[str]:
        return self.network.busbar(bus, lambda terminal: terminal.normally_open)

    def leaving(self, bus: str) -> list[Link]:
        return [link for section in self.busbar(bus) for link in self.network.links[section]]

    def elements(self, kind: type[E]) -> Iterator[tuple[Relay, Terminal, E]]:
        for relay in self.site.relays:
            yield from ((relay, self.site.terminal[relay.terminal], element) for element in of_type(relay, kind))

    def elements_at(self, terminal: Terminal) -> list[tuple[Relay, Element]]:
        return [
            (relay, element) for relay in self.site.relays_at(terminal.id) for element in elements_of(relay).values()
        ]

    def of_type(self, terminals: Iterable[Terminal], kind: type[E]) -> list[tuple[Relay, E]]:
        relays = [relay for terminal in terminals for relay in self.site.relays_at(terminal.id)]
        return [(relay, element) for relay in relays for element in of_type(relay, kind)]

    def elements_on(self, asset: str) -> list[tuple[Relay, Element]]:
        return [pair for terminal in self.network.ends_of(asset) for pair in self.elements_at(terminal)]

    def max_load_mva(self, relay: Relay) -> float | None:
        unit = self.site.transformer.get(self.site.terminal[relay.terminal].asset or "")
        # A tertiary is rated far below its transformer.
        rated = unit and self.site.terminal[relay.terminal].bus in (unit.hv, unit.lv)
        return relay.max_load_mva or (unit.mva if unit and rated else None)

    def point(self, place: Place) -> Thevenin:
        points = self._point(place.asset, place.fraction)
        return Thevenin(points.prefault_v[0], points.z_ohm[0])

    def bus_at(self, place: Place) -> str:
        """The bus, or one at the same voltage."""
        return self.site.line[place.asset].from_bus if place.asset in self.site.line else place.asset

    def kv(self, place: Place) -> float:
        return self.site.bus[self.bus_at(place)].kv

    def live(self, place: Place) -> bool:
        return abs(self.point(place).prefault_v) > self.site.bus[self.bus_at(place)].phase_voltage_v / 2

    def earthed(self, place: Place) -> bool:
        """Whether an earth fault here draws current through a neutral, and not just through capacitance or a coil."""
        point = self.point(place)
        z0_ohm = point.z_ohm[0]
        declared = self.site.bus[self.bus_at(place)].earthing in ("solid", "resistance")
        draws = 3 * abs(point.prefault_v / z0_ohm) > _LEAST_EARTH_FAULT_A
        return bool(declared and draws and z0_ohm.imag > -0.9 * abs(z0_ohm))

    def drawn_a(self, faults: Sequence[Fault]) -> Complexes:
        """The sequence currents into each bolted fault."""
        points = (self.point(fault.place) for fault in faults)
        return np.array(
            [sequence_currents(f.type, p.prefault_v, p.z_ohm, 0) for f, p in zip(faults, points, strict=True)]
        )

    def response(self, asset: str, bus: str, place: Place) -> Complexes:
        """By sequence: the bus's voltage and the current into the asset before the fault, then both per ampere."""
        points = self._point(place.asset, place.fraction)
        (v, v_per_a), (i, i_per_a) = points.voltage(bus), points.current(asset, bus)
        found = np.array([v, i, v_per_a[0], i_per_a[0]])
        if place.past and place.asset == bus and asset_node(self.site.terminal[place.past]) == asset:
            found[3] += 1
        terminal = self.network.terminal_at(asset, bus)
        if asset in self.site.line and terminal and terminal.vt == "line":
            line = self.network.long_line(asset)
            found[::2] -= (
                found[1::2] * line.capacitor_ohm * (line.capacitor_at == self.site.line[asset].buses.index(bus))
            )
        return found

    def read_end(self, asset: str, bus: str, faults: Sequence[Fault], drawn_a: Complexes | None = None) -> Calculated:
        """One row for each fault. `drawn_a` may have more axes in front."""
        responses = {place: self.response(asset, bus, place) for place in {fault.place for fault in faults}}
        v, i, v_per_a, i_per_a = np.array([responses[fault.place] for fault in faults]).transpose(1, 0, 2)
        drawn_a = self.drawn_a(faults) if drawn_a is None else drawn_a
        return Calculated(v + v_per_a * drawn_a, i + i_per_a * drawn_a, v)

    def read(self, terminal: Terminal, faults: Sequence[Fault], drawn_a: Complexes | None = None) -> Calculated:
        return self.read_end(asset_node(terminal), terminal.bus, faults, drawn_a)

    def say(self, fault: Fault) -> str:
        place = fault.place
        where = f"just past {place.past}" if place.past else f"at {place.asset}"
        if line := self.site.line.get(place.asset):
            where = f"{place.fraction * line.length_km:.3g} km along {line.id}"
        return f"a bolted {fault.type} fault {where}"
