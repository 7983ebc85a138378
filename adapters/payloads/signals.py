"""Which signals each kind of device sends, and with what values."""

import re

from engine.basics.events import ACTIVE_GROUP

Value = bool | float | str

# In the order of IEC 61850's double-point numbers.
_POSITIONS = ("intermediate", "open", "closed", "bad")


def checked_value(kind: str, signal: str, value: Value) -> Value:
    """A relay's other signals pass as they are: they belong in the sequence of events."""
    if kind == "relay" and signal == ACTIVE_GROUP:
        return _group(value)
    if kind == "relay":
        return _true_or_false(signal, value) if signal.endswith((".Str", ".Op")) else value
    expected = "FltInd" if kind == "fpi" else "Pos"
    if signal != expected:
        raise ValueError(f"the signal of a {kind} is {expected}, not {signal!r}")
    return _true_or_false(signal, value) if kind == "fpi" else _position(value)


def _true_or_false(signal: str, value: Value) -> bool:
    if value not in (0, 1):
        raise ValueError(f"{signal!r} is true or false, not {value!r}")
    return bool(value)


def _group(value: Value) -> float:
    if isinstance(value, bool) or not re.fullmatch(r"[1-9]\d?(\.0)?", str(value).strip()):
        raise ValueError(f"{ACTIVE_GROUP} is the number of a setting group, from 1, not {value!r}")
    return float(value)


def _position(value: Value) -> str:
    if isinstance(value, str) and (word := value.strip().lower()) in _POSITIONS:
        return word
    if isinstance(value, float) and value in range(len(_POSITIONS)):
        return _POSITIONS[int(value)]
    raise ValueError(f"Pos is 'open' or 'closed', not {value!r}")
