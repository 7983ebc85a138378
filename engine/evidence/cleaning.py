"""Which frames show one state of the network, and which are smeared over a step by the PMU's window."""

from typing import NamedTuple

import numpy as np

from engine.basics.arrays import Bools, Complexes, Floats, Ints

# Two frames agree when they differ by less than this share of the current, or half of it in rated voltage.
AGREE = 0.03
# A decaying offset moves a short fault's frames by this much. Smaller currents are scaled as this one, for their noise.
_NEARLY_SHARE, _SMALL_CURRENT_A = 0.12, 30.0
# A P-class PMU's window is two cycles long, and has 98% of its weight within this many of its centre.
WINDOW_CYCLES, CLEAR_CYCLES = 2.0, 0.8
# A step smears no more than this many cycles, and no fault can hide between frames that are so close.
_SMEAR_CYCLES = 3.1
# A frame in every cycle, and one in every second, with a tenth for jitter; and the usual gaps that one lost frame fits.
FAST_GAP_CYCLES, SLOW_GAP_S, _BRIDGED_GAPS = 1.1, 1.1, 2.5
# A smear is sought over a window on either side, and needs most of one. A smaller step is scaled as this one.
_REACH_CYCLES, _LEAST_REACH_CYCLES, _FULL_STEP_TIMES_AGREE = 2.1, 1.5, 10
# A decaying offset, and poles that clear one by one, bend a step's path by up to this share of its length.
_BEND_SHARE = 0.45


class Spans(NamedTuple):
    """The usable frames. Each one's state surely held from `start_s` to `end_s`."""

    rows: np.ndarray
    clean: Bools
    start_s: Floats
    end_s: Floats
    # Whether nothing can have gone unseen since the frame before, and whether there was a step since it.
    joined: Bools
    stepped: Bools


def scaled(x: Complexes, rated_v: float) -> Complexes:
    """Voltages and currents on one scale, that of the largest current along the first axis. None may be NaN."""
    largest_a = np.maximum(np.abs(x[..., 3:]).max(axis=0).max(axis=-1, keepdims=True), _SMALL_CURRENT_A)
    return np.concatenate([x[..., :3] * (2 / rated_v), x[..., 3:] * (1 / largest_a)], axis=-1)


def _changes(x: Complexes, rated_v: float) -> Floats:
    """From each frame to the next, on the scale of the two."""
    channels = np.ascontiguousarray(x.T)
    moved, largest_a = np.abs(channels[:, 1:] - channels[:, :-1]), np.abs(channels[3:]).max(axis=0)
    scale_a = np.maximum(np.maximum(largest_a[1:], largest_a[:-1]), _SMALL_CURRENT_A)
    return np.asarray(np.maximum(moved[:3].max(axis=0) * (2 / rated_v), moved[3:].max(axis=0) / scale_a))


def usable_spans(t: Floats, x: Complexes, rated_v: float, cycle_s: float) -> Spans:
    x = np.where(np.isnan(x), 0, x)
    change = _changes(x, rated_v)
    clean = _clean(t, x, change, rated_v, cycle_s)
    usable, joined = np.ones(len(t), dtype=bool), np.diff(t, prepend=-np.inf) <= _SMEAR_CYCLES * cycle_s
    margin_s = np.where(clean, CLEAR_CYCLES * cycle_s, 0)
    start_s, end_s = t - margin_s, t + margin_s

    anchors = np.flatnonzero(clean)
    before, after = anchors[:-1], anchors[1:]
    same = (after - before == 1) & (change[before] <= AGREE)
    usual_s = np.median(np.diff(t)) if len(t) > 1 else 0
    bridged = same & (t[after] - t[before] <= min(max(_BRIDGED_GAPS * usual_s, _SMEAR_CYCLES * cycle_s), SLOW_GAP_S))
    end_s[before[bridged]] = start_s[after[bridged]] = (t[before[bridged]] + t[after[bridged]]) / 2
    brief = ~same & (t[after - 1] - t[before + 1] <= (_SMEAR_CYCLES - 1) * cycle_s)
    if brief.any():
        a, b = before[brief], after[brief]
        # Down the first axis, the frames of each step; a short one repeats its last.
        smears = np.minimum(a + np.arange((b - a).max() + 1)[:, None], b)
        shares, blended = _blend(scaled(x[smears], rated_v))
        a, b, smears, shares = a[blended], b[blended], smears[:, blended], shares[:, blended]
        usable[smears[(smears > a) & (smears < b)]] = False
        joined[b] = joined[smears[1:]].all(axis=0)
        # The step lies where it leaves the same area under the curve as the smear does.
        step_s = np.clip(t[b] - np.trapezoid(shares, t[smears], axis=0), t[a], t[b])
        sharp = np.diff(t[smears], axis=0).max(axis=0) <= FAST_GAP_CYCLES * cycle_s
        end_s[a[sharp]] = start_s[b[sharp]] = step_s[sharp]

    rows = np.flatnonzero(usable)
    stepped = np.zeros(len(rows), dtype=bool)
    stepped[1:] = (np.diff(rows) > 1) | (change[rows[:-1]] > AGREE)
    return Spans(rows, clean[rows], start_s[rows], end_s[rows], joined[rows], stepped)


