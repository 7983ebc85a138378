"""What each device has said lately, in time order and without repeats."""

from bisect import bisect_right
from collections import OrderedDict, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from engine.basics.clock import MINUTE_US, plausible
from engine.basics.inputs import Event

_KEPT_US = 10 * MINUTE_US
_KEPT_PER_SIGNAL = 500
_SIGNALS_PER_DEVICE = 500
_FLAGGED = ""
# IEC 61850's name for the setting group in force.
ACTIVE_GROUP = "LLN0.ActSG"
# The signals that stand until they change, and so bear on a disturbance however old they are.
STATES = ("Pos", "FltInd", ACTIVE_GROUP)


class EventLog:
    def __init__(self) -> None:
        self._signals: dict[str, dict[str, list[Event]]] = defaultdict(dict)
        # A plain dict would search past all that was deleted, to find its first entry.
        self._seen: OrderedDict[tuple[object, ...], int] = OrderedDict()

    def add(self, event: Event) -> Event | None:
        """The event as it is to be kept, or None for a repeat."""
        while self._seen and next(iter(self._seen.values())) < event.arrival_us - _KEPT_US:
            self._seen.popitem(last=False)
        key = _identity(event)
        if key in self._seen:
            return None
        self._seen[key] = event.arrival_us
        if not plausible(event.time_us, event.arrival_us):
            # The device's clock is lost, but the trip was real. A retained state dates from before all else.
            event = replace(event, time_us=0 if event.retained else event.arrival_us, flag=event.flag or "clock")
        signals = self._signals[event.device]
        # Flagged events are kept apart, so that they are never a state.
        name = event.signal if event.flag in (None, "clock") else _FLAGGED
        if name not in signals and len(signals) >= _SIGNALS_PER_DEVICE:
            return event
        history = signals.setdefault(name, [])
        position = bisect_right(history, event.time_us, key=_time)
        if position and _identity(history[position - 1]) == _identity(event):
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
        history = self.history(device, signal)
        position = len(history) if time_us is None else bisect_right(history, time_us, key=_time)
        return history[position - 1] if position else None

    def history(self, device: str, signal: str) -> Sequence[Event]:
        """The oldest first."""
        return self._signals.get(device, {}).get(signal, [])

    def excerpt(self, devices: Iterable[str], *signals: str) -> "EventLog":
        """A copy of just these devices' signals that end so."""
        log = EventLog()
        for device in devices:
            known = self._signals.get(device, {})
            if kept := {signal: list(known[signal]) for signal in known if signal.endswith(signals)}:
                log._signals[device] = kept
        return log

    @classmethod
    def of(cls, events: Iterable[Event]) -> "EventLog":
        """Of events that were vetted when they came, or that a record gives. Their stamps stand, however old."""
        log = cls()
        for event in sorted(events, key=_time):
            name = event.signal if event.flag in (None, "clock") else _FLAGGED
            log._signals[event.device].setdefault(name, []).append(event)
        return log

    def between(self, device: str, start_us: int, end_us: int) -> list[Event]:
        """What happened at a device in the period, flagged or not."""
        histories = self._signals.get(device, {}).values()
        return [e for history in histories for e in history if start_us <= e.time_us <= end_us and not e.retained]


def _identity(event: Event) -> tuple[object, ...]:
    return event.device, event.signal, event.value, event.time_us, event.flag


def _time(event: Event) -> int:
    return event.time_us
