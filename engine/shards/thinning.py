"""Picks the few frames that the checks and the latest values need."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from config.site import Site
from engine.basics.arrays import Bools, Ints, last_of_group, previous_in_group, row_numbers
from engine.basics.clock import NEVER_US, SECOND_US, to_us
from engine.basics.inputs import CHANNELS, Frames
from engine.basics.table import Table
from engine.streams.quantities import Quantities, Terminals
from engine.streams.stage import Batch

_HARMONICS = ("k_factor", "harmonics_percent")
_MARKS = 4


class _Thinned(Table):
    thinned = True


@dataclass(frozen=True)
class Rows:
    """Frames, with what the streams stage found them to be: a step, disturbed, its bus's voltage, and leading."""

    frames: Frames
    marks: Bools

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        marks = [np.empty((0, _MARKS), dtype=bool), *(part.marks for part in parts)]
        return cls(Frames.joined([part.frames for part in parts]), np.concatenate(marks))

    def __len__(self) -> int:
        return len(self.frames)

    def __getitem__(self, rows: Ints) -> Self:
        return type(self)(self.frames[rows], self.marks[rows])

    @property
    def stepped(self) -> bool:
        return bool(self.marks[:, 0].any())

    def batch(self, terminals: Terminals) -> Batch:
        """It has no rows for the transformers' loads, which take every frame and so are worked out by the shards."""
        ordered = self[np.argsort(self.frames.terminal, kind="stable")]
        steps, disturbed, bus_rows, leading = np.ascontiguousarray(ordered.marks.T)
        quantities = Quantities(ordered.frames, terminals)
        each, buses = (
            _Thinned(*(getattr(table, column.name) for column in fields(Table)))
            for table in (quantities.terminal_table(disturbed), quantities.bus_table(bus_rows, disturbed))
        )
        return Batch(quantities, steps, each, buses, bus_rows, np.zeros_like(steps), leading)


class Thinner:
    """Keeps each stream's first frame of every second and its last before a pause, and all of a disturbance."""

    def __init__(self, site: Site) -> None:
        count, machines = len(site.terminals), {machine.id for machine in site.generators}
        # A generator's protection and inertia are read from every frame.
        self._whole = np.array([terminal.asset in machines for terminal in site.terminals], dtype=bool)
        self._second, self._other_second = np.full((2, count), NEVER_US)
        self._pause_us = to_us(site.timing.frame_lateness_s) + SECOND_US
        # Each terminal's newest frame, and whether it was left out.
        time_us, arrival_us = np.zeros((2, count), dtype=np.int64)
        values = np.zeros((count, len(CHANNELS)), dtype=complex), np.zeros(count), np.full(count, None)
        frames = Frames(np.arange(count), time_us, arrival_us, np.zeros(count, dtype=bool), *values)
        self._newest, self._owed = Rows(frames, np.zeros((count, _MARKS), dtype=bool)), np.zeros(count, dtype=bool)

    def thin(self, batch: Batch) -> Rows:
        frames = batch.quantities.frames
        terminal, second = frames.terminal, frames.time_us // SECOND_US
        keep = batch.terminals.disturbed | frames.retained | self._whole[terminal]
        for rows, carried in (batch.leading, self._second), (~batch.leading, self._other_second):
            at = row_numbers(rows & ~frames.retained)
            keep[at] |= second[at] != previous_in_group(terminal[at], second[at], carried)
        for key in _HARMONICS:
            keep[batch.quantities.extra(key)[0]] = True

        every = Rows(frames, np.column_stack([batch.steps, batch.terminals.disturbed, batch.bus_rows, batch.leading]))
        last = row_numbers(last_of_group(terminal))
        newest, own = every[last], terminal[last]
        for column in fields(Frames):
            getattr(self._newest.frames, column.name)[own] = getattr(newest.frames, column.name)
        self._newest.marks[own], self._owed[own] = newest.marks, ~keep[last]
        return every[row_numbers(keep)]

    def paused(self, now_us: int, everything: bool) -> Rows:
        """The last frames of the streams that have stopped, so that their latest values are the last."""
        at = row_numbers(self._owed & (everything | (self._newest.frames.arrival_us < now_us - self._pause_us)))
        self._owed[at] = False
        return self._newest[at]


def renumbered(frames: Frames, terminals: Ints) -> Frames:
    return replace(frames, terminal=terminals[frames.terminal])
