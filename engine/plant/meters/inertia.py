"""A generator's inertia constant, from how fast it speeds up when its load is thrown off."""

import numpy as np

from engine.basics.arrays import Floats, Ints
from engine.basics.clock import SECOND_US, to_us

_LEAST_REJECTED_PU = 0.05
_REJECTED_SHARE = 0.1
# The load is read this long before the step, clear of its smear.
_BEFORE_US = to_us(0.1)
# The slope is read after the PMU's frequency has settled, and before the governor has done much.
_FIT_US = to_us(0.1), to_us(0.6)
_KEPT_US = to_us(1.5)
_PLAUSIBLE_S = (0.3, 30)


class Inertia:
    def __init__(self, nominal_hz: float) -> None:
        self.inertia_s = np.nan
        self._nominal_hz = nominal_hz
        self._time_us: Ints = np.empty(0, dtype=np.int64)
        self._values: Floats = np.empty((2, 0))

    def step(self, time_us: Ints, power_pu: Floats, frequency_hz: Floats) -> Floats:
        """The last estimate, as it stood at each of these frames."""
        earlier = self._time_us < time_us[0]
        old = int(earlier.sum())
        time_us = np.concatenate([self._time_us[earlier], time_us])
        values = np.concatenate([self._values[:, earlier], [power_pu, frequency_hz]], axis=1)
        kept = time_us > time_us[-1] - _KEPT_US
        self._time_us, self._values = time_us[kept], values[:, kept]

        power_pu, frequency_hz = values
        estimates_s = np.full(len(time_us), self.inertia_s)
        before = np.maximum(np.searchsorted(time_us, time_us - _BEFORE_US, side="right") - 1, 0)
        rejected = (power_pu[before] > _LEAST_REJECTED_PU) & (np.abs(power_pu) < _REJECTED_SHARE * power_pu[before])
        for step in np.flatnonzero(rejected[1:] & ~rejected[:-1]) + 1:
            start, end = np.searchsorted(time_us, time_us[step] + np.array(_FIT_US))
            fit, load_pu = slice(start, end), power_pu[before[step]]
            if not old <= end < len(time_us) or end - start < 4 or not np.isfinite(values[:, fit]).all():
                continue
            seconds = (time_us[fit] - time_us[step]) / SECOND_US
            slope_pu = np.polyfit(seconds, frequency_hz[fit], 1)[0] / self._nominal_hz
            inertia_s = (load_pu - power_pu[fit].mean()) / (2 * max(slope_pu, 1e-9))
            unloaded = np.abs(power_pu[fit]).max() < _REJECTED_SHARE * load_pu
            if unloaded and _PLAUSIBLE_S[0] < inertia_s < _PLAUSIBLE_S[1]:
                estimates_s[end:] = self.inertia_s = float(inertia_s)
        return estimates_s[old:]
