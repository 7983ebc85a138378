"""What a circuit's own build does to its zones: infeed at a tee, and a twin on the same towers."""

from collections.abc import Iterator

import numpy as np

from config.base import polar
from config.network import Terminal
from engine.audit.finding import Finding
from engine.audit.paths import circuit_ends
from engine.audit.reaches import (
    MOST_UNDERREACH_PU,
    OVERREACH_PU,
    UNDELAYED_S,
    UNDERREACH_PU,
    forward_zones,
    overreach,
    reach_pu,
    rescaled,
)
from engine.audit.study import Fault, Place, Study
from engine.basics.phasors import loop_currents
from engine.elements.distance import Distance
from engine.network.faults import ShortCircuit
from engine.network.solver import Conditions, Solver


def _earth_loop_ohm(zone: Distance, v: np.ndarray, i: np.ndarray) -> complex:
    return complex(v[0] / loop_currents(i, polar(*zone.k0))[0])


def earthed_twin_overreach(study: Study) -> Iterator[Finding]:
    """With its twin out and earthed at both ends, a line's Z0 falls, and so its earth loops reach further."""
    network = study.network
    for relay, terminal, zones in forward_zones(study):
        twins = [twin.line for name in network.circuit(terminal.asset or "") for twin in network.twins.get(name, ())]
        out = {end.id for name in twins for end in network.ends_of(name)}
        fast = [zone for zone in zones if zone.delay_s < UNDELAYED_S and zone.has_earth_loops]
        ends = [path.bus for path in circuit_ends(study, terminal) if not path.is_open] if fast and len(out) > 1 else []
        solver = (
            Solver(network, Conditions(network.normally_open | out, earthed=out))
            if ends and terminal.id not in out
            else None
        )
        solved = [(bus, solver.solve(ShortCircuit(bus, "AG"))) for bus in ends if solver and study.earthed(Place(bus))]
        seen = [(bus, each.voltage_v(terminal.bus), each.terminal_current_a(terminal.id)) for bus, each in solved]
        seen = [each for each in seen if abs(each[2][0]) > terminal.min_current_a]
        for zone in fast if seen else ():
            read_ohm = [(_earth_loop_ohm(zone, v, i), bus) for bus, v, i in seen]
            z_ohm, bus = max(read_ohm, key=lambda each: reach_pu(zone, each[0]))
            if (pu := reach_pu(zone, z_ohm)) > MOST_UNDERREACH_PU:
                text = f"With {' and '.join(twins)} earthed, {zone.id} reaches {pu:.0%} of the way to an earth fault"
                text += f" at {bus}."
                earth_half = zone.model_copy(update={"prefix": "earth_"}) if zone.loops == "all" else zone
                yield overreach(relay, zone, pu, text, rescaled(relay, earth_half, z_ohm, UNDERREACH_PU))


def zone2_underreach(study: Study) -> Iterator[Finding]:
    """Infeed at a tee, and a twin in parallel, make a fault at the circuit's end read further off than it is."""
    network = study.network
    for relay, terminal, zones in forward_zones(study):
        circuit = [name for name in network.circuit(terminal.asset or "") if name in study.site.line]
        far = [end for end in network.ends_of(terminal.asset or "") if end is not terminal and end.asset in circuit]
        if len(far) < 2 and network.twins.keys().isdisjoint(circuit):
            continue
        delayed_s = sorted({zone.delay_s for zone in zones if zone.delay_s >= UNDELAYED_S})
        for zone in (zone for zone in zones if zone.delay_s in delayed_s[:1]):
            readings = [
                found for end in far if not end.normally_open for found in _readings(study, terminal, zone, end)
            ]
            pu, z_ohm, fault = min(readings, key=lambda each: each[0], default=(np.inf, 0j, None))
            if fault and pu < 1:
                text = (
                    f"{zone.id} reaches {pu:.0%} of the {abs(z_ohm):.4g} ohm that it measures for {study.say(fault)}, "
                    "so it sees that fault only after another end has opened."
                )
                yield Finding(
                    "warning", relay.id, zone.id, 100 * pu, 100, "%", text, rescaled(relay, zone, z_ohm, OVERREACH_PU)
                )


def _readings(
    study: Study, terminal: Terminal, zone: Distance, end: Terminal
) -> Iterator[tuple[float, complex, Fault]]:
    place = Place(end.asset or "", float(end.bus == study.site.line[end.asset or ""].to_bus))
    for kind in ["ABC"] * (zone.loops != "earth") + ["AG"] * (zone.has_earth_loops and study.earthed(place)):
        seen = study.read(terminal, [fault := Fault(place, kind)])
        if abs(seen.i[0, 0]) > terminal.min_current_a:
            z_ohm = _earth_loop_ohm(zone, seen.v[0], seen.i[0])
            yield reach_pu(zone, z_ohm), z_ohm, fault
