"""Follows one transformer's temperatures from its load and its readings."""

from dataclasses import dataclass, replace
from operator import sub
from typing import Any, NamedTuple

from config.thermal import Thermal
from config.transformers import Transformer
from engine.basics.clock import HOUR_US, MINUTE_US, NEVER_US, SECOND_US
from engine.plant.thermal.doubt import Doubt
from engine.plant.thermal.forecast import Forecast, forecast
from engine.plant.thermal.model import ThermalModel, ThermalState
from engine.plant.thermal.readings import MAX_AGE_US, Readings
from engine.plant.thermal.skew import TOLERANCE_US

# Over a longer gap the load is unknown, so no loss of life is counted for it.
_MAX_AGEING_GAP_US = 6 * HOUR_US
_FAST_LOAD_US = 5 * SECOND_US
# A forecast is kept for the rest of its minute, unless the load or a temperature moves by this much.
_FORECAST_LOAD_PU, _FORECAST_K = 0.02, 0.5
# Oil that is this much too hot is taken to be poorly cooled, and to stay so.
_POOR_COOLING_K = 5.0
# A stream often starts with its transformer. Inrush and motor starts are over within this time.
_SETTLE_US = 30 * SECOND_US
# IEC 60076-7 allows no more than this for hours on end, so more is not how things have stood.
_MAX_STEADY_PU = 1.5
_OUTAGE_INTERVALS = 3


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
    cooling_stage: int | None = None
    oil_excess_k: float | None = None
    implausible_oti_c: float | None = None
    implausible_wti_c: float | None = None
    implausible_ambient_c: float | None = None
    time_to_alarm_min: float | None = None
    time_to_trip_min: float | None = None
    load_limit_30min_pu: float | None = None
    load_limit_2h_pu: float | None = None
    load_limit_continuous_pu: float | None = None
    normal_ageing_load_pu: float | None = None


@dataclass
class _Unseen:
    """The time before a start, or an outage. It is given the least load of the first moments after it."""

    state: ThermalState | None
    since_us: int
    settled_us: int
    load_pu: float


