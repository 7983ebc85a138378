"""Finds the frames in a run of bytes, and checks their CRCs."""

import re
import struct
from binascii import crc_hqx
from enum import IntEnum
from typing import NamedTuple

import numpy as np

HEADER_BYTES, CRC_BYTES = 14, 2
_HEAD = struct.Struct(">xBHH")
# The sync byte, and then any of the six kinds in version 1 or 2.
_SYNC = re.compile(b"\xaa[" + re.escape(bytes(kind << 4 | version for kind in range(6) for version in (1, 2))) + b"]")
_BULK_FROM, _BULK_UP_TO = 8, 512
# An error has the same effect on the CRC as one that is this many bytes later.
_CRC_PERIOD_BYTES = 32767
# It also has the same effect as three errors that are so many bytes later, for the polynomial divides each of these.
_CRC_FOLDS = (15991, 16066, 16384), (7983, 8088, 8192), (3971, 3988, 4096), (1711, 1753, 2048)
# Bytes that only look like headers would each cost a CRC of up to 64 KiB.
_MAX_WASTED_BYTES = 4 << 20


class Kind(IntEnum):
    DATA = 0
    HEADER = 1
    CFG_1 = 2
    CFG_2 = 3
    COMMAND = 4
    CFG_3 = 5


class Command(IntEnum):
    """All that Tripwatch ever asks of a device."""

    DATA_OFF = 1
    DATA_ON = 2
    SEND_CFG_2 = 5
    SEND_CFG_3 = 6


class Run(NamedTuple):
    """Sound frames end to end: data frames of one size and stream, or one frame of another kind."""

    kind: int
    idcode: int
    frame_bytes: int
    raw: bytes

    @property
    def frames(self) -> int:
        return len(self.raw) // self.frame_bytes


class Found(NamedTuple):
    runs: list[Run]
    skipped_bytes: int
    # What may be the start of a frame that has not all come.
    rest: bytes


def command_frame(command: Command, idcode: int, time_us: int) -> bytes:
    # Devices of 2005 know only version 1, and later ones take both.
    version = 2 if command == Command.SEND_CFG_3 else 1
    raw = struct.pack(">BBHHIIH", 0xAA, Kind.COMMAND << 4 | version, 18, idcode, time_us // 10**6, 0, command)
    return raw + crc_hqx(raw, 0xFFFF).to_bytes(CRC_BYTES)


def find_frames(raw: bytes, more_follows: bool = False, expected_idcode: int | None = None) -> Found:
    runs: list[Run] = []
    at = used = wasted = singly_until = 0
    end = len(raw) - (more_follows and raw.endswith(b"\xaa"))
    while wasted < _MAX_WASTED_BYTES and (match := _SYNC.search(raw, at)):
        start = match.start()
        at = start + 1
        code, size, idcode = _HEAD.unpack_from(raw, start) if start + _HEAD.size <= len(raw) else (0, 1 << 16, None)
        if size < HEADER_BYTES + CRC_BYTES:
            continue
        if start + size > len(raw):
            if more_follows:
                end = min(end, start)
                # Rubbish can look like the start of a long frame. Only the stream's own are waited for blindly.
                if idcode == expected_idcode:
                    break
            continue
        if end < start and expected_idcode not in (None, idcode):
            continue
        count = _alike(raw, start, size) if code >> 4 == Kind.DATA and start >= singly_until else 1
        frames = raw[start : start + count * size]
        if count > 1 and not _all_sound(frames, size):
            singly_until, frames = start + len(frames), frames[:size]
        if len(frames) == size and crc_hqx(frames, 0xFFFF):
            wasted += size
            continue
        runs.append(Run(code >> 4, idcode or 0, size, frames))
        at, used = start + len(frames), used + len(frames)
        end = max(at, len(raw) - (more_follows and raw.endswith(b"\xaa")))
    return Found(runs, end - used, raw[end:])


def as_one_run(raw: bytes) -> Run | None:
    """The usual case at one go: nothing but sound data frames that are all alike."""
    if len(raw) < HEADER_BYTES + CRC_BYTES or not _SYNC.match(raw):
        return None
    code, size, idcode = _HEAD.unpack_from(raw)
    if code >> 4 != Kind.DATA or size < HEADER_BYTES + CRC_BYTES or len(raw) % size:
        return None
    count = len(raw) // size
    sound = _with_same_head(raw, 0, size, count) == count and _all_sound(raw, size)
    return Run(Kind.DATA, idcode, size, raw) if sound else None


def _alike(raw: bytes, start: int, size: int) -> int:
    """How many whole frames from here on have the same header, or 1 where too few do to be worth an array."""
    count = min((len(raw) - start) // size, _BULK_UP_TO)
    if count < _BULK_FROM or not raw.startswith(raw[start : start + _HEAD.size], start + (_BULK_FROM - 1) * size):
        return 1
    return _with_same_head(raw, start, size, count)


def _with_same_head(raw: bytes, start: int, size: int, count: int) -> int:
    if count < _BULK_FROM:
        head = raw[start : start + _HEAD.size]
        return next((n for n in range(1, count) if not raw.startswith(head, start + n * size)), count)
    heads = np.ndarray(count, f"S{_HEAD.size}", raw, start, (size,))
    return int((heads != heads[0]).argmax()) or count


def _all_sound(frames: bytes, size: int) -> bool:
    """One CRC over all the frames, folded onto a few kilobytes that have the same remainder."""
    period = min(len(frames), _CRC_PERIOD_BYTES)
    octets = np.empty(len(frames) + -len(frames) % period, np.uint8)
    octets[: -len(frames)], octets[-len(frames) :] = 0, np.frombuffer(frames, np.uint8)
    # A sound frame leaves the register at 0, and inverting the next one's first word stands for its preset of 0xFFFF.
    octets[-len(frames) :].reshape(-1, size)[:, :2] ^= 0xFF
    if len(octets) > period:
        octets = np.bitwise_xor.reduce(octets.reshape(-1, period))
    for near, middle, far in _CRC_FOLDS:
        if (moved := min(len(octets) - far, near)) > near // 2:
            head = octets[:moved]
            for later in near, middle, far:
                target = octets[later : later + moved]
                target ^= head
            octets = octets[moved:]
    return not crc_hqx(octets.data, 0)
