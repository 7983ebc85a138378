"""Which terminal measures what, and which buses are joined by lines."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from config.network import Line, Terminal
from config.site import Site
from config.transformers import Transformer
from engine.arrays import Ints
from engine.events import EventLog
from engine.inputs import Event

_VOLTAGE_CANDIDATES = 4


def terminal_at(site: Site, asset: str, bus: str) -> Terminal | None:
    return next((terminal for terminal in site.terminals_of(asset) if terminal.bus == bus), None)


def owners(site: Site, ends: Sequence[tuple[str, str] | None]) -> Ints:
    """For each terminal, the position of its asset and bus among `ends`, or -1."""
    position: dict[tuple[str | None, str] | None, int] = {end: index for index, end in enumerate(ends)}
    return np.array([position.get((terminal.asset, terminal.bus), -1) for terminal in site.terminals], dtype=np.int64)


def voltage_candidates(site: Site, ends: Sequence[tuple[str, str]]) -> Ints:
    """For each asset and bus, a few terminals that may give that bus's voltage, its own first; padded with -1."""
    candidates = np.full((len(ends), _VOLTAGE_CANDIDATES), -1)
    for row, (asset, bus) in zip(candidates, ends, strict=True):
        own = terminal_at(site, asset, bus)
        others = [terminal for terminal in site.terminals_of(bus)[: len(row)] if terminal is not own]
        chosen = ([own, *others] if own else others)[: len(row)]
        row[: len(chosen)] = [site.terminal_index[terminal.id] for terminal in chosen]
    return candidates


def is_open(events: EventLog, terminal: Terminal | None, time_us: int) -> bool:
    if terminal is None:
        return False
    position = events.state(terminal.device, "Pos", time_us) if terminal.device else None
    return position.value == "open" if position else terminal.normally_open


def history(events: EventLog, device: str, signal: str, after_us: int) -> list[Event]:
    """The events that are stamped after this time, the oldest first."""
    found = []
    event = events.state(device, signal)
    while event and event.time_us > after_us:
        found.append(event)
        event = events.state(device, signal, event.time_us - 1)
    return found[::-1]


def supplies(site: Site) -> list[tuple[str, str]]:
    """Each asset that feeds a bus, and that bus."""
    return [
        *((unit.id, bus) for unit in site.transformers for bus in unit.buses[1:]),
        *((source.id, source.bus) for source in site.sources),
        *((generator.id, generator.bus) for generator in site.generators),
    ]


def earthed_buses(site: Site, unit: Transformer) -> list[str]:
    """The buses that a transformer holds to earth. An auto with no earth of its own passes on the HV side's."""
    group = unit.windings
    passed_on = group.auto and site.bus[unit.hv].earthing != "isolated"
    earthed = "N" in group.hv, "N" in group.lv or passed_on, "N" in (group.tertiary or "")
    return [bus for bus, has_earth in zip(unit.buses, earthed, strict=False) if has_earth]


def earth_sources(site: Site) -> dict[str, list[str]]:
    """By bus, the assets that hold it to earth."""
    sources = defaultdict(list)
    ends = [
        *((source.id, source.bus, source.z0_ohm) for source in site.sources),
        *((generator.id, generator.bus, generator.neutral_ohm) for generator in site.generators),
        *((unit.id, bus, True) for unit in site.transformers for bus in earthed_buses(site, unit)),
        *((unit.id, unit.bus, True) for unit in site.earthing_transformers),
    ]
    for asset, bus, has_earth in ends:
        if has_earth:
            sources[bus].append(asset)
    return dict(sources)


class Layout:
    """A network is the buses that lines join. They share one neutral, and so one earth fault."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self.bus_index = {bus.id: index for index, bus in enumerate(site.buses)}
        self.bus_of_terminal = np.array([self.bus_index[terminal.bus] for terminal in site.terminals], dtype=np.int64)
        self._lines: dict[str, list[tuple[Line, str]]] = defaultdict(list)
        for line in site.lines:
            self._lines[line.from_bus].append((line, line.to_bus))
            self._lines[line.to_bus].append((line, line.from_bus))

        # Numbered as if every switch were closed. Buses where a network is fed rank first, and then the nearest.
        self.network, self.rank = np.full((2, len(site.buses)), -1)
        fed = [bus for _, bus in supplies(site)]
        ranked = dict.fromkeys(fed)
        for root in [*fed, *self.bus_index]:
            if self.network[self.bus_index[root]] < 0:
                for bus in self._walk(root, lambda line: True):
                    self.network[self.bus_index[bus]] = self.bus_index[root]
                    ranked.setdefault(bus)
        self.rank[[self.bus_index[bus] for bus in ranked]] = np.arange(len(ranked))

    def joined(self, bus: str, events: EventLog, time_us: int) -> Iterator[str]:
        """The bus and those that closed lines join it to, the nearest first."""
        terminals_of = self.site.terminals_of
        return self._walk(bus, lambda line: not any(is_open(events, end, time_us) for end in terminals_of(line.id)))

    def _walk(self, start: str, closed: Callable[[Line], bool]) -> Iterator[str]:
        queue, seen = [start], {start}
        for bus in queue:
            yield bus
            for line, other in self._lines.get(bus, ()):
                if other not in seen and closed(line):
                    seen.add(other)
                    queue.append(other)


_newest: list[Layout] = []


def layout_of(site: Site) -> Layout:
    """Many checks ask for the same site's, one after another."""
    if not _newest or _newest[0].site is not site:
        _newest[:] = [Layout(site)]
    return _newest[0]
