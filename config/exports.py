"""The column mapping: how the columns or tags of an export become Tripwatch's signals."""

import re
from datetime import timedelta, timezone, tzinfo
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import BeforeValidator, Field, field_validator, model_validator

from config.base import Id, Model, Positive, RefersTo
from config.tables import TableFormat

DEVICE_KINDS = ("terminal", "transformer", "relay", "breaker", "switch", "fpi")
_Device = Annotated[Id | None, RefersTo(DEVICE_KINDS)]


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


_Names = Annotated[tuple[str, ...], BeforeValidator(_listed)]


class Signal(Model):
    source: str | None = Field(None, alias="from", description="A column's header, or in a long table a tag")
    constant: float | None = Field(None, description="Instead, for what the export lacks, such as an angle")
    to: str = Field(description="Such as va.magnitude, va.degrees, oti_c, Pos or PDIS1.Op")
    device: _Device = Field(None, description="Absent: the row's, or the export's")
    scale: float = 1
    offset: float = Field(0, description="Added after scaling")
    values: dict[str, str] = Field({}, description="What each of the export's words means")

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.source is None) == (self.constant is None):
            raise ValueError("a signal has 'from' or 'constant', and not both")
        return self


class Export(TableFormat):
    files: _Names = Field(("*",), description="The names of the files that it is for; * and ? are wildcards")
    time_column: _Names = Field((), description="One, or a date and a time. Absent: found by name, or the first")
    time_format: str | None = Field(None, description="A strptime pattern, or excel, s, ms, us or ns")
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    zone: str | None = Field(None, description="Of times without an offset: UTC, +05:30 or Europe/Oslo")
    repeated_hour: Literal["in_order", "first", "second", "skip"] | None = Field(
        None, description="How to read the hour that comes twice when summer time ends"
    )
    start: str | None = Field(None, description="The time from which the time column counts")
    shift_s: float = Field(0, ge=-1e9, le=1e9, description="Added to every time, for a clock that was wrong")
    round_s: Positive | None = Field(None, le=86400, description="Rounds times, so that near tags form one frame")
    device: _Device = None
    device_column: str | None = None
    devices: dict[str, Annotated[Id, RefersTo(DEVICE_KINDS)]] = Field({}, description="The id for each other name")
    tag_column: str | None = Field(None, description="In a long table, which has one reading a row")
    value_column: str | None = None
    quality_column: str | None = None
    good: _Names = Field(("good", "ok", "valid", "192"), description="The qualities that can be trusted")
    values: dict[str, str] = Field({}, description="As a signal's, for all signals")
    exact_times: bool = Field(False, description="A row of a wide table is written at the moment that a state changes")
    signals: tuple[Signal, ...] = ()

    @field_validator("zone")
    @classmethod
    def _known_zone(cls, zone: str | None) -> str | None:
        if zone is not None:
            time_zone(zone)
        return zone

    @field_validator("time_format")
    @classmethod
    def _known_format(cls, form: str | None) -> str | None:
        if form is None or "%" in form:
            return form
        if form.lower() not in ("excel", "s", "ms", "us", "ns"):
            raise ValueError("should be a pattern such as '%d/%m/%Y %H:%M:%S', or excel, s, ms, us or ns")
        return form.lower()


class Exports(Model):
    """A mapping file for several layouts. One for a single layout is an Export alone."""

    exports: tuple[Export, ...] = Field(min_length=1)


def time_zone(name: str) -> tzinfo:
    if match := re.fullmatch(r"(?:UTC|GMT|Z|(?=[+-])) ?(?:([+-])([01]?\d)(?::?([0-5]\d))?)?", name.upper()):
        return timezone(
            timedelta(hours=int(match[2] or 0), minutes=int(match[3] or 0)) * (-1 if match[1] == "-" else 1)
        )
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        if known := [zone for zone in available_timezones() if zone.casefold() == name.casefold()]:
            return ZoneInfo(known[0])
        raise ValueError("should be UTC, an offset such as +05:30, or a place such as Europe/Oslo") from None
