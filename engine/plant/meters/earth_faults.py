"""The phase and the feeder of a standing earth fault."""

import numpy as np

from config.base import polar
from config.network import Terminal
from config.site import Site
from engine.basics.arrays import Complexes, Ints
from engine.basics.phasors import to_sequences
from engine.plant.meters.samples import Samples

# Through a resistance, V0 = -E / (1 + Rf * Y). These are the middles of the ranges of that divisor's angle.
_DIVISOR_DEG = {"isolated": 45, "resistance": 20, "resonant": 0}
# The angle errors of CTs and VTs turn a little of any residual current into the wrong quadrant.
_ANGLE_ERROR = 0.04
_LEAST_A = 0.2
_MAY_EARTH = ("transformer", "earthing_transformer", "source", "generator")


def faulted_phase(v: Complexes, earthing: str) -> str:
    """Through a high resistance, the faulted phase of an unearthed system is not the lowest one."""
    if earthing == "solid":
        return "ABC"[np.argmin(np.abs(v))]
    v0 = to_sequences(v)[0]
    return "ABC"[np.argmax((-(v - v0) * np.conj(v0 * polar(1, _DIVISOR_DEG[earthing]))).real)]


def faulted_feeder(site: Site, samples: Samples, rows: Ints, lead: int) -> tuple[Terminal, float] | None:
    """Among the rows, the terminal whose residual current no healthy plant would draw, and that current.

    A healthy feeder is a capacitance with a little loss, however long it is. So one that gives out zero-sequence
    watts is faulted, and so is one that looks inductive, unless a neutral coil may be behind it.
    """
    found, most_a = None, 0.0
    for row in rows.tolist():
        terminal, v0 = site.terminals[samples.terminal[row]], samples.v012_pu[row, 0]
        if np.isnan(v0) and samples.time_us[row] == samples.time_us[lead]:
            v0 = samples.v012_pu[lead, 0]
        if not abs(v0) > 0.5 * abs(samples.v012_pu[lead, 0]):
            continue
        current_a = samples.residual_a[row] * np.conj(v0) / abs(v0)
        may_earth = site.kind.get(terminal.asset or "") in _MAY_EARTH
        inductive_a = 0 if may_earth and site.bus[terminal.bus].earthing != "isolated" else min(current_a.imag, 0)
        unexplained_a = np.hypot(min(current_a.real, 0), inductive_a)
        unexplained_a -= samples.residual_error_a[row] + _ANGLE_ERROR * abs(current_a) + _LEAST_A
        if unexplained_a > most_a:
            found, most_a = (terminal, float(abs(current_a))), unexplained_a
    return found
