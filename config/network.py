"""The plant: buses, what joins them, and where it is measured and switched."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from config.base import Id, Model, NotNegative, Positive, RefersTo, SeriesImpedance

BusId = Annotated[Id, RefersTo(("bus",))]
TerminalId = Annotated[Id, RefersTo(("terminal",))]


class Bus(Model):
    id: Id
    kv: Positive = Field(le=2000, description="Rated voltage, line to line")
    earthing: Literal["solid", "resistance", "resonant", "isolated"] = "solid"

    @property
    def phase_voltage_v(self) -> float:
        return self.kv * 1000 / math.sqrt(3)


class Source(Model):
    id: Id
    bus: BusId
    z1_ohm: SeriesImpedance
    z0_ohm: SeriesImpedance | None = Field(None, description="Absent: the source is not earthed")


class Line(Model):
    id: Id
    from_bus: BusId = Field(alias="from")
    to_bus: BusId = Field(alias="to")
    length_km: Positive
    z1_ohm_per_km: SeriesImpedance
    z0_ohm_per_km: SeriesImpedance
    c1_nf_per_km: NotNegative = 0
    c0_nf_per_km: NotNegative = 0

    @model_validator(mode="after")
    def _two_buses(self) -> Self:
        if self.from_bus == self.to_bus:
            raise ValueError("'from' and 'to' are the same bus")
        return self

    @property
    def z1_ohm(self) -> complex:
        return complex(*self.z1_ohm_per_km) * self.length_km

    @property
    def z0_ohm(self) -> complex:
        return complex(*self.z0_ohm_per_km) * self.length_km

    @property
    def k0(self) -> complex:
        return (self.z0_ohm - self.z1_ohm) / (3 * self.z1_ohm)


class Capacitor(Model):
    id: Id
    bus: BusId
    mvar: Positive
    steps: int = Field(1, ge=1, description="Equal steps that are switched behind the one terminal")
    reactor_percent: NotNegative = Field(0, lt=50, description="A series reactor that `mvar` does not allow for")


class Terminal(Model):
    id: Id
    asset: Annotated[Id | None, RefersTo(("line", "transformer", "capacitor", "source", "generator", "motor"))] = None
    bus: BusId
    breaker: Id | None = None
    switch: Id | None = None
    normally_open: bool = False
    remote: bool = False
    min_current_a: Positive = Field(1, description="Below this there is no current, and so no impedance")
    frame_interval_s: Positive | None = Field(None, description="Set it to be told of a stream that never starts")
    open_delta_winding_v: Positive | None = Field(
        None, description="Set it if v_residual comes in secondary volts: one winding's rated voltage"
    )
    voltage_from: Annotated[Id | None, RefersTo(("terminal",))] = Field(
        None, description="For a terminal that sends only currents: the one that sends its bus's voltages"
    )

    @model_validator(mode="after")
    def _one_device(self) -> Self:
        if self.breaker and self.switch:
            raise ValueError("a terminal has a breaker or a switch, not both")
        return self

    @property
    def device(self) -> str | None:
        return self.breaker or self.switch
