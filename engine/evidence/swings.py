"""Power swings: a balanced impedance that moves smoothly."""

import numpy as np

from engine.basics.arrays import Complexes
from engine.basics.phasors import divide
from engine.evidence.trace import Trace

# A fault arrives within two cycles; an impedance that moves by this share a frame, for this many, is a swing.
_MOVING, SWING_CYCLES = 0.01, 5
# Swings and load have less negative sequence than this share of the positive.
_BALANCED = 0.1


def balanced_ohm(trace: Trace, start_s: float, end_s: float) -> tuple[Complexes, bool] | None:
    """The positive-sequence impedances of a period, and whether they swung. None if it was unbalanced or broken."""
    rows = np.flatnonzero(trace.during(start_s, end_s))
    _, i1_a, i2_a = np.abs(trace.i012[rows]).T
    if not (len(rows) and (i2_a < _BALANCED * i1_a).all() and trace.joined[rows[1:]].all()):
        return None
    z_ohm = divide(trace.v012[rows, 1], trace.i012[rows, 1])
    moving = np.abs(np.diff(z_ohm)) > _MOVING * np.abs(z_ohm[:-1])
    return z_ohm, bool(
        moving.sum() >= SWING_CYCLES and np.diff(trace.t[rows])[moving].sum() >= SWING_CYCLES * trace.cycle_s
    )
