"""Thins every stream to a frame a second, and holds it until its neighbours' frames of that second are in."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np

from config.site import Site
from engine.basics.arrays import (
    Bools,
    Complexes,
    Floats,
    Ints,
    last_of_group,
    previous_in_group,
    row_numbers,
    take_rows,
)
from engine.basics.clock import MINUTE_US, NEVER_US, SECOND_US, to_us
from engine.basics.phasors import divide
from engine.basics.series import held, second_key
from engine.streams.quantities import Quantities

# Less than this may be induction or noise, and its balance says nothing.
FLOWING_A = 10.0
_MAX_PARTNER_AGE_S = 15 * MINUTE_US // SECOND_US
# Neighbours' frames are released in steps, so they may be a step later than the lateness alone would have it.
_SLACK_US = to_us(0.3)
_RELEASE_EVERY_US = to_us(0.5)
# What three phase CTs add up to when there is no residual current, as a share of the load.
_SUM_ERROR, _NULLED_SUM_ERROR = 0.015, 0.005


@dataclass(frozen=True)
class Samples:
    """By terminal and time. Voltages are in pu of the rated phase voltage, and NaN means absent."""

    terminal: Ints
    time_us: Ints
    before_us: Ints
    due_us: Ints
    v_pu: Complexes
    v012_pu: Complexes
    open_delta_pu: Floats
    i_a: Complexes
    i012_a: Complexes
    neutral_a: Complexes
    # The best figure for 3I0, and how far off it may be.
    residual_a: Complexes
    residual_error_a: Floats
    # The last balanced load current at a normal voltage.
    usual_a: Floats
    power_va: Complexes
    frequency_hz: Floats

    def __len__(self) -> int:
        return len(self.terminal)

    def __getitem__(self, rows: Bools | Ints) -> Self:
        numbers = row_numbers(rows)
        return type(self)(*(take_rows(getattr(self, column.name), numbers) for column in fields(self)))

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, column.name) for part in parts]) for column in fields(cls)))

    @cached_property
    def key(self) -> Ints:
        return second_key(self.terminal, self.time_us)

    @cached_property
    def balanced_v_pu(self) -> Floats:
        """The positive-sequence voltage, where it is live and neither a fault nor a blown fuse distorts it."""
        v1, v2 = np.abs(self.v012_pu[:, 1:]).T
        return np.where((v1 > 0.5) & (v2 < 0.05 * v1), v1, np.nan)


@dataclass(frozen=True)
class Moment:
    """The samples that are now due, and the recent ones of every terminal to set beside them."""

    samples: Samples
    recent: Samples

    def partners(self, rows: Ints, terminal: Ints) -> tuple[Ints, Bools]:
        """For each row, another terminal's sample in `recent`, and whether it has one since the row's last."""
        time_us = self.samples.time_us[rows]
        at = np.searchsorted(self.recent.key, second_key(terminal, time_us), side="right") - 1
        second = time_us // SECOND_US
        oldest = np.maximum(self.samples.before_us[rows] // SECOND_US, second - _MAX_PARTNER_AGE_S)
        fresh = self.recent.time_us[at] // SECOND_US >= oldest
        return at, (at >= 0) & (self.recent.terminal[at] == terminal) & fresh

    def voltage(self, rows: Ints, candidates: Ints) -> tuple[Floats, Floats]:
        """V1 and V2 in pu, from the first of each row's candidate terminals that has a balanced voltage."""
        v1, v2 = np.full((2, len(rows)), np.nan)
        for terminal in candidates.T:
            if not (np.isnan(v1) & (terminal >= 0)).any():
                break
            at, found = self.partners(rows, terminal)
            found &= np.isnan(v1)
            v1[found], v2[found] = self.recent.balanced_v_pu[at[found]], np.abs(self.recent.v012_pu[at[found], 2])
        return v1, v2


