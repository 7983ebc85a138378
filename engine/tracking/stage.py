"""Sorts clues into episodes, has each analysed when it is due, and publishes what comes back."""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future
from typing import NamedTuple

import numpy as np

from config.site import Site
from engine.alarms.register import Register
from engine.analysis.analyse import Analysis
from engine.basics.clock import MINUTE_US, to_us
from engine.basics.events import EventLog
from engine.basics.facts import Fact
from engine.basics.inputs import Event
from engine.evidence.bundle import GAP_US, Bundle, Clue
from engine.network.model import network_of
from engine.reports.revision import Revision
from engine.streams.health import Health
from engine.streams.history import History
from engine.streams.stage import Batch
from engine.tracking.analysts import AnalystLost, Analysts
from engine.tracking.bundling import FIRST_LOOK_US, Bundler, Ending
from engine.tracking.episodes import Episode, Episodes
from engine.tracking.following import Following
from engine.tracking.hearing import Hearing
from engine.tracking.publishing import Published, Publisher
from engine.tracking.relay_alarms import announce_alarm_stage
from engine.tracking.ring_watch import RingWatch
from engine.tracking.saved import Keeper, State

# For so long, an event that is later than the site allows for still revises its incident.
_REVISABLE_US = 10 * MINUTE_US
_MOST_CLOSED = 200
# Beyond some 50 MB of frames, the older ones are kept only until the slowest FPIs have reported.
_MOST_CLOSED_FRAMES, _LEAST_REVISABLE_US = 400_000, to_us(90)
# An episode that is kept waiting takes its frames this often, well before the history forgets them.
_GATHER_US = to_us(4)
# A bundle that loses its worker so many times is taken to be the cause. Later evidence gets a few more tries.
_MOST_ATTEMPTS, _MOST_LATER_ATTEMPTS = 2, 4


class _Job(NamedTuple):
    future: Future[Analysis]
    bundle: Bundle
    # When it was made, how far the service had heard, and the episode's incidents then.
    made_us: int
    heard_us: int
    known: list[Published]


