"""Puts one terminal's tags together into frames.

A frame whose parts all bear one stamp of the device's is exact, and passes as it is. Any other is pieced together: from
a poll, from spread stamps, or with values held from before. That is true only of a steady state, so such a frame
is made only while nothing moves, and too seldom for the engine to time anything by it.
"""

import cmath
import math
from bisect import bisect_left
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from adapters.gateways.reading import Reading
from config.base import polar
from config.gateways import PHASORS, Gateway
from config.site import Site
from engine.basics.clock import NEVER_US, SECOND_US, rfc3339, to_us

_GROUPS = (("va", "vb", "vc"), ("ia", "ib", "ic"))
_STANDALONE = ("v_residual", "i_residual", "vn")
_EXACT_US = 2000
# A value has moved once it is off by this share, or by as many radians.
_MOVED = 0.03
# The engine takes frames that are less than 1.1 s apart to show all that lay between them.
_PIECED_GAP_US = to_us(1.2)
# Only the first in each slot is used, so that terminals which are polled together keep the same stamps.
_SLOT_US = 2 * SECOND_US
# A pieced frame is dropped if anything moves or trips within this time of it.
_SETTLE_US = SECOND_US
MAX_WAITING_FRAMES = 5000

Parts = dict[str, float]


class Assembled(NamedTuple):
    payload: dict[str, Any]
    arrival_us: int
    retained: bool = False


@dataclass
class _Bucket:
    """The parts that share a stamp."""

    time_us: int
    arrival_us: int
    parts: Parts = field(default_factory=dict)
    exact: bool = True
    state: bool = False
    historical: bool = False


