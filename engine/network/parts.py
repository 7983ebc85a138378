"""The part of a network that a disturbance needs, so that its cost follows the neighbourhood and not the site."""

import heapq
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np

from config.network import Line, Source
from config.site import KIND_OF_TABLE
from engine.network.infeeds import Infeeds
from engine.network.model import Network, asset_node, site_from

# A site with no more buses than this goes whole.
_SMALL_BUSES = 60
# The supply is followed back over so many buses. The error of an equivalent is damped by all that lies in between.
_UPSTREAM_BUSES = 60
_PARTS_KEPT = 256


class Parts:
    def __init__(self, network: Network) -> None:
        self._network, self._site = network, network.site
        self.of = lru_cache(_PARTS_KEPT)(self._part)
        if len(self._site.buses) > _SMALL_BUSES:
            # All that costs as much as the site is done now, and not in the first storm.
            self._backbone = network.backbone(network.normally_open, {source.bus for source in self._site.sources})
            self._supply_pu = self._impedances_to_supply_pu()
            self._rows = {
                row.id: (table, place, row)
                for table in KIND_OF_TABLE
                for place, row in enumerate(getattr(self._site, table))
            }
            self._timings = {timing.breaker: timing for timing in self._site.breaker_timings}
            _ = network.point, network.devices_at

    def _part(self, buses: frozenset[str]) -> Network:
        """These buses with all their assets and devices, and what supplies them. Further lines end in equivalents."""
        network, site = self._network, self._site
        if len(site.buses) <= _SMALL_BUSES:
            return network
        devices = {device for bus in buses for device in network.devices_at.get(bus, ())}
        devices |= {name for relay in devices & site.relay.keys() for name in site.relay[relay].partners}
        inner = buses | {network.terminal_of[device].bus for device in devices}
        near = set(network.steps_from(sorted(inner), 2))
        near |= network.steps_from([twin.line for node in near for twin in network.twins.get(node, ())], 1).keys()
        kept = self._with_supply(near & site.bus.keys())
        stubs = self._stubs(kept)
        kept |= {bus for line in stubs.values() for bus in (line.from_bus, line.to_bus)}
        nodes, equivalents = set(kept), []
        for bus, node in [(at, link.node) for at in sorted(kept) for link in network.links.get(at, ())]:
            outside = [other for other, _ in network.links[node] if other not in kept]
            if not outside:
                nodes.add(node)
            elif node in site.line and node in self._backbone and outside[0] in self._supply_pu:
                equivalents.append(self._equivalent(site.line[node], bus, outside[0]))
        nodes |= {source.id for source in equivalents}
        terminals = {t.id for bus in kept for t in site.terminals_of(bus) if asset_node(t) in nodes}

        tables: dict[str, list[Any]] = {table: [] for table in KIND_OF_TABLE}
        names = (nodes - {source.id for source in equivalents}) | terminals | devices
        for table, _, row in sorted(
            (self._rows[name] for name in names if name in self._rows), key=lambda each: each[:2]
        ):
            tables[table].append(stubs.get(row.id, row))
        tables["sources"] += equivalents
        tables["reactors"] += [reactor for reactor in site.reactors if reactor.line in names]
        tables["couplings"] = [coupling for coupling in site.couplings if names.issuperset(coupling.lines)]
        tables["breaker_timings"] = [self._timings[name] for name in sorted(devices) if name in self._timings]
        whole = {name: getattr(site, name) for name in ("version", "frequency_hz", "timing")}
        stations, roots, generation = network.infeeds
        infeeds = Infeeds(
            frozenset(bus for bus in kept if bus in stations),
            frozenset([*(bus for bus in kept if bus in roots), *(source.bus for source in equivalents)]),
            {name: generation[name] for name in sorted(nodes) if name in generation},
        )
        numbers = [network.point[terminal.id].number for terminal in tables["terminals"]]
        return Network(site_from(whole | {table: tuple(rows) for table, rows in tables.items()}), numbers, infeeds)

    def _with_supply(self, buses: Iterable[str]) -> set[str]:
        """Adds the nearest buses of the backbone, and the way up to it from a dead end."""
        queue = sorted(buses)
        kept, most = set(queue), len(queue) + _UPSTREAM_BUSES
        for bus in queue:
            here_pu = abs(self._supply_pu.get(bus, 0))
            for asset, _ in self._network.branches(bus):
                for other, _ in self._network.links[asset]:
                    upstream = abs(self._supply_pu.get(other, np.inf)) < here_pu
                    feeds = asset in self._backbone or upstream or asset in self._site.coupler
                    # Only a line is ever cut, for only a line's equivalent is plain.
                    if (
                        other not in kept
                        and feeds
                        and (len(kept) < most or asset not in self._site.line or asset not in self._backbone)
                    ):
                        kept.add(other)
                        queue.append(other)
        return kept

    def _stubs(self, kept: set[str]) -> dict[str, Line]:
        """Without solid earthing, all the cables feed an earth fault. Each one that is cut takes on those beyond it."""
        network, site, stubs, seen = self._network, self._site, {}, set(kept)
        for bus in sorted(bus for bus in kept if site.bus[bus].earthing != "solid"):
            for name in (link.node for link in network.branches(bus) if link.node in site.line):
                if name in self._backbone or all(end in seen for end, _ in network.links[name]):
                    continue
                beyond = network.reach([name], network.normally_open, lambda n: n in seen or n in site.transformer)
                nf = sum(
                    site.line[n].c0_nf_per_km * site.line[n].length_km
                    for n in beyond
                    if n in site.line and n not in seen
                )
                stubs[name] = site.line[name].model_copy(update={"c0_nf_per_km": nf / site.line[name].length_km})
                seen.update(beyond)
        return stubs

    def _equivalent(self, line: Line, bus: str, outside: str) -> Source:
        """Under the line's own id: the line, and the shortest way on from its far end to a source."""
        z1_ohm = line.z1_ohm + self._supply_pu[outside] * self._site.bus[bus].kv ** 2
        z0_ohm = z1_ohm * abs(line.z0_ohm / line.z1_ohm)
        earthed = (z0_ohm.real, z0_ohm.imag) if self._site.bus[bus].earthing == "solid" else None
        return Source.model_construct(id=line.id, bus=bus, z1_ohm=(z1_ohm.real, z1_ohm.imag), z0_ohm=earthed)

    def _impedances_to_supply_pu(self) -> dict[str, complex]:
        """On 1 MVA, along each bus's shortest way to a source, as the switches normally stand."""
        network, site, found = self._network, self._site, dict[str, complex]()
        sources = ((source.bus, source.positive_ohm(kv := site.bus[source.bus].kv) / kv**2) for source in site.sources)
        heap = sorted((abs(z_pu), bus, z_pu.real, z_pu.imag) for bus, z_pu in sources)
        while heap:
            _, bus, r_pu, x_pu = heapq.heappop(heap)
            if bus in found:
                continue
            found[bus] = complex(r_pu, x_pu)
            for asset in (link.node for link in network.branches(bus) if link.closed(network.normally_open)):
                line, unit = site.line.get(asset), site.transformer.get(asset)
                z_pu = found[bus] + (line.z1_ohm / site.bus[bus].kv ** 2 if line else 0)
                z_pu += 1j * unit.impedance_percent / 100 / unit.mva if unit else 0
                for link in network.links[asset]:
                    if link.node not in found and link.closed(network.normally_open):
                        heapq.heappush(heap, (abs(z_pu), link.node, z_pu.real, z_pu.imag))
        return found
