"""Starts the live service's tasks, and stops them in the order that loses nothing."""

import asyncio
import logging
import signal
import socket
from collections.abc import Callable, Coroutine
from contextlib import AsyncExitStack, closing
from pathlib import Path

from adapters.store.writer import StoreWriter
from config.settings import Address, Settings, listen_address
from config.site import Site
from service.address import base_url
from service.http_server import http_server, listener
from service.monitor import Monitor
from service.records.watch import watch_records
from service.reloading import reload_when_asked
from service.signals import on_signal, stop_on_signal

log = logging.getLogger(__name__)

_DRAIN_S = 4.0

Companion = Callable[[Settings], Coroutine[None, None, None]]


async def run(
    site: Site,
    settings: Settings,
    companion: Companion | None = None,
    site_path: Path | None = None,
    make_monitor: Callable[[Site, Settings, StoreWriter], Monitor] = Monitor,
) -> None:
    """A `companion` runs once the service is ready, with the real addresses; the service stops when it returns."""
    stop = stop_on_signal()
    hangup = on_signal(signal.SIGHUP) if site_path else asyncio.Event()
    async with AsyncExitStack() as stack:
        bound = stack.enter_context(listener(settings))
        store = stack.enter_context(closing(StoreWriter(settings.data)))
        address = Address(listen_address(settings.listen).host, bound.getsockname()[1])
        settings = settings.model_copy(update={"listen": str(address)})
        if settings.broker is None:
            from adapters.mqtt.embedded import embedded_broker

            url = await stack.enter_async_context(embedded_broker(settings.embedded_broker_port))
            settings = settings.model_copy(update={"broker": url})
            log.info("embedded broker at %s", url)
        monitor = stack.enter_context(closing(make_monitor(site, settings, store)))
        log.info("serving %s/ with data in %s", base_url(settings), settings.data)
        chores = [reload_when_asked(monitor, site_path, hangup)] if site_path else []
        await _supervise(monitor, bound, [*chores, *([_accompany(monitor, companion)] if companion else [])], stop)


async def _accompany(monitor: Monitor, work: Companion) -> None:
    for subscriber in (monitor.phasors, monitor.events):
        await subscriber.connection.up.wait()
    await work(monitor.settings)


async def _supervise(
    monitor: Monitor, bound: socket.socket, chores: list[Coroutine[None, None, None]], stop: asyncio.Event
) -> None:
    """A task that ends unasked stops the service, which then raises its error."""
    server, inputs_stopped = http_server(monitor), asyncio.Event()
    sources = [monitor.phasors.run(), monitor.events.run(), watch_records(monitor), *chores]
    inputs = [asyncio.create_task(source) for source in sources]
    outputs = [asyncio.create_task(writer.run()) for writer in monitor.writers]
    core = [asyncio.create_task(monitor.run(inputs_stopped)), asyncio.create_task(server.serve([bound]))]
    tasks = inputs + outputs + core
    for task in tasks:
        task.add_done_callback(lambda _: stop.set())
    await stop.wait()

    for task in inputs:
        task.cancel()
    await asyncio.wait(inputs, timeout=_DRAIN_S / 2)
    inputs_stopped.set()
    server.should_exit = True
    await asyncio.wait(core)
    for writer in monitor.writers:
        writer.close()
    await asyncio.wait(outputs, timeout=_DRAIN_S if monitor.publisher.connection.up.is_set() else _DRAIN_S / 4)
    for task in tasks:
        task.cancel()
    for outcome in await asyncio.gather(*tasks, return_exceptions=True):
        if isinstance(outcome, Exception):
            raise outcome
