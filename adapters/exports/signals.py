"""The signals that an export can feed, and how they are put together as payloads."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, get_type_hints

from adapters.payloads.schema import FramePayload, MeasurementPayload
from adapters.tables.cells import TRUTH, AmbiguousError
from config.mistakes import suggestion
from config.shapes import folded

Value = bool | float | str
CHANNEL_OF_KIND = {"terminal": "phasors", "transformer": "measurements"}

_PARTS = {
    "magnitude": ("magnitude", "mag"),
    "degrees": ("degrees", "deg", "angle", "ang", "angle_deg"),
    "radians": ("radians", "rad"),
    "real": ("real", "re"),
    "imaginary": ("imaginary", "imag", "im"),
}
_WHOLE = ({"magnitude", "degrees"}, {"magnitude", "radians"}, {"real", "imaginary"})
_POSITIONS = {"open": "open", "opened": "open", "closed": "closed", "close": "closed"}
_POSITIONS |= {"intermediate": "intermediate", "bad": "bad"}
_STATES = TRUTH | {"asserted": True, "deasserted": False, "set": True, "reset": False}


def _numbers_of(payload: Any) -> dict[str, str]:
    """Each number that the payload takes, by every folded name that it goes by."""
    names: dict[str, str] = {}
    for key, hint in get_type_hints(payload).items():
        if hint == tuple[float, float] | None and key != "third_harmonic_v":
            names |= {folded(key + word): f"{key}.{part}" for part, words in _PARTS.items() for word in words}
        elif hint == float | None:
            names[folded(key)] = key
    return names


_HARMONICS = [f"harmonics_percent.{order}" for order in range(2, 100)]
_LISTS = {"second_harmonic_percent": ("a", "b", "c"), "third_harmonic_v": ("neutral", "terminals")}
_LISTED = [f"{key}.{place}" for key, places in _LISTS.items() for place in places]
_SIGNALS = {
    "terminal": _numbers_of(FramePayload) | {folded(name): name for name in _HARMONICS + _LISTED},
    "transformer": _numbers_of(MeasurementPayload),
    "breaker": {"pos": "Pos", "position": "Pos"},
    "switch": {"pos": "Pos", "position": "Pos"},
    "fpi": {"fltind": "FltInd"},
}


def element_signals(elements: Iterable[str]) -> list[str]:
    return [f"{element}.{state}" for element in elements for state in ("Str", "Op")]


def signal_of(kind: str, name: str, elements: Iterable[str]) -> str:
    """The signal's proper name. A relay has any signal, but only those of its elements are evidence."""
    if kind == "relay":
        return next((signal for signal in element_signals(elements) if folded(signal) == folded(name)), name)
    if signal := _SIGNALS[kind].get(folded(name)):
        return signal
    raise ValueError(f"a {kind} has no signal {name!r}{suggestion(name, _SIGNALS[kind].values())}")


def is_signal(name: str) -> bool:
    return any(folded(name) in signals for signals in _SIGNALS.values()) or name.lower().endswith((".str", ".op"))


def state_of(signal: str, word: str) -> Value:
    """The value of an event."""
    if signal == "Pos":
        if word.casefold() in _POSITIONS:
            return _POSITIONS[word.casefold()]
        # 1 is closed as a single point, and open as a double point.
        if word.casefold() in _STATES or word in ("2", "3"):
            raise AmbiguousError(
                f"the position {word!r} may be open or closed; set 'values', as in {{0: open, 1: closed}}"
            )
    elif word.casefold() in _STATES:
        return _STATES[word.casefold()]
    elif signal != "FltInd" and not signal.endswith((".Str", ".Op")):
        return word[:120]
    raise ValueError(f"{signal} cannot be {word[:60]!r}; say what that means with 'values'")


def payload_of(numbers: Mapping[str, float]) -> dict[str, Any]:
    payload: dict[str, Any] = {}
    for name, value in numbers.items():
        key, _, part = name.partition(".")
        if part:
            payload.setdefault(key, {})[part] = value
        else:
            payload[key] = value
    for key, parts in payload.items():
        if key in _LISTS:
            payload[key] = [parts.get(place) for place in _LISTS[key]]
        elif isinstance(parts, dict) and key != "harmonics_percent":
            payload[key] = _phasor(key, parts)
    return payload


def _phasor(key: str, parts: dict[str, float]) -> tuple[float, float]:
    if parts.keys() not in _WHOLE:
        raise ValueError(
            f"{key} has {' and '.join(parts)}, but takes a magnitude and an angle, or real and imaginary parts; "
            "'round_s' joins readings with near times, and 'constant' gives one that the export lacks"
        )
    if "real" in parts:
        return math.hypot(parts["real"], parts["imaginary"]), math.degrees(
            math.atan2(parts["imaginary"], parts["real"])
        )
    return parts["magnitude"], parts["degrees"] if "degrees" in parts else math.degrees(parts["radians"])
