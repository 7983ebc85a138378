"""Runs the real service in virtual time: messages go into its inboxes, and its results into a store on disk."""

import tempfile
import time
from contextlib import closing, contextmanager
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

from adapters.allocator import tune_memory
from adapters.store.writer import StoreWriter
from config.settings import Settings
from service.monitor import Monitor
from tests.benchmarks.grid import DELAY_US, RATE_HZ

START_US = 1_780_000_000_000_000


class Driver:
    """`cpu_s` is the service's alone, in all of its threads. `analysis_s` went on judging and packing incidents."""

    def __init__(self, clock, site, store, folder):
        self._clock = clock
        self.cpu_s = self.analysis_s = 0.0
        self.incidents = {}
        began = time.process_time()
        # It never connects, for only its step is called.
        self.monitor = Monitor(site, Settings(broker="mqtt://127.0.0.1:1", data=folder), store)
        tune_memory()
        self.start_s = time.process_time() - began
        self.monitor.listeners.append(self._told)
        self._time_as_analysis(self.monitor.engine.incidents, "step")
        self._time_as_analysis(self.monitor._watched, "stored")

    def _time_as_analysis(self, owner, name):
        work = getattr(owner, name)

        def timed(*arguments, **options):
            began = time.thread_time()
            result = work(*arguments, **options)
            self.analysis_s += time.thread_time() - began
            return result

        setattr(owner, name, timed)

    def _told(self, kind, document):
        if kind == "incident":
            self.incidents[document["id"]] = document["status"], [o["verdict"] for o in document["operations"]]

    async def take(self, phasors, events, now_us):
        """Hands the messages over, and steps until the service has taken them all."""
        monitor, self._clock.now_us, began = self.monitor, now_us, time.process_time()
        for inbox, messages in (monitor.events.inbox, events), (monitor.phasors.inbox, phasors):
            for message in messages:
                inbox.put(message)
        await monitor._step()
        while len(monitor.phasors.inbox) or len(monitor.events.inbox):
            await monitor._step()
        self.cpu_s += time.process_time() - began

    async def play(self, traffic, encode, from_s, to_s, frames_at_once=25):
        """`encode` makes the messages for a first frame and a count. The time that it takes is not counted."""
        for first in range(round(from_s * RATE_HZ), round(to_s * RATE_HZ), frames_at_once):
            now_us = traffic.time_us(first + frames_at_once) + DELAY_US
            await self.take(encode(first, frames_at_once), traffic.events(first, frames_at_once), now_us)

    def check(self, frames, faults):
        """A figure counts only if every frame was used and every fault was judged rightly."""
        health = self.monitor.health()
        dropped = {why: count for why, count in health.dropped.items() if count and why != "output_queue_full"}
        used = health.frames + health.queue_depths["reorder"]
        assert (used, dropped) == (frames, {}), f"{used} of {frames} frames were used; dropped: {dropped}"
        assert list(self.incidents.values()) == [("final", ["correct", "correct"])] * faults, self.incidents


@contextmanager
def driven(site):
    clock = SimpleNamespace(now_us=START_US, time_ns=lambda: 1000 * clock.now_us)
    with (
        tempfile.TemporaryDirectory() as name,
        closing(StoreWriter(Path(name))) as store,
        patch("adapters.message.time", clock),
    ):
        driver = Driver(clock, site, store, Path(name))
        with closing(driver.monitor):
            yield driver
