"""Who runs an analysis. The engine only hands the work out, so that it needs no process or clock of its own."""

from collections.abc import Callable, Collection
from concurrent.futures import Future
from functools import partial
from typing import Any, TypeVar

from engine.analysis.analyse import Analysis, analyse
from engine.evidence.bundle import Bundle

T = TypeVar("T")


class AnalystLost(Exception):
    """Its worker died or hung, so the work may be tried again."""


class Analysts:
    """These work at once, in the caller's own process."""

    @property
    def room(self) -> bool:
        """Whether more work would be begun soon."""
        return True

    def analyse(self, bundle: Bundle) -> Future[Analysis]:
        return self.submit(partial(analyse, bundle))

    def submit(self, work: Callable[[], T]) -> Future[T]:
        """`work` must be pure and picklable."""
        future: Future[T] = Future()
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)
        return future

    def wait(self, futures: Collection[Future[Any]]) -> bool:
        """While the service stops: until one of these is done. False if there is no more time."""
        return True
