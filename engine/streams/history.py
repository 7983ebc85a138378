"""The frames that incidents are read from."""

from collections import deque

import numpy as np

from engine.inputs import Frames


class History:
    """The last seconds of every terminal's frames."""

    def __init__(self, kept_us: int) -> None:
        self._kept_us = kept_us
        self._batches: deque[tuple[int, Frames]] = deque()

    def add(self, frames: Frames, now_us: int) -> None:
        self._batches.append((now_us, frames))

    def forget(self, now_us: int) -> None:
        while self._batches and self._batches[0][0] < now_us - self._kept_us:
            self._batches.popleft()

    def window(self, wanted: np.ndarray, start_us: int, end_us: int) -> list[Frames]:
        rows = (
            (
                frames,
                wanted[frames.terminal] & (frames.time_us >= start_us) & (frames.time_us <= end_us) & ~frames.retained,
            )
            for _, frames in self._batches
        )
        return [frames[chosen] for frames, chosen in rows if chosen.any()]
