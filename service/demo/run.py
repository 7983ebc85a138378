"""Runs the real service, with the simulated grid as its only source."""

import asyncio
import socket
import tempfile
from importlib.resources import files
from pathlib import Path

import aiomqtt
from pydantic_core import to_json

from adapters.message import wall_clock_us
from adapters.site_file.reader import parse_site
from config.settings import Settings, broker_address, listen_address
from config.site import Site
from engine.clock import to_us
from service.demo.grid import Grid
from service.demo.script import script
from service.run import run

_PUBLISH_EVERY_S = 0.2


def demo_site() -> Site:
    return parse_site((files("config") / "examples" / "demo.yaml").read_text(), "demo.yaml")


def run_demo(given: Settings, data: Path | None, duration_s: float | None) -> None:
    """Takes no broker, store or database from the environment: simulated faults must never reach real ones."""
    site, chosen = demo_site(), given.model_fields_set
    with tempfile.TemporaryDirectory(prefix="tripwatch-demo-") as folder:
        settings = Settings(
            listen=given.listen if "listen" in chosen or _is_free(given.listen) else "127.0.0.1:0",
            api_token=given.api_token,
            data=data or Path(folder),
            embedded_broker_port=0,
            trend_interval_s=5,
        )
        asyncio.run(run(site, settings, lambda actual: _simulate(site, actual, duration_s)))


def _is_free(listen: str) -> bool:
    try:
        socket.create_server(listen_address(listen)).close()
    except OSError:
        return False
    return True


def _say(text: str) -> None:
    print(text, flush=True)


async def _simulate(site: Site, settings: Settings, duration_s: float | None) -> None:
    host, port = broker_address(settings.broker or "")
    _say(
        f"\nThe demo grid is live. Ctrl-C stops it.\n"
        f"  Status   http://{settings.listen}/\n"
        f"  Report   http://{settings.listen}/api/v1/report\n"
        f"  Metrics  http://{settings.listen}/metrics\n"
        f"  MQTT     mosquitto_sub -h {host} -p {port} -v -t 'tripwatch/alarms/#'\n"
    )
    start_us = wall_clock_us()
    grid = Grid(site, start_us, script(), lambda text: _say(f"\n>>> {text}"))
    async with aiomqtt.Client(host, port) as client:
        while duration_s is None or wall_clock_us() - start_us < to_us(duration_s):
            for topic, payload, retain in grid.advance(wall_clock_us()):
                qos = 0 if topic.startswith("phasors/") else 1
                await client.publish(f"{settings.prefix}/{topic}", to_json(payload), qos=qos, retain=retain)
            await asyncio.sleep(_PUBLISH_EVERY_S)
