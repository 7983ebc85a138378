"""Zones that are drawn corner by corner. They need not be convex."""

from collections.abc import Sequence

import numpy as np

from config.base import polar
from engine.basics.arrays import Complexes, Floats

Corners = Sequence[tuple[float, float]]


def _sides(corners_ohm: Corners) -> tuple[Complexes, Complexes]:
    starts = np.array([complex(*corner) for corner in corners_ohm])
    sides = np.roll(starts, -1) - starts
    return starts[sides != 0], sides[sides != 0]


def polygon_depth_ohm(corners_ohm: Corners, z_ohm: Complexes) -> Floats:
    """The distance to the nearest side: positive inside."""
    starts, sides = _sides(corners_ohm)
    offsets = np.asarray(z_ohm)[..., None] - starts
    with np.errstate(invalid="ignore"):
        distance_ohm = np.abs(offsets - np.clip((offsets / sides).real, 0, 1) * sides).min(axis=-1)
        turns = np.angle((offsets - sides) * offsets.conj()).sum(axis=-1)
    return np.asarray(np.where(np.abs(turns) > np.pi, distance_ohm, -distance_ohm))


def polygon_reach_ohm(corners_ohm: Corners, angle_deg: float) -> float:
    """How far it extends at this angle; its highest reactance, if it has nothing there."""
    starts, sides = (each * polar(1, -angle_deg) for each in _sides(corners_ohm))
    crossing = (starts.imag * (starts + sides).imag <= 0) & (sides.imag != 0)
    reaches_ohm = starts[crossing].real - starts[crossing].imag * sides[crossing].real / sides[crossing].imag
    return float(reaches_ohm.max(initial=0)) or max(x for _, x in corners_ohm)
