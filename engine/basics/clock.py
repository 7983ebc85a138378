"""Times are whole microseconds since 1970, UTC."""

from datetime import UTC, datetime, timedelta
from typing import overload

from engine.basics.arrays import Bools, Ints

SECOND_US = 1_000_000
MINUTE_US = 60 * SECOND_US
HOUR_US = 60 * MINUTE_US
DAY_US = 24 * HOUR_US
NEVER_US = -(1 << 61)
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

# A clock that lost its battery restarts in 1970, 1980, 1984 or on the first day of 2000.
_EARLIEST_US = int(datetime(2001, 1, 1, tzinfo=UTC).timestamp()) * SECOND_US


def to_us(seconds: float) -> int:
    return round(seconds * SECOND_US)


def rfc3339(time_us: int) -> str:
    return (EPOCH + timedelta(microseconds=time_us)).isoformat(timespec="microseconds").replace("+00:00", "Z")


def from_rfc3339(stamp: str) -> int:
    """For the engine's own stamps."""
    return to_us(datetime.fromisoformat(stamp).timestamp())


@overload
def plausible(time_us: int, arrival_us: int) -> bool: ...
@overload
def plausible(time_us: Ints, arrival_us: Ints) -> Bools: ...
def plausible(time_us: int | Ints, arrival_us: int | Ints) -> bool | Bools:
    """False for a clock that is unset or has rolled over. Old stamps pass: recordings are published later."""
    return (time_us >= _EARLIEST_US) & (time_us <= arrival_us + 365 * DAY_US)
