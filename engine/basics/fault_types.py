"""The type of a fault, from its currents and voltages."""

import numpy as np

from engine.basics.arrays import Complexes
from engine.basics.phasors import A, to_sequences

FAULT_TYPES = ("AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC")
_PAIRS = ("AB", "BC", "CA")
# The error allowed to a protection CT in a fault: that of class 10P at its accuracy limit.
CT_ERROR_SHARE = 0.1
# Residual current above this share of the largest phase is more than the mismatch of three like CTs.
_EARTH_SHARE = 0.04
# To earth, on a system of 1 kV. Below it the residual is the load's neutral current.
LOW_VOLTAGE_PHASE_V = 600
# I2 over I1 is 0 in a three-phase fault and near 1 in others. Load and untransposed lines add some of their own.
UNBALANCED_SHARE, _LOADED_UNBALANCED_SHARE = 0.15, 0.2
# A fault on one phase changes the other two alike; in any other fault, the least difference is about half the most.
_SOUND_PAIR_SHARE = 0.2
# An earthed neutral with no source behind it feeds I0 alone: I1 and I2 are well below it, or next to nothing.
_WEAK_END_TIMES_I1, NEUTRAL_ONLY_SHARE = 1.5, 0.1
# A phase that joins a fault carries a current like the other faulted phases', and more than switched load would.
_JOINED_SHARE, _JOINED_TIMES_LOAD = 0.4, 2.0
# VT error can hide a smaller change; load cannot part the phases so far; and only a near fault leaves so little.
TELLING_PU, UNEQUAL_V_SHARE, COLLAPSED_PU = 0.03, 0.1, 0.3
# Fault resistance makes the shift lag by 0 to 90 degrees. A sector of 120 centred here takes all of that in.
_SHIFT_LAG_DEG = 30
# With this much second harmonic a current is inrush. It is the usual setting of a differential relay's block.
HARMONIC_PERCENT = 15.0
_B_FOR_C = {"BG": "CG", "CG": "BG", "AB": "CA", "CA": "AB", "ABG": "CAG", "CAG": "ABG"}


def type_from_change(change_a: Complexes, earthed: bool = False) -> str:
    """From the current that the fault added. Differences between phases leave out how the zero sequence divides."""
    between_a = np.abs(change_a - np.roll(change_a, -1))
    _, i1_a, i2_a = np.abs(to_sequences(change_a))
    if i2_a < UNBALANCED_SHARE * i1_a:
        return "ABC"
    if between_a.min() < _SOUND_PAIR_SHARE * between_a.max():
        return "ABC"[int(between_a.argmin()) - 1] + "G"
    earthed = earthed or abs(change_a.sum()) > _EARTH_SHARE * np.abs(change_a).max()
    return _PAIRS[int(between_a.argmax())] + "G" * bool(earthed)


def weak_end(change_a: Complexes) -> bool:
    """It feeds little but earth current, alike in every phase, so its voltages must name the fault."""
    i0_a, i1_a, i2_a = np.abs(to_sequences(change_a))
    return bool(i0_a > _WEAK_END_TIMES_I1 * max(i1_a, i2_a))


def type_from_state(i: Complexes, v: Complexes) -> str:
    """With nothing known from before the fault, so that load is mixed into the positive sequence."""
    i0, i1, i2 = to_sequences(i)
    hit = -np.abs(v) if np.isfinite(v).all() and np.ptp(np.abs(v)) > UNEQUAL_V_SHARE * np.abs(v).max() else np.abs(i)
    if 3 * abs(i0) > _EARTH_SHARE * np.abs(i).max() and abs(i2) > NEUTRAL_ONLY_SHARE * abs(i0):
        # I0 is in phase with I2 for AG and BCG, and leads by 120 degrees for BG and CAG.
        phase = round(np.angle(i0 / i2, deg=True) / 120) % 3
        return ("ABC"[phase] if hit.argmax() == phase else _PAIRS[(phase + 1) % 3]) + "G"
    return "ABC" if abs(i2) < _LOADED_UNBALANCED_SHARE * abs(i1) else _PAIRS[(int(hit.argmin()) + 1) % 3]


def type_from_neutral(v: Complexes, fault_current_a: complex | None) -> str:
    """Where the neutral is free to move. With fault resistance, the lowest phase need not be the faulted one."""
    v0, v1, _ = to_sequences(v)
    if np.abs(v).min() < COLLAPSED_PU * abs(v1):
        fit = -np.abs(v)
    elif fault_current_a:
        fit = np.cos(np.angle(v / fault_current_a))
    else:
        # The shift opposes the faulted phase's emf, lagging by up to 90 degrees.
        fit = np.cos(np.angle(-v0 / (v1 * A ** -np.arange(3))) + np.radians(_SHIFT_LAG_DEG))
    return "ABC"[int(fit.argmax())] + "G"


def spread_to(first: str, i: Complexes, i_before: Complexes) -> str | None:
    """The fault's new type, if other phases have joined it."""
    now = type_from_change(i - i_before)
    joined = sorted(set(phases_of(now)) - set(phases_of(first)))
    if not joined or weak_end(i - i_before):
        return None
    # A breaker that opens elsewhere changes the load in every phase, but makes no fault current.
    needed_a = np.maximum(_JOINED_SHARE * np.abs(i).max(), _JOINED_TIMES_LOAD * np.abs(i_before[joined]))
    return now if (np.abs(i[joined]) > needed_a).all() else None


def fault_loop(fault_type: str) -> int:
    """The index in LOOPS of the loop that fault resistance disturbs least."""
    name = fault_type[:2]
    return "ABC".index(name[0]) if name[1] == "G" else 3 + _PAIRS.index(name)


def resistance_ohm(fault_type: str, v: Complexes, i: Complexes) -> float:
    """From the voltages at the fault and the currents into it; to earth wherever earth is involved."""
    phases = phases_of(fault_type)
    if fault_type == "ABC":
        ohm = to_sequences(v)[1] / to_sequences(i)[1]
    elif fault_type.endswith("G"):
        ohm = v[phases].mean() / i[phases].sum()
    else:
        ohm = 2 * (v[phases[0]] - v[phases[1]]) / (i[phases[0]] - i[phases[1]])
    return max(float(ohm.real), 0.0)


def phases_of(fault_type: str | None) -> list[int]:
    return ["ABC".index(letter) for letter in (fault_type or "ABC").rstrip("G")]


def b_for_c(fault_type: str) -> str:
    """Its name where the phases turn A-C-B."""
    return _B_FOR_C.get(fault_type, fault_type)
