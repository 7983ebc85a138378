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
from config.network import Reactor, Terminal
from config.protection import Relay
from config.site import Site
from engine.basics.arrays import Ints
from engine.basics.events import ACTIVE_GROUP, EventLog
from engine.basics.inputs import Event
from engine.network.branches import LongLine, reactor_admittance_s
from engine.network.infeeds import Infeeds, infeeds_of, supplies
from engine.network.switches import SOLID, Position, Switch

MACHINES = ("source", "generator")
_BRANCHES = ("line", "transformer", "coupler")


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


class Twin(NamedTuple):
    line: str
    # In the zero sequence, with both currents counted from their lines' `from` buses.
    mutual_ohm: complex
    # Whether its `from` bus is at the other end of the route.
    opposed: bool


def asset_node(terminal: Terminal) -> str:
    return terminal.asset or terminal.id


class Network:
    def __init__(self, site: Site, numbers: Sequence[int] | None = None, infeeds: Infeeds | None = None) -> None:
        """A part of a site is given its terminals' numbers and its infeeds, which only the whole can tell."""
        self.site, self.infeeds = site, infeeds or infeeds_of(site)
        self._numbers = range(len(site.terminals)) if numbers is None else numbers
        self._zones: dict[str, frozenset[str]] = {}
        self._circuits: dict[str, list[str]] = {}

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
        tables = site.lines, site.transformers, site.couplers
        ends = [(branch.id, bus) for table in tables for branch in table for bus in branch.buses]
        ends += [(reactor.id, reactor.bus) for reactor in site.reactors if not reactor.line]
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
        if node not in self.site.bus:
            return self.links[node]
        return [link for link in self.links[node] if self.site.kind.get(link.node) in _BRANCHES]

    def long_line(self, name: str) -> LongLine:
        site, line = self.site, self.site.line[name]
        found = LongLine.of(line, site.frequency_hz)
        for reactor in self._line_reactors.get(name, ()):
            found.reactors_s[line.buses.index(reactor.bus)] += reactor_admittance_s(reactor, site.bus[reactor.bus].kv)
        return found

    def measured_line(self, name: str) -> LongLine:
        """Without a series capacitor that stands between a bus and a VT on the line's side."""
        found, line = self.long_line(name), self.site.line[name]
        ends = (self.terminal_at(name, bus) for at, bus in enumerate(line.buses) if at == found.capacitor_at)
        return found.bypassed() if any(end and end.vt == "line" for end in ends) else found

    @cached_property
    def _line_reactors(self) -> dict[str, list[Reactor]]:
        found = defaultdict(list)
        for reactor in self.site.reactors:
            found[reactor.line or ""].append(reactor)
        return found

    @cached_property
    def twins(self) -> dict[str, list[Twin]]:
        """By line, those that it is coupled to."""
        site, found = self.site, defaultdict(list)
        for coupling in self.site.couplings:
            first, second = (site.line[name] for name in coupling.lines)
            mutual_ohm = complex(*coupling.z0_ohm_per_km) * min(first.length_km, second.length_km)
            opposed = first.from_bus in self.busbar(second.to_bus) or first.to_bus in self.busbar(second.from_bus)
            for own, other in ((first, second), (second, first)):
                found[own.id].append(Twin(other.id, -mutual_ohm if opposed else mutual_ohm, opposed))
        return dict(found)

    def terminal_at(self, asset: str, bus: str) -> Terminal | None:
        return next((terminal for node, terminal in self.links.get(asset, ()) if node == bus), None)

    @cached_property
    def terminal_of(self) -> dict[str, Terminal]:
        """Of each switch, fuse, relay and FPI."""
        site = self.site
        switches = {terminal.device: terminal for terminal in site.terminals if terminal.device}
        switches |= {terminal.earth_switch: terminal for terminal in site.terminals if terminal.earth_switch}
        switches |= {terminal.fuse.id: terminal for terminal in site.terminals if terminal.fuse}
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

    def summed_from(self, terminal: Terminal, has_ct: Callable[[str], bool]) -> list[Terminal]:
        """The couplers' CTs whose sum is its current, where it lies between couplers and has no breaker of its own."""
        others = [link.node for link in self.links[terminal.bus] if link.node != asset_node(terminal)]
        between = len(others) > 1 and not terminal.breaker and terminal.asset not in self.site.coupler
        if not between or not self.site.coupler.keys() >= set(others):
            return []
        cts = [next((end for end in self.site.terminals_of(name) if has_ct(end.id)), None) for name in others]
        return list(filter(None, cts)) if all(cts) else []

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

    def earthed(self, log: EventLog, time_us: int | None = None) -> frozenset[str]:
        """The terminals whose earth switches have reported anything but open."""
        reports = ((t.id, log.state(t.earth_switch or "", "Pos", time_us)) for t in self._earthable)
        return frozenset(name for name, report in reports if report and report.value != "open")

    @cached_property
    def _earthable(self) -> list[Terminal]:
        return [terminal for terminal in self.site.terminals if terminal.earth_switch]

    @cached_property
    def normally_open(self) -> frozenset[str]:
        return frozenset(name for name, switch in self.switch.items() if switch.normally_open)

    # Relays

    def setting_group(self, relay: Relay, log: EventLog, time_us: int | None = None) -> int | None:
        """The one that it last reported."""
        report = log.state(relay.id, ACTIVE_GROUP, time_us)
        return int(report.value) if report and isinstance(report.value, float) else None

    def only_alarms(self, event: Event, log: EventLog) -> bool:
        """Whether it is of an element that trips nothing."""
        relay = self.site.relay.get(event.device)
        if relay is None or not any(element.alarm_only for element in relay.elements):
            return False
        group = self.setting_group(relay, log, event.time_us) or relay.setting_group
        return relay.only_alarms(event.signal.rpartition(".")[0], group)

    # Walks, and what they derive

    def steps_from(
        self,
        nodes: Iterable[str],
        most: int = 1 << 30,
        cut: Callable[[Terminal], bool] = lambda _: False,
        without: Collection[str] = (),
    ) -> dict[str, int]:
        """The nodes within `most` links, and how many links away each is. From bus to bus is two."""
        steps = dict.fromkeys(nodes, 0)
        queue = list(steps)
        for node in queue:
            for other, terminal in self.links.get(node, ()) if steps[node] < most else ():
                if other not in steps and other not in without and not (terminal and cut(terminal)):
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

    def switched_zone(self, node: str, is_open: Callable[[Terminal], bool]) -> frozenset[str]:
        """The same, as the disconnectors stand."""
        return frozenset(self.steps_from([node], cut=lambda terminal: bool(terminal.breaker) or is_open(terminal)))

    def bus_zone(self, bus: str, is_open: Callable[[Terminal], bool]) -> frozenset[str]:
        """The bars and couplers that closed disconnectors make one with this bus, up to the CTs at their breakers."""

        def cut(terminal: Terminal) -> bool:
            return bool(terminal.breaker) or terminal.asset not in self.site.coupler or is_open(terminal)

        nodes = [bus]
        for node in nodes:
            onward = (other for other, terminal in self.links.get(node, ()) if not (terminal and cut(terminal)))
            nodes += [other for other in onward if self.site.kind[other] in ("bus", "coupler") and other not in nodes]
        return frozenset(nodes)

    def is_bar(self, bus: str) -> bool:
        """False for a bay: the short piece between one circuit's terminal and its selector disconnectors."""
        site, links = self.site, self.links.get(bus, ())
        selectors = [n for n, _ in links if n in site.coupler and not any(t.breaker for t in site.terminals_of(n))]
        others = (other for name in selectors for other in site.coupler[name].buses if other != bus)
        return not (len(selectors) == len(links) - 1 > 0 and all(len(self.links[b]) >= len(links) for b in others))

    def tripped_by(self, relay: Relay, is_open: Callable[[Terminal], bool]) -> list[str]:
        """Its `trips`, without the bays that selector disconnectors have put on another busbar."""
        bus = self.site.terminal[relay.terminal].bus
        if not self.site.couplers or (could := self.bus_zone(bus, lambda _: False)) == (
            now := self.bus_zone(bus, is_open)
        ):
            return list(relay.trips)
        sides = ((name, {(end := self.terminal_of[name]).bus, asset_node(end)}) for name in relay.trips)
        return [name for name, nodes in sides if nodes & now or not nodes & could]

    def circuit(self, node: str) -> list[str]:
        """The asset, and the branches that meet it at buses with no terminal: a tee, a cable, or its transformer."""
        site = self.site
        if node not in self._circuits:
            joins = node in site.line or node in site.transformer
            found = (
                self.reach([node], (), lambda other: other in site.bus and bool(site.terminals_of(other)))
                if joins
                else [node]
            )
            self._circuits[node] = [other for other in found if other not in site.bus or other == node]
        return self._circuits[node]

    def unbounded(self, node: str) -> list[str]:
        """The buses at which other plant feeds or leaves the circuit through no terminal."""
        site, ends = self.site, (link for asset in self.circuit(node) for link in self.links[asset])
        return [
            bus
            for bus, terminal in ends
            if not terminal and (site.terminals_of(bus) or any(site.kind[n] in MACHINES for n, _ in self.links[bus]))
        ]

    def sources_behind(self, terminal: Terminal, is_open: Callable[[Terminal], bool]) -> list[str]:
        """Those that feed its bus by any way but its own circuit."""
        own = {end.id for end in self.ends_of(asset_node(terminal))}
        behind = self.steps_from([terminal.bus], cut=lambda other: other.id in own or is_open(other))
        return [node for node in behind if self.site.kind[node] in MACHINES]

    def ends_of(self, node: str) -> list[Terminal]:
        """The terminals of an asset's circuit."""
        return [terminal for asset in self.circuit(node) for _, terminal in self.links.get(asset, ()) if terminal]

    def joined(self, bus: str, is_open: Callable[[Terminal], bool] = lambda _: False) -> Iterator[str]:
        """The bus and those that closed lines and couplers join it to, the nearest first. They share one neutral."""
        return self._across(bus, is_open, "line", "coupler")

    def busbar(self, bus: str, is_open: Callable[[Terminal], bool] = lambda _: False) -> list[str]:
        """The bus and those that closed couplers join it to."""
        return list(self._across(bus, is_open, "coupler"))

    def _across(self, bus: str, is_open: Callable[[Terminal], bool], *kinds: str) -> Iterator[str]:
        queue, seen = [bus], {bus}
        for here in queue:
            yield here
            for ends in (self.links[n] for n, _ in self.links.get(here, ()) if self.site.kind.get(n) in kinds):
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
            for node in (*site.bus, *site.line, *site.transformer, *site.coupler)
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
