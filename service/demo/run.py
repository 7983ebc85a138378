"""Runs the real service, with the simulated grid as its only source."""

import asyncio
import os
import socket
import sys
import tempfile
import threading
import webbrowser
from contextlib import suppress
from importlib.resources import files
from pathlib import Path

import aiomqtt
from pydantic_core import to_json

from adapters.message import wall_clock_us
from adapters.site_file.reader import parse_site
from config.settings import Settings, broker_address, listen_address
from config.site import Site
from engine.basics.clock import to_us
from service.address import base_url
from service.demo.grid import Grid
from service.demo.script import script
from service.run import run

_PUBLISH_EVERY_S = 0.2
_PATIENCE_S = 120.0
# Only what says who may reach the pages, and how.
_PASSED_ON = {"api_token", "accounts", "public_url", "trusted_proxies", "tls_cert", "tls_key", "tls_key_password"}
# These would take over the terminal that the demo tells its story in.
_TEXT_BROWSERS = ("www-browser", "links", "elinks", "lynx", "w3m")


def demo_site() -> Site:
    return parse_site((files("config") / "examples" / "demo.yaml").read_text(), "demo.yaml")


def run_demo(given: Settings, data: Path | None, duration_s: float | None, browser: bool = False) -> None:
    """Takes no broker, store or database from the environment: simulated faults must never reach real ones."""
    site, chosen = demo_site(), given.model_fields_set
    with tempfile.TemporaryDirectory(prefix="tripwatch-demo-") as folder:
        settings = Settings(
            listen=given.listen if "listen" in chosen or _is_free(given.listen) else "127.0.0.1:0",
            **{name: getattr(given, name) for name in _PASSED_ON},
            data=data or Path(folder),
            embedded_broker_port=0,
            trend_interval_s=5,
        )
        asyncio.run(run(site, settings, lambda actual: _simulate(site, actual, duration_s, browser)))


def _is_free(listen: str) -> bool:
    try:
        socket.create_server(listen_address(listen)).close()
    except OSError:
        return False
    return True


def _say(text: str) -> None:
    print(text, flush=True)


def _open_browser(address: str) -> None:
    """Only for someone at a desktop, and never from a script."""
    desktop = sys.platform == "darwin" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if not (desktop and sys.stdout.isatty()):
        return
    with suppress(webbrowser.Error):
        if (browser := webbrowser.get()).name not in _TEXT_BROWSERS:
            # Some browsers do not return until they are closed.
            threading.Thread(target=browser.open, args=(address,), daemon=True).start()


async def _simulate(site: Site, settings: Settings, duration_s: float | None, browser: bool) -> None:
    (host, port), address = broker_address(settings.broker or ""), f"{base_url(settings)}/"
    _say(
        f"\nThe demo grid is live. Ctrl-C stops it.\n"
        f"  Dashboard  {address}\n"
        f"  Report     {address}api/v1/report\n"
        f"  Metrics    {address}metrics\n"
        f"  MQTT       mosquitto_sub -h {host} -p {port} -v -t 'tripwatch/alarms/#'\n"
    )
    if browser:
        await asyncio.to_thread(_open_browser, address)
    start_us = wall_clock_us()
    grid = Grid(site, start_us, script(), lambda text: _say(f"\n>>> {text}"))
    async with aiomqtt.Client(host, port) as client:
        client.pending_calls_threshold = sys.maxsize
        while duration_s is None or wall_clock_us() - start_us < to_us(duration_s):
            # All at once: one after another, each would wait out a step of the service, and the grid would fall behind.
            sending = [
                client.publish(
                    f"{settings.prefix}/{topic}",
                    to_json(payload),
                    int(not topic.startswith("phasors/")),
                    retain,
                    timeout=_PATIENCE_S,
                )
                for topic, payload, retain in grid.advance(wall_clock_us())
            ]
            await asyncio.gather(*sending)
            await asyncio.sleep(_PUBLISH_EVERY_S)
