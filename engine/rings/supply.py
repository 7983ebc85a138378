"""The rest of the site, as a feeder sees it."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from config.site import Site
from engine.arrays import Complexes
from engine.network.solver import Conditions, Network
from engine.rings.situation import Situation
from engine.rings.topology import Topology
from engine.rings.zone import Zone

# A bus that the solver leaves below this has nothing behind it.
_DEAD_PU = 0.5


@dataclass(frozen=True)
class Supply:
    # Zero, positive and negative sequence.
    admittance_s: Complexes
    emf_v: complex
    # Of the bus's other feeders. The capacitance is part of the admittance too.
    other_cables: int
    other_y0_s: complex


def supplies(topology: Topology, zone: Zone, situation: Situation) -> dict[str, Supply]:
    """The Thevenin equivalent at each bus of the circuit that has a source behind it. They are taken as in step."""
    site, opened = topology.site, situation.open_before
    own_lines = {node for node in zone.circuit if node in site.line}
    kept = _backbone(topology, own_lines, opened)
    fed = [bus for bus in zone.circuit if bus in site.bus and bus in kept]
    if not fed or not site.sources:
        return {}
    backbone = Site.model_construct(
        version=site.version,
        frequency_hz=site.frequency_hz,
        buses=tuple(bus for bus in site.buses if bus.id in kept),
        sources=site.sources,
        lines=tuple(line for line in site.lines if line.id in kept),
        transformers=tuple(unit for unit in site.transformers if unit.id in kept),
        terminals=tuple(t for t in site.terminals if t.bus in kept),
    )
    network = Network(backbone, Conditions(opened, situation.taps))
    found = {}
    for bus in fed:
        emf_v = abs(network.healthy().voltage_v(bus)[0])
        joined = topology.reach([bus], opened, lambda node: node in own_lines or node in site.transformer)
        others = [site.line[node] for node in joined if node in site.line and node not in own_lines]
        farads = sum(line.c0_nf_per_km * line.length_km for line in others if line.id not in kept) * 1e-9
        y0_s = 2j * math.pi * site.frequency_hz * farads
        admittance_s = 1 / network.thevenin_ohm(bus) + np.array([y0_s, 0, 0])
        live = emf_v > _DEAD_PU * site.bus[bus].phase_voltage_v
        found[bus] = Supply(admittance_s, complex(emf_v if live else 0), len(others), y0_s)
    return found if any(supply.emf_v for supply in found.values()) else {}


def _backbone(topology: Topology, left_out: set[str], opened: Collection[str]) -> set[str]:
    """The site without its dead ends, which are most of a distribution network and feed no fault."""
    site = topology.site
    anchors = {source.bus for source in site.sources}
    for unit in site.transformers:
        if unit.windings.hv == "ZN" or unit.windings[:2] == ("YN", "D"):
            anchors |= {unit.id, unit.hv, unit.lv}
    anchors |= {bus for bus in topology.stations if any(other in left_out for other, _ in topology.joints[bus])}
    neighbours = {
        node: [other for other, t in joints if other not in left_out and (t is None or t.id not in opened)]
        for node, joints in topology.joints.items()
        if node not in left_out
    }
    degree = {node: len(others) for node, others in neighbours.items()}
    dropped = [node for node, count in degree.items() if count < 2 and node not in anchors]
    for node in dropped:
        for other in neighbours[node]:
            degree[other] -= 1
            if degree[other] == 1 and other not in anchors:
                dropped.append(other)
    return set(neighbours).difference(dropped)
