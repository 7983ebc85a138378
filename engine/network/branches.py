"""Lines and transformers as two-ports. Every array's first axis is zero, positive and negative sequence."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from config.base import polar
from config.network import Line
from config.transformers import Transformer
from engine.arrays import Complexes


@dataclass(frozen=True)
class LongLine:
    """A line with its series impedance and charging spread along it. Positions are fractions of its length."""

    z_ohm: Complexes
    y_s: Complexes

    @classmethod
    def of(cls, line: Line, frequency_hz: float) -> Self:
        capacitance_f = np.array([line.c0_nf_per_km, line.c1_nf_per_km, line.c1_nf_per_km]) * 1e-9 * line.length_km
        return cls(np.array([line.z0_ohm, line.z1_ohm, line.z1_ohm]), 2j * math.pi * frequency_hz * capacitance_f)

    def cosh(self, fraction: float) -> Complexes:
        return np.asarray(np.cosh(np.sqrt(self.z_ohm * self.y_s) * fraction))

    def sinh(self, fraction: float) -> Complexes:
        """sinh(gamma * x) / (gamma * length), which is just the fraction where there is no charging."""
        return np.asarray(fraction * np.sinc(1j * np.sqrt(self.z_ohm * self.y_s) * fraction / math.pi))

    def admittance_s(self) -> Complexes:
        mutual = -1 / (self.z_ohm * self.sinh(1))
        own = -mutual * self.cosh(1)
        return np.array([[own, mutual], [mutual, own]]).transpose(2, 0, 1)

    def shares(self, fraction: float) -> Complexes:
        """How a current drawn at this point divides between the ends, were both earthed."""
        return np.column_stack([self.sinh(1 - fraction), self.sinh(fraction)]) / self.sinh(1)[:, None]

    def inner_ohm(self, fraction: float) -> Complexes:
        """The impedance seen from this point, were both ends earthed."""
        return self.z_ohm * self.sinh(fraction) * self.sinh(1 - fraction) / self.sinh(1)


def turns(transformer: Transformer, hv_kv: float, lv_kv: float, tap: int | None) -> Complexes:
    """HV over LV voltage at no load. The LV lags by 30 degrees a clock hour, and its negative sequence leads."""
    ratio = hv_kv * transformer.tap_voltage_pu(tap) / lv_kv
    degrees = 30 * transformer.windings.clock
    reversed_windings = transformer.windings.clock % 4 == 2
    return np.array([-ratio if reversed_windings else ratio, polar(ratio, degrees), polar(ratio, -degrees)])


def leakage_ohm(transformer: Transformer, lv_kv: float) -> Complexes:
    """Referred to the LV side, where the tap does not change it."""
    z_percent = transformer.impedance_percent
    r_percent = z_percent / 20 if transformer.resistance_percent is None else transformer.resistance_percent
    z1_ohm = complex(r_percent, math.sqrt(z_percent**2 - r_percent**2)) / 100 * lv_kv**2 / transformer.mva
    return np.array([z1_ohm * (transformer.zero_sequence_percent or z_percent) / z_percent, z1_ohm, z1_ohm])


def transformer_admittance_s(transformer: Transformer, hv_kv: float, lv_kv: float, tap: int | None) -> Complexes:
    """Ends in the order HV, LV."""
    n, z_ohm = turns(transformer, hv_kv, lv_kv, tap), leakage_ohm(transformer, lv_kv)
    hv_neutral_ohm = 3 * complex(*transformer.hv_neutral_ohm or (0, 0)) / abs(n[0]) ** 2
    lv_neutral_ohm = 3 * complex(*transformer.lv_neutral_ohm or (0, 0))
    own_ohm = z_ohm[0]
    z_ohm[0] += hv_neutral_ohm + lv_neutral_ohm
    y_s: Complexes = (np.array([[1 / abs(n) ** 2, -1 / n.conj()], [-1 / n, np.ones(3)]]) / z_ohm).transpose(2, 0, 1)

    hv, lv, _ = transformer.windings
    if (hv, lv) != ("YN", "YN"):
        # Zero sequence does not pass. A star carries it only against a delta; a zig-zag balances it by itself.
        y_s[0] = 0
        if hv == "ZN" or (hv, lv) == ("YN", "D"):
            y_s[0, 0, 0] = 1 / ((own_ohm + hv_neutral_ohm) * abs(n[0]) ** 2)
        if lv == "ZN" or (hv, lv) == ("D", "YN"):
            y_s[0, 1, 1] = 1 / (own_ohm + lv_neutral_ohm)
    return y_s
