"""Neutral shifts, power swings and dips: what shows in the voltages, with no step of current."""

import numpy as np

from engine.basics.arrays import Bools, Complexes, Floats
from engine.basics.fault_types import type_from_neutral
from engine.basics.phasors import to_sequences
from engine.incident import Shot
from engine.records.disturbance import MOST_SPELLS, Disturbance, onset_s
from engine.records.measuring import Measured
from engine.records.phasors import FRAMES_PER_CYCLE as _CYCLE

_RESTRIKE_S = 0.5
_SHIFT_PU = 0.15


def _runs(bay: Measured, present: Bools) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(present, prepend=False, append=False)).reshape(-1, 2).tolist()
    return [(first, end) for first, end in edges if end - first >= _CYCLE][:MOST_SPELLS]


def _spell_of(bay: Measured, waves: Floats, first: int, end: int) -> Shot:
    start_s = onset_s(bay, waves, bay.t[first] - bay.cycle_s, bay.t[first]) if first else float(bay.t[0])
    return Shot(start_s, float(bay.t[end - 1]), first > 0, end < len(bay.t), end == len(bay.t))


def neutral_shifts(bay: Measured) -> list[Disturbance]:
    """Earth faults with little current. A blown fuse moves the line voltages as well, and these do not."""
    v0, v1, v2 = np.abs(to_sequences(bay.v)).T
    phases_known = bay.level_v > 0 and not (bay.bay.voltages and bay.bay.voltages.between_lines)
    if phases_known:
        present, waves = (v0 > _SHIFT_PU * v1) & (v2 < 0.25 * v0) & (v1 > 0.7 * bay.level_v), bay.waves[:3]
    else:
        # With 3V0 alone there is no rating to go by, but a sound network's is a small part of a fault's.
        residual_v, waves = np.nan_to_num(np.abs(bay.x[:, 7])), bay.waves[7:8]
        row = bay.bay.voltages.residual if bay.bay.voltages else None
        least_v = 200 * bay.record.analogues[row].step if row is not None else 0
        least_v = max(least_v, 10 * residual_v[0], 3 * _SHIFT_PU * bay.level_v, 0.3 * residual_v.max())
        present = residual_v > least_v
    found: list[Disturbance] = []
    for first, end in _runs(bay, present):
        shot = _spell_of(bay, waves, first, end)
        if found and shot.start_s - found[-1].end_s < _RESTRIKE_S:
            found[-1].shots.append(shot)
            continue
        row = first + int(np.argmax(v0[first:end][: 2 * _CYCLE])) if phases_known else min(first + _CYCLE // 2, end - 1)
        residual_a = np.abs(bay.x[row, 8] if np.isfinite(bay.x[row, 8]) else bay.i[row].sum())
        kind = _earthed_phase(bay, bay.v[row], shot.start_s) if phases_known else None
        current_a = float(residual_a) if residual_a > 0 else None
        found.append(Disturbance("fault", [shot], kind, current_a, current_a or 0, neutral_limited=True))
    return found


def _earthed_phase(bay: Measured, v: Complexes, start_s: float) -> str:
    """An arc that goes out at once leaves the neutral ringing, but it first drags its own phase towards earth."""
    time_s = bay.record.time_s
    rows = np.flatnonzero((time_s > start_s) & (time_s < start_s + bay.cycle_s / 4))
    if len(rows) > 2:
        size = np.sqrt((bay.waves[:3, rows] ** 2).mean(axis=1))
        shift = np.sqrt((bay.waves[:3, rows].mean(axis=0) ** 2).mean())
        if size.min() < 0.4 * np.sort(size)[1] and shift > 0.5 * bay.level_v:
            return "ABC"[int(size.argmin())] + "G"
    return type_from_neutral(v, None)


def swings(bay: Measured) -> list[Disturbance]:
    """A balanced current that keeps rising and falling smoothly, with the voltage moving against it."""
    _, i1, i2 = np.nan_to_num(np.abs(to_sequences(bay.i[::_CYCLE]))).T
    v1 = np.nan_to_num(np.abs(to_sequences(bay.v[::_CYCLE])[:, 1]))
    if not bay.level_v or len(i1) < 10:
        return []
    step_a, step_v = np.diff(i1) / (i1.max() + 1e-12), np.diff(v1) / bay.level_v
    smooth = (np.abs(step_a) > 0.005) & (np.abs(step_v) > 0.003) & (i2 < 0.15 * i1)[1:] & (i1 > 4 * bay.noise_a)[1:]
    ways = np.sign(step_v) * smooth
    runs = [run for way in (-1, 1) for run in _runs(bay, ways == way) if abs(step_v[run[0] : run[1]].sum()) > 0.08]
    if len(runs) < 2 or len({ways[first] for first, _ in runs}) < 2:
        return []
    first, last = min(first for first, _ in runs) * _CYCLE, max(end for _, end in runs) * _CYCLE
    shot = Shot(float(bay.t[first]), float(bay.t[last]), False, False, False)
    return [Disturbance("power_swing", [shot], None, float(i1.max()))]


def dips(bay: Measured) -> list[Disturbance]:
    """Not the loss of all three, which is a breaker opening."""
    size_v = np.abs(bay.v)
    runs = _runs(bay, (size_v.min(axis=1) < 0.9 * bay.level_v) & (size_v.max(axis=1) > 0.1 * bay.level_v))
    return [Disturbance("voltage_dip", [_spell_of(bay, bay.waves[:3], *run) for run in runs])] if runs else []