class Incidents:
    def __init__(
        self,
        site: Site,
        health: Health,
        log: EventLog,
        register: Register,
        taps: Callable[[int, Iterable[str]], Mapping[str, int]],
    ) -> None:
        self._network = network = network_of(site)
        self._log, self._register = log, register
        self._bundler = Bundler(network, health, log, taps)
        self._episodes = Episodes(self._bundler.neighbourhoods)
        self.rings = RingWatch(network, log, register, self._bundler.part_around)
        self._publisher = Publisher(site, register, self.rings.attach)
        self._following, self._keeper = Following(network, register), Keeper(network)
        self.analysts = Analysts()
        self._jobs: dict[Episode, _Job] = {}
        self._revised: dict[str, Published] = {}
        self._unsaved = False
        # For the service to log.
        self.failures: list[Exception] = []

    def read_from(self, history: History, hearing: Hearing) -> None:
        """For frames that other processes keep."""
        self._bundler.history, self._bundler.hearing = history, hearing

    @property
    def hearing(self) -> Hearing:
        return self._bundler.hearing

    @property
    def busy(self) -> bool:
        return any(episode.open for episode in self._episodes.all)

    def take_state(self) -> State:
        """What has changed of all that a restart needs to finish the open incidents, and to revise the recent ones."""
        if not self._unsaved:
            return {}
        revised, self._revised, self._unsaved = self._revised, {}, False
        return self._keeper.changes(self._episodes.all, self.rings.watches, revised.values())

    def restore(self, state: State, now_us: int, same_site: bool) -> None:
        self._episodes.all, self.rings.watches = self._keeper.restore(state)
        self._unsaved = True
        # A search may have been under way.
        for watch in self.rings.watches.values():
            watch.due_us = now_us
        for episode in self._episodes.all:
            if episode.due_us is not None:
                episode.due_us, episode.unsaved = now_us, True
                episode.cuts_us.add(now_us)
            for incident in episode.published:
                if not same_site and incident.body["status"] == "final":
                    incident.sealed, self._revised[incident.id] = True, incident
            self._publisher.note_standing(episode.published)
            self._following.step(episode.published)

    def revised_elsewhere(self, name: str, revision: int) -> None:
        """Keeps the numbers of an incident's revisions rising."""
        if incident := self._known().get(name):
            incident.revision, self._revised[name], self._unsaved = revision, incident, True

    def step(self, batch: Batch | None, events: list[Event], now_us: int, ending: Ending | None) -> list[Revision]:
        self.rings.now_us, watched = now_us, len(self.rings.watches)
        self._take_clues(batch, events, now_us)
        revisions = self._analyse(now_us, ending)
        self.rings.hear(events)
        revisions += self.rings.step(self.analysts, ending == "complete", self.failures)
        known = self._known() if revisions else {}
        revised = {name: known[name] for revision in revisions if (name := revision.document["id"]) in known}
        self._revised |= revised
        self._unsaved |= bool(revised) or watched != len(self.rings.watches)
        self._following.step(revised.values())
        self._bundler.history.forget(now_us)
        self._forget_closed(now_us)
        return revisions

    def _known(self) -> dict[str, Published]:
        watched = {name: watch.incident for name, watch in self.rings.watches.items()}
        return watched | {incident.id: incident for episode in self._episodes.all for incident in episode.published}

    def _take_clues(self, batch: Batch | None, events: list[Event], now_us: int) -> None:
        site, news = self._network.site, []
        for event in events:
            if self._network.only_alarms(event, self._log):
                announce_alarm_stage(self._network, self._log, self._register, event)
            elif not event.retained:
                news.append(event)
        if news or (batch and batch.steps.any()):
            self._bundler.neighbourhoods.refresh()
            self._unsaved = True
        if batch:
            frames = batch.quantities.frames
            self._bundler.history.add(frames, now_us)
            steps = frames[batch.steps & ~frames.retained]
            columns = steps.time_us, self._network.bus_of_terminal[steps.terminal], steps.arrival_us
            rows = sorted(set(map(tuple, np.column_stack(columns).tolist())))
            clues = ((site.buses[bus].id, Clue(time_us, arrival_us)) for time_us, bus, arrival_us in rows)
            self._episodes.add_steps(clues, now_us + FIRST_LOOK_US)
        due_us = now_us + to_us(site.timing.frame_lateness_s) + FIRST_LOOK_US
        for event in news:
            sign = (
                event.value is True
                and event.signal.endswith((".Op", ".Str", "FltInd"))
                and event.flag in (None, "clock")
            )
            bus, clue = self._network.terminal_of[event.device].bus, Clue(event.time_us, event.arrival_us)
            self._episodes.add(
                bus, clue, due_us, sign and not self.rings.claims(event), True, event.signal.endswith(".Op")
            )

    def _analyse(self, now_us: int, ending: Ending | None) -> list[Revision]:
        """The last step analyses every open episode anew, for as long as the analysts will wait."""
        revisions, due = list[Revision](), self._due(now_us, ending)
        while True:
            for episode in [episode for episode, job in self._jobs.items() if job.future.done()]:
                if (taken := self._take_back(episode, now_us)) is None:
                    due.insert(0, episode)
                revisions += taken or ()
            ready = next((episode for episode in due if not episode.analysing), None)
            if ready and self.analysts.room:
                due.remove(ready)
                self._hand_out(ready, now_us, ending)
            elif not (ending and self._jobs and self.analysts.wait([job.future for job in self._jobs.values()])):
                break
        for episode in (episode for episode in self._episodes.all if episode.open):
            # One that is kept waiting for a worker, or long for its answer, has its frames stored against a crash.
            waiting = episode in due and episode.recording.gathered_us < (episode.due_us or 0)
            stale = now_us - episode.recording.gathered_us >= _GATHER_US
            if (ending or waiting or stale) and self.hearing.fetch(episode):
                self._bundler.gather(episode, now_us)
            if ending or (episode.reported and (waiting or (episode.analysing and stale))):
                episode.unsaved = episode.frames_unsaved = self._unsaved = True
        return revisions

    def _due(self, now_us: int, ending: Ending | None) -> list[Episode]:
        """In a backlog, first come those whose verdicts can be final: a provisional one has to be made again."""
        due = []
        for episode in (episode for episode in self._episodes.all if episode.open):
            at_hand = self.hearing.fetch(episode)
            if ending:
                due.append(episode)
            elif at_hand and episode.due_us is not None and episode.due_us <= now_us and not episode.analysing:
                if episode.stalled_at == (self.hearing.until_us, len(episode.clues)):
                    # Another analysis would find the same, and such episodes pile up while events go unheard.
                    episode.due_us = now_us + self._bundler.wait_us
                else:
                    due.append(episode)
        waited_us = now_us - self._bundler.wait_us - 2 * FIRST_LOOK_US
        return sorted(due, key=lambda e: (min(e.awaited_from_us or waited_us, waited_us), e.due_us or now_us))

    def _hand_out(self, episode: Episode, now_us: int, ending: Ending | None) -> None:
        if episode in self._episodes.all:
            bundle = self._bundler.bundle(episode, self._episodes.share_of(episode), self.rings, now_us, ending)
            episode.due_us, episode.analysing = None, True
            heard_us, known = self._bundler.heard_us(now_us), list(episode.published)
            self._jobs[episode] = _Job(self.analysts.analyse(bundle), bundle, now_us, heard_us, known)

    def _take_back(self, episode: Episode, now_us: int) -> list[Revision] | None:
        """None if it must be analysed again at once. One that fails must not stop the watch on all the others."""
        job, episode.analysing, episode.unsaved, self._unsaved = self._jobs.pop(episode), False, True, True
        if episode not in self._episodes.all:
            return []
        try:
            return self._publish(episode, job, job.future.result(), now_us)
        except Exception as error:
            self.failures.append(error)
            episode.attempts += 1
            if isinstance(error, AnalystLost) and episode.attempts < _MOST_ATTEMPTS:
                episode.due_by(job.made_us)
                return None
            why = Fact("analysis_failed", error=str(error) if isinstance(error, AnalystLost) else type(error).__name__)
        if episode.attempts < _MOST_LATER_ATTEMPTS and not job.bundle.coverage.ending:
            episode.due_by(now_us + self._bundler.wait_us)
        try:
            return self._publisher.give_up(job.bundle, why, episode.published)
        except Exception as error:
            self.failures.append(error)
            return []

    def _publish(self, episode: Episode, job: _Job, analysis: Analysis, now_us: int) -> list[Revision] | None:
        coverage, episode.attempts = job.bundle.coverage, 0
        # While a fault stands or a reclosure is awaited, the episode goes on without new clues.
        episode.extend_to(analysis.end_us)
        if analysis.end_us > coverage.end_us and self._bundler.lacked_frames(episode, job.bundle, job.made_us, now_us):
            # An analysis that takes longer than its frames last would never catch up.
            episode.extend_to(analysis.end_us + now_us - job.made_us)
            episode.due_by(job.made_us)
            return None
        if analysis.quiet_from_us > coverage.settled_us and coverage.ending != "complete":
            # So an episode that was interrupted is analysed again after the restart.
            episode.due_by(self._bundler.next_us(job.bundle, analysis, job.made_us, job.heard_us < job.made_us))
            if analysis.quiet_from_us + self._bundler.wait_us <= job.made_us:
                episode.stalled_at = job.heard_us, len(coverage.clues)
        if all(finding.incident.final for finding in analysis.findings) and len(episode.clues) == len(coverage.clues):
            episode.awaited_from_us = None
        episode.frames_unsaved |= bool(analysis.findings)
        others = (other.published for other in self._episodes.all)
        return self._publisher.publish(job.bundle, analysis.findings, episode.published, job.known, others)

    def _forget_closed(self, now_us: int) -> None:
        frames = 0
        for newer, episode in enumerate(reversed([episode for episode in self._episodes.all if not episode.open])):
            frames += len(episode.recording)
            revisable_us = _REVISABLE_US if frames <= _MOST_CLOSED_FRAMES else _LEAST_REVISABLE_US
            kept_us = revisable_us if episode.published else GAP_US + self._bundler.wait_us
            if newer >= _MOST_CLOSED or now_us - episode.clues[-1].arrival_us > kept_us:
                self._episodes.all.remove(episode)
                self._unsaved = True
