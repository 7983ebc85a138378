"""A load that draws too much reactive power."""

from collections.abc import Iterator

import numpy as np
from pydantic import Field

from config.base import NotNegative
from config.network import Terminal
from config.site import Site
from engine.alarms.check import Check, Observation, View
from engine.alarms.types import AlarmType, Priority, TimedSettings


class Settings(TimedSettings):
    priority: Priority = "low"
    on_delay_s: NotNegative = 900
    off_delay_s: NotNegative = 60
    limit: float = Field(0.85, gt=0, le=1)
    dead_band: NotNegative = 0.02
    min_load_mva: NotNegative | None = Field(
        None, description="Absent: a fifth of a transformer's rating, or 20 A at the bus's voltage"
    )


class PoorPowerFactor(Check[Settings]):
    """Watches where load is supplied, and what a rule names. On lines and capacitors a low factor is normal."""

    alarm = AlarmType(
        "poor_power_factor",
        ("terminal",),
        Settings,
        meaning="An LV side, an unmodelled feeder or a terminal that a rule names has a poor power factor.",
        needs="Voltages and currents",
        action="Switch capacitors in or out near the load.",
    )

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        named = {asset for rule in site.alarms if rule.code == self.alarm.code for asset in rule.assets or ()}
        self._min_load_mva = np.array(
            [
                self._least_load_mva(terminal, settings) if terminal.id in named or self._supplies(terminal) else np.inf
                for terminal, settings in zip(site.terminals, self.settings, strict=True)
            ]
        )

    def _supplies(self, terminal: Terminal) -> bool:
        transformer = self.site.transformer.get(terminal.asset or "")
        return terminal.bus == transformer.lv if transformer else terminal.asset is None

    def _least_load_mva(self, terminal: Terminal, settings: Settings) -> float:
        if settings.min_load_mva is not None:
            return settings.min_load_mva
        transformer = self.site.transformer.get(terminal.asset or "")
        return transformer.mva / 5 if transformer else 3 * self.site.bus[terminal.bus].phase_voltage_v * 20 / 1e6

    def blind_spots(self) -> Iterator[str]:
        if np.isinf(self._min_load_mva).all():
            yield "no terminal supplies a load, and no rule names one"

    def observe(self, view: View) -> Observation | None:
        if not view.batch:
            return None
        quantities = view.batch.quantities
        terminal, factor, power_mva = quantities.frames.terminal, quantities.power_factor, quantities.power_va / 1e6
        light = np.abs(power_mva) < self._min_load_mva[terminal]
        limit = self.setting("limit")[terminal]

        def say(row: int) -> str:
            sense = "lagging" if power_mva[row].real * power_mva[row].imag > 0 else "leading"
            return (
                f"The power factor at {self.assets[terminal[row]]} is {factor[row]:.2f} {sense}, against a limit of "
                f"{limit[row]:g}: {abs(power_mva[row].real):.3g} MW and {abs(power_mva[row].imag):.3g} Mvar."
            )

        clearing = light | (factor > limit + self.setting("dead_band")[terminal])
        return Observation(terminal, quantities.frames.time_us, ~light & (factor < limit), clearing, say)
