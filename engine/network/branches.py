"""A line as a two-port. Every array's first axis is zero, positive and negative sequence."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from config.network import Line
from engine.basics.arrays import Complexes, Floats


@dataclass(frozen=True)
class LongLine:
    """A line with its series impedance and charging spread along it. Positions are fractions of its length."""

    z_ohm: Complexes
    y_s: Complexes

    @classmethod
    def of(cls, line: Line, frequency_hz: float) -> Self:
        capacitance_f = np.array([line.c0_nf_per_km, line.c1_nf_per_km, line.c1_nf_per_km]) * 1e-9 * line.length_km
        return cls(np.array([line.z0_ohm, line.z1_ohm, line.z1_ohm]), 2j * math.pi * frequency_hz * capacitance_f)

    def cosh(self, fraction: float | Floats) -> Complexes:
        return np.asarray(np.cosh(np.sqrt(self.z_ohm * self.y_s) * fraction))

    def sinh(self, fraction: float | Floats) -> Complexes:
        """sinh(gamma * x) / (gamma * length), which is just the fraction where there is no charging."""
        return np.asarray(fraction * np.sinc(1j * np.sqrt(self.z_ohm * self.y_s) * fraction / math.pi))

    def admittance_s(self) -> Complexes:
        mutual = -1 / (self.z_ohm * self.sinh(1))
        own = -mutual * self.cosh(1)
        return np.array([[own, mutual], [mutual, own]]).transpose(2, 0, 1)

    def shares(self, fraction: float | Floats) -> Complexes:
        """How a current drawn at this point divides between the ends, were both earthed."""
        return np.stack([self.sinh(1 - fraction), self.sinh(fraction)], axis=-1) / self.sinh(1)[:, None]

    def inner_ohm(self, fraction: float | Floats) -> Complexes:
        """The impedance seen from this point, were both ends earthed."""
        return self.z_ohm * self.sinh(fraction) * self.sinh(1 - fraction) / self.sinh(1)