class Assembly:
    def __init__(self, site: Site, gateway: Gateway, terminal: str) -> None:
        self._spread_us, self._max_age_us = to_us(gateway.frame_spread_s), to_us(gateway.max_age_s)
        self._wait_us = to_us(site.timing.frame_lateness_s / 2) + self._spread_us
        row = site.terminal[terminal]
        # Below these, a value is noise, and so is its angle.
        self._floors = {"v": 0.02 * site.bus[row.bus].phase_voltage_v, "i": 5 * row.min_current_a}
        self._buckets: list[_Bucket] = []
        # Each part's value when it last moved; and its newest since, with the stamp, if nothing else has moved.
        self._anchors: Parts = {}
        self._held: dict[str, tuple[float, int]] = {}
        self._previous: dict[str, complex] = {}
        self._newest_us = self._pieced_us = self._moved_us = self._whole_us = self._slot = NEVER_US
        self._settling: list[Assembled] = []
        self.problem: str | None = None

    def add(self, parts: Parts, reading: Reading, arrival_us: int) -> None:
        # A polled tag's own stamp is that of its last change, and differs from tag to tag.
        time_us = reading.poll_us or reading.device_us or arrival_us
        position = bisect_left(self._buckets, time_us - self._spread_us, key=lambda bucket: bucket.time_us)
        bucket = self._buckets[position] if position < len(self._buckets) else None
        if bucket is None or bucket.time_us > time_us + self._spread_us:
            if len(self._buckets) >= MAX_WAITING_FRAMES:
                raise ValueError(f"more than the limit of {MAX_WAITING_FRAMES} frames are waiting for their parts")
            self._buckets.insert(position, bucket := _Bucket(time_us, arrival_us))
        stamped = reading.poll_us is None and reading.device_us is not None
        rewritten = any(bucket.parts.get(name, value) != value for name, value in parts.items())
        bucket.exact &= stamped and abs(time_us - bucket.time_us) <= _EXACT_US and not reading.state and not rewritten
        bucket.state |= reading.state
        bucket.historical |= reading.historical
        bucket.parts |= parts

    def lose(self) -> None:
        self._held.clear()

    def disturb(self, arrival_us: int) -> None:
        self._moved_us = max(self._moved_us, arrival_us)
        self._settling = [frame for frame in self._settling if frame.arrival_us < arrival_us - _SETTLE_US]

    def release(self, now_us: int, last: bool) -> list[Assembled]:
        frames: list[Assembled] = []
        due = [n for n, bucket in enumerate(self._buckets) if last or bucket.arrival_us + self._wait_us <= now_us]
        for bucket in [self._buckets[n] for n in due]:
            frames += self._close(bucket)
        for n in reversed(due):
            del self._buckets[n]
        while self._settling and (last or self._settling[0].arrival_us + self._wait_us + _SETTLE_US <= now_us):
            frames.append(self._settling.pop(0))
        return frames

    def _close(self, bucket: _Bucket) -> list[Assembled]:
        own = _phasors(bucket.parts)
        alone = [_frame(own, bucket.parts, bucket)] if own and bucket.exact else []
        if bucket.historical or self._newest_us - self._max_age_us < bucket.time_us < self._newest_us:
            return alone
        first, opens_slot = not self._anchors, bucket.time_us // _SLOT_US != self._slot
        moved = self._take(bucket, own)
        held = {
            name: value
            for name, (value, at_us) in self._held.items()
            if 0 <= bucket.time_us - at_us <= self._max_age_us
        }
        parts = held | bucket.parts
        phasors = _phasors(parts)
        self._note_progress(bucket, phasors, parts)
        if phasors:
            self._slot = bucket.time_us // _SLOT_US
        if own and (bucket.state or (first and not bucket.exact)):
            return [_frame(own, bucket.parts, bucket)._replace(retained=True)]
        if alone and (moved or len(own) == len(phasors)):
            return alone
        quiet = not moved and bucket.arrival_us - self._moved_us >= _SETTLE_US
        if phasors and quiet and opens_slot and abs(bucket.time_us - self._pieced_us) >= _PIECED_GAP_US:
            self._pieced_us = bucket.time_us
            self._settling.append(_frame(phasors, parts, bucket))
        return []

    def _take(self, bucket: _Bucket, own: dict[str, complex]) -> bool:
        """Notes the bucket's values, and says whether the terminal has moved."""
        self._newest_us = bucket.time_us
        known = self._anchors.keys() & bucket.parts.keys()
        shifted = {name for name in known if self._shifted(name, bucket.parts[name])}
        # Off nominal frequency all angles turn together. That spoils held values, but not a whole set.
        whole = bool(own) and bucket.parts.keys() >= self._anchors.keys() - {"frequency_hz"}
        moved = self._differs(own) if whole and own.keys() == self._previous.keys() else bool(shifted)
        self._previous = own if whole else {}
        if shifted:
            self._held.clear()
        if moved:
            self.disturb(bucket.arrival_us)
        elif not shifted:
            self._held |= {name: (bucket.parts[name], bucket.time_us) for name in (bucket.parts if whole else known)}
        self._anchors = bucket.parts | self._anchors | {name: bucket.parts[name] for name in shifted}
        return moved

    def _shifted(self, name: str, value: float) -> bool:
        phasor, _, part = name.partition(".")
        if not part:
            return False
        anchors, floor = self._anchors, self._floors[name[0]]
        size = anchors.get(f"{phasor}.mag", math.hypot(anchors.get(f"{phasor}.re", 0), anchors.get(f"{phasor}.im", 0)))
        if part == "ang":
            return size > floor and abs(polar(1, value) - polar(1, anchors[name])) > _MOVED
        return abs(value - anchors[name]) > max(_MOVED * size, floor)

    def _differs(self, phasors: dict[str, complex]) -> bool:
        turn = sum(value * self._previous[name].conjugate() for name, value in phasors.items())
        back = cmath.rect(1, -math.atan2(turn.imag, turn.real))
        return any(
            not abs(value * back - self._previous[name]) <= max(_MOVED * abs(value), self._floors[name[0]])
            for name, value in phasors.items()
        )

    def _note_progress(self, bucket: _Bucket, phasors: dict[str, complex], parts: Parts) -> None:
        if phasors or self._whole_us == NEVER_US:
            self._whole_us = bucket.arrival_us
        elif bucket.arrival_us - self._whole_us > self._max_age_us:
            self._whole_us = bucket.arrival_us
            begun = [group for group in _GROUPS if any(name.startswith(group) for name in self._anchors)] or _GROUPS
            wanted = [f"{name}.{part}" for group in begun for name in group for part in _halves(name, self._anchors)]
            never = [name for name in wanted if name not in self._anchors]
            self.problem = (
                f"no tag gives {', '.join(never)}"
                if never
                else f"no steady value within max_age_s for {', '.join(name for name in wanted if name not in parts)}"
            )


def _halves(name: str, parts: Parts) -> tuple[str, str]:
    return ("re", "im") if f"{name}.re" in parts or f"{name}.im" in parts else ("mag", "ang")


def _phasors(parts: Parts) -> dict[str, complex]:
    """Those that have both halves, of the sets that have all three phases; nothing, if they would make no frame."""
    found = {}
    for name in PHASORS:
        halves = _halves(name, parts)
        a, b = parts.get(f"{name}.{halves[0]}"), parts.get(f"{name}.{halves[1]}")
        if a is not None and b is not None:
            found[name] = complex(a, b) if halves[0] == "re" else polar(a, b)
    for group in _GROUPS:
        if not all(name in found for name in group):
            found = {name: value for name, value in found.items() if name not in group}
    return {} if found.keys().isdisjoint(("va", "ia", *_STANDALONE)) else found


def _frame(phasors: dict[str, complex], parts: Parts, bucket: _Bucket) -> Assembled:
    pairs = {name: (abs(value), math.degrees(math.atan2(value.imag, value.real))) for name, value in phasors.items()}
    payload = {"time": rfc3339(bucket.time_us), **pairs, "frequency_hz": parts.get("frequency_hz")}
    return Assembled(payload, bucket.arrival_us)
