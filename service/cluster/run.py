"""Runs the service on Ray."""

import asyncio
from functools import partial
from pathlib import Path

from adapters.cluster.runtime import joined_cluster, local_cluster, require_ray
from config.errors import UserError
from config.settings import Address, Settings, listen_address
from config.site import Site
from service.cluster.monitor import ClusterMonitor
from service.run import run


def run_on_ray(site: Site, settings: Settings, site_path: Path, address: str | None, workers: int | None) -> None:
    """With no `address`, it starts a Ray of its own."""
    require_ray()
    if address is not None and settings.broker is None:
        raise UserError("--ray needs --broker: the embedded broker cannot be reached from other nodes")
    with local_cluster(workers or 1) if address is None else joined_cluster(_head(address), workers) as cluster:
        asyncio.run(run(site, settings, site_path=site_path, make_monitor=partial(ClusterMonitor, cluster=cluster)))


def _head(text: str) -> Address:
    try:
        return listen_address(text)
    except ValueError:
        raise UserError(f"--ray should be HOST:PORT of Ray's head node, such as 10.0.0.5:6379, not {text!r}") from None
