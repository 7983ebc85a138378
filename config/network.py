"""The plant: buses, what joins them, and where it is measured and switched."""

import math
import re
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from config.base import Id, Impedance, Model, NotNegative, Positive, RefersTo, SeriesImpedance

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


class Taps(Model):
    count: int = Field(ge=1)
    nominal: int = Field(ge=1)
    step_percent: float

    @model_validator(mode="after")
    def _within_range(self) -> Self:
        if self.nominal > self.count:
            raise ValueError(f"the nominal tap {self.nominal} is beyond the last, {self.count}")
        if min(self.voltage_pu(1), self.voltage_pu(self.count)) <= 0:
            raise ValueError("these steps take the winding's voltage to zero")
        return self

    def voltage_pu(self, tap: int) -> float:
        return 1 + (self.nominal - tap) * self.step_percent / 100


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


class Windings(NamedTuple):
    """A vector group taken apart; both connections are in capitals."""

    hv: str
    lv: str
    clock: int


def _windings(vector_group: str) -> Windings:
    match = re.fullmatch(r"(D|YN?|ZN?)(D|YN?|ZN?)(\d|1[01])", vector_group.upper())
    if not match:
        raise ValueError("should be a two-winding vector group such as Dyn11, YNd1 or YNyn0")
    windings = Windings(match[1], match[2], int(match[3]))
    one_star = (windings.hv[0] == "Y") != (windings.lv[0] == "Y")
    if windings.clock % 2 != one_star:
        raise ValueError(f"these windings can only have an {'odd' if one_star else 'even'} clock number")
    return windings


class Transformer(Model):
    id: Id
    hv: BusId
    lv: BusId
    mva: Positive
    vector_group: str
    impedance_percent: Positive = Field(lt=100)
    resistance_percent: NotNegative | None = Field(None, description="Absent: a twentieth of the impedance")
    zero_sequence_percent: Positive | None = Field(None, description="Absent: the same as impedance_percent")
    hv_neutral_ohm: Impedance | None = None
    lv_neutral_ohm: Impedance | None = None
    taps: Taps | None = None
    thermal: Thermal | None = None

    @field_validator("vector_group")
    @classmethod
    def _known_group(cls, vector_group: str) -> str:
        _windings(vector_group)
        return vector_group

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        hv, lv, _ = self.windings
        if self.hv == self.lv:
            raise ValueError("'hv' and 'lv' are the same bus")
        for side, winding, neutral in (("hv", hv, self.hv_neutral_ohm), ("lv", lv, self.lv_neutral_ohm)):
            if neutral and "N" not in winding:
                raise ValueError(f"{side}_neutral_ohm is set, but {self.vector_group} has no neutral on that side")
        if "ZN" in (hv, lv) and self.zero_sequence_percent is None:
            raise ValueError("an earthed zig-zag needs zero_sequence_percent: it is far below impedance_percent")
        if (self.resistance_percent or 0) >= self.impedance_percent:
            raise ValueError("resistance_percent must be below impedance_percent")
        return self

    @property
    def windings(self) -> Windings:
        return _windings(self.vector_group)

    def tap_voltage_pu(self, tap: int | None) -> float:
        """The HV winding's voltage at this tap; an unknown tap counts as nominal."""
        return self.taps.voltage_pu(tap) if self.taps and tap is not None else 1.0


class Capacitor(Model):
    id: Id
    bus: BusId
    mvar: Positive


class Terminal(Model):
    id: Id
    asset: Annotated[Id | None, RefersTo(("line", "transformer", "capacitor", "source"))] = None
    bus: BusId
    breaker: Id | None = None
    switch: Id | None = None
    normally_open: bool = False
    remote: bool = False
    min_current_a: Positive = Field(1, description="Below this there is no current, and so no impedance")
    frame_interval_s: Positive | None = Field(None, description="Set it to be told of a stream that never starts")

    @model_validator(mode="after")
    def _one_device(self) -> Self:
        if self.breaker and self.switch:
            raise ValueError("a terminal has a breaker or a switch, not both")
        return self

    @property
    def device(self) -> str | None:
        return self.breaker or self.switch


class Fpi(Model):
    id: Id
    terminal: TerminalId
    detects: Literal["earth", "all"]
    pickup_a: Positive
    telemetered: bool
