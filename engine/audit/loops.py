"""What makes a distance relay's loops read wrongly: k0, a transformer's phase shift, and load."""

import cmath
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from config.base import polar
from config.network import Terminal
from config.protection import Relay
from config.transformers import Transformer
from engine.audit.finding import Finding, Skipped, as_set_ohm, rounded
from engine.audit.paths import Path, circuit_ends, own_ends
from engine.audit.reaches import UNDELAYED_S, reach_pu
from engine.audit.study import Fault, Place, Study
from engine.basics.phasors import divide, loop_currents, loop_voltages
from engine.elements.distance import Distance, reach_along_ohm
from engine.elements.element import Calculated
from engine.elements.relay import of_type

_K0_TOLERANCE = 0.05
# Where k0 is small, a large share of it is nothing, so the earth loops must also misread by this much.
_LINE_MISREADING, _TRANSFORMER_MISREADING = 0.015, 0.05
# Many relays take k0 without an angle, which turns their reading by some degrees.
_MOST_TURN_DEG = 12
# A longer zone may be compensated for what lies beyond its own circuit.
_OWN_K0_UP_TO_PU = 1.6
_STEEPEST_LINE_DEG = 88
_LOAD_MARGIN_PU = 0.8
_LOAD_ANGLE_DEG = 30


def _wanted_k0(study: Study, terminal: Terminal) -> list[complex]:
    """Every k0 that would be right, the usual one first."""
    site = study.site
    if line := site.line.get(terminal.asset or ""):
        paths = [path for path in circuit_ends(study, terminal) if set(path.assets) <= site.line.keys()]
        z0s_ohm = [sum(site.line[asset].z0_ohm for asset in path.assets) for path in paths]
        whole = [(z0 / path.most_ohm - 1) / 3 for z0, path in zip(z0s_ohm, paths, strict=True)]
        return [*whole, line.k0] if paths and paths[0].at_breaker else [line.k0, *whole]
    own = own_ends(study, terminal)[0]
    unit, far = site.transformer[own.assets[0]], Place(own.bus)
    alone = all(len(path.assets) == 1 for path in circuit_ends(study, terminal))
    if not (alone and unit.windings[:2] == ("YN", "YN") and study.live(far) and study.earthed(far)):
        return []
    # The k0 that makes a fault on the far bus read the transformer. A tertiary makes it depend on the source.
    reading = study.read(terminal, [Fault(far, "AG")])
    v, i = reading.v[0], reading.i[0]
    return [complex((v[0] / own.most_ohm - i[0]) / i.sum())] if abs(i.sum()) > max(0.1 * abs(i[0]), 1) else []


def _as_ratios(k0: complex, zone: Distance) -> dict[str, Any]:
    line = polar(1, min(zone.angle_deg, _STEEPEST_LINE_DEG))
    return {"re_rl": rounded((k0 * line).real / line.real, 3), "xe_xl": rounded((k0 * line).imag / line.imag, 3)}


def k0_mismatch(study: Study) -> Iterator[Finding]:
    for relay, terminal, zone in study.elements(Distance):
        ends = own_ends(study, terminal)
        if not ends or relay.ct_terminal or zone.direction == "reverse" or not zone.has_earth_loops:
            continue
        k0, wanted = polar(*zone.k0), _wanted_k0(study, terminal)
        on_line = terminal.asset in study.site.line
        if not wanted or any(_k0_suits(k0, right, on_line) for right in wanted):
            continue
        if zone.delay_s >= UNDELAYED_S and reach_pu(zone, ends[0].most_ohm) > _OWN_K0_UP_TO_PU:
            continue
        right, factor = wanted[0], (1 + k0) / (1 + wanted[0])
        degrees = math.degrees(cmath.phase(right))
        yield Finding(
            "error" if abs(abs(factor) - 1) > 0.2 else "warning",
            relay.id,
            zone.id,
            abs(k0),
            abs(right),
            "",
            f"{zone.id} has k0 {zone.k0[0]:.3g} at {zone.k0[1]:g} degrees, and {terminal.asset} needs {abs(right):.3g} "
            f"at {degrees:.1f}. Its earth loops reach {abs(factor):.0%} of their setting, turned by "
            f"{abs(math.degrees(cmath.phase(factor))):.0f} degrees.",
            {"k0": [rounded(abs(right), 3), round(degrees, 1)]} if zone.re_rl is None else _as_ratios(right, zone),
        )


