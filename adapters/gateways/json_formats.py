"""Finds the readings in JSON: by a site's own field paths, or by the presets for Neuron and FledgePOWER."""

import codecs
import re
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import Any

from pydantic_core import from_json

from adapters.gateways.reading import MAX_TAGS_PER_MESSAGE, Notes, Reading, Refusal, too_many_tags
from adapters.message import Message
from adapters.payloads.schema import flag_of
from adapters.payloads.stamps import stamp_us
from config.gateways import Fields, Gateway
from engine.basics.clock import SECOND_US

# Reading an item is put off, so that they can be counted first and a bad one costs no others.
_Items = Iterator[Callable[[], Reading]]
_BRACES = re.compile(r"\{([^{}]+)\}")
_PIVOT_VALUES = ("stVal", "mag.f", "mag.i", "valWTr.posVal")
# IEC 60870-5's causes of transmission that answer an interrogation.
_INTERROGATED = range(20, 37)
_PIVOT_FRACTIONS = 1 << 24


def json_readings(gateway: Gateway, message: Message, notes: Notes) -> list[Reading]:
    try:
        parsed = from_json(message.payload.removeprefix(codecs.BOM_UTF8), cache_strings="keys")
    except ValueError as why:
        raise Refusal("malformed", f"not JSON: {why}") from None
    fields = gateway.fields
    # An array is several payloads, unless the paths lead into it.
    paths_lead_in = fields and (fields.items.removeprefix("$.")[:1] == "*" if fields.items else not fields.value)
    several = isinstance(parsed, list) and not paths_lead_in
    payloads = parsed if several else [parsed]
    if len(payloads) > MAX_TAGS_PER_MESSAGE:
        raise too_many_tags()
    find = partial(_by_paths, fields, message.topic) if fields else _neuron if gateway.format == "neuron" else _pivot
    items = []
    for payload in payloads:
        for item in find(payload):
            items.append(item)
            if len(items) > MAX_TAGS_PER_MESSAGE:
                raise too_many_tags()
    readings = []
    for item in items:
        try:
            readings.append(item())
        except ValueError as why:
            notes.add("malformed", str(why))
    return readings


@lru_cache(maxsize=1024)
def _steps(path: str) -> list[str]:
    return [step.replace("\\.", ".") for step in re.split(r"(?<!\\)\.", path)]


def _child(data: Any, step: str) -> Any:
    if isinstance(data, list):
        return data[int(step)] if step.isdecimal() and int(step) < len(data) else None
    return data.get(step) if isinstance(data, dict) else None


def _at(data: Any, path: str) -> Any:
    for step in _steps(path):
        data = _child(data, step)
    return data


def _members(data: Any) -> Iterator[tuple[Any, Any]]:
    return iter(data.items()) if isinstance(data, dict) else enumerate(data if isinstance(data, list) else ())


def _unreadable(why: str) -> Callable[[], Reading]:
    def fail() -> Reading:
        raise ValueError(why)

    return fail


def _name(value: Any, what: str) -> str:
    if not isinstance(value, str | int):
        raise ValueError(f"a tag has no {what}")
    return str(value)[:1000]


def _time_us(stamp: Any) -> int | None:
    if stamp is None:
        return None
    if isinstance(stamp, bool) or not isinstance(stamp, str | int | float) or (isinstance(stamp, str) and stamp[64:]):
        raise ValueError("a time is neither RFC 3339 nor a count since 1970")
    return stamp_us(stamp)


def _flag(quality: Any) -> str | None:
    if isinstance(quality, bool):
        return None if quality else "invalid"
    return flag_of({"quality": quality.lower() if isinstance(quality, str) else quality})


