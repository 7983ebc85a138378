"""The coordinator's intake: its own subscriptions, and the shards' reports."""

import logging
from collections import Counter, defaultdict
from functools import partial

import numpy as np

from adapters.cluster.feeds import CoordinatorFeeds
from adapters.cluster.link import ActorLost, Link
from adapters.cluster.runtime import Cluster
from adapters.cluster.worker import Plan, Report
from adapters.message import wall_clock_us
from config.settings import Settings
from engine.basics.inputs import Rejection
from engine.pipeline import Engine
from engine.shards.coordinator import Coordinator
from engine.shards.thinning import renumbered
from engine.tracking.saved import State
from service.intake import Intake, ShardState, Taken

log = logging.getLogger(__name__)

_NO_STATION = "no station is named after a terminal"


class ClusterIntake(Intake):
    def __init__(
        self, settings: Settings, feeds: CoordinatorFeeds, state: State, engine: Coordinator, cluster: Cluster
    ) -> None:
        super().__init__(settings, feeds, state)
        self._feeds, self._engine = feeds, engine
        self.links = [
            Link(shard.name, cluster.actor(), Plan.of(part, settings), partial(engine.hearing.wanted, index))
            for index, (shard, part) in enumerate(zip(engine.shards, engine.parts, strict=True))
        ]
        # Each terminal's shard, and its number there.
        self._shard_of, self._number = np.zeros((2, len(engine.site.terminals)), dtype=np.int64)
        for index, part in enumerate(engine.parts):
            self._shard_of[part.terminals], self._number[part.terminals] = index, np.arange(len(part.terminals))
        self._received, self._waiting = [0] * len(self.links), [0] * len(self.links)
        self.influx_points: list[str] = []
        self._away = [True] * len(self.links)
        self._shed: Counter[str] = Counter()
        # By stream, the shards that have found none of their stations in it.
        self._strangers: dict[str, set[int]] = defaultdict(set)

    def shards(self) -> dict[str, ShardState]:
        broker_lost = not self.phasors.connection.up.is_set()
        return {
            shard.name: ShardState(shard.why, shard.alarming(broker_lost), received, waiting, shard.unheard_s)
            for shard, received, waiting in zip(self._engine.shards, self._received, self._waiting, strict=True)
        }

    def take(self, engine: Engine, last: bool, hold_events: bool) -> Taken:
        self._engine.tick(wall_clock_us())
        for index, (link, shard) in enumerate(zip(self.links, self._engine.shards, strict=True)):
            for news in link.take():
                if isinstance(news, ActorLost):
                    shard.lose(str(news))
                else:
                    self._receive(index, news)
            self._log_change(index)
        taken = super().take(engine, last, hold_events)
        taken.dropped.update(+self._shed)
        self._shed.clear()
        self._hand_over_frames()
        stepped_us = [shard.stepped_us for shard in self._engine.shards if not shard.why]
        return taken._replace(oldest_us=min([taken.oldest_us, *stepped_us]))

    def _receive(self, index: int, report: Report) -> None:
        pulse, digest, points = report
        self.influx_points += points
        self._engine.shards[index].hear(pulse)
        self._received[index], self._waiting[index] = self._received[index] + pulse.received, pulse.waiting
        self._shed.update(queue_full=pulse.dropped, overrun=pulse.overruns)
        digest.rejections = [rejection for rejection in digest.rejections if self._is_true(rejection, index)]
        self._engine.receive(index, digest)
        self._feeds.digests.append(digest)

    def _is_true(self, rejection: Rejection, index: int) -> bool:
        """A stream with none of one shard's stations is only wrong if it has none of any shard's."""
        if not rejection.detail.startswith(_NO_STATION):
            return True
        self._strangers[rejection.source].add(index)
        return len(self._strangers[rejection.source]) == len(self.links) and bool(self._strangers.pop(rejection.source))

    def _hand_over_frames(self) -> None:
        frames = self._feeds.for_shards
        shard_of = self._shard_of[frames.terminal]
        for index in np.unique(shard_of).tolist():
            if not self._engine.shards[index].why:
                self.links[index].hand_over(renumbered(frames[shard_of == index], self._number))

    def _log_change(self, index: int) -> None:
        shard = self._engine.shards[index]
        if bool(shard.why) != self._away[index]:
            self._away[index] = bool(shard.why)
            if shard.why:
                log.warning("%s is away: %s", shard.name, shard.why)
            else:
                unheard = f"; it has been away for {shard.unheard_s:.1f} s in all" * bool(shard.unheard_s)
                log.info("%s is listening%s", shard.name, unheard)