def _blend(x: Complexes) -> tuple[Floats, Bools]:
    """How far each frame has gone from the first to the last, and whether all are blends of the two."""
    way, gone = x[-1] - x[0], x - x[0]
    length = np.linalg.norm(way, axis=-1)
    shares = np.clip((gone * way.conj()).real.sum(axis=-1) / np.maximum(length**2, 1e-12), 0, 1)
    astray = np.linalg.norm(gone - shares[..., None] * way, axis=-1).max(axis=0)
    return shares, astray <= np.maximum(_BEND_SHARE * length, 2 * AGREE)


def _clean(t: Floats, x: Complexes, change: Floats, rated_v: float, cycle_s: float) -> Bools:
    gap_s = np.diff(t)
    close = gap_s <= FAST_GAP_CYCLES * cycle_s

    def touching(pairs: Bools) -> Bools:
        return np.asarray(np.append(pairs, False) | np.append(False, pairs))

    # Two frames further apart may be smeared alike, one by each end of a short fault; three cannot.
    agree = (change <= AGREE) & (gap_s <= SLOW_GAP_S)
    in_three = agree & (np.append(agree[1:], False) | np.append(False, agree[:-1]))[: len(agree)]
    steady = touching(in_three | (agree & close))
    # The top of a short fault may have no equal neighbour.
    lone = touching(close & (change <= _NEARLY_SHARE) & ~steady[:-1] & ~steady[1:])
    clean = steady | lone
    rows = np.flatnonzero(clean & (lone | touching(~agree)))
    if len(rows):
        held_s = _held_s(t, x, rows, rated_v, cycle_s)
        clean[rows] = ~((held_s < CLEAR_CYCLES * cycle_s) | (lone[rows] & np.isnan(held_s))).any(axis=0)
    return clean


def _held_s(t: Floats, x: Complexes, rows: Ints, rated_v: float, cycle_s: float) -> Floats:
    """For how long before and after it each frame's state held, going by the smear; NaN where frames are missing."""
    reach_s = _REACH_CYCLES * cycle_s
    first, last = np.searchsorted(t, t[rows] - reach_s), np.searchsorted(t, t[rows] + reach_s, side="right") - 1
    away = np.arange(max((rows - first).max(), (last - rows).max()) + 1)[:, None]
    near = np.stack([np.maximum(rows - away, first), np.minimum(rows + away, last)], axis=1)
    away_s, nearby = np.abs(t[near] - t[rows]), scaled(x[near], rated_v)
    distance = np.linalg.norm(nearby - nearby[0], axis=-1)
    held_s = np.trapezoid(
        1 - distance / np.maximum(distance.max(axis=0), _FULL_STEP_TIMES_AGREE * AGREE), away_s, axis=0
    )
    gap_s = np.diff(away_s, axis=0).max(axis=0, initial=0)
    missing = (away_s[-1] < _LEAST_REACH_CYCLES * cycle_s) | (gap_s > FAST_GAP_CYCLES * cycle_s)
    return np.where(missing, np.nan, held_s)
