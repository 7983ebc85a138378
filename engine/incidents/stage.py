"""Sorts clues into episodes, and decides when each is read."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Literal

import numpy as np

from config.site import Site
from engine.alarms.register import Register
from engine.clock import MINUTE_US, NEVER_US, to_us
from engine.events import EventLog
from engine.evidence.gathered import Evidence
from engine.health import Health
from engine.incidents.alarms import picked_up
from engine.incidents.analysis import analyse
from engine.incidents.episodes import GAP_US, PADDING_US, Episode, Neighbourhoods
from engine.incidents.following import Following
from engine.incidents.hearing import THROUGHOUT, Hearing
from engine.incidents.published import Published
from engine.incidents.publishing import Reading, publish
from engine.incidents.revision import Revision
from engine.incidents.ring_watch import RingWatch
from engine.incidents.saved import Keeper, State
from engine.incidents.standing import StandingFaults
from engine.inputs import Event, Frames
from engine.network.topology import Topology
from engine.streams.history import History
from engine.streams.stage import Batch

_FIRST_LOOK_US = to_us(0.3)
_AGAIN_US = to_us(1)
# For so long, an event that is later than the site allows for still revises its incident.
_REVISABLE_US = 10 * MINUTE_US
_MOST_CLOSED = 200
# A link that has gone silent is given up within this.
_PATIENCE_US = to_us(15)

# Complete: no more input exists. Interrupted: more may have been on its way.
Ending = Literal["complete", "interrupted"]


def event_wait_us(site: Site) -> int:
    return max(to_us(site.timing.event_lateness_s), to_us(site.timing.frame_lateness_s) + _FIRST_LOOK_US)


class Incidents:
    def __init__(
        self, site: Site, health: Health, log: EventLog, register: Register, taps: Callable[[int], Mapping[str, int]]
    ) -> None:
        self._site, self._log, self._register, self._taps = site, log, register, taps
        self._topology = Topology(site)
        self.rings = RingWatch(self._topology, log, register)
        self._standing = StandingFaults()
        self._neighbourhoods = Neighbourhoods(self._topology, health)
        self._frame_wait_us = to_us(site.timing.frame_lateness_s)
        self._event_wait_us = event_wait_us(site)
        self._history = History(self._event_wait_us + GAP_US)
        self._episodes: dict[Episode, list[Published]] = {}
        self.hearing = Hearing()
        self._following, self._keeper = Following(self._topology, register), Keeper(site)
        self._revised: dict[str, Published] = {}
        self._unsaved = False
        # For the service to log.
        self.failures: list[Exception] = []

    def read_from(self, history: History, hearing: Hearing) -> None:
        """For frames that other processes keep."""
        self._history, self.hearing = history, hearing

    @property
    def busy(self) -> bool:
        return any(episode.due_us is not None for episode in self._episodes)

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
        if events or (batch and batch.steps.any()):
            self._neighbourhoods.refresh()
        if batch:
            frames = batch.quantities.frames
            self._history.add(frames, now_us)
            steps = frames[batch.steps & ~frames.retained]
            for index, time_us, arrival_us in np.column_stack(
                [steps.terminal, steps.time_us, steps.arrival_us]
            ).tolist():
                self._clue(self._site.terminals[index].bus, time_us, arrival_us, True, now_us + _FIRST_LOOK_US)
        for event in events:
            if not event.retained:
                due_us = now_us + self._frame_wait_us + _FIRST_LOOK_US
                self._clue(
                    self._topology.bus_of[event.device],
                    event.time_us,
                    event.arrival_us,
                    _opens(event) and not self.rings.claims(event),
                    due_us,
                    reported=True,
                )

        revisions = []
        watched = len(self.rings.watches)
        at_hand = [e for e in self._episodes if e.due_us is not None and (self.hearing.fetch(e) or ending)]
        for episode in [e for e in at_hand if e.due_us is not None and (ending or e.due_us <= now_us)]:
            episode.due_us, episode.unsaved, self._unsaved = None, True, True
            with self._contained():
                revisions += self._look_at(episode, now_us, ending)
        with self._contained():
            revisions += self.rings.step(events, now_us, ending == "complete")
        known = self._known() if revisions else {}
        revised = {name: known[name] for revision in revisions if (name := revision.document["id"]) in known}
        self._revised |= revised
        self._unsaved |= bool(revised) or watched != len(self.rings.watches)
        self._following.step(revised.values())
        self._history.forget(now_us)
        closed = [episode for episode in self._episodes if episode.due_us is None]
        for number, episode in enumerate(closed):
            kept_us = _REVISABLE_US if self._episodes[episode] else GAP_US + self._event_wait_us
            if number < len(closed) - _MOST_CLOSED or now_us - episode.clues[-1][1] > kept_us:
                del self._episodes[episode]
                self._unsaved = True
        return revisions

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
            owners[0].absorb(other)
            self._episodes[owners[0]] += self._episodes.pop(other)
        if opens:
            owners[0].take_in(bus, around, time_us)
        for episode in [*owners[:1], *(episode for episode in near if episode not in owners)]:
            episode.extend_to(time_us)
            episode.clues.append((time_us, arrival_us))
            episode.due_us = min(episode.due_us or due_us, due_us)
            episode.reported |= reported
            episode.unsaved = self._unsaved = True

    def _look_at(self, episode: Episode, now_us: int, ending: Ending | None) -> list[Revision]:
        reading = self._read(episode, now_us, ending)
        # While a fault stands or a reclosure is awaited, the episode goes on without new clues.
        while True:
            evidence, findings, read_until_us = reading.evidence, reading.findings, episode.end_us + PADDING_US
            if picked_up(evidence) or any(finding.fault and finding.fault.shots[-1].standing for finding in findings):
                episode.extend_to(int(episode.frames.time_us.max(initial=0)))
            awaited_s = [breaker.pending_until_s for finding in findings for breaker in finding.breakers]
            episode.extend_to(evidence.time_us(max([0.0, *awaited_s])))
            if not len(self._frames(episode, read_until_us + 1)):
                break
            reading = self._read(episode, now_us, ending)

        heard_us = now_us if self.hearing.until_us is None else min(now_us, self.hearing.until_us)
        settled_us = episode.settled_us = max(heard_us - self._event_wait_us, episode.settled_us)
        beyond_clues_us = max(episode.end_us - max(time_us for time_us, _ in episode.clues), 0)
        quiet = max(arrival_us for _, arrival_us in episode.clues) + beyond_clues_us <= settled_us
        if not (quiet or ending == "complete"):
            arrived_us = [time_us for time_us, arrival_us in episode.clues if arrival_us <= settled_us]
            arrived_us.append(int(episode.frames.time_us[episode.frames.arrival_us <= settled_us].max(initial=0)))
            reading.complete_s = evidence.seconds(max(arrived_us))
            # An episode that was interrupted is read again after the restart.
            episode.due_us = now_us + (_AGAIN_US if findings and heard_us == now_us else self._event_wait_us)
        published = self._episodes[episode]
        revisions = self._standing.take_known(reading, published) + publish(
            reading, published, self._register, self.rings
        )
        self._standing.note(published)
        return revisions

    def _read(self, episode: Episode, now_us: int, ending: Ending | None) -> Reading:
        # One that follows another looks further back, to know that one's faults when they strike again.
        start_us = episode.start_us - PADDING_US - GAP_US * (episode.owns_from_us != NEVER_US)
        episode.frames = Frames.joined([episode.frames, self._frames(episode, start_us)]).in_order()
        devices = [device for bus in episode.around for device in self._topology.devices_at.get(bus, ())]
        events = [e for device in devices for e in self._log.between(device, start_us, episode.end_us + GAP_US)]
        events.sort(key=lambda event: (event.time_us, event.device, event.signal))
        taps = self._taps(episode.start_us)
        evidence = Evidence(self._topology, episode.start_us, episode.frames, events, self._log, taps)
        findings = analyse(evidence)
        findings += self.rings.lone_lights(evidence, findings, events)
        owned = [f for f in findings if episode.owns_from_us <= evidence.time_us(f.start_s) < episode.owns_until_us]
        times_us = min(arrival_us for _, arrival_us in episode.clues), now_us
        last_us = max(int(episode.frames.arrival_us.max(initial=0)), *(arrival_us for _, arrival_us in episode.clues))
        episode.cuts_us |= self.hearing.cuts_between(times_us[0] - GAP_US, last_us + _PATIENCE_US)
        episode.cuts_us |= {THROUGHOUT} if self.hearing.missed(episode) else set()
        ends = bool(ending), ending == "complete"
        return Reading(evidence, owned, episode.frames, events, np.inf, *ends, *times_us, episode.cuts_us)

    def _frames(self, episode: Episode, start_us: int) -> Frames:
        wanted = np.zeros(len(self._site.terminals), dtype=bool)
        terminals = (terminal for bus in episode.around for terminal in self._site.terminals_of(bus))
        wanted[[self._site.terminal_index[terminal.id] for terminal in terminals]] = True
        return Frames.joined(self._history.window(wanted, start_us, episode.end_us + PADDING_US))


def _opens(event: Event) -> bool:
    """A breaker that moves or a relay that resets may belong to an incident, but makes none."""
    return event.value is True and event.signal.endswith((".Op", ".Str", "FltInd")) and event.flag in (None, "clock")
