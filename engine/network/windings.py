"""Transformers as circuits. Every array's sequence axis is zero, positive and negative."""

import math
from typing import NamedTuple

import numpy as np

from config.base import polar
from config.site import Site
from config.transformers import Transformer
from engine.basics.arrays import Complexes


class Winding(NamedTuple):
    bus: str | None
    kv: float
    connection: str
    # Its voltage over the LV winding's at no load, by sequence.
    turns: Complexes

    @property
    def earthed(self) -> bool:
        return "N" in self.connection


def windings_of(site: Site, unit: Transformer, tap: int | None = None) -> list[Winding]:
    """HV, LV, and the tertiary if there is one."""
    group, lv_kv = unit.windings, site.winding_kv(unit, unit.lv)

    def winding(bus: str | None, kv: float, connection: str, clock: int, tap_pu: float = 1) -> Winding:
        # A winding lags the HV by 30 degrees a clock hour, and its negative sequence leads.
        hours, ratio = group.clock - clock, kv * tap_pu / lv_kv
        turns = [-ratio if hours % 4 == 2 else ratio, polar(ratio, 30 * hours), polar(ratio, -30 * hours)]
        return Winding(bus, kv, connection, np.array(turns))

    found = [
        winding(unit.hv, site.winding_kv(unit, unit.hv), group.hv, 0, unit.tap_voltage_pu(tap)),
        winding(unit.lv, lv_kv, group.lv, group.clock),
    ]
    if unit.tertiary and group.tertiary:
        kv = unit.tertiary.kv or site.bus[unit.tertiary.bus or ""].kv
        found.append(winding(unit.tertiary.bus, kv, group.tertiary, group.tertiary_clock))
    return found


def leakage_ohm(unit: Transformer, kv: float) -> Complexes:
    """From HV to LV, referred to this voltage. The tap does not change it as seen from the LV side."""
    z_percent = unit.impedance_percent
    r_percent = z_percent / 20 if unit.resistance_percent is None else unit.resistance_percent
    z1_ohm = complex(r_percent, math.sqrt(z_percent**2 - r_percent**2)) / 100 * kv**2 / unit.mva
    return np.array([z1_ohm * (unit.zero_sequence_percent or z_percent) / z_percent, z1_ohm, z1_ohm])


def star_ohm(unit: Transformer, kv: float) -> Complexes:
    """The legs of the star equivalent, by sequence and winding, without the neutrals. One may be negative."""
    z_ohm, tertiary = leakage_ohm(unit, kv), unit.tertiary
    if tertiary is None:
        return np.column_stack([z_ohm / 2, z_ohm / 2])
    per_percent = z_ohm[1] / unit.impedance_percent
    hv_lv, hv_t, lv_t = unit.impedance_percent, tertiary.to_hv_percent, tertiary.to_lv_percent
    legs = np.tile([hv_lv + hv_t - lv_t, hv_lv + lv_t - hv_t, hv_t + lv_t - hv_lv], (3, 1)) / 2
    hv_lv0 = unit.zero_sequence_percent or hv_lv
    if (hv_t0 := tertiary.zero_sequence_to_hv_percent) and (lv_t0 := tertiary.zero_sequence_to_lv_percent):
        # As a test report gives them: the HV-LV test is made with the delta closed.
        leg_t = math.sqrt(lv_t0 * (hv_t0 - hv_lv0))
        legs[0] = hv_t0 - leg_t, lv_t0 - leg_t, leg_t
    else:
        legs[0] *= hv_lv0 / hv_lv
    return np.asarray(legs * per_percent)


def transformer_admittance_s(site: Site, unit: Transformer, tap: int | None) -> Complexes:
    """By sequence, between the transformer's `buses`."""
    windings = windings_of(site, unit, tap)
    turns = np.column_stack([winding.turns for winding in windings])
    legs_ohm, ratio = star_ohm(unit, windings[1].kv), abs(turns[0, 0])
    neutrals_ohm = np.zeros(len(windings), dtype=complex)
    hv_ohm, lv_ohm = (3 * complex(*ohm or (0, 0)) for ohm in (unit.hv_neutral_ohm, unit.lv_neutral_ohm))
    if unit.windings.auto:
        shares = [-(ratio - 1) / ratio**2, (ratio - 1) / ratio, 1 / ratio]
        neutrals_ohm += (hv_ohm + lv_ohm) * np.array(shares[: len(windings)])
    else:
        neutrals_ohm[:2] = hv_ohm / ratio**2, lv_ohm
    legs_ohm[0] += neutrals_ohm

    legs_s = 1 / np.where(np.abs(legs_ohm) < 1e-9, 1e-9, legs_ohm)
    # In the zero sequence an earthed star joins its leg to its bus, and a delta joins its leg to earth.
    legs_s[0] *= [winding.connection in ("YN", "D") for winding in windings]
    legs_s[1:] *= [winding.bus is not None for winding in windings]
    total_s = legs_s.sum(axis=1)[:, None, None]
    y_s = legs_s[:, None] * np.eye(len(windings)) - legs_s[:, :, None] * legs_s[:, None] / np.where(total_s, total_s, 1)
    passes = np.array([winding.connection == "YN" for winding in windings])
    y_s[0] *= np.outer(passes, passes)
    # A zig-zag balances its own zero sequence, and passes none on.
    own_ohm = leakage_ohm(unit, windings[1].kv)[0] + neutrals_ohm
    y_s[0] += np.diag([(winding.connection == "ZN") / ohm for winding, ohm in zip(windings, own_ohm, strict=True)])
    count = len(unit.buses)
    return np.asarray(y_s / (turns.conj()[:, :, None] * turns[:, None]))[:, :count, :count]


def tertiary_current_a(site: Site, unit: Transformer, hv_residual_a: complex, lv_residual_a: complex) -> complex:
    """The three delta windings' currents summed, from the residuals that flow into the HV and LV terminals."""
    hv, lv, tertiary = windings_of(site, unit)
    return -(hv_residual_a * hv.kv + lv_residual_a * lv.kv) / (math.sqrt(3) * tertiary.kv)
