"""States that look like a fault to a relay, and are none."""

from typing import NamedTuple

import numpy as np

from engine.basics.facts import Fact
from engine.elements.element import Bay, Element
from engine.evidence.inrush import inrush, second_harmonic_percent
from engine.evidence.swings import SWING_CYCLES, balanced_ohm
from engine.evidence.trace import Trace

# Load keeps its voltage above this and its angle within this. NERC PRC-023 tests at 0.85 pu and 30 degrees.
_LOAD_VOLTAGE_PU, _LOAD_ANGLE_DEG = 0.75, 50.0
# Load that works a zone is no further out than this many times its extent.
_NEAR_ZONE = 1.1
# Behind a lost VT, the load moves by less than this share in the time before the trip.
_STEADY_LOAD, _STEADY_FOR_S = 0.2, 1.0


class LookAlike(NamedTuple):
    cause: str
    sign: Fact


def look_alike(element: Element, bay: Bay, at_s: float) -> LookAlike | None:
    """What the frames just before a trip show instead of a fault."""
    rows = np.flatnonzero(bay.trace.during(at_s - 2 * bay.trace.cycle_s, at_s))
    if not len(rows):
        return None
    return (
        (_lost_vt(bay.trace, at_s) if element.needs_voltage else None)
        or (None if element.watches else _inrush(element, bay, at_s) or _open_pole(bay, int(rows[-1])))
        or (_swing_or_load(element, bay, at_s, int(rows[-1])) if element.extent_ohm else None)
    )


def _lost_vt(trace: Trace, at_s: float) -> LookAlike | None:
    if trace.vt_lost_s is None or trace.vt_lost_s > at_s:
        return None
    currents_a = np.abs(trace.i[trace.during(max(trace.vt_lost_s, at_s - _STEADY_FOR_S) - trace.cycle_s, at_s)])
    if np.ptp(currents_a, axis=0).max() >= _STEADY_LOAD * currents_a.max():
        return None
    return LookAlike("vt_failure", Fact("vt_lost_under_load", terminal=trace.terminal.id, load_a=currents_a.max()))


def _open_pole(bay: Bay, row: int) -> LookAlike | None:
    """Only where the relay opens single poles itself; elsewhere it may be a broken conductor, worth tripping for."""
    trace, relays = bay.trace, bay.evidence.site.relays_at(bay.trace.terminal.id)
    if not (
        trace.clean[row] and trace.pole_open[row] and any(r.reclose and r.reclose.poles == "single" for r in relays)
    ):
        return None
    return LookAlike("open_pole", Fact("pole_open", pole="ABC"[int(np.abs(trace.i[row]).argmin())]))


def _inrush(element: Element, bay: Bay, at_s: float) -> LookAlike | None:
    evidence = bay.evidence
    ends = [evidence.traces.get(end.id) for end in evidence.network.ends_of(bay.trace.terminal.asset or "")]
    for trace in filter(None, ends if element.sums_ends else [bay.trace]):
        rows = np.flatnonzero(trace.during(at_s - 1.5 * trace.cycle_s, at_s) & inrush(trace))
        if len(rows):
            percent = second_harmonic_percent(trace)[rows[-1]]
            return LookAlike(
                "inrush", Fact("inrush_decaying") if np.isnan(percent) else Fact("inrush_harmonic", percent=percent)
            )
    return None


def _swing_or_load(element: Element, bay: Bay, at_s: float, row: int) -> LookAlike | None:
    trace, delay_s = bay.trace, float(element.replay(bay).longest_s[row])
    found = balanced_ohm(trace, at_s - delay_s - (SWING_CYCLES + 3) * trace.cycle_s, at_s)
    if found is None:
        return None
    z_ohm, swung = found
    if swung:
        return LookAlike("power_swing", Fact("swung", from_ohm=abs(z_ohm[0]), to_ohm=abs(z_ohm[-1])))
    voltage_pu, lag_deg = (
        abs(trace.v012[row, 1]) / trace.rated_v,
        np.degrees(np.arctan(z_ohm[-1].imag / z_ohm[-1].real)),
    )
    like_load = voltage_pu > _LOAD_VOLTAGE_PU and abs(lag_deg) < _LOAD_ANGLE_DEG
    if trace.clean[row] and like_load and abs(z_ohm[-1]) < _NEAR_ZONE * element.extent_ohm:
        return LookAlike("load_encroachment", Fact("balanced_load", voltage_pu=voltage_pu))
    return None
