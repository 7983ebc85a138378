"""Magnetising inrush, which flows into a transformer and not out again, and is no fault."""

from collections.abc import Callable

import numpy as np

from engine.basics.arrays import Bools, Floats
from engine.basics.fault_types import HARMONIC_PERCENT
from engine.evidence.cleaning import WINDOW_CYCLES
from engine.evidence.trace import CARRYING_SHARE, HEALTHY_PU, Trace
from engine.evidence.transformer import Sides

# A large unit's inrush takes seconds to die, and its fundamental is a few times the rating at most.
_LASTS_S, _LARGEST_PU = 10.0, 4.0
# Inrush dies away from its first frames, and never grows again; a fault's fundamental is steadier than this.
_DECAY_PER_CYCLE, _DECAY_FRAMES, _REGROWN_TIMES_PEAK = 0.008, 4, 1.2


def second_harmonic_percent(trace: Trace, every_phase: bool = True) -> Floats:
    """The least among the phases that carry the current, or else the most; NaN where the frames do not say."""
    if not any(trace.extras):
        return np.full(len(trace), np.nan)
    sent = [(extras or {}).get("second_harmonic_percent", (np.nan,) * 3) for extras in trace.extras]
    size_a = np.abs(trace.i)
    loaded = size_a >= CARRYING_SHARE * size_a.max(axis=1, keepdims=True)
    found = np.where(loaded, sent, np.inf).min(axis=1) if every_phase else np.where(loaded, sent, 0).max(axis=1)
    return np.asarray(found)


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
        t, window_s = trace.t[first:end], WINDOW_CYCLES * trace.cycle_s
        last_s = trace.t[end] - window_s if end < len(trace) else np.inf
        rows = first + np.flatnonzero((t >= trace.t[first - 1] + window_s) & (t <= last_s))[:_DECAY_FRAMES]
        if len(rows) > 1:
            rates = -np.diff(np.log(size_a[rows])) / np.diff(trace.t[rows]) * trace.cycle_s
            grown = np.maximum.accumulate(size_a[first:end] > _REGROWN_TIMES_PEAK * size_a[first : rows[-1] + 1].max())
            decaying[first:end] = (rates > _DECAY_PER_CYCLE).all() & ~grown
    sagged = np.abs(trace.v).min(axis=1) < HEALTHY_PU * trace.rated_v
    return np.asarray(~sagged & ~dead & np.where(np.isnan(harmonic), decaying, harmonic >= HARMONIC_PERCENT))


def may_be_inrush(sides: Sides) -> Bools:
    """Without harmonics, inrush that dies slowly or that a neighbour's energising draws looks like a fault."""
    trace, evidence = sides.trace, sides.evidence
    beside = [
        t for bus in sides.unit.buses for t in evidence.site.terminals_of(bus) if t.asset in evidence.site.transformer
    ]
    energised_s = [s.t for t in beside for s in evidence.signals(t.device or "", "Pos") if s.value == "closed"]
    for other in filter(None, (evidence.traces.get(terminal.id) for terminal in beside)):
        dead = np.abs(other.i).max(axis=1) < other.terminal.min_current_a
        energised_s += other.t[1:][dead[:-1] & ~dead[1:]].tolist()
    since_s = trace.t[:, None] - np.array(energised_s)
    lately = ((since_s > -WINDOW_CYCLES * trace.cycle_s) & (since_s < _LASTS_S)).any(axis=1)
    modest = np.abs(sides.matched_pu(sides.own).sum(axis=0)).max(axis=1) < _LARGEST_PU
    unsagged = ~(np.abs(trace.v).min(axis=1) < HEALTHY_PU * trace.rated_v)
    return np.asarray(lately & modest & unsagged & np.isnan(second_harmonic_percent(trace)))


def any_side(sides: Sides, test: Callable[[Trace], Bools]) -> Bools:
    found = np.zeros(len(sides.trace), dtype=bool)
    for trace in filter(None, sides.traces):
        rows = trace.rows_at(sides.trace.t)
        found |= (rows >= 0) & test(trace)[rows]
    return found
