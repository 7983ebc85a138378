"""Phasors from samples, with the decaying offset of a fault's current removed.

Two one-cycle Fourier filters lie half a cycle apart. An offset leaks into them with opposite signs, and less into the
second by as much as it has decayed, so their weighted mean is free of it. The window is centred on the phasor's time.
"""

import numpy as np
from numpy.typing import NDArray

from engine.basics.arrays import Bools, Complexes, Floats

FRAMES_PER_CYCLE = 4
# Recorders fill the quiet parts of a long record with slow envelopes, which are no waveforms.
_LEAST_PER_CYCLE, _LEAST_BESIDE_FASTER = 3.9, 7.9
# What is left of an offset after half a cycle: at the least, and where the samples do not say.
_LEAST_LEFT, _USUAL_LEFT = 0.2, 0.8


class Sampling:
    """The stretches of a record that are sampled fast enough to hold a waveform."""

    def __init__(self, time_s: Floats, frequency_hz: float, filtered: bool = False) -> None:
        self.time_s, self.cycle_s, self.filtered = time_s, 1 / frequency_hz, filtered
        per_cycle = self.cycle_s / np.diff(time_s)
        beside_faster = (per_cycle > 2 * _LEAST_BESIDE_FASTER).mean() > 0.05 if len(per_cycle) else False
        self.fast = per_cycle >= (_LEAST_BESIDE_FASTER if beside_faster else _LEAST_PER_CYCLE)
        edges = np.flatnonzero(np.diff(self.fast, prepend=False, append=False))
        self.stretches_s = [(a, b) for a, b in time_s[edges].reshape(-1, 2).tolist() if b - a >= self.cycle_s]
        self._turn = np.exp(-2j * np.pi * frequency_hz * time_s)
        # A relay's filter has already taken a cycle, and so delays what it shows by half of one.
        self._before_s, self._after_s = np.array([-0.25, 0.75] if filtered else [0.75, 0.75]) * self.cycle_s

    def frame_times_s(self, origin_s: float = 0.0) -> Floats:
        """Every whole window, on a grid that counts from this long before the first sample."""
        step_s = self.cycle_s / FRAMES_PER_CYCLE
        numbers = [
            np.arange(np.ceil((origin_s + a + self._before_s) / step_s), (origin_s + b - self._after_s) / step_s)
            for a, b in self.stretches_s
        ]
        return np.asarray(np.concatenate([np.empty(0), *numbers]) * step_s - origin_s)

    def phasors(self, waves: Floats, at_s: Floats) -> Complexes:
        """RMS, by time and then wave, against a cosine that peaks at the first sample. NaN where samples lack."""
        if self.filtered:
            return 2 * self._fundamental(waves, at_s + self.cycle_s / 2, self.cycle_s / 2).T
        pair_s = np.array([at_s - self.cycle_s / 4, at_s + self.cycle_s / 4])
        first, second = self._fundamental(waves, pair_s, self.cycle_s).swapaxes(0, 1)
        offset, later = self._means(waves, pair_s, self.cycle_s).real.swapaxes(0, 1)
        with np.errstate(divide="ignore", invalid="ignore"):
            left = later / offset
        left = np.where((left > _LEAST_LEFT) & (left <= 1), left, _USUAL_LEFT)
        return np.asarray(np.sqrt(2) * (left * first + second) / (1 + left)).T

    def second_harmonics(self, waves: Floats, at_s: Floats) -> Floats:
        """RMS. An offset leaks in by its slope, which the means on either side give."""
        around_s = np.array([at_s - self.cycle_s / 4, at_s + self.cycle_s / 4])
        offset, later = self._means(waves, around_s, self.cycle_s).real.swapaxes(0, 1)
        leak = 1j * (later - offset) / (2 * np.pi) * np.exp(-4j * np.pi * at_s / self.cycle_s)
        return np.asarray(np.sqrt(2) * np.abs(self._means(waves * self._turn**2, at_s, self.cycle_s) - leak)).T

    def _fundamental(self, waves: Floats, at_s: Floats, window_s: float) -> Complexes:
        """Half the peak. Samples that are uneven, or not locked to the cycle, let in an image, which is solved for."""
        mean = self._means(waves * self._turn, at_s, window_s)
        image = self._means(self._turn[None] ** 2, at_s, window_s)
        return np.asarray((mean - image * mean.conj()) / (1 - np.abs(image) ** 2))

    def _means(self, waves: Floats | Complexes, at_s: Floats, window_s: float) -> Complexes:
        missing: Bools = np.isnan(waves)
        known = np.where(missing, 0, waves)
        areas = (known[:, 1:] + known[:, :-1]) * (np.diff(self.time_s) / 2)

        def within(parts: np.ndarray) -> Complexes:
            ends = np.interp([at_s - window_s / 2, at_s + window_s / 2], self.time_s, np.append(0, np.cumsum(parts)))
            return np.asarray(ends[1] - ends[0], dtype=complex)

        means = np.array([within(area) for area in areas]) / window_s
        for row in np.flatnonzero(missing.any(axis=1)):
            means[row][within(1.0 * (missing[row, 1:] | missing[row, :-1])) != 0] = np.nan
        return means


def system_frequency_hz(time_s: Floats, waves: NDArray[np.float32], declared_hz: float) -> float:
    """The declared one, unless the samples are plainly at the other: a tenth of a second tells 50 Hz from 60."""
    first = time_s < 0.1
    if time_s[-1] < 0.1 or first.sum() < 20 or not len(waves):
        return declared_hz
    head = np.nan_to_num(waves[:, first])
    head -= head.mean(axis=1, keepdims=True)
    size = np.sqrt((head**2).mean(axis=1)) + 1e-12
    shares = {
        hz: float((np.abs(head @ np.exp(-2j * np.pi * hz * time_s[first])) / first.sum() / size).max())
        for hz in (50, 60)
    }
    likelier = max(shares, key=lambda hz: shares[hz])
    return likelier if shares[likelier] > 0.65 and shares.get(round(declared_hz), 0) < 0.3 else declared_hz
