"""Which terminal measures what, and what holds each bus to earth."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from config.site import Site
from config.transformers import Transformer
from engine.basics.arrays import Ints
from engine.basics.events import EventLog
from engine.basics.inputs import Event
from engine.network.model import network_of

_VOLTAGE_CANDIDATES = 4


def owners(site: Site, ends: Sequence[tuple[str, str] | None]) -> Ints:
    """For each terminal, the position of its asset and bus among `ends`, or -1."""
    position: dict[tuple[str | None, str] | None, int] = {end: index for index, end in enumerate(ends)}
    return np.array([position.get((terminal.asset, terminal.bus), -1) for terminal in site.terminals], dtype=np.int64)


def voltage_candidates(site: Site, ends: Sequence[tuple[str, str]]) -> Ints:
    """For each asset and bus, a few terminals that may give that bus's voltage, its own first; padded with -1."""
    candidates = np.full((len(ends), _VOLTAGE_CANDIDATES), -1)
    for row, (asset, bus) in zip(candidates, ends, strict=True):
        own = network_of(site).terminal_at(asset, bus)
        others = [terminal for terminal in site.terminals_of(bus)[: len(row)] if terminal is not own]
        chosen = ([own, *others] if own else others)[: len(row)]
        row[: len(chosen)] = [site.terminal_index[terminal.id] for terminal in chosen]
    return candidates


def history(events: EventLog, device: str, signal: str, after_us: int) -> list[Event]:
    """The events that are stamped after this time, the oldest first."""
    found = []
    event = events.state(device, signal)
    while event and event.time_us > after_us:
        found.append(event)
        event = events.state(device, signal, event.time_us - 1)
    return found[::-1]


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
