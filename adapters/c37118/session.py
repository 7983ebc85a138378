"""One conversation with a device, without its socket: what to ask for, and what to pass on."""

import logging
from collections import deque

from adapters.c37118.configuration import Configuration, ConfigurationError
from adapters.c37118.framing import Command, Kind, Run, find_frames
from adapters.c37118.stream import Stream

log = logging.getLogger(__name__)

_ASK_AGAIN_S = 2.0
# A device that is not asked sends its configuration once a minute, and by then older data is of little use.
_HELD_S, _HELD_BYTES = 5.0, 16 << 20


class Session:
    """What it passes on is a configuration, or data frames that are known to go with the last one passed on."""

    def __init__(self, idcode: int | None, cfg3: bool, wants_data: bool = True) -> None:
        self.idcode, self.wants_data = idcode, wants_data
        self.foreign_idcode: int | None = None
        self.turned_on = False
        self.skipped_bytes = self.dropped_frames = 0
        # When the first configuration came, or since then the last data that went with one.
        self.heard_s = 0.0
        self._stream = Stream()
        self._request = Command.SEND_CFG_3 if cfg3 else Command.SEND_CFG_2
        self._asked_s: float | None = None
        self._rest: dict[str, bytes] = {}
        self._held: deque[tuple[float, Run]] = deque()
        self._held_bytes = 0
        # Whether any data has gone with the present configuration.
        self._flowed = False

    @property
    def configuration(self) -> Configuration | None:
        return None if self._stream.doubt else self._stream.configuration

    @property
    def doubt(self) -> str:
        return self._stream.doubt

    def commands(self, now_s: float) -> list[Command]:
        if self._stream.doubt:
            if self._asked_s is not None and now_s - self._asked_s < _ASK_AGAIN_S:
                return []
            self._asked_s = now_s
            return [self._request]
        if self.turned_on or not self.wants_data:
            return []
        self.turned_on = True
        return [Command.DATA_ON]

    def take(self, received: bytes, now_s: float, way: str = "") -> list[Run]:
        """A frame may come in pieces, but all by one way."""
        runs, skipped_bytes, self._rest[way] = find_frames(self._rest.get(way, b"") + received, True, self.idcode)
        self.skipped_bytes += skipped_bytes
        passed = []
        for run in runs:
            if self.idcode is None:
                self.idcode = run.idcode
            if run.idcode != self.idcode:
                self.foreign_idcode = run.idcode
                self.dropped_frames += run.frames
            elif run.kind == Kind.DATA:
                passed += self._data(run, now_s)
            else:
                passed += self._configure(run, now_s)
        return passed

    def _data(self, run: Run, now_s: float) -> list[Run]:
        trusted = not self._stream.doubt
        words, doubt = self._stream.check(run)
        if doubt:
            if trusted:
                log.info("holding data back until the device sends its configuration: %s", doubt)
                # A device whose data never fits its configuration is not asked at every frame.
                self._asked_s = None if self._flowed or len(words) else self._asked_s
            self._hold(run._replace(raw=run.raw[words.nbytes :]), now_s)
        if not len(words):
            return []
        self.heard_s, self._flowed = now_s, not doubt
        return [run._replace(raw=run.raw[: words.nbytes])]

    def _hold(self, run: Run, now_s: float) -> None:
        self._held.append((now_s, run))
        self._held_bytes += len(run.raw)
        while self._held_bytes > _HELD_BYTES or self._held[0][0] < now_s - _HELD_S:
            _, oldest = self._held.popleft()
            self._held_bytes -= len(oldest.raw)
            self.dropped_frames += oldest.frames

    def _configure(self, run: Run, now_s: float) -> list[Run]:
        try:
            if not self._stream.configure(run):
                return []
        except ConfigurationError as error:
            log.warning("the device's configuration cannot be used: %s", error)
            return []
        self.heard_s, self._flowed = self.heard_s or now_s, False
        held = [run for _, run in self._held]
        kept = self._stream.since_last_change(held)
        self.dropped_frames += sum(run.frames for run in held) - sum(run.frames for run in kept)
        self._held, self._held_bytes = deque(), 0
        passed = [run._replace(frame_bytes=len(self._stream.raw), raw=self._stream.raw)]
        for data in kept:
            passed += self._data(data, now_s)
        return passed
