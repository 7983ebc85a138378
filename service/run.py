"""Starts the live service's tasks, and stops them in the order that loses nothing."""

import asyncio
import logging
import socket
from collections.abc import Callable, Coroutine, Iterator
from contextlib import AsyncExitStack, closing, contextmanager

import uvicorn

from adapters.store.writer import StoreWriter
from config.settings import Address, Settings, SettingsError, is_loopback, listen_address
from config.site import Site
from service.api import create_app
from service.monitor import Monitor
from service.signals import stop_on_signal

log = logging.getLogger(__name__)

_DRAIN_S = 4.0

Companion = Callable[[Settings], Coroutine[None, None, None]]


class _HttpServer(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        # The service handles them, for it has more to stop than HTTP.
        yield


async def run(site: Site, settings: Settings, companion: Companion | None = None) -> None:
    """A `companion` runs once the service is ready, with the real addresses; the service stops when it returns."""
    stop = stop_on_signal()
    async with AsyncExitStack() as stack:
        listener = stack.enter_context(_listener(settings))
        store = stack.enter_context(closing(StoreWriter(settings.data)))
        address = Address(listen_address(settings.listen).host, listener.getsockname()[1])
        settings = settings.model_copy(update={"listen": str(address)})
        if settings.broker is None:
            from adapters.mqtt.embedded import embedded_broker

            url = await stack.enter_async_context(embedded_broker(settings.embedded_broker_port))
            settings = settings.model_copy(update={"broker": url})
            log.info("embedded broker at %s", url)
        monitor = Monitor(site, settings, store)
        log.info("serving http://%s/ with data in %s", address, settings.data)
        await _supervise(monitor, listener, companion, stop)


def _listener(settings: Settings) -> socket.socket:
    address = listen_address(settings.listen)
    if not is_loopback(address.host) and not settings.api_token:
        raise SettingsError(f"{address} can be reached from other machines: set TRIPWATCH_API_TOKEN to listen there")
    try:
        return socket.create_server(address, family=socket.AF_INET6 if ":" in address.host else socket.AF_INET)
    except OSError as error:
        raise SettingsError(f"cannot listen on {address} ({error.strerror}): choose another with --listen") from None


async def _supervise(
    monitor: Monitor, listener: socket.socket, companion: Companion | None, stop: asyncio.Event
) -> None:
    """A task that ends unasked stops the service, which then raises its error."""

    async def accompany(work: Companion) -> None:
        for subscriber in (monitor.phasors, monitor.events):
            await subscriber.connection.up.wait()
        await work(monitor.settings)

    config = uvicorn.Config(create_app(monitor), log_config=None, log_level="warning", timeout_graceful_shutdown=1)
    server, inputs_stopped = _HttpServer(config), asyncio.Event()
    sources = [monitor.phasors.run(), monitor.events.run(), *([accompany(companion)] if companion else [])]
    inputs = [asyncio.create_task(source) for source in sources]
    outputs = [asyncio.create_task(writer.run()) for writer in monitor.writers]
    core = [asyncio.create_task(monitor.run(inputs_stopped)), asyncio.create_task(server.serve([listener]))]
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
    if monitor.influx is not None and len(monitor.influx):
        log.warning("%d points did not reach InfluxDB", len(monitor.influx))
    for task in tasks:
        task.cancel()
    for outcome in await asyncio.gather(*tasks, return_exceptions=True):
        if isinstance(outcome, Exception):
            raise outcome
