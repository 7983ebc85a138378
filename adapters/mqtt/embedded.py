"""The broker for demos and trials: loopback only, no login, nothing kept over a restart."""

import logging
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from amqtt.broker import Broker

from config.settings import SettingsError

_HOST = "127.0.0.1"


@asynccontextmanager
async def embedded_broker(port: int) -> AsyncIterator[str]:
    """Yields the broker's address. Port 0 takes any that is free."""
    try:
        with socket.create_server((_HOST, port)) as probe:
            port = probe.getsockname()[1]
    except OSError as error:
        raise SettingsError(
            f"the embedded broker cannot listen on {_HOST}:{port} ({error.strerror}). If a broker runs there, pass "
            f"--broker mqtt://{_HOST}:{port}; otherwise set TRIPWATCH_EMBEDDED_BROKER_PORT"
        ) from None
    for name in ("amqtt", "transitions"):
        logging.getLogger(name).setLevel(logging.ERROR)
    broker = Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": f"{_HOST}:{port}"}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
        }
    )
    await broker.start()
    try:
        yield f"mqtt://{_HOST}:{port}"
    finally:
        await broker.shutdown()
