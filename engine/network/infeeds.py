"""Where a site is supplied from."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from config.site import Site

LOW_VOLTAGE_KV = 1.0
# The highest voltage for equipment of a 66 kV system. Above it, lines are not searched switch by switch.
HIGHEST_FEEDER_KV = 72.5
# A source with less than this share of the highest fault level, and no feeders of its own, is local generation.
_GRID_SHARE_OF_STRONGEST = 0.5


class Infeeds(NamedTuple):
    # The buses that feeders leave from.
    stations: frozenset[str]
    # Local generation is taken to trip on loss of mains, so only these buses keep anything live.
    roots: frozenset[str]
    # The bus of each local generator.
    generation: Mapping[str, str]


def infeeds_of(site: Site) -> Infeeds:
    levels_mva = [
        site.bus[source.bus].kv ** 2 / abs(source.positive_ohm(site.bus[source.bus].kv)) for source in site.sources
    ]
    with_feeders = {unit.hv for unit in site.transformers if site.bus[unit.lv].kv > LOW_VOLTAGE_KV}
    with_feeders |= {terminal.bus for terminal in site.terminals if terminal.breaker and terminal.asset in site.line}
    with_feeders = _with_sections(site, with_feeders)
    least_mva = _GRID_SHARE_OF_STRONGEST * max(levels_mva, default=0)
    grid = {s.bus for s, mva in zip(site.sources, levels_mva, strict=True) if mva >= least_mva or s.bus in with_feeders}
    stations = frozenset(_with_sections(site, grid | {unit.lv for unit in site.transformers}))
    roots = frozenset(grid or (bus for bus in stations if site.bus[bus].kv > LOW_VOLTAGE_KV))
    generation = {source.id: source.bus for source in site.sources if source.bus not in roots}
    return Infeeds(stations, roots, generation | {generator.id: generator.bus for generator in site.generators})


def _with_sections(site: Site, buses: set[str]) -> set[str]:
    """A station's other sections and bays are fed through its couplers."""
    coupled = defaultdict(list)
    for first, second in (coupler.buses for coupler in site.couplers):
        coupled[first].append(second)
        coupled[second].append(first)
    queue, found = list(buses), set(buses)
    for bus in queue:
        queue += [other for other in coupled.get(bus, ()) if other not in found]
        found.update(coupled.get(bus, ()))
    return found


def supplies(site: Site) -> list[tuple[str, str]]:
    """Each asset that feeds a bus, and that bus."""
    return [
        *((unit.id, bus) for unit in site.transformers for bus in unit.buses[1:]),
        *((source.id, source.bus) for source in site.sources),
        *((generator.id, generator.bus) for generator in site.generators),
    ]
