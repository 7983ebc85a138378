"""The real service in virtual time, whole or in shards. Only Ray and the broker are left out."""

import asyncio
import io
import pickle
import tempfile
import time
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

from adapters.capture import CaptureReader
from adapters.cluster.link import ActorLost
from adapters.cluster.worker import Reader, Request
from adapters.store.writer import StoreWriter
from config.settings import Settings
from engine.basics.inputs import Frames
from service.cluster.monitor import ClusterMonitor
from service.monitor import Monitor
from service.report import report
from tests.support.build import capture_bytes, us

_STEP_S = 0.1
_TRENDS = "SELECT asset, quantity, start_us, minimum, mean, maximum, count FROM trends JOIN series ON series = id"


class NearShard:
    """Stands for a link and its actor."""

    def __init__(self, plan, wanted):
        self._plan, self._wanted, self._frames = pickle.dumps(plan), wanted, []
        self.reader, self.stalled, self.sent_bytes, self._closing = None, False, 0, False
        self.cpu_s = 0.0
        self.start()

    def start(self):
        self.reader = Reader(pickle.loads(self._plan))
        self.reader.subscriber.connection.up.set()
        self._topics = set(self.reader.subscriber.topics)

    def kill(self):
        self.reader = None

    def deliver(self, messages, now_us):
        if self.reader:
            subscriber, began_s = self.reader.subscriber, time.thread_time()
            for message in messages:
                if message.topic in self._topics:
                    subscriber.inbox.put(message)
            if not self.stalled:
                subscriber.answered_us = now_us
                self.reader.step()
                while len(subscriber.inbox):
                    self.reader.step()
            self.cpu_s += time.thread_time() - began_s

    def take(self):
        if self.reader is None or self.stalled:
            return [] if self.reader else [ActorLost("its actor has died")]
        request, self._frames = Request(self._wanted(), Frames.joined(self._frames), self._closing), []
        began_s = time.thread_time()
        packed = pickle.dumps(self.reader.answer(request))
        self.cpu_s += time.thread_time() - began_s
        self.sent_bytes += len(packed)
        return [pickle.loads(packed)]

    def hand_over(self, frames):
        self._frames.append(frames)

    def close(self):
        self._closing = True


def messages_of(lines):
    in_order = sorted(lines, key=lambda entry: entry["tst"])
    return list(CaptureReader(io.BytesIO(capture_bytes(in_order)), "capture"))


def watch(site, messages, until_s, workers=None, mishaps=(), **settings):
    """Each mishap is a time and a function of the shards. The report also holds what was seen on the way."""
    clock = SimpleNamespace(now_us=0, time_ns=lambda: 1000 * clock.now_us)
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(StoreWriter(Path(folder))) as store,
        patch("adapters.message.time", clock),
    ):
        clock.now_us, settings = us(-3), Settings(broker="mqtt://127.0.0.1:1", data=Path(folder), **settings)
        monitor, shards = _service(site, settings, store, workers)
        with closing(monitor):
            return asyncio.run(_play(monitor, shards, clock, list(messages), until_s, sorted(mishaps)))


def _service(site, settings, store, workers):
    if not workers:
        return Monitor(site, settings, store), []
    with patch("service.cluster.intake.Link", lambda name, actor, plan, wanted: NearShard(plan, wanted)):
        monitor = ClusterMonitor(site, settings, store, SimpleNamespace(workers=workers, actor=lambda: None))
    return monitor, monitor._reports.links


async def _play(monitor, shards, clock, messages, until_s, mishaps):
    revisions, problems, points = [], set(), []
    monitor.listeners.append(lambda kind, document: kind == "incident" and revisions.append(document))
    if monitor.influx:
        monitor.influx.outbox.add = points.extend
    for client in monitor.phasors, monitor.events, monitor.publisher:
        client.connection.up.set()
    while clock.now_us < us(until_s):
        clock.now_us += round(_STEP_S * 1e6)
        while mishaps and us(mishaps[0][0]) <= clock.now_us:
            mishaps.pop(0)[1](shards)
        count = next((n for n, message in enumerate(messages) if message.arrival_us > clock.now_us), len(messages))
        arrived, messages = messages[:count], messages[count:]
        for message in arrived:
            fast = message.topic.startswith(("grid/phasors/", "grid/c37118/"))
            if not (fast and shards):
                (monitor.phasors if fast else monitor.events).inbox.put(message)
        for shard in shards:
            shard.deliver(arrived, clock.now_us)
        await monitor._step()
        while len(monitor.phasors.inbox):
            await monitor._step()
        problems |= monitor.problems().keys() if clock.now_us > us(0) else set()
    for shard in shards:
        shard.close()
    await monitor._step(last=True)
    seen = {"revisions": revisions, "problems": problems, "points": points, "health": monitor.health()}
    seen |= {"engine": monitor.engine, "sent_bytes": sum(shard.sent_bytes for shard in shards)}
    trends = await monitor.transact(lambda database: database.execute(_TRENDS).fetchall())
    seen["trends"] = {tuple(row[:3]): tuple(row[3:]) for row in trends}
    return report(monitor.engine, list({each["id"]: each for each in revisions}.values()), monitor.rejections) | seen
