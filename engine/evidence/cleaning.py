"""Which frames show one state of the network, and which are smeared over a step by the PMU's window."""

from typing import NamedTuple

import numpy as np

from engine.arrays import Bools, Complexes, Floats

# Two frames agree when they differ by less than this share of the current, or half of it in rated voltage.
AGREE = 0.03
_NEARLY = 0.12
_SMALL_CURRENT_A = 30.0
# A window of two cycles has 98% of its weight within this many cycles of its centre.
CLEAR_CYCLES = 0.8
# A step smears no more than this many cycles, and no fault can hide between frames that are so close.
_SMEAR_CYCLES = 3.1
_SLOW_GAP_S = 1.1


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
    """Voltages and currents on one scale, that of the largest current along the first axis."""
    x = np.nan_to_num(x)
    largest_a = np.maximum(np.abs(x[..., 3:]).max(axis=(0, -1), keepdims=True), _SMALL_CURRENT_A)
    return np.concatenate([x[..., :3] * 2 / rated_v, x[..., 3:] / largest_a], axis=-1)


def differences(first: Complexes, second: Complexes, rated_v: float) -> Floats:
    pair = scaled(np.stack([first, second]), rated_v)
    return np.asarray(np.abs(pair[1] - pair[0]).max(axis=-1))


def usable_spans(t: Floats, x: Complexes, rated_v: float, cycle_s: float) -> Spans:
    clean = _clean(t, x, rated_v, cycle_s)
    usable, joined = np.ones(len(t), dtype=bool), np.diff(t, prepend=-np.inf) <= _SMEAR_CYCLES * cycle_s
    margin_s = np.where(clean, CLEAR_CYCLES * cycle_s, 0)
    start_s, end_s = t - margin_s, t + margin_s

    anchors = np.flatnonzero(clean)
    before, after = anchors[:-1], anchors[1:]
    same = (after - before == 1) & (differences(x[before], x[after], rated_v) <= AGREE)
    usual_s = np.median(np.diff(t)) if len(t) > 1 else 0
    bridged = same & (t[after] - t[before] <= min(max(2.5 * usual_s, _SMEAR_CYCLES * cycle_s), _SLOW_GAP_S))
    end_s[before[bridged]] = start_s[after[bridged]] = (t[before[bridged]] + t[after[bridged]]) / 2
    for a, b in zip(before[~same].tolist(), after[~same].tolist(), strict=True):
        shares = _blend(scaled(x[a : b + 1], rated_v))
        if shares is None or t[b - 1] - t[a + 1] > (_SMEAR_CYCLES - 1) * cycle_s:
            continue
        usable[a + 1 : b] = False
        joined[b] = joined[a + 1 : b + 1].all()
        if np.diff(t[a : b + 1]).max() <= 1.1 * cycle_s:
            # The step lies where it leaves the same area under the curve as the smear does.
            end_s[a] = start_s[b] = np.clip(t[b] - np.trapezoid(shares, t[a : b + 1]), t[a], t[b])

    rows = np.flatnonzero(usable)
    stepped = np.zeros(len(rows), dtype=bool)
    stepped[1:] = (np.diff(rows) > 1) | (differences(x[rows[:-1]], x[rows[1:]], rated_v) > AGREE)
    return Spans(rows, clean[rows], start_s[rows], end_s[rows], joined[rows], stepped)


def _blend(x: Complexes) -> Floats | None:
    """How far each frame has gone from the first to the last, or None if one is no blend of the two."""
    way, gone = x[-1] - x[0], x - x[0]
    length = np.linalg.norm(way)
    shares = np.clip((gone @ way.conj()).real / max(length**2, 1e-12), 0, 1)
    # A decaying offset, and poles that clear one by one, bend the path.
    astray = np.linalg.norm(gone - shares[:, None] * way, axis=1).max()
    return np.asarray(shares) if astray <= max(0.45 * length, 2 * AGREE) else None


def _clean(t: Floats, x: Complexes, rated_v: float, cycle_s: float) -> Bools:
    change, gap_s = differences(x[:-1], x[1:], rated_v), np.diff(t)
    close = gap_s <= 1.1 * cycle_s

    def touching(pairs: Bools) -> Bools:
        return np.asarray(np.append(pairs, False) | np.append(False, pairs))

    # Two frames further apart may be smeared alike, one by each end of a short fault; three cannot.
    agree = (change <= AGREE) & (gap_s <= _SLOW_GAP_S)
    in_three = agree & (np.append(agree[1:], False) | np.append(False, agree[:-1]))[: len(agree)]
    steady = touching(in_three | (agree & close))
    # The top of a short fault may have no equal neighbour.
    lone = touching(close & (change <= _NEARLY) & ~steady[:-1] & ~steady[1:])
    clean = steady | lone
    for row in np.flatnonzero(clean & (lone | touching(~agree))).tolist():
        held_s = [_held_s(t, x, row, side, rated_v, cycle_s) for side in (-1, 1)]
        known_s = [span_s for span_s in held_s if span_s is not None]
        if min(known_s, default=cycle_s) < CLEAR_CYCLES * cycle_s or (lone[row] and len(known_s) < 2):
            clean[row] = False
    return clean


def _held_s(t: Floats, x: Complexes, row: int, side: int, rated_v: float, cycle_s: float) -> float | None:
    """For how long before or after it this frame's state held, going by the smear; None where frames are missing."""
    near = np.flatnonzero((side * (t - t[row]) >= 0) & (np.abs(t - t[row]) <= 2.1 * cycle_s))[::side]
    away_s = np.abs(t[near] - t[row])
    if away_s[-1] < 1.5 * cycle_s or np.diff(away_s).max() > 1.1 * cycle_s:
        return None
    nearby = scaled(x[near], rated_v)
    distance = np.linalg.norm(nearby - nearby[0], axis=1)
    return float(np.trapezoid(1 - distance / max(distance.max(), 10 * AGREE), away_s))
