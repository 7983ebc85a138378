"""Holds back the events of a device that chatters, so that it can fill neither the store nor the list of incidents."""

from collections import Counter
from dataclasses import dataclass, field, replace

from engine.basics.clock import MINUTE_US, SECOND_US
from engine.basics.inputs import Event

# An intermittent earth fault picks a relay up some hundreds of times, and that must pass.
_BURST, _REFILL_US = 500, 10 * SECOND_US
_QUIET_US = 10 * SECOND_US
_SIGNALS_PER_DEVICE = 100
# What verdicts rest on, as against a relay's other news.
_TELLING = (".Op", ".Str", "Pos", "FltInd")


@dataclass
class _Signal:
    last: Event
    changed_us: int = 0
    allowance: float = _BURST
    # The last event that was held back, and when one last stood in for the rest.
    held: Event | None = None
    marked_us: int = 0
    sampled_us: int = 0


@dataclass
class Sorted:
    """`marks` tell the engine that a device cannot be trusted just now, and are too many to store."""

    events: list[Event] = field(default_factory=list)
    marks: list[Event] = field(default_factory=list)


class Chatter:
    def __init__(self) -> None:
        self._devices: dict[str, dict[str, _Signal]] = {}
        self._chattering: dict[tuple[str, str], _Signal] = {}

    def chattering(self) -> dict[str, str]:
        """A chattering signal of each device that has one."""
        return {device: signal.last.signal for (device, _), signal in self._chattering.items()}

    def sort(self, events: list[Event], now_us: int, dropped: Counter[str], last: bool = False) -> Sorted:
        out = Sorted()
        for event in events:
            if not self._passes(event, out):
                dropped["chatter"] += 1
        for key, signal in list(self._chattering.items()):
            if last or now_us - signal.changed_us > _QUIET_US:
                # Where it came to rest is its state, but no happening.
                out.events += [replace(signal.held, retained=True)] if signal.held else []
                signal.held = None
                del self._chattering[key]
        return out

    def _passes(self, event: Event, out: Sorted) -> bool:
        signals, telling = self._devices.setdefault(event.device, {}), event.signal.endswith(_TELLING)
        # A device that makes up names shares one allowance among them.
        name = event.signal if event.signal in signals or len(signals) < _SIGNALS_PER_DEVICE else str(telling)
        key, signal = (event.device, name), signals.setdefault(name, _Signal(event))
        before, signal.last = signal.last, event
        repeat = before is not event and (before.signal, before.value) == (event.signal, event.value)
        signal.changed_us = signal.changed_us if repeat else event.arrival_us
        # By stamps too, since a day's backlog arrives in seconds.
        elapsed_us = max(event.arrival_us - before.arrival_us, min(event.time_us, event.arrival_us) - before.time_us, 0)
        signal.allowance = min(signal.allowance + elapsed_us / _REFILL_US, _BURST)
        # A poller that repeats one value must leave room for the change that matters.
        if key not in self._chattering and signal.allowance >= (_BURST / 2 if repeat else 1):
            signal.allowance -= 1
            out.events.append(event)
            return True
        if repeat and key not in self._chattering:
            return False
        self._chattering[key], signal.held = signal, event
        if event.arrival_us - signal.sampled_us >= MINUTE_US:
            signal.sampled_us = event.arrival_us
            out.events.append(replace(event, flag="invalid") if telling else event)
        elif telling and event.arrival_us - signal.marked_us >= SECOND_US:
            signal.marked_us = event.arrival_us
            out.marks.append(replace(event, flag="invalid"))
        return False
