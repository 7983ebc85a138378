"""Which signals a tag feeds, and its value as each of them wants it."""

import math
import re
from collections import defaultdict
from contextlib import suppress
from typing import Any, NamedTuple

from adapters.gateways.reading import Notes
from adapters.payloads.signals import Value, checked_value
from config.errors import UserError
from config.gateways import MAX_TAG_LENGTH, PHASORS, WILDCARD, Conversion, Gateway, Pattern, Tag, misfit, spelled
from config.site import Site

MAX_TAGS = 100_000
_TRUTHS = {"true": True, "on": True, "false": False, "off": False}
# IEC 61850's words for a double point.
_POSITIONS = {"intermediate-state": "intermediate", "off": "open", "on": "closed", "bad-state": "bad"}
_OPPOSITE: dict[Value, Value] = {True: False, False: True, "open": "closed", "closed": "open"}


class Target(NamedTuple):
    device: str
    kind: str
    signal: str
    row: Conversion

    @property
    def key(self) -> tuple[str, str]:
        auxiliary = self.kind != "relay" and self.signal in ("52a", "52b")
        return self.device, "Pos" if auxiliary else self.signal


def _expression(template: str) -> re.Pattern[str]:
    def level(text: str) -> str:
        pieces = WILDCARD.split(text)
        return "".join(
            re.escape(piece) if n % 2 == 0 else "([^/]+)" if piece else "[^/]*" for n, piece in enumerate(pieces)
        )

    # Atomic, so that a name that fails in a late level is not tried again in the earlier ones.
    return re.compile("/".join(f"(?>{level(text)}(?![^/]))" for text in template.split("/")))


class Mapping:
    def __init__(self, site: Site, gateway: Gateway) -> None:
        self._site = site
        self._rows: dict[str, list[Tag]] = defaultdict(list)
        self._patterns: dict[str, list[Pattern]] = defaultdict(list)
        for row in gateway.tags:
            if why := misfit(site.kind[row.device], row.device, row.signal):
                raise UserError(f"gateway {gateway.id}, tag {row.tag}: {why}")
            self._rows[row.tag].append(row)
        for pattern in gateway.patterns:
            self._patterns[pattern.tag].append(pattern)
        self._expressions = {template: _expression(template) for template in self._patterns}
        self._known: dict[str, list[Target]] = {}
        self.tag_of = {Target(r.device, site.kind[r.device], r.signal, r).key: r.tag for r in gateway.tags}

    def relays(self) -> set[str]:
        """Those whose trips may come through this gateway."""
        named = {device for device, signal in self.tag_of if signal.endswith(".Op")}
        for patterns in self._patterns.values():
            for pattern in patterns:
                if pattern.signal.endswith("}") or spelled(pattern.signal).endswith(".Op"):
                    named.update(filter(_expression(pattern.device).fullmatch, self._site.relay))
        return named & self._site.relay.keys()

    def targets(self, tag: str, notes: Notes) -> list[Target]:
        """A tag that leads nowhere is noted the first time only."""
        if (found := self._known.get(tag)) is None:
            if len(tag) > MAX_TAG_LENGTH:
                notes.add("oversized", f"a tag's name is longer than the limit of {MAX_TAG_LENGTH} characters")
                return []
            if len(self._known) >= MAX_TAGS:
                self._known.clear()
            found = self._known[tag] = self._resolve(tag, notes)
        return found

    def _resolve(self, tag: str, notes: Notes) -> list[Target]:
        wanted = [(row.device, row.signal, row) for row in self._rows.get(tag, ())] or self._matches(tag)
        if not wanted:
            notes.add("unmapped_tag", f"no row or pattern maps {tag!r}")
        targets = []
        for device, signal, row in wanted:
            target = Target(device, self._site.kind.get(device, ""), signal, row)
            # A hint is slow to find, and only the first is shown.
            if why := misfit(target.kind, device, signal, hinted="unknown_device" not in notes):
                notes.add("unknown_device", f"{tag}: {why}")
            elif target.key not in self.tag_of and len(self.tag_of) >= MAX_TAGS:
                notes.add("oversized", f"{tag}: the gateway already feeds the limit of {MAX_TAGS} signals")
            # Two tags that disagree would look like a signal that never stops changing.
            elif (other := self.tag_of.setdefault(target.key, tag)) != tag:
                notes.add("unmapped_tag", f"{tag}: {signal} of {device} is already fed by {other}")
            else:
                targets.append(target)
        return targets

    def _matches(self, tag: str) -> list[tuple[str, str, Conversion]]:
        for template, expression in self._expressions.items():
            if match := expression.fullmatch(tag):
                names = dict(zip(filter(None, WILDCARD.findall(template)), match.groups(), strict=True))
                return [
                    (_filled(row.device, names), spelled(_filled(row.signal, names)), row)
                    for row in self._patterns[template]
                ]
        return []


def _filled(template: str, names: dict[str, str]) -> str:
    return WILDCARD.sub(lambda found: names[found[1]], template)


def number(row: Conversion, raw: Any) -> float:
    if isinstance(raw, str | int | float):
        with suppress(ValueError, OverflowError):
            if math.isfinite(value := float(raw) * row.scale + row.offset):
                return value
    raise ValueError("not a finite number")


def frame_parts(target: Target, raw: Any) -> dict[str, float]:
    """A whole phasor is taken apart, so that it can be treated like one that comes in halves."""
    if target.signal not in PHASORS:
        return {target.signal: number(target.row, raw)}
    if not isinstance(raw, list) or len(raw) != 2:
        raise ValueError(f"not [magnitude, degrees]; map halves to {target.signal}.mag and {target.signal}.ang")
    return {f"{target.signal}.mag": number(target.row, raw[0]), f"{target.signal}.ang": number(_AS_IT_IS, raw[1])}


_AS_IT_IS = Conversion(tag="angle", signal="angle")


def event_value(target: Target, raw: Any) -> Value:
    row, signal = target.row, target.key[1]
    value: Value
    if isinstance(raw, str):
        word = raw.strip().lower()
        value = _POSITIONS.get(word, raw[:120]) if target.signal == "Pos" else _TRUTHS.get(word, raw[:120])
        with suppress(ValueError):
            value = number(row, raw)
    else:
        value = raw if isinstance(raw, bool) else number(row, raw)
    if row.bit is not None:
        if not isinstance(value, float) or not value.is_integer():
            raise ValueError("not a whole number, so it has no bits")
        value = bool((raw if isinstance(raw, int) else int(value)) >> row.bit & 1)
    if signal != target.signal:
        if value not in (0, 1):
            raise ValueError(f"{target.signal} is true or false, not {value!r}")
        value = "closed" if bool(value) == (target.signal == "52a") else "open"
    elif signal == "Pos" and isinstance(value, bool):
        raise ValueError("Pos is a double point; map a single contact to 52a (true is closed) or 52b (true is open)")
    value = checked_value(target.kind, signal, value)
    return _OPPOSITE.get(value, value) if row.invert else value
