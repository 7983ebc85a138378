"""Sorts the buses into stations, and the ring mains that they feed."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from config.site import Site
from engine.network.infeeds import LOW_VOLTAGE_KV
from engine.network.model import asset_node, network_of

_DISTRIBUTION_KV = 40.0


class Hop(NamedTuple):
    """One cable of a ring, as a crew would come to it."""

    line: str
    near_bus: str
    far_bus: str
    # How many spurs off the main run it is.
    depth: int
    # False where the far bus is a station's, or is listed elsewhere.
    onward: bool


@dataclass(frozen=True)
class Ring:
    id: str
    name: str
    station: str
    rmus: tuple[str, ...]
    hops: tuple[Hop, ...]
    # Each cable that leaves a station, with the bus that it leaves.
    heads: tuple[tuple[str, str], ...]
    # The low-voltage buses that its RMUs feed.
    hung: tuple[str, ...]


class Grouping:
    def __init__(self, site: Site) -> None:
        self.site, self.network = site, network_of(site)
        supply = self.network.infeeds
        self.local_generation = set(supply.generation)
        self._named = {position.bus: position.station for position in site.positions if position.station}
        self._order = {name: index for index, name in enumerate(site.kind)}
        rmus = {bus.id for bus in site.buses if bus.id not in supply.stations and self._could_be_rmu(bus.id)}
        runs = [run for run in self._joined(rmus, lambda asset: asset in site.line) if self._is_ring(run)]
        on_rings = {bus for run in runs for bus in run}
        hung = {bus: self._hung_from(bus) for bus in on_rings}
        others = site.bus.keys() - on_rings - {bus for buses in hung.values() for bus in buses}

        self.stations: dict[str, list[str]] = {}
        for buses in self._joined(others, lambda asset: asset in site.transformer or asset in site.coupler):
            usual = next((self._named[bus] for bus in buses if bus in self._named), None)
            usual = usual or max(buses, key=lambda bus: (site.bus[bus].kv, self.network.is_bar(bus)))
            for bus in buses:
                self.stations.setdefault(self._named.get(bus, usual), []).append(bus)
        self.station_of = {bus: name for name, buses in self.stations.items() for bus in buses}
        self.rings: dict[str, Ring] = {}
        self.ring_of: dict[str, str] = {}
        for run in runs:
            self._add_ring(run, [bus for rmu in run for bus in hung[rmu]])

    def bus_of(self, name: str) -> str | None:
        """Where anything with an id is: for a line or a transformer, at its first bus."""
        if name in self.site.bus:
            return name
        if terminal := self.site.terminal.get(name) or self.network.terminal_of.get(name):
            return terminal.bus
        return next((link.node for link in self.network.links.get(name, ())), None)

    def drawn_as(self, name: str) -> str:
        """The thing on the diagram that stands for this one."""
        terminal = self.site.terminal.get(name) or self.network.terminal_of.get(name)
        return terminal.id if terminal else name

    def ring_with(self, name: str) -> str | None:
        terminal = self.site.terminal.get(self.drawn_as(name))
        return self.ring_of.get(asset_node(terminal) if terminal else name) or self.ring_of.get(self.bus_of(name) or "")

    def _neighbours(self, bus: str, through: Callable[[str], bool]) -> Iterator[tuple[str, str]]:
        links = self.network.links
        for asset, _ in links[bus]:
            yield from ((asset, other) for other, _ in links[asset] if other != bus and through(asset))

    def _joined(self, buses: set[str], through: Callable[[str], bool]) -> Iterator[list[str]]:
        left = set(buses)
        for start in self.site.bus:
            if start in left:
                left.remove(start)
                found = [start]
                for bus in found:
                    for _, other in self._neighbours(bus, through):
                        if other in left:
                            left.remove(other)
                            found.append(other)
                yield found

    def _could_be_rmu(self, bus: str) -> bool:
        site, links = self.site, self.network.links[bus]
        units = [site.transformer[link.node] for link in links if link.node in site.transformer]
        lines = [link for link in links if link.node in site.line]
        breakers = sum(bool(link.terminal and link.terminal.breaker) for link in lines)
        # One breaker among switches is a recloser or a spur's. A bus with nothing but breakers is a switchboard.
        switchboard = breakers > 1 or breakers == len(lines) or any(link.node in site.coupler for link in links)
        primary = any(site.bus[unit.lv].kv > LOW_VOLTAGE_KV or unit.hv != bus for unit in units)
        in_range = LOW_VOLTAGE_KV < site.bus[bus].kv <= _DISTRIBUTION_KV
        return in_range and bus not in self._named and not switchboard and not primary

    def _heads(self, run: list[str]) -> list[tuple[str, str]]:
        own, is_line = set(run), self.site.line.__contains__
        heads = [(line, bus) for rmu in run for line, bus in self._neighbours(rmu, is_line) if bus not in own]
        return sorted(heads, key=lambda head: self._order[head[0]])

    def _is_ring(self, run: list[str]) -> bool:
        switched = any(terminal.switch for bus in run for terminal in self.site.terminals_of(bus))
        devices = (device for bus in run for device in self.network.devices_at.get(bus, ()))
        return bool(self._heads(run)) and (switched or any(self.site.kind[device] == "fpi" for device in devices))

    def _hung_from(self, rmu: str) -> list[str]:
        found = (bus for _, bus in self._neighbours(rmu, self.site.transformer.__contains__))
        return [bus for bus in dict.fromkeys(found) if bus not in self._named]

    def _add_ring(self, run: list[str], hung: list[str]) -> None:
        heads = self._heads(run)
        ends = [terminal.id if (terminal := self.network.terminal_at(line, bus)) else line for line, bus in heads]
        # The `rings` shorthand leaves the ring's name in its first terminal's.
        name = ends[0].removesuffix("-from") if ends[0].endswith("-from") else " to ".join(ends[:2])
        hops = tuple(self._walk(set(run), heads))
        rmus = tuple(hop.far_bus for hop in hops if hop.onward)
        ring = Ring(ends[0], name, self.station_of[heads[0][1]], rmus, hops, tuple(heads), tuple(hung))
        self.rings[ring.id] = ring
        self.ring_of |= dict.fromkeys([*rmus, *hung, *(hop.line for hop in hops)], ring.id)
        self.station_of |= dict.fromkeys([*rmus, *hung], ring.station)

    def _walk(self, rmus: set[str], heads: list[tuple[str, str]]) -> Iterator[Hop]:
        """From the first head towards the next, with each spur straight after the RMU that it leaves."""
        line, bus = heads[0]
        first = next(other for other, _ in self.network.links[line] if other != bus)
        hops, lines, reached = [Hop(line, bus, first, 0, True)], {line}, {first}
        leaving: dict[str, list[Hop]] = defaultdict(list)
        for hop in hops:
            for line, bus in self._neighbours(hop.far_bus, self.site.line.__contains__) if hop.onward else ():
                if line not in lines:
                    hops.append(Hop(line, hop.far_bus, bus, 0, bus in rmus and bus not in reached))
                    leaving[hop.far_bus].append(hops[-1])
                    lines.add(line)
                    reached.add(bus)
        weight: dict[str, int] = {}
        for hop in reversed(hops):
            beyond = sum(weight[other.line] for other in leaving[hop.far_bus]) if hop.onward else 0
            weight[hop.line] = 1 + beyond + len(hops) * (hop.far_bus not in rmus)
        stack = [hops[0]]
        while stack:
            hop = stack.pop()
            yield hop
            ways = sorted(leaving[hop.far_bus], key=lambda way: -weight[way.line]) if hop.onward else []
            stack += [way._replace(depth=hop.depth + (rank > 0)) for rank, way in enumerate(ways)]
