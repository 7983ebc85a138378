"""Starts a private Ray or joins a running one. Nothing else imports Ray."""

import logging
import os
import secrets
import socket
import tempfile
from collections.abc import Awaitable, Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from typing import Any, TypeVar

from adapters.analysts.pool import Analyst
from adapters.analysts.worker import answer
from adapters.cluster.link import Actor, ActorLost
from adapters.cluster.worker import Worker
from config.errors import UserError
from config.settings import Address, is_loopback
from engine.tracking.analysts import AnalystLost

T = TypeVar("T")

LOOPBACK = "127.0.0.1"
# Reports are small and pass by the object store only in a storm. Ray's default is a third of the machine's memory.
_OBJECT_STORE_BYTES = 256 << 20
_CONNECT_S = 5.0


def require_ray() -> None:
    if find_spec("ray") is None:
        raise UserError(
            '--ray and --workers need Ray, which is in the extra `cluster`: in a clone, pip install ".[cluster]"'
        )


def keep_ray_private() -> None:
    """For a Ray that this process starts. Call it before Ray is imported."""
    _stay_on_loopback()
    os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    from ray._private.node import Node

    # Even with the dashboard and usage reports off, this process would ask the clouds' metadata services which cloud
    # it is in. Ray has no setting for that, and needs the process for nothing else.
    Node.start_api_server = lambda *_, **__: None  # type: ignore[method-assign]


def _stay_on_loopback() -> None:
    # Despite its name, this holds on Linux too. Without it Ray swaps 127.0.0.1 for the address that leads to 8.8.8.8.
    os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"


class Cluster:
    def __init__(self, workers: int) -> None:
        self.workers = workers

    def actor(self) -> Actor:
        """Ray chooses its node, and restarts it there or elsewhere for ever."""
        import ray

        options = {"num_cpus": 1, "max_restarts": -1, "scheduling_strategy": "SPREAD"}
        return _RayActor(ray.remote(Worker).options(**options).remote())

    def analysts(self) -> list[Analyst]:
        return [_RayTasks() for _ in range(self.workers)]


class _RayTasks:
    """One task at a time. It reserves no CPU, for the actors hold them all and seldom fill them."""

    def __init__(self) -> None:
        import ray

        self._task = ray.remote(answer).options(num_cpus=0, max_retries=0, scheduling_strategy="SPREAD")

    def answer(self, request: bytes, timeout_s: float) -> bytes:
        import ray

        call = self._task.remote(request)
        try:
            answered: bytes = ray.get(call, timeout=timeout_s)
        except ray.exceptions.GetTimeoutError:
            ray.cancel(call, force=True)
            raise AnalystLost(f"its task hung for {timeout_s:g} s") from None
        except ray.exceptions.RayError:
            raise AnalystLost("its task's worker died") from None
        return answered

    def close(self) -> None:
        """Its tasks end with the connection to Ray."""


class _RayActor:
    def __init__(self, handle: Any) -> None:
        self._handle = handle

    async def start(self, plan: bytes) -> None:
        await _answer(self._handle.start.remote(plan))

    async def exchange(self, request: bytes) -> bytes:
        answer: bytes = await _answer(self._handle.exchange.remote(request))
        return answer


async def _answer(call: Awaitable[T]) -> T:
    from ray.exceptions import RayError, RayTaskError

    try:
        return await call
    except RayTaskError as error:
        raise ActorLost(f"its actor has failed: {error.cause}") from error
    except RayError:
        raise ActorLost("its actor has died, or cannot be reached") from None


@contextmanager
def local_cluster(workers: int) -> Iterator[Cluster]:
    """On loopback, and closed to the machine's other users by a token that lasts as long as it does."""
    os.environ.update(RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=secrets.token_hex(32))
    keep_ray_private()
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="tw-ray-", ignore_cleanup_errors=True))
        options = {"num_cpus": workers, "num_gpus": 0, "object_store_memory": _OBJECT_STORE_BYTES}
        # Ray asks a metadata service about any TPU that it finds.
        options |= {"resources": {"TPU": 0}, "include_dashboard": False, "_temp_dir": folder}  # type: ignore[dict-item]
        stack.enter_context(_connected("local", LOOPBACK, "a local Ray cannot be started", options))
        yield Cluster(workers)


@contextmanager
def joined_cluster(address: Address, workers: int | None) -> Iterator[Cluster]:
    """With no count of `workers`, it takes all of the cluster's CPUs but one."""
    try:
        # Ray itself would try for many minutes.
        with socket.create_connection(address, _CONNECT_S) as probe:
            own_host = probe.getsockname()[0]
    except OSError as error:
        raise UserError(f"no Ray answers at {address}: {error.strerror or error}") from None
    if is_loopback(own_host):
        _stay_on_loopback()
    import ray

    failure = f"cannot join the Ray at {address}; this machine must be one of its nodes, as {own_host}"
    with _connected(str(address), own_host, failure, {}):
        cpus = int(ray.cluster_resources().get("CPU", 0))
        yield Cluster(workers or max(cpus - 1, 1))


@contextmanager
def _connected(address: str, own_host: str, failure: str, options: dict[str, Any]) -> Iterator[None]:
    import ray

    try:
        try:
            ray.init(address, _node_ip_address=own_host, log_to_driver=False, logging_level=logging.ERROR, **options)
        except (OSError, RuntimeError, ValueError, ray.exceptions.RayError) as error:
            raise UserError(f"{failure}: {error}") from None
        yield
    finally:
        ray.shutdown()
