"""A line as a two-port. Every array's last axis is zero, positive and negative sequence, unless it is of phases."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from config.network import Line, Reactor
from engine.basics.arrays import Complexes, Floats
from engine.basics.phasors import to_phases, to_sequences

Fraction = float | Floats


@dataclass(frozen=True)
class LongLine:
    """A line with its series impedance and charging spread along it. Positions are fractions of its length."""

    z_ohm: Complexes
    y_s: Complexes
    # A series capacitor's place, and its impedance in each phase.
    capacitor_at: float | None = None
    capacitor_ohm: Complexes | complex = 0j
    # Inside the CTs, at its start and at its end.
    reactors_s: Complexes = field(default_factory=lambda: np.zeros((2, 3), dtype=complex))

    @classmethod
    def of(cls, line: Line, frequency_hz: float) -> Self:
        capacitance_f = np.array([line.c0_nf_per_km, line.c1_nf_per_km, line.c1_nf_per_km]) * 1e-9 * line.length_km
        plain = cls(np.array([line.z0_ohm, line.z1_ohm, line.z1_ohm]), 2j * math.pi * frequency_hz * capacitance_f)
        if bank := line.series_capacitor:
            return replace(plain, capacitor_at=bank.at_km / line.length_km, capacitor_ohm=-1j * bank.x_ohm)
        return plain

    def turned(self) -> Self:
        """From its other end."""
        at = None if self.capacitor_at is None else 1 - self.capacitor_at
        return replace(self, capacitor_at=at, reactors_s=self.reactors_s[::-1])

    def bypassed(self) -> Self:
        return replace(self, capacitor_at=None, capacitor_ohm=0j)

    def past_capacitor(self, fraction: Fraction) -> np.ndarray:
        """No fault on the line lies between its bus and a capacitor at its end."""
        at = np.inf if self.capacitor_at is None else self.capacitor_at
        return np.asarray((np.asarray(fraction) > at) & (at < 1) | (at == 0))

    def cosh(self, fraction: Fraction) -> Complexes:
        return np.asarray(np.cosh(np.sqrt(self.z_ohm * self.y_s) * fraction))

    def sinh(self, fraction: Fraction) -> Complexes:
        """sinh(gamma * x) / (gamma * length), which is just the fraction where there is no charging."""
        return np.asarray(fraction * np.sinc(1j * np.sqrt(self.z_ohm * self.y_s) * fraction / math.pi))

    def chain(self, fraction: Fraction, past: np.ndarray | bool) -> tuple[Complexes, Complexes, Complexes, Complexes]:
        """A, B, C and D from the start to this point, without the reactors."""
        cosh, sinh = self.cosh(fraction), self.sinh(fraction)
        if (at := self.capacitor_at) is None:
            return cosh, self.z_ohm * sinh, self.y_s * sinh, cosh
        bank_ohm = np.mean(np.atleast_1d(self.capacitor_ohm), axis=-1, keepdims=True) * past
        a, c = bank_ohm * self.cosh(at), bank_ohm * self.y_s * self.sinh(at)
        c_on, d_on = self.y_s * self.sinh(fraction - at), self.cosh(fraction - at)
        return cosh + a * c_on, self.z_ohm * sinh + a * d_on, self.y_s * sinh + c * c_on, cosh + c * d_on

    def admittance_s(self) -> Complexes:
        """By sequence, and then between its two ends."""
        a, b, _, d = self.chain(1, True)
        return np.array([[d / b + self.reactors_s[0], -1 / b], [-1 / b, a / b + self.reactors_s[1]]]).transpose(2, 0, 1)

    def split(self, fraction: Floats) -> tuple[Complexes, Complexes]:
        """Were both ends earthed: how a current drawn at this point divides between them, and the impedance there."""
        past, whole_ohm = self.past_capacitor(fraction), self.chain(1, True)[1]
        near_ohm, far_ohm = self.chain(fraction, past)[1], self.turned().chain(1 - fraction, ~past)[1]
        return np.stack([far_ohm, near_ohm], axis=-1) / whole_ohm[:, None], near_ohm * far_ohm / whole_ohm


def carried(
    line: LongLine, end: Complexes, fraction: Fraction, past: bool | None = None
) -> tuple[Complexes, Complexes]:
    """The phase voltages this far along a sound line, and the currents that flow on, from its start's six phasors."""

    def along(v: Complexes, i: Complexes, share: Fraction) -> tuple[Complexes, Complexes]:
        cosh, sinh = line.cosh(share), line.sinh(share)
        return v * cosh - i * line.z_ohm * sinh, i * cosh - v * line.y_s * sinh

    v, i = to_sequences(end[..., :3]), to_sequences(end[..., 3:6])
    i = i - v * line.reactors_s[0]
    if (at := line.capacitor_at) is not None and (line.past_capacitor(fraction).all() if past is None else past):
        (v, i), fraction = along(v, i, at), fraction - at
        v = v - to_sequences(to_phases(i) * line.capacitor_ohm)
    v, i = along(v, i, fraction)
    return to_phases(v), to_phases(i)


def reactor_admittance_s(reactor: Reactor, kv: float) -> Complexes:
    own_ohm = 1j * kv**2 / reactor.mvar
    return np.array([reactor.earthed / (own_ohm + 3 * complex(*reactor.neutral_ohm)), 1 / own_ohm, 1 / own_ohm])
