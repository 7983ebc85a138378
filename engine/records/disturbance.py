"""One thing that happened in a bay, and when it began."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from engine.basics.arrays import Complexes, Floats
from engine.incident import Shot
from engine.records.measuring import Measured

Kind = Literal["fault", "inrush", "motor_start", "power_swing", "voltage_dip"]

MOST_SPELLS = 50


@dataclass(eq=False)
class Disturbance:
    """Times are from the record's first sample."""

    kind: Kind
    shots: list[Shot]
    type: str | None = None
    # The largest phase current, and the most that any phase changed.
    current_a: float | None = None
    change_a: float = 0.0
    forward: bool | None = None
    evolved: tuple[float, str] | None = None
    neutral_limited: bool = False
    # The six phasors before it and during it.
    before: Complexes | None = None
    during: Complexes | None = None
    # Which poles were without current after the first shot, and when they carried it again.
    opened: list[int] = field(default_factory=list)
    reclosed_s: float | None = None

    @property
    def start_s(self) -> float:
        return self.shots[0].start_s

    @property
    def end_s(self) -> float:
        return self.shots[-1].end_s

    @property
    def reclose(self) -> Literal["held", "onto_fault"] | None:
        if self.reclosed_s is None:
            return None
        return "onto_fault" if any(-0.05 < shot.start_s - self.reclosed_s < 0.2 for shot in self.shots) else "held"


def onset_s(bay: Measured, waves: Floats, from_s: float, to_s: float) -> float:
    """The first sample to differ from the cycle before it, by more than the samples ahead of it do."""
    time_s, cycle_s = bay.record.time_s, bay.cycle_s
    rows = np.flatnonzero((time_s >= from_s - cycle_s / 4) & (time_s <= to_s + cycle_s) & (time_s >= cycle_s))
    if not len(rows):
        return from_s
    near = slice(max(int(np.searchsorted(time_s, from_s - 2 * cycle_s)) - 1, 0), rows[-1] + 1)
    earlier = [np.interp(time_s[rows] - cycle_s, time_s[near], wave[near]) for wave in waves]
    change = np.nan_to_num(np.abs(waves[:, rows] - earlier)).max(axis=0)
    usual = change[time_s[rows] <= from_s + cycle_s / 4].max(initial=0)
    moved = int(np.argmax(change >= min(2 * usual + 0.03 * change.max(), 0.3 * change.max())))
    return float(time_s[rows[max(moved - 1, 0)]])
