"""How well a fault at each point explains the phasors that were measured.

The voltage is carried along the cables to the point. If the fault is there, what is left of it drives the fault
current through a plain resistance: no reactance remains, and the resistance is not negative.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from engine.analysis.rings.circuit import Circuit
from engine.analysis.rings.gauges import Gauge
from engine.basics.arrays import Complexes, Floats
from engine.basics.phasors import to_phases

# Standard deviations. A cable's zero-sequence impedance hangs on its sheath and the soil, so it is the less certain.
_Z0_ERROR, _Z1_ERROR = 0.04, 0.025
_CABLE_ERROR = np.array([_Z0_ERROR, _Z1_ERROR, _Z1_ERROR])[:, None]
# Of a CT and a VT together, and of a phasor.
_ANGLE_ERROR_RAD, _RATIO_ERROR, _VOLTAGE_NOISE_PU = 0.006, 0.01, 0.001
# Of the load's effect on the loop, as the site file does not say where the load is.
_LOAD_ERROR = 0.15
# Of the current's division between a closed ring's ends; and how much worse all is when worked out from incomers.
_SPLIT_ERROR, _INDIRECT_FACTOR = 0.03, 1.5
# The chance that a measurement is plain wrong, as with a reversed CT or a mistyped cable.
_GROSS_ERROR_CHANCE = 0.01
# Medians. An arc between cores is short; a path to earth may not be.
_EARTH_FAULT_OHM, _PHASE_FAULT_OHM = 2.0, 0.5


@dataclass(frozen=True)
class Fit:
    """By point. The likelihood's mean is one."""

    likelihood: Floats
    # The fault's sequence currents, on the circuit's angle reference.
    current_a: Complexes
    # False where no point fits, and the measurement counts for little.
    fits: bool


def usual_resistance_ohm(fault_type: str) -> float:
    return _EARTH_FAULT_OHM if fault_type in ("AG", "BG", "CG") else _PHASE_FAULT_OHM


def resistance_below(resistance_ohm: Floats, median_ohm: float) -> Floats:
    """The share of faults with less resistance than this. The tail is long, as it is in the field."""
    return resistance_ohm / (resistance_ohm + median_ohm)


def student(deviations: Floats) -> Floats:
    """A density with four degrees of freedom: field errors have longer tails than a normal one allows."""
    return 0.375 * (1 + deviations**2 / 4) ** -2.5


def fit_phasors(circuit: Circuit, gauges: list[Gauge], fault_type: str) -> Fit:
    """At least one gauge has a voltage."""
    shares = np.stack([circuit.shares(gauge.ends).sum(axis=1) for gauge in gauges])
    lead = max((gauge for gauge in gauges if gauge.has_voltage), key=lambda gauge: np.abs(gauge.step_a).max())
    turn = lead.v_before[1] / circuit.bus_prefault_v(lead.bus)
    steps_a = np.array([gauge.step_a for gauge in gauges])[:, :, None]
    current_a = (shares.conj() * steps_a).sum(axis=0) / ((np.abs(shares) ** 2).sum(axis=0) + 1e-6)

    path_ohm = circuit.thevenin_ohm - circuit.transfer_ohm(lead.bus)
    load_drop_v = np.zeros_like(current_a)
    load_drop_v[1] = lead.v_before[1] - circuit.prefault_v * turn
    weights = _loop_weights(fault_type)
    loop_a = (weights * current_a).sum(axis=0)
    loop_a = np.where(np.abs(loop_a) > 1e-6, loop_a, 1e-6)
    measured_ohm = (weights[:, 0] @ lead.v) / loop_a
    cable_ohm = weights * path_ohm * current_a / loop_a
    load_ohm = (weights * load_drop_v).sum(axis=0) / loop_a
    left_ohm = measured_ohm - cable_ohm.sum(axis=0) - load_ohm

    step_ohm = (weights * circuit.step_ohm * current_a).sum(axis=0) / loop_a
    noise_ohm = _VOLTAGE_NOISE_PU * np.abs(lead.v_before[1] / loop_a)
    common_ohm2 = noise_ohm**2 + (_LOAD_ERROR * np.abs(load_ohm)) ** 2
    sigmas_ohm = []
    for part, across in ((np.real, np.imag), (np.imag, np.real)):
        cables = part(cable_ohm) * _CABLE_ERROR
        variance = common_ohm2 + cables[0] ** 2 + (cables[1] + cables[2]) ** 2 + (part(step_ohm) / 2) ** 2
        variance += (_RATIO_ERROR * part(measured_ohm)) ** 2 + (_ANGLE_ERROR_RAD * across(measured_ohm)) ** 2
        sigmas_ohm.append(np.sqrt(variance) * (_INDIRECT_FACTOR if lead.indirect else 1))
    sigma_r_ohm, sigma_x_ohm = sigmas_ohm

    median_ohm = usual_resistance_ohm(fault_type)
    resistance = median_ohm / (np.maximum(left_ohm.real, 0) + median_ohm) ** 2 * ndtr(left_ohm.real / sigma_r_ohm + 1)
    deviations = left_ohm.imag / sigma_x_ohm
    density = student(deviations) / sigma_x_ohm * resistance
    misfit = np.hypot(deviations, np.minimum(left_ohm.real, 0) / sigma_r_ohm)
    if len(gauges) > 1:
        # In a closed ring the current's division between the ends places the fault too, whatever its resistance.
        split = np.sqrt((np.abs(steps_a - shares * current_a) ** 2).sum(axis=(0, 1)) / (np.abs(steps_a) ** 2).sum())
        density *= student(split / _SPLIT_ERROR)
    # The further the best point is from fitting, the likelier it is that the measurement is at fault.
    doubt = float(_GROSS_ERROR_CHANCE / (_GROSS_ERROR_CHANCE + student(misfit).max() / student(np.zeros(1))[0]))
    likelihood = (1 - doubt) * density / max(density.mean(), 1e-300) + doubt
    return Fit(likelihood, current_a * abs(turn) / turn, doubt < 0.5)


def _loop_weights(fault_type: str) -> Complexes:
    """What each sequence adds to the faulted loop: one phase to earth, or one phase less another."""
    if fault_type == "ABC":
        return np.array([[0], [1], [0]], dtype=complex)
    in_phases = to_phases(np.eye(3, dtype=complex))
    first, *second = ("ABC".index(letter) for letter in fault_type.removesuffix("G"))
    return np.asarray((in_phases[:, first] - (in_phases[:, second[0]] if second else 0))[:, None])
