"""A voltage level that leans on the one above for its vars."""

from collections.abc import Iterator

import numpy as np
from pydantic import Field

from config.base import NotNegative, Positive
from config.site import Site
from engine.alarms.types import AlarmType, Priority, TimedSettings
from engine.network.model import network_of
from engine.plant.checks.check import Check, Observation, View
from engine.plant.meters.balance import BalanceMeter


class Settings(TimedSettings):
    priority: Priority = "low"
    on_delay_s: NotNegative = 900
    off_delay_s: NotNegative = 300
    limit_pu: Positive = Field(0.5, description="Of the rating of the transformers in service")
    dead_band_pu: NotNegative = 0.05


class ReactiveImport(Check[Settings]):
    alarm = AlarmType(
        "reactive_import_high",
        ("bus",),
        Settings,
        meaning="A bus draws too many vars through its transformers: its level is under-compensated.",
        needs="Voltages and currents on the LV side of every transformer that supplies it",
        action="Switch capacitors in at this level or below, or add some.",
    )

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._measured = BalanceMeter(network_of(site)).measured

    def idle(self) -> bool:
        return not self._measured.any()

    def blind_spots(self) -> Iterator[str]:
        if self.idle():
            yield "no bus has an LV terminal on every transformer that supplies it"

    def observe(self, view: View) -> Observation | None:
        balance = view.balance
        if not balance:
            return None
        bus, import_mvar, mva = balance.bus, balance.import_mvar, balance.in_service_mva
        limit_mvar = self.setting("limit_pu")[bus] * mva

        def say(row: int) -> str:
            own_mvar = balance.capacitor_mvar[row]
            return (
                f"{self.assets[bus[row]]} draws {import_mvar[row]:.3g} Mvar through {mva[row]:g} MVA of transformers, "
                f"against a limit of {limit_mvar[row]:.3g}."
            ) + ("" if np.isnan(own_mvar) else f" Its own capacitors give {abs(own_mvar):.3g} Mvar.")

        clearing = import_mvar <= limit_mvar - self.setting("dead_band_pu")[bus] * mva
        return Observation(bus, balance.time_us, import_mvar > limit_mvar, clearing, say)
