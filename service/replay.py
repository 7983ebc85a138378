"""Runs captures and exports through the decoder and the engine, as fast as they go."""

import heapq
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from operator import attrgetter
from typing import BinaryIO, Protocol

from adapters.capture import CaptureReader
from adapters.documents import Document
from adapters.feeds import Feeds
from adapters.message import Message
from adapters.rejections import Rejections
from config.settings import Settings
from config.site import Site
from engine.basics.clock import NEVER_US, to_us
from engine.basics.inputs import Rejection
from engine.pipeline import Engine
from engine.reports.revision import Revision
from service.report import report

_STEP_US = to_us(0.25)
_STEP_BYTES = 4 << 20
_SET_BACK_US = to_us(10)


class Source(Protocol):
    """Messages in order of arrival, and what could not be made into one."""

    arrivals_known: bool

    def __iter__(self) -> Iterator[Message | Rejection]: ...


def replay(
    site: Site,
    capture: BinaryIO,
    name: str = "capture",
    settings: Settings | None = None,
    progress: Callable[[], None] = lambda: None,
    revised: Callable[[Revision], None] = lambda _: None,
) -> Document:
    return replay_sources(site, [CaptureReader(capture, name)], settings, progress, revised)


def replay_sources(
    site: Site,
    sources: Sequence[Source],
    settings: Settings | None = None,
    progress: Callable[[], None] = lambda: None,
    revised: Callable[[Revision], None] = lambda _: None,
) -> Document:
    settings = settings or Settings()
    feeds = Feeds(site, settings.prefix, settings.max_payload_bytes)
    engine, rejections = Engine(site), Rejections()
    incidents: dict[str, Document] = {}

    size, now_us, lost_us = 0, NEVER_US, 0

    def arrivals_known() -> bool:
        return all(source.arrivals_known for source in sources)

    def step(messages: list[Message], now_us: int, last: bool = False) -> None:
        inputs = feeds.decode(messages, now_us, last)
        results = engine.step(inputs, now_us, last=last, arrivals_known=arrivals_known() and not lost_us)
        incidents.update((revision.document["id"], revision.document) for revision in results.incidents)
        for revision in results.incidents:
            revised(revision)
        if results.failures:
            raise results.failures[0]
        rejections.add(results.rejections, results.dropped)
        progress()

    batch: list[Message] = []
    for item in heapq.merge(*sources, key=attrgetter("arrival_us")):
        if isinstance(item, Rejection):
            rejections.add([item], Counter())
            continue
        # A capture of the whole broker holds Tripwatch's own output too.
        if item.topic.startswith(f"{settings.output_prefix}/") and not item.topic.startswith(f"{settings.prefix}/"):
            continue
        # Captures joined out of order, or a recorder whose clock was set back: time must go on all the same.
        if item.arrival_us + lost_us < now_us - _SET_BACK_US and arrivals_known():
            lost_us = now_us - item.arrival_us
        item = item._replace(arrival_us=item.arrival_us + lost_us)
        if batch and (item.arrival_us - batch[0].arrival_us >= _STEP_US or size >= _STEP_BYTES):
            step(batch, now_us)
            batch, size = [], 0
            # The live service goes on stepping through a silence, and so must this.
            wait_us = _STEP_US
            while now_us + wait_us < item.arrival_us - _STEP_US:
                step([], now_us + wait_us)
                wait_us *= 8
            if wait_us > _STEP_US:
                step([], item.arrival_us - 1)
        now_us = max(now_us, item.arrival_us)
        batch.append(item._replace(arrival_us=now_us))
        size += len(item.payload) + len(item.topic)
    step(batch, max(now_us, 0), last=True)
    return report(engine, list(incidents.values()), rejections)
