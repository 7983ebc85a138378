"""One bay of a record, measured."""

from functools import cached_property
from typing import Any

import numpy as np

from engine.basics.arrays import Complexes, Floats
from engine.basics.clock import SECOND_US
from engine.basics.inputs import CHANNELS, Frames
from engine.basics.phasors import to_sequences
from engine.records.bays import Bay, noise_of, waves_of
from engine.records.phasors import FRAMES_PER_CYCLE, Sampling
from engine.records.record import Record
from engine.records.saturation import Distortion, restore

_B_FOR_C = [0, 2, 1, 3, 5, 4, 6, 7, 8]
# A step has every harmonic, for as long as the window takes to pass it.
_HARMONIC_LASTS_FRAMES = 2 * FRAMES_PER_CYCLE + 1


class Measured:
    """Its phases are in positive order: where the plant turns A-C-B, b and c are `swapped`."""

    def __init__(self, record: Record, bay: Bay, sampling: Sampling) -> None:
        self.record, self.bay, self.sampling, self.cycle_s = record, bay, sampling, sampling.cycle_s
        self.waves, self._skews_s, self.derived = waves_of(record, bay)
        self.noise_a = noise_of(record, bay.currents) * abs(bay.current_gain)
        self.noise_v = noise_of(record, bay.voltages) * bay.voltage_gain
        self.distortions: list[tuple[str, Distortion]] = []
        for row in () if record.filtered else (3, 4, 5):
            if np.ptp(np.nan_to_num(self.waves[row])) > 30 * self.noise_a:
                for stretch_s in sampling.stretches_s:
                    found = restore(record.time_s, self.waves[row], self.cycle_s, stretch_s)
                    self.distortions += [(CHANNELS[row], distortion) for distortion in found]
        self.t = sampling.frame_times_s()
        self.x = self._phasors(self.t)
        turning = [self._backwards(self.x[:, :3], self.noise_v), self._backwards(self.x[:, 3:6], self.noise_a)]
        self.swapped = bool(turning[0] if turning[0] is not None else turning[1])
        self.crossed = None not in turning and turning[0] != turning[1]
        if self.swapped:
            self.waves, self._skews_s, self.x = self.waves[_B_FOR_C], self._skews_s[_B_FOR_C], self.x[:, _B_FOR_C]

    @property
    def v(self) -> Complexes:
        return self.x[:, :3]

    @property
    def i(self) -> Complexes:
        return self.x[:, 3:6]

    @cached_property
    def level_v(self) -> float:
        """The sound phase voltage; 0 where there is none."""
        v1 = np.nan_to_num(np.abs(to_sequences(self.v)[:, 1]))
        live = np.flatnonzero(v1 > max(0.7 * v1.max(initial=0), 4 * self.noise_v))[: 2 * FRAMES_PER_CYCLE]
        return float(np.median(v1[live])) if len(live) and self.is_sinusoid(0, live[len(live) // 2]) else 0.0

    @cached_property
    def slip_hz(self) -> float:
        """How far the frequency is from nominal, for most of the record."""
        reference = np.nan_to_num(to_sequences(self.v if self.level_v else self.i)[:, 1])
        live = np.abs(reference[1:]) > 0.5 * np.abs(reference[:1]) + (0 if self.level_v else 4 * self.noise_a)
        turns = np.angle(reference[1:] * reference[:-1].conj())[live]
        return float(np.median(turns)) / (2 * np.pi) * FRAMES_PER_CYCLE / self.cycle_s if len(turns) else 0.0

    @property
    def off_frequency(self) -> bool:
        """So far that the phasors ripple by some per cent."""
        return self.level_v > 0 and abs(self.slip_hz) * self.cycle_s > 0.05

    def is_sinusoid(self, channel: int, row: int) -> bool:
        """Noise and slow drifts have a little of the power frequency too."""
        near = slice(*np.searchsorted(self.record.time_s, self.t[row] + np.array([-0.75, 0.75]) * self.cycle_s))
        wave, size = self.waves[channel, near], abs(self.x[row, channel])
        return bool(size > 0.65 * np.std(wave))

    def second_harmonic_percent(self, at_s: Floats, i: Complexes) -> Floats:
        """By time and phase: as much as lasts two cycles."""
        size_a = np.abs(i)
        flowing = size_a > self.noise_a + 0.02 * np.nanmax(size_a, initial=0)
        harmonic_a = self.sampling.second_harmonics(self.waves[3:6], at_s)
        percent = np.nan_to_num(100 * harmonic_a / np.where(flowing, size_a, np.inf))
        count = _HARMONIC_LASTS_FRAMES
        if len(percent) < count or self.record.filtered:
            return np.zeros_like(percent)
        lasting = np.lib.stride_tricks.sliding_window_view(percent, count, axis=0).min(axis=-1)
        padded = np.pad(lasting, ((count - 1, count - 1), (0, 0)))
        return np.asarray(np.lib.stride_tricks.sliding_window_view(padded, count, axis=0).max(axis=-1))

    def frames(self, terminal: int, start_us: int) -> Frames:
        """As a PMU would have sent them, had the first sample been taken at this time."""
        origin_s = start_us % SECOND_US / SECOND_US
        at_s = self.sampling.frame_times_s(origin_s)
        x = self._phasors(at_s)[:, : len(CHANNELS)] * np.exp(-2j * np.pi * origin_s / self.cycle_s)
        for three in (x[:, :3], x[:, 3:6]):
            three[np.isnan(three).any(axis=1)] = np.nan
        extras: Any = np.full(len(at_s), None)
        if not self.record.filtered:
            percents = self.second_harmonic_percent(at_s, x[:, 3:6]).round(1).tolist()
            extras[:] = [{"second_harmonic_percent": tuple(percent)} for percent in percents]
        time_us = start_us + np.rint(at_s * SECOND_US).astype(np.int64)
        count = len(at_s)
        frames = Frames(
            np.full(count, terminal), time_us, time_us, np.zeros(count, bool), x, np.full(count, np.nan), extras
        )
        return frames[np.isfinite(x[:, 0]) | np.isfinite(x[:, 3])]

    def _phasors(self, at_s: Floats) -> Complexes:
        x = np.full((len(at_s), len(self.waves)), complex(np.nan, np.nan))
        there = ~np.isnan(self.waves).all(axis=1)
        if there.any() and len(at_s):
            x[:, there] = self.sampling.phasors(self.waves[there], at_s)
        return np.asarray(x * np.exp(-2j * np.pi * self._skews_s / self.cycle_s))

    @staticmethod
    def _backwards(abc: Complexes, noise: float) -> bool | None:
        """None where no frame is balanced either way."""
        i0, i1, i2 = np.abs(to_sequences(abc)).T
        larger = np.maximum(i1, i2)
        balanced = (larger > 2 * noise) & (np.maximum(i0, np.minimum(i1, i2)) < 0.3 * larger)
        return bool((i2 > i1)[balanced].mean() > 0.5) if balanced.any() else None
