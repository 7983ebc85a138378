"""A transformer's currents, matched for ratio and angle, and what they show of its CTs under load."""

import math
from typing import NamedTuple

import numpy as np

from config.transformers import Transformer
from engine.basics.arrays import Complexes
from engine.basics.facts import Fact
from engine.basics.phasors import A, to_phases, to_sequences
from engine.network.windings import Winding

# Below this, magnetising current and noise hide what the CTs do.
MIN_LOAD_PU = 0.05
# More than sound CTs and magnetising current explain at light load. An open or shorted CT reads next to nothing.
_RATIO_ERROR_SHARE, _ANGLE_ERROR_DEG, _OPEN_CT_SHARE = 0.15, 12.0, 0.05
# Load is balanced enough to check a CT against when I2 is below this share of I1, and two phases differ by less.
_BALANCED_SHARE, _PHASES_ALIKE_SHARE = 0.05, 0.08
# The tap changer may have moved since its position was last reported.
_TAP_DOUBT_STEPS = 2.0


class CtError(NamedTuple):
    side: int
    # What its three readings must be multiplied by to be true.
    gains: Complexes
    cause: str
    fact: Fact


def rated_a(unit: Transformer, winding: Winding) -> float:
    return unit.mva * 1000 / (math.sqrt(3) * winding.kv)


def referred_a(i: Complexes, winding: Winding, to: Winding, zero_sequence: bool = False) -> Complexes:
    """One winding's phase currents as they balance on another."""
    return to_phases(to_sequences(i) * np.conj(winding.turns / to.turns) * [zero_sequence, 1, 1])


def tap_doubt(unit: Transformer, tap: int | None) -> float:
    """How far the ratio may be from the one assumed."""
    if unit.taps is None:
        return 0
    extremes = (abs(unit.taps.voltage_pu(end) - 1) for end in (1, unit.taps.count))
    return max(extremes) if tap is None else _TAP_DOUBT_STEPS * abs(unit.taps.step_percent) / 100


def ct_errors(
    unit: Transformer, windings: list[Winding], i: Complexes, v: Complexes | None, ratio_doubt: float
) -> list[CtError]:
    """From the HV and LV currents of a sound unit under load. Real unbalance shows on both sides; a bad CT's on one."""
    size_pu = np.abs(i).max(axis=1) / [rated_a(unit, winding) for winding in windings[:2]]
    if not size_pu.min() >= MIN_LOAD_PU / 2 or size_pu.max() < MIN_LOAD_PU:
        return []
    found, i = [], i.copy()
    _, i1, i2 = np.abs(to_sequences(i)).T
    for side in (side for side in (0, 1) if i2[1 - side] < _BALANCED_SHARE * i1[1 - side]):
        alike = i[side] * A ** np.arange(3)
        odd = int(np.abs(np.roll(alike, -1) - np.roll(alike, -2)).argmin())
        usual = np.delete(alike, odd)
        # Zero-sequence load may pass through one side only, but it would show in the other two phases as well.
        agree = abs(usual[0] - usual[1]) < _PHASES_ALIKE_SHARE * abs(usual[0])
        if agree and (error := _error(alike[odd] / usual.mean(), 0)):
            gains = np.where(np.arange(3) == odd, error[0], 1 + 0j)
            fact = Fact("ct_of_phase", phase="ABC"[odd], bus=windings[side].bus, error=error[2])
            found.append(CtError(side, gains, error[1], fact))
            i[side] *= gains
    hv_a, lv_a = to_sequences(referred_a(i[0], windings[0], windings[1]))[1], to_sequences(i[1])[1]
    side = 1 if v is None else _less_likely(unit, windings, v, hv_a, lv_a)
    error = _error(-lv_a / hv_a if side else -hv_a / lv_a, ratio_doubt)
    # Load on a tertiary looks just like a wrong ratio.
    if error and not (unit.tertiary and error[1] == "ct_ratio"):
        fact = Fact("cts_reversed" if error[0] < 0 else "cts_read", bus=windings[side].bus, times=1 / error[0])
        found.append(CtError(side, np.full(3, error[0], dtype=complex), error[1], fact))
    return found


def _error(reading: complex, doubt: float) -> tuple[float, str, Fact] | None:
    """`reading` is what a CT shows over what it should."""
    angle_deg, size = abs(np.angle(reading, deg=True)), abs(reading)
    if angle_deg > 180 - _ANGLE_ERROR_DEG and abs(size - 1) < _RATIO_ERROR_SHARE + doubt:
        return -1, "ct_polarity", Fact("ct_reversed")
    if angle_deg < _ANGLE_ERROR_DEG and abs(size - 1) > _RATIO_ERROR_SHARE + doubt and size > _OPEN_CT_SHARE:
        return 1 / size, "ct_ratio", Fact("ct_reads", times=size)
    return None


def _less_likely(unit: Transformer, windings: list[Winding], v: Complexes, hv_a: complex, lv_a: complex) -> int:
    """The side whose current is further from the one that the angle across the unit drives."""
    hv_v, lv_v = to_sequences(v)[:, 1] / [windings[0].turns[1], 1]
    # Only the part in phase with the voltage counts: a wrong tap would spoil the rest.
    with np.errstate(invalid="ignore"):
        driven_a = np.angle(hv_v / lv_v) / (unit.impedance_percent / 100) * rated_a(unit, windings[1])
    active_a = (np.array([hv_a, -lv_a]) * np.exp(-1j * np.angle(lv_v))).real
    return int(np.abs(active_a - driven_a).argmax()) if np.isfinite(driven_a) else 1
