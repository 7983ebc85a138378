"""Looks ahead: when the gauges will alarm and trip, and what load would keep them from it."""

from collections.abc import Callable
from typing import NamedTuple

from config.thermal import Thermal
from engine.plant.thermal.model import NORMAL_HOT_SPOT_C, ThermalModel, ThermalState

# IEC 60076-7 holds the current to this in cyclic and long emergency loading, however cool the unit is.
_MAX_LOAD_PU = 1.5
_LOAD_RESOLUTION_PU = 0.001
_TIME_RESOLUTION_MIN = 0.1
# The winding may heat while the oil still cools, so the first crossing is looked for in steps.
_LOOK_AT_MIN = (0, 2, 5, 10, 20, 40, 80, 160, 320, 720, 1440)


class Forecast(NamedTuple):
    """A time is None if the limit is not reached within a day."""

    time_to_alarm_min: float | None
    time_to_trip_min: float | None
    load_limit_30min_pu: float
    load_limit_2h_pu: float
    load_limit_continuous_pu: float
    normal_ageing_load_pu: float


def forecast(model: ThermalModel, thermal: Thermal, state: ThermalState, load_pu: float, ambient_c: float) -> Forecast:
    def time_to(limits_c: tuple[float, float]) -> float | None:
        target = model.steady(load_pu, ambient_c)

        def within(minutes: float) -> bool:
            return _within(model.relax(state, target, minutes), limits_c)

        earlier_min = 0
        for minutes in _LOOK_AT_MIN:
            if not within(minutes):
                return _greatest(within, earlier_min, minutes, _TIME_RESOLUTION_MIN)
            earlier_min = minutes
        return None

    def load_limit(holds: Callable[[ThermalState], bool]) -> float:
        return _greatest(lambda load_pu: holds(model.steady(load_pu, ambient_c)), 0, _MAX_LOAD_PU, _LOAD_RESOLUTION_PU)

    alarms_c = thermal.alarms_c
    return Forecast(
        time_to(alarms_c),
        time_to(thermal.trips_c),
        load_limit(lambda target: _within(model.relax(state, target, 30), alarms_c)),
        load_limit(lambda target: _within(model.relax(state, target, 120), alarms_c)),
        load_limit(lambda target: _within(target, alarms_c)),
        load_limit(lambda target: target.hot_spot_c <= NORMAL_HOT_SPOT_C[model.paper]),
    )


def _within(state: ThermalState, limits_c: tuple[float, float]) -> bool:
    return state.top_oil_c <= limits_c[0] and state.top_oil_c + state.wti_gradient_k <= limits_c[1]


def _greatest(holds: Callable[[float], bool], low: float, high: float, resolution: float) -> float:
    """The greatest value for which it holds, by bisection; `low` if there is none."""
    if holds(high):
        return high
    while high - low > resolution:
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low
