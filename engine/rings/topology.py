"""The site as a graph whose nodes are buses, lines and transformers, joined where an asset ends at a bus."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple

from config.indicators import Fpi
from config.network import Source, Terminal
from config.site import Site

_LOW_VOLTAGE_KV = 1.0


class Joint(NamedTuple):
    other: str
    # None where the end is solidly joined.
    terminal: Terminal | None

    def closed(self, open_terminals: Collection[str]) -> bool:
        return self.terminal is None or self.terminal.id not in open_terminals


class Topology:
    def __init__(self, site: Site) -> None:
        self.site = site
        self.joints: dict[str, list[Joint]] = {bus.id: [] for bus in site.buses}
        self.terminal_at = {(t.asset, t.bus): t for t in site.terminals}
        ends = [(line.id, line.from_bus, line.to_bus) for line in site.lines]
        for asset, *buses in ends + [(unit.id, unit.hv, unit.lv) for unit in site.transformers]:
            self.joints[asset] = [Joint(bus, self.terminal_at.get((asset, bus))) for bus in buses]
            for bus, terminal in self.joints[asset]:
                self.joints[bus].append(Joint(asset, terminal))
        self._fpis: dict[str, list[Fpi]] = defaultdict(list)
        for fpi in site.fpis:
            self._fpis[site.terminal[fpi.terminal].asset or ""].append(fpi)

        strongest_mva = max(map(self._fault_level_mva, site.sources), default=0)
        grid = [s for s in site.sources if self._fault_level_mva(s) >= strongest_mva / 2 or self._has_feeders(s.bus)]
        self.stations = {source.bus for source in grid} | {unit.lv for unit in site.transformers}
        # Local generation is taken to trip on loss of mains, so only these keep anything live.
        self._roots = {source.bus for source in grid} or {b for b in self.stations if site.bus[b].kv > _LOW_VOLTAGE_KV}
        self.generation = {s.id: s.bus for s in site.sources if s.bus not in self._roots}
        self.generation |= {generator.id: generator.bus for generator in site.generators}

    def reach(
        self, starts: Iterable[str], open_terminals: Collection[str], stop: Callable[[str], bool] | None = None
    ) -> dict[str, str | None]:
        """Each node reached, nearest first, with the one that it was reached from. The walk ends at a `stop`."""
        found: dict[str, str | None] = dict.fromkeys(starts)
        queue = list(found)
        for node in queue:
            for other, terminal in self.joints[node]:
                if other not in found and (terminal is None or terminal.id not in open_terminals):
                    found[other] = node
                    if not (stop and stop(other)):
                        queue.append(other)
        return found

    def feeder(self, starts: Iterable[str], open_terminals: Collection[str], also_stop: str = "") -> list[str]:
        """The buses and lines that are joined to these, up to and including the stations."""
        units = self.site.transformer
        found = self.reach(starts, open_terminals, lambda n: n in self.stations or n in units or n == also_stop)
        return [node for node in found if node not in units]

    def beyond(self, terminal: Terminal, open_terminals: Collection[str]) -> list[str]:
        """The lines that a terminal feeds. An incomer feeds those of its bus."""
        site, cut = self.site, {*open_terminals, terminal.id}
        if terminal.asset in site.line:
            nodes = self.feeder([terminal.asset or ""], cut, also_stop=terminal.bus)
            if terminal.bus not in self.stations and not self.stations.isdisjoint(nodes):
                behind = self.feeder([terminal.bus], cut)
                nodes = behind if self.stations.isdisjoint(behind) else nodes
        elif terminal.bus in self.stations and self.is_incomer(terminal):
            nodes = self.feeder([terminal.bus], cut)
        else:
            nodes = []
        return [node for node in nodes if node in site.line]

    def is_incomer(self, terminal: Terminal) -> bool:
        unit = self.site.transformer.get(terminal.asset or "")
        return unit.lv == terminal.bus if unit else self.site.kind.get(terminal.asset or "") == "source"

    def live(self, open_terminals: Collection[str], otherwise: Iterable[str] = ()) -> set[str]:
        """What has supply. `otherwise` are the buses to take as supplied where the site names no source."""
        roots = set(self._roots or otherwise)
        for bus in {source.bus for source in self.site.sources} & roots:
            incomers = [self.terminal_at.get((s.id, bus)) for s in self.site.sources if s.bus == bus]
            if all(terminal and terminal.id in open_terminals for terminal in incomers):
                roots.remove(bus)
        return set(self.reach(roots, open_terminals))

    def fpis_on(self, lines: Iterable[str]) -> list[Fpi]:
        return [fpi for line in lines for fpi in self._fpis.get(line, [])]

    def _fault_level_mva(self, source: Source) -> float:
        return self.site.bus[source.bus].kv ** 2 / abs(complex(*source.z1_ohm))

    def _has_feeders(self, bus: str) -> bool:
        for asset, terminal in self.joints[bus]:
            unit = self.site.transformer.get(asset)
            if (
                unit.hv == bus and self.site.bus[unit.lv].kv > _LOW_VOLTAGE_KV
                if unit
                else terminal and terminal.breaker
            ):
                return True
        return False
