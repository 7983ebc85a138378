"""Gathers clues that are near in time and place. An episode may hold several incidents, or none."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from engine.basics.clock import NEVER_US, to_us
from engine.evidence.bundle import GAP_US, PADDING_US, Clue, Share
from engine.tracking.neighbourhoods import Neighbourhoods
from engine.tracking.publishing import Published
from engine.tracking.recording import Recording

# A place that is never quiet is cut into episodes this long; each reads on for a while, to finish what it began.
_LONGEST_US, _READS_ON_US = to_us(40), to_us(15)
# Devices' clocks put one happening this far apart; and one step shows in all streams within their windows.
_TOGETHER_US, _ONE_STEP_US = to_us(0.3), to_us(0.05)
# Neighbouring disturbances are read as one while that takes no more measured terminals and buses than these.
_SMALL_TERMINALS, _SMALL_BUSES = 60, 500
_STEPS_AT_ONCE = 40


@dataclass(eq=False)
class Episode:
    name: str
    start_us: int
    end_us: int
    # By bus, when a step, a pickup, a trip or a lit FPI showed there.
    signs: dict[str, list[int]] = field(default_factory=dict)
    # The buses whose terminals and devices may bear on it.
    around: frozenset[str] = frozenset()
    # Incidents that began before this belong to the episode that it follows.
    owns_from_us: int = NEVER_US
    clues: list[Clue] = field(default_factory=list)
    published: list[Published] = field(default_factory=list)
    recording: Recording = field(default_factory=Recording)
    due_us: int | None = None
    # Whether an analysis is under way, and how many in a row have been lost with their worker.
    analysing: bool = False
    attempts: int = 0
    # When the last pickup or trip arrived, until a final verdict has taken it in.
    awaited_from_us: int | None = None
    # What arrived before this has had its wait for late events.
    settled_us: int = 0
    # Once only unheard events keep it open: how far the service had heard at its last analysis, and its count of clues.
    stalled_at: tuple[int, int] | None = None
    # Arrivals at which frames were lost.
    cuts_us: set[int] = field(default_factory=set)
    # For a restart: the buses at which a device has spoken, and whether what is stored of it is out of date.
    reported: set[str] = field(default_factory=set)
    unsaved: bool = True
    frames_unsaved: bool = False

    @property
    def open(self) -> bool:
        return self.due_us is not None or self.analysing

    @property
    def reads_from_us(self) -> int:
        """One that follows another looks further back, to know that one's faults when they strike again."""
        return self.start_us - PADDING_US - GAP_US * (self.owns_from_us != NEVER_US)

    @property
    def owns_until_us(self) -> int:
        return max(self.start_us, self.owns_from_us) + _LONGEST_US

    @property
    def limit_us(self) -> int:
        return self.owns_until_us + _READS_ON_US

    def extend_to(self, time_us: int) -> None:
        self.end_us = max(self.end_us, min(time_us, self.limit_us))

    def due_by(self, due_us: int) -> None:
        self.due_us, self.unsaved = due_us if self.due_us is None else min(self.due_us, due_us), True

    def apart_us(self, time_us: int, buses: frozenset[str]) -> int:
        """From its nearest sign at any of these buses."""
        return min(
            (abs(sign_us - time_us) for bus in buses & self.signs.keys() for sign_us in self.signs[bus]),
            default=-NEVER_US,
        )

    def absorb(self, other: "Episode") -> None:
        self.start_us, self.end_us = min(self.start_us, other.start_us), max(self.end_us, other.end_us)
        for bus, times_us in other.signs.items():
            self.signs.setdefault(bus, []).extend(times_us)
        self.around |= other.around
        self.clues += other.clues
        self.awaited_from_us = self.awaited_from_us or other.awaited_from_us
        self.published += other.published
        self.cuts_us |= other.cuts_us
        self.reported |= other.reported
        self.recording.absorb(other.recording)
        if other.open:
            self.due_by(other.due_us or other.clues[-1].arrival_us)


