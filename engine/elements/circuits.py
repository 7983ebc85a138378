"""The currents at all the ends of a circuit, for the elements that compare them."""

import numpy as np

from config.network import Terminal
from config.transformers import Transformer
from engine.basics.arrays import Complexes
from engine.basics.facts import Fact
from engine.elements.element import Bay
from engine.evidence.line_ends import side_by_side
from engine.network.line_tree import LineTree
from engine.network.matching import referred_a
from engine.network.model import Network
from engine.network.windings import windings_of


def circuit_transformers(network: Network, terminal: Terminal) -> list[Transformer]:
    """Those inside the zone. One that is tapped off with no terminal of its own is only a load."""
    units = (network.site.transformer.get(name) for name in network.circuit(terminal.asset or ""))
    return [unit for unit in units if unit and network.site.terminals_of(unit.id)]


def circuit_lacks(network: Network, terminal: Terminal) -> Fact | None:
    asset = terminal.asset or ""
    if len(network.ends_of(asset)) < 2 or (asset in network.site.line and network.unbounded(asset)):
        return Fact("lacks_ends")
    return Fact("lacks_matching") if len(circuit_transformers(network, terminal)) > 1 else None


def circuit_currents_a(bay: Bay) -> Complexes:
    """By end, frame and phase, the relay's own first and all in its amperes. An end that is open carries nothing."""
    evidence, near, site = bay.evidence, bay.trace, bay.evidence.site
    network, asset = evidence.network, near.terminal.asset or ""
    ends = [end for end in network.ends_of(asset) if end.id != near.terminal.id]
    ends = [end for end in ends if end.id in evidence.traces or not bay.is_open(end)]
    if circuit_lacks(network, near.terminal) or any(end.id not in evidence.traces for end in ends):
        return np.array([near.i, np.full_like(near.i, np.nan)])
    traces, units = [near, *(evidence.traces[end.id] for end in ends)], circuit_transformers(network, near.terminal)
    if not units:
        tree = LineTree(network, network.circuit(asset), [trace.terminal for trace in traces], lambda _: False)
        return side_by_side(tree, traces)[..., 3:]
    windings = [each for each in windings_of(site, units[0], evidence.taps.get(units[0].id)) if each.bus]
    sides = [next(w for w in windings if w.bus in set(network.joined(trace.terminal.bus))) for trace in traces]
    currents_a = [near.i, *(trace.beside(near)[:, 3:6] for trace in traces[1:])]
    return np.array([referred_a(i, side, sides[0]) for i, side in zip(currents_a, sides, strict=True)])
