"""Relays and the settings of their elements."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from config.base import Id, Model, NotNegative, Polar, Positive, RefersTo
from config.network import TerminalId

Curve = Literal[
    "definite_time",
    "iec_standard_inverse",
    "iec_very_inverse",
    "iec_extremely_inverse",
    "iec_long_time_inverse",
]


class Distance(Model):
    id: Id
    type: Literal["distance"]
    shape: Literal["mho"]
    reach_ohm: Positive
    angle_deg: float = Field(gt=0, le=90)
    delay_s: NotNegative
    k0: Polar


class Overcurrent(Model):
    id: Id
    type: Literal["overcurrent"]
    quantity: Literal["phase", "earth"]
    pickup_a: Positive
    direction: Literal["forward"] | None = None
    curve: Curve
    delay_s: NotNegative | None = None
    tms: Positive | None = None

    @model_validator(mode="after")
    def _timed(self) -> Self:
        needed, other = ("delay_s", "tms") if self.curve == "definite_time" else ("tms", "delay_s")
        if getattr(self, needed) is None or getattr(self, other) is not None:
            raise ValueError(f"the curve {self.curve} takes {needed}, and no {other}")
        return self


class Differential(Model):
    id: Id
    type: Literal["differential"]
    pickup_pu: Positive
    slope: NotNegative = Field(lt=2)


class RestrictedEarthFault(Model):
    id: Id
    type: Literal["restricted_earth_fault"]
    pickup_a: Positive


Element = Annotated[Distance | Overcurrent | Differential | RestrictedEarthFault, Field(discriminator="type")]


class Relay(Model):
    id: Id
    terminal: TerminalId
    trips: Annotated[tuple[Id, ...], RefersTo(("breaker",))]
    elements: tuple[Element, ...]

    @property
    def zones(self) -> list[Distance]:
        return [element for element in self.elements if isinstance(element, Distance)]
