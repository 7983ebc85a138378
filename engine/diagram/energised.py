"""Which switches are open, and so what has no supply."""

from collections.abc import Mapping

from config.network import Terminal
from engine.diagram.grouping import Grouping
from engine.events import EventLog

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
        states = ((t.id, events.state(t.device, "Pos")) for t in self._topology.site.terminals if t.device)
        return {name: str(state.value) for name, state in states if state}

    def dead(self, events: EventLog, voltages: Mapping[str, tuple[int, float]]) -> list[str]:
        """The buses and assets without supply. `voltages` holds each measured bus's stamp and voltage in pu.

        A device that has not reported is as it normally stands, and one that is neither open nor closed may conduct.
        """
        positions, topology = self.positions(events), self._topology

        def is_open(terminal: Terminal) -> bool:
            return positions.get(terminal.id, "open" if terminal.normally_open else "") == "open"

        supplying = [name for name, bus in self._sources.items() if voltages.get(bus, (0, 1))[1] > _DEAD_PU]
        # A source's own side of its breaker is not known to be dead.
        live = {*topology.steps_from(supplying, cut=is_open), *(self._sources.keys() - topology.site.bus.keys())}
        for bus, (time_us, voltage_pu) in voltages.items():
            if voltage_pu > _LIVE_PU and bus not in live:
                island = topology.steps_from([bus], cut=is_open)
                edge = (t for node in island for _, t in topology.links[node] if t and t.device and is_open(t))
                openings = filter(None, (events.state(terminal.device or "", "Pos") for terminal in edge))
                if all(time_us > opening.time_us + _SETTLE_US for opening in openings):
                    live.update(island)
        return [node for node in self._nodes if node not in live]
