"""Follows each motor's starts and its thermal state."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from config.site import Site
from engine.basics.arrays import Bools, Floats, Ints, previous_in_group
from engine.basics.clock import NEVER_US, SECOND_US
from engine.basics.series import rounds, rows_of, table_of
from engine.basics.table import Table
from engine.plant.meters.layout import owners
from engine.plant.meters.samples import Samples

STOPPED_PU = 0.1
# A cage motor draws this much only while it is far from full speed.
LOCKED_PU = 2.0
# Samples that are further apart than this cannot time a start.
_FAST_S = 2.5
# A motor at rest has no fan.
_STANDSTILL_COOLING = 3.0
# Makers give starting and withstand times over this range of voltage. Below it a motor may never run up.
_STARTING_RANGE_PU = (0.8, 1.1)
# A gap of more than this many times the one before is an outage, in which the motor may have stopped.
_OUTAGE_INTERVALS = 3


@dataclass(frozen=True)
class MotorStates:
    motor: Ints
    time_us: Ints
    phases_pu: Floats
    heating_pu: Floats
    # 1 is the thermal limit.
    thermal_pu: Floats
    single_phasing: Bools
    starting: Bools
    # For how long it has drawn a locked rotor's current: the seconds at rated voltage that give the same I²t.
    locked_s: Floats
    # Of the start in progress, or else of the last.
    start_s: Floats
    start_dip_percent: Floats
    starts: Floats


class Motors:
    def __init__(self, site: Site) -> None:
        motors = site.motors
        self._ids = [motor.id for motor in motors]
        self._owner = owners(site, [(motor.id, motor.bus) if motor.rated_current_a else None for motor in motors])
        self._rated_a = np.array([motor.rated_current_a for motor in motors], dtype=float)
        self._k = np.array([motor.negative_sequence_factor for motor in motors])
        self._limit = np.array([motor.overload_pu**2 for motor in motors])
        # Such that a stall from rated load reaches the limit just at the end of the hot withstand time.
        locked = np.array([motor.start_current_pu**2 for motor in motors])
        self._tau_s = np.array([motor.withstand_s for motor in motors]) / np.log((locked - 1) / (locked - self._limit))

        self._time_us, self._began_us = np.full((2, len(motors)), NEVER_US)
        self._heating_pu, self._v_pu, self._rest_pu = np.full((3, len(motors)), np.nan)
        self._thermal_pu, self._start_s, self._dip_percent = np.full((3, len(motors)), np.nan)
        self._starts, self._locked_s, self._gap_s = np.zeros((3, len(motors)))
        self._heavy = np.zeros(len(motors), dtype=bool)

    def step(self, samples: Samples) -> MotorStates | None:
        rows, motor = rows_of(self._owner, samples.terminal)
        measured = ~np.isnan(samples.i_a[rows, 0])
        rows, motor = rows[measured], motor[measured]
        if not len(rows):
            return None
        time_us, v_pu, rated_a = samples.time_us[rows], samples.balanced_v_pu[rows], self._rated_a[motor, None]
        phases_pu, (_, i1, i2) = np.abs(samples.i_a[rows]) / rated_a, (np.abs(samples.i012_a[rows]) / rated_a).T
        heating_pu = np.sqrt(i1**2 + self._k[motor] * i2**2)
        gap_s = np.maximum(time_us - previous_in_group(motor, time_us, self._time_us), 0) / SECOND_US
        before_pu = previous_in_group(motor, heating_pu, self._heating_pu)
        before_v_pu = previous_in_group(motor, v_pu, self._v_pu)
        # The lesser of two samples, so that one which caught a start or a fault does not stand for a whole gap.
        standing_pu = np.fmin(heating_pu, np.where(np.isnan(before_pu), 1, before_pu))
        tau_s = self._tau_s[motor] * np.where(np.fmax(heating_pu, before_pu) < STOPPED_PU, _STANDSTILL_COOLING, 1)
        locked = (i1 > LOCKED_PU) & (i2 < 0.25 * i1) & (gap_s <= _FAST_S)

        lowest, middle, highest = np.sort(phases_pu, axis=1).T
        single_phasing = (middle > 2 * STOPPED_PU) & (lowest < 0.15 * middle)
        heavy = (highest > LOCKED_PU) & ~single_phasing
        still_heavy = heavy & previous_in_group(motor, heavy, self._heavy)
        # The first sample has no gap before it.
        usual_s = previous_in_group(motor, np.where(np.isnan(before_pu), 0, gap_s), self._gap_s)
        watched_s = np.minimum(gap_s, np.maximum(_OUTAGE_INTERVALS * usual_s, _FAST_S))
        rated_s = watched_s * np.nan_to_num(v_pu, nan=1).clip(*_STARTING_RANGE_PU) ** 2

        thermal_pu, locked_s, start_s, dip_percent, starts = np.empty((5, len(rows)))
        starting = np.empty(len(rows), dtype=bool)
        for at in rounds(motor):
            own = motor[at]
            target = standing_pu[at] ** 2 / self._limit[own]
            left = np.nan_to_num(self._thermal_pu[own] - target) * np.exp(-gap_s[at] / tau_s[at])
            thermal_pu[at] = self._thermal_pu[own] = target + left
            locked_s[at] = self._locked_s[own] = np.where(still_heavy[at], self._locked_s[own] + rated_s[at], 0)

            begins = locked[at] & (before_pu[at] < STOPPED_PU)
            self._began_us[own] = np.where(begins, time_us[at], np.where(locked[at], self._began_us[own], NEVER_US))
            self._rest_pu[own[begins]], self._dip_percent[own[begins]] = before_v_pu[at[begins]], np.nan
            self._starts[own] += begins
            starting[at] = self._began_us[own] != NEVER_US
            now, those = at[starting[at]], own[starting[at]]
            self._start_s[those] = (time_us[now] - self._began_us[those]) / SECOND_US + gap_s[now]
            self._dip_percent[those] = np.fmax(self._dip_percent[those], 100 * (1 - v_pu[now] / self._rest_pu[those]))
            start_s[at], dip_percent[at], starts[at] = self._start_s[own], self._dip_percent[own], self._starts[own]

        return MotorStates(
            motor,
            time_us,
            phases_pu,
            heating_pu,
            thermal_pu,
            single_phasing,
            starting,
            locked_s,
            start_s,
            dip_percent,
            starts,
        )

    def table(self, states: MotorStates) -> Table:
        columns = {
            "load_pu": states.phases_pu.max(axis=1),
            "heating_current_pu": states.heating_pu,
            "thermal_state_pu": states.thermal_pu,
            "starts": states.starts,
            "start_time_s": states.start_s,
            "start_dip_percent": states.start_dip_percent,
        }
        return table_of("motor", self._ids, states.motor, states.time_us, columns)

    def saved(self) -> dict[str, Any]:
        return {
            name: {"time_us": int(self._time_us[n]), "thermal_pu": self._thermal_pu[n], "starts": self._starts[n]}
            for n, name in enumerate(self._ids)
            if self._time_us[n] != NEVER_US
        }

    def restore(self, saved: dict[str, Any]) -> None:
        for index, name in enumerate(self._ids):
            if own := saved.get(name):
                self._time_us[index], self._thermal_pu[index] = own["time_us"], own["thermal_pu"]
                self._starts[index] = own["starts"]
