"""Makes an episode's bundle, and says when its next is due."""

from collections.abc import Callable, Iterable, Mapping
from typing import Literal

import numpy as np

from config.site import Site
from engine.analysis.analyse import Analysis
from engine.basics.clock import NEVER_US, to_us
from engine.basics.events import STATES, EventLog
from engine.evidence.bundle import GAP_US, PADDING_US, SETTLE_S, THROUGHOUT, Bundle, Coverage, Share
from engine.network.model import Network
from engine.network.parts import Parts
from engine.streams.health import Health
from engine.streams.history import History
from engine.tracking.episodes import Episode
from engine.tracking.hearing import Hearing
from engine.tracking.neighbourhoods import Neighbourhoods
from engine.tracking.ring_watch import RingWatch

# A step in the streams is first looked into after this, by when a main protection has cleared its fault.
FIRST_LOOK_US = to_us(0.3)
_AGAIN_US = to_us(1)
# A link that has gone silent is given up within this.
_PATIENCE_US = to_us(15)

Ending = Literal["complete", "interrupted"]


def event_wait_us(site: Site) -> int:
    timing = site.timing
    return max(to_us(timing.event_lateness_s), to_us(timing.frame_lateness_s) + FIRST_LOOK_US)


class Bundler:
    def __init__(
        self, network: Network, health: Health, log: EventLog, taps: Callable[[int, Iterable[str]], Mapping[str, int]]
    ) -> None:
        self._network, self._log, self._taps = network, log, taps
        self.neighbourhoods, self._parts = Neighbourhoods(network, health), Parts(network)
        self.wait_us = event_wait_us(network.site)
        self.history, self.hearing = History(self.wait_us + GAP_US), Hearing()

    def part_around(self, bus: str) -> Network:
        return self._parts.of(self.neighbourhoods.around(bus))

    def heard_us(self, now_us: int) -> int:
        return now_us if self.hearing.until_us is None else min(now_us, self.hearing.until_us)

    def gather(self, episode: Episode, now_us: int) -> None:
        self.neighbourhoods.refresh()
        numbers = [number for bus in episode.around for number in self.neighbourhoods.measured.get(bus, ())]
        episode.recording.gather(
            self.history, np.array(numbers, np.int64), episode.reads_from_us, episode.end_us + PADDING_US
        )
        episode.recording.gathered_us = now_us

    def bundle(self, episode: Episode, share: Share, rings: RingWatch, now_us: int, ending: Ending | None) -> Bundle:
        self.gather(episode, now_us)
        part, parts = self._parts.of(episode.around), list(episode.recording.parts)
        devices = [device for bus in episode.around for device in self._network.devices_at.get(bus, ())]
        events = [
            e for device in devices for e in self._log.between(device, episode.reads_from_us, episode.end_us + GAP_US)
        ]
        arrivals_us = [clue.arrival_us for clue in episode.clues]
        first_us, last_us = min(arrivals_us), max([*arrivals_us, *(int(frames.arrival_us.max()) for frames in parts)])
        episode.cuts_us |= self.hearing.cuts_between(first_us - GAP_US, last_us + _PATIENCE_US)
        episode.cuts_us |= {THROUGHOUT} if self.hearing.missed(episode) else set()
        episode.settled_us = max(self.heard_us(now_us) - self.wait_us, episode.settled_us)
        devices_us = max(now_us + episode.start_us - first_us, rings.latest_us(episode.published))
        coverage = Coverage(
            episode.end_us,
            episode.limit_us,
            list(episode.clues),
            episode.settled_us,
            ending,
            set(episode.cuts_us),
            devices_us,
        )
        return Bundle(
            part,
            episode.start_us,
            parts,
            events,
            self._log.excerpt(part.terminal_of, *STATES, ".Str"),
            self._taps(episode.start_us, part.site.transformer),
            coverage,
            share,
            fpi_past=rings.records.saved(part.terminal_of),
            claimed=set(filter(rings.claims, events)),
        )

    def lacked_frames(self, episode: Episode, bundle: Bundle, made_us: int, now_us: int) -> bool:
        """Whether frames beyond the bundle's end had been released when it was made."""
        self.gather(episode, now_us)
        released_us = -NEVER_US if made_us == now_us else made_us - to_us(self._network.site.timing.frame_lateness_s)
        beyond = (
            (frames.time_us > bundle.coverage.end_us + PADDING_US) & (frames.arrival_us <= released_us)
            for frames in episode.recording.parts
        )
        return any(rows.any() for rows in beyond)

    def next_us(self, bundle: Bundle, analysis: Analysis, made_us: int, deaf: bool) -> int:
        """As soon as something can be settled. A new clue brings it forward."""
        incidents, quiet_us = [finding.incident for finding in analysis.findings], analysis.quiet_from_us + self.wait_us
        if deaf or analysis.going_on:
            return made_us + (_AGAIN_US if incidents and not deaf else self.wait_us)
        # A reclosure that is awaited shows in new clues, but blame for the first shot need not wait for it.
        settles_us = [
            i.time_us(t + SETTLE_S) for i in incidents for t in (i.end_s, i.awaited_s) if t + SETTLE_S > i.complete_s
        ]
        if not settles_us:
            return quiet_us
        delay_us = int(np.median([clue.arrival_us - clue.time_us for clue in bundle.coverage.clues]))
        frame_us = to_us(2 / self._network.site.frequency_hz)
        due_us = max(min(settles_us) + frame_us + delay_us + self.wait_us, made_us + FIRST_LOOK_US)
        return quiet_us if quiet_us < due_us + FIRST_LOOK_US else due_us
