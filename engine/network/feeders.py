"""Distribution feeders, as the switches stand."""

from collections.abc import Collection, Iterable

from config.network import Terminal
from engine.network.infeeds import HIGHEST_FEEDER_KV
from engine.network.model import Network


def feeder(network: Network, starts: Iterable[str], open_terminals: Collection[str], also_stop: str = "") -> list[str]:
    """The buses and lines that are joined to these, up to and including the stations."""
    units, stations = network.site.transformer, network.infeeds.stations
    found = network.reach(starts, open_terminals, lambda node: node in stations or node in units or node == also_stop)
    return [node for node in found if node not in units]


def lines_beyond(network: Network, terminal: Terminal, open_terminals: Collection[str]) -> list[str]:
    """The lines that a terminal feeds. An incomer feeds those of its bus."""
    site, stations, cut = network.site, network.infeeds.stations, {*open_terminals, terminal.id}
    nodes = []
    if terminal.asset in site.line:
        nodes = feeder(network, [terminal.asset or ""], cut, also_stop=terminal.bus)
        if terminal.bus not in stations and not stations.isdisjoint(nodes):
            behind = feeder(network, [terminal.bus], cut)
            nodes = behind if stations.isdisjoint(behind) else nodes
    elif terminal.bus in stations and is_incomer(network, terminal):
        nodes = feeder(network, [terminal.bus], cut)
    return [node for node in nodes if node in site.line]


def searched_by_switch(network: Network, lines: list[str]) -> bool:
    """Whether these are a ring main's, on which crews look for a fault by FPIs and switching."""
    switched = (t for line in lines for _, t in network.branches(line) if t and t.switch)
    return bool(network.fpis_on(lines)) or any(network.site.bus[t.bus].kv <= HIGHEST_FEEDER_KV for t in switched)


def is_incomer(network: Network, terminal: Terminal) -> bool:
    unit = network.site.transformer.get(terminal.asset or "")
    return unit.lv == terminal.bus if unit else network.site.kind.get(terminal.asset or "") == "source"


def live_nodes(network: Network, open_terminals: Collection[str], otherwise: Iterable[str] = ()) -> set[str]:
    """What has supply. `otherwise` are the buses to take as supplied where the site names no source."""

    def cut_off(bus: str) -> bool:
        sources = [link for link in network.links.get(bus, ()) if network.site.kind[link.node] == "source"]
        return bool(sources) and not any(link.closed(open_terminals) for link in sources)

    return set(network.reach((bus for bus in network.infeeds.roots or otherwise if not cut_off(bus)), open_terminals))
