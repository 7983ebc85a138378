"""The coordinator's line to one actor. Only this task ever waits for it."""

import asyncio
import logging
import pickle
from collections.abc import Callable, Set
from contextlib import suppress
from typing import Protocol

from adapters.cluster.worker import Plan, Report, Request
from engine.basics.inputs import Frames

log = logging.getLogger(__name__)

_QUIET_S, _RETRY_S = 0.2, 0.5


class ActorLost(Exception):
    """The actor has died, cannot be reached, or has failed; the text says which."""


class Actor(Protocol):
    async def start(self, plan: bytes) -> None: ...

    async def exchange(self, request: bytes) -> bytes: ...


class Link:
    def __init__(self, name: str, actor: Actor, plan: Plan, wanted: Callable[[], Set[str]]) -> None:
        self._name, self._actor, self._plan, self._wanted = name, actor, pickle.dumps(plan), wanted
        self._news: list[Report | ActorLost] = []
        self._frames: list[Frames] = []
        self._taken, self._hurry = asyncio.Event(), asyncio.Event()
        self._closing = False

    def take(self) -> list[Report | ActorLost]:
        """The actor is not asked again until its last report has been taken."""
        news, self._news = self._news, []
        self._taken.set()
        if self._frames or self._wanted():
            self._hurry.set()
        return news

    def hand_over(self, frames: Frames) -> None:
        self._frames.append(frames)
        self._hurry.set()

    def close(self) -> None:
        """Lets `run` return after one more report, for which the shard stops waiting for late frames."""
        self._closing = True
        self._taken.set()
        self._hurry.set()

    async def run(self) -> None:
        logged = None
        while not self._closing:
            try:
                await self._actor.start(self._plan)
                while not await self._exchange():
                    logged = None
            except ActorLost as error:
                if str(error) != logged:
                    log.warning("%s is lost, and will be started again: %s", self._name, error.__cause__ or error)
                logged, self._frames = str(error), []
                self._news.append(error)
                await asyncio.sleep(0 if self._closing else _RETRY_S)

    async def _exchange(self) -> bool:
        """True after the last."""
        request, self._frames = Request(self._wanted(), Frames.joined(self._frames), self._closing), []
        report = pickle.loads(await self._actor.exchange(pickle.dumps(request)))
        self._news.append(report)
        if not self._closing:
            self._taken.clear()
            self._hurry.clear()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._hurry.wait(), _QUIET_S)
            await self._taken.wait()
        return request.last
