"""The site as a graph of buses and assets. An unmodelled feeder is a node under its terminal's id."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from config.network import Terminal
from config.site import Site
from engine.arrays import Ints


class Link(NamedTuple):
    node: str
    terminal: Terminal | None


def asset_node(terminal: Terminal) -> str:
    return terminal.asset or terminal.id


class Topology:
    def __init__(self, site: Site) -> None:
        self.site = site
        self.links: dict[str, list[Link]] = defaultdict(list)
        ends: dict[tuple[str, str], Terminal | None] = {}
        for line in site.lines:
            ends |= {(line.id, line.from_bus): None, (line.id, line.to_bus): None}
        for unit in site.transformers:
            ends |= {(unit.id, bus): None for bus in unit.buses}
        for table in (site.sources, site.earthing_transformers, site.capacitors, site.generators, site.motors):
            ends |= {(shunt.id, shunt.bus): None for shunt in table}
        ends |= {(asset_node(terminal), terminal.bus): terminal for terminal in site.terminals}
        for (asset, bus), terminal in ends.items():
            self.links[asset].append(Link(bus, terminal))
            self.links[bus].append(Link(asset, terminal))
        self.terminal_of = {terminal.device: terminal for terminal in site.terminals if terminal.device}
        self.terminal_of |= {relay.id: site.terminal[relay.terminal] for relay in site.relays}
        self.terminal_of |= {fpi.id: site.terminal[fpi.terminal] for fpi in site.fpis}
        self.bus_of = {device: terminal.bus for device, terminal in self.terminal_of.items()}
        self.devices_at: dict[str, list[str]] = defaultdict(list)
        for device, bus in self.bus_of.items():
            self.devices_at[bus].append(device)

    @cached_property
    def bus_number(self) -> Ints:
        """Of each terminal."""
        numbers = {bus.id: number for number, bus in enumerate(self.site.buses)}
        return np.array([numbers[terminal.bus] for terminal in self.site.terminals], dtype=np.int64)

    @cached_property
    def rank(self) -> np.ndarray:
        """Each terminal's place when they are sorted by bus. Narrow numbers sort fastest."""
        places = np.argsort(np.argsort(self.bus_number, kind="stable"))
        return places.astype(np.min_scalar_type(len(places)))

    @cached_property
    def longest_dead_time_s(self) -> float:
        return max((relay.reclose.longest_dead_time_s for relay in self.site.relays if relay.reclose), default=0)

    def steps_from(
        self, nodes: Iterable[str], most: int = 1 << 30, cut: Callable[[Terminal], bool] = lambda _: False
    ) -> dict[str, int]:
        """The nodes within `most` links, and how many links away each is. From bus to bus is two."""
        steps = dict.fromkeys(nodes, 0)
        queue = deque(steps)
        while queue:
            node = queue.popleft()
            for other, terminal in self.links[node] if steps[node] < most else ():
                if other not in steps and not (terminal and cut(terminal)):
                    steps[other] = steps[node] + 1
                    queue.append(other)
        return steps
