"""How a gateway's tags become Tripwatch's signals."""

import re
from collections import Counter
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from config.base import Id, Model, Positive, RefersTo
from config.mistakes import suggestion

PHASORS = ("va", "vb", "vc", "ia", "ib", "ic", "in", "v_residual", "i_residual", "vn", "it")
_PARTNERS = {"mag": "ang", "ang": "mag", "re": "im", "im": "re"}
FRAME_SIGNALS = (*(f"{name}.{part}" for name in PHASORS for part in _PARTNERS), *PHASORS, "frequency_hz")
_POSITION = ("Pos", "52a", "52b")
_SIGNALS = {
    "terminal": FRAME_SIGNALS,
    "transformer": ("oti_c", "wti_c", "ambient_c", "tap", "cooling_stage"),
    "breaker": _POSITION,
    "switch": _POSITION,
    "fpi": ("FltInd",),
}
_SPELLINGS = {signal.casefold(): signal for signals in _SIGNALS.values() for signal in signals}
TAGGED_KINDS = (*_SIGNALS, "relay")
MAX_TAG_LENGTH = 256
WILDCARD = re.compile(r"\{(\w+)\}|\*")
# Each one more multiplies the time that a name which nearly matches can take.
_WILDCARDS_PER_LEVEL = 3


def spelled(signal: str) -> str:
    """A trip that was typed as `.op` must not pass for some other signal."""
    known = _SPELLINGS.get(signal.casefold(), signal)
    return re.sub(r"(?i)\.(op|str)$", lambda ending: ending[0].title(), known)


def misfit(kind: str | None, device: str, signal: str, hinted: bool = True) -> str | None:
    """Why this device cannot have this signal, or None if it can."""
    if kind not in TAGGED_KINDS:
        return f"the site has no {', '.join(TAGGED_KINDS[:-1])} or relay {device!r}"
    if kind == "relay":
        sound = signal.isprintable() and signal == signal.strip()
        return None if sound else f"the signal {signal!r} has a space at one end, or a character that does not print"
    if signal in _SIGNALS[kind]:
        return None
    hint = suggestion(signal, _SIGNALS[kind]) if hinted else ""
    return f"{device} is a {kind}, which has no signal {signal!r}{hint}"


def _topic_filter(text: str) -> str:
    levels = text.split("/")
    whole = all(level in ("+", "#") or not re.search(r"[+#]", level) for level in levels)
    if not whole or "#" in levels[:-1] or not text.isprintable():
        raise ValueError("in an MQTT topic filter, + and # each stand for a whole level, and # comes last")
    if levels[0] in ("+", "#"):
        raise ValueError("the first level cannot be a wildcard: it would take in Tripwatch's own topics")
    return text


_Name = Annotated[str, Field(min_length=1, max_length=MAX_TAG_LENGTH)]


class Conversion(Model):
    tag: _Name
    signal: Annotated[str, Field(min_length=1, max_length=120), AfterValidator(spelled)]
    scale: float = Field(1, description="The value is multiplied by this, to give primary units or degrees")
    offset: float = Field(0, description="Added after the scale")
    bit: int | None = Field(None, ge=0, le=63, description="Takes one bit of a status word; 0 is the lowest")
    invert: bool = Field(False, description="Swaps true and false, or open and closed")


class Tag(Conversion):
    device: Annotated[Id, RefersTo(TAGGED_KINDS)]


class Pattern(Conversion):
    """In `tag`, * and {name} match within one level. `device` and `signal` may use the names."""

    device: _Name = "{device}"
    signal: Annotated[str, Field(min_length=1, max_length=120)] = "{signal}"

    @model_validator(mode="after")
    def _names_are_bound(self) -> Self:
        names = [name for name in WILDCARD.findall(self.tag) if name]
        if len(set(names)) < len(names):
            raise ValueError("a {name} may stand only once in 'tag'")
        if any(len(WILDCARD.findall(level)) > _WILDCARDS_PER_LEVEL for level in self.tag.split("/")):
            raise ValueError(f"one level of 'tag' may have at most {_WILDCARDS_PER_LEVEL} wildcards")
        for key, template in ("device", self.device), ("signal", self.signal):
            for found in WILDCARD.finditer(template):
                if found[1] not in names:
                    raise ValueError(f"'tag' has no {found[0]}: put it there, or give {key!r} without it")
        return self


class Fields(Model):
    """Where things are in a JSON payload. A path is keys joined by dots, from the item or, after `$.`, the top."""

    items: _Name | None = Field(None, description="The path to the tags, with * for each member. Absent: the payload")
    tag: _Name = Field(description="The tag's name, with paths in braces; also {$key}, {$topic} and {$topic.2}")
    value: _Name | None = Field(None, description="Absent: the item is the value")
    time: _Name | None = Field(None, description="When the device says that the value changed")
    poll_time: _Name | None = Field(None, description="When the gateway read it")
    quality: _Name | None = None
    good: tuple[str, ...] = Field((), description="The qualities that are good. Absent: as in Tripwatch's own JSON")
    error: _Name | None = Field(None, description="Anything here but null, 0, false or nothing means a failed read")


class Gateway(Model):
    id: Id
    format: Literal["sparkplug", "neuron", "fledgepower", "json"]
    topic: Annotated[_Name, AfterValidator(_topic_filter)]
    fields: Fields | None = None
    stamps: Literal["device", "poll"] | None = Field(None, description="Whether the device or the gateway stamps")
    max_age_s: Positive = Field(10, le=3600, description="How long a tag's value stands without being heard again")
    frame_spread_s: float = Field(0.002, ge=0, le=1, description="Stamps this close belong to one frame")
    request_rebirth: bool = Field(False, description="Lets Tripwatch ask a Sparkplug node to send its births again")
    tags: tuple[Tag, ...] = ()
    patterns: tuple[Pattern, ...] = ()

    @model_validator(mode="after")
    def _fields_go_with_json(self) -> Self:
        if (self.format == "json") != (self.fields is not None):
            raise ValueError("'fields' goes with the format json, which needs it")
        return self

    @model_validator(mode="after")
    def _sparkplug(self) -> Self:
        if self.format != "sparkplug":
            if self.request_rebirth:
                raise ValueError("'request_rebirth' goes with the format sparkplug")
        elif not re.fullmatch(r"spBv1\.0/[^/+#]+/(\+/[^/#]+/)?#", self.topic):
            raise ValueError("a Sparkplug topic is spBv1.0/<group>/# or spBv1.0/<group>/+/<node>/#")
        elif self.stamps is None:
            raise ValueError(
                "Sparkplug does not say whose its stamps are: set 'stamps' to device, or if unsure to poll"
            )
        return self

    @model_validator(mode="after")
    def _each_signal_has_one_tag(self) -> Self:
        if not self.tags and not self.patterns:
            raise ValueError("it maps nothing: give it 'tags' or 'patterns'")
        counts = Counter((row.device, "Pos" if row.signal in _POSITION else row.signal) for row in self.tags)
        for (device, signal), count in counts.items():
            if count > 1:
                raise ValueError(f"{count} tags feed {signal} of {device}; keep one")
            phasor, _, part = signal.partition(".")
            partner = f"{phasor}.{_PARTNERS.get(part)}"
            if partner in FRAME_SIGNALS and (device, partner) not in counts and not self.patterns:
                raise ValueError(f"{device} has {signal} but no {partner}, and half a phasor cannot be used")
        return self
