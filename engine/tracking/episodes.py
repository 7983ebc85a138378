"""Gathers clues that are near in time and place. An episode may hold several incidents, or none."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from engine.basics.clock import NEVER_US, to_us
from engine.basics.inputs import Frames
from engine.evidence.recording import Recording
from engine.network.model import Network
from engine.streams.health import Health

GAP_US = to_us(5)
PADDING_US = to_us(1.5)
# A place that is never quiet is cut into episodes this long; each reads on for a while, to finish what it began.
LONGEST_US = to_us(40)
_READS_ON_US = to_us(15)
_MOST_BUSES = 2000


@dataclass(eq=False)
class Episode:
    start_us: int
    end_us: int
    # The buses of its clues, and those whose terminals and devices may bear on it.
    buses: set[str]
    around: set[str]
    # Incidents that began before this belong to the episode that it follows.
    owns_from_us: int = NEVER_US
    # The time and the arrival of each clue.
    clues: list[tuple[int, int]] = field(default_factory=list)
    recording: Recording = field(default_factory=Recording)
    # Since when each bus's frames have been gathered.
    held_from_us: dict[str, int] = field(default_factory=dict)
    due_us: int | None = None
    looked_at: bool = False
    # When its frames were last gathered, and until when it rests after a long look, if clues keep coming.
    gathered_us: int = 0
    rests_until_us: int = 0
    # What arrived before this has had its wait for late events.
    settled_us: int = 0
    # Once only unheard events keep it open: how far the service had heard at its last look, and how many clues it had.
    stalled_at: tuple[int, int] | None = None
    # Arrivals at which frames were lost.
    cuts_us: set[int] = field(default_factory=set)
    # What a restart needs: a name, whether any device has spoken, and how much of it is stored.
    name: str = ""
    reported: bool = False
    unsaved: bool = True
    frame_rows: list[str] = field(default_factory=list)
    unsaved_frames: list[Frames] = field(default_factory=list)

    @property
    def open(self) -> bool:
        """Whether a look is due or under way."""
        return self.due_us is not None or self.looked_at

    @property
    def reads_from_us(self) -> int:
        """One that follows another looks further back, to know that one's faults when they strike again."""
        return self.start_us - PADDING_US - GAP_US * (self.owns_from_us != NEVER_US)

    @property
    def owns_until_us(self) -> int:
        return max(self.start_us, self.owns_from_us) + LONGEST_US

    def within_limit(self, time_us: int) -> int:
        return min(time_us, self.owns_until_us + _READS_ON_US)

    def extend_to(self, time_us: int) -> None:
        self.end_us = max(self.end_us, self.within_limit(time_us))

    def due_by(self, due_us: int) -> None:
        self.due_us = due_us if self.due_us is None else min(self.due_us, due_us)

    def take_in(self, bus: str, around: set[str], time_us: int) -> None:
        self.start_us = min(self.start_us, time_us)
        if bus not in self.buses:
            self.buses.add(bus)
            self.around |= around

    def near(self, time_us: int, around: set[str]) -> bool:
        return self.start_us - GAP_US <= time_us <= self.end_us + GAP_US and not self.buses.isdisjoint(around)

    def absorb(self, other: "Episode", network: Network) -> None:
        self.start_us, self.end_us = min(self.start_us, other.start_us), max(self.end_us, other.end_us)
        self.buses |= other.buses
        self.around |= other.around
        self.clues += other.clues
        self.cuts_us |= other.cuts_us
        self.reported |= other.reported
        self.recording = self.recording.joined(network, other.recording)
        # There may be a gap between what the two hold of one bus, so that bus is gathered anew.
        shared = self.held_from_us.keys() & other.held_from_us.keys()
        self.held_from_us = {b: t for b, t in (self.held_from_us | other.held_from_us).items() if b not in shared}
        self.frame_rows += other.frame_rows
        self.unsaved_frames += other.unsaved_frames


class Neighbourhoods:
    """The buses that a disturbance at a bus concerns: out to the second measured bus, through any unmeasured ones."""

    def __init__(self, network: Network, health: Health) -> None:
        self._network, self._health = network, health
        self._known: dict[str, set[str]] = {}
        self._measured: set[str] = set()
        self._heard = 0

    def refresh(self) -> None:
        terminals = self._network.site.terminals
        heard = np.flatnonzero(self._health.heard_us[: len(terminals)] != NEVER_US)
        if len(heard) != self._heard:
            self._heard, self._measured = len(heard), {terminals[index].bus for index in heard.tolist()}
            self._known.clear()

    def of(self, bus: str) -> set[str]:
        if bus not in self._known:
            passed = {bus: 0}
            queue = deque([bus])
            while queue and len(passed) < _MOST_BUSES:
                here = queue.popleft()
                for other in self._next_to(here):
                    if other not in passed:
                        passed[other] = passed[here] + (other in self._measured)
                        if passed[other] < 2:
                            queue.append(other)
            self._known[bus] = set(passed)
        return self._known[bus]

    def _next_to(self, bus: str) -> Iterable[str]:
        links = self._network.links
        return (other for asset, _ in links[bus] for other, _ in links[asset])
