"""The plant: buses, what joins them, and where it is measured and switched."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from config.base import Id, Impedance, Model, NotNegative, Positive, RefersTo, SeriesImpedance, TimeCurve

BusId = Annotated[Id, RefersTo(("bus",))]
TerminalId = Annotated[Id, RefersTo(("terminal",))]

# An overhead line has about 10 nF/km, and no cable has less than 100.
_CABLE_NF_PER_KM = 50.0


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
    z1_ohm: SeriesImpedance | None = Field(None, description="An inverter needs none")
    z0_ohm: SeriesImpedance | None = Field(None, description="Absent: the source is not earthed")
    kind: Literal["machine", "inverter"] = "machine"
    mva: Positive | None = None
    current_limit_pu: Positive = Field(1.1, le=3, description="Of an inverter")

    @model_validator(mode="after")
    def _has_strength(self) -> Self:
        if self.kind == "inverter" and self.mva is None:
            raise ValueError("an inverter needs mva")
        if self.kind == "machine" and self.z1_ohm is None:
            raise ValueError("'z1_ohm' is missing")
        return self

    def positive_ohm(self, kv: float) -> complex:
        """An inverter's is the one that gives its limit, as reactive current, into a bolted fault."""
        if self.kind == "inverter" and self.mva:
            return 1j * kv**2 / (self.mva * self.current_limit_pu)
        return complex(*self.z1_ohm or ())


class Branch(Model):
    id: Id
    from_bus: BusId = Field(alias="from")
    to_bus: BusId = Field(alias="to")

    @model_validator(mode="after")
    def _two_buses(self) -> Self:
        if self.from_bus == self.to_bus:
            raise ValueError("'from' and 'to' are the same bus")
        return self

    @property
    def buses(self) -> tuple[str, str]:
        return self.from_bus, self.to_bus


class Coupler(Branch):
    """A link of no impedance between two buses."""


class SeriesCapacitor(Model):
    x_ohm: Positive
    at_km: NotNegative = Field(description="From the line's `from` bus")


class Line(Branch):
    length_km: Positive
    z1_ohm_per_km: SeriesImpedance
    z0_ohm_per_km: SeriesImpedance
    c1_nf_per_km: NotNegative = 0
    c0_nf_per_km: NotNegative = 0
    series_capacitor: SeriesCapacitor | None = None
    transposed: bool = True
    construction: Literal["overhead", "cable"] | None = Field(None, description="Absent: its capacitance tells")

    @model_validator(mode="after")
    def _capacitor_fits(self) -> Self:
        if (bank := self.series_capacitor) and bank.at_km > self.length_km:
            raise ValueError(f"its series capacitor at {bank.at_km:g} km is beyond its {self.length_km:g} km")
        if bank and bank.x_ohm >= self.z1_ohm.imag:
            raise ValueError(f"its series capacitor must be less than its own {self.z1_ohm.imag:.3g} ohm of reactance")
        return self

    @property
    def is_cable(self) -> bool:
        return self.construction == "cable" if self.construction else self.c1_nf_per_km > _CABLE_NF_PER_KM

    @property
    def z1_ohm(self) -> complex:
        return complex(*self.z1_ohm_per_km) * self.length_km

    @property
    def z0_ohm(self) -> complex:
        return complex(*self.z0_ohm_per_km) * self.length_km

    @property
    def k0(self) -> complex:
        return (self.z0_ohm - self.z1_ohm) / (3 * self.z1_ohm)


class Coupling(Model):
    """Two lines that run side by side for their whole length."""

    lines: Annotated[tuple[Id, Id], RefersTo(("line",))]
    z0_ohm_per_km: SeriesImpedance = Field(description="Mutual")


class Reactor(Model):
    id: Id
    bus: BusId
    mvar: Positive = Field(description="At the bus's rated kV")
    line: Annotated[Id | None, RefersTo(("line",))] = Field(
        None, description="Set it if it is on the line's side of the breaker and CT at that bus"
    )
    earthed: bool = True
    neutral_ohm: Impedance = (0, 0)


class Capacitor(Model):
    id: Id
    bus: BusId
    mvar: Positive
    steps: int = Field(1, ge=1, description="Equal steps that are switched behind the one terminal")
    reactor_percent: NotNegative = Field(0, lt=50, description="A series reactor that `mvar` does not allow for")


class Fuse(Model):
    id: Id
    melts: TimeCurve = Field(description="[amperes, seconds]")


_ASSETS = ("line", "transformer", "coupler", "capacitor", "reactor", "source", "generator", "motor")


class Terminal(Model):
    id: Id
    asset: Annotated[Id | None, RefersTo(_ASSETS)] = None
    bus: BusId
    breaker: Id | None = None
    switch: Id | None = None
    earth_switch: Id | None = Field(None, description="On the asset's side of the breaker or switch")
    fuse: Fuse | None = None
    vt: Literal["bus", "line"] = Field("bus", description="The side of the breaker that its voltages come from")
    measures: Literal["all", "currents", "voltages", "nothing"] | None = Field(None, description="For `check`")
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
