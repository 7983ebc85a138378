"""Lines that are joined with no loop, and phasors carried through them from the ends that are measured."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from config.network import Terminal
from engine.basics.arrays import Complexes
from engine.basics.phasors import to_phases, to_sequences
from engine.network.branches import Fraction, LongLine, carried
from engine.network.model import MACHINES, Network

_LINE_TO_LINE, _POSITIVE = np.array([0, 1, 1]), np.array([0, 1, 0])


class Span(NamedTuple):
    """A line, between the nodes at its `from` and `to` ends."""

    start: str
    end: str
    line: LongLine

    def other(self, node: str) -> str:
        return self.end if node == self.start else self.start


class LineTree:
    def __init__(
        self, network: Network, nodes: Collection[str], ends: Sequence[Terminal], is_open: Callable[[Terminal], bool]
    ) -> None:
        """Of the lines and buses among `nodes`. `ends` are measured, and have no way in but through their CTs."""
        self.network, self._is_open, self._measured = network, is_open, {end.id for end in ends}
        self._nodes, site = set(nodes), network.site
        self.spans: dict[str, Span] = {}
        self.lines_at: dict[str, list[str]] = defaultdict(list)
        for name in sorted(self._nodes & site.line.keys()):
            start, end = (self._node(name, bus) for bus in site.line[name].buses)
            self.spans[name] = Span(start, end, network.measured_line(name))
            for node in (start, end):
                self.lines_at[node].append(name)
        self.ends = [
            self._node(end.asset or "", end.bus) if end.asset in self.spans else self._bar(end.bus) for end in ends
        ]
        # Each node that is reached from the first end, with the line that leads to it.
        self.reached: dict[str, str | None] = {self.ends[0]: None}
        queue, self.has_loop = [self.ends[0]], False
        for node in queue:
            for name in (name for name in self.lines_at[node] if name != self.reached[node]):
                self.has_loop |= (far := self.spans[name].other(node)) in self.reached
                queue += [] if far in self.reached else [far]
                self.reached.setdefault(far, name)
        self.spans = {name: self.spans[name] for name in self.reached.values() if name}

    def from_first_end(self) -> "LineTree":
        """The same lines, with only the ends that are at the first one's place."""
        other = copy(self)
        other.ends = [node for node in self.ends if node == self.ends[0]]
        return other

    def _node(self, line: str, bus: str) -> str:
        """An end that is open or measured is a node of its own, under its terminal's id."""
        terminal = self.network.terminal_at(line, bus)
        return terminal.id if terminal and self._parts(terminal) else self._bar(bus)

    def _parts(self, terminal: Terminal) -> bool:
        return terminal.id in self._measured or self._is_open(terminal)

    def _bar(self, bus: str) -> str:
        return min(self.network.busbar(bus, self._parts))

    def way_to(self, node: str) -> Iterator[tuple[str, str]]:
        """Back to the first end: each line, with its node that is nearer that end."""
        while name := self.reached[node]:
            node = self.spans[name].other(node)
            yield name, node

    def near_node(self, line: str) -> str:
        span = self.spans[line]
        return span.start if self.reached[span.end] == line else span.end

    def terminals_to(self, line: str) -> list[Terminal]:
        """Those that a fault on this line is fed through, from the first end."""
        network, near = self.network, self.near_node(line)
        ends = [(line, network.site.line[line].buses[near != self.spans[line].start])]
        ends += [(name, bus) for name, _ in self.way_to(near) for bus in network.site.line[name].buses]
        return list(filter(None, (network.terminal_at(*end) for end in ends)))

    @cached_property
    def plant_at(self) -> dict[str, set[str]]:
        """By bus: all that lies beyond it and is no part of the tree."""
        network, found = self.network, {}
        for bus in (node for node in self.reached if node in network.site.bus):
            bar = network.busbar(bus, self._parts)
            queue, seen = list(bar), {*bar, *self.spans}
            for node in queue:
                for other, terminal in network.links[node]:
                    if other not in seen and not (terminal and self._parts(terminal)):
                        seen.add(other)
                        queue.append(other)
            found[bus] = {node for node in queue if node not in bar and node not in network.site.coupler}
        return found

    @cached_property
    def loaded(self) -> list[str]:
        """The buses that the site's unstated load may be on. A mere junction has none."""
        site = self.network.site
        return [
            bus
            for bus, plant in self.plant_at.items()
            if bus not in self.fed and (plant or site.terminals_of(bus) or len(self.lines_at[bus]) == 1)
        ]

    @cached_property
    def fed(self) -> list[str]:
        """The buses with a source that is not measured."""
        kind = self.network.site.kind
        return [bus for bus, plant in self.plant_at.items() if any(kind[node] in MACHINES for node in plant)]

    @cached_property
    def plant_s(self) -> dict[str, Complexes]:
        """By bus and sequence, for plant that feeds a fault or earths the circuit."""
        site, found = self.network.site, {}
        for bus, plant in self.plant_at.items():
            earths = any(site.kind[node] in ("reactor", "earthing_transformer") for node in plant) or any(
                "N" in site.transformer[node].windings.hv for node in plant if node in site.transformer
            )
            if earths or bus in self.fed:
                # SciPy is slow to import, and most circuits do without it.
                from engine.network.solver import Conditions, Solver

                only = {*plant, *self.network.steps_from(self.network.busbar(bus, self._parts), 1)} - self.spans.keys()
                opened = {terminal.id for terminal in site.terminals if self._parts(terminal)}
                found[bus] = 1 / Solver(self.network, Conditions(opened, only=only)).thevenin_ohm(bus)
        return found


