"""The JSON payloads. Keys that are not listed here are ignored."""

from typing import Annotated, Any, Literal, NotRequired

from pydantic import ConfigDict, Field, TypeAdapter, with_config
from typing_extensions import TypedDict

_STRICT = ConfigDict(strict=True, allow_inf_nan=False)

Stamp = Annotated[
    Annotated[str, Field(max_length=64)] | int | float,
    Field(description="RFC 3339, or seconds, milliseconds, microseconds or nanoseconds since 1970"),
]
Phasor = Annotated[
    tuple[Annotated[float, Field(ge=0, le=1e7)], float], Field(description="[primary RMS magnitude, degrees]")
]
_Percent = Annotated[float, Field(ge=0, le=10_000)]
_Size = Annotated[float, Field(ge=0, le=1e12)]
_Order = Annotated[str, Field(pattern=r"^([2-9]|[1-9][0-9])$")]
Celsius = Annotated[float, Field(ge=-273.15, le=2000)]


class _Stamped(TypedDict):
    time: Stamp
    test: NotRequired[bool | None]
    invalid: NotRequired[bool | None]
    valid: NotRequired[bool | None]
    quality: NotRequired[Literal["good", "invalid", "questionable", "substituted", "test"] | int | None]


# "in" is a keyword, so it cannot be declared in a class.
_Neutral = TypedDict("_Neutral", {"in": NotRequired[Phasor | None]})


@with_config(_STRICT)
class FramePayload(_Stamped, _Neutral):
    """One phasor frame: all three voltages, all three currents, or both; or else residual or stator readings."""

    va: NotRequired[Phasor | None]
    vb: NotRequired[Phasor | None]
    vc: NotRequired[Phasor | None]
    ia: NotRequired[Phasor | None]
    ib: NotRequired[Phasor | None]
    ic: NotRequired[Phasor | None]
    frequency_hz: NotRequired[Annotated[float, Field(ge=0, le=1000)] | None]
    it: NotRequired[Annotated[Phasor, Field(description="The current in a transformer's delta tertiary")] | None]
    second_harmonic_percent: NotRequired[tuple[_Percent, _Percent, _Percent] | None]
    v_residual: NotRequired[Annotated[Phasor, Field(description="3V0, from an open-delta VT")] | None]
    i_residual: NotRequired[Annotated[Phasor, Field(description="3I0, from a core-balance CT")] | None]
    harmonics_percent: NotRequired[
        Annotated[dict[_Order, _Percent], Field(description="Of the fundamental current, by order")] | None
    ]
    k_factor: NotRequired[Annotated[float, Field(ge=1, le=10_000)] | None]
    vn: NotRequired[Annotated[Phasor, Field(description="A generator's star point to earth")] | None]
    third_harmonic_v: NotRequired[
        Annotated[tuple[_Size, _Size], Field(description="[at a generator's star point, at its terminals]")] | None
    ]
    injection_ohm: NotRequired[_Size | None]
    injection_v: NotRequired[_Size | None]
    injection_ma: NotRequired[_Size | None]


# The extras that make a frame even without phase voltages or currents.
STANDALONE = ("v_residual", "i_residual", "vn", "third_harmonic_v", "injection_ohm", "injection_v", "injection_ma")
FRAME_EXTRAS = frozenset(("it", "second_harmonic_percent", "harmonics_percent", "k_factor", *STANDALONE))


@with_config(_STRICT)
class EventPayload(_Stamped):
    """A change in one signal of a relay, breaker, switch or FPI."""

    signal: Annotated[str, Field(min_length=1, max_length=120)]
    value: bool | float | Annotated[str, Field(max_length=120)]
    rough_time: NotRequired[Annotated[bool, Field(description="The time is only that of a poll")] | None]


@with_config(_STRICT)
class MeasurementPayload(_Stamped):
    """A transformer's temperatures, tap and cooling stage."""

    oti_c: NotRequired[Celsius | None]
    wti_c: NotRequired[Celsius | None]
    ambient_c: NotRequired[Celsius | None]
    tap: NotRequired[Annotated[float, Field(multiple_of=1, ge=-1000, le=1000)] | None]
    cooling_stage: NotRequired[Annotated[float, Field(multiple_of=1, ge=0, le=100)] | None]


PAYLOADS: dict[str, Any] = {"phasors": FramePayload, "events": EventPayload, "measurements": MeasurementPayload}

# The IEC 61850 quality bits as libiec61850 packs them.
_VALIDITY, _OLD_DATA, _SUBSTITUTED, _TEST, _OPERATOR_BLOCKED = 3, 128, 1024, 2048, 4096


def flag_of(item: dict[str, Any]) -> str | None:
    """Why the item is no evidence, or None if it is good."""
    quality = item.get("quality") or "good"
    if isinstance(quality, int):
        doubtful = quality & (_VALIDITY | _OLD_DATA | _SUBSTITUTED | _OPERATOR_BLOCKED)
        quality = "test" if quality & _TEST else "invalid" if doubtful else "good"
    if item.get("test") or quality == "test":
        return "test"
    return "invalid" if item.get("invalid") or item.get("valid") is False or quality != "good" else None


def payload_schema(channel: str) -> dict[str, Any]:
    payload = PAYLOADS[channel]
    return TypeAdapter(payload | list[payload]).json_schema()  # type: ignore[valid-type]
