"""Writes a broker's traffic to a capture."""

import asyncio
import time
from contextlib import closing
from pathlib import Path

from adapters.capture import CaptureWriter
from adapters.gateways.topics import disjoint
from adapters.mqtt.subscriber import Subscriber
from config.settings import Settings, SettingsError
from config.site import Site
from service.signals import stop_on_signal

_CONNECT_S = 5.0


async def record(
    settings: Settings, path: Path, duration_s: float | None, count: int | None, site: Site | None = None
) -> tuple[int, int]:
    """Returns how many messages were written, and how many were dropped because the disk could not keep up.
    With a `site`, its gateways' topics are recorded too.
    """
    topics = disjoint([f"{settings.prefix}/#", *(gateway.topic for gateway in (site.gateways if site else ()))])
    subscriber = Subscriber("recording", settings, topics, qos=1)
    stop = stop_on_signal()
    listening = asyncio.create_task(subscriber.run())
    written = 0
    try:
        try:
            await asyncio.wait_for(subscriber.connection.up.wait(), _CONNECT_S)
        except TimeoutError:
            raise SettingsError(f"cannot record: {subscriber.connection.problem or 'the broker is silent'}") from None
        started_s = time.monotonic()
        with closing(CaptureWriter(path)) as writer:
            while not stop.is_set() and written != count:
                await asyncio.sleep(0.2)
                if duration_s is not None and time.monotonic() - started_s >= duration_s:
                    stop.set()
                messages = subscriber.inbox.take()[: None if count is None else count - written]
                if messages:
                    writer.write(messages)
                written += len(messages)
    finally:
        listening.cancel()
        await asyncio.gather(listening, return_exceptions=True)
    return written, subscriber.inbox.dropped
