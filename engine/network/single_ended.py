"""Locates a fault from one end of its line.

Every method finds the point where the loop's voltage is in phase with a current that stands in for the fault's. They
differ in that current, and so in how much fault resistance misleads them. The one with the least doubt is taken.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from config.network import Line
from engine.basics.arrays import Complexes
from engine.basics.fault_types import fault_loop, resistance_ohm
from engine.basics.phasors import A, loop_voltages, to_phases, to_sequences
from engine.network.branches import LongLine, carried
from engine.network.faults import Location

# The share of the fault's zero, positive and negative sequence current that comes from this end, by position.
Shares = Callable[[float], Complexes]

# Of the distance, an earth loop's being larger as Z0 hangs on the soil; and of the line, for the phasors' noise.
_EARTH_LOOP_ERROR_SHARE, _PHASE_LOOP_ERROR_SHARE, _LEAST_DOUBT_SHARE = 0.05, 0.03, 0.005
# A cable's Z0 hangs on how its sheaths are bonded. Without transposition, one loop is 8% longer than the mean.
_CABLE_EARTH_ERROR_SHARE, _UNTRANSPOSED_ERROR_SHARE = 0.15, 0.08
# How far each stand-in may be out of phase with the fault's current: by the sources' unlike angles, or by load too.
_ANGLE_ERROR_DEG = {"source_compensated": 1.5, "takagi": 4.0, "negative_sequence": 4.5, "reactance": 15.0}


class Doubt(NamedTuple):
    """Of a loop's impedance, at two standard deviations."""

    share: float | None = None
    # What the lines on the way to this one have added, and what coupled lines induce.
    ohm: float = 0


def error_share(line: Line, fault_type: str) -> float:
    to_earth = _CABLE_EARTH_ERROR_SHARE if line.is_cable else _EARTH_LOOP_ERROR_SHARE
    share = to_earth if fault_loop(fault_type) < 3 else _PHASE_LOOP_ERROR_SHARE
    return share if line.transposed else float(np.hypot(share, _UNTRANSPOSED_ERROR_SHARE))


def loop_ohm(line: LongLine, fault_type: str) -> complex:
    """For a fault at its end."""
    return complex(line.z_ohm.mean() if fault_loop(fault_type) < 3 else line.z_ohm[1])


def locate_from_one_end(
    line: LongLine,
    fault_type: str,
    during: Complexes,
    before: Complexes | None,
    shares: Shares | None,
    induced_v: Callable[[float], complex] = lambda _: 0j,
    doubt: Doubt | None = None,
) -> Location | None:
    """The fraction counts from the measured end, and is above 1 for a fault beyond the line.

    `induced_v` is the drop that coupled lines would cause along all of it, by the fault's position.
    """
    without = _locate(line.bypassed(), fault_type, during, before, shares, induced_v, doubt or Doubt())
    if line.capacitor_at is None or without is None:
        return without
    # One end cannot tell a fault before the bank, or one that has bypassed it, from one further on.
    through = _locate(line, fault_type, during, before, shares, induced_v, doubt or Doubt())
    if through is None or not line.past_capacitor(through.fraction):
        return without
    return through._replace(uncertainty=through.uncertainty + abs(through.fraction - without.fraction))


def _locate(
    line: LongLine,
    fault_type: str,
    during: Complexes,
    before: Complexes | None,
    shares: Shares | None,
    induced_v: Callable[[float], complex],
    doubt: Doubt,
) -> Location | None:
    def voltages(at: float) -> Complexes:
        return carried(line, during, at, True)[0] - at * induced_v(float(np.clip(at, 0, 1)))

    loop, found = fault_loop(fault_type), []
    line_error = doubt.share or (_EARTH_LOOP_ERROR_SHARE if loop < 3 else _PHASE_LOOP_ERROR_SHARE)
    for method, current_at in _stand_ins(line, fault_type, during, before, shares):
        fraction, slope = 0.5, 0.0
        for _ in range(8):
            turn = np.exp(-1j * np.angle(loop_voltages(current_at(fraction))[loop]))
            here, further = (loop_voltages(voltages(at))[loop] * turn for at in (fraction, fraction + 0.01))
            slope = (further - here).imag / 0.01
            if not slope < 0:
                break
            fraction = float(np.clip(fraction - here.imag / slope, -1, 50))
        if slope < 0:
            tilt = abs(here) * np.radians(_ANGLE_ERROR_DEG[method]) / -slope
            uncertainty = (
                float(np.linalg.norm([line_error * fraction, tilt, doubt.ohm / loop_ohm(line, fault_type).imag]))
                + _LEAST_DOUBT_SHARE
            )
            # Without the far end's share of the current, the resistance would read too high.
            known = method == "source_compensated" and fraction <= 1 + uncertainty
            ohm = resistance_ohm(fault_type, voltages(fraction), current_at(fraction)) if known else None
            found.append(Location(fraction, uncertainty, ohm, method))
    # Between equals, the method that comes first knows more.
    return min(found, key=lambda location: round(location.uncertainty, 2), default=None)


def _stand_ins(
    line: LongLine, fault_type: str, during: Complexes, before: Complexes | None, shares: Shares | None
) -> Iterator[tuple[str, Callable[[float], Complexes]]]:
    def whole(fraction: float) -> Complexes:
        return carried(line, during, min(fraction, 1))[1]

    def change(fraction: float) -> Complexes:
        return whole(fraction) - (0 if before is None else carried(line, before, min(fraction, 1))[1])

    def from_negative(fraction: float) -> Complexes:
        """The currents of a simple fault with this much negative sequence, which load has none of."""
        i2, loop = to_sequences(whole(fraction))[2], fault_loop(fault_type)
        phase = loop if loop < 3 else (loop + 2) % 3
        return to_phases(i2 * np.array([A**phase, A**-phase, 1] if loop < 3 else [0, -(A**-phase), 1]))

    def compensated(fraction: float) -> Complexes:
        assert shares
        total = to_sequences(change(fraction)) / shares(float(np.clip(fraction, 0, 1)))
        # The zero-sequence network is the least well known, and a fault on one phase has I0 = I2.
        if fault_loop(fault_type) < 3:
            total[0] = total[2] * A ** fault_loop(fault_type)
        return to_phases(total)

    if before is not None:
        if shares:
            yield "source_compensated", compensated
        yield "takagi", change
    if len(fault_type) == 2:
        yield "negative_sequence", from_negative
    yield "reactance", whole
