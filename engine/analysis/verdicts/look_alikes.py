"""States that look like a fault to a relay, and are none."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from config.protection import AnyElement, Distance
from engine.basics.phasors import divide
from engine.elements.reach import Setting
from engine.elements.zones import extent_ohm
from engine.evidence.inrush import inrush, second_harmonic_percent

# A fault arrives within two cycles; an impedance that is on the move for this many is a swing.
_SWING_CYCLES = 5
_MOVING = 0.01


class LookAlike(NamedTuple):
    cause: str
    sentence: str


def look_alike(element: AnyElement, setting: Setting, at_s: float) -> LookAlike | None:
    """What the frames just before a trip show instead of a fault."""
    rows = np.flatnonzero(setting.trace.during(at_s - 2 * setting.trace.cycle_s, at_s))
    found = (test(element, setting, at_s, int(rows[-1])) for test in (_TESTS if len(rows) else ()))
    return next(filter(None, found), None)


def uses_voltage(element: AnyElement) -> bool:
    return bool(getattr(element, "direction", None))


def _lost_vt(element: AnyElement, setting: Setting, at_s: float, row: int) -> LookAlike | None:
    trace, lost_s = setting.trace, setting.trace.vt_lost_s
    if not uses_voltage(element) or lost_s is None or lost_s > at_s:
        return None
    currents_a = np.abs(trace.i[trace.during(max(lost_s, at_s - 1) - trace.cycle_s, at_s)])
    if np.ptp(currents_a, axis=0).max() >= 0.2 * currents_a.max():
        return None
    return LookAlike(
        "vt_failure", f"A voltage at {trace.terminal.id} was lost while {currents_a.max():.0f} A of load flowed on."
    )


def _open_pole(element: AnyElement, setting: Setting, at_s: float, row: int) -> LookAlike | None:
    """Only where the relay opens single poles itself; elsewhere it may be a broken conductor, worth tripping for."""
    trace = setting.trace
    relays = setting.evidence.site.relays_at(trace.terminal.id)
    if not (
        trace.clean[row] and trace.pole_open[row] and any(r.reclose and r.reclose.poles == "single" for r in relays)
    ):
        return None
    pole = "ABC"[int(np.abs(trace.i[row]).argmin())]
    return LookAlike("open_pole", f"Pole {pole} was open to reclose, so the load in the other two was unbalanced.")


def _inrush(element: AnyElement, setting: Setting, at_s: float, row: int) -> LookAlike | None:
    asset = setting.trace.terminal.asset
    own_side = [setting.trace]
    traces = (
        list(filter(None, (setting.evidence.traces.get(t.id) for t in setting.evidence.site.terminals_of(asset or ""))))
        if element.type == "differential"
        else own_side
    )
    for trace in traces:
        rows = np.flatnonzero(trace.during(at_s - 1.5 * trace.cycle_s, at_s) & inrush(trace))
        if len(rows):
            harmonic = second_harmonic_percent(trace)[rows[-1]]
            sign = (
                "began with the energising and was dying away"
                if np.isnan(harmonic)
                else f"held {harmonic:.0f}% of second harmonic"
            )
            return LookAlike("inrush", f"That was magnetising inrush: it {sign}, at a sound voltage.")
    return None


def _swing_or_load(element: AnyElement, setting: Setting, at_s: float, row: int) -> LookAlike | None:
    trace = setting.trace
    if not isinstance(element, Distance):
        return None
    lead_in = np.flatnonzero(trace.during(at_s - element.delay_s - (_SWING_CYCLES + 3) * trace.cycle_s, at_s))
    _, i1_a, i2_a = np.abs(trace.i012[lead_in]).T
    if not (i2_a < 0.1 * i1_a).all() or not trace.joined[lead_in[1:]].all():
        return None
    z_ohm = divide(trace.v012[lead_in, 1], trace.i012[lead_in, 1])
    moving = np.abs(np.diff(z_ohm)) > _MOVING * np.abs(z_ohm[:-1])
    if moving.sum() >= _SWING_CYCLES and np.diff(trace.t[lead_in])[moving].sum() >= _SWING_CYCLES * trace.cycle_s:
        text = f"The balanced impedance swung smoothly from {abs(z_ohm[0]):.0f} to {abs(z_ohm[-1]):.0f} ohm."
        return LookAlike("power_swing", text)
    voltage_pu, lag_deg = (
        abs(trace.v012[row, 1]) / trace.rated_v,
        np.degrees(np.arctan(z_ohm[-1].imag / z_ohm[-1].real)),
    )
    if trace.clean[row] and voltage_pu > 0.75 and abs(lag_deg) < 50 and abs(z_ohm[-1]) < 1.1 * extent_ohm(element):
        return LookAlike("load_encroachment", f"That was balanced load, at {voltage_pu:.2f} pu of voltage.")
    return None


_TESTS: tuple[Callable[[AnyElement, Setting, float, int], LookAlike | None], ...] = (
    _lost_vt,
    _inrush,
    _open_pole,
    _swing_or_load,
)
