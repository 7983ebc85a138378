"""Which cables a disturbance concerns."""

from collections.abc import Collection
from dataclasses import dataclass

from engine.analysis.rings.situation import Situation
from engine.network.feeders import feeder, is_incomer, lines_beyond, searched_by_switch
from engine.network.model import Network


@dataclass(frozen=True)
class Zone:
    # The lines that the fault may be on.
    sections: list[str]
    # The buses and lines that are joined to those, up to and including the stations.
    circuit: list[str]
    # The buses that it is fed from.
    heads: list[str]
    # The lines across its open points: the other half of the ring.
    neighbours: list[str]
    # Lines that tripped at the same time for what must be another fault.
    elsewhere: set[str]


def find_zone(network: Network, situation: Situation, lit_lines: Collection[str]) -> Zone | None:
    """`lit_lines` are those with an FPI that lit. None where there is no distribution feeder to search."""
    site, opened = network.site, situation.open_before
    terminals = [site.terminal[name] for name in dict.fromkeys(situation.feeders) if name in site.terminal]
    terminals.sort(key=lambda terminal: (is_incomer(network, terminal), terminal.id not in situation.tripped))
    spans = {terminal.id: lines_beyond(network, terminal, opened) for terminal in terminals}
    leads = [
        spans[terminal.id]
        for terminal in terminals
        if searched_by_switch(network, spans[terminal.id])
        and (terminal.asset in site.line or _incomer_leads(network, situation, terminal.id, lit_lines))
    ]
    if not situation.feeders:
        leads = _lit_feeders(network, lit_lines, opened)
    if not leads:
        return None

    # The fault is beyond every terminal that saw it: past a recloser, or between the two ends of a closed ring.
    sections, elsewhere = leads[0], set()
    for lead in map(set, leads[1:]):
        if lead.isdisjoint(sections):
            elsewhere |= lead
        else:
            sections = [line for line in sections if line in lead]
    for terminal in terminals:
        if terminal.asset in site.line and set(spans[terminal.id]).isdisjoint(sections):
            elsewhere.update(spans[terminal.id])

    circuit = feeder(network, sections, opened)
    inside = set(circuit)
    heads = [node for node in circuit if node in network.infeeds.stations] or [
        t.bus for t in terminals if t.bus in inside
    ]
    across = [
        link.node
        for node in circuit
        if node not in network.infeeds.stations
        for link in network.branches(node)
        if link.node not in inside and link.node not in network.infeeds.stations and link.node not in site.transformer
    ]
    taken = inside | elsewhere
    neighbours = [node for node in feeder(network, across, opened) if node in site.line and node not in taken]
    return Zone(sections, circuit, heads or [site.line[sections[0]].from_bus], neighbours, elsewhere)


def _incomer_leads(network: Network, situation: Situation, name: str, lit_lines: Collection[str]) -> bool:
    """An incomer also trips for its own transformer or busbar, so it takes more to blame a cable."""
    site = network.site
    incomer = site.terminal[name]
    if any(line in lit_lines for line in lines_beyond(network, incomer, situation.open_before)):
        return True
    feeder_breakers = any(t.breaker and t.asset in site.line for t in site.terminals_of(incomer.bus))
    other_side = any(t.id in situation.tripped for t in site.terminals_of(incomer.asset or "") if t.id != name)
    return not feeder_breakers and not other_side


def _lit_feeders(network: Network, lit_lines: Collection[str], opened: Collection[str]) -> list[list[str]]:
    """The feeders with lit FPIs, the one with the most first."""
    feeders: list[list[str]] = []
    seen: set[str] = set()
    for start in sorted(lit_lines):
        if start not in seen:
            feeders.append([node for node in feeder(network, [start], opened) if node in network.site.line])
            seen.update(feeders[-1])
    return sorted(feeders, key=lambda lines: -sum(line in lit_lines for line in lines))
