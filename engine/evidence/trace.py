"""One terminal's usable frames through a disturbance."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from config.network import Terminal
from engine.basics.arrays import Bools, Complexes, Floats
from engine.basics.facts import Fact
from engine.basics.phasors import to_sequences
from engine.evidence.cleaning import WINDOW_CYCLES, usable_spans

# Enough to halve the noise, and few enough that the state is still that of the step.
AVERAGED_FRAMES = 5
# Service voltage stays above the first. Load and inrush seldom pull it below the second, and a near fault does.
_NORMAL_PU, HEALTHY_PU = 0.9, 0.8
# Of the largest phase: an open pole carries only what is coupled into it, and a phase that takes part carries half.
_OPEN_POLE_SHARE, CARRYING_SHARE = 0.05, 0.5
# A current has flowed once it is well above the noise. When it stops, its CT's subsidence leaves this share of it.
_FLOWED_TIMES_LEAST, _STOPPED_SHARE = 3.0, 0.02
# Stamps are rounded, and steps timed, to within these. A step smears the frames within half a window, and a margin.
_SAME_STAMP_S, _SLACK_CYCLES, _SMEARED_WITHIN_CYCLES = 1e-4, 0.02, 1.2
# Charging current leads by 90 degrees, and the load in the other phases turns it a little.
_CHARGING_DEG = 30


@dataclass
class Trace:
    """Times are seconds from the evidence's origin, and the turning from off-nominal frequency is taken out.

    A frame that is not `clean` is neither steady nor a mere blend of its neighbours. It may support a trip, but is
    never grounds for blame.
    """

    terminal: Terminal
    rated_v: float
    cycle_s: float
    t: Floats
    x: Complexes
    clean: Bools
    start_s: Floats
    end_s: Floats
    joined: Bools
    stepped: Bools
    extras: list[dict[str, Any] | None]
    # Every frame as it came, smeared or not: its stamp and its phasors.
    sent: tuple[Floats, Complexes]
    # How far off nominal the frequency is, for phasors that stand still here.
    slip_hz: float = 0.0
    clock_shift_s: float = 0.0
    vt_lost_s: float | None = None
    # For a terminal that is not measured: the one that it follows from, and the share that its currents may be out by.
    inferred_from: str | None = None
    doubt: float = 0.0
    # What was found wrong with its CTs, by cause, and put right where that could be done.
    ct_faults: dict[str, Fact] = field(default_factory=dict)
    neutral_ct_faults: dict[str, Fact] = field(default_factory=dict)

    @classmethod
    def of(cls, terminal: Terminal, rated_v: float, cycle_s: float, t: Floats, x: Complexes, extras: list[Any]) -> Self:
        rows, clean, start_s, end_s, joined, stepped = usable_spans(t, x, rated_v, cycle_s)
        kept = [extras[row] for row in rows.tolist()]
        return cls(terminal, rated_v, cycle_s, t[rows], x[rows], clean, start_s, end_s, joined, stepped, kept, (t, x))

    def __len__(self) -> int:
        return len(self.t)

    @property
    def v(self) -> Complexes:
        return self.x[:, :3]

    @property
    def i(self) -> Complexes:
        return self.x[:, 3:6]

    @property
    def v012(self) -> Complexes:
        return to_sequences(self.v)

    @property
    def i012(self) -> Complexes:
        return to_sequences(self.i)

    @property
    def switched_in(self) -> Bools:
        """Every pole carries current, so that a VT on the line's side shows the bus too."""
        return np.asarray((np.abs(self.i) >= self.terminal.min_current_a).all(axis=1))

    @property
    def pole_open(self) -> Bools:
        """One phase carries nothing, and the other two carry on as if all were well."""
        order = np.argsort(np.abs(self.i), axis=1)
        least_a, middle_a, most_a = np.take_along_axis(np.abs(self.i), order, axis=1).T
        live_v = np.take_along_axis(np.abs(self.v), order, axis=1)[:, 1:].min(axis=1)
        two_carry = (least_a < _OPEN_POLE_SHARE * most_a) & (middle_a > CARRYING_SHARE * most_a)
        return np.asarray(two_carry & (live_v > _NORMAL_PU * self.rated_v))

    @property
    def pole_open_at_either_end(self) -> Bools:
        """`pole_open`, and then for as long as that pole only charges the line, until the far end's follows."""
        rows, open_here = np.arange(len(self)), self.pole_open
        since = np.maximum.accumulate(np.where(open_here, rows, -1))
        pole = np.abs(self.i[since]).argmin(axis=1)
        v, i = self.v[rows, pole], self.i[rows, pole]
        leading = np.abs(np.angle(i * np.conj(1j * v), deg=True)) < _CHARGING_DEG
        charging = leading & (np.abs(v) > _NORMAL_PU * self.rated_v)
        ended = np.maximum.accumulate(np.where(self.clean & ~open_here & ~charging, rows, -1))
        return np.asarray(open_here | (charging & (since > ended)))

    @cached_property
    def stretch(self) -> np.ndarray:
        """The same number for frames with no step between them."""
        return np.cumsum(self.stepped)

    def rows_at(self, times_s: Floats) -> np.ndarray:
        """The frame whose state held at each time, or -1."""
        slack_s = _SLACK_CYCLES * self.cycle_s
        rows = np.searchsorted(self.start_s - slack_s, times_s, side="right") - 1
        return np.where((rows >= 0) & (times_s <= self.end_s[rows] + slack_s), rows, -1)

    def at(self, times_s: Floats) -> Complexes:
        rows = self.rows_at(times_s)
        return np.where(rows[:, None] >= 0, self.x[rows], np.nan)

    def beside(self, other: "Trace") -> Complexes:
        """Its phasors at another's frames. A smeared frame cannot be set against a state that has been sharpened."""
        rows, steps_s = self.rows_at(other.t), self.start_s[self.stepped]
        smear_s = _SMEARED_WITHIN_CYCLES * self.cycle_s
        near = np.searchsorted(steps_s, other.t + smear_s) > np.searchsorted(steps_s, other.t - smear_s)
        unlike = ~other.clean & near & (self.clean[rows] | (np.abs(self.t[rows] - other.t) > _SAME_STAMP_S))
        return np.where(((rows >= 0) & ~unlike)[:, None], self.x[rows], np.nan)

    def in_same_window(self, other: "Trace") -> Complexes:
        """`beside`, but by the frame with the same stamp even if it is smeared: like windows smear both alike."""
        found, rows = self.beside(other), self._sent_rows(other.t)
        smeared = (rows >= 0) & (np.isnan(found[:, 3]) | ~self.clean_at(other.t))
        if self.vt_lost_s is None and not (self.ct_faults.keys() - {"ct_polarity"}):
            found[smeared] = self.sent[1][rows[smeared]]
        return found

    def clean_at(self, times_s: Floats) -> Bools:
        """Whether a clean frame's state held then, and no smeared frame has that very stamp."""
        rows = self.rows_at(times_s)
        dropped = (self._sent_rows(times_s) >= 0) & (np.abs(self.t[rows] - times_s) > _SAME_STAMP_S)
        return np.asarray((rows >= 0) & self.clean[rows] & ~dropped)

    def _sent_rows(self, times_s: Floats) -> np.ndarray:
        t = self.sent[0] + self.clock_shift_s
        rows = np.searchsorted(t, times_s - _SAME_STAMP_S).clip(max=len(t) - 1)
        return np.where(np.abs(t[rows] - times_s) <= _SAME_STAMP_S, rows, -1)

    def around(self, start_s: float, end_s: float) -> Self:
        """Just the frames of this period; all, if it has none."""
        rows = np.flatnonzero(self.during(start_s, end_s))
        part = slice(rows[0], rows[-1] + 1) if len(rows) else slice(None)
        columns = ("t", "x", "clean", "start_s", "end_s", "joined", "stepped", "extras")
        return replace(self, **{name: getattr(self, name)[part] for name in columns})

    def during(self, start_s: float, end_s: float) -> Bools:
        """The frames whose state held at some time in this period."""
        return np.asarray((self.end_s > start_s) & (self.start_s < end_s))

    def sees_all(self, start_s: float, end_s: float) -> bool:
        """Whether clean frames account for every moment of the period."""
        first = int(np.searchsorted(self.start_s, start_s, side="right")) - 1
        last = int(np.searchsorted(self.end_s, end_s, side="left"))
        if first < 0 or last >= len(self):
            return False
        return bool(self.clean[first : last + 1].all() and self.joined[first + 1 : last + 1].all())

    def rows_before(self, row: int) -> np.ndarray:
        """The last few frames of the state before this frame's."""
        rows = np.arange(max(row - AVERAGED_FRAMES, 0), row)
        return np.asarray(rows[self.stretch[rows] == self.stretch[row - 1]])

    def rows_from(self, row: int) -> np.ndarray:
        """The first few frames of this frame's state."""
        rows = np.arange(row, min(row + AVERAGED_FRAMES, len(self)))
        return np.asarray(rows[self.stretch[rows] == self.stretch[row]])

    def step_s(self, row: int) -> float:
        """The best guess at when this frame's state began."""
        return float((self.end_s[row - 1] + self.start_s[row]) / 2 if row else self.start_s[0])

    def step_known(self, row: int) -> bool:
        return 0 < row < len(self) and self.start_s[row] - self.end_s[row - 1] <= WINDOW_CYCLES * self.cycle_s

    def stopped_s(self, after_s: float, phases: list[int]) -> float | None:
        """When the current in these phases fell to nothing, if it flowed at or after this time and then did."""
        current_a = np.abs(self.i[:, phases]).max(axis=1)
        later = self.end_s > after_s
        peak_a = np.fmax.accumulate(np.where(later, current_a, 0))
        stopped = later & (peak_a > _FLOWED_TIMES_LEAST * self.terminal.min_current_a)
        stopped &= current_a < np.maximum(self.terminal.min_current_a, _STOPPED_SHARE * peak_a)
        stopped &= self.clean | (current_a < self.terminal.min_current_a)
        return self.step_s(int(stopped.argmax())) if stopped.any() else None