class Flow(NamedTuple):
    """What arrives at a point from one side. With nothing measured there, it is `current_a - admittance_s * v`."""

    v: Complexes | None
    # By sequence.
    current_a: Complexes
    admittance_s: Complexes

    def at(self, v: Complexes) -> Complexes:
        """The phase currents."""
        return to_phases(self.current_a - self.admittance_s * to_sequences(v))


@dataclass
class State:
    """One moment of a tree. Its arrays may have axes in front, for frames or for trial values."""

    tree: LineTree
    # For each end, its three voltages and the three currents into the tree.
    ends: Sequence[Complexes]
    # Of all the loads together.
    load_s: Complexes | complex = 0j
    # By bus, behind its plant; and by line, where those differ from the site's.
    emfs_v: Mapping[str, Complexes | complex] = field(default_factory=dict)
    plant_times: Complexes | complex = 1
    lines: Mapping[str, LongLine] = field(default_factory=dict)
    # By line and the node that it is entered from: the further drop along all of it, for these phase currents.
    drop_v: Callable[[str, str, Complexes], Complexes | complex] = lambda *_: 0j
    # By how much the voltages that were carried to one junction have disagreed.
    gaps_v: list[Complexes] = field(default_factory=list)

    def at(self, node: str, without: str | None = None) -> Flow:
        """All that arrives at a node, other than by this line."""
        tree = self.tree
        own = [end for end, at in zip(self.ends, tree.ends, strict=True) if at == node]
        flows = [Flow(end[..., :3], to_sequences(end[..., 3:6]), np.zeros(3, complex)) for end in own]
        flows += [self.along(name, tree.spans[name].other(node), 1) for name in tree.lines_at[node] if name != without]
        is_bus = node in tree.network.site.bus
        plant_s = (tree.plant_s if is_bus else {}).get(node, np.zeros(3, complex)) * self.plant_times
        current_a = plant_s * _POSITIVE * self.emfs_v.get(node, 0) + sum(flow.current_a for flow in flows)
        admittance_s = plant_s + sum(flow.admittance_s for flow in flows)
        if is_bus and node in tree.loaded:
            admittance_s = admittance_s + self.load_s * _LINE_TO_LINE / len(tree.loaded)
        if not (known := [flow.v for flow in flows if flow.v is not None]):
            return Flow(None, current_a, admittance_s)
        self.gaps_v += [v - known[0] for v in known[1:]]
        v = np.mean(np.broadcast_arrays(*known), axis=0)
        return Flow(v, current_a - admittance_s * to_sequences(v), np.zeros(3, complex))

    def phasors_into(self, name: str, node: str) -> Complexes:
        """What a terminal there would measure. That side must be measured."""
        flow = self.at(node, name)
        assert flow.v is not None
        return np.concatenate(np.broadcast_arrays(flow.v, flow.at(flow.v)), axis=-1)

    def along(self, name: str, node: str, fraction: Fraction, past: bool | None = None) -> Flow:
        """What comes from this node, so far along the line. `past` is whether that is beyond its series capacitor."""
        span, flow, whole = self.tree.spans[name], self.at(node, name), past is None
        line = self.lines.get(name, span.line)
        line, past = line if node == span.start else line.turned(), whole or bool(past)
        if flow.v is None:
            a, b, c, d = line.chain(fraction, past)
            behind_s = flow.admittance_s + line.reactors_s[0]
            admittance_s = (c + a * behind_s) / (d + b * behind_s)
            return Flow(None, flow.current_a / (d + b * behind_s), admittance_s + whole * line.reactors_s[1])
        i = to_phases(flow.current_a)
        v, on_a = carried(line, np.concatenate(np.broadcast_arrays(flow.v, i), axis=-1), fraction, past)
        v = v - fraction * self.drop_v(name, node, i)
        return Flow(v, to_sequences(on_a) - whole * line.reactors_s[1] * to_sequences(v), np.zeros(3, complex))
