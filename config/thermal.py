"""A transformer's thermal data."""

from typing import Literal

from pydantic import Field

from config.base import Model, Positive


class Thermal(Model):
    cooling: Literal["distribution_ONAN", "ONAN", "ONAF", "OF", "OFAF", "OFWF", "OD", "ODAF", "ODWF"]
    top_oil_rise_k: Positive
    winding_gradient_k: Positive
    hot_spot_factor: Positive = 1.3
    load_loss_kw: Positive
    no_load_loss_kw: Positive
    wti_exponent: Positive = Field(1.6, le=3)
    oti_alarm_c: float = 90
    wti_alarm_c: float = 105
    paper: Literal["kraft", "upgraded"] = "kraft"
    assumed_ambient_c: float = Field(20, description="Used while no ambient reading is at hand")
