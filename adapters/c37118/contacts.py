"""Turns the changes of digital bits into events."""

from collections.abc import Sequence

import numpy as np

from adapters.c37118.mapping import Contact
from adapters.c37118.status import Stamped, State
from engine.basics.clock import NEVER_US, SECOND_US
from engine.basics.inputs import Event

_UNKNOWN = -1
# A frame this far behind the newest is not a late one: the clock has been set back.
_SET_BACK_US = 5 * SECOND_US
# A change seen after a longer gap than one frame at 50 Hz is dated too loosely to time a relay or breaker by.
_TIMED_WITHIN_US = 21_000


class ContactReader:
    def __init__(self, contacts: Sequence[Contact], before: "ContactReader | None") -> None:
        """It goes on from the states that `before` saw under the last configuration."""
        self._contacts = contacts
        self._stat_at = np.array([contact.station.stat_at for contact in contacts])
        self._trust_clock = np.array([contact.trust_clock for contact in contacts])
        self._word_at = np.array([contact.station.digitals_at + contact.bit // 16 for contact in contacts])
        self._shift = np.array([contact.bit % 16 for contact in contacts])
        known = before._states() if before else {}
        states = [known.get((contact.device, contact.signal), (_UNKNOWN, NEVER_US)) for contact in contacts]
        self._bit, self._seen_us = np.array(states, dtype=np.int64).T.copy()

    def read(self, data: Stamped) -> list[Event]:
        order = np.argsort(data.time_us, kind="stable")
        time_us = data.time_us[order, None]
        states = data.states(self._stat_at, self._trust_clock)[order]
        bits = data.words.take(self._word_at, axis=1)[order] >> self._shift & 1
        fresh = (time_us > self._seen_us) | (time_us < self._seen_us - _SET_BACK_US)
        # A trip is real even when the clock is not.
        usable = (states <= State.SORTED_BY_ARRIVAL) & fresh
        events = []
        for column in np.flatnonzero((usable & (bits != self._bit)).any(axis=0)).tolist():
            contact, rows = self._contacts[column], np.flatnonzero(usable[:, column])
            series = np.append(self._bit[column], bits[rows, column])
            times_us = np.append(self._seen_us[column], time_us[rows, 0]).tolist()
            for n in np.flatnonzero(np.diff(series)).tolist():
                frame = order[rows[n]]
                # The first value is a state, not a happening.
                retained = bool(series[n] == _UNKNOWN or data.retained[frame])
                synchronised = states[rows[n], column] == State.GOOD
                timed = synchronised and (retained or 0 <= times_us[n + 1] - times_us[n] <= _TIMED_WITHIN_US)
                arrival_us = int(data.arrival_us[frame])
                when = times_us[n + 1] if synchronised else arrival_us, arrival_us
                value = contact.values[series[n + 1]]
                events.append(Event(contact.device, contact.signal, value, *when, retained, None if timed else "clock"))
            self._bit[column] = series[-1]
        self._seen_us = np.where(usable.any(axis=0), np.where(usable, time_us, NEVER_US).max(axis=0), self._seen_us)
        return events

    def _states(self) -> dict[tuple[str, str], tuple[int, int]]:
        return {(c.device, c.signal): (self._bit[n], self._seen_us[n]) for n, c in enumerate(self._contacts)}
