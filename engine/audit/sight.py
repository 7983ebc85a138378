"""Whether an element sees a calculated fault, and how soon it operates."""

from functools import lru_cache

import numpy as np

from config.base import polar
from config.protection import AnyElement, Distance, Overcurrent
from engine.audit.study import Reading
from engine.basics.arrays import Bools, Floats
from engine.basics.phasors import divide, loop_currents, loop_voltages, to_phases
from engine.elements.distance import cross_polarising_v
from engine.elements.overcurrent import operating_time_s
from engine.elements.zones import depth_ohm, extent_ohm

# A bolted fault at the VT leaves no voltage, so directions are taken with a trace of what it was before.
_REMEMBERED = 1e-4
_LEAST_LOOP_A = 1
_SEARCH = np.linspace(0, 1, 129)


@lru_cache(1 << 14)
def reach_along_ohm(zone: Distance, z_ohm: complex, earth: bool = False) -> float:
    """How far the zone extends in the direction of this impedance."""
    low_ohm, span_ohm = 0.0, 1.5 * (extent_ohm(zone) + (zone.earth_resistive_reach_ohm or 0))
    for _ in range(3):
        tried_ohm = low_ohm + span_ohm * _SEARCH
        inside = tried_ohm[depth_ohm(zone, np.asarray(tried_ohm * z_ohm / abs(z_ohm), complex), earth=earth) > 0]
        low_ohm, span_ohm = inside.max(initial=low_ohm), span_ohm * _SEARCH[1]
    return float(low_ohm)


def has_earth_loops(zone: Distance) -> bool:
    return zone.loops != "phase" and not zone.group_compensated


def loops_inside(zone: Distance, reading: Reading) -> Bools:
    """The last axis is the six loops. Those that the zone lacks are never inside."""
    before = loop_voltages(to_phases(reading.prefault_v012))
    v, i = loop_voltages(reading.v) + _REMEMBERED * before, loop_currents(reading.i, polar(*zone.k0))
    polarising = v
    if zone.shape == "mho" and zone.polarisation == "cross":
        polarising = cross_polarising_v(v.reshape(-1, 6), zone.polarising_share).reshape(v.shape)
    elif zone.shape == "mho" and zone.polarisation == "memory" and zone.delay_s == 0:
        polarising = before + 0 * v
    floor_a = max(zone.min_current_a, _LEAST_LOOP_A)
    z_ohm, behind_ohm = divide(v, i, floor_a), divide(polarising - v, i, floor_a)
    inside = np.zeros(v.shape, dtype=bool)
    for loops, fitted in ((slice(0, 3), has_earth_loops(zone)), (slice(3, 6), zone.loops != "earth")):
        if fitted:
            inside[..., loops] = depth_ohm(zone, z_ohm[..., loops], behind_ohm[..., loops], loops.start == 0) > 0
    return inside


def measured_a(element: Overcurrent, reading: Reading) -> Floats:
    """The current that the element acts on: none, where it flows against the element's direction."""
    if element.quantity == "phase":
        v = reading.v + _REMEMBERED * to_phases(reading.prefault_v012)
        size_a, current, polarising = np.abs(reading.i), reading.i, 1j * (v[..., [1, 2, 0]] - v[..., [2, 0, 1]])
    else:
        negative = element.quantity == "negative_sequence"
        size_a = np.abs(reading.i012[..., 2:] if negative else 3 * reading.i012[..., :1])
        by = [2 if negative or element.polarisation == "negative_sequence" else 0]
        current, polarising = reading.i012[..., by], -reading.v012[..., by]
    if element.direction:
        angle_deg = (45 if element.quantity == "phase" else 70) if element.angle_deg is None else element.angle_deg
        torque = current * polar(1, angle_deg + 180 * (element.direction == "reverse")) * polarising.conj()
        size_a = np.where(torque.real > 0, size_a, 0)
    return np.asarray(size_a.max(axis=-1))


def time_s(element: AnyElement, reading: Reading) -> Floats:
    """Infinite where it does not operate, and for elements that need more than one terminal's reading."""
    if isinstance(element, Overcurrent):
        return operating_time_s(element, measured_a(element, reading))
    if isinstance(element, Distance):
        return np.where(loops_inside(element, reading).any(axis=-1), element.delay_s, np.inf)
    return np.full(reading.i012.shape[:-1], np.inf)
