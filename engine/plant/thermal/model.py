"""The thermal model of IEC 60076-7, with each state relaxed exactly over a step of any length."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, partial
from typing import NamedTuple, Self, TypeVar

import numpy as np

from config.thermal import CoolingStage, Thermal
from engine.basics.arrays import Floats

WTI_LAG_MIN = 4.0
# Where each kind of paper ages at its normal rate.
NORMAL_HOT_SPOT_C = {"kraft": 98.0, "upgraded": 110.0}
# Ageing doubles every 6 K, so it is summed in short steps even where samples are far apart.
_AGEING_STEP_MIN = 1.0
# From so many steps on, arrays are quicker than a loop.
_MANY_STEPS = 40
_AGEING_RANGE_C = -100.0, 400.0

_N = TypeVar("_N", float, Floats)


class Cooling(NamedTuple):
    oil_exponent_x: float
    winding_exponent_y: float
    k11: float
    k21: float
    k22: float
    oil_tau_min: float
    winding_tau_min: float


COOLING = {
    "distribution_ONAN": Cooling(0.8, 1.6, 1, 1, 2, 180, 4),
    "ONAN": Cooling(0.8, 1.3, 0.5, 2, 2, 210, 10),
    "ONAF": Cooling(0.8, 1.3, 0.5, 2, 2, 150, 7),
    **dict.fromkeys(("OF", "OFAF", "OFWF"), Cooling(1, 1.3, 1, 1.3, 1, 90, 7)),
    **dict.fromkeys(("OD", "ODAF", "ODWF"), Cooling(1, 2, 1, 1, 1, 90, 7)),
}


class ThermalState(NamedTuple):
    top_oil_c: float
    # The hot spot's rise over top oil is h1 - h2: the winding heats at once, and the oil flow catches up slowly.
    h1_k: float
    h2_k: float
    wti_gradient_k: float
    loss_of_life_hours: float = 0.0

    @property
    def hot_spot_c(self) -> float:
        return self.top_oil_c + self.h1_k - self.h2_k


# Twice as quick as the class's own constructor.
_state = partial(tuple.__new__, ThermalState)


class Course(NamedTuple):
    """The temperatures at the end of each step, and the state after the last."""

    top_oil_c: Floats
    hot_spot_c: Floats
    end: ThermalState


@dataclass(frozen=True)
class ThermalModel:
    cooling: Cooling
    top_oil_rise_k: float
    hot_spot_gradient_k: float
    loss_ratio_r: float
    wti_exponent: float
    paper: str
    # The load that gives the rated top-oil rise: less than 1 while some of the cooling is off.
    rating_pu: float = 1.0

    @classmethod
    def of(cls, thermal: Thermal, stage: CoolingStage | None = None) -> Self:
        return cls(
            COOLING[(stage or thermal).cooling],
            thermal.top_oil_rise_k,
            thermal.hot_spot_factor * thermal.winding_gradient_k,
            thermal.load_loss_kw / thermal.no_load_loss_kw,
            thermal.wti_exponent,
            thermal.paper,
            stage.rating_percent / 100 if stage else 1.0,
        )

    def steady(self, load_pu: float, ambient_c: float) -> ThermalState:
        return _state((*self._targets(load_pu, ambient_c), 0.0))

    def step(self, state: ThermalState, load_pu: float, ambient_c: float, minutes: float) -> ThermalState:
        """The state after this load and ambient have stood for this long."""
        return self.towards(state, self._targets(load_pu, ambient_c), minutes)

    def towards(self, state: ThermalState, target: Sequence[float], minutes: float) -> ThermalState:
        """`step`, for one who knows where the temperatures settle. It is the cost of every live sample."""
        steps = math.ceil(minutes / _AGEING_STEP_MIN) or 1
        step_min = minutes / steps
        if steps >= _MANY_STEPS:
            return self._run(state, [np.full(steps, each) for each in target[:4]], step_min).end
        oil_c, h1_k, h2_k, wti_k, aged_h = state
        to_oil_c, to_h1_k, to_h2_k, to_wti_k = target[:4]
        (half_oil, half_h1, half_h2, _), (oil, h1, h2, wti) = self._kept(step_min / 2), self._kept(step_min)
        for _ in range(steps):
            oil_c, h1_k, h2_k = oil_c - to_oil_c, h1_k - to_h1_k, h2_k - to_h2_k
            middle_c = (to_oil_c + oil_c * half_oil) + (to_h1_k + h1_k * half_h1) - (to_h2_k + h2_k * half_h2)
            aged_h += self.ageing_rate(middle_c) * step_min / 60
            oil_c, h1_k, h2_k = to_oil_c + oil_c * oil, to_h1_k + h1_k * h1, to_h2_k + h2_k * h2
            wti_k = to_wti_k + (wti_k - to_wti_k) * wti
        return _state((oil_c, h1_k, h2_k, wti_k, aged_h))

    def run(self, state: ThermalState, load_pu: Floats, ambient_c: Floats, step_min: float) -> Course:
        """`step` through a series, in which each load and ambient stands for a step of a minute or less."""
        return self._run(state, self._targets(load_pu, ambient_c), step_min)

    def _run(self, state: ThermalState, targets: Sequence[Floats], step_min: float) -> Course:
        ends, middles = [], []
        for start, target, tau_min in zip(state, targets, _taus_min(self.cooling), strict=False):
            kept = math.exp(-step_min / tau_min)
            course = _decaying_sums(np.append(start, (1 - kept) * target), kept)
            ends.append(course[1:])
            middles.append(target + (course[:-1] - target) * math.sqrt(kept))
        middle_c = np.clip(middles[0] + middles[1] - middles[2], *_AGEING_RANGE_C)
        aged_h = float(self._ageing_rate(middle_c).sum()) * step_min / 60
        oil_c, h1_k, h2_k, wti_k = (float(course[-1]) for course in ends)
        end = ThermalState(oil_c, h1_k, h2_k, wti_k, state.loss_of_life_hours + aged_h)
        return Course(ends[0], ends[0] + ends[1] - ends[2], end)

    def relax(self, state: ThermalState, target: ThermalState, minutes: float, aged_h: float = 0) -> ThermalState:
        oil_c, h1_k, h2_k, wti_k, _ = target
        oil, h1, h2, wti = self._kept(minutes)
        return _state(
            (
                oil_c + (state.top_oil_c - oil_c) * oil,
                h1_k + (state.h1_k - h1_k) * h1,
                h2_k + (state.h2_k - h2_k) * h2,
                wti_k + (state.wti_gradient_k - wti_k) * wti,
                state.loss_of_life_hours + aged_h,
            )
        )

    def ageing_rate(self, hot_spot_c: float) -> float:
        """Hours of insulation life used per hour."""
        low_c, high_c = _AGEING_RANGE_C
        return self._ageing_rate(low_c if hot_spot_c < low_c else high_c if hot_spot_c > high_c else hot_spot_c)

    def _ageing_rate(self, hot_spot_c: _N) -> _N:
        upgraded = self.paper == "upgraded"
        rate: _N = math.e ** (15000 / 383 - 15000 / (hot_spot_c + 273)) if upgraded else 2 ** ((hot_spot_c - 98) / 6)
        return rate

    def _targets(self, load_pu: _N, ambient_c: _N) -> tuple[_N, _N, _N, _N]:
        """Where the four temperatures of a ThermalState settle."""
        oil_exponent_x, winding_exponent_y, _, k21, _, _, _ = self.cooling
        losses_pu = (1 + self.loss_ratio_r * load_pu**2) / (1 + self.loss_ratio_r * self.rating_pu**2)
        # Fans cool the oil. The winding's gradient over the oil is set by its current alone.
        gradient_k = self.hot_spot_gradient_k * load_pu**winding_exponent_y
        return (
            ambient_c + self.top_oil_rise_k * losses_pu**oil_exponent_x,
            k21 * gradient_k,
            (k21 - 1) * gradient_k,
            self.hot_spot_gradient_k * load_pu**self.wti_exponent,
        )

    @cached_property
    def _kept(self) -> Callable[[float], list[float]]:
        return _kept_by_minutes(self.cooling)


def _taus_min(cooling: Cooling) -> tuple[float, float, float, float]:
    _, _, k11, _, k22, oil_tau_min, winding_tau_min = cooling
    return k11 * oil_tau_min, k22 * winding_tau_min, oil_tau_min / k22, WTI_LAG_MIN


@cache
def _kept_by_minutes(cooling: Cooling) -> Callable[[float], list[float]]:
    """The share of its distance from its target that each temperature keeps. The same spans come again and again."""
    taus_min = _taus_min(cooling)
    return lru_cache(maxsize=256)(lambda minutes: [math.exp(-minutes / tau_min) for tau_min in taus_min])


def _decaying_sums(values: Floats, kept: float) -> Floats:
    """x[n] += kept * x[n - 1] for every n in turn. Each pass doubles how far back a sum reaches."""
    reach = 1
    while reach < len(values) and kept > 1e-18:
        values[reach:] += kept * values[:-reach]
        reach, kept = 2 * reach, kept * kept
    return values
