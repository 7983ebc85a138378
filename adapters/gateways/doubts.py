"""Keeps a relay from being blamed for a silence that may be its gateway's.

The engine calls no failure to trip on a relay that has a flagged event in the incident. So each disturbance that a
relay saw while its trips could have gone unheard gets one: the signal `Link`, whose value says why.
"""

from collections import defaultdict, deque

import numpy as np

from config.site import Site
from engine.basics.clock import NEVER_US, SECOND_US
from engine.basics.inputs import Event, Frames
from engine.streams.quantities import Quantities, Terminals
from engine.streams.trigger import Trigger

# Frames and events come by different roads, and a trip follows its disturbance by the element's delay.
SLACK_US = 5 * SECOND_US
_STEPS_KEPT = 64
_NEVER_HEARD = ""


class Doubts:
    """Periods are in arrival time, which is the one clock that all share."""

    def __init__(self, site: Site, relays: set[str]) -> None:
        self._terminals, self._trigger = Terminals(site), Trigger(len(site.terminals))
        self._relays_at: dict[int, list[str]] = defaultdict(list)
        for name in sorted(relays):
            own = site.terminal[site.relay[name].terminal]
            for terminal in site.terminals_of(own.asset or "") or [own]:
                self._relays_at[site.terminal_index[terminal.id]].append(name)
        self._watched = np.isin(np.arange(len(site.terminals)), list(self._relays_at))
        # Why each relay is in doubt now, by signal; and until when an ended doubt lingers, and why.
        self._standing = {name: {_NEVER_HEARD: "not heard yet"} for name in relays}
        self._ended: dict[str, tuple[int, str]] = {}
        # The stamps and arrivals of the disturbances that have no flagged event yet.
        self._steps: dict[str, deque[tuple[int, int]]] = {name: deque(maxlen=_STEPS_KEPT) for name in relays}
        self._last_step_us = dict.fromkeys(relays, NEVER_US)
        self._events: list[Event] = []

    def begin(self, relay: str, signal: str, why: str, since_us: int, now_us: int) -> None:
        if relay in self._standing:
            self._standing[relay][signal] = why
            self._look_back(relay, why, since_us, now_us)

    def end(self, relay: str, signal: str) -> None:
        if standing := self._standing.get(relay):
            standing.pop(signal, None)
            standing.pop(_NEVER_HEARD, None)

    def passing(self, relay: str, why: str, since_us: int, now_us: int) -> None:
        """A doubt that is over as soon as it is known."""
        if relay in self._standing:
            self._ended[relay] = now_us + SLACK_US, why
            self._look_back(relay, why, since_us, now_us)

    def lingers(self, relay: str, now_us: int) -> bool:
        return now_us <= self._ended.get(relay, (NEVER_US, ""))[0]

    def step(self, frames: Frames, events: list[Event], now_us: int) -> list[Event]:
        """Takes the frames of all formats, and the events that came by no gateway."""
        for event in events:
            self.end(event.device, _NEVER_HEARD)
        if self._relays_at and len(frames := frames[self._watched[frames.terminal] & ~frames.retained]):
            frames = frames.in_order()
            steps = frames[self._trigger.steps(Quantities(frames, self._terminals))]
            for terminal, time_us, arrival_us in np.column_stack(
                [steps.terminal, steps.time_us, steps.arrival_us]
            ).tolist():
                for relay in self._relays_at[terminal]:
                    self._disturbed(relay, time_us, arrival_us, now_us)
        made, self._events = self._events, []
        return made

    def _disturbed(self, relay: str, time_us: int, arrival_us: int, now_us: int) -> None:
        if abs(time_us - self._last_step_us[relay]) < SECOND_US:
            return
        self._last_step_us[relay] = time_us
        self._steps[relay].append((time_us, arrival_us))
        lingering = self._ended[relay][1] if self.lingers(relay, arrival_us) else None
        if why := next(iter(self._standing[relay].values()), lingering):
            self._look_back(relay, why, arrival_us, now_us)

    def _look_back(self, relay: str, why: str, since_us: int, now_us: int) -> None:
        steps = self._steps[relay]
        while steps and steps[-1][1] >= since_us - SLACK_US:
            self._events.append(Event(relay, "Link", why, steps.pop()[0], now_us, flag="invalid"))
