"""The thermal model of IEC 60076-7, with each state relaxed exactly over a step of any length."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

from config.thermal import CoolingStage, Thermal

WTI_LAG_MIN = 4.0
# Where each kind of paper ages at its normal rate.
NORMAL_HOT_SPOT_C = {"kraft": 98.0, "upgraded": 110.0}
# Ageing doubles every 6 K, so it is summed in short steps even where samples are far apart.
_AGEING_STEP_MIN = 1.0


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
        losses_pu = (1 + self.loss_ratio_r * load_pu**2) / (1 + self.loss_ratio_r * self.rating_pu**2)
        # Fans cool the oil. The winding's gradient over the oil is set by its current alone.
        gradient_k = self.hot_spot_gradient_k * load_pu**self.cooling.winding_exponent_y
        return ThermalState(
            top_oil_c=ambient_c + self.top_oil_rise_k * losses_pu**self.cooling.oil_exponent_x,
            h1_k=self.cooling.k21 * gradient_k,
            h2_k=(self.cooling.k21 - 1) * gradient_k,
            wti_gradient_k=self.hot_spot_gradient_k * load_pu**self.wti_exponent,
        )

    def step(self, state: ThermalState, load_pu: float, ambient_c: float, minutes: float) -> ThermalState:
        """The state after this load and ambient have stood for this long."""
        target = self.steady(load_pu, ambient_c)
        steps = max(1, math.ceil(minutes / _AGEING_STEP_MIN))
        step_min = minutes / steps
        for _ in range(steps):
            middle = self.relax(state, target, step_min / 2)
            state = self.relax(state, target, step_min, self.ageing_rate(middle.hot_spot_c) * step_min / 60)
        return state

    def relax(self, state: ThermalState, target: ThermalState, minutes: float, aged_h: float = 0) -> ThermalState:
        _, _, k11, _, k22, oil_tau_min, winding_tau_min = self.cooling

        def towards(now: float, final: float, tau_min: float) -> float:
            return final + (now - final) * math.exp(-minutes / tau_min)

        return ThermalState(
            towards(state.top_oil_c, target.top_oil_c, k11 * oil_tau_min),
            towards(state.h1_k, target.h1_k, k22 * winding_tau_min),
            towards(state.h2_k, target.h2_k, oil_tau_min / k22),
            towards(state.wti_gradient_k, target.wti_gradient_k, WTI_LAG_MIN),
            state.loss_of_life_hours + aged_h,
        )

    def ageing_rate(self, hot_spot_c: float) -> float:
        """Hours of insulation life used per hour."""
        hot_spot_c = min(max(hot_spot_c, -100), 400)
        if self.paper == "upgraded":
            return math.exp(15000 / 383 - 15000 / (hot_spot_c + 273))
        return math.pow(2, (hot_spot_c - 98) / 6)
