"""Analysts that a test paces. All work and every answer is pickled, as for a real worker."""

import pickle
from concurrent.futures import Future

from adapters.analysts.worker import answer
from engine.tracking.analysts import AnalystLost, Analysts


class Slow(Analysts):
    def __init__(self, losses=0):
        self.queue, self.losses = [], losses

    @property
    def room(self):
        return len(self.queue) < 2

    def submit(self, work):
        self.queue.append((pickle.dumps(work), Future()))
        return self.queue[-1][1]

    def work(self, now=True):
        if now and self.queue:
            request, future = self.queue.pop(0)
            self.losses -= 1
            result, error = (
                (None, AnalystLost("its worker died")) if self.losses >= 0 else pickle.loads(answer(request))
            )
            future.set_exception(error) if error else future.set_result(result)

    def wait(self, futures):
        return False
