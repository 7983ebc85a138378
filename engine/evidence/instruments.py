"""Catches lost VTs and wrong clocks in our own measurements, before anything is concluded from them."""

import numpy as np

from config.site import Site
from engine.arrays import Bools
from engine.evidence.trace import Trace

_LOST_PU = 0.3
_STILL = 0.02
_MAX_SHIFT_S = 5.0


def mend_voltages(site: Site, traces: dict[str, Trace]) -> None:
    """Where a VT is lost, takes the voltage from another terminal of the bus, or leaves it unknown."""
    lost = {name: _lost_alone(trace) for name, trace in traces.items()}
    originals = {name: trace.v.copy() for name, trace in traces.items()}
    for name, trace in traces.items():
        borrowed = np.full_like(trace.v, np.nan)
        for other in (traces[t.id] for t in site.terminals_of(trace.terminal.bus) if t.id in traces and t.id != name):
            rows = other.rows_at(trace.t)
            sound = (rows >= 0) & other.clean[rows] & ~lost[other.terminal.id][rows] & np.isnan(borrowed[:, 0])
            borrowed[sound] = originals[other.terminal.id][rows[sound]]
        # A VT on the line side of an open breaker reads nothing, rightly.
        flowing = np.abs(trace.i).min(axis=1) >= trace.terminal.min_current_a
        low = (np.abs(borrowed) - np.abs(trace.v) > _LOST_PU * trace.rated_v).any(axis=1)
        bad = lost[name] | (low & flowing & trace.clean & (np.abs(borrowed).min(axis=1) > 0.8 * trace.rated_v))
        if bad.any():
            trace.vt_lost_s = trace.step_s(int(bad.argmax()))
        replaced = bad | np.isnan(trace.v[:, 0])
        trace.v[replaced] = borrowed[replaced]


def _lost_alone(trace: Trace) -> Bools:
    """A blown fuse takes a voltage away and moves nothing else; a fault moves the others, or the currents."""
    v_pu, i_a = np.abs(trace.v) / trace.rated_v, np.abs(trace.i)
    loaded = i_a.min(axis=1) >= 5 * trace.terminal.min_current_a
    balanced = np.ptp(i_a, axis=1) < 0.1 * i_a.max(axis=1)
    lost = np.zeros(len(trace), dtype=bool)
    for row in [0, *np.flatnonzero(trace.stepped).tolist()]:
        if lost[row] or not loaded[row]:
            continue
        if row:
            fall_pu = v_pu[row - 1] - v_pu[row]
            phases = fall_pu > _LOST_PU
            quiet = np.abs(trace.i[row] - trace.i[row - 1]).max() < 0.1 * i_a[row].max()
            found = quiet and (np.abs(fall_pu[~phases]) < _STILL).all()
        else:
            phases = v_pu[0] < 1 - 2 * _LOST_PU
            found = balanced[0] and not phases.all() and (np.abs(v_pu[0, ~phases] - 1) < 0.12).all()
        if found and phases.any():
            still_low = v_pu[row:, phases].max(axis=1) < 1 - _LOST_PU / 2
            lost[row:] |= np.logical_and.accumulate(still_low)
    return lost


def align_clocks(site: Site, traces: dict[str, Trace], reported_s: list[float]) -> None:
    """Current cannot leap at one end of a line while the other end feels nothing, unless a clock is wrong."""
    for asset in dict.fromkeys(trace.terminal.asset for trace in traces.values()):
        ends = [traces[t.id] for t in site.terminals_of(asset or "") if t.id in traces]
        if asset not in site.line or len(ends) != 2:
            continue
        leaps = [_first_leap_s(trace) for trace in ends]
        if leaps[0] is None or leaps[1] is None:
            continue
        (early_s, early), (late_s, late) = sorted(zip((leaps[0], leaps[1]), ends, strict=True), key=lambda end: end[0])
        felt = late.stepped & (np.abs(late.start_s - early_s) < late.cycle_s / 2)
        was_open = np.abs(late.at(np.array([early_s]))[0, 3:6]).min() < late.terminal.min_current_a
        if not late.cycle_s / 2 < late_s - early_s < _MAX_SHIFT_S or felt.any() or was_open:
            continue
        # The end that agrees with the relays is taken to be right.
        doubts_s = [min((abs(at_s - leap_s) for at_s in reported_s), default=0) for leap_s in (early_s, late_s)]
        trace, shift_s = (early, late_s - early_s) if doubts_s[1] < doubts_s[0] else (late, early_s - late_s)
        trace.t, trace.start_s, trace.end_s = trace.t + shift_s, trace.start_s + shift_s, trace.end_s + shift_s
        trace.clock_shift_s += shift_s


def _first_leap_s(trace: Trace) -> float | None:
    i_a = np.abs(trace.i)
    leaps = np.flatnonzero((i_a[1:] > 1.5 * i_a[:-1] + 50).any(axis=1)) + 1
    exact = len(leaps) and trace.start_s[leaps[0]] == trace.end_s[leaps[0] - 1]
    return trace.step_s(int(leaps[0])) if exact else None
