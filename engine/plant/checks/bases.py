"""What several checks have in common."""

from collections.abc import Callable, Iterator
from typing import ClassVar

import numpy as np

from config.site import Site
from engine.basics.arrays import Bools, Floats
from engine.network.model import network_of
from engine.plant.checks.check import Check, Observation, T, View, listed
from engine.plant.meters.buses import Buses
from engine.plant.meters.echoes import Echoes


class BusCheck(Check[T]):
    """Watches buses' voltages. Of the buses that one cause reaches, only the one nearest the supply alarms."""

    # Buses whose values differ by more than this have troubles of their own.
    alike_pu: ClassVar[float] = np.inf

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        network = network_of(site)
        self._echoes = Echoes(network, np.arange(len(site.buses)), network.supply_rank, self.settings, self.alike_pu)

    def observation(
        self, view: View, buses: Buses, value_pu: Floats, raising: Bools, clearing: Bools, say: Callable[[int], str]
    ) -> Observation:
        raising = self._echoes.firsts(view.events, buses.bus, buses.time_us, buses.before_us, raising, value_pu)
        return Observation(buses.bus, buses.time_us, raising, clearing, say, buses.own_before_us)


class SelectiveCheck(Check[T]):
    """Can watch only those assets of its kind that have what it needs."""

    # What an asset that cannot be watched has none of.
    lack: ClassVar[str]

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self.able: Bools = np.array([bool(self.equipped(name)) for name in self.assets], dtype=bool)

    def equipped(self, asset: str) -> object:
        """Something true, if the site gives what this asset needs."""
        return self.site.terminals_of(asset)

    def idle(self) -> bool:
        return not self.able.any()

    def blind_spots(self) -> Iterator[str]:
        yield from super().blind_spots()
        if lacking := [name for name, able in zip(self.assets, self.able, strict=True) if not able]:
            yield f"{listed(lacking)}: no {self.lack}"


def phases(values: Floats, decimals: int = 2) -> str:
    return ", ".join(f"{value:.{decimals}f}" for value in values)
