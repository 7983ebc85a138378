"""The service's frame rate beside a plain loop's, and how its costs grow with the site and with time."""

import asyncio
import json
import math
import multiprocessing
import resource
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import asynccontextmanager
from functools import partial

import httpx
import psutil

from adapters.site_file.reader import parse_site
from engine.streams.quantities import residual_compensation
from service.api import create_app
from tests.benchmarks.baselines import plain_loop
from tests.benchmarks.driver import START_US, driven
from tests.benchmarks.figures import Figure
from tests.benchmarks.grid import RATE_HZ, Traffic, site_tables, spread_faults

_FRAMES_PER_ARRAY = 25
_WARM_UP_S = 2
_SECONDS_PER_FAULT = 60
# A verdict is final within this time.
_SETTLED_S = 8
_SCRAPES = 15


class Run:
    """One service on one grid, with a fault in each minute."""

    def __init__(self, terminals, form, seconds):
        count = max(1, round(seconds / _SECONDS_PER_FAULT))
        faults = spread_faults(terminals, count, _WARM_UP_S + 1, _WARM_UP_S + 1 + seconds - _SETTLED_S)
        self.traffic = traffic = Traffic(terminals, START_US, faults)
        self.terminals, self.form, self.played_s = terminals, form, 0
        self.encode = traffic.c37118 if form == "c37118" else self.arrays
        text = json.dumps(site_tables(terminals) | ({"pmus": traffic.pmus} if form == "c37118" else {}))
        began = time.process_time()
        self.site = parse_site(text)
        self.reading_s = time.process_time() - began

    def arrays(self, first, count):
        return self.traffic.json(first, count, _FRAMES_PER_ARRAY)

    @asynccontextmanager
    async def started(self):
        """Yields the driver, once the service has all that it does only once behind it."""
        with driven(self.site) as self.driver:
            opening = self.traffic.configurations() if self.form == "c37118" else []
            await self.driver.take(opening, self.traffic.retained(), START_US)
            await self.play(_WARM_UP_S)
            self.driver.cpu_s = self.driver.analysis_s = 0
            yield self.driver
            self.driver.check(self.terminals * RATE_HZ * self.played_s, len(self.traffic.faults))

    async def play(self, seconds, frames_at_once=None):
        """By default 50,000 frames at a time, or as near as goes into a second: about what one step may take."""
        frames_at_once = frames_at_once or max(50_000 // self.terminals, 2)
        await self.driver.play(self.traffic, self.encode, self.played_s, self.played_s + seconds, frames_at_once)
        self.played_s += seconds

    def per_frame_us(self, cpu_s):
        return 1e6 * cpu_s / (self.terminals * RATE_HZ * (self.played_s - _WARM_UP_S))


async def _beside_the_loop(form, seconds):
    """The two take turns, so that a machine that changes pace slows both alike."""
    run, loop_s, loop_frames = Run(1000, form, seconds), 0.0, 0
    constants = {
        f"grid/phasors/{t.id}": (residual_compensation(run.site, t), run.site.bus[t.bus].phase_voltage_v)
        for t in run.site.terminals
    }
    async with run.started() as driver:
        for second in range(seconds):
            await run.play(1)
            if second % 3 == 0:
                messages = run.arrays(run.played_s * RATE_HZ - _FRAMES_PER_ARRAY, _FRAMES_PER_ARRAY)
                began = time.process_time()
                plain_loop(messages, constants)
                loop_s, loop_frames = loop_s + time.process_time() - began, loop_frames + 1000 * _FRAMES_PER_ARRAY
    return 1e6 * loop_s / loop_frames, run.per_frame_us(driver.cpu_s), run.per_frame_us(driver.analysis_s)


def _rate_figures(name, form, seconds, least):
    loop_us, own_us, analysis_us = asyncio.run(_beside_the_loop(form, seconds))
    for title, spent_us, bound in (
        (name, own_us, least),
        ("The same without incidents", own_us - analysis_us, -math.inf),
    ):
        detail = f"{spent_us:.2f} us a frame, or {1e6 / spent_us:,.0f} a second; the loop {loop_us:.1f} us"
        yield Figure(title, loop_us / spent_us, "times", detail, least=bound)


def arrays(options):
    return _rate_figures("JSON arrays from 1,000 terminals, beside a plain loop", "arrays", options.seconds, 2.5)


def c37118(options):
    return _rate_figures("C37.118 from 1,000 terminals, beside a plain loop", "c37118", options.seconds, 10)


async def _scrape_s(app):
    """The body is dropped as it is sent, for collecting it is the client's cost."""

    async def without_body(scope, receive, send):
        await app(scope, receive, lambda message: send(message | {"body": b""}))

    async with httpx.AsyncClient(transport=httpx.ASGITransport(without_body), base_url="http://127.0.0.1") as client:
        began = time.process_time()
        (await client.get("/metrics")).raise_for_status()
        return time.process_time() - began


async def _costs(terminals, seconds):
    run = Run(terminals, "c37118", seconds)
    async with run.started() as driver:
        await run.play(seconds)
        app = create_app(driver.monitor)
        scrapes_s = [await _scrape_s(app) for _ in range(_SCRAPES)]
    return {
        "frame_us": run.per_frame_us(driver.cpu_s),
        "steady_us": run.per_frame_us(driver.cpu_s - driver.analysis_s),
        "start_s": run.reading_s + driver.start_s,
        "metrics_s": statistics.median(scrapes_s),
        "peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6,
    }


def _costs_of(terminals, seconds):
    return asyncio.run(_costs(terminals, seconds))


def scaling(options):
    """Each size has a new process, so that the peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        small, large = pool.map(partial(_costs_of, seconds=options.seconds), (1000, 10_000))
    for name, key, unit, most in (
        ("Time per frame", "frame_us", "us", 1.3),
        ("The same without incidents", "steady_us", "us", 1.3),
        ("Reading the site and starting", "start_s", "s", 10),
        ("/metrics", "metrics_s", "s", 10),
    ):
        detail = f"{small[key]:.3g} and {large[key]:.3g} {unit}"
        yield Figure(f"{name}, 10,000 terminals beside 1,000", large[key] / small[key], "times", detail, most=most)
    detail = f"with the traffic's generator; {small['peak_mb']:.0f} MB at 1,000"
    yield Figure("Peak memory at 10,000 terminals", large["peak_mb"], "MB", detail, most=1000)


async def _paced(seconds):
    run = Run(1000, "c37118", seconds)
    async with run.started() as driver:
        await run.play(seconds, frames_at_once=2)
    return driver.cpu_s / seconds


def pace(options):
    """A service that keeps up takes small steps, and each costs more for its frames than a large one."""
    share = asyncio.run(_paced(options.seconds))
    yield Figure(
        "C37.118 from 1,000 terminals, in steps of 40 ms", 100 * share, "% of a core", "50 frames a second each"
    )


async def _soaked(minutes):
    run, sizes_mb = Run(1000, "c37118", round(60 * minutes)), []
    async with run.started():
        for _ in range(round(60 * minutes)):
            await run.play(1, frames_at_once=10)
            sizes_mb.append(psutil.Process().memory_info().rss / 1e6)
    return sizes_mb


def soak(options):
    """Incidents stay open to late events for ten minutes, so the first half is the warm-up."""
    sizes_mb = asyncio.run(_soaked(options.soak_minutes))
    size = len(sizes_mb) // 4
    quarters_mb = [statistics.median(sizes_mb[n * size :][:size]) for n in range(4)]
    detail = "by quarter " + ", ".join(f"{each:.0f}" for each in quarters_mb) + " MB"
    name = f"Memory in the last quarter of {options.soak_minutes:g} minutes, beside the third"
    yield Figure(name, quarters_mb[3] / quarters_mb[2], "times", detail, most=1.02)
