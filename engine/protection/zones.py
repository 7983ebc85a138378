"""The shapes of distance zones in the R-X plane."""

import numpy as np

from config.base import polar
from config.protection import Distance
from engine.arrays import Complexes, Floats


def reach_needed_pu(zone: Distance, z_ohm: Complexes) -> Floats:
    """By how much the zone would have to be scaled to pass through each impedance: below 1 is inside."""
    along = (z_ohm * np.conj(polar(zone.reach_ohm, zone.angle_deg))).real
    return np.asarray(np.divide(np.abs(z_ohm) ** 2, along, out=np.full(z_ohm.shape, np.inf), where=along > 0))


def extent_ohm(zone: Distance) -> float:
    """No impedance larger than this is inside."""
    return zone.reach_ohm
