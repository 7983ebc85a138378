"""What is known of a fault."""

from dataclasses import dataclass, field
from typing import NamedTuple

from engine.network.faults import Location


class Shot(NamedTuple):
    """One spell of fault current; reclosing onto the fault makes another."""

    start_s: float
    end_s: float
    start_known: bool
    end_known: bool
    # It was still there in the last frame.
    standing: bool


@dataclass
class Fault:
    # The buses and assets that it may be on, and the measured terminal that fed it most.
    nodes: frozenset[str]
    terminal: str
    shots: list[Shot]
    type: str | None
    current_a: float | None
    asset: str | None = None
    location: Location | None = None
    resistance_ohm: float | None = None
    # When its type changed, and to what: as it spread, or in a later shot.
    changes: list[tuple[float, str]] = field(default_factory=list)
    # An earth fault that shifts the neutral and leaves the line voltages alone.
    neutral_limited: bool = False
    # The bus whose phases name it, where a transformer lies between it and a relay.
    named_at: str | None = None
    # The frames of `terminal` before and at the start of the fault.
    rows_before: list[int] = field(default_factory=list)
    rows: list[int] = field(default_factory=list)

    @property
    def start_s(self) -> float:
        return self.shots[0].start_s

    @property
    def end_s(self) -> float:
        return self.shots[-1].end_s

    def type_at(self, t: float) -> str | None:
        return next((kind for since_s, kind in reversed(self.changes) if since_s <= t), self.type)

    @property
    def evolved(self) -> tuple[float, str] | None:
        """The last change within the first shot."""
        return next((change for change in reversed(self.changes) if change[0] < self.shots[0].end_s), None)

    def overlaps(self, start_s: float, end_s: float) -> bool:
        return any(shot.start_s <= end_s and start_s <= shot.end_s for shot in self.shots)
