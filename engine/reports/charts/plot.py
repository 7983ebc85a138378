"""A chart, with no word of how it is drawn."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from engine.basics.arrays import Floats

Role = Literal[
    # Settings.
    "boundary",
    "other_boundary",
    "threshold",
    "curve",
    "other_curve",
    "allowance",
    "line",
    # Measurements.
    "transit",
    "path",
    "doubtful",
    "judged",
    "others",
    "misled",
    "beyond",
    "a",
    "b",
    "c",
    "residual",
    "neutral",
    # In a timeline.
    "fault",
    "inside",
    "asserted",
    "due",
    "trip",
    "opened",
    "closed",
]


@dataclass(frozen=True)
class Series:
    """NaN breaks the line."""

    role: Role
    name: str
    x: Floats
    y: Floats
    # When each point was measured, after the incident's time.
    at_ms: Floats | None = None
    panel: int = 0


class Label(NamedTuple):
    """It stands above and to the left of its place."""

    x: float
    y: float
    text: str


class Mark(NamedTuple):
    at_ms: float
    text: str


@dataclass
class Plot:
    kind: Literal["impedance", "bias", "curve", "time", "timeline"]
    title: str
    x_title: str
    # One for each panel, from the top.
    y_titles: Sequence[str]
    series: list[Series] = field(default_factory=list)
    x_range: tuple[float, float] | None = None
    y_range: tuple[float, float] | None = None
    # The axes, of "x" and "y", that are logarithmic.
    logarithmic: str = ""
    labels: list[Label] = field(default_factory=list)
    marks: list[Mark] = field(default_factory=list)
    # When the fault was on.
    shaded_ms: Sequence[tuple[float, float]] = ()
    # A timeline's rows, from the top.
    rows: list[str] = field(default_factory=list)
    caption: list[str] = field(default_factory=list)
