"""Finds where a CT saturated or the recorder clipped, and restores the current from the samples that are sound.

A saturating CT follows the current from a zero, and then collapses. So a half wave that falls much faster than it rose,
and then stays down, has saturated. Inrush and an offset fault current fall as they rose.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats

_PER_CYCLE = 32
_STEEPER = 1.7
# Of the channel's peak: smaller half waves are load or noise.
_LARGE = 0.25
_FLAT_CYCLES = 0.08


class Distortion(NamedTuple):
    kind: str
    start_s: float
    end_s: float


class _Lobe(NamedTuple):
    start_s: float
    # Where it stops following the primary current, and where it does so again.
    knee_s: float
    end_s: float
    kind: str | None


def restore(time_s: Floats, wave: Floats, cycle_s: float, stretch_s: tuple[float, float]) -> list[Distortion]:
    """Mends the wave in place, where a sine with an offset fits what is sound of it."""
    rows = slice(*np.searchsorted(time_s, stretch_s))
    t, x = time_s[rows], wave[rows]
    if len(t) < 11.5 * (stretch_s[1] - stretch_s[0]) / cycle_s or np.isnan(x).any():
        return []
    lobes = _lobes(t, x, cycle_s)
    found, measured = [], x.copy()
    for number, lobe in enumerate(lobes):
        if lobe.kind is None:
            continue
        near = [other for other in lobes[max(number - 2, 0) : number + 3] if _same_fault(lobe, other, cycle_s)]
        # One steep edge alone may be a flashover or a fuse.
        if lobe.kind == "saturation" and sum(other.kind is not None for other in near) < 2 and not _goes_on(t, x, lobe):
            continue
        found.append(Distortion(lobe.kind, lobe.knee_s, lobe.end_s))
        sound = np.zeros(len(t), dtype=bool)
        for other in near:
            sound |= (t >= other.start_s) & (t <= other.knee_s)
        following = next((other.start_s for other in near if other.start_s > lobe.knee_s), None)
        _refill(t, x, measured, sound, lobe, following, cycle_s)
    return found


def _same_fault(lobe: _Lobe, other: _Lobe, cycle_s: float) -> bool:
    return abs(other.start_s - lobe.start_s) < 1.2 * cycle_s


def _goes_on(t: Floats, x: Floats, lobe: _Lobe) -> bool:
    """Whether current as large came after it."""
    during, after = (np.abs(x[(t >= a) & (t <= b)]) for a, b in ((lobe.start_s, lobe.end_s), (lobe.end_s, np.inf)))
    return bool(after.max(initial=0) > 0.5 * during.max(initial=0))


def _lobes(t: Floats, x: Floats, cycle_s: float) -> list[_Lobe]:
    # Means over even steps, which also take off the ringing of a fault's first moments.
    step_s = max(cycle_s / _PER_CYCLE, float(np.median(np.diff(t))))
    edges_s = np.arange(t[0], t[-1], step_s)
    area = np.append(0, np.cumsum((x[1:] + x[:-1]) / 2 * np.diff(t)))
    y, at_s = np.diff(np.interp(edges_s, t, area)) / step_s, edges_s[1:] - step_s / 2
    peak = np.abs(y).max(initial=0)
    quiet = np.abs(y[: round(cycle_s / step_s)]).max(initial=0)
    if not peak > 3 * quiet:
        return []
    sign = np.sign(y) * (np.abs(y) > 0.06 * peak)
    bounds = np.flatnonzero(np.diff(sign, prepend=0, append=0)).tolist()
    lobes = []
    for a, b in pairwise(bounds):
        if np.abs(y[a:b]).max() < max(_LARGE * peak, 2 * quiet) or a == 0 or b == len(y):
            continue
        slopes = np.diff(y[a - 1 : b + 1] * sign[a])
        own = (t >= at_s[a - 1]) & (t <= at_s[b])
        top = np.abs(x[own])
        flat_s = t[own][top >= 0.9995 * top.max(initial=0)]
        if len(flat_s) > 2 and np.ptp(flat_s) > _FLAT_CYCLES * cycle_s and top.max() > 0.99 * peak:
            lobes.append(_Lobe(at_s[a], flat_s[0], flat_s[-1], "clipping"))
        elif -slopes.min() > _STEEPER * slopes.max() and _stays_down(y[a:], b - a, step_s / cycle_s):
            knee = a - 2 + int(np.argmax(-slopes > slopes.max()))
            lobes.append(_Lobe(at_s[a], at_s[knee], at_s[b], "saturation"))
        else:
            lobes.append(_Lobe(at_s[a], at_s[b - 1], at_s[b - 1], None))
    return lobes


def _stays_down(y: Floats, length: int, step_cycles: float) -> bool:
    """A current that was switched swings on through zero."""
    size, after = np.abs(y), max(round(0.1 / step_cycles), 1)
    peak = size[:length].max()
    low = int(size[:length].argmax()) + int(np.argmax(size[size[:length].argmax() : length + 1] < 0.3 * peak))
    return bool(size[low : low + after + 1].max() < 0.3 * peak)


def _refill(
    t: Floats, x: Floats, measured: Floats, sound: np.ndarray, lobe: _Lobe, following_s: float | None, cycle_s: float
) -> None:
    def terms(at_s: Floats) -> Floats:
        cycles = (at_s - lobe.knee_s) / cycle_s
        return np.column_stack([np.cos(2 * np.pi * cycles), np.sin(2 * np.pi * cycles), cycles**0, cycles])

    if sound.sum() < 6:
        return
    weights, *_ = np.linalg.lstsq(terms(t[sound]), measured[sound], rcond=1e-3)
    peak = np.abs(measured[sound]).max()
    if np.std(terms(t[sound]) @ weights - measured[sound]) > 0.05 * peak or np.hypot(*weights[:2]) > 3 * peak:
        return
    until_s = lobe.end_s if lobe.kind == "clipping" else following_s or lobe.knee_s + 0.75 * cycle_s
    rows = np.flatnonzero((t > lobe.knee_s) & (t <= until_s))
    true = terms(t[rows]) @ weights
    if following_s is None and len(rows):
        # The breaker cut it at its next zero.
        same = np.logical_and.accumulate(np.sign(true) == np.sign(true[0]))
        rows, true = rows[same], true[same]
    x[rows] = true
