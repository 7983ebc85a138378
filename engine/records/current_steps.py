"""Faults, inrush and motor starts: what begins with a step of current."""

import numpy as np

from engine.basics.arrays import Bools
from engine.basics.direction import forwardness
from engine.basics.fault_types import HARMONIC_PERCENT, TELLING_PU, phases_of, type_from_change, weak_end
from engine.basics.phasors import loop_voltages, to_sequences
from engine.incident import Shot
from engine.records.disturbance import MOST_SPELLS, Disturbance, Kind, onset_s
from engine.records.measuring import Measured
from engine.records.phasors import FRAMES_PER_CYCLE as _CYCLE

_AGAIN_S = 30.0
# A balanced current that pulls the voltage below this share is a fault; starting motors do not.
_COLLAPSED, _COLLAPSED_UNDER_LOAD = 0.5, 0.7
_CLEARED_WITHIN_S, _CLOSED_ONTO_WITHIN_S = 3.0, 0.3


class CurrentSteps:
    def __init__(self, bay: Measured) -> None:
        self.bay, self.t, self.level_v = bay, bay.t, bay.level_v
        self.size_a = np.abs(bay.i)
        self.floor_a = bay.noise_a + 0.005 * np.nanmax(self.size_a, initial=0)
        self.harmonic = bay.second_harmonic_percent(bay.t, bay.i)
        turn = np.exp(-2j * np.pi * bay.slip_hz * bay.t)[:, None]
        self.i, self.v = bay.i * turn, bay.v * turn
        self.load_a = 0.0

    def disturbances(self) -> list[Disturbance]:
        t, found, free = self.t, list[Disturbance](), 0
        # From a cycle before each frame to a cycle after, which clears the window on both sides.
        rise_a = self.size_a[2 * _CYCLE :] - 1.25 * self.size_a[: -2 * _CYCLE]
        rising = (rise_a > self.floor_a).any(axis=1) & (t[2 * _CYCLE :] - t[: -2 * _CYCLE] < 2.1 * self.bay.cycle_s)
        for before in np.flatnonzero(rising).tolist():
            if before < free or len(found) >= MOST_SPELLS:
                continue
            self.load_a = max(self.load_a, float(self.size_a[before].min())) if found else self.size_a[before].max()
            own, free = self._spell(before)
            if own and own.kind == "fault" and found and _same_fault(found[-1], own):
                found[-1].shots += own.shots
            elif own:
                found.append(own)
        for own in found:
            self._note_poles(own)
        return found

    def _spell(self, before: int) -> tuple[Disturbance | None, int]:
        """What began after this frame, and the frame from which to look again."""
        soon = slice(before, before + 4 * _CYCLE)
        change_a = np.nan_to_num(np.abs(self.i[soon] - self.i[before])).max(axis=1)
        middle = before + int(np.argmax(change_a >= change_a.max() / 2))
        earlier = self.i[max(before - _CYCLE, 0)]
        if np.abs(earlier - self.i[before]).max() > 0.15 * change_a.max():
            return None, before + 1

        phase = int(np.nan_to_num(self.size_a[soon] - self.size_a[before]).max(axis=0).argmax())
        base_a, top_a = self.size_a[before, phase], np.nanmax(self.size_a[soon, phase])
        high = ~(self.size_a[:, phase] < base_a + 0.25 * (top_a - base_a))
        high |= (self.size_a > np.maximum(3 * self.size_a[before], 0.5 * top_a)).any(axis=1)
        first = middle + int(np.argmax(high[middle:]))
        end = first + int(np.append(high[first:], False).argmin())
        row = self._steadiest(first, end)
        shot = self._shot(before, row, end)
        own = Disturbance("fault", [shot], None, float(np.nanmax(self.size_a[row], initial=0)))
        change = self.i[row] - self.i[before]
        carrying = np.flatnonzero(self.size_a[row] > 0.5 * self.size_a[row].max()).tolist()
        if np.isnan(change).any() or not all(self.bay.is_sinusoid(3 + own, row) for own in carrying):
            return None, before + 1
        own.change_a, own.type = float(np.abs(change).max()), self._type(before, row)
        own.forward = self._forward(before, row)
        kind = self._kind(own, before, row, end)
        if kind is None:
            return None, middle + 1
        if kind != "fault":
            return Disturbance(kind, [shot], None, own.current_a, own.change_a), end + 1
        own.before, own.during = (np.append(self.v[at], self.i[at]) for at in (before, row))
        own.evolved = self._spread(own.type, row, end)
        return own, end + 1

    def _type(self, before: int, row: int) -> str:
        """By the voltages where the currents mislead: a weak end feeds mostly earth current, and CTs saturate."""
        change_a, change_v = self.i[row] - self.i[before], self.v[row] - self.v[before]
        v0, v1, v2 = np.abs(to_sequences(change_v))
        if np.abs(self.v[before]).min() > 0.5 * self.level_v and v1 > TELLING_PU * self.level_v > 0:
            if max(v0, v2) < 0.15 * v1:
                return "ABC"
            if weak_end(change_a) or self.bay.distortions:
                return type_from_change(change_v)
        return type_from_change(change_a)

    def _spread(self, first: str, row: int, end: int) -> tuple[float, str] | None:
        """When other phases joined the fault, and what it then was."""
        size_a = self.size_a[row:end]
        joined = size_a > np.maximum(3 * size_a[0], 0.25 * size_a.max(axis=1, keepdims=True))
        joined[:, phases_of(first)] = False
        lasting = np.flatnonzero(joined.sum(axis=0) > 1.5 * _CYCLE).tolist()
        if not lasting:
            return None
        since = row + int(joined[:, lasting].argmax(axis=0).max())
        name = "".join("ABC"[phase] for phase in sorted([*phases_of(first), *lasting])).replace("AC", "CA")
        return float(self.t[since]), name if name == "ABC" else f"{name}G"

    def _steadiest(self, first: int, end: int) -> int:
        """The first frame that is clear of the step, or the nearest to that in a fault too short to have one."""
        rows = np.arange(first, max(min(first + 2 * _CYCLE, end, len(self.t) - 1), first + 1))
        moved_a = np.abs(self.i[(rows + 1).clip(max=len(self.t) - 1)] - self.i[rows - 1]).max(axis=1)
        unsteady = np.nan_to_num(moved_a / (self.size_a[rows].max(axis=1) + 1e-12), nan=9)
        return int(rows[np.maximum(unsteady, 0.03).argmin()])

    def _kind(self, own: Disturbance, before: int, row: int, end: int) -> Kind | None:
        size_a, shot = own.current_a or 0, own.shots[0]
        was_dead = self.size_a[before].max() < max(2 * self.floor_a, 0.03 * size_a)
        left, fallen = self._voltage_left(before, row)
        loaded = self.size_a[row] > 0.5 * size_a
        saturating = bool(self.bay.distortions) and not was_dead
        if self.harmonic[row, loaded].min() >= HARMONIC_PERCENT and not (left < 0.75 or saturating):
            return "inrush" if size_a > 1.5 * self.load_a + 4 * self.floor_a else None
        lasted_s, large = shot.end_s - shot.start_s, size_a > 2 * self.load_a + 2 * self.floor_a
        # Loads draw more as the voltage behind them sags, or as another pole opens.
        modest = own.forward is not False and size_a > 1.25 * self.load_a + self.floor_a
        if not (large or modest or (own.forward and left < 0.8)):
            return None
        if own.type != "ABC":
            # Poles that close one by one, and loads on one phase, leave the voltage alone.
            return "fault" if (large and lasted_s > self.bay.cycle_s / 2 if np.isnan(left) else fallen > 0.02) else None
        if left < (_COLLAPSED if was_dead else _COLLAPSED_UNDER_LOAD) and fallen > 0.2:
            return "fault"
        if not large or fallen < 0.02:
            return None
        # A motor's current dies away as it runs up, and a fault's is cut off.
        last_a = self.size_a[max(end - 2 * _CYCLE, row)].max()
        cut_off = not shot.standing and last_a > 0.7 * size_a and self.size_a[end:][: 2 * _CYCLE].min() < 0.3 * last_a
        if cut_off and lasted_s < (_CLOSED_ONTO_WITHIN_S if was_dead else _CLEARED_WITHIN_S):
            return "fault"
        fell = not shot.standing or fallen > 0.05
        return "motor_start" if fell else None

    def _voltage_left(self, before: int, row: int) -> tuple[float, float]:
        """The lowest loop's share of its sound voltage, and the most that one fell by; NaN with no voltages."""
        if not self.level_v:
            return np.nan, np.nan
        was, now = np.abs(loop_voltages(self.v[[before, row]])) / (self.level_v * np.repeat([1, np.sqrt(3)], 3))
        # A VT on the line side shows nothing until the breaker closes.
        return float(now.min()), float((np.where(was < 0.5, 1, was) - now).max())

    def _forward(self, before: int, row: int) -> bool | None:
        if not np.abs(self.v[before]).min() > 0.5 * self.level_v > 0:
            return None
        return bool(forwardness(self.v[row] - self.v[before], self.i[row] - self.i[before]) > 0)

    def _shot(self, before: int, row: int, end: int) -> Shot:
        bay, t = self.bay, self.t
        start_s = onset_s(bay, bay.waves[3:6], t[before], t[row])
        if end >= len(t) or t[end] - t[end - 1] > bay.cycle_s:
            return Shot(start_s, float(t[end - 1]), True, False, end >= len(t))
        # The window is centred, so the current is halfway down at the moment that it stops.
        rows = np.arange(max(end - int(1.5 * _CYCLE), row), min(end + _CYCLE, len(t)))
        size_a = np.nan_to_num(self.size_a[rows]).max(axis=1)
        falling_a = np.minimum.accumulate(size_a)
        end_s = np.interp(-(falling_a[0] + falling_a[-1]) / 2, -falling_a, t[rows])
        return Shot(start_s, max(float(end_s), start_s), True, True, False)

    def _note_poles(self, own: Disturbance) -> None:
        # A bay that fed the fault from behind may lose its load for other reasons.
        if own.kind != "fault" or own.forward is False:
            return
        before_a = self.size_a[max(int(np.searchsorted(self.t, own.start_s - self.bay.cycle_s)) - 1, 0)]
        after = int(np.searchsorted(self.t, own.shots[0].end_s + 3 * self.bay.cycle_s))
        dead: Bools = self.size_a < np.maximum(0.2 * before_a.min(), self.bay.noise_a)
        if after >= len(self.t) or not dead[after, phases_of(own.type)].all():
            return
        own.opened = np.flatnonzero(dead[after]).tolist()
        back = (self.size_a[after:, own.opened] > max(0.5 * before_a.min(), 2 * self.bay.noise_a)).any(axis=1)
        if back.any():
            at_s = float(self.t[after + int(back.argmax())])
            own.reclosed_s = next((shot.start_s for shot in own.shots[1:] if abs(shot.start_s - at_s) < 0.03), at_s)


def _same_fault(first: Disturbance, later: Disturbance) -> bool:
    shared = set(phases_of(first.type)) & set(phases_of(later.type))
    return first.kind == "fault" and bool(shared) and later.start_s - first.end_s < _AGAIN_S
