"""Transformers, their windings and their taps."""

import re
from functools import cache
from typing import NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from config.base import Id, Impedance, Model, NotNegative, Positive, SeriesImpedance
from config.network import BusId
from config.thermal import Thermal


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


class Windings(NamedTuple):
    """A vector group taken apart, with the connections in capitals. An autotransformer has one star for both sides."""

    hv: str
    lv: str
    clock: int
    tertiary: str | None = None
    tertiary_clock: int = 0
    auto: bool = False


@cache
def _windings(vector_group: str) -> Windings:
    connection, hour = "(D|YN?|ZN?)", r"(1[01]|\d)"
    match = re.fullmatch(f"{connection}(D|YN?|ZN?|A){hour}?(?:[+,]?{connection}{hour}?)?", vector_group.upper())
    auto = bool(match and match[2] == "A")
    if (
        not match
        or (auto and (match[1][0] != "Y" or match[3] not in (None, "0")))
        or not (match[3] or match[4] or auto)
    ):
        raise ValueError("should be a vector group such as Dyn11, YNd1, YNyn0d1 or YNa0d1")
    windings = Windings(
        match[1], match[1] if auto else match[2], int(match[3] or 0), match[4], int(match[5] or 1), auto
    )
    for other, clock in ((windings.lv, windings.clock), (windings.tertiary, windings.tertiary_clock)):
        one_star = other is not None and (windings.hv[0] == "Y") != (other[0] == "Y")
        if other and clock % 2 != one_star:
            raise ValueError(f"these windings can only have an {'odd' if one_star else 'even'} clock number")
    return windings


class Tertiary(Model):
    """Impedances are in percent on the transformer's `mva`."""

    bus: Id | None = Field(None, description="Absent: it is buried, or feeds nothing that the site models")
    kv: Positive | None = Field(None, description="Absent: its bus's")
    to_hv_percent: Positive
    to_lv_percent: Positive
    zero_sequence_to_hv_percent: Positive | None = None
    zero_sequence_to_lv_percent: Positive | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.bus is None and self.kv is None:
            raise ValueError("a tertiary has a bus or a kv")
        if (self.zero_sequence_to_hv_percent is None) != (self.zero_sequence_to_lv_percent is None):
            raise ValueError("give both zero-sequence impedances, or neither")
        return self


class EarthingTransformer(Model):
    """A zig-zag with no second winding, which gives a bus a neutral."""

    id: Id
    bus: BusId
    z0_ohm: SeriesImpedance
    neutral_ohm: Impedance = (0, 0)


class Transformer(Model):
    id: Id
    hv: BusId
    lv: BusId
    mva: Positive
    hv_kv: Positive | None = Field(None, description="The winding's rated voltage; absent: its bus's")
    lv_kv: Positive | None = None
    vector_group: str
    impedance_percent: Positive = Field(lt=100)
    resistance_percent: NotNegative | None = Field(None, description="Absent: a twentieth of the impedance")
    zero_sequence_percent: Positive | None = Field(None, description="Absent: the same as impedance_percent")
    hv_neutral_ohm: Impedance | None = None
    lv_neutral_ohm: Impedance | None = None
    tertiary: Tertiary | None = None
    taps: Taps | None = None
    thermal: Thermal | None = None

    @field_validator("vector_group")
    @classmethod
    def _known_group(cls, vector_group: str) -> str:
        _windings(vector_group)
        return vector_group

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        hv, lv = self.windings[:2]
        if self.hv == self.lv:
            raise ValueError("'hv' and 'lv' are the same bus")
        for side, winding, neutral in (("hv", hv, self.hv_neutral_ohm), ("lv", lv, self.lv_neutral_ohm)):
            if neutral and "N" not in winding:
                raise ValueError(f"{side}_neutral_ohm is set, but {self.vector_group} has no neutral on that side")
        if "ZN" in (hv, lv) and self.zero_sequence_percent is None:
            raise ValueError("an earthed zig-zag needs zero_sequence_percent: it is far below impedance_percent")
        if (self.windings.tertiary is None) != (self.tertiary is None):
            raise ValueError("a three-winding vector group and a `tertiary` go together")
        if self.windings.auto and self.hv_neutral_ohm and self.lv_neutral_ohm:
            raise ValueError("an autotransformer has one neutral: set only one of hv_neutral_ohm and lv_neutral_ohm")
        to_hv_percent = self.tertiary.zero_sequence_to_hv_percent if self.tertiary else None
        if to_hv_percent and not (self.zero_sequence_percent or to_hv_percent) < to_hv_percent:
            raise ValueError("zero_sequence_percent must be set too, and below the tertiary's to HV")
        if (self.resistance_percent or 0) >= self.impedance_percent:
            raise ValueError("resistance_percent must be below impedance_percent")
        return self

    @property
    def windings(self) -> Windings:
        return _windings(self.vector_group)

    @property
    def buses(self) -> tuple[str, ...]:
        return (self.hv, self.lv, self.tertiary.bus) if self.tertiary and self.tertiary.bus else (self.hv, self.lv)

    def tap_voltage_pu(self, tap: int | None) -> float:
        """The HV winding's voltage at this tap; an unknown tap counts as nominal."""
        return self.taps.voltage_pu(tap) if self.taps and tap is not None else 1.0
