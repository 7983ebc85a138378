"""A transformer's thermal data."""

from itertools import pairwise
from typing import Literal, Self

from pydantic import Field, model_validator

from config.base import Model, Positive

CoolingKind = Literal["distribution_ONAN", "ONAN", "ONAF", "OF", "OFAF", "OFWF", "OD", "ODAF", "ODWF"]
_TRIP_ABOVE_ALARM_K = 10


class CoolingStage(Model):
    """A state with less than full cooling."""

    cooling: CoolingKind
    rating_percent: Positive = Field(le=100, description="The load that gives the rated top-oil rise in this stage")
    until_oil_c: float = Field(description="The top-oil temperature that starts the next stage")


class Thermal(Model):
    cooling: CoolingKind
    top_oil_rise_k: Positive
    winding_gradient_k: Positive
    hot_spot_factor: Positive = 1.3
    load_loss_kw: Positive
    no_load_loss_kw: Positive
    wti_exponent: Positive = Field(1.6, le=3)
    oti_alarm_c: float = 90
    wti_alarm_c: float = 105
    oti_trip_c: float | None = Field(None, description="Absent: 10 K above the alarm")
    wti_trip_c: float | None = Field(None, description="Absent: 10 K above the alarm")
    paper: Literal["kraft", "upgraded"] = "kraft"
    assumed_ambient_c: float = Field(20, description="Used while no ambient reading is at hand")
    max_ambient_c: float = Field(40, description="Without an ambient reading, cooling is judged as if it were this hot")
    stages: tuple[CoolingStage, ...] = Field((), description="The stages below full cooling, the least first")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if any(trip_c < alarm_c for trip_c, alarm_c in zip(self.trips_c, self.alarms_c, strict=True)):
            raise ValueError("a trip temperature cannot be below its alarm temperature")
        if any(a.until_oil_c >= b.until_oil_c or a.rating_percent > b.rating_percent for a, b in pairwise(self.stages)):
            raise ValueError("stages go from the least cooling to the most, with rising until_oil_c")
        return self

    @property
    def alarms_c(self) -> tuple[float, float]:
        """Of the OTI and the WTI."""
        return self.oti_alarm_c, self.wti_alarm_c

    @property
    def trips_c(self) -> tuple[float, float]:
        return (
            self.oti_alarm_c + _TRIP_ABOVE_ALARM_K if self.oti_trip_c is None else self.oti_trip_c,
            self.wti_alarm_c + _TRIP_ABOVE_ALARM_K if self.wti_trip_c is None else self.wti_trip_c,
        )

    def stage_called(self, oil_c: float) -> int:
        """0 is the least cooling, and the number of stages is full cooling."""
        return sum(oil_c >= stage.until_oil_c for stage in self.stages)
