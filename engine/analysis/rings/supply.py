"""The rest of the site, as a feeder sees it."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from engine.analysis.rings.situation import Situation
from engine.analysis.rings.zone import Zone
from engine.basics.arrays import Complexes
from engine.network.model import Network
from engine.network.solver import Conditions, Solver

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


def supplies(network: Network, zone: Zone, situation: Situation) -> dict[str, Supply]:
    """The Thevenin equivalent at each bus of the circuit that has a source behind it. They are taken as in step."""
    site, opened = network.site, situation.open_before
    own_lines = {node for node in zone.circuit if node in site.line}
    kept = _backbone(network, own_lines, opened)
    fed = [bus for bus in zone.circuit if bus in site.bus and bus in kept]
    if not fed or not site.sources:
        return {}
    solver = Solver(network, Conditions(opened, situation.taps, only=kept))
    found = {}
    for bus in fed:
        emf_v = abs(solver.healthy().voltage_v(bus)[0])
        joined = network.reach([bus], opened, lambda node: node in own_lines or node in site.transformer)
        others = [site.line[node] for node in joined if node in site.line and node not in own_lines]
        farads = sum(line.c0_nf_per_km * line.length_km for line in others if line.id not in kept) * 1e-9
        y0_s = 2j * math.pi * site.frequency_hz * farads
        admittance_s = 1 / solver.thevenin_ohm(bus) + np.array([y0_s, 0, 0])
        live = emf_v > _DEAD_PU * site.bus[bus].phase_voltage_v
        found[bus] = Supply(admittance_s, complex(emf_v if live else 0), len(others), y0_s)
    return found if any(supply.emf_v for supply in found.values()) else {}


def _backbone(network: Network, own_lines: set[str], opened: Collection[str]) -> set[str]:
    """What feeds or earths the feeder's stations, without the feeder itself."""
    site = network.site
    shunts = {source.id: source.bus for source in site.sources} | {
        unit.id: unit.bus for unit in site.earthing_transformers
    }
    anchors = {
        *shunts.values(),
        *(bus for line in own_lines for bus, _ in network.links[line] if bus in network.infeeds.stations),
    }
    for unit in site.transformers:
        if unit.windings.hv == "ZN" or unit.windings[:2] == ("YN", "D"):
            anchors |= {unit.id, unit.hv, unit.lv}
    return network.backbone(opened, anchors, own_lines) | shunts.keys()
