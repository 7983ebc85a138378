"""The buses that a disturbance at a bus concerns."""

import numpy as np

from engine.basics.clock import NEVER_US
from engine.network.infeeds import HIGHEST_FEEDER_KV
from engine.network.model import Network
from engine.streams.health import Health

# Unmeasured buses are taken in until they have this many terminals and ends between them.
_UNMEASURED_LINKS = 300


class Neighbourhoods:
    def __init__(self, network: Network, health: Health) -> None:
        self._network, self._health = network, health
        self._around: dict[tuple[str, int], frozenset[str]] = {}
        self._adjoining: dict[str, frozenset[str]] = {}
        self._heard = 0
        # By bus, the numbers of its terminals that have sent frames.
        self.measured: dict[str, list[int]] = {}

    def refresh(self) -> None:
        heard = np.flatnonzero(self._health.heard_us[: len(self._network.site.terminals)] != NEVER_US)
        if len(heard) != self._heard:
            self._heard, self.measured = len(heard), {}
            self._around.clear()
            for number in heard.tolist():
                self.measured.setdefault(self._network.site.terminals[number].bus, []).append(number)

    def adjoining(self, bus: str) -> frozenset[str]:
        """Those of its own zone and the next ones, and so the whole of each feeder, past any breaker or recloser."""
        if bus not in self._adjoining:
            network, site, stations = self._network, self._network.site, self._network.infeeds.stations
            zones = [network.zone(bus)]
            for zone in zones:
                of_feeder = zone.isdisjoint(stations) and (
                    len(zone & site.bus.keys()) > 1
                    or all(site.bus[n].kv <= HIGHEST_FEEDER_KV for n in network.steps_from(zone, 1) if n in site.bus)
                )
                for node in zone if of_feeder or bus in zone else ():
                    zones += {
                        network.zone(other) for other, _ in network.links.get(node, ()) if other not in zone
                    } - set(zones)
            self._adjoining[bus] = frozenset(node for zone in zones for node in zone if node in network.site.bus)
        return self._adjoining[bus]

    def around(self, bus: str, measured: int = 2) -> frozenset[str]:
        """The adjoining ones, and then out as far as so many measured buses, through unmeasured ones."""
        if (bus, measured) not in self._around:
            links, adjoining, left = self._network.links, self.adjoining(bus), _UNMEASURED_LINKS
            passed, queue = {bus: 0}, [bus]
            for here in queue:
                for other in (
                    other for asset, _ in links.get(here, ()) for other, _ in links[asset] if other not in passed
                ):
                    cost = 0 if other in self.measured or other in adjoining else len(links[other])
                    if not cost or left > 0:
                        passed[other], left = passed[here] + (other in self.measured), left - cost
                        queue += [other] * (passed[other] < measured)
            self._around[bus, measured] = adjoining.union(passed)
        return self._around[bus, measured]
