"""The engine, with its streams stage in shards."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from config.site import Site
from engine.basics.clock import to_us
from engine.pipeline import Engine, Results
from engine.plant.thermal.loads import Load, Loads
from engine.plant.thermal.stage import Transformers
from engine.shards.partition import Part
from engine.shards.presence import PATIENCE_US, Presence
from engine.shards.shard import Digest, kept_us
from engine.shards.thinning import Rows
from engine.shards.windows import FetchedHistory, ShardHearing
from engine.streams.quantities import Terminals
from engine.streams.source_quality import Quality, SourceQuality
from engine.streams.stage import Batch
from engine.streams.trends import TrendPoint
from engine.tracking.bundling import event_wait_us

# All terminals' trends come at once. They are stored over some steps, so that no verdict waits behind them.
_TRENDS_PER_STEP, _TREND_STEPS = 4000, 50


class _ReportedQuality(SourceQuality):
    def __init__(self, site: Site) -> None:
        self.figures = np.full((len(Quality._fields), len(site.terminals)), np.nan)

    def recent(self, now_us: int) -> Quality:
        return Quality(*self.figures)


class _ReportedLoads(Loads):
    def __init__(self) -> None:
        self.waiting: list[Load] = []

    def step(self, batch: Batch) -> Iterable[Load]:
        loads, self.waiting = self.waiting, []
        return loads


class _ReportedTransformers(Transformers):
    def __init__(self, site: Site, loads: _ReportedLoads) -> None:
        super().__init__(site)
        self._loads = loads


class Coordinator(Engine):
    """Before each `step` come `tick`, and then `receive` for each digest. Its inputs hold no frames."""

    def __init__(self, site: Site, parts: Sequence[Part]) -> None:
        self._loads = _ReportedLoads()
        super().__init__(site, _ReportedTransformers(site, self._loads))
        self.parts = parts
        self.shards = [Presence(f"shard-{n}", kept_us(site)) for n in range(1, len(parts) + 1)]
        self.hearing = ShardHearing(parts, self.shards, to_us(site.timing.frame_lateness_s))
        # One shard's frames may have to wait for another's.
        self._history = FetchedHistory(kept_us(site) + 2 * PATIENCE_US)
        self.incidents.read_from(self._history, self.hearing)
        self.quality = self._quality = _ReportedQuality(site)
        self._terminals = Terminals(site)
        self._event_wait_us = event_wait_us(site)
        self._digests: list[Digest] = []
        self._trends: list[tuple[Any, ...]] = []
        self._held = [0] * len(parts)

    @property
    def frames_held(self) -> int:
        return sum(self._held)

    def tick(self, now_us: int) -> None:
        self.hearing.now_us = now_us
        for shard in self.shards:
            shard.tick(now_us)

    def receive(self, index: int, digest: Digest) -> None:
        """Its events go in with the next step's inputs."""
        shard, terminals = self.shards[index], self.parts[index].terminals
        shard.followed, shard.stepped_us, self._held[index] = digest.followed, digest.stepped_us, digest.frames_held
        self._history.receive(digest.window, self.hearing.now_us)
        if digest.health:
            self.health.take_over(terminals, digest.health)
        if digest.quality:
            self._quality.figures[:, terminals] = digest.quality
        self._digests.append(digest)

    def _release(self, now_us: int, results: Results, last: bool) -> Batch | None:
        self.hearing.stopping = last
        self._allow_for_shards(now_us)
        digests, self._digests = self._digests, []
        for digest in digests:
            self._loads.waiting += digest.loads
            results.frames += digest.frames
            self._trends += digest.trends
            results.rejections += digest.rejections
            results.dropped.update(digest.dropped)
        count = len(self._trends) if last else max(_TRENDS_PER_STEP, len(self._trends) // _TREND_STEPS)
        results.trends, self._trends[:count] = list(map(TrendPoint._make, self._trends[:count])), []
        rows = [digest.rows for digest in digests if digest.rows]
        return Rows.joined(rows).batch(self._terminals) if rows else None

    def _allow_for_shards(self, now_us: int) -> None:
        """Blame waits for a shard that is behind. The streams of one that is away are not called silent."""
        # The incident stage takes the wait for events off again, and so goes no further than any shard's frames.
        heard_us = [shard.released_us + self._event_wait_us for shard in self.shards if not shard.why]
        self.hearing.until_us = min([*heard_us, now_us if self.hearing.until_us is None else self.hearing.until_us])
        if away := [part.terminals for part, shard in zip(self.parts, self.shards, strict=True) if shard.why]:
            terminals = np.concatenate(away)
            self.health.deaf_us = deaf_us = np.full(len(self.site.terminals), self.health.deaf_us)
            deaf_us[terminals], self._quality.figures[:, terminals] = now_us, np.nan
