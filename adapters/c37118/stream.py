"""Follows one stream, so that each data frame is read by the configuration that it was sent under, or not at all."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from adapters.c37118.configuration import (
    MAX_CONFIGURATION_BYTES,
    Configuration,
    ConfigurationError,
    parse_configuration,
)
from adapters.c37118.framing import CRC_BYTES, HEADER_BYTES, Kind, Run

# Data frames as rows of 16-bit words.
Words = NDArray[np.uint16]

_CONFIGURATION_CHANGE = 1 << 10
_ONLY, _FIRST, _LAST = 0, 1, 0xFFFF


class Checked(NamedTuple):
    """The leading frames of a run that the configuration covers, and why it does not cover the rest."""

    words: Words
    doubt: str


class Stream:
    def __init__(self) -> None:
        self.configuration: Configuration | None = None
        # The frames that the configuration came in.
        self.raw = b""
        # Why there is no configuration to go by; empty while there is one.
        self.doubt = "no configuration frame has come yet"
        self._body = b""
        self._fragments: list[bytes] = []
        self._fragment_bytes = 0
        self._stat_at = np.empty(0, dtype=np.intp)
        self._changing: Words | None = None

    def configure(self, run: Run) -> bool:
        """Takes any frame but data. True if it completes a configuration. Raises ConfigurationError."""
        if run.kind == Kind.CFG_1 and self.configuration is None:
            self.doubt = "only CFG-1 has come, which lists what the device could send: CFG-2 or CFG-3 is needed"
        if run.kind not in (Kind.CFG_2, Kind.CFG_3):
            return False
        try:
            frames = [run.raw] if run.kind == Kind.CFG_2 else self._gathered(run.raw)
            if frames:
                self._adopt(run, frames)
        except ConfigurationError as error:
            self.doubt, self._fragments = str(error), []
            raise
        return bool(frames)

    def check(self, run: Run) -> Checked:
        known, none = self.configuration, np.empty((0, 0), dtype=np.uint16)
        if self.doubt or known is None:
            return Checked(none, self.doubt)
        if run.idcode != known.idcode:
            return Checked(none, f"the frame has id code {run.idcode}, but the configuration has {known.idcode}")
        if run.frame_bytes != known.data_frame_bytes:
            self.doubt = f"a frame had {run.frame_bytes} bytes, but the configuration gives {known.data_frame_bytes}"
            return Checked(none, self.doubt)
        words, changing = self._change_bits(run)
        if self._changing is None:
            self._changing = changing[0]
        # By the text of 2005 the bit rises at a change, and by that of 2011 it falls. Devices follow either.
        flipped = changing != self._changing
        if not np.count_nonzero(flipped):
            return Checked(words, "")
        self.doubt = "STAT marked a change of configuration, and no configuration frame has come since"
        return Checked(words[: flipped.any(axis=1).argmax()], self.doubt)

    def since_last_change(self, runs: list[Run]) -> list[Run]:
        """Of the data that came just before the configuration, the part that follows every sign of a change."""
        return list(self._unchanged(runs))[::-1]

    def _unchanged(self, runs: list[Run]) -> Iterator[Run]:
        known, latest = self.configuration, None
        for run in reversed(runs):
            if known is None or (run.idcode, run.frame_bytes) != (known.idcode, known.data_frame_bytes):
                return
            changing = self._change_bits(run)[1]
            latest = changing[-1] if latest is None else latest
            flipped = np.flatnonzero((changing != latest).any(axis=1))
            if len(flipped):
                if tail := run.raw[(flipped[-1] + 1) * run.frame_bytes :]:
                    yield run._replace(raw=tail)
                return
            yield run

    def _change_bits(self, run: Run) -> tuple[Words, Words]:
        words = np.frombuffer(run.raw, ">u2").reshape(run.frames, -1)
        return words, words.take(self._stat_at, axis=1) & _CONFIGURATION_CHANGE

    def _gathered(self, frame: bytes) -> list[bytes]:
        """All the fragments of a CFG-3, once this is the last."""
        index = int.from_bytes(frame[HEADER_BYTES : HEADER_BYTES + 2])
        if index in (_ONLY, _FIRST):
            self._fragments, self._fragment_bytes = [], 0
        elif not self._fragments or index not in (_LAST, len(self._fragments) + 1):
            raise ConfigurationError("a fragment of the CFG-3 configuration is missing")
        self._fragments.append(frame)
        self._fragment_bytes += len(frame)
        if self._fragment_bytes > MAX_CONFIGURATION_BYTES:
            raise ConfigurationError(f"the configuration is larger than {MAX_CONFIGURATION_BYTES} bytes")
        if index not in (_ONLY, _LAST):
            return []
        frames, self._fragments = self._fragments, []
        return frames

    def _adopt(self, run: Run, frames: list[bytes]) -> None:
        third = run.kind == Kind.CFG_3
        body = b"".join(frame[HEADER_BYTES + 2 * third : -CRC_BYTES] for frame in frames)
        # Devices and the bridge repeat a configuration, and a large one takes a while to read.
        if self.configuration is None or (run.idcode, body) != (self.configuration.idcode, self._body):
            self.configuration, self._body = parse_configuration(run.idcode, body, third), body
            self._stat_at = np.array([station.stat_at for station in self.configuration.stations])
        self.raw, self.doubt, self._changing = b"".join(frames), "", None
