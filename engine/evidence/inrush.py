"""Magnetising inrush, which flows into a transformer and not out again, and is no fault."""

import numpy as np

from engine.arrays import Bools, Floats
from engine.evidence.trace import Trace

HARMONIC_PERCENT = 15.0
_HEALTHY_PU = 0.8
# Inrush dies away; a fault's fundamental is steadier than this from cycle to cycle.
_DECAY_PER_CYCLE = 0.008


def second_harmonic_percent(trace: Trace) -> Floats:
    """In the phases that carry the current; NaN where the frames do not say."""
    sent = [(extras or {}).get("second_harmonic_percent", (np.nan,) * 3) for extras in trace.extras]
    size_a = np.abs(trace.i)
    return np.asarray(np.where(size_a >= 0.3 * size_a.max(axis=1, keepdims=True), sent, 0).max(axis=1))


def inrush(trace: Trace) -> Bools:
    """By the second harmonic where frames carry it, and else by a decaying current that began with the energising."""
    size_a = np.abs(trace.i).max(axis=1)
    dead, decaying = size_a < trace.terminal.min_current_a, np.zeros(len(trace), dtype=bool)
    if not (any(trace.extras) or (dead[:-1] & ~dead[1:]).any()):
        return decaying
    harmonic = second_harmonic_percent(trace)
    for first in (np.flatnonzero(dead[:-1] & ~dead[1:]) + 1).tolist():
        end = first + int(np.append(dead[first:], True).argmax())
        # The window smears the first and the last cycle.
        last_s = trace.t[end] - 2 * trace.cycle_s if end < len(trace) else np.inf
        rows = (
            first
            + np.flatnonzero(
                (trace.t[first:end] >= trace.t[first - 1] + 2 * trace.cycle_s) & (trace.t[first:end] <= last_s)
            )[:4]
        )
        if len(rows) > 1:
            rates = -np.diff(np.log(size_a[rows])) / np.diff(trace.t[rows]) * trace.cycle_s
            grown = np.maximum.accumulate(size_a[first:end] > 1.2 * size_a[first : rows[-1] + 1].max())
            decaying[first:end] = (rates > _DECAY_PER_CYCLE).all() & ~grown
    sagged = np.abs(trace.v).min(axis=1) < _HEALTHY_PU * trace.rated_v
    return np.asarray(~sagged & ~dead & np.where(np.isnan(harmonic), decaying, harmonic >= HARMONIC_PERCENT))
