"""The site compiled into one model, which keeps apart the things that a `terminal` stands for.

Its nodes are buses and assets, linked where an asset ends at a bus. An unmodelled feeder is a node under its
terminal's id. A link may hold a switch and a measuring point. Circuits, zones and feeders are derived from those.
"""

import pickle
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from config.indicators import Fpi
from config.network import Terminal
from config.site import Site
from engine.basics.arrays import Ints
from engine.basics.events import EventLog
from engine.network.infeeds import Infeeds, infeeds_of, supplies
from engine.network.switches import SOLID, Position, Switch


class Link(NamedTuple):
    node: str
    # None where the end is solidly joined, and unmeasured.
    terminal: Terminal | None

    def closed(self, open_terminals: Collection[str]) -> bool:
        return self.terminal is None or self.terminal.id not in open_terminals


class MeasuringPoint(NamedTuple):
    """Its VT is on the bus, and its CT looks from there into the node."""

    id: str
    # What its frames are numbered by, in the whole site and in any part of it.
    number: int
    bus: str
    node: str
    rated_v: float


def asset_node(terminal: Terminal) -> str:
    return terminal.asset or terminal.id


class Network:
    def __init__(self, site: Site, numbers: Sequence[int] | None = None, infeeds: Infeeds | None = None) -> None:
        """A part of a site is given its terminals' numbers and its infeeds, which only the whole can tell."""
        self.site, self.infeeds = site, infeeds or infeeds_of(site)
        self._numbers = range(len(site.terminals)) if numbers is None else numbers
        self._zones: dict[str, frozenset[str]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpacked, (self._packed,)

    @cached_property
    def _packed(self) -> bytes:
        """Only the tables travel. All else is derived again where it is needed."""
        tables = {name: getattr(self.site, name) for name in Site.model_fields}
        return pickle.dumps((tables, self._numbers, self.infeeds))

    @cached_property
    def links(self) -> dict[str, list[Link]]:
        site, links = self.site, defaultdict(list)
        ends = [(line.id, bus) for line in site.lines for bus in (line.from_bus, line.to_bus)]
        ends += [(unit.id, bus) for unit in site.transformers for bus in unit.buses]
        for table in (site.sources, site.earthing_transformers, site.capacitors, site.generators, site.motors):
            ends += [(shunt.id, shunt.bus) for shunt in table]
        for (asset, bus), terminal in (
            dict.fromkeys(ends) | {(asset_node(t), t.bus): t for t in site.terminals}
        ).items():
            links[asset].append(Link(bus, terminal))
            links[bus].append(Link(asset, terminal))
        return links

    def branches(self, node: str) -> list[Link]:
        """Its links, without those to sources, shunts and unmodelled feeders."""
        site = self.site
        if node not in site.bus:
            return self.links[node]
        return [link for link in self.links[node] if link.node in site.line or link.node in site.transformer]

    def terminal_at(self, asset: str, bus: str) -> Terminal | None:
        return next((terminal for node, terminal in self.links.get(asset, ()) if node == bus), None)

    @cached_property
    def terminal_of(self) -> dict[str, Terminal]:
        """Of each switch, relay and FPI."""
        site = self.site
        switches = {terminal.device: terminal for terminal in site.terminals if terminal.device}
        relays = {relay.id: site.terminal[relay.terminal] for relay in site.relays}
        return switches | relays | {fpi.id: site.terminal[fpi.terminal] for fpi in site.fpis}

    @cached_property
    def devices_at(self) -> dict[str, list[str]]:
        """By bus."""
        devices = defaultdict(list)
        for device, terminal in self.terminal_of.items():
            devices[terminal.bus].append(device)
        return dict(devices)

    @cached_property
    def fpis_at(self) -> dict[str, list[Fpi]]:
        """By terminal."""
        fpis = defaultdict(list)
        for fpi in self.site.fpis:
            fpis[fpi.terminal].append(fpi)
        return dict(fpis)

    def fpis_on(self, lines: Iterable[str]) -> list[Fpi]:
        ends = (end for line in lines if line in self.site.line for end in self.site.terminals_of(line))
        return [fpi for end in ends for fpi in self.fpis_at.get(end.id, ())]

    # Measuring points

    @cached_property
    def point(self) -> dict[str, MeasuringPoint]:
        """By terminal."""
        return {
            t.id: MeasuringPoint(t.id, number, t.bus, asset_node(t), self.site.bus[t.bus].phase_voltage_v)
            for number, t in zip(self._numbers, self.site.terminals, strict=True)
        }

    @cached_property
    def numbered(self) -> dict[int, MeasuringPoint]:
        return {point.number: point for point in self.point.values()}

    @cached_property
    def bus_index(self) -> dict[str, int]:
        return {bus.id: index for index, bus in enumerate(self.site.buses)}

    @cached_property
    def bus_of_terminal(self) -> Ints:
        return np.array([self.bus_index[terminal.bus] for terminal in self.site.terminals], dtype=np.int64)

    # Switches

    @cached_property
    def switch(self) -> dict[str, Switch]:
        """By terminal."""
        return {
            t.id: Switch(t.device, t.normally_open, bool(t.breaker or (t.switch and t.remote)))
            for t in self.site.terminals
            if t.device or t.normally_open
        }

    def position(self, terminal: Terminal | None, log: EventLog, time_us: int | None = None) -> Position:
        switch = self.switch.get(terminal.id) if terminal else None
        return switch.position(log, time_us) if switch else SOLID

    @cached_property
    def normally_open(self) -> frozenset[str]:
        return frozenset(name for name, switch in self.switch.items() if switch.normally_open)

    # Walks, and what they derive

    def steps_from(
        self, nodes: Iterable[str], most: int = 1 << 30, cut: Callable[[Terminal], bool] = lambda _: False
    ) -> dict[str, int]:
        """The nodes within `most` links, and how many links away each is. From bus to bus is two."""
        steps = dict.fromkeys(nodes, 0)
        queue = list(steps)
        for node in queue:
            for other, terminal in self.links.get(node, ()) if steps[node] < most else ():
                if other not in steps and not (terminal and cut(terminal)):
                    steps[other] = steps[node] + 1
                    queue.append(other)
        return steps

    def reach(
        self, starts: Iterable[str], open_terminals: Collection[str], stop: Callable[[str], bool] = lambda _: False
    ) -> dict[str, str | None]:
        """Each bus and branch reached, nearest first, with the one before it. The walk ends at a `stop`."""
        found: dict[str, str | None] = dict.fromkeys(starts)
        queue = list(found)
        for node in queue:
            for link in self.branches(node):
                if link.node not in found and link.closed(open_terminals):
                    found[link.node] = node
                    queue += [] if stop(link.node) else [link.node]
        return found

    def zone(self, node: str) -> frozenset[str]:
        """All that breakers must take out with this node, however the disconnectors stand."""
        if node not in self._zones:
            zone = frozenset(self.steps_from([node], cut=lambda terminal: terminal.breaker is not None))
            self._zones |= dict.fromkeys(zone, zone)
        return self._zones[node]

    def circuit(self, node: str) -> list[str]:
        """The asset, and the lines that meet it at buses with no terminal: a tee, a tap, or a length of cable."""
        site = self.site
        if node not in site.line:
            return [node]
        found = self.reach(
            [node], (), lambda other: other not in site.line and bool(other not in site.bus or site.terminals_of(other))
        )
        return [other for other in found if other in site.line]

    def ends_of(self, node: str) -> list[Terminal]:
        """The terminals of an asset's circuit."""
        return [terminal for asset in self.circuit(node) for _, terminal in self.links.get(asset, ()) if terminal]

    def joined(self, bus: str, is_open: Callable[[Terminal], bool] = lambda _: False) -> Iterator[str]:
        """The bus and those that closed lines join it to, the nearest first. They share one neutral."""
        queue, seen = [bus], {bus}
        for here in queue:
            yield here
            for ends in (self.links[line] for line, _ in self.links.get(here, ()) if line in self.site.line):
                other = ends[ends[0].node == here].node
                if other not in seen and not any(terminal and is_open(terminal) for _, terminal in ends):
                    seen.add(other)
                    queue.append(other)

    @cached_property
    def _by_supply(self) -> Ints:
        group, rank = found = np.full((2, len(self.site.buses)), -1)
        fed = [bus for _, bus in supplies(self.site)]
        ranked = dict.fromkeys(fed)
        for root in [*fed, *self.bus_index]:
            for bus in self.joined(root) if group[self.bus_index[root]] < 0 else ():
                group[self.bus_index[bus]] = self.bus_index[root]
                ranked.setdefault(bus)
        rank[[self.bus_index[bus] for bus in ranked]] = np.arange(len(ranked))
        return found

    @property
    def galvanic_group(self) -> Ints:
        """For each bus, a number that it shares with all that lines would join it to, were every switch closed."""
        return np.asarray(self._by_supply[0])

    @property
    def supply_rank(self) -> Ints:
        """For each bus. Those where a galvanic group is fed rank first, and then the nearest."""
        return np.asarray(self._by_supply[1])

    def backbone(
        self, open_terminals: Collection[str], anchors: Collection[str], without: Collection[str] = ()
    ) -> set[str]:
        """The buses and branches without the dead ends, which are most of a distribution network and feed no fault."""
        site = self.site
        neighbours = {
            node: [
                link.node for link in self.branches(node) if link.node not in without and link.closed(open_terminals)
            ]
            for node in (*site.bus, *site.line, *site.transformer)
            if node not in without
        }
        degree = {node: len(others) for node, others in neighbours.items()}
        dropped = [node for node, count in degree.items() if count < 2 and node not in anchors]
        for node in dropped:
            for other in neighbours[node]:
                degree[other] -= 1
                if degree[other] == 1 and other not in anchors:
                    dropped.append(other)
        return set(neighbours).difference(dropped)


def site_from(tables: dict[str, Any]) -> Site:
    """Of rows that have been checked already."""
    construct: Callable[..., Site] = Site.model_construct
    return construct(**tables)


@lru_cache(32)
def _unpacked(packed: bytes) -> Network:
    tables, numbers, infeeds = pickle.loads(packed)
    return Network(site_from(tables), numbers, infeeds)


_newest: list[Network] = []


def network_of(site: Site) -> Network:
    """Every stage and check asks for the same site's, one after another."""
    network = next((known for known in _newest if known.site is site), None) or Network(site)
    _newest[:] = [network]
    return network
