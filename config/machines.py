"""Generators and motors."""

from typing import Self

from pydantic import Field, model_validator

from config.base import Id, Model, NotNegative, Positive, SeriesImpedance
from config.network import BusId


class Generator(Model):
    id: Id
    bus: BusId
    mva: Positive | None = None
    xd_pu: Positive | None = Field(None, description="The synchronous reactance, for the load angle")
    neutral_ohm: SeriesImpedance | None = Field(None, description="Referred to the stator. Absent: not earthed")
    earth_fault_pickup_v: Positive | None = Field(None, description="At the star point. Absent: 5% of phase voltage")
    earth_fault_pickup_a: Positive | None = Field(None, description="Instead, for a relay on the neutral's current")
    injection_ratio: Positive = Field(1, description="Primary ohms for each ohm of injection_ohm as it is sent")
    # What the relays at the generator's terminal call these elements in their events.
    stator_earth_element: Id = "64G"
    overvoltage_element: Id = "59"
    loss_of_field_element: Id = "40"

    @model_validator(mode="after")
    def _one_pickup(self) -> Self:
        if self.earth_fault_pickup_a and (self.earth_fault_pickup_v or not self.neutral_ohm):
            raise ValueError("earth_fault_pickup_a takes neutral_ohm, and no earth_fault_pickup_v")
        return self


class Motor(Model):
    id: Id
    bus: BusId
    rated_current_a: Positive | None = None
    start_current_pu: float = Field(6, gt=2, le=20)
    start_time_s: Positive = Field(10, description="The longest healthy start")
    hot_stall_time_s: Positive | None = Field(None, description="Absent: one and a half times start_time_s")
    overload_pu: float = Field(1.15, gt=1, le=2, description="The current that just reaches the thermal limit")
    negative_sequence_factor: NotNegative = Field(6, description="k in the heating current, sqrt(I1^2 + k * I2^2)")

    @model_validator(mode="after")
    def _can_start(self) -> Self:
        if self.withstand_s <= self.start_time_s:
            raise ValueError("hot_stall_time_s must be longer than start_time_s")
        return self

    @property
    def withstand_s(self) -> float:
        return self.hot_stall_time_s or 1.5 * self.start_time_s
