"""Time-current curves."""

from collections.abc import Sequence

import numpy as np

from engine.basics.arrays import Floats

# t = tms * (k / (M^alpha - 1) + c), by IEC 60255-151, IEEE C37.112 and SEL's own, whose time dial is the tms.
INVERSE = {
    "iec_standard_inverse": (0.14, 0.02, 0),
    "iec_very_inverse": (13.5, 1, 0),
    "iec_extremely_inverse": (80, 2, 0),
    "iec_long_time_inverse": (120, 1, 0),
    "ieee_moderately_inverse": (0.0515, 0.02, 0.114),
    "ieee_very_inverse": (19.61, 2, 0.491),
    "ieee_extremely_inverse": (28.2, 2, 0.1217),
    "sel_u1": (0.0104, 0.02, 0.0226),
    "sel_u2": (5.95, 2, 0.18),
    "sel_u3": (3.88, 2, 0.0963),
    "sel_u4": (5.67, 2, 0.0352),
    "sel_u5": (0.00342, 0.02, 0.00262),
    "sel_c5": (0.05, 0.04, 0),
}
# SEL's U4 is published in two forms, and this is the faster.
ALSO_PUBLISHED = {"sel_u4": (5.64, 2, 0.02434)}
# A link melts within 20% of its curve, and then arcs on to a current zero.
FUSE_TIMES_MELTING, FUSE_ARCING_CYCLES = 1.1, 0.5


def time_on_curve_s(points: Sequence[tuple[float, float]], current: Floats | float) -> Floats:
    """Straight between its points on logarithmic axes, and flat beyond them."""
    return np.asarray(np.exp(np.interp(np.log(np.maximum(current, 1e-9)), *np.log(points).T)))


def fuse_clearing_s(melts: Sequence[tuple[float, float]], current_a: Floats | float, cycle_s: float) -> Floats:
    """Infinite below its first point."""
    clearing_s = FUSE_TIMES_MELTING * time_on_curve_s(melts, current_a) + FUSE_ARCING_CYCLES * cycle_s
    return np.where(np.asarray(current_a) >= melts[0][0], clearing_s, np.inf)
