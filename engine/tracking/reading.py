"""What one look at an episode has found."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

from engine.basics.inputs import Event
from engine.evidence.gathered import Evidence
from engine.tracking.analysis import Finding
from engine.tracking.published import Published

# The frames must go on for this long after a finding, before it is settled.
SETTLE_S = 0.25
# An episode with more measured terminals than this holds much that has no bearing on any one of its incidents.
_FEW_TERMINALS = 24


@dataclass
class Reading:
    evidence: Evidence
    findings: list[Finding]
    events: list[Event]
    # Up to this time no more events are awaited.
    complete_s: float
    ending: bool
    # No more input exists.
    over: bool
    # When its first clue arrived, and the present, by the service's clock.
    arrived_us: int
    now_us: int
    cuts_us: Collection[int] = ()
    # The episode's incidents when the look was made. It cannot withdraw those that a merger has brought since.
    known: Collection[Published] = ()

    @property
    def wide(self) -> bool:
        return len(self.evidence.traces) > _FEW_TERMINALS

    @cached_property
    def tripped(self) -> set[str]:
        """The relays and breakers that acted in any finding."""
        return {device for finding in self.findings for device in finding.devices}
