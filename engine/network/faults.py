"""How the three sequence networks are joined at a fault."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.basics.arrays import Complexes
from engine.basics.fault_types import FAULT_TYPES
from engine.basics.phasors import A

# The phase that each fault is symmetrical about.
_REFERENCE_PHASE = {"AG": 0, "BG": 1, "CG": 2, "BC": 0, "CA": 1, "AB": 2, "BCG": 0, "CAG": 1, "ABG": 2, "ABC": 0}


@dataclass(frozen=True)
class ShortCircuit:
    """At a bus, or at a fraction of a line from its `from` end.

    The resistance is to earth for AG and BCG (whose phases touch), between phases for BC, and per phase for ABC.
    """

    asset: str
    type: str
    fraction: float = 0.0
    resistance_ohm: float = 0.0

    def __post_init__(self) -> None:
        if self.type not in FAULT_TYPES:
            raise ValueError(f"the fault type {self.type!r} is none of {', '.join(FAULT_TYPES)}")
        if not 0 <= self.fraction <= 1:
            raise ValueError(f"the fraction {self.fraction} of {self.asset} is not between 0 and 1")
        if not self.resistance_ohm >= 0:
            raise ValueError(f"the fault resistance {self.resistance_ohm} ohm is negative")


def sequence_currents(
    fault_type: str, prefault_v: complex | Complexes, z_ohm: Complexes, resistance_ohm: float
) -> Complexes:
    """I0, I1 and I2 into the fault, from the network's Thevenin voltage and impedances there."""
    z0, z1, z2 = z_ohm
    earth_ohm = z0 + 3 * resistance_ohm
    if fault_type == "ABC":
        i1 = prefault_v / (z1 + resistance_ohm)
        i0 = i2 = 0 * i1
    elif "G" not in fault_type:
        i1 = prefault_v / (z1 + z2 + resistance_ohm)
        i0, i2 = 0 * i1, -i1
    elif len(fault_type) == 2:
        i0 = i1 = i2 = prefault_v / (z1 + z2 + earth_ohm)
    else:
        i1 = prefault_v / (z1 + z2 * earth_ohm / (z2 + earth_ohm))
        i0, i2 = -i1 * z2 / (z2 + earth_ohm), -i1 * earth_ohm / (z2 + earth_ohm)
    turn = A ** _REFERENCE_PHASE[fault_type]
    return np.array([i0 / turn, i1, i2 * turn])


class Location(NamedTuple):
    """From the line's `from` bus, as a fraction of its length; the uncertainty is two standard deviations."""

    fraction: float
    uncertainty: float
    resistance_ohm: float | None
    method: str
    # Where it comes from a smeared frame: the share of that frame's window that the fault filled.
    filled: float | None = None


class Place(NamedTuple):
    """Where a fault may be. With no line, it is somewhere beyond those that were tried."""

    line: str | None
    location: Location
    weight: float
    # Whether the fraction counts from the line's `to` bus.
    backwards: bool = False
    # With no line: the terminal by which it leaves them, and the last line before that.
    via: str | None = None
    after: str | None = None


def share_between(mean: float, sigma: float, low: float, high: float) -> float:
    """Of a normal distribution."""
    scale = max(sigma, 1e-9) * math.sqrt(2)
    # From the nearer tail, where it is exact however far out.
    low, high = (low - mean, high - mean) if low - mean > mean - high else (mean - high, mean - low)
    return (math.erfc(low / scale) - math.erfc(high / scale)) / 2
