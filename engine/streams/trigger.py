"""Finds the steps in a stream that may be a fault."""

import numpy as np

from engine.basics.arrays import Bools, first_of_group, last_of_group
from engine.basics.clock import NEVER_US, to_us
from engine.basics.fault_types import LOW_VOLTAGE_PHASE_V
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
        # Of each terminal's last frame: the seven channels, 3I0, 3I2 and the highest phase current.
        self._levels = np.full((10, terminals), np.nan)
        self._earth_fault = np.zeros(terminals, dtype=bool)
        self._time_us = np.full(terminals, NEVER_US)
        self._step_us = np.full(terminals, NEVER_US)

    def steps(self, quantities: Quantities) -> Bools:
        frames, rated_v = quantities.frames, quantities.rated_v
        previous = quantities.runs.previous
        magnitudes, (i0_a, _, i2_a) = quantities.magnitudes.T, quantities.i012_a.T
        residual_a, highest_a = 3 * i0_a, magnitudes[3:6].max(axis=0)
        current_step_a = np.fmax(_CURRENT_STEP_FLOOR_A, _CURRENT_STEP_SHARE * previous(highest_a, self._levels[-1]))
        least_steps = [_VOLTAGE_STEP_PU * rated_v] * 3 + [current_step_a] * 6
        stepped = np.zeros(len(frames), dtype=bool)
        for level, carried, least in zip([*magnitudes, residual_a, 3 * i2_a], self._levels, least_steps, strict=False):
            change = quantities.runs.changes(level, carried)
            stepped |= np.abs(change, out=change) > least
        stepped &= frames.time_us - previous(frames.time_us, self._time_us) <= _MAX_STEP_GAP_US

        # A fault that creeps in, or stands between slow frames, shows by its level.
        # Below 1 kV the residual is the load's neutral current.
        earth_fault = (residual_a > _CURRENT_STEP_FLOOR_A + _CURRENT_STEP_SHARE * highest_a) & (
            rated_v > LOW_VOLTAGE_PHASE_V
        )
        earth_fault |= quantities.v012_v[:, 0] > _NEUTRAL_SHIFT_PU * rated_v
        return np.asarray(stepped | (earth_fault & ~previous(earth_fault, self._earth_fault)))

    def disturbed(self, quantities: Quantities, steps: Bools) -> Bools:
        """The frames at or shortly after a step."""
        frames = quantities.frames
        step_us = self._step_us[frames.terminal]
        if steps.any():
            # Each row's last step in this batch, or else its terminal's first row.
            source = np.maximum.accumulate(np.where(steps | first_of_group(frames.terminal), np.arange(len(steps)), 0))
            step_us = np.where(steps[source], frames.time_us[source], step_us)
            last = last_of_group(frames.terminal)
            self._step_us[frames.terminal[last]] = step_us[last]
        return np.asarray((frames.time_us >= step_us) & (frames.time_us - step_us <= _DISTURBED_FOR_US))
