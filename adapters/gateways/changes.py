"""Makes events of the changes in tags, however often their values are repeated."""

from bisect import bisect_right
from dataclasses import dataclass, field
from typing import Any

from adapters.gateways.reading import Reading
from adapters.payloads.signals import Value
from engine.basics.clock import MINUTE_US, NEVER_US
from engine.basics.inputs import Event

Key = tuple[str, str]
_KEPT = 16
# A device that stamps a value this lately is telling of a change, even if it is the first that is heard.
_FRESH_US = MINUTE_US


@dataclass
class _Signal:
    # The last few changes, in time order, so that a late or repeated reading is set against the value of its time.
    changes: list[tuple[int, Value]] = field(default_factory=list)
    # The newest reading, where it changed nothing. A late one may yet show that it did.
    unchanged: Event | None = None
    flagged: tuple[str, Value | None] | None = None
    # It may have changed unheard.
    unsure: bool = False
    unreachable: bool = False


class Changes:
    def __init__(self) -> None:
        self._signals: dict[Key, _Signal] = {}
        self._changed: set[Key] = set()

    def add(self, key: Key, value: Value | None, reading: Reading, arrival_us: int) -> list[Event]:
        """`value` is None only if the reading is flagged."""
        signal = self._signals.setdefault(key, _Signal())
        exact = reading.device_us is not None
        time_us = reading.device_us or reading.poll_us or arrival_us
        if reading.flag or value is None:
            flagged = reading.flag or "invalid", value
            repeated = signal.flagged == flagged
            if not reading.historical:
                signal.flagged, signal.unreachable = flagged, True
            if repeated or value is None:
                return []
            return [Event(*key, value, time_us, arrival_us, reading.state, reading.flag)]

        position = bisect_right(signal.changes, time_us, key=lambda change: change[0])
        before = signal.changes[position - 1][1] if position else None
        # A poll that follows no good one cannot tell when the value changed.
        undated = not exact and not reading.historical and (before is None or signal.unreachable)
        old = exact and before is None and not reading.historical and arrival_us - time_us > _FRESH_US
        retained = reading.state or undated or old
        event = Event(*key, value, time_us, arrival_us, retained, None if exact else "clock")
        newest_us = signal.unchanged.time_us if signal.unchanged else NEVER_US
        newest = position == len(signal.changes) and time_us >= newest_us
        # After lost messages, a device that says the same again may have said the opposite in between.
        again = signal.unsure and exact and newest and not retained and time_us > self.newest_us(key)
        if newest and not reading.historical:
            signal.unsure = signal.unreachable = False
        signal.flagged = None
        if value == before and not again:
            signal.unchanged = event if newest else signal.unchanged
            return []

        events = [event]
        signal.changes.insert(position, (time_us, value))
        if (
            (later := signal.unchanged)
            and later.time_us > signal.changes[-1][0]
            and later.value != signal.changes[-1][1]
        ):
            signal.changes.append((later.time_us, later.value))
            events.append(later)
        del signal.changes[:-_KEPT]
        self._changed.add(key)
        return events

    def newest_us(self, key: Key) -> int:
        signal = self._signals.get(key)
        if signal is None or not signal.changes:
            return NEVER_US
        return max(signal.changes[-1][0], signal.unchanged.time_us if signal.unchanged else NEVER_US)

    def lose(self, key: Key, unreachable: bool) -> None:
        if signal := self._signals.get(key):
            signal.unsure, signal.unreachable = True, signal.unreachable or unreachable

    def take_state(self) -> dict[Key, Any]:
        changed, self._changed = self._changed, set()
        return {key: list(self._signals[key].changes) for key in changed}

    def restore(self, key: Key, saved: list[Any]) -> None:
        self._signals[key] = _Signal([(time_us, value) for time_us, value in saved])
