"""Which terminals the channels of a disturbance record belong to."""

import codecs
import re
from datetime import timedelta, timezone, tzinfo
from fnmatch import fnmatchcase
from typing import Annotated, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, Field, model_validator

from config.base import Id, Model, Positive, RefersTo
from config.network import TerminalId


def zone_of(name: str) -> tzinfo:
    if found := re.fullmatch(r"(?:UTC)?([+-])(0?\d|1[0-4])(?::([0-5]\d))?", name):
        return timezone(int(f"{found[1]}1") * timedelta(hours=int(found[2]), minutes=int(found[3] or 0)))
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError("should be a zone such as Europe/Madrid or UTC, or an offset such as +05:30") from None


def _known_zone(name: str) -> str:
    zone_of(name)
    return name


def known_encoding(name: str) -> str:
    try:
        b"a".decode(codecs.lookup(name).name, "replace")
    except (LookupError, ValueError):
        raise ValueError("should be an encoding such as gbk, cp1251 or shift_jis") from None
    return name


class RecordedBay(Model):
    """One terminal's channels: those of a bay that Tripwatch has found, with any named here in their place."""

    terminal: TerminalId
    bay: str | None = Field(None, description="As `tripwatch analyse` names it; absent: the record's only bay")
    va: str | None = None
    vb: str | None = None
    vc: str | None = None
    ia: str | None = None
    ib: str | None = None
    ic: str | None = None
    neutral: str | None = Field(None, alias="in", description="The current from earth into a star point")
    ct_ratio: Positive | None = Field(None, description="For a record that holds secondary values and no ratio")
    vt_ratio: Positive | None = None
    reversed: bool | None = Field(None, description="Whether current is positive into the bus; absent: not checked")

    @model_validator(mode="after")
    def _whole_sets(self) -> Self:
        if len({self.va is None, self.vb is None, self.vc is None}) > 1:
            raise ValueError("give va, vb and vc, or none of them")
        if (self.ia is None) != (self.ic is None) or (self.ib and not self.ia):
            raise ValueError("give ia and ic, with ib if it is recorded, or none of them")
        return self


class RecordedSignal(Model):
    """Several channels for one signal, such as a trip for each pole, make it true while any of them is."""

    channel: str
    device: Annotated[Id, RefersTo(("relay", "breaker", "switch"))]
    signal: str = Field(description="<element>.Op, <element>.Str, Trip.Op for any element, or Pos: true is closed")
    inverted: bool = False

    @model_validator(mode="after")
    def _known_signal(self) -> Self:
        if not re.fullmatch(r".+\.(Op|Str)|Pos", self.signal):
            raise ValueError("a signal is <element>.Op, <element>.Str or Pos")
        return self


class Recorder(Model):
    """Applies to the records that fit all its patterns, in which * is any text and letter case does not count."""

    station: str = "*"
    device: str = "*"
    file: str = "*"
    time_zone: Annotated[str, AfterValidator(_known_zone)] | None = Field(None, description="Of its clock")
    encoding: Annotated[str, AfterValidator(known_encoding)] | None = None
    filtered: bool | None = Field(None, description="Whether a wave's peak is its RMS value, as in SEL's event reports")
    bays: tuple[RecordedBay, ...] = ()
    signals: tuple[RecordedSignal, ...] = ()

    @model_validator(mode="after")
    def _each_terminal_once(self) -> Self:
        if len({bay.terminal for bay in self.bays}) < len(self.bays):
            raise ValueError("two of its bays have the same terminal")
        return self

    def fits(self, station: str, device: str, file: str) -> bool:
        pairs = ((station, self.station), (device, self.device), (file, self.file))
        return all(fnmatchcase(text.casefold(), pattern.casefold().replace("[", "[[]")) for text, pattern in pairs)
