"""How long things may take."""

from typing import Annotated

from pydantic import Field

from config.base import Id, Model, Positive, RefersTo


class Timing(Model):
    frame_lateness_s: float = Field(1, ge=0, le=30, description="How long a frame waits for those that it overtook")
    event_lateness_s: float = Field(3, ge=0, le=60, description="How long a verdict waits for late events")
    relay_allowance_s: Positive = Field(0.045, description="How long after its set delay a healthy relay operates")
    breaker_allowance_s: Positive = Field(0.08, description="How long after a trip a healthy breaker has cleared")


class BreakerTiming(Model):
    breaker: Annotated[Id, RefersTo(("breaker",))]
    allowance_s: Positive