class Sampler:
    """Which frames are kept depends on their stamps alone, so batches and the order of arrival change nothing."""

    def __init__(self, site: Site, network_of_terminal: Ints) -> None:
        count = len(site.terminals)
        self._network = network_of_terminal
        self._wait_us = 2 * to_us(site.timing.frame_lateness_s) + _SLACK_US
        self._second, self._sample_us = np.full((2, count), NEVER_US)
        self._usual_a = np.full(count, np.nan)
        self._spill = np.full(count, complex(np.nan, np.nan))
        self._waiting: list[Samples] = []
        self._done: list[Samples] = []
        self._next_us = self._released_us = NEVER_US

    def add(self, quantities: Quantities, leading: Bools) -> None:
        frames = quantities.frames
        live, second = leading & ~frames.retained, frames.time_us // SECOND_US
        if len(live) and live.all():
            rows = row_numbers(second != quantities.runs.previous(second, self._second))
        else:
            rows = row_numbers(live)
            rows = rows[second[rows] != previous_in_group(frames.terminal[rows], second[rows], self._second)]
        if len(rows):
            samples = self._samples(quantities, rows)
            first_us = int(samples.due_us.min())
            self._next_us = min(self._next_us, first_us) if self._waiting else first_us
            self._waiting.append(samples)

    def release(self, now_us: int, everything: bool = False) -> Moment | None:
        ready = now_us >= self._next_us and not 0 <= now_us - self._released_us < _RELEASE_EVERY_US
        if not self._waiting or not (ready or everything):
            return None
        self._released_us = now_us
        kept = Samples.joined(self._done + self._waiting)
        waiting = np.arange(len(kept)) >= sum(map(len, self._done))
        due = waiting if everything else waiting & self._due(kept, waiting & (kept.due_us <= now_us))
        by_terminal = np.argsort(kept.terminal, kind="stable")

        rest, done = waiting & ~due, by_terminal[(~waiting | due)[by_terminal]]
        needed = last_of_group(kept.terminal[done]) | (kept.due_us[done] > now_us - self._wait_us - SECOND_US)
        self._done, self._waiting = [kept[done[needed]]], [kept[rest]] if rest.any() else []
        self._next_us = int(kept.due_us[rest].min(initial=1 << 62))
        return Moment(kept[by_terminal[due[by_terminal]]], kept[np.argsort(kept.key, kind="stable")])

    def _due(self, kept: Samples, ripe: Bools) -> Bools:
        """A network's samples of one second go together, and none is left behind a later one."""
        key = second_key(self._network[kept.terminal], kept.time_us)
        ripe_keys = np.append(np.sort(key[ripe]), 1 << 62)
        # Only nearby seconds count, so that one clock that is far ahead hurries no other stream.
        return np.asarray(ripe_keys[np.searchsorted(ripe_keys, key)] - key <= self._wait_us // SECOND_US + 1)

    def _samples(self, quantities: Quantities, rows: Ints) -> Samples:
        frames, rated_v = quantities.frames, quantities.rated_v[rows]
        terminal, time_us = frames.terminal[rows], frames.time_us[rows]
        v012_pu, i012_a = quantities.v012[rows] / rated_v[:, None], quantities.i012[rows]
        phasors, off_bus = take_rows(frames.phasors, rows), quantities.off_bus(rows)
        if off_bus.any():
            phasors = phasors.copy()
            phasors[off_bus, :3] = v012_pu[off_bus] = np.nan
        i1_a = np.abs(i012_a[:, 1])
        loaded = (i1_a > FLOWING_A) & (np.abs(i012_a[:, 2]) < 0.25 * i1_a) & ~(np.abs(v012_pu[:, 1]) < 0.8)

        # With the neutral at rest, a residual that follows the load is the CTs' own mismatch.
        spill = divide(3 * i012_a[:, 0], i012_a[:, 1])
        at_rest = loaded & (np.abs(v012_pu[:, 0]) < 0.01) & (np.abs(spill) < 2 * _SUM_ERROR)
        spill = held(terminal, spill, at_rest, self._spill)
        summed_a = 3 * i012_a[:, 0] - np.nan_to_num(spill * i012_a[:, 1])
        summed = np.isnan(quantities.core_balance_a[rows])
        return Samples(
            terminal=terminal,
            time_us=time_us,
            before_us=previous_in_group(terminal, time_us, self._sample_us),
            due_us=frames.arrival_us[rows] + (SECOND_US - time_us % SECOND_US) + self._wait_us,
            v_pu=phasors[:, :3] / rated_v[:, None],
            v012_pu=v012_pu,
            open_delta_pu=np.abs(quantities.open_delta_v[rows]) / (3 * rated_v),
            i_a=phasors[:, 3:6],
            i012_a=i012_a,
            neutral_a=phasors[:, 6],
            residual_a=np.where(summed, summed_a, quantities.core_balance_a[rows]),
            residual_error_a=np.where(summed, i1_a * np.where(np.isnan(spill), _SUM_ERROR, _NULLED_SUM_ERROR), 0),
            usual_a=held(terminal, i1_a, loaded, self._usual_a),
            power_va=quantities.power_va[rows],
            frequency_hz=frames.frequency_hz[rows],
        )
