"""What each Ray actor runs: one shard, with subscriptions of its own."""

import asyncio
import pickle
from collections import deque
from collections.abc import Set
from typing import NamedTuple

from adapters.allocator import tune_memory
from adapters.gateways.shared_voltages import SharedVoltages
from adapters.influx_points import TablePoints
from adapters.message import wall_clock_us
from adapters.mqtt.connection import until_one_ends
from adapters.mqtt.subscriber import Subscriber
from adapters.payloads.decoder import Decoder
from config.settings import Settings
from engine.basics.clock import NEVER_US, SECOND_US, to_us
from engine.basics.inputs import Frames
from engine.shards.partition import Part
from engine.shards.presence import Pulse
from engine.shards.shard import Digest, Shard

_STEP_S = 0.1
_BYTES_PER_STEP, _BITES_IN_LAST_STEP = 2 << 20, 4
# While the coordinator does not ask, frames pile up. After this long they are left in the inbox, which is bounded.
_UNASKED_US = 10 * SECOND_US
_SHARED_SETTINGS = (
    *(name for name in Settings.model_fields if name.startswith("broker")),
    *("prefix", "output_prefix", "max_payload_bytes", "trend_interval_s"),
)


class Plan(NamedTuple):
    part: Part
    settings: Settings
    # None without InfluxDB.
    influx_interval_s: float | None

    @classmethod
    def of(cls, part: Part, settings: Settings) -> "Plan":
        """Of the service's secrets, it holds only those for the broker."""
        shared = Settings.model_construct(**{name: getattr(settings, name) for name in _SHARED_SETTINGS})
        return cls(part, shared, settings.influx_interval_s if settings.influx_url else None)


class Request(NamedTuple):
    follow: Set[str]
    # Those that gateways sent to the coordinator, with the part's own numbers.
    frames: Frames
    last: bool = False


class Report(NamedTuple):
    pulse: Pulse
    digest: Digest
    influx_points: list[str]


class Reader:
    """From the broker into one shard."""

    def __init__(self, plan: Plan) -> None:
        site, settings = plan.part.site, plan.settings
        topics = [f"{settings.prefix}/phasors/{terminal.id}" for terminal in site.terminals]
        topics += [f"{settings.prefix}/c37118/{stream}" for stream in plan.part.streams]
        self.subscriber = Subscriber("phasors", settings, topics, 0, None, settings.max_payload_bytes + 1)
        self._decoder = Decoder(site, settings.prefix, settings.max_payload_bytes)
        self._voltages = SharedVoltages(site) if any(terminal.voltage_from for terminal in site.terminals) else None
        self._shard = Shard(plan.part, to_us(settings.trend_interval_s))
        self._influx = None if plan.influx_interval_s is None else TablePoints(plan.influx_interval_s)
        self._points: list[str] = []
        self._handed: list[Frames] = []
        self._asked_us = wall_clock_us()
        self._heard_us = self._released_us = self._broken_us = NEVER_US
        # The broker's last answer, and a time by which all that it vouches for was in the inbox.
        self._answer = NEVER_US, NEVER_US
        # When the frames that have been heard will have had their wait for late ones, and up to when they go.
        self._held: deque[tuple[int, int]] = deque()
        self._lateness_us, self._losses = to_us(site.timing.frame_lateness_s), 0

    async def run(self) -> None:
        await until_one_ends(self.subscriber.run(), self._keep_stepping())

    def step(self, last: bool = False) -> None:
        inbox = self.subscriber.inbox
        messages = inbox.take(_BYTES_PER_STEP * (_BITES_IN_LAST_STEP if last else 1))
        # Behind a backlog the shard's time is the backlog's, as in one process.
        now_us, inputs = inbox.oldest_us or wall_clock_us(), self._decoder.decode(messages)
        inputs.frames, self._handed = Frames.joined([*self._handed, inputs.frames]), []
        if self._voltages:
            inputs.frames = self._voltages.fill(inputs.frames, now_us, last)
        for table in self._shard.step(inputs, now_us, last):
            self._points += self._influx.of(table) if self._influx else []
        answer = self.subscriber.answered_us or NEVER_US, wall_clock_us()
        if not len(inbox) or now_us > self._answer[1]:
            self._heard_us, self._answer = (self._answer if len(inbox) else answer)[0], answer
            self._held.append((now_us + self._lateness_us, self._heard_us))
        while self._held and (last or self._held[0][0] <= now_us):
            self._released_us = self._held.popleft()[1]

    def answer(self, request: Request) -> Report:
        subscriber, inbox, connection = self.subscriber, self.subscriber.inbox, self.subscriber.connection
        self._asked_us = wall_clock_us()
        if len(request.frames):
            self._handed.append(request.frames)
        if request.last:
            self.step(last=True)
        digest = self._shard.report(request.follow)
        if inbox.dropped or connection.losses != self._losses:
            self._broken_us = self._asked_us
        problem = None if connection.up.is_set() else connection.problem or "it is connecting"
        counts = len(inbox), inbox.received, inbox.dropped, subscriber.overruns
        inbox.dropped = inbox.received = subscriber.overruns = 0
        self._losses, points, self._points = connection.losses, self._points, []
        return Report(Pulse(self._heard_us, self._released_us, self._broken_us, problem, *counts), digest, points)

    async def _keep_stepping(self) -> None:
        while True:
            if asked := wall_clock_us() - self._asked_us < _UNASKED_US:
                self.step()
            await asyncio.sleep(_STEP_S / 50 if asked and len(self.subscriber.inbox) else _STEP_S)


class Worker:
    """The actor. Ray restarts it empty, so no secret is kept in Ray's record of how it was made.

    It takes and gives bytes, as arrays that Ray unpacks are read-only and hold its shared memory."""

    def __init__(self) -> None:
        self._running: tuple[Reader, asyncio.Task[None]] | None = None

    async def start(self, plan: bytes) -> None:
        if self._running:
            self._running[1].cancel()
        reader = Reader(pickle.loads(plan))
        self._running = reader, asyncio.create_task(reader.run())
        tune_memory()

    async def exchange(self, request: bytes) -> bytes:
        if self._running is None:
            raise RuntimeError("it was restarted")
        reader, task = self._running
        if task.done():
            task.result()
        return pickle.dumps(reader.answer(pickle.loads(request)), pickle.HIGHEST_PROTOCOL)
