"""Splits a site by substation: the buses that transformers join."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass

import networkx as nx
import numpy as np

from config.pmus import Pmu
from config.site import Site
from engine.basics.arrays import Ints
from engine.network.model import network_of


@dataclass(frozen=True)
class Part:
    """One shard's share. Its site holds only what the streams stage reads, in the whole site's order."""

    site: Site
    # Where its terminals and transformers stand in the whole site.
    terminals: Ints
    transformers: Ints
    # The C37.118 streams that may carry its terminals.
    streams: list[str]
    # How many terminals the whole site has.
    out_of: int


def split(site: Site, count: int) -> list[Part]:
    """At most `count` parts, of about as many terminals each. Neighbours stay together where they can."""
    bus_of = {name: terminal.bus for name, terminal in (network_of(site).terminal_of | site.terminal).items()}

    def buses(row: Pmu) -> list[str]:
        return [bus_of[name] for name in (row.terminal, *(digital.device for digital in row.digitals)) if name]

    def sharing(key: Callable[[Pmu], Hashable]) -> Iterable[list[str]]:
        shared: dict[Hashable, list[str]] = defaultdict(list)
        for row in site.pmus:
            shared[key(row)] += buses(row)
        return shared.values()

    def size(group: Iterable[str]) -> int:
        return sum(len(site.terminals_of(bus)) for bus in group)

    graph: nx.Graph[str] = nx.Graph()
    graph.add_nodes_from(site.bus)
    graph.add_edges_from(branch.buses for branch in (*site.lines, *site.couplers))
    graph.add_edges_from((unit.hv, bus) for unit in site.transformers for bus in unit.buses[1:])
    order = list(nx.dfs_preorder_nodes(graph))

    # A station's rows are only understood together.
    inseparable = [
        *(each.buses for table in (site.transformers, site.couplers) for each in table),
        *sharing(lambda row: (row.stream, row.station)),
    ]
    units: list[list[str]] = []
    for group in _joined(order, [*inseparable, *sharing(lambda row: row.stream)]):
        # A stream that is more than one shard's share goes to several, and each reads its own stations.
        units += [group] if size(group) * count <= len(site.terminals) else _joined(group, inseparable)

    shares: dict[int, list[str]] = defaultdict(list)
    before = 0
    for unit in units:
        shares[min(int((before + size(unit) / 2) * count / max(len(site.terminals), 1)), count - 1)] += unit
        before += size(unit)
    homes = [next(iter(buses(row)), None) for row in site.pmus]
    return [_part(site, set(share), homes) for share in shares.values() if size(share)]


def _joined(buses: list[str], ties: Iterable[Iterable[str]]) -> list[list[str]]:
    """The buses in groups that no tie crosses, in the order of their first members."""
    sets: nx.utils.UnionFind[str] = nx.utils.UnionFind()
    groups = defaultdict(list)
    for tie in ties:
        sets.union(*tie)
    for bus in buses:
        groups[sets[bus]].append(bus)
    return list(groups.values())


def _part(site: Site, buses: set[str], homes: list[str | None]) -> Part:
    """A `pmus` row that names no terminal has no home: any shard's stations may be in its stream."""
    terminals = {index: terminal for index, terminal in enumerate(site.terminals) if terminal.bus in buses}
    transformers = {index: unit for index, unit in enumerate(site.transformers) if unit.hv in buses}
    ids, assets = [t.id for t in terminals.values()], {t.asset for t in terminals.values()}
    pmus = tuple(row for row, home in zip(site.pmus, homes, strict=True) if home is None or home in buses)
    own = Site.model_construct(
        version=site.version,
        frequency_hz=site.frequency_hz,
        timing=site.timing,
        buses=tuple(bus for bus in site.buses if bus.id in buses),
        lines=tuple(line for line in site.lines if line.id in assets),
        transformers=tuple(transformers.values()),
        generators=tuple(machine for machine in site.generators if machine.bus in buses),
        terminals=tuple(terminals.values()),
        fpis=tuple(fpi for fpi in site.fpis if site.terminal[fpi.terminal].bus in buses),
        relays=tuple(relay for name in ids for relay in site.relays_at(name)),
        pmus=pmus,
    )
    listed = {row.stream for row in site.pmus}
    streams = [*dict.fromkeys(row.stream for row in pmus), *(name for name in ids if name not in listed)]
    numbers = np.array(list(terminals), dtype=np.int64), np.array(list(transformers), dtype=np.int64)
    return Part(own, *numbers, streams, len(site.terminals))
