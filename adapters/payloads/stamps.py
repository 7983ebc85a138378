"""Time stamps as devices write them."""

import re
from datetime import datetime, timedelta
from functools import lru_cache

from engine.basics.clock import EPOCH, SECOND_US

_MICROSECOND = timedelta(microseconds=1)
_YEAR_9000_US = 221_845_392_000 * SECOND_US
_EPOCH_TEXT = re.compile(r"\d{1,20}(\.\d+)?")
_LEAP_SECOND = re.compile(r"(?<=\d\d:\d\d:)60")


def stamp_us(stamp: str | float) -> int:
    """RFC 3339 with any offset, or a count since 1970 whose size shows its unit: s, ms, us or ns."""
    time_us = _from_text(stamp) if isinstance(stamp, str) else _from_count(stamp)
    if not -_YEAR_9000_US // 10 <= time_us <= _YEAR_9000_US:
        raise ValueError(f"the time {stamp!r} is out of range")
    return time_us


def _from_count(count: float) -> int:
    if not abs(count) < 1e20:
        raise ValueError("the time is out of range")
    for below, unit_us in ((1e11, SECOND_US), (1e14, 1000), (1e17, 1)):
        if abs(count) < below:
            return round(count * unit_us)
    return int(count) // 1000


# Synchronised devices all send the same stamps.
@lru_cache(maxsize=4096)
def _from_text(text: str) -> int:
    if _EPOCH_TEXT.fullmatch(text):
        return _from_count(float(text) if "." in text else int(text))
    cleaned, leaps = text.strip().upper(), 0
    if ":60" in cleaned:
        cleaned, leaps = _LEAP_SECOND.subn("59", cleaned)
    try:
        moment = datetime.fromisoformat(cleaned)
    except ValueError:
        raise ValueError(f"the time {text!r} is neither RFC 3339 nor a count since 1970") from None
    if moment.tzinfo is None:
        raise ValueError(f"the time {text!r} has no offset: end it with Z, or with one such as +05:30")
    return (moment - EPOCH) // _MICROSECOND + leaps * SECOND_US
