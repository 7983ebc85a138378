"""Transformers, their windings and their taps."""

import re
from typing import NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from config.base import Id, Impedance, Model, NotNegative, Positive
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

    @property
    def buses(self) -> tuple[str, ...]:
        return self.hv, self.lv

    def tap_voltage_pu(self, tap: int | None) -> float:
        """The HV winding's voltage at this tap; an unknown tap counts as nominal."""
        return self.taps.voltage_pu(tap) if self.taps and tap is not None else 1.0
