"""A brief fault's own state, from frames that all hold some of the load before it.

One window scales every change alike. So the share that was found at the fault holds at each terminal whose frames
rise as the fault's do.
"""

from dataclasses import replace

import numpy as np

from engine.evidence.cleaning import CLEAR_CYCLES, WINDOW_CYCLES
from engine.evidence.gathered import Evidence
from engine.evidence.trace import Trace
from engine.incident import Fault

# The current's offset leaves a sharpened state this much less sure.
_DOUBT = 0.08
# Like windows have gone the same share of the way in the frame before, to within this.
_ALIKE_SHARE = 0.12
# Stamps are rounded to within this.
_SAME_STAMP_S = 1e-4


def with_sharpened_fault(evidence: Evidence, fault: Fault | None) -> Evidence:
    if not (fault and fault.smear and fault.terminal in evidence.traces):
        return evidence
    (frame_s, filled), traces = fault.smear, evidence.traces
    # No breaker opens within a cycle of its trip, so the state held until then unless the fault spread.
    trips_s = [
        s.t for name in evidence.devices for s in evidence.signals(name, ".Op") if s.value and s.t > fault.start_s
    ]
    held_s = min(
        [min(trips_s, default=-np.inf) + evidence.cycle_s, fault.shots[0].end_s, *(t for t, _ in fault.changes)]
    )
    until_s, rise = max(held_s, frame_s + CLEAR_CYCLES * evidence.cycle_s), _rise(traces[fault.terminal], frame_s)
    alike = (
        name
        for name in evidence.stirred
        if rise is not None and (own := _rise(traces[name], frame_s)) is not None and abs(own - rise) < _ALIKE_SHARE
    )
    sharpened = {name: _sharpened(traces[name], frame_s, filled, fault.start_s, until_s) for name in alike}
    return evidence.with_traces({name: trace for name, trace in sharpened.items() if trace})


def _rise(trace: Trace, frame_s: float) -> float | None:
    """The share of this frame's change that the one before it showed."""
    t, i = trace.sent[0] + trace.clock_shift_s, trace.sent[1][:, 3:6]
    row, load = np.searchsorted(t, [frame_s - _SAME_STAMP_S, frame_s - (WINDOW_CYCLES + 0.5) * trace.cycle_s]) - [0, 1]
    if load < 0 or row >= len(t) or abs(t[row] - frame_s) > _SAME_STAMP_S:
        return None
    change_a = np.linalg.norm(i[row] - i[load])
    return float(np.linalg.norm(i[row - 1] - i[load]) / change_a) if change_a > trace.terminal.min_current_a else None


def _sharpened(trace: Trace, frame_s: float, filled: float, from_s: float, until_s: float) -> Trace | None:
    """None where it has a clean frame of its own."""
    row, loads = int(np.abs(trace.t - frame_s).argmin()), np.flatnonzero(trace.clean & (trace.t < from_s))
    during = (trace.t > from_s) & (trace.t < until_s)
    if not len(loads) or abs(trace.t[row] - frame_s) > _SAME_STAMP_S or trace.clean[during].any():
        return None
    load, numbers = int(loads[-1]), np.arange(len(trace))
    rows = np.flatnonzero((numbers <= load) | (numbers == row) | (trace.start_s > until_s))
    columns = {
        name: getattr(trace, name)[rows] for name in ("t", "x", "clean", "start_s", "end_s", "joined", "stepped")
    }
    new = replace(trace, **columns, extras=[trace.extras[each] for each in rows.tolist()], doubt=_DOUBT)
    new.x[load + 1] = trace.x[load] + (trace.x[row] - trace.x[load]) / filled
    new.clean[load + 1] = new.joined[load + 1] = new.stepped[load + 1] = True
    # However long the window, the step lies where the frames have gone half of the way.
    gone = np.linalg.norm(trace.i[load : row + 1] - trace.i[load], axis=1) / np.linalg.norm(
        new.i[load + 1] - trace.i[load]
    )
    new.end_s[load] = new.start_s[load + 1] = np.interp(0.5, np.maximum.accumulate(gone), trace.t[load : row + 1])
    new.end_s[load + 1] = until_s
    return new
