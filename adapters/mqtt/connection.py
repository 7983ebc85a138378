"""A connection to the broker that comes back by itself."""

import asyncio
import logging
import random
import ssl
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any

import aiomqtt

from adapters.message import wall_clock_us
from config.settings import Settings, SettingsError, broker_address

log = logging.getLogger(__name__)
# The library reports each failure that it also raises, and those are logged here with their cause.
_library_log = logging.getLogger(f"{__name__}.library")
_library_log.setLevel(logging.CRITICAL)

_KEEPALIVE_S = 10
_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.25, 10.0


def tls_context(settings: Settings) -> ssl.SSLContext | None:
    if not settings.broker_uses_tls:
        return None
    try:
        context = ssl.create_default_context(cafile=settings.broker_ca)
    except OSError as error:
        raise SettingsError(f"{settings.broker_ca} is no CA certificate in PEM: {error}") from None
    if settings.broker_cert:
        password = settings.broker_key_password.get_secret_value() if settings.broker_key_password else ""
        try:
            context.load_cert_chain(settings.broker_cert, settings.broker_key, password)
        except OSError as error:
            cause = "is it PEM, with the matching key and that key's password?"
            raise SettingsError(f"cannot use the client certificate {settings.broker_cert}: {cause} {error}") from None
    return context


class Connection:
    def __init__(
        self, name: str, settings: Settings, client_type: Callable[..., aiomqtt.Client] = aiomqtt.Client, **options: Any
    ) -> None:
        self._client_type = client_type
        self.name = name
        self.up = asyncio.Event()
        self.problem: str | None = None
        self.losses = self.lost_us = 0
        self._address = broker_address(settings.broker or "")
        self._lacks_certificate = settings.broker_uses_tls and not settings.broker_cert
        self._options: dict[str, Any] = options | {
            "username": settings.broker_username,
            "password": settings.broker_password.get_secret_value() if settings.broker_password else None,
            "tls_context": tls_context(settings),
            "keepalive": _KEEPALIVE_S,
            "logger": _library_log,
        }

    async def keep(self, work: Callable[[aiomqtt.Client], Awaitable[None]]) -> None:
        """Runs `work` on each new connection, until it returns. It sets `up` once it is ready."""
        retry_s = _FIRST_RETRY_S
        while True:
            try:
                async with self._client_type(*self._address, **self._options) as client:
                    return await work(client)
            except aiomqtt.MqttError as error:
                if self.up.is_set():
                    retry_s, self.problem = _FIRST_RETRY_S, None
                problem = f"broker {self._address}: {error.__cause__ or error}"
                if self._lacks_certificate and "timed out" in problem:
                    problem += " (a broker that wants a client certificate hangs up without a word)"
                if problem != self.problem:
                    log.warning("%s connection is down, and will be retried: %s", self.name, problem)
                self.problem = problem
            finally:
                if self.up.is_set():
                    self.losses, self.lost_us = self.losses + 1, wall_clock_us()
                self.up.clear()
            # Leaving a dead connection raises, which would swallow a cancellation.
            if (task := asyncio.current_task()) and task.cancelling():
                raise asyncio.CancelledError
            await asyncio.sleep(retry_s * random.uniform(0.8, 1.2))
            retry_s = min(2 * retry_s, _LONGEST_RETRY_S)


async def until_one_ends(*jobs: Coroutine[Any, Any, Any]) -> None:
    """Stops the others, and raises what it raised."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()
    finally:
        # The client's timeouts can swallow a cancellation that comes just as their answer does.
        while running := [task for task in tasks if task.cancel()]:
            await asyncio.wait(running, timeout=0.1)
        await asyncio.gather(*tasks, return_exceptions=True)


async def until_lost(client: aiomqtt.Client) -> None:
    """Raises once the connection is lost; the client's iterator is the only thing that tells."""
    async for _ in client.messages:
        pass
