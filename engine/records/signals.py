"""A record's digital channels as the events of a site's relays and breakers."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from config.protection import Relay
from config.site import Site
from engine.basics.arrays import Bools
from engine.basics.inputs import Event
from engine.records.bits import role_of
from engine.records.names import names
from engine.records.placing import row_named
from engine.records.study import Seen, Study

_MOST_EDGES = 40
_ENDINGS = {"trip": "Op", "pickup": "Str"}


@dataclass
class Signals:
    events: list[Event] = field(default_factory=list)
    # By digital channel: its device and signal.
    mapped: dict[int, tuple[str, str]] = field(default_factory=dict)
    # The relays whose every trip would show, and those that were given a trip by its name alone.
    watched: set[str] = field(default_factory=set)
    guessed: set[str] = field(default_factory=set)
    # Whether a trip shows that is no relay's.
    stray_trip: bool = False


def signals_of(site: Site, study: Study, made_up: bool = False) -> Signals:
    record, found = study.record, Signals()
    states: dict[tuple[str, str], list[Bools]] = defaultdict(list)
    stated = [row for row in (study.recorder.signals if study.recorder else ()) if row.device in site.kind]
    for row in stated:
        number = row_named(record.bit_names, row.channel, record.name)
        found.mapped[number] = row.device, row.signal
        states[row.device, row.signal].append(record.bit(number) ^ row.inverted)
    sure = set(states)
    if not stated:
        for number, relay, signal in _by_names(site, study, made_up):
            found.mapped[number] = relay.id, signal
            states[relay.id, signal].append(record.bit(number))
            if signal.rpartition(".")[0] in relay.element_ids:
                sure.add((relay.id, signal))
            elif record.edges_s(number):
                found.guessed.add(relay.id)

    tripping: dict[str, set[str]] = defaultdict(set)
    for (device, signal), bits in states.items():
        state = np.any(bits, axis=0)
        found.events += _events(study, device, signal, state)
        # One that was set from the start cannot show a trip.
        if signal.endswith(".Op") and (device, signal) in sure and not state[0]:
            tripping[device].add(signal.removesuffix(".Op"))
    for device, elements in tripping.items():
        own = set(site.relay[device].element_ids) if device in site.relay else set()
        if elements >= own or ("Trip" in elements and "Trip" not in own):
            found.watched.add(device)
    found.stray_trip = any(bit.role == "trip" and bit.rises_s and bit.row not in found.mapped for bit in study.bits)
    return found


def _events(study: Study, device: str, signal: str, state: Bools) -> list[Event]:
    def event(row: int) -> Event:
        value = ("closed" if state[row] else "open") if signal == "Pos" else bool(state[row])
        time_us = study.time_us(study.record.time_s[row])
        return Event(device, signal, value, time_us, time_us, retained=row == 0)

    changes = (np.flatnonzero(state[1:] != state[:-1])[:_MOST_EDGES] + 1).tolist()
    return [event(row) for row in [0] * (signal == "Pos") + changes]


def _by_names(site: Site, study: Study, made_up: bool) -> list[tuple[int, Relay, str]]:
    """A channel goes to the relay that it names, or to the only one of its bay, under the element that it names."""
    record, main, found = study.record, study.main, []
    changed = {bit.row for bit in study.bits}
    owners = {number: study.owner_of(name) for number, name in enumerate(record.bit_names) if role_of(name) in _ENDINGS}
    # In a station's recorder, a channel that names no bay may be any relay's.
    anyones: Seen | None = main if made_up or not any(owners.values()) else None
    everyone = [relay for seen in study.placed for relay in site.relays_at(seen.terminal or "")]
    for number, owner in owners.items():
        name, seen = record.bit_names[number], owner or anyones
        at_bay = site.relays_at(seen.terminal or "") if seen else []
        relays = [relay for relay in everyone if names(name, relay.id)]
        relays = relays or [r for r in at_bay if names(f"{record.station} , {record.device}", r.id)] or at_bay
        ending = _ENDINGS[role_of(name)]
        by_element = [(relay, element) for relay in relays for element in relay.element_ids if names(name, element)]
        if len(by_element) == 1:
            found.append((number, by_element[0][0], f"{by_element[0][1]}.{ending}"))
        elif len(relays) == 1 and ending == "Op" and number in changed:
            found.append((number, relays[0], f"{name.removesuffix('.Op')}.Op"))
    return found
