"""What each device has said lately, in time order and without repeats."""

from bisect import bisect_right
from collections import defaultdict
from dataclasses import replace

from engine.clock import MINUTE_US, plausible
from engine.inputs import Event

_KEPT_US = 10 * MINUTE_US
_KEPT_PER_SIGNAL = 500


class EventLog:
    def __init__(self) -> None:
        self._signals: dict[str, dict[str, list[Event]]] = defaultdict(dict)
        self._seen: dict[tuple[object, ...], int] = {}

    def add(self, event: Event) -> Event | None:
        """The event as it is to be kept, or None for a repeat."""
        while self._seen and next(iter(self._seen.values())) < event.arrival_us - _KEPT_US:
            del self._seen[next(iter(self._seen))]
        key = (event.device, event.signal, event.value, event.time_us, event.flag)
        if key in self._seen:
            return None
        self._seen[key] = event.arrival_us
        if not plausible(event.time_us, event.arrival_us):
            # The device's clock is lost, but the trip was real. A retained state dates from before all else.
            event = replace(event, time_us=0 if event.retained else event.arrival_us, flag=event.flag or "clock")
        if event.flag not in (None, "clock"):
            return event
        history = self._signals[event.device].setdefault(event.signal, [])
        position = bisect_right(history, event.time_us, key=_time)
        if position and (history[position - 1].time_us, history[position - 1].value) == (event.time_us, event.value):
            return None
        history.insert(position, event)
        # The newest of the old events stays: it is the state that the recent ones start from.
        while len(history) > _KEPT_PER_SIGNAL or (
            len(history) > 1 and history[1].arrival_us < event.arrival_us - _KEPT_US
        ):
            del history[0]
        return event

    def state(self, device: str, signal: str, time_us: int | None = None) -> Event | None:
        """The last event at or before this time, or the last of all."""
        history = self._signals.get(device, {}).get(signal, [])
        position = len(history) if time_us is None else bisect_right(history, time_us, key=_time)
        return history[position - 1] if position else None


def _time(event: Event) -> int:
    return event.time_us
