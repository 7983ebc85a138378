"""One look at an episode, which may take many steps, and when the next is due."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from config.site import Site
from engine.basics.arrays import Ints
from engine.basics.clock import NEVER_US, to_us
from engine.basics.events import EventLog
from engine.evidence.gathered import Evidence
from engine.evidence.switches import Switches
from engine.evidence.work import Work, bulk_effort
from engine.network.model import Network
from engine.streams.history import History
from engine.tracking.alarms import picked_up
from engine.tracking.analysis import analysing
from engine.tracking.episodes import GAP_US, PADDING_US, Episode
from engine.tracking.gathering import gather
from engine.tracking.hearing import THROUGHOUT, Hearing
from engine.tracking.reading import SETTLE_S, Reading
from engine.tracking.ring_watch import RingWatch

FIRST_LOOK_US = to_us(0.3)
_AGAIN_US = to_us(1)
# A link that has gone silent is given up within this.
_PATIENCE_US = to_us(15)

# Complete: no more input exists. Interrupted: more may have been on its way.
Ending = Literal["complete", "interrupted"]


def event_wait_us(site: Site) -> int:
    timing = site.timing
    return max(to_us(timing.event_lateness_s), to_us(timing.frame_lateness_s) + FIRST_LOOK_US)


@dataclass
class Sources:
    """What every look reads from."""

    network: Network
    history: History
    log: EventLog
    switches: Switches
    rings: RingWatch
    hearing: Hearing
    taps: Callable[[int], Mapping[str, int]]
    now_us: int = NEVER_US


class Look:
    """It sees the episode as it was when the look was made. What comes later is for the next."""

    _end_us: int
    _heard_us: int
    _clues: Ints

    def __init__(self, episode: Episode, sources: Sources, ending: Ending | None) -> None:
        self._episode, self._sources, self._ending = episode, sources, ending
        self._wait_us = event_wait_us(sources.network.site)
        self.frames_gathered = len(gather(episode, sources.network, sources.history))
        self._take_stock()

    def reading(self) -> Work[Reading]:
        """Also sets when the episode is due again."""
        episode = self._episode
        # While a fault stands or a reclosure is awaited, the episode goes on without new clues.
        while True:
            reading = yield from self._read()
            evidence, findings, read_until_us = reading.evidence, reading.findings, self._end_us + PADDING_US
            going_on = picked_up(evidence) or any(f.fault and f.fault.shots[-1].standing for f in findings)
            awaited_s = [breaker.pending_until_s for finding in findings for breaker in finding.breakers]
            end_us = max(evidence.time_us(max([0.0, *awaited_s])), evidence.recording.end_us if going_on else NEVER_US)
            if episode.within_limit(end_us) <= self._end_us:
                break
            self._end_us = episode.within_limit(end_us)
            episode.extend_to(end_us)
            if not self._missed_frames(read_until_us):
                break
            # A look that takes longer than its frames last would never catch up.
            episode.extend_to(end_us + self._sources.now_us - self._now_us)
            yield bulk_effort(len(gather(episode, self._sources.network, self._sources.history)))
            self._take_stock()

        settled_us = episode.settled_us = max(self._heard_us - self._wait_us, episode.settled_us)
        # The arrival after which nothing more has happened.
        last_us = int(self._clues[:, 1].max()) + max(self._end_us - int(self._clues[:, 0].max()), 0)
        if last_us > settled_us and self._ending != "complete":
            reading.complete_s = evidence.seconds(self._arrived_by(settled_us))
            # An episode that was interrupted is read again after the restart.
            episode.due_by(self._next_us(reading, last_us + self._wait_us, going_on))
            if last_us + self._wait_us <= self._now_us:
                episode.stalled_at = self._heard_us, len(self._clues)
        return reading

    def _take_stock(self) -> None:
        episode, sources = self._episode, self._sources
        self._now_us, self._end_us, self._clues = sources.now_us, episode.end_us, np.array(episode.clues)
        episode.gathered_us = sources.now_us
        self._owns_us = episode.owns_from_us, episode.owns_until_us
        self._heard_us = (
            self._now_us if sources.hearing.until_us is None else min(self._now_us, sources.hearing.until_us)
        )
        episode.cuts_us |= {THROUGHOUT} if sources.hearing.missed(episode) else set()
        devices = [device for bus in episode.around for device in sources.network.devices_at.get(bus, ())]
        span_us = episode.reads_from_us, episode.end_us + GAP_US
        self._events = [event for device in devices for event in sources.log.between(device, *span_us)]
        self._events.sort(key=lambda event: (event.time_us, event.device, event.signal))
        known = episode.recording, self._events, sources.log, sources.taps(episode.start_us), sources.switches
        self._evidence = Evidence(sources.network, episode.start_us, *known)

    def _read(self) -> Work[Reading]:
        episode, evidence, (from_us, until_us) = self._episode, self._evidence, self._owns_us
        yield from evidence.checking()
        findings = yield from analysing(evidence)
        findings += self._sources.rings.lone_lights(evidence, findings, self._events)
        owned = [finding for finding in findings if from_us <= evidence.time_us(finding.start_s) < until_us]
        first_us, last_us = int(self._clues[:, 1].min()), max(evidence.recording.arrived_us, self._clues[:, 1].max())
        episode.cuts_us |= self._sources.hearing.cuts_between(first_us - GAP_US, int(last_us) + _PATIENCE_US)
        ends = bool(self._ending), self._ending == "complete"
        return Reading(evidence, owned, self._events, np.inf, *ends, first_us, self._now_us, set(episode.cuts_us))

    def _missed_frames(self, read_until_us: int) -> bool:
        """Whether frames beyond those that were read had been released when the look was made."""
        sources, wait_us = self._sources, to_us(self._sources.network.site.timing.frame_lateness_s)
        gather(self._episode, sources.network, sources.history)
        if self._episode.recording.end_us <= read_until_us:
            return False
        parts = (part for bus in self._episode.recording.buses.values() for part in bus.parts)
        return sources.now_us == self._now_us or any(
            ((part.time_us > read_until_us) & (part.arrival_us <= self._now_us - wait_us)).any() for part in parts
        )

    def _arrived_by(self, arrival_us: int) -> int:
        """The latest stamp that had."""
        frames = (bus.frames for bus in self._evidence.recording.buses.values())
        columns = [(self._clues[:, 0], self._clues[:, 1]), *((each.time_us, each.arrival_us) for each in frames)]
        return max(int(time_us[arrivals_us <= arrival_us].max(initial=0)) for time_us, arrivals_us in columns)

    def _next_us(self, reading: Reading, quiet_us: int, going_on: bool) -> int:
        """As soon as something can be settled. A new clue brings it forward."""
        if self._heard_us < self._now_us:
            return self._now_us + self._wait_us
        if going_on:
            return self._now_us + (_AGAIN_US if reading.findings else self._wait_us)
        settles_s = [f.awaited_s + SETTLE_S for f in reading.findings if f.awaited_s + SETTLE_S > reading.complete_s]
        # A reclosure that is awaited shows in new clues, but blame for the first shot need not wait for it.
        settles_s += [f.end_s + SETTLE_S for f in reading.findings if f.end_s + SETTLE_S > reading.complete_s]
        if not settles_s:
            return quiet_us
        delay_us = int(np.median(self._clues[:, 1] - self._clues[:, 0]))
        frame_us = to_us(2 * reading.evidence.cycle_s)
        due_us = reading.evidence.time_us(min(settles_s)) + frame_us + delay_us + self._wait_us
        due_us = max(due_us, self._now_us + FIRST_LOOK_US)
        return quiet_us if quiet_us < due_us + FIRST_LOOK_US else due_us
