"""An MQTT message, live or from a capture."""

import time
from typing import NamedTuple


class Message(NamedTuple):
    topic: str
    payload: bytes
    arrival_us: int
    retained: bool = False
    qos: int = 0


def wall_clock_us() -> int:
    return time.time_ns() // 1000
