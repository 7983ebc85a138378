"""Which terminals the channels of a C37.118 stream belong to."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from config.base import Id, Model, Positive, RefersTo

Label = Annotated[str, Field(min_length=1, max_length=255, coerce_numbers_to_str=True)]
_PHASES = "The channels of phases a, b and c, by name or number. Absent: found by their names. Empty: none"


class Digital(Model):
    channel: Label = Field(description="The bit's name, or its number from 1")
    device: Annotated[Id, RefersTo(("relay", "breaker", "switch", "fpi"))]
    signal: str | None = Field(None, min_length=1, max_length=120, description="A relay's signal, such as PDIS1.Op")
    inverted: bool = Field(False, description="0 means closed, or true")


class Pmu(Model):
    """One terminal's channels. A row with only a stream takes each station that is named after a terminal."""

    stream: Id = Field(description="The last level of the topic")
    station: Label | None = Field(None, description="Its name or id code. Absent: the stream's only station")
    terminal: Annotated[Id | None, RefersTo(("terminal",))] = None
    voltages: tuple[Label, ...] | None = Field(None, description=_PHASES)
    currents: tuple[Label, ...] | None = Field(None, description=_PHASES)
    neutral: Label | None = Field(None, description="The current from earth into a winding's star point")
    voltage_scale: Positive = Field(1, le=1e6, description="To primary volts")
    current_scale: float = Field(1, ge=-1e6, le=1e6, description="To primary amperes; negative reverses them")
    neutral_scale: float = Field(1, ge=-1e6, le=1e6, description="The same for the neutral")
    trust_clock: bool = Field(False, description="Use frames even while the station says that its time is wrong")
    digitals: tuple[Digital, ...] = ()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key, names in ("voltages", self.voltages), ("currents", self.currents):
            if names and len(names) != 3:
                raise ValueError(f"{key} should be three channels, for phases a, b and c, or [] for none")
        named = [*(self.voltages or ()), *(self.currents or ()), *filter(None, [self.neutral])]
        if len(set(named)) < len(named):
            raise ValueError("a channel is named twice")
        if not self.terminal and (named or (self.station and not self.digitals)):
            raise ValueError("say which terminal these channels measure")
        if not (self.current_scale and self.neutral_scale):
            raise ValueError("a scale cannot be zero")
        return self
