"""An incident as it is handed to the outputs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from engine.basics.inputs import Event, Frames


@dataclass(frozen=True)
class Revision:
    document: dict[str, Any]
    time_us: int
    # What it rests on, which only a final revision carries. Retained events are the states that it began from.
    frames: Frames | None = None
    events: list[Event] = field(default_factory=list)
    taps: Mapping[str, int] = field(default_factory=dict)
    # The tripped breakers that the revision before did not have.
    newly_tripped: frozenset[str] = frozenset()
