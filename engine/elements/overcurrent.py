"""Overcurrent and earth-fault elements."""

import numpy as np

from config.base import polar
from config.protection import Overcurrent
from engine.basics.arrays import Bools, Complexes, Floats
from engine.elements.reach import Reach, Setting, amperes
from engine.evidence.trace import Trace

# t = tms * (k / (M^alpha - 1) + c), by IEC 60255-151 and IEEE C37.112.
_CURVES = {
    "iec_standard_inverse": (0.14, 0.02, 0),
    "iec_very_inverse": (13.5, 1, 0),
    "iec_extremely_inverse": (80, 2, 0),
    "iec_long_time_inverse": (120, 1, 0),
    "ieee_moderately_inverse": (0.0515, 0.02, 0.114),
    "ieee_very_inverse": (19.61, 2, 0.491),
    "ieee_extremely_inverse": (28.2, 2, 0.1217),
}
_FLAT_ABOVE = 20
_PRIMARY_CLEARS_S = 0.5
_MIN_POLARISING_PU = 0.002
# Angles become margins at this rate, so that the usual tolerance is about 6 degrees.
_DEGREES_PER_UNIT = 90


def operating_time_s(element: Overcurrent, current_a: Floats | float) -> Floats:
    """Infinite at or below pickup."""
    multiple = np.minimum(np.asarray(current_a) / element.pickup_a, _FLAT_ABOVE)
    if element.curve == "definite_time":
        return np.where(multiple > 1, element.delay_s or 0, np.inf)
    k, alpha, c = _CURVES[element.curve]
    over = np.where(multiple > 1, multiple, 2)
    return np.where(multiple > 1, (element.tms or 0) * (k / (over**alpha - 1) + c), np.inf)


def replay_overcurrent(element: Overcurrent, setting: Setting) -> Reach:
    trace = setting.trace
    currents = {
        "phase": trace.i,
        "earth": trace.i.sum(axis=1, keepdims=True),
        "negative_sequence": trace.i012[:, 2:],
        "neutral": trace.x[:, 6:],
    }[element.quantity]
    margins = np.abs(currents) / element.pickup_a - 1
    facing = np.full(margins.shape, np.inf)
    if element.direction:
        facing = (90 - np.abs(np.angle(_torque(element, trace), deg=True))) / _DEGREES_PER_UNIT
    # Below pickup the direction does not matter, known or not.
    margins = np.where((margins < 0) & np.isnan(facing), margins, np.minimum(margins, facing))
    current_a = np.abs(np.where(facing < -setting.tolerance, 0, currents)).max(axis=1)

    def say(row: int) -> str:
        phase = int(np.nan_to_num(margins[row], nan=-np.inf).argmax())
        kind = element.quantity.replace("_", "-")
        text = f"measured {amperes(abs(currents[row, phase]))} of {kind} current against a pickup of "
        wrong_way = f", flowing against its {element.direction} direction" if facing[row, phase] < 0 else ""
        return text + amperes(element.pickup_a) + wrong_way

    longest_s, shortest_s = (
        operating_time_s(element, current_a * (1 + sign * setting.tolerance)) for sign in (-0.9, 1.1)
    )
    margin, idle = margins.max(axis=1), sympathetic(element, setting)
    needs = (
        "the neutral current, `in`"
        if element.quantity == "neutral"
        else "currents" + " and voltages" * bool(element.direction)
    )
    return Reach(np.where(idle, -1, margin), margin, longest_s, shortest_s, say, needs)


def sympathetic(element: Overcurrent, setting: Setting) -> Bools:
    """Where a transformer with no source behind it only returns earth current, which tripping it does not stop."""
    trace, fault = setting.trace, setting.fault
    eligible = element.quantity in ("earth", "neutral") and trace.terminal.asset in setting.evidence.site.transformer
    i0_a, i1_a, i2_a = np.abs(trace.i012 - trace.i012[0]).T
    outside = fault is not None and fault.asset != trace.terminal.asset
    # Once the faulted circuit's own relays have had their time, it is a backup like any other.
    young = fault is not None and trace.t < fault.start_s + _PRIMARY_CLEARS_S
    return np.asarray(
        (eligible and outside) & young & (3 * i0_a > element.pickup_a) & (np.maximum(i1_a, i2_a) < 0.25 * i0_a)
    )


def _torque(element: Overcurrent, trace: Trace) -> Complexes:
    """Positive real for current in the element's direction; NaN where there is too little voltage to tell."""
    if element.quantity == "phase":
        # The quadrature connection: Ia against Vbc, turned back into line with Va.
        current, polarising = trace.i, 1j * (np.roll(trace.v, -1, axis=1) - np.roll(trace.v, -2, axis=1)) / np.sqrt(3)
    else:
        negative = element.quantity == "negative_sequence" or element.polarisation == "negative_sequence"
        current, polarising = (x[:, 2:] if negative else x[:, :1] for x in (trace.i012, -trace.v012))
        # What unequal VTs show while all is balanced is our error, not the relay's.
        if abs(polarising[0, 0]) < 0.02 * trace.rated_v and abs(current[0, 0]) < 0.1 * element.pickup_a:
            polarising = polarising - polarising[0]
    angle_deg = (45 if element.quantity == "phase" else 70) if element.angle_deg is None else element.angle_deg
    torque = current * polar(1, angle_deg + 180 * (element.direction == "reverse")) * polarising.conj()
    return np.where(np.abs(polarising) >= _MIN_POLARISING_PU * trace.rated_v, torque, np.nan)
