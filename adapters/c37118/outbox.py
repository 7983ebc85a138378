"""What the bridge has yet to publish, in order and within bounds."""

from collections import deque
from typing import NamedTuple

from adapters.c37118.framing import Kind, Run

_CAPACITY_BYTES = 32 << 20
_BYTES_PER_ENTRY = 200


class Parcel(NamedTuple):
    configuration: bytes
    data: bytes
    frames: int


class Outbox:
    """Data stays tied to its configuration, so that shedding the oldest cannot put it under another."""

    def __init__(self, message_bytes: int, capacity_bytes: int = _CAPACITY_BYTES) -> None:
        self.configuration = b""
        self.dropped_frames = 0
        self._message_bytes, self._free_bytes = message_bytes, capacity_bytes
        self._waiting: deque[Parcel] = deque()

    def __len__(self) -> int:
        return len(self._waiting)

    def put(self, run: Run) -> None:
        if run.kind != Kind.DATA:
            self.configuration = run.raw
            return
        step = max(self._message_bytes // run.frame_bytes, 1) * run.frame_bytes
        for start in range(0, len(run.raw), step):
            data = run.raw[start : start + step]
            self._waiting.append(Parcel(self.configuration, data, len(data) // run.frame_bytes))
            self._free_bytes -= len(data) + _BYTES_PER_ENTRY
        while self._free_bytes < 0:
            self.dropped_frames += self._pop().frames

    def take(self) -> Parcel:
        """One message's worth. With no data waiting, it is the latest configuration alone."""
        if not self._waiting:
            return Parcel(self.configuration, b"", 0)
        parts = [self._pop()]
        configuration, size = parts[0].configuration, len(parts[0].data)
        # A repeat of the configuration counts too: it is what ends the service's doubt after a mark in STAT.
        while self._waiting and self._waiting[0].configuration is configuration:
            size += len(self._waiting[0].data)
            if size > self._message_bytes:
                break
            parts.append(self._pop())
        return Parcel(configuration, b"".join(part.data for part in parts), sum(part.frames for part in parts))

    def _pop(self) -> Parcel:
        parcel = self._waiting.popleft()
        self._free_bytes += len(parcel.data) + _BYTES_PER_ENTRY
        return parcel
