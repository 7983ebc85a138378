"""Fault passage indicators."""

from typing import Annotated, Literal

from pydantic import Field

from config.base import Id, Model, NotNegative, Positive
from config.network import TerminalId

Rate = Annotated[float, Field(gt=0, lt=0.5)]


class FpiSettings(Model):
    detects: Literal["earth", "all"]
    pickup_a: Positive
    direction: Literal["forward", "reverse"] | None = Field(
        None, description="Forward is from the bus into the asset. Absent: it lights for either"
    )
    pickup_delay_s: NotNegative = Field(0.03, description="How long the current must last")
    reset_s: Positive = Field(7200, le=1e7, description="How long it stays lit")
    miss_rate: Rate = Field(0.05, description="How often it stays dark when it should light")
    false_rate: Rate = Field(0.02, description="How often it lights in a fault that it should not see")


class Fpi(FpiSettings):
    id: Id
    terminal: TerminalId
    telemetered: bool
