"""All that an analysis is given: frozen, picklable, and enough to give the same answer again anywhere."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from engine.basics.clock import NEVER_US, to_us
from engine.basics.events import EventLog
from engine.basics.inputs import Event, Frames
from engine.incident import Incident
from engine.network.model import Network
from engine.records.signals import Signals
from engine.records.study import Study

# Frames are read from this long before the first clue, and until this long after the last.
PADDING_US = to_us(1.5)
# Clues this close in time may be of one disturbance: backups, and a reclosure onto the fault, come within it.
GAP_US = to_us(5)
# The frames must go on for this long after a finding, before it is settled: a slow breaker has cleared by then.
SETTLE_S = 0.25
# Among the cuts: some terminals went unheard, however whole the frames of the others are.
THROUGHOUT = -1


class Clue(NamedTuple):
    """A step in a stream, or an event."""

    time_us: int
    arrival_us: int


@dataclass(frozen=True)
class Coverage:
    """What is known of how whole the evidence is. By default, nothing more exists."""

    # The evidence ends here for now, and may be extended as far as the limit.
    end_us: int = NEVER_US
    limit_us: int = NEVER_US
    clues: Sequence[Clue] = ()
    # What arrived before this has had its wait for late events.
    settled_us: int = 0
    # Complete: no more input exists. Interrupted: the service is stopping, and more may have been on its way.
    ending: Literal["complete", "interrupted"] | None = "complete"
    # Arrivals at which frames were lost.
    cuts_us: Collection[int] = ()
    # The present, by the devices' clocks.
    now_us: int = NEVER_US


@dataclass(frozen=True)
class Share:
    """Which incidents are this bundle's, where others hold some of the same evidence."""

    from_us: int = NEVER_US
    until_us: int = -NEVER_US
    # By bus: the time of each clue, and whether it is this bundle's. Of two that are equally near, the first counts.
    clues: Mapping[str, Sequence[tuple[int, bool]]] = field(default_factory=dict)

    def holds(self, bus: str, start_us: int) -> bool:
        nearest = min(self.clues.get(bus, ()), key=lambda clue: abs(clue[0] - start_us), default=(0, True))
        return self.from_us <= start_us < self.until_us and nearest[1]


@dataclass(frozen=True)
class Records:
    studies: Mapping[Study, Signals]
    # Whether the site was made up from them, and so has no settings.
    made_up: bool = False
    # What streams and events showed of the same disturbance without them.
    live: Incident | None = None


@dataclass(frozen=True)
class Bundle:
    # The part that matters, with the settings then in force.
    network: Network
    origin_us: int
    frames: Sequence[Frames]
    # What happened in the period; and the positions and FPI states before, during and since.
    events: Sequence[Event]
    log: EventLog
    taps: Mapping[str, int]
    coverage: Coverage = Coverage()
    share: Share = Share()
    records: Records | None = None
    # By FPI, its past verdicts; and the readings that are of an earlier fault.
    fpi_past: Mapping[str, Any] = field(default_factory=dict)
    claimed: Collection[Event] = ()
