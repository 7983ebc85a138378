"""Which switches are open, and so what has no supply."""

from collections.abc import Iterator, Mapping

from config.network import Terminal
from engine.basics.clock import MINUTE_US
from engine.basics.events import EventLog
from engine.diagram.grouping import Grouping

_LIVE_PU, _DEAD_PU = 0.5, 0.1
# A frame that is stamped this soon after an opening may still show the voltage from before it.
_SETTLE_US = 100_000


class Supply:
    def __init__(self, grouping: Grouping) -> None:
        site, self._network = grouping.site, grouping.network
        self._sources = {s.id: s.bus for s in site.sources if s.id not in grouping.local_generation}
        # Where the site names no source, the highest voltage of each part of it stands in for one.
        known = set(self._network.steps_from(self._sources))
        for bus in sorted(site.buses, key=lambda bus: (bus.id in grouping.ring_of, -bus.kv)):
            if bus.id not in known:
                self._sources[bus.id] = bus.id
                known.update(self._network.steps_from([bus.id]))
        self._nodes = list(self._network.links)

    def positions(self, events: EventLog) -> dict[str, str]:
        """By terminal, for the devices that have reported."""
        reports = ((name, switch.position(events).report) for name, switch in self._network.switch.items())
        return {name: str(report.value) for name, report in reports if report}

    def dead(self, events: EventLog, voltages: Mapping[str, tuple[int, float]]) -> list[str]:
        """The buses and assets without supply. `voltages` holds each measured bus's stamp and voltage in pu."""
        supplying = [name for name, bus in self._sources.items() if voltages.get(bus, (0, 1))[1] > _DEAD_PU]
        # A source's own side of its breaker is not known to be dead.
        live = self.joined(supplying, events) | (self._sources.keys() - self._network.site.bus.keys())
        for bus, (time_us, voltage_pu) in voltages.items():
            if voltage_pu > _LIVE_PU and bus not in live:
                island = self.joined([bus], events)
                if all(time_us > opened_us + _SETTLE_US for _, opened_us in self._openings(island, events)):
                    live |= island
        return [node for node in self._nodes if node not in live]

    def joined(self, nodes: list[str], events: EventLog) -> set[str]:
        return set(self._network.steps_from(nodes, cut=lambda end: self._network.position(end, events).is_open))

    def out_since(self, island: set[str], events: EventLog, fault_us: int) -> bool:
        """False if only breakers that opened well after a fault bound it: then it was switched out since."""
        opened_us = [time_us for terminal, time_us in self._openings(island, events) if terminal.breaker]
        return not opened_us or min(opened_us) < fault_us + MINUTE_US

    def _openings(self, island: set[str], events: EventLog) -> Iterator[tuple[Terminal, int]]:
        for node in island:
            for _, terminal in self._network.links[node]:
                position = self._network.position(terminal, events)
                if terminal and position.report and position.is_open:
                    yield terminal, position.report.time_us