def _by_paths(fields: Fields, topic: str, payload: Any) -> _Items:
    def walk(data: Any, steps: list[str], key: Any) -> Iterator[tuple[Any, Any]]:
        if not steps:
            yield key, data
        elif steps[0] == "*":
            for name, member in _members(data):
                yield from walk(member, steps[1:], name)
        elif (child := _child(data, steps[0])) is not None:
            yield from walk(child, steps[1:], key)

    def read(key: Any, item: Any) -> Reading:
        def get(path: str | None) -> Any:
            if path is None or path in ("$key", "$topic"):
                return path and (key if path == "$key" else topic)
            if path.startswith("$topic."):
                return _at(topic.split("/"), path.removeprefix("$topic."))
            return _at(payload, path[2:]) if path.startswith("$.") else _at(item, path)

        tag = _BRACES.sub(lambda path: _name(get(path[1]), path[1]), fields.tag)
        quality, value = get(fields.quality), get(fields.value) if fields.value else item
        if get(fields.error) or value is None:
            flag: str | None = "invalid"
        elif fields.good:
            known = isinstance(quality, str | int | float)
            flag = None if known and str(quality).casefold() in map(str.casefold, fields.good) else "invalid"
        else:
            flag = _flag(quality)
        return Reading(tag, value, _time_us(get(fields.time)), _time_us(get(fields.poll_time)), flag)

    steps = _steps(fields.items.removeprefix("$.")) if fields.items else []
    if steps and steps[0] != "*" and _child(payload, steps[0]) is None:
        yield _unreadable(f"the payload has no {steps[0]!r}")
    for key, item in walk(payload, steps, None):
        yield partial(read, key, item)


def _neuron(payload: Any) -> _Items:
    def read(name: Any, value: Any, error: Any, more: Any) -> Reading:
        source = (_name(payload.get(key), key) for key in ("node", "group"))
        flag = "invalid" if error or value is None else _flag(_child(more, "q"))
        device_us, poll_us = _time_us(_child(more, "t")), _time_us(payload.get("timestamp"))
        return Reading("/".join([*source, _name(name, "name")]), value, device_us, poll_us, flag)

    if not isinstance(payload, dict) or payload.keys().isdisjoint(("tags", "values", "errors", "states")):
        yield _unreadable("not in Neuron's tags or values format")
        return
    for _, tag in _members(payload.get("tags")):
        yield partial(read, _child(tag, "name"), _child(tag, "value"), _child(tag, "error"), tag)
    for name, value in _members(payload.get("values")):
        yield partial(read, name, value, None, _child(payload.get("metas"), str(name)))
    for name, _ in _members(payload.get("errors")):
        yield partial(read, name, None, True, None)


def _pivot(payload: Any) -> _Items:
    # Bare, or inside a Fledge reading.
    points = _child(payload, "reading") or _child(payload, "readings") or payload
    found = False
    for name, pivot in _members(points):
        if str(name).startswith("PIVOT") and isinstance(pivot, dict):
            found = True
            # GTIC is a command.
            yield from (partial(_pivot_reading, pivot[node]) for node in ("GTIS", "GTIM") if node in pivot)
    if not found:
        yield _unreadable("holds no PIVOT object")


def _pivot_reading(node: Any) -> Reading:
    tag = _name(_child(node, "Identifier"), "Identifier")
    data = next((member for key, member in node.items() if key.endswith("Typ")), None)
    value = next((found for path in _PIVOT_VALUES if (found := _at(data, path)) is not None), None)
    spoilt = (
        _at(data, "q.Source") == "substituted" or _at(data, "q.operatorBlocked") or _at(data, "q.DetailQuality.oldData")
    )
    flag = "test" if _at(data, "q.test") else "invalid" if spoilt or value is None else _flag(_at(data, "q.Validity"))

    seconds, fraction = _at(data, "t.SecondSinceEpoch"), _at(data, "t.FractionOfSecond") or 0
    time_us = None
    if seconds is not None:
        if not (
            isinstance(seconds, int)
            and isinstance(fraction, int)
            and 0 <= seconds < 1 << 32
            and 0 <= fraction < _PIVOT_FRACTIONS
        ):
            raise ValueError(f"{tag}: SecondSinceEpoch or FractionOfSecond is out of range")
        time_us = seconds * SECOND_US + round(fraction * SECOND_US / _PIVOT_FRACTIONS)
    broken = _at(data, "t.TimeQuality.clockFailure") or _at(data, "t.TimeQuality.clockNotSynchronized")
    if broken or str(_at(node, "TmValidity.stVal")).lower() == "invalid":
        time_us = None
    # A stamp that FledgePOWER put in is only the time of receipt.
    device_us, poll_us = (None, time_us) if _at(node, "TmOrg.stVal") == "substituted" else (time_us, None)
    return Reading(tag, value, device_us, poll_us, flag, _at(node, "Cause.stVal") in _INTERROGATED)