class Episodes:
    """In a storm, disturbances side by side stay apart, so that none has to wait for an analysis of them all."""

    def __init__(self, neighbourhoods: Neighbourhoods) -> None:
        self._neighbourhoods = neighbourhoods
        self.all: list[Episode] = []

    def add(self, bus: str, clue: Clue, due_us: int, sign: bool, reported: bool, trip: bool = False) -> None:
        """Only a `sign` can begin an episode. A breaker that moves or a relay that resets may belong to one."""
        time_us, near = clue.time_us, self._near(bus, clue.time_us)
        if sign:
            owner = self._owner(bus, time_us, near, reported, trip)
            owner.start_us = min(owner.start_us, time_us)
            if reported or bus not in owner.signs:
                # At the rim of a wide dip, the next measured bus is enough to close each region.
                at_rim = not reported and not self._small(owner.around)
                owner.around |= self._neighbourhoods.around(bus, 1 if at_rim else 2)
            if reported or not owner.clues:
                owner.awaited_from_us = clue.arrival_us
            if owner.apart_us(time_us, frozenset([bus])) > _ONE_STEP_US:
                owner.signs.setdefault(bus, []).append(time_us)
            owner.reported |= {bus} if reported else set()
            # It is news too for one that has been cut short, and for one that has seen the same moment here.
            same = (e for e in near if reported and e.apart_us(time_us, frozenset([bus])) <= _TOGETHER_US)
            told = {owner, *same, *(e for e in near if time_us >= e.owns_until_us)}
        else:
            told = {e for e in near if bus in e.reported} or {e for e in near if bus in e.signs} or set(near)
        for episode in told:
            # The steps that a breaker's move makes in the streams belong with it.
            if not sign and bus in episode.reported and episode.apart_us(time_us, frozenset([bus])) > _ONE_STEP_US:
                episode.signs.setdefault(bus, []).append(time_us)
            episode.extend_to(time_us)
            episode.clues.append(clue)
            episode.due_by(due_us)

    def add_steps(self, steps: Iterable[tuple[str, Clue]], due_us: int) -> None:
        """Outwards from where each disturbance is known already, so that the rim of a dip finds its own fault."""

        def remoteness(step: tuple[str, Clue]) -> int:
            bus, (time_us, _) = step
            near, around = self._near(bus, time_us), self._neighbourhoods.around(bus)
            known = any(episode.apart_us(time_us, around) <= _ONE_STEP_US for episode in near)
            return 0 if known else 1 if any(bus in episode.reported for episode in near) else 2

        waiting = list(steps)
        while waiting:
            ranks = [remoteness(step) for step in waiting[:_STEPS_AT_ONCE]]
            chosen = [index for index, rank in enumerate(ranks) if not rank] or [ranks.index(min(ranks))]
            for bus, clue in [waiting.pop(index) for index in reversed(chosen)][::-1]:
                self.add(bus, clue, due_us, True, False)

    def share_of(self, episode: Episode) -> Share:
        clues: dict[str, list[tuple[int, bool]]] = {}
        for other in self.all:
            if other.start_us <= episode.end_us + GAP_US and episode.reads_from_us - GAP_US <= other.end_us:
                for bus in episode.around & other.signs.keys():
                    clues.setdefault(bus, []).extend((time_us, other is episode) for time_us in other.signs[bus])
        return Share(episode.owns_from_us, episode.owns_until_us, clues)

    def _near(self, bus: str, time_us: int) -> list[Episode]:
        around = self._neighbourhoods.around(bus)
        during = (e for e in self.all if e.start_us - GAP_US <= time_us <= e.end_us + GAP_US)
        return [episode for episode in during if not episode.signs.keys().isdisjoint(around)]

    def _owner(self, bus: str, time_us: int, near: list[Episode], reported: bool, trip: bool) -> Episode:
        around, adjoining = self._neighbourhoods.around(bus), self._neighbourhoods.adjoining(bus)
        apart_us = {e: e.apart_us(time_us, around) for e in near if e.owns_from_us <= time_us < e.owns_until_us}
        owning = sorted(apart_us, key=apart_us.__getitem__)
        kin = [
            episode
            for episode in owning
            if apart_us[episode] <= (_TOGETHER_US if reported else _ONE_STEP_US)
            or not adjoining.isdisjoint(episode.reported)
            or self._small(episode.around | around)
        ]
        # A backup may trip long after the fault began, and far from anything that showed it.
        kin = kin or owning[:trip]
        if not kin:
            ends_us = [e.owns_until_us for e in near if e.owns_until_us <= time_us]
            self.all.append(Episode(f"{time_us} {bus}", time_us, time_us, owns_from_us=max(ends_us, default=NEVER_US)))
            return self.all[-1]
        owner = kin[0]
        for other in kin[1:]:
            one_fault = abs(other.start_us - owner.start_us) <= _ONE_STEP_US
            one_feeder = reported and all(not adjoining.isdisjoint(each.reported) for each in (owner, other))
            if one_fault or one_feeder or self._small(owner.around | other.around):
                owner.absorb(other)
                self.all.remove(other)
        return owner

    def _small(self, buses: frozenset[str]) -> bool:
        measured = self._neighbourhoods.measured
        return len(buses) <= _SMALL_BUSES and sum(len(measured.get(bus, ())) for bus in buses) <= _SMALL_TERMINALS
