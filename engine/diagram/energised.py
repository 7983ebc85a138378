"""Which switches are open, and so what has no supply."""

from collections.abc import Iterator, Mapping
from functools import partial

from config.network import Terminal
from engine.clock import MINUTE_US
from engine.diagram.grouping import Grouping
from engine.events import EventLog
from engine.inputs import Event

_LIVE_PU, _DEAD_PU = 0.5, 0.1
# A frame that is stamped this soon after an opening may still show the voltage from before it.
_SETTLE_US = 100_000


class Supply:
    def __init__(self, grouping: Grouping) -> None:
        site, self._topology = grouping.site, grouping.topology
        self._sources = {s.id: s.bus for s in site.sources if s.id not in grouping.local_generation}
        # Where the site names no source, the highest voltage of each part of it stands in for one.
        known = set(self._topology.steps_from(self._sources))
        for bus in sorted(site.buses, key=lambda bus: (bus.id in grouping.ring_of, -bus.kv)):
            if bus.id not in known:
                self._sources[bus.id] = bus.id
                known.update(self._topology.steps_from([bus.id]))
        self._nodes = list(self._topology.links)

    def positions(self, events: EventLog) -> dict[str, str]:
        """By terminal, for the devices that have reported."""
        states = ((terminal.id, _position(events, terminal)) for terminal in self._topology.site.terminals)
        return {name: str(state.value) for name, state in states if state}

    def dead(self, events: EventLog, voltages: Mapping[str, tuple[int, float]]) -> list[str]:
        """The buses and assets without supply. `voltages` holds each measured bus's stamp and voltage in pu."""
        supplying = [name for name, bus in self._sources.items() if voltages.get(bus, (0, 1))[1] > _DEAD_PU]
        # A source's own side of its breaker is not known to be dead.
        live = self.joined(supplying, events) | (self._sources.keys() - self._topology.site.bus.keys())
        for bus, (time_us, voltage_pu) in voltages.items():
            if voltage_pu > _LIVE_PU and bus not in live:
                island = self.joined([bus], events)
                if all(time_us > opened_us + _SETTLE_US for _, opened_us in self._openings(island, events)):
                    live |= island
        return [node for node in self._nodes if node not in live]

    def joined(self, nodes: list[str], events: EventLog) -> set[str]:
        return set(self._topology.steps_from(nodes, cut=partial(_is_open, events)))

    def out_since(self, island: set[str], events: EventLog, fault_us: int) -> bool:
        """False if only breakers that opened well after a fault bound it: then it was switched out since."""
        opened_us = [time_us for terminal, time_us in self._openings(island, events) if terminal.breaker]
        return not opened_us or min(opened_us) < fault_us + MINUTE_US

    def _openings(self, island: set[str], events: EventLog) -> Iterator[tuple[Terminal, int]]:
        for node in island:
            for _, terminal in self._topology.links[node]:
                if terminal and (state := _position(events, terminal)) and state.value == "open":
                    yield terminal, state.time_us


def _position(events: EventLog, terminal: Terminal) -> Event | None:
    return events.state(terminal.device, "Pos") if terminal.device else None


def _is_open(events: EventLog, terminal: Terminal) -> bool:
    """A device that has not reported is as it normally stands. One that is neither open nor closed may conduct."""
    state = _position(events, terminal)
    return state.value == "open" if state else terminal.normally_open
