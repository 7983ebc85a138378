"""The shapes of distance zones in the R-X plane."""

import numpy as np

from config.base import polar
from config.protection import Distance
from engine.basics.arrays import Complexes, Floats

# A quadrilateral looks forward between these two lines.
_DIRECTION_DEG = (-15, 115)


def depth_ohm(zone: Distance, z_ohm: Complexes, behind_ohm: Complexes | complex = 0j, earth: bool = False) -> Floats:
    """How far inside the zone each impedance is; negative outside. Polarising stretches a mho back by `behind_ohm`."""
    if zone.direction == "reverse":
        z_ohm, behind_ohm = -z_ohm, -behind_ohm
    reach_ohm = polar(zone.reach_ohm, zone.angle_deg)
    if zone.shape == "mho":
        # Inside where Re((Z - Zr) * conj(Z + Zp)) < 0: the circle on the diameter from -Zp to Zr.
        back_ohm = -behind_ohm - polar(zone.offset_ohm, zone.angle_deg)
        depth = np.abs(reach_ohm - back_ohm) / 2 - np.abs(z_ohm - (reach_ohm + back_ohm) / 2)
    else:
        r_ohm = (earth and zone.earth_resistive_reach_ohm) or zone.resistive_reach_ohm or 0
        depth = np.min(
            [
                -_left_of(z_ohm - reach_ohm, zone.tilt_deg),
                _left_of(z_ohm - r_ohm, zone.angle_deg),
                -_left_of(z_ohm + r_ohm, zone.angle_deg),
                _left_of(z_ohm, _DIRECTION_DEG[0]),
                -_left_of(z_ohm, _DIRECTION_DEG[1]),
            ],
            axis=0,
        )
    if blinder := zone.load_blinder:
        folded = np.abs(z_ohm.real) + 1j * np.abs(z_ohm.imag)
        in_load = np.minimum(folded.real - blinder.resistance_ohm, -_left_of(folded, blinder.angle_deg))
        depth = np.minimum(depth, -in_load)
    return np.asarray(depth)


def _left_of(z_ohm: Complexes, degrees: float) -> Floats:
    """The distance to the left of a line through the origin at this angle."""
    return np.asarray((z_ohm * polar(1, -degrees)).imag)


def reach_needed_pu(zone: Distance, z_ohm: Complexes) -> Floats:
    """By how much the zone would have to be scaled to take in each impedance: below 1 is inside."""
    scales = np.geomspace(0.25, 4, 561)
    inside = depth_ohm(zone, z_ohm[..., None] / scales) > 0
    return np.where(inside.any(axis=-1), scales[inside.argmax(axis=-1)], np.inf)


def extent_ohm(zone: Distance) -> float:
    """No impedance larger than this is inside."""
    return max(zone.reach_ohm, zone.offset_ohm) + 1.5 * (zone.resistive_reach_ohm or 0)
