"""A system that has lost its earth, or whose earth does not hold the healthy phases down."""

from collections.abc import Iterator

import numpy as np

from config.base import NotNegative, Positive
from config.site import Site
from engine.alarms.types import AlarmType, Priority, TimedSettings
from engine.basics.arrays import row_numbers, take_rows
from engine.basics.events import EventLog
from engine.network.infeeds import supplies
from engine.plant.checks.bases import BusCheck, phases
from engine.plant.checks.check import Check, Observation, View, listed
from engine.plant.meters.layout import earth_sources


class LostSettings(TimedSettings):
    priority: Priority = "high"
    on_delay_s: NotNegative = 10
    off_delay_s: NotNegative = 2


class EarthLost(BusCheck[LostSettings]):
    alarm = AlarmType(
        "earthing_lost",
        ("bus",),
        LostSettings,
        meaning="A bus that should be earthed is live from an unearthed supply, with every earth switched off it.",
        needs="Three phase voltages, and the positions of the breakers",
        action="Switch an earthing transformer or other earthed plant in, or the unearthed supply out.",
    )

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._earths = earth_sources(site)
        self._unearthed: dict[str, list[str]] = {}
        for asset, bus in supplies(site):
            if asset not in self._earths.get(bus, ()) and site.bus[bus].earthing != "isolated":
                self._unearthed.setdefault(bus, []).append(asset)
        group = self.network.galvanic_group
        # Where the site names no earth at all, it is one that the site does not model.
        has_earth = np.isin(group, [group[self.network.bus_index[bus]] for bus in self._earths])
        self._at_risk = has_earth & np.array([bus in self._unearthed for bus in self.assets], dtype=bool)

    def idle(self) -> bool:
        return not self._at_risk.any()

    def blind_spots(self) -> Iterator[str]:
        if self.idle():
            yield "no network has both an earthed and an unearthed supply"

    def observe(self, view: View) -> Observation | None:
        buses = view.buses
        if not buses:
            return None
        raising = self._at_risk[buses.bus] & (buses.v1_pu > 0.7)
        for row in np.flatnonzero(raising).tolist():
            raising[row] = self._floats(view.events, self.assets[buses.bus[row]], int(buses.time_us[row]))

        def say(row: int) -> str:
            bus = self.assets[buses.bus[row]]
            closed = self._closed(view.events, self._unearthed[bus], bus, int(buses.time_us[row]))
            return (
                f"{bus} is live at {buses.v1_pu[row]:.2f} pu from {listed(closed)}, with no earth: all earthed "
                "plant is switched off it. Earth-fault relays cannot see a fault."
            )

        return self.observation(view, buses, buses.v1_pu, raising, ~raising, say)

    def _floats(self, events: EventLog, bus: str, time_us: int) -> bool:
        return bool(self._closed(events, self._unearthed[bus], bus, time_us)) and not any(
            self._closed(events, self._earths.get(other, []), other, time_us)
            for other in self.network.joined(bus, lambda end: self.network.position(end, events, time_us).is_open)
        )

    def _closed(self, events: EventLog, assets: list[str], bus: str, time_us: int) -> list[str]:
        ends = {asset: self.network.terminal_at(asset, bus) for asset in assets}
        return [asset for asset, end in ends.items() if not self.network.position(end, events, time_us).is_open]


class EffectiveSettings(TimedSettings):
    on_delay_s: NotNegative = 0.035
    off_delay_s: NotNegative = 1
    earth_fault_factor: Positive = 1.4


class EarthingNotEffective(Check[EffectiveSettings]):
    """Judges only where the earth is made: far out on a radial line, a high factor is normal."""

    alarm = AlarmType(
        "earthing_not_effective",
        ("bus",),
        EffectiveSettings,
        meaning="In an earth fault, a healthy phase of a solidly earthed supply bus rose above the earth-fault factor.",
        needs="Three phase voltages during an earth fault",
        action="Check the neutral's connection to earth, and which neutrals are in service. Arresters are at risk.",
        latched=True,
    )

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        earths = earth_sources(site)
        self._judged = np.array([bus.earthing == "solid" and bus.id in earths for bus in site.buses], dtype=bool)

    def idle(self) -> bool:
        return not self._judged.any()

    def blind_spots(self) -> Iterator[str]:
        if self.idle():
            yield "no solidly earthed bus has an earthed source, an earthed winding or an earthing transformer"

    def observe(self, view: View) -> Observation | None:
        if not view.batch:
            return None
        buses, quantities = view.batch.buses, view.batch.quantities
        if not (shifted := buses.column("neutral_shift_pu") > 0.2).any():
            return Observation(buses.asset, buses.time_us, shifted, ~shifted, lambda _: "")
        rows = row_numbers(view.batch.bus_rows)
        phases_pu = take_rows(quantities.magnitudes[:, :3], rows) / quantities.rated_v[rows, None]
        limit = self.setting("earth_fault_factor")[buses.asset]
        faulted = shifted & ~quantities.frames.retained[rows]

        def say(row: int) -> str:
            return (
                f"The earthing of {self.assets[buses.asset[row]]} is not effective. In an earth fault, A, B and C "
                f"stood at {phases(phases_pu[row])} pu, against an earth-fault factor of {limit[row]:g} at most."
            )

        raising = self._judged[buses.asset] & faulted & (phases_pu.max(axis=1) > limit)
        return Observation(buses.asset, buses.time_us, raising, ~faulted, say)