def _k0_suits(k0: complex, right: complex, on_line: bool) -> bool:
    factor = (1 + k0) / (1 + right)
    if abs(math.degrees(cmath.phase(factor))) > _MOST_TURN_DEG:
        return False
    if not on_line:
        return abs(abs(factor) - 1) <= _TRANSFORMER_MISREADING
    allowed = max(_K0_TOLERANCE * abs(right), _LINE_MISREADING * abs(1 + right))
    return abs(abs(k0) - abs(right)) <= allowed and abs(abs(factor) - 1) <= 2 * _K0_TOLERANCE


def _lag_deg(unit: Transformer, bus: str, behind: str) -> int:
    """By how much one of the transformer's buses lags another, from -180 to 150."""
    clocks = dict(zip(unit.buses, (0, unit.windings.clock, unit.windings.tertiary_clock), strict=False))
    return (30 * (clocks[bus] - clocks[behind]) + 180) % 360 - 180


def ct_shift_not_undone(study: Study) -> Iterator[Finding]:
    site = study.site
    for relay in site.relays:
        if not (relay.ct_terminal and of_type(relay, Distance)) or relay.ct_shift_undone:
            continue
        vt, ct = site.terminal[relay.terminal], site.terminal[relay.ct_terminal]
        unit = site.transformer.get(vt.asset or "")
        if unit and (shift_deg := abs(_lag_deg(unit, ct.bus, vt.bus))):
            yield Finding(
                "error",
                relay.id,
                None,
                shift_deg,
                0,
                "degrees",
                f"Its CTs are at {ct.id} and its VT at {vt.id}, and it does not undo the shift of {unit.vector_group}, "
                f"so every impedance that it reads is turned by {shift_deg} degrees.",
                {"ct_shift_undone": True},
            )


def _across_deltas(study: Study) -> Iterator[tuple[Relay, Terminal, Path, list[Distance], int]]:
    """Relays with zones that are set to see the far bus of a transformer that mixes the phases."""
    for relay in study.site.relays:
        terminal = study.site.terminal[relay.terminal]
        unit = study.site.transformer.get(terminal.asset or "")
        if not unit or not of_type(relay, Distance) or terminal.normally_open:
            continue
        far = own_ends(study, terminal)[0]
        zones = [
            zone
            for zone in of_type(relay, Distance)
            if zone.direction == "forward" and reach_pu(zone, far.most_ohm) > 1
        ]
        lag_deg = _lag_deg(unit, far.bus, terminal.bus)
        if not (zones and lag_deg % 60 and study.live(Place(far.bus))):
            continue
        # With no source behind it, it sees no fault of any kind.
        if _sight(study, terminal, Fault(Place(far.bus), "ABC"), zones, lag_deg)[0]:
            yield relay, terminal, far, zones, lag_deg


def _sight(study: Study, terminal: Terminal, fault: Fault, zones: list[Distance], lag_deg: int) -> tuple[bool, float]:
    """Whether any zone sees the fault, and the least that any of their loops reads."""
    plain, turn = study.read(terminal, [fault]), np.array([0, polar(1, -lag_deg), polar(1, lag_deg)])
    compensated = Calculated(plain.v012 * turn, plain.i012 * turn, plain.prefault_v012 * turn)
    seen, least_ohm = False, math.inf
    for zone in zones:
        reading = compensated if zone.group_compensated else plain
        z_ohm = divide(loop_voltages(reading.v), loop_currents(reading.i, polar(*zone.k0)))[0]
        fitted = np.repeat([zone.has_earth_loops, zone.loops != "earth"], 3)
        seen |= bool(zone.loops_inside(reading).any())
        least_ohm = float(np.fmin.reduce(np.abs(z_ohm[fitted]), initial=least_ohm))
    return seen, least_ohm