class Tracker:
    """The model steps by the load's own stamps. A status is dated by a stamp less the skew of its clock."""

    def __init__(self, transformer: Transformer) -> None:
        self.transformer = transformer
        self.readings = Readings()
        thermal = transformer.thermal
        # One for each cooling stage, with full cooling last.
        self._models = [ThermalModel.of(thermal, stage) for stage in (*thermal.stages, None)] if thermal else []
        self.state: ThermalState | None = None
        self._time_us = NEVER_US
        self._status_us = self._status_arrival_us = NEVER_US
        self._gap_us = self._gap_before_us = HOUR_US
        self._unseen: _Unseen | None = None
        self._load_pu: float | None = None
        self._load_arrival_us = NEVER_US
        self._ambient_ever_read = False
        self._doubt = Doubt()
        self._forecast: tuple[tuple[float, ...], Forecast] | None = None

    def load_arrived(self, time_us: int, arrival_us: int) -> None:
        """Statuses that a fast clock has dated in the future must not hold back those that follow."""
        changed = self.readings.load_skew.observe(time_us, arrival_us)
        if (changed or time_us < self._time_us) and self._status_us > arrival_us + TOLERANCE_US:
            self._status_us = NEVER_US

    def load(self, time_us: int, load_pu: float, now_us: int) -> tuple[int, Status]:
        """Steps to this time, on the load that has stood since the last."""
        self._step(time_us, load_pu, now_us)
        return self._dated_status(time_us - self.readings.load_skew.ahead_us, now_us)

    def reading_due(self, time_us: int, now_us: int) -> list[tuple[int, Status]]:
        """A fast load stream takes readings along; otherwise each needs a status of its own."""
        if self._gap_us <= _FAST_LOAD_US and now_us - self._load_arrival_us <= _FAST_LOAD_US:
            return []
        if self._status_us > now_us + TOLERANCE_US:
            # Until a fast load clock is found out, delays must run on it.
            time_us = self._status_us + now_us - self._status_arrival_us
        return [self._dated_status(time_us, now_us)]

    def saved(self) -> dict[str, Any] | None:
        if self.state is None:
            return None
        known = {"time_us": self._time_us, "load_pu": self._load_pu, "ambient_ever_read": self._ambient_ever_read}
        return known | {"doubt": vars(self._doubt).copy()} | self.state._asdict()

    def restore(self, saved: dict[str, Any]) -> None:
        self.state = ThermalState(**{name: saved[name] for name in ThermalState._fields})
        self._time_us, self._ambient_ever_read = saved["time_us"], saved["ambient_ever_read"]
        self._doubt = Doubt(**saved.get("doubt", {}))
        # A quick restart is no outage, or a service that keeps crashing would count too little ageing.
        self._load_pu, self._gap_before_us = saved.get("load_pu"), 0

    def _dated_status(self, time_us: int, now_us: int) -> tuple[int, Status]:
        """Never older than the last, so that what comes late cannot bring an old state back."""
        self._status_us, self._status_arrival_us = max(time_us, self._status_us), now_us
        reading_us = self._status_us + self.readings.skew.ahead_us
        self.readings.forget_before(reading_us)
        return self._status_us, self._status(reading_us, now_us)

    def _step(self, load_us: int, load_pu: float, now_us: int) -> None:
        before_us, before_pu, usual_us = self._time_us, self._load_pu, min(self._gap_us, self._gap_before_us)
        self._gap_before_us, self._gap_us = self._gap_us, max(load_us - before_us, 0)
        self._time_us, self._load_pu, self._load_arrival_us = load_us, load_pu, now_us
        time_us = self.readings.beside_load_us(load_us)
        thermal, minutes = self.transformer.thermal, self._gap_us / MINUTE_US
        if not thermal:
            return
        read_c, _ = self.readings.temperature_c("ambient_c", time_us, now_us)
        ambient_c = thermal.assumed_ambient_c if read_c is None else read_c
        if self.state and read_c is not None and not self._ambient_ever_read:
            # All of the state so far rests on the assumed ambient, and the model is linear in it.
            self.state = self.state._replace(top_oil_c=self.state.top_oil_c + read_c - thermal.assumed_ambient_c)
            self._doubt = Doubt(history_share=1.0)
            if self._unseen and (old := self._unseen.state):
                self._unseen.state = old._replace(top_oil_c=old.top_oil_c + read_c - thermal.assumed_ambient_c)
        self._ambient_ever_read |= read_c is not None

        model = self._models[self._stage(thermal, time_us, now_us)]
        oil_tau_min = model.cooling.oil_tau_min
        hotter_k = max(thermal.max_ambient_c - ambient_c, 0) if read_c is None else 0
        self._doubt.step(minutes, hotter_k, model.cooling.k11 * oil_tau_min, oil_tau_min)
        if self._gap_us > MAX_AGE_US:
            self._doubt.lose_history()
        if self._unseen:
            self._settle(self._unseen, model, load_pu, ambient_c, before_us)
        outage = self._gap_us > max(_OUTAGE_INTERVALS * usual_us, _SETTLE_US)
        if not self._unseen and (before_pu is None or outage):
            self._unseen = _Unseen(self.state, before_us, load_us + _SETTLE_US, load_pu)
            # Until it has settled, the gap is given no more than the load before it, or else the rating.
            load_pu = min(load_pu, 1 if before_pu is None else before_pu) if self.state else load_pu
        target = model.steady(load_pu, ambient_c)
        if self.state:
            self._doubt.follow(minutes, target.top_oil_c - self.state.top_oil_c, model.cooling.k11 * oil_tau_min)
        if self.state or load_pu <= _MAX_STEADY_PU:
            self.state = _advanced(model, self.state, target, self._gap_us)

    def _settle(self, unseen: _Unseen, model: ThermalModel, load_pu: float, ambient_c: float, before_us: int) -> None:
        """Takes the state at the sample before this one afresh, where more is now known of the unseen load."""
        over = not unseen.settled_us - _SETTLE_US <= self._time_us <= unseen.settled_us
        lower = load_pu < unseen.load_pu and (not over or unseen.load_pu > _MAX_STEADY_PU)
        if lower:
            unseen.load_pu = load_pu
        if over:
            self._unseen = None
        # A start is cheap to take afresh at once. A gap is gone through again only at the end.
        reseed = unseen.state is None and lower and load_pu <= _MAX_STEADY_PU
        if reseed or (over and (unseen.state is not None or self.state is None)):
            unseen_us = max(before_us - unseen.since_us, 0)
            target = model.steady(min(unseen.load_pu, _MAX_STEADY_PU), ambient_c)
            self.state = _advanced(model, unseen.state, target, unseen_us)
            if unseen_us > MAX_AGE_US:
                self._doubt.lose_history()

    def _stage(self, thermal: Thermal, time_us: int, now_us: int) -> int:
        """As reported, or else as the oil's temperature calls for."""
        if not thermal.stages:
            return 0
        if (reported := self.readings.cooling_stage(time_us)) is not None:
            return min(reported, len(thermal.stages))
        oil_c, _ = self.readings.temperature_c("oti_c", time_us, now_us)
        if oil_c is None and self.state:
            oil_c = self.state.top_oil_c
        return len(thermal.stages) if oil_c is None else thermal.stage_called(oil_c)

    def _status(self, time_us: int, now_us: int) -> Status:
        readings, thermal, state = self.readings, self.transformer.thermal, self.state
        oti_c, bad_oti_c = readings.temperature_c("oti_c", time_us, now_us)
        wti_c, bad_wti_c = readings.temperature_c("wti_c", time_us, now_us)
        ambient_c, bad_ambient_c = readings.temperature_c("ambient_c", time_us, now_us)
        load_pu = self._load_pu if now_us - self._load_arrival_us <= MAX_AGE_US else None
        stage = readings.cooling_stage(time_us)
        # In the order of Status's fields. This runs every second for every transformer, and keywords are slow.
        reported, implausible = (oti_c, wti_c, readings.tap(time_us), stage), (bad_oti_c, bad_wti_c, bad_ambient_c)
        if load_pu is None or not (state and thermal):
            return Status(load_pu, ambient_c, None, None, None, None, None, None, *reported, None, *implausible)
        excess_k = None if oti_c is None else self._doubt.excess_k(oti_c - state.top_oil_c)
        assumed_c, hot_spot_c = thermal.assumed_ambient_c if ambient_c is None else None, state.hot_spot_c
        ageing = self._models[-1].ageing_rate(hot_spot_c), state.loss_of_life_hours
        modelled = state.top_oil_c, hot_spot_c, *ageing, None if oti_c is None else oti_c + state.wti_gradient_k
        ahead = self._look_ahead(thermal, state, load_pu, oti_c, ambient_c, stage, excess_k or 0)
        return Status._make((load_pu, ambient_c, assumed_c, *modelled, *reported, excess_k, *implausible, *ahead))

    def _look_ahead(
        self,
        thermal: Thermal,
        state: ThermalState,
        load_pu: float,
        oti_c: float | None,
        ambient_c: float | None,
        stage: int | None,
        excess_k: float,
    ) -> Forecast:
        """From the oil as it is measured, and with the cooling as it is found."""
        oil_c = state.top_oil_c if oti_c is None else oti_c
        ambient_c = thermal.assumed_ambient_c if ambient_c is None else ambient_c
        # Fans will start as the oil warms, unless they should have by now.
        stage = stage if stage is not None and stage < thermal.stage_called(oil_c) else len(thermal.stages)
        # Scaled so that a change of 1 in any of them calls for a new forecast.
        levels = load_pu / _FORECAST_LOAD_PU, oil_c / _FORECAST_K, ambient_c / _FORECAST_K
        inputs = (self._time_us // MINUTE_US, stage, *levels)
        if not self._forecast or max(map(abs, map(sub, inputs, self._forecast[0]))) >= 1:
            model = self._models[stage]
            if excess_k > _POOR_COOLING_K:
                poorer = 1 + excess_k / max(state.top_oil_c - ambient_c, model.top_oil_rise_k / 4)
                model = replace(model, top_oil_rise_k=model.top_oil_rise_k * poorer)
            self._forecast = inputs, forecast(model, thermal, state._replace(top_oil_c=oil_c), load_pu, ambient_c)
        return self._forecast[1]


def _advanced(model: ThermalModel, state: ThermalState | None, target: ThermalState, span_us: int) -> ThermalState:
    if state is None:
        return target
    if span_us > _MAX_AGEING_GAP_US:
        return model.relax(state, target, span_us / MINUTE_US)
    return model.towards(state, target, span_us / MINUTE_US)
