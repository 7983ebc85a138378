"""Follows one transformer's temperatures from its load and its readings."""

from typing import Any, NamedTuple

import numpy as np

from config.transformers import Transformer
from engine.arrays import Floats, Ints
from engine.clock import HOUR_US, MINUTE_US, NEVER_US, SECOND_US
from engine.thermal.model import ThermalModel, ThermalState
from engine.thermal.readings import MAX_AGE_US, Readings

# More than this is fault current or a bad sample, and must not stand for the minutes until the next one.
_MAX_LOAD_PU = 3.0
# Over a longer gap the load is unknown, so no loss of life is counted for it.
_MAX_AGEING_GAP_US = 6 * HOUR_US
_FAST_LOAD_US = 5 * SECOND_US


class Status(NamedTuple):
    load_pu: float | None = None
    ambient_c: float | None = None
    assumed_ambient_c: float | None = None
    top_oil_c: float | None = None
    hot_spot_c: float | None = None
    ageing_rate_pu: float | None = None
    loss_of_life_hours: float | None = None
    wti_c: float | None = None
    measured_oti_c: float | None = None
    measured_wti_c: float | None = None
    tap: int | None = None


class Tracker:
    def __init__(self, transformer: Transformer) -> None:
        self.transformer = transformer
        self.readings = Readings()
        self.model = ThermalModel.of(transformer.thermal) if transformer.thermal else None
        self.state: ThermalState | None = None
        self._time_us = NEVER_US
        self._gap_us = HOUR_US
        self._load_pu: float | None = None
        self._load_arrival_us = NEVER_US
        self._squares: list[float] = []
        self._ambient_ever_read = False

    def load(self, time_us: Ints, load_pu: Floats, now_us: int) -> list[tuple[int, Status]]:
        """Steps at most once a second, on the RMS of the frames since the last step."""
        usable = load_pu <= _MAX_LOAD_PU
        time_us, squares = time_us[usable], (load_pu[usable] ** 2).tolist()
        ticks = np.flatnonzero(np.diff(time_us // SECOND_US, prepend=self._time_us // SECOND_US))
        statuses, used = [], 0
        for row in ticks.tolist():
            since_last, self._squares, used = self._squares + squares[used : row + 1], [], row + 1
            self._step(int(time_us[row]), (sum(since_last) / len(since_last)) ** 0.5, now_us)
            statuses.append((self._time_us, self._status(self._time_us, now_us)))
        self._squares += squares[used:]
        return statuses

    def reading_due(self, time_us: int, now_us: int) -> list[tuple[int, Status]]:
        """A fast load stream takes readings along; otherwise each needs a status of its own."""
        if self._gap_us <= _FAST_LOAD_US and now_us - self._load_arrival_us <= _FAST_LOAD_US:
            return []
        if now_us - self._load_arrival_us <= MAX_AGE_US:
            time_us = max(time_us, self._time_us)
        self.readings.forget_before(time_us)
        return [(time_us, self._status(time_us, now_us))]

    def saved(self) -> dict[str, Any] | None:
        if self.state is None:
            return None
        return {"time_us": self._time_us, "ambient_ever_read": self._ambient_ever_read, **self.state._asdict()}

    def restore(self, saved: dict[str, Any]) -> None:
        self.state = ThermalState(**{name: saved[name] for name in ThermalState._fields})
        self._time_us, self._ambient_ever_read = saved["time_us"], saved["ambient_ever_read"]

    def _step(self, time_us: int, load_pu: float, now_us: int) -> None:
        self._gap_us = max(time_us - self._time_us, 0)
        self._time_us, self._load_pu, self._load_arrival_us = time_us, load_pu, now_us
        self.readings.forget_before(time_us)
        if not (self.model and self.transformer.thermal):
            return
        assumed_c = self.transformer.thermal.assumed_ambient_c
        read_c = self.readings.temperature_c("ambient_c", time_us, now_us)
        ambient_c = assumed_c if read_c is None else read_c
        if self.state and read_c is not None and not self._ambient_ever_read:
            # All of the state so far rests on the assumed ambient, and the model is linear in it.
            self.state = self.state._replace(top_oil_c=self.state.top_oil_c + read_c - assumed_c)
        self._ambient_ever_read |= read_c is not None
        if self.state is None:
            self.state = self.model.steady(load_pu, ambient_c)
        elif self._gap_us > _MAX_AGEING_GAP_US:
            self.state = self.model.relax(self.state, self.model.steady(load_pu, ambient_c), self._gap_us / MINUTE_US)
        else:
            self.state = self.model.step(self.state, load_pu, ambient_c, self._gap_us / MINUTE_US)

    def _status(self, time_us: int, now_us: int) -> Status:
        oti_c, wti_c, ambient_c = (
            self.readings.temperature_c(name, time_us, now_us) for name in ("oti_c", "wti_c", "ambient_c")
        )
        status = Status(ambient_c=ambient_c, measured_oti_c=oti_c, measured_wti_c=wti_c, tap=self.readings.tap(time_us))
        if now_us - self._load_arrival_us > MAX_AGE_US:
            return status
        status = status._replace(load_pu=self._load_pu)
        if not (self.model and self.state and self.transformer.thermal):
            return status
        return status._replace(
            assumed_ambient_c=self.transformer.thermal.assumed_ambient_c if ambient_c is None else None,
            top_oil_c=self.state.top_oil_c,
            hot_spot_c=self.state.hot_spot_c,
            ageing_rate_pu=self.model.ageing_rate(self.state.hot_spot_c),
            loss_of_life_hours=self.state.loss_of_life_hours,
            wti_c=None if oti_c is None else oti_c + self.state.wti_gradient_k,
        )
