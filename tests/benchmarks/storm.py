"""How soon verdicts come, and what a storm does, in real time: python -m tests.benchmarks.storm [latency] [storm]

The service runs its own loop and store. Its messages are made beforehand, and put in its inboxes as they fall due.
"""

import argparse
import asyncio
import os
import pickle
import tempfile
import time

import numpy as np

from engine.basics.clock import SECOND_US, to_us
from tests.benchmarks.driver import START_US, driven
from tests.benchmarks.figures import Figure
from tests.benchmarks.grid import RATE_HZ, site_of
from tests.benchmarks.weather import Weather, weather

_LEAD_IN_S = 3
# The traffic goes on for at most this long after the last fault, until every verdict is out.
_LEAD_OUT_S = 45
_FRAMES_AT_ONCE = 5


class RealTime:
    def __init__(self, terminals, faults, seconds):
        self.terminals, self._seconds = terminals, _LEAD_IN_S + seconds + _LEAD_OUT_S
        self.traffic = Weather(terminals, START_US, weather(terminals, faults, _LEAD_IN_S, _LEAD_IN_S + seconds))
        self.steps_s, self.lags_s, self._finals, self._incidents = [], [], [], {}

    async def run(self):
        traffic, site = self.traffic, site_of(self.terminals, pmus=self.traffic.pmus)
        with tempfile.TemporaryFile() as spool, driven(site) as driver:
            for first in range(0, round(self._seconds * RATE_HZ), _FRAMES_AT_ONCE):
                pickle.dump((traffic.c37118(first, _FRAMES_AT_ONCE), traffic.events(first, _FRAMES_AT_ONCE)), spool)
            spool.seek(0)
            await driver.take(traffic.configurations(), traffic.retained(), START_US)
            monitor, stop, began_ns = driver.monitor, asyncio.Event(), time.monotonic_ns()
            self._now_us = lambda: START_US + (time.monotonic_ns() - began_ns) // 1000
            driver._clock.time_ns = lambda: 1000 * self._now_us()
            monitor.listeners.append(self._told)
            self._time_steps(monitor)
            began_s, workers_s, service = (
                time.process_time(),
                sum(os.times()[2:4]),
                asyncio.create_task(monitor.run(stop)),
            )
            frames = await self._feed(monitor, spool)
            self.cpu_s = time.process_time() - began_s
            self.lasted_s = (self._now_us() - START_US) / SECOND_US
            # The step in hand may still publish, but what the last one forces out has not come in time.
            async with monitor.settled:
                monitor.listeners.remove(self._told)
                stop.set()
            await service
            self.workers_s = sum(os.times()[2:4]) - workers_s
            health = monitor.health()
        self.frames_lost = frames - health.frames
        self._judge(site.timing.event_lateness_s)
        return self

    async def _feed(self, monitor, spool):
        """A message bears the time at which it fell due, so a loop that is held up shows as lag."""
        frames, last_us = 0, START_US + to_us(self.traffic.faults[-1].opened_s + 1)
        while spool.peek(1) and (self._now_us() < last_us or monitor.engine.incidents.busy):
            phasors, events = pickle.load(spool)
            sent = [(m, monitor.phasors.inbox) for m in phasors] + [(m, monitor.events.inbox) for m in events]
            for message, inbox in sorted(sent, key=lambda each: each[0].arrival_us):
                if (early_us := message.arrival_us - self._now_us()) > 0:
                    await asyncio.sleep(early_us / SECOND_US)
                inbox.put(message)
            frames += _FRAMES_AT_ONCE * self.terminals
        while len(monitor.phasors.inbox):  # noqa: ASYNC110
            await asyncio.sleep(0.05)
        return frames

    def _time_steps(self, monitor):
        step = monitor._step

        async def timed(last=False):
            began = time.perf_counter()
            await step(last)
            if not last:
                self.steps_s.append(time.perf_counter() - began)
                self.lags_s.append(monitor.self_watch.lag_s)

        monitor._step = timed

    def _told(self, kind, document):
        if kind == "incident":
            self._incidents[document["id"]] = document
            if document["status"] == "final":
                self._finals.append((self._now_us(), document))

    def _judge(self, wait_s):
        """A fault counts only if its last revision is final and right, and no other is left standing."""
        standing = [each for each in self._incidents.values() if each["status"] != "withdrawn"]
        right = {self.traffic.fault_of(each) for each in standing if each["status"] == "final"} - {None}
        self.wrong = len(self.traffic.faults) - len(right) + sum(not self.traffic.fault_of(each) for each in standing)
        late_s = {}
        for at_us, document in self._finals:
            if fault := self.traffic.fault_of(document):
                late_s.setdefault(fault, (at_us - START_US) / SECOND_US - fault.opened_s - wait_s)
        self.late_s = np.array(list(late_s.values()) or [np.inf])

    def figures(self, name, most_s=np.inf):
        median_s, p90_s, p99_s, worst_s = np.percentile(self.late_s, [50, 90, 99, 100], method="higher")
        faults = len(self.traffic.faults)
        detail = f"median {median_s:.2f}, 90th {p90_s:.2f}, worst {worst_s:.2f} s"
        yield Figure(f"{name}: verdict beyond the wait, 99th percentile", p99_s, "s", detail, most=most_s)
        yield Figure(
            "Verdicts lost or wrong", self.wrong, "faults", f"of {faults} on {self.terminals:,} terminals", most=0
        )
        yield Figure("Frames lost", self.frames_lost, "frames", f"in {self.lasted_s:.0f} s", most=0)
        detail = f"the longest step took {max(self.steps_s):.2f} s, and the median {np.median(self.steps_s):.3f} s"
        yield Figure("Longest lag of the streams", max(self.lags_s), "s", detail, most=1)
        detail = f"the main process took {self.cpu_s:.1f} s, or {self.cpu_s / self.lasted_s:.0%} of a core"
        yield Figure("Workers' CPU time for each incident", 1000 * self.workers_s / faults, "ms", detail)


def latency(options):
    run = asyncio.run(RealTime(options.terminals, options.faults, options.faults * options.apart).run())
    return run.figures(f"A fault every {options.apart:g} s", most_s=1)


def storm(options):
    run = asyncio.run(RealTime(options.terminals, options.faults, 10).run())
    return run.figures(f"{options.faults} faults in 10 s", most_s=5)


def main():
    rows = {"latency": latency, "storm": storm}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help="latency or storm; by default both")
    parser.add_argument("--terminals", type=int, default=4560, help="a multiple of 40")
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--apart", type=float, default=1.5, help="seconds from one fault to the next, for latency")
    options = parser.parse_args()
    if not rows.keys() >= set(options.rows):
        parser.error("the rows are latency and storm")
    if options.faults < 1 or options.apart <= 0 or options.terminals % 40 or options.terminals < 80:
        parser.error("it takes one fault, a time between faults, and 80 or more terminals in forties")
    missed = 0
    for row in options.rows or rows:
        for figure in rows[row](options):
            print(figure, flush=True)
            missed += not figure.met
    return 1 if missed else 0


if __name__ == "__main__":
    raise SystemExit(main())
