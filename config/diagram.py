"""Where things go on the single-line diagram."""

from typing import Self

from pydantic import Field, model_validator

from config.base import Id, Model
from config.network import BusId


class Position(Model):
    bus: BusId
    x: float | None = Field(None, ge=-1000, le=1000, description="The column, from the left")
    y: float | None = Field(None, ge=-1000, le=1000, description="The row, from the top")
    station: Id | None = Field(None, description="Absent: buses that transformers join are one station")

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if (self.x is None) != (self.y is None):
            raise ValueError("give both x and y, or neither")
        if self.x is None and self.station is None:
            raise ValueError("give x and y, or a station")
        return self
