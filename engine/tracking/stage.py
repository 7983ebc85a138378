"""Sorts clues into episodes, and decides when each is read."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from config.site import Site
from engine.alarms.register import Register
from engine.basics.clock import MINUTE_US, to_us
from engine.basics.events import EventLog
from engine.basics.inputs import Event
from engine.evidence.work import Work, bulk_effort
from engine.network.model import network_of
from engine.streams.health import Health
from engine.streams.history import History
from engine.streams.stage import Batch
from engine.tracking.episodes import GAP_US, Episode, Neighbourhoods
from engine.tracking.following import Following
from engine.tracking.hearing import Hearing
from engine.tracking.looks import FIRST_LOOK_US, Ending, Look, Sources, event_wait_us
from engine.tracking.published import Published
from engine.tracking.publishing import publish
from engine.tracking.revision import Revision
from engine.tracking.ring_watch import RingWatch
from engine.tracking.saved import Keeper, State
from engine.tracking.schedule import Schedule
from engine.tracking.standing import StandingFaults

# For so long, an event that is later than the site allows for still revises its incident.
_REVISABLE_US = 10 * MINUTE_US
_MOST_CLOSED = 200
# Beyond some 50 MB of frames, the older ones are kept only until the slowest FPIs have reported.
_MOST_CLOSED_FRAMES, _LEAST_REVISABLE_US = 400_000, to_us(90)
# The history is kept this much longer while a look is overdue.
_HELD_BACK_US = to_us(10)


class Incidents:
    def __init__(
        self, site: Site, health: Health, log: EventLog, register: Register, taps: Callable[[int], Mapping[str, int]]
    ) -> None:
        self._site, self._register = site, register
        self._network = network_of(site)
        self.rings = RingWatch(self._network, log, register)
        self._standing = StandingFaults()
        self._neighbourhoods = Neighbourhoods(self._network, health)
        self._frame_wait_us = to_us(site.timing.frame_lateness_s)
        self._event_wait_us = event_wait_us(site)
        self._history = History(self._event_wait_us + GAP_US)
        self._episodes: dict[Episode, list[Published]] = {}
        self.hearing = Hearing()
        self._sources = Sources(self._network, self._history, log, self.rings.switches, self.rings, self.hearing, taps)
        self._schedule = Schedule(self._sources, self._looking_at, self._contained)
        self._revisions: list[Revision] = []
        self._following, self._keeper = Following(self._network, register), Keeper(self._network)
        self._revised: dict[str, Published] = {}
        self._unsaved = False
        # For the service to log.
        self.failures: list[Exception] = []

    def read_from(self, history: History, hearing: Hearing) -> None:
        """For frames that other processes keep."""
        self._history, self.hearing = self._sources.history, self._sources.hearing = history, hearing

    @property
    def busy(self) -> bool:
        return any(episode.open for episode in self._episodes)

    @property
    def behind(self) -> bool:
        """Whether the last step left a look unfinished."""
        return self._schedule.unfinished

    def take_state(self) -> State:
        """What has changed of all that a restart needs to finish the open incidents, and to revise the recent ones."""
        if not self._unsaved:
            return {}
        revised, self._revised, self._unsaved = self._revised, {}, False
        return self._keeper.changes(self._episodes, self.rings.watches, revised.values())

    def restore(self, state: State, now_us: int, same_site: bool) -> None:
        self._episodes, self.rings.watches = self._keeper.restore(state)
        self._unsaved = True
        for episode, published in self._episodes.items():
            if episode.due_us is not None:
                episode.due_us, episode.unsaved = now_us, True
                episode.cuts_us.add(now_us)
            for incident in published:
                if not same_site and incident.body["status"] == "final":
                    incident.sealed, self._revised[incident.id] = True, incident
            self._standing.note(published)
            self._following.step(published)

    def revised_elsewhere(self, name: str, revision: int) -> None:
        """Keeps the numbers of an incident's revisions rising."""
        if incident := self._known().get(name):
            incident.revision, self._revised[name], self._unsaved = revision, incident, True

    def _known(self) -> dict[str, Published]:
        watched = {name: watch.incident for name, watch in self.rings.watches.items()}
        return watched | {incident.id: incident for published in self._episodes.values() for incident in published}

    def step(self, batch: Batch | None, events: list[Event], now_us: int, ending: Ending | None) -> list[Revision]:
        self._sources.now_us = now_us
        self.rings.switches.note(events, now_us)
        if events or (batch and batch.steps.any()):
            self._neighbourhoods.refresh()
        if batch:
            frames = batch.quantities.frames
            self._history.add(frames, now_us)
            steps = frames[batch.steps & ~frames.retained]
            columns = self._network.bus_of_terminal[steps.terminal], steps.time_us, steps.arrival_us
            for bus, time_us, arrival_us in dict.fromkeys(map(tuple, np.column_stack(columns).tolist())):
                self._clue(self._site.buses[bus].id, time_us, arrival_us, True, now_us + FIRST_LOOK_US)
        for event in events:
            if not event.retained:
                due_us = now_us + self._frame_wait_us + FIRST_LOOK_US
                self._clue(
                    self._network.terminal_of[event.device].bus,
                    event.time_us,
                    event.arrival_us,
                    _opens(event) and not self.rings.claims(event),
                    due_us,
                    reported=True,
                )

        watched = len(self.rings.watches)
        self._unsaved |= self._schedule.step(self._episodes, ending)
        revisions, self._revisions = self._revisions, []
        with self._contained():
            revisions += self.rings.step(events, now_us, ending == "complete")
        known = self._known() if revisions else {}
        revised = {name: known[name] for revision in revisions if (name := revision.document["id"]) in known}
        self._revised |= revised
        self._unsaved |= bool(revised) or watched != len(self.rings.watches)
        self._following.step(revised.values())
        overdue_us = min([now_us, *(e.due_us for e in self._episodes if e.due_us and not e.looked_at)])
        self._history.forget(max(overdue_us, now_us - _HELD_BACK_US))
        self._forget_closed(now_us)
        return revisions

    def _forget_closed(self, now_us: int) -> None:
        frames = 0
        for newer, episode in enumerate(reversed([episode for episode in self._episodes if not episode.open])):
            frames += episode.recording.size
            revisable_us = _REVISABLE_US if frames <= _MOST_CLOSED_FRAMES else _LEAST_REVISABLE_US
            kept_us = revisable_us if self._episodes[episode] else GAP_US + self._event_wait_us
            if newer >= _MOST_CLOSED or now_us - episode.clues[-1][1] > kept_us:
                del self._episodes[episode]
                self._unsaved = True

    @contextmanager
    def _contained(self) -> Iterator[None]:
        """A disturbance that cannot be analysed must not stop the watch on all the others."""
        try:
            yield
        except Exception as error:
            self.failures.append(error)

    def _clue(self, bus: str, time_us: int, arrival_us: int, opens: bool, due_us: int, reported: bool = False) -> None:
        around = self._neighbourhoods.of(bus)
        near = [episode for episode in self._episodes if episode.near(time_us, around)]
        owners = [episode for episode in near if episode.owns_from_us <= time_us < episode.owns_until_us]
        if opens and not owners:
            owners = [Episode(time_us, time_us, set(), set(), name=f"{time_us} {bus}")]
            ends_us = [episode.owns_until_us for episode in near if episode.owns_until_us <= time_us]
            owners[0].owns_from_us = max(ends_us, default=owners[0].owns_from_us)
            self._episodes[owners[0]] = []
        for other in owners[1:]:
            self._schedule.stop(other)
            owners[0].absorb(other, self._network)
            if other.due_us is not None:
                owners[0].due_by(other.due_us)
            self._episodes[owners[0]] += self._episodes.pop(other)
        if opens:
            owners[0].take_in(bus, around, time_us)
        for episode in [*owners[:1], *(episode for episode in near if episode not in owners)]:
            episode.extend_to(time_us)
            episode.clues.append((time_us, arrival_us))
            episode.due_by(due_us)
            episode.reported |= reported
            episode.unsaved = self._unsaved = True

    def _looking_at(self, episode: Episode, ending: Ending | None) -> Work[None]:
        def revised(revision: Revision) -> None:
            self._revisions.append(revision)
            episode.unsaved = True

        published, look = self._episodes[episode], Look(episode, self._sources, ending)
        known = set(published)
        yield 2 * bulk_effort(look.frames_gathered)
        reading = yield from look.reading()
        reading.known = known
        self._revisions += self._standing.take_known(reading, published)
        yield from publish(reading, published, self._register, self.rings, revised)
        self._standing.note(published)


def _opens(event: Event) -> bool:
    """A breaker that moves or a relay that resets may belong to an incident, but makes none."""
    return event.value is True and event.signal.endswith((".Op", ".Str", "FltInd")) and event.flag in (None, "clock")
