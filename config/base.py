"""Field types that the site's tables share."""

import cmath
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field


class Model(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    def scaled(self, factors: Mapping[str, float]) -> Self:
        """A copy with each number multiplied by the factor for the unit that its name ends in."""
        changes = {
            name: value.scaled(factors) if isinstance(value, Model) else _times(value, factors[name.rpartition("_")[2]])
            for name, value in self
            if isinstance(value, Model)
            or (isinstance(value, int | float | tuple) and name.rpartition("_")[2] in factors)
        }
        return self.model_copy(update=changes)


@dataclass(frozen=True)
class RefersTo:
    """Marks a field whose value must be the id of one of these kinds of thing."""

    kinds: tuple[str, ...]


@dataclass(frozen=True)
class Parts:
    """Names the numbers of a pair, so that a table can give each a column."""

    names: tuple[str, ...]


def _topic_level(text: str) -> str:
    if not text or text != text.strip() or not text.isprintable() or re.search(r"[/+#\\]", text):
        raise ValueError("an id is one level of an MQTT topic: not empty, no / + # \\ and no space at either end")
    return text


def pair(shape: str) -> BeforeValidator:
    def check(value: Any) -> Any:
        if not isinstance(value, list | tuple) or len(value) != 2:
            raise ValueError(f"should be two numbers, {shape}, with points for decimals")
        return value

    return BeforeValidator(check)


def _passive(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] < 0:
        raise ValueError("the resistance R in [R, X] cannot be negative")
    return pair


def _not_zero(pair: tuple[float, float]) -> tuple[float, float]:
    if not any(pair):
        raise ValueError("the impedance cannot be zero")
    return pair


def _falling(points: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    points = tuple(sorted(points))
    if len(points) < 2 or any(a[0] == b[0] or a[1] < b[1] for a, b in pairwise(points)):
        raise ValueError("a curve is two or more points of [current, seconds], and a larger current takes no longer")
    return points


def _times(value: Any, factor: float) -> Any:
    return tuple(_times(each, factor) for each in value) if isinstance(value, tuple) else value * factor


def _whole_number(value: Any) -> Any:
    # A Literal takes no text, and the site reader hands every scalar over as text.
    return int(float(value)) if isinstance(value, str) and re.fullmatch(r"\d+(\.0*)?", value) else value


Id = Annotated[str, Field(max_length=100), AfterValidator(_topic_level)]
Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Impedance = Annotated[tuple[float, float], pair("[R, X]"), AfterValidator(_passive), Parts(("r", "x"))]
SeriesImpedance = Annotated[Impedance, AfterValidator(_not_zero)]
Polar = Annotated[tuple[NotNegative, float], pair("[magnitude, degrees]"), Parts(("magnitude", "degrees"))]
# Points of a time-current curve: a current, and the time that it takes.
TimeCurve = Annotated[
    tuple[Annotated[tuple[Positive, Positive], pair("[current, seconds]")], ...], AfterValidator(_falling)
]
FromText = BeforeValidator(_whole_number)


def polar(magnitude: float, degrees: float) -> complex:
    return cmath.rect(magnitude, math.radians(degrees))
