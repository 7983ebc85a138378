"""Finds the steps in a stream that may be a fault."""

import numpy as np

from engine.arrays import Bools, Floats, groups, previous_in_group
from engine.clock import NEVER_US, to_us
from engine.streams.quantities import Quantities

_VOLTAGE_STEP_PU = 0.03
_NEUTRAL_SHIFT_PU = 0.15
_CURRENT_STEP_SHARE = 0.2
_CURRENT_STEP_FLOOR_A = 15.0
# Between frames further apart than this, load alone makes such steps.
_MAX_STEP_GAP_US = to_us(1.1)
_DISTURBED_FOR_US = to_us(1.0)


class Trigger:
    """Compares magnitudes only, so that off-nominal frequency, which turns every angle, is no step."""

    def __init__(self, terminals: int) -> None:
        self._levels = np.full((terminals, 10), np.nan)
        self._time_us = np.full(terminals, NEVER_US)
        self._step_us = np.full(terminals, NEVER_US)

    def steps(self, quantities: Quantities) -> Bools:
        frames = quantities.frames
        levels = np.column_stack(
            [quantities.magnitudes, 3 * np.abs(quantities.i012[:, ::2]), np.abs(quantities.v012[:, 0])]
        )
        before = previous_in_group(frames.terminal, levels, self._levels)
        gap_us = frames.time_us - previous_in_group(frames.terminal, frames.time_us, self._time_us)
        change = np.abs(levels - before)
        current_step_a = np.fmax(_CURRENT_STEP_FLOOR_A, _CURRENT_STEP_SHARE * before[:, 3:6].max(axis=1))
        stepped = (change[:, :3] > _VOLTAGE_STEP_PU * quantities.rated_v[:, None]).any(axis=1)
        stepped |= (change[:, 3:9] > current_step_a[:, None]).any(axis=1)
        # A fault that creeps in, or stands between slow frames, shows by its level.
        crossed = _earth_fault_level(levels, quantities.rated_v) & ~_earth_fault_level(before, quantities.rated_v)
        return np.asarray((stepped & (gap_us <= _MAX_STEP_GAP_US)) | crossed)

    def disturbed(self, quantities: Quantities, steps: Bools) -> Bools:
        """The frames at or shortly after a step."""
        frames = quantities.frames
        step_us = self._step_us[frames.terminal]
        if steps.any():
            rows = np.flatnonzero(np.isin(frames.terminal, frames.terminal[steps]))
            for terminal, group in groups(frames.terminal[rows]):
                own = rows[group]
                step_us[own] = np.maximum.accumulate(np.where(steps[own], frames.time_us[own], step_us[own]))
                self._step_us[terminal] = frames.time_us[own][steps[own]][-1]
        return np.asarray((frames.time_us >= step_us) & (frames.time_us - step_us <= _DISTURBED_FOR_US))


def _earth_fault_level(levels: Floats, rated_v: Floats) -> Bools:
    residual = levels[:, 7] > _CURRENT_STEP_FLOOR_A + _CURRENT_STEP_SHARE * levels[:, 3:6].max(axis=1)
    # Below 1 kV the residual is the load's neutral current.
    return np.asarray((residual & (rated_v > 600)) | (levels[:, 9] > _NEUTRAL_SHIFT_PU * rated_v))
