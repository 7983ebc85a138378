"""Captures: JSON Lines of MQTT messages, plain or gzipped."""

import base64
import gzip
import heapq
import io
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from pydantic_core import from_json, to_json

from adapters.message import Message, wall_clock_us
from adapters.payloads.stamps import stamp_us
from adapters.text import text_stream
from config.errors import UserError
from engine.basics.clock import NEVER_US, plausible, rfc3339
from engine.basics.inputs import Rejection

_MAX_LINE_CHARS = 16 << 20
# Lines are put in order of arrival within this window, so merged or shuffled captures replay alike.
_WINDOW_LINES = 2000
_WINDOW_BYTES = 16 << 20
# mosquitto_sub 2.0 writes local time, then a Z, then the real offset.
_STRAY_Z = re.compile(r"Z(?=[+-]\d)")


class CaptureError(UserError):
    pass


class CaptureReader:
    """Yields messages in order of arrival, and a rejection for each line that is no message."""

    def __init__(self, file: BinaryIO, name: str) -> None:
        self._file = file
        self._name = name
        self._opened_us = wall_clock_us()
        self._last_us = NEVER_US
        # False once a line without `tst` is met: its payload's time then stands in for its arrival.
        self.arrivals_known = True

    def __iter__(self) -> Iterator[Message | Rejection]:
        window: list[tuple[int, int, Message]] = []
        held_bytes, messages, first_fault = 0, 0, ""
        for number, item in enumerate(self._items()):
            if isinstance(item, Rejection):
                first_fault = first_fault or item.detail
                yield item
                continue
            messages += 1
            held_bytes += len(item.payload)
            heapq.heappush(window, (item.arrival_us, number, item))
            while len(window) > _WINDOW_LINES or held_bytes > _WINDOW_BYTES:
                message = self._next(window)
                held_bytes -= len(message.payload)
                yield message
        if not messages:
            cause = f"{first_fault}; a capture has one JSON object a line" if first_fault else "it is empty"
            raise CaptureError(f"{self._name} holds no message: {cause}")
        while window:
            yield self._next(window)

    def _next(self, window: list[tuple[int, int, Message]]) -> Message:
        message = heapq.heappop(window)[2]
        if message.arrival_us != NEVER_US:
            return message
        # It came before the first believable time.
        first_us = min((arrival_us for arrival_us, *_ in window if arrival_us != NEVER_US), default=NEVER_US)
        return message._replace(arrival_us=first_us if first_us != NEVER_US else self._opened_us)

    def _items(self) -> Iterator[Message | Rejection]:
        number = 0
        try:
            text = self._text()
            while line := text.readline(_MAX_LINE_CHARS):
                number += 1
                if len(line) == _MAX_LINE_CHARS and not line.endswith("\n"):
                    while (rest := text.readline(_MAX_LINE_CHARS)) and not rest.endswith("\n"):
                        pass
                    yield self._rejection("oversized", f"line {number} is longer than {_MAX_LINE_CHARS} characters")
                elif line := line.strip("\ufeff\x1a \t\r\n"):
                    try:
                        yield self._message(line)
                    except ValueError as error:
                        yield self._rejection("malformed", f"line {number}: {error}", line[:200])
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            yield self._rejection("truncated", f"the gzip data is cut short or damaged after line {number}: {error}")

    def _text(self) -> io.TextIOWrapper:
        # Kept, because a wrapper that is collected closes the caller's file.
        self._wrapper = text_stream(self._file, None, "replace")
        return self._wrapper

    def _rejection(self, reason: str, detail: str, excerpt: str = "") -> Rejection:
        return Rejection(reason, self._name, detail, max(self._last_us, 0), excerpt=excerpt)

    def _message(self, line: str) -> Message:
        try:
            entry = from_json(line)
        except ValueError as error:
            raise ValueError(f"not JSON ({str(error).replace('line 1 ', '')})") from None
        if isinstance(entry, dict) and not ("topic" in entry and "payload" in entry):
            entry = {key.strip().lower(): value for key, value in entry.items()}
        if not isinstance(entry, dict) or not isinstance(entry.get("topic"), str):
            raise ValueError("not an object with a 'topic'")
        if "\ufffd" in entry["topic"]:
            raise ValueError("the topic is not UTF-8; save the file as UTF-8")
        raw = _payload(entry)
        retained = entry.get("retain") in (1, "1", "true")
        if isinstance(tst := entry.get("tst"), str | int | float):
            self._last_us = stamp_us(_STRAY_Z.sub("", tst) if isinstance(tst, str) else tst)
        else:
            self.arrivals_known = False
            self._last_us = self._last_us if retained else self._sent_us(raw)
        return Message(entry["topic"], raw, self._last_us, retained)

    def _sent_us(self, raw: bytes) -> int:
        """The payload's own time, where it can be believed."""
        try:
            payload = from_json(raw)
            time_us = stamp_us((payload[-1] if isinstance(payload, list) else payload)["time"])
        except (ValueError, LookupError, TypeError):
            return self._last_us
        return time_us if plausible(time_us, self._opened_us) else self._last_us


def _payload(entry: dict[str, Any]) -> bytes:
    if isinstance(entry.get("payload_base64"), str):
        return base64.b64decode(entry["payload_base64"], validate=True)
    if isinstance(entry.get("payload_hex"), str):
        return bytes.fromhex(entry["payload_hex"])
    if "payload" not in entry:
        raise ValueError("has no 'payload'")
    payload = entry["payload"]
    if not isinstance(payload, str | None):
        return to_json(payload)
    raw = (payload or "").encode()
    # mosquitto_sub's %j stops at a payload's first zero byte, and writes the bytes before it as if they were text.
    if entry.get("payloadlen", len(raw)) != len(raw) and not raw.lstrip().startswith((b"{", b"[")):
        raise ValueError("its binary payload was saved as text; use `tripwatch record`, or mosquitto_sub's %x")
    return raw


class CaptureWriter:
    """Never overwrites a file. A name that ends in .gz is gzipped."""

    def __init__(self, path: Path) -> None:
        self._file = gzip.GzipFile(path, "xb") if path.suffix == ".gz" else path.open("xb")

    def write(self, messages: list[Message]) -> None:
        self._file.write(b"".join(map(capture_line, messages)))
        self._file.flush()

    def close(self) -> None:
        self._file.close()


def capture_line(message: Message) -> bytes:
    entry: dict[str, Any] = {
        "tst": rfc3339(message.arrival_us),
        "topic": message.topic,
        "qos": message.qos,
        "retain": int(message.retained),
    }
    try:
        parsed = from_json(message.payload, allow_inf_nan=False)
    except ValueError:
        parsed = None
    if isinstance(parsed, dict | list):
        # Valid JSON has line breaks only between its tokens.
        payload = message.payload.replace(b"\n", b" ").replace(b"\r", b" ")
        return to_json(entry)[:-1] + b',"payload":' + payload + b"}\n"
    try:
        entry["payload"] = message.payload.decode()
    except UnicodeDecodeError:
        entry |= {"payload": None, "payload_base64": base64.b64encode(message.payload).decode()}
    return to_json(entry) + b"\n"
