"""Notices thermometers that stand still or fall silent."""

from dataclasses import dataclass

import numpy as np

from engine.basics.arrays import Bools, Floats, first_of_group, last_of_group, previous_in_group
from engine.basics.clock import HOUR_US, MINUTE_US, NEVER_US
from engine.basics.series import held
from engine.basics.table import Table

GAUGES = {"OTI": "measured_oti_c", "WTI": "measured_wti_c", "ambient sensor": "ambient_c"}
_FROZEN_MIN, _FROZEN_K = 10, 2
# A longer step between rows is an outage or a change of clock, in which no gauge was watched.
_MAX_STEP_US = 2 * HOUR_US


@dataclass(frozen=True)
class GaugeStates:
    """A row for each of the transformers' table, and a column for each of GAUGES."""

    still_min: Floats
    # How far the gauge should have moved since it last did.
    due_change_k: Floats
    # NaN for one that has never been read.
    silent_min: Floats

    @property
    def frozen(self) -> Bools:
        """The OTI or the WTI may be stuck. That is not yet worth an alarm, but nothing else is to rest on them."""
        return np.asarray(((self.still_min > _FROZEN_MIN) & (self.due_change_k > _FROZEN_K)).any(axis=1))


class Gauges:
    def __init__(self, transformers: int) -> None:
        self._value_c, self._changed_min, self._due_c, self._read_min = np.full((4, len(GAUGES) * transformers), np.nan)
        self._time_us, self._watched_us = np.full(transformers, NEVER_US), np.zeros(transformers, dtype=np.int64)

    def step(self, table: Table) -> GaugeStates:
        read_c = np.array([table.column(name) for name in GAUGES.values()])
        # Without a model, each of the two gauges is held against the other.
        due_c = np.array([table.column("top_oil_c"), table.column("wti_c"), np.full(len(table), np.nan)])
        due_c[:2] = np.where(np.isnan(due_c[:2]), read_c[[1, 0]], due_c[:2])

        keys = (table.asset * len(GAUGES) + np.arange(len(GAUGES))[:, None]).ravel()
        now_min, value_c, due_c = np.tile(self._watched_min(table), len(GAUGES)), read_c.ravel(), due_c.ravel()
        changed = value_c != previous_in_group(keys, value_c, self._value_c)
        columns = (
            now_min - held(keys, now_min, changed, self._changed_min),
            np.abs(due_c - held(keys, due_c, changed, self._due_c)),
            now_min - held(keys, now_min, ~np.isnan(value_c), self._read_min),
        )
        return GaugeStates(*(column.reshape(len(GAUGES), -1).T for column in columns))

    def _watched_min(self, table: Table) -> Floats:
        """For how long each row's transformer has been watched."""
        step_us = table.time_us - previous_in_group(table.asset, table.time_us, self._time_us)
        step_us[(step_us < 0) | (step_us > _MAX_STEP_US)] = 0
        total_us, first, last = np.cumsum(step_us), first_of_group(table.asset), last_of_group(table.asset)
        watched_us = self._watched_us[table.asset] + total_us - (total_us - step_us)[first][np.cumsum(first) - 1]
        self._watched_us[table.asset[last]] = watched_us[last]
        return np.asarray(watched_us / MINUTE_US)