def blind_through_delta(study: Study) -> Iterator[Finding]:
    for relay, terminal, far, zones, lag_deg in _across_deltas(study):
        fault = Fault(Place(far.bus), "BC")
        seen, least_ohm = _sight(study, terminal, fault, zones, lag_deg)
        if not seen:
            zone = min(zones, key=lambda zone: zone.delay_s)
            yield Finding(
                "error",
                relay.id,
                zone.id,
                least_ohm,
                zone.reach_ohm,
                "ohm",
                f"No zone sees {study.say(fault)}: across {terminal.asset} the nearest loop reads {least_ohm:.4g} ohm, "
                f"where a three-phase fault reads {abs(far.most_ohm):.4g}.",
                {"group_compensated": True},
                "Earth loops would see it too, if they need no residual current.",
            )


def earth_fault_beyond_delta(study: Study) -> Iterator[Finding]:
    """No distance setting cures this, so it counts only where no earth-fault element stands on the far side."""
    for relay, terminal, far, zones, lag_deg in _across_deltas(study):
        fault = Fault(Place(far.bus), "AG")
        covered = any(
            element.sees_earth_current
            for other in study.site.terminals_of(far.bus)
            if other.asset == terminal.asset
            for _, element in study.elements_at(other)
        )
        seen, least_ohm = _sight(study, terminal, fault, zones, lag_deg)
        if not (seen or covered) and study.earthed(fault.place):
            zone, earth_a = max(zones, key=lambda zone: zone.reach_ohm), 3 * abs(study.drawn_a([fault])[0, 0])
            yield Finding(
                "note",
                relay.id,
                zone.id,
                least_ohm,
                zone.reach_ohm,
                "ohm",
                f"No zone sees {study.say(fault)}: the nearest loop reads {least_ohm:.4g} ohm, and {terminal.asset} "
                "has no earth-fault element on that side.",
                advice=f"Add a standby earth-fault element there, with a pickup near {rounded(earth_a / 10, 2):g} A.",
            )


def load_encroachment(study: Study) -> Iterator[Finding | Skipped]:
    angles_deg = [way + angle for way in (0, 180) for angle in (-_LOAD_ANGLE_DEG, 0, _LOAD_ANGLE_DEG)]
    for relay, terminal, zone in study.elements(Distance):
        if not (load_mva := study.max_load_mva(relay)):
            yield Skipped(relay.id, "max_load_mva")
            continue
        load_ohm = study.site.bus[terminal.bus].kv ** 2 / load_mva
        limit_ohm = _LOAD_MARGIN_PU * load_ohm
        if 1.5 * (zone.reach_ohm + zone.offset_ohm) < limit_ohm and zone.shape == "mho":
            continue
        kinds = [earth for earth, fitted in ((True, zone.has_earth_loops), (False, zone.loops != "earth")) if fitted]
        reaches = [(reach_along_ohm(zone, polar(1, angle), earth), angle) for angle in angles_deg for earth in kinds]
        reach_ohm, angle_deg = max(reaches, default=(0, 0))
        if reach_ohm > limit_ohm:
            blinder_ohm = 0.95 * limit_ohm * math.cos(math.radians(_LOAD_ANGLE_DEG))
            yield Finding(
                "error" if reach_ohm >= load_ohm else "warning",
                relay.id,
                zone.id,
                reach_ohm,
                limit_ohm,
                "ohm",
                f"{zone.id} extends to {reach_ohm:.4g} ohm at {angle_deg} degrees, and a load of {load_mva:g} MVA "
                f"measures {load_ohm:.4g} ohm at rated voltage.",
                {
                    "load_blinder.resistance_ohm": as_set_ohm(relay, blinder_ohm),
                    "load_blinder.angle_deg": _LOAD_ANGLE_DEG + 5,
                },
            )
