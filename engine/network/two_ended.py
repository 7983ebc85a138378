"""Locates a fault from both ends of its line.

The voltage at the fault must be the same worked out from either end, and in phase with the fault current. Before the
fault, the ends must agree as those of a sound line. A least-squares fit finds the place that best meets all of this,
while each VT, each CT, the line's constants and the angle between the two clocks may be off by their usual errors.
"""

import numpy as np

from engine.basics.arrays import Complexes, Floats
from engine.basics.fault_types import fault_loop, resistance_ohm
from engine.basics.phasors import loop_voltages, to_phases, to_sequences
from engine.network.branches import LongLine
from engine.network.faults import Location

# Standard deviations, as shares. Z1 follows from the towers' geometry, Z0 hangs on the soil, and charging on the sag.
_Z1_ERROR, _Z0_ERROR, _CHARGING_ERROR = 0.02, 0.06, 0.1
# Likewise of each VT and CT, in size and in radians, and of a phasor. A tower's footing has a little reactance.
_VT_ERROR, _CT_ERROR, _NOISE_PU, _FOOTING_X_SHARE = 0.003, 0.005, 0.001, 0.02
_INSTRUMENT_ERRORS = np.tile([_VT_ERROR] * 3 + [_CT_ERROR] * 3, 4)
_PRIOR = np.array([10, 10, _Z1_ERROR, _Z1_ERROR / 2, _Z0_ERROR, _Z0_ERROR / 2, _CHARGING_ERROR, *_INSTRUMENT_ERRORS])
# The instruments' own phase errors do not add up to this, so it is the clocks'.
_UNSYNCHRONISED_RAD = np.radians(3)
# Of the line: a fault at its end may read this far beyond it; and a place with this doubt could be anywhere on it.
OVERREACH_SHARE, MOST_DOUBT_SHARE = 0.1, 0.5


def carried(line: LongLine, end: Complexes, fraction: float | Floats) -> tuple[Complexes, Complexes]:
    """The phase voltages this far along a sound line, and the currents that flow on, from one end's six phasors."""
    v, i = to_sequences(end[..., :3]), to_sequences(end[..., 3:6])
    cosh, sinh = line.cosh(fraction), line.sinh(fraction)
    return to_phases(v * cosh - i * line.z_ohm * sinh), to_phases(i * cosh - v * line.y_s * sinh)


def clock_angle_rad(line: LongLine, near: Complexes, far: Complexes) -> float:
    """What turns the far end's phasors onto the near end's clock, from a moment when the line was sound."""
    return float(np.angle(np.vdot(far[:3], carried(line, near, 1)[0])))


def locate_from_both_ends(
    line: LongLine, rated_v: float, fault_type: str, during: Complexes, before: Complexes | None
) -> Location | None:
    """`during` and `before` hold the six phasors of the `from` end, then those of the `to` end."""
    guess = np.zeros(len(_PRIOR))
    guess[:2] = 0.5, 0 if before is None else clock_angle_rad(line, before[0], before[1])
    prior = _PRIOR.copy()
    if before is None:
        prior[1] = _UNSYNCHRONISED_RAD
    start, step = guess.copy(), 1e-6
    for _ in range(12):
        trials = np.vstack([guess, guess + step * np.eye(len(guess))])
        misfits = np.hstack([_misfits(line, rated_v, fault_type, during, before, trials), (trials - start) / prior])
        slopes = (misfits[1:] - misfits[0]).T / step
        covariance = np.linalg.inv(slopes.T @ slopes)
        move = covariance @ slopes.T @ misfits[0]
        guess -= move
        if abs(move[0]) < 1e-5 or not -1 < guess[0] < 2:
            break
    # A fit that is worse than the usual errors allow is that much less sure.
    spread = max(1.0, float(np.sqrt((misfits[0] ** 2).sum() / (misfits.shape[1] - len(guess)))))
    uncertainty = 2 * spread * float(np.sqrt(covariance[0, 0]))
    on_line = -OVERREACH_SHARE - uncertainty < guess[0] < 1 + OVERREACH_SHARE + uncertainty
    if not on_line or uncertainty > MOST_DOUBT_SHARE:
        return None
    (v_near, i_near), (v_far, i_far) = _at_fault(line, during, guess[None], guess[None, :1])
    ohm = resistance_ohm(fault_type, (v_near[0] + v_far[0]) / 2, i_near[0] + i_far[0])
    method = "two_ended" if abs(guess[1]) < _UNSYNCHRONISED_RAD else "two_ended_unsynchronised"
    return Location(float(np.clip(guess[0], 0, 1)), uncertainty, ohm, method)


def _at_fault(line: LongLine, ends: Complexes, trials: Floats, fraction: Floats) -> list[tuple[Complexes, Complexes]]:
    """Voltages and currents at a point, from each end, for every row of trial values."""
    z1, z0 = 1 + trials[:, 2] + 1j * trials[:, 3], 1 + trials[:, 4] + 1j * trials[:, 5]
    trial_line = LongLine(line.z_ohm * np.column_stack([z0, z1, z1]), line.y_s * (1 + trials[:, 6:7]))
    true = ends * (1 + trials[:, 7:19] + 1j * trials[:, 19:]).reshape(-1, 2, 6)
    far = true[:, 1] * np.exp(1j * trials[:, 1:2])
    return [carried(trial_line, true[:, 0], fraction), carried(trial_line, far, 1 - fraction)]


def _misfits(
    line: LongLine, rated_v: float, fault_type: str, during: Complexes, before: Complexes | None, trials: Floats
) -> Floats:
    (v_near, i_near), (v_far, i_far) = _at_fault(line, during, trials, trials[:, :1])
    loop = fault_loop(fault_type)
    loop_v, loop_i = loop_voltages((v_near + v_far) / 2)[:, loop], loop_voltages(i_near + i_far)[:, loop]
    reactive = (loop_v * np.exp(-1j * np.angle(loop_i))).imag / (
        _NOISE_PU * rated_v + _FOOTING_X_SHARE * abs(loop_v[0])
    )
    parts = [(v_near - v_far) / (_NOISE_PU * rated_v)]
    if before is not None:
        (v_near, i_near), (v_far, i_far) = _at_fault(line, before, trials, np.full((len(trials), 1), 0.5))
        parts += [
            (v_near - v_far) / (_NOISE_PU * rated_v),
            (i_near + i_far) / (2 * _NOISE_PU * np.abs(before[:, 3:]).max() + 1),
        ]
    both = np.hstack(parts)
    return np.column_stack([both.real, both.imag, reactive])
