"""Finds where a CT saturated or the recorder clipped, and restores the current from the samples that are sound.

A saturating CT follows the current from a zero, and then collapses. So a half wave that falls much faster than it rose,
and then stays down, has saturated. Inrush and an offset fault current fall as they rose.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from engine.basics.arrays import Bools, Floats

_PER_CYCLE = 32
_STEEPER = 1.7
# Of the channel's peak. A CT that an offset has saturated passes only small half waves.
_LARGE, _SMALL = 0.25, 0.08
_FLAT_CYCLES = 0.08
_MOST_LOBES = 300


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
    large: bool


def restore(time_s: Floats, wave: Floats, cycle_s: float, stretch_s: tuple[float, float]) -> list[Distortion]:
    """Mends the wave in place, where a sine with an offset fits what is sound of it."""
    rows = slice(*np.searchsorted(time_s, stretch_s))
    t, x = time_s[rows], wave[rows]
    if len(t) < 11.5 * (stretch_s[1] - stretch_s[0]) / cycle_s or np.isnan(x).any():
        return []
    lobes = _lobes(t, x, cycle_s)
    if not any(lobe.kind and lobe.large for lobe in lobes):
        return []
    found, measured = [], x.copy()
    for number, lobe in enumerate(lobes[:_MOST_LOBES]):
        if lobe.kind is None:
            continue
        around = lobes[max(number - 5, 0) : number + 6]
        near = [other for other in around if abs(other.start_s - lobe.start_s) < 1.3 * cycle_s]
        # One steep edge alone may be a flashover or a fuse, and a small one may be noise.
        repeated = sum(other.kind is not None for other in near) > 1
        if lobe.kind == "saturation" and not (repeated or (lobe.large and _goes_on(t, x, lobe))):
            continue
        found.append(Distortion(lobe.kind, float(lobe.knee_s), float(lobe.end_s)))
        rows = slice(*np.searchsorted(t, lobe.start_s + np.array([-3, 3]) * cycle_s))
        following_s = next((other.start_s for other in near if other.start_s > lobe.knee_s), None)
        # As many neighbours as fit one state: the fault changes when another breaker opens.
        for reach in (2.3, 1.3, 0.8):
            alike = [other for other in around if abs(other.start_s - lobe.start_s) < reach * cycle_s]
            sound = np.any([(t[rows] >= other.start_s) & (t[rows] <= other.knee_s) for other in alike], axis=0)
            if (true := _fitted((t[rows] - lobe.knee_s) / cycle_s, measured[rows], sound)) is not None:
                _refill(t[rows], x[rows], true, lobe, following_s, cycle_s)
                break
    return found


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
        if np.abs(y[a:b]).max() < max(_SMALL * peak, 1.5 * quiet) or a == 0 or b == len(y):
            continue
        # No half wave of the power frequency lasts so long.
        if at_s[b] - at_s[a] > 1.1 * cycle_s:
            continue
        large = bool(np.abs(y[a:b]).max() > max(_LARGE * peak, 2 * quiet))
        slopes = np.diff(y[a - 1 : b + 1] * sign[a])
        own = (t >= at_s[a - 1]) & (t <= at_s[b])
        top = np.abs(x[own])
        flat_s = t[own][top >= 0.9995 * top.max(initial=0)]
        if len(flat_s) > 2 and np.ptp(flat_s) > _FLAT_CYCLES * cycle_s and top.max() > 0.99 * peak:
            lobes.append(_Lobe(at_s[a], flat_s[0], flat_s[-1], "clipping", large))
        elif -slopes.min() > _STEEPER * slopes.max() and _stays_down(y[a:], b - a, step_s / cycle_s):
            knee = a - 2 + int(np.argmax(-slopes > slopes.max()))
            lobes.append(_Lobe(at_s[a], at_s[knee], at_s[b], "saturation", large))
        else:
            lobes.append(_Lobe(at_s[a], at_s[b - 1], at_s[b - 1], None, large))
    return lobes


def _stays_down(y: Floats, length: int, step_cycles: float) -> bool:
    """A current that was switched swings on through zero."""
    size, after = np.abs(y), max(round(0.1 / step_cycles), 1)
    peak = size[:length].max()
    low = int(size[:length].argmax()) + int(np.argmax(size[size[:length].argmax() : length + 1] < 0.3 * peak))
    return bool(size[low : low + after + 1].max() < 0.3 * peak)


def _fitted(cycles: Floats, measured: Floats, sound: Bools) -> Floats | None:
    """The sine and decaying offset that pass through the sound samples, if there are such."""
    if sound.sum() < 7:
        return None
    peak, fits = np.abs(measured[sound]).max(), []
    for tau_cycles in (0.6, 1, 1.6, 2.5, 5, 15):
        terms = np.column_stack([np.cos(2 * np.pi * cycles), np.sin(2 * np.pi * cycles), np.exp(-cycles / tau_cycles)])
        kept = sound
        # A sample at the edge of a half wave may be on the wrong side of it.
        for _ in range(3):
            weights, *_ = np.linalg.lstsq(terms[kept], measured[kept], rcond=1e-4)
            error = np.abs(terms @ weights - measured)
            kept = sound & (error <= np.quantile(error[sound], 0.8))
        fits.append((float(np.sqrt(np.mean(error[kept] ** 2))), float(np.hypot(*weights[:2])), terms @ weights))
    misfit, amplitude, true = min(fits, key=lambda fit: fit[0])
    return true if misfit < 0.02 * peak and amplitude < 3 * peak else None


def _refill(t: Floats, x: Floats, true: Floats, lobe: _Lobe, following_s: float | None, cycle_s: float) -> None:
    until_s = lobe.end_s if lobe.kind == "clipping" else following_s or lobe.knee_s + cycle_s
    rows = np.flatnonzero((t > lobe.knee_s) & (t <= until_s))
    if following_s is None and len(rows):
        # The breaker cut it at its next zero.
        rows = rows[np.logical_and.accumulate(np.sign(true[rows]) == np.sign(true[rows[0]]))]
    x[rows] = true[rows]
