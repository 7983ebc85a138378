"""The streams stage for one part of a site. It keeps the frames, and reports the little that the rest needs."""

from collections import Counter
from collections.abc import Set
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from config.site import Site
from engine.basics.clock import NEVER_US, SECOND_US, to_us
from engine.basics.inputs import Event, Frames, Inputs, Rejection
from engine.basics.table import Table
from engine.evidence.bundle import GAP_US
from engine.plant.thermal.loads import Load, Loads
from engine.shards.partition import Part
from engine.shards.thinning import Rows, Thinner, renumbered
from engine.streams.health import Health, StreamHealth
from engine.streams.history import History
from engine.streams.source_quality import Quality, SourceQuality
from engine.streams.stage import Batch, Streams
from engine.streams.trends import Trends
from engine.tracking.bundling import event_wait_us

_HEALTH_EVERY_US, _QUALITY_EVERY_US = to_us(0.5), 2 * SECOND_US
# Unfinished trends go as often as one process stores them, unless the site is so large that they would swamp the store.
_TRENDS_EVERY_US, _TRENDS_US_PER_TERMINAL = 10 * SECOND_US, 1000


def kept_us(site: Site) -> int:
    """A second longer than in one process, for the request to come."""
    return event_wait_us(site) + GAP_US + SECOND_US


@dataclass
class Digest:
    """What a shard has found since it was last asked. Terminals and transformers bear the whole site's numbers."""

    rows: Rows = field(default_factory=lambda: Rows.joined([]))
    loads: list[Load] = field(default_factory=list)
    # TrendPoints, as plain tuples, which are several times as quick to send.
    trends: list[tuple[Any, ...]] = field(default_factory=list)
    # A C37.118 stream's digital channels.
    events: list[Event] = field(default_factory=list)
    rejections: list[Rejection] = field(default_factory=list)
    dropped: Counter[str] = field(default_factory=Counter)
    frames: int = 0
    frames_held: int = 0
    # Every frame of the `followed` buses that has not been sent yet, up to the shard's last step.
    window: Frames = field(default_factory=Frames.empty)
    followed: Set[str] = frozenset()
    stepped_us: int = NEVER_US
    # For each of the part's terminals, now and then.
    health: StreamHealth | None = None
    quality: Quality | None = None


class Shard:
    def __init__(self, part: Part, trend_interval_us: int) -> None:
        site = part.site
        self._part, self._health = part, Health(site)
        self._streams, self._quality = Streams(site, self._health), SourceQuality(site, self._health)
        self._history, self._thinner = History(kept_us(site)), Thinner(site)
        self._loads, self._trends = Loads(site), Trends(trend_interval_us)
        self._followed = np.zeros(len(site.terminals), dtype=bool)
        self._trends_every_us = max(_TRENDS_EVERY_US, part.out_of * _TRENDS_US_PER_TERMINAL)
        self._digest = Digest()
        self._rows: list[Rows] = []
        self._window: list[Frames] = []
        self._now_us = self._health_us = self._quality_us = self._trends_us = NEVER_US

    def step(self, inputs: Inputs, now_us: int, last: bool = False) -> list[Table]:
        """Returns the terminals' and buses' tables, with a row for every frame."""
        digest = self._digest
        if self._now_us == NEVER_US:
            self._health.started_us = self._trends_us = now_us
        self._now_us = now_us
        digest.events += inputs.events
        digest.rejections += inputs.rejections + self._streams.take_in(inputs.frames, digest.dropped)
        tables = []
        if batch := self._streams.release(now_us, digest.dropped, last):
            tables = [table for table in (batch.terminals, batch.buses) if table]
            digest.trends += [tuple(point) for table in tables for point in self._trends.add(table)]
            self._use(batch, now_us)
        if paused := self._thinner.paused(now_us, last):
            self._rows.append(paused)
        if last or abs(now_us - self._trends_us) >= self._trends_every_us:
            digest.trends += map(tuple, self._trends.flush())
            self._trends_us = now_us
        return tables

    def report(self, follow: Set[str] = frozenset()) -> Digest:
        """Buses that are new in `follow` bring the frames that are kept. None is forgotten between two reports."""
        site, now_us, terminals = self._part.site, self._now_us, self._part.terminals
        followed = np.zeros_like(self._followed)
        followed[[site.terminal_index[terminal.id] for bus in follow for terminal in site.terminals_of(bus)]] = True
        if (new := followed & ~self._followed).any():
            self._window += self._history.window(np.flatnonzero(new), NEVER_US, -NEVER_US)
        self._history.forget(now_us)

        digest, rows = self._digest, Rows.joined(self._rows)
        digest.rows = replace(rows, frames=renumbered(rows.frames, terminals))
        digest.window = renumbered(Frames.joined(self._window).in_order(), terminals)
        digest.followed, digest.stepped_us, digest.frames_held = follow, now_us, self._streams.frames_held
        # Which terminals are heard decides how far an incident reaches.
        if rows.stepped or abs(now_us - self._health_us) >= _HEALTH_EVERY_US:
            digest.health, self._health_us = self._health.of_streams(), now_us
        if abs(now_us - self._quality_us) >= _QUALITY_EVERY_US:
            digest.quality, self._quality_us = self._quality.recent(now_us), now_us
        self._digest, self._rows, self._window, self._followed = Digest(), [], [], followed
        return digest

    def _use(self, batch: Batch, now_us: int) -> None:
        digest, frames, units = self._digest, batch.quantities.frames, self._part.transformers
        self._quality.add(frames, batch.leading, now_us)
        self._history.add(frames, now_us)
        self._rows.append(self._thinner.thin(batch))
        if self._followed.any():
            self._window.append(frames[self._followed[frames.terminal] & ~frames.retained])
        digest.frames += len(frames)
        digest.loads += [load._replace(unit=int(units[load.unit])) for load in self._loads.step(batch)]
