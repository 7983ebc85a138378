"""A pool of analysts. Each is a thread that waits on one worker, and replaces it if it dies or hangs."""

import os
import pickle
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection
from queue import SimpleQueue
from threading import Thread, Timer
from typing import Any, Protocol, TypeVar

from adapters.analysts.worker import analyse_and_pack, warm_up
from engine.analysis.analyse import Analysis
from engine.evidence.bundle import Bundle
from engine.tracking.analysts import AnalystLost, Analysts

T = TypeVar("T")

# An analysis takes tenths of a second, and one of a whole storm some seconds.
HUNG_AFTER_S = 30.0
# A stopping service gives its open incidents this long. The rest are finished after the restart.
_STOP_WAIT_S = 1.0
# Work is handed out once a step, so each worker is given some in advance.
_QUEUED_EACH = 2
_MOST_PROCESSES = 4


class Analyst(Protocol):
    def answer(self, request: bytes, timeout_s: float) -> bytes:
        """Raises AnalystLost."""

    def close(self) -> None: ...


class Process:
    """It is started when it is first needed, and again after it has been lost."""

    def __init__(self) -> None:
        self._running: tuple[subprocess.Popen[bytes], Connection] | None = None

    def answer(self, request: bytes, timeout_s: float) -> bytes:
        try:
            if not self._running or self._running[0].poll() is not None:
                self._start()
            assert self._running
            process, connection = self._running
            # A worker that has stopped does not even read, so the limit must hold for sending too.
            watchdog = Timer(timeout_s, process.kill)
            watchdog.daemon, began_s = True, time.monotonic()
            watchdog.start()
        except OSError as error:
            raise AnalystLost(f"no worker could be started: {error.strerror}") from None
        try:
            connection.send_bytes(request)
            return connection.recv_bytes()
        except (EOFError, OSError):
            self.close()
            hung = time.monotonic() - began_s >= timeout_s
            raise AnalystLost(f"its worker hung for {timeout_s:g} s" if hung else "its worker died") from None
        finally:
            watchdog.cancel()

    def close(self) -> None:
        if running := self._running:
            running[0].kill()
            running[0].wait()

    def _start(self) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            # It runs the code that this process runs, wherever it was started from.
            environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
            command = [sys.executable, "-P", "-m", "adapters.analysts.worker", str(theirs.fileno())]
            process = subprocess.Popen(command, stdin=subprocess.DEVNULL, pass_fds=[theirs.fileno()], env=environment)
        self._running = process, Connection(ours.detach())


def local_workers() -> list[Analyst]:
    """One for each core: being niced, they take only what the streams leave."""
    return [Process() for _ in range(min(len(os.sched_getaffinity(0)), _MOST_PROCESSES))]


class Pool(Analysts):
    def __init__(self, workers: Sequence[Analyst], prefix: str, hung_after_s: float = HUNG_AFTER_S) -> None:
        self._workers, self._prefix, self._hung_after_s = workers, prefix, hung_after_s
        self._queue: SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = SimpleQueue()
        self._stop_by_s: float | None = None
        self._closed = False
        for worker in workers:
            Thread(target=self._serve, args=[worker], name="analyst", daemon=True).start()

    @property
    def room(self) -> bool:
        return self._queue.qsize() < _QUEUED_EACH * len(self._workers)

    def analyse(self, bundle: Bundle) -> Future[Analysis]:
        return self.submit(partial(analyse_and_pack, self._prefix, bundle))

    def submit(self, work: Callable[[], T]) -> Future[T]:
        future: Future[T] = Future()
        self._queue.put((work, future))
        return future

    def wait(self, futures: Collection[Future[Any]]) -> bool:
        self._stop_by_s = self._stop_by_s or time.monotonic() + _STOP_WAIT_S
        left_s = self._stop_by_s - time.monotonic()
        return left_s > 0 and bool(wait(futures, left_s, FIRST_COMPLETED).done)

    def close(self) -> None:
        self._closed = True
        for worker in self._workers:
            self._queue.put(None)
            worker.close()

    def _serve(self, worker: Analyst) -> None:
        # The worker starts and does its slow imports now, and not at the first fault.
        with suppress(AnalystLost):
            worker.answer(pickle.dumps(warm_up), self._hung_after_s)
        while (job := self._queue.get()) and not self._closed:
            try:
                result, error = pickle.loads(worker.answer(pickle.dumps(job[0]), self._hung_after_s))
            except Exception as lost:
                result, error = None, lost
            job[1].set_exception(error) if error else job[1].set_result(result)
