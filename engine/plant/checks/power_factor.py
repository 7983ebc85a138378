"""A load that draws too much reactive power."""

from collections.abc import Iterator

import numpy as np
from pydantic import Field

from config.base import NotNegative
from config.network import Terminal
from config.site import Site
from engine.alarms.types import AlarmType, Priority, TimedSettings
from engine.basics.series import ratio
from engine.network.model import network_of
from engine.plant.checks.check import Check, Observation, View
from engine.plant.checks.reactive_import import ReactiveImport
from engine.plant.meters.echoes import Echoes

# Units that share one load agree in its angle within their instruments' errors and their own X/R.
_ALIKE_RAD = 0.05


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
        self._incomer = np.array([terminal.asset in site.transformer for terminal in site.terminals], dtype=bool)
        imports = ReactiveImport.alarm.settings_for(site, list(site.bus))
        self._import_limit_pu = np.array([np.nan if each.suppressed else each.limit_pu for each in imports])
        self._rated_v = np.array([site.bus[terminal.bus].phase_voltage_v for terminal in site.terminals])
        network = network_of(site)
        rank = np.arange(len(site.terminals))
        self._echoes = Echoes(network, network.bus_of_terminal, rank, self.settings, _ALIKE_RAD)

    def _supplies(self, terminal: Terminal) -> bool:
        transformer = self.site.transformer.get(terminal.asset or "")
        return terminal.bus == transformer.lv if transformer else terminal.asset is None

    def _least_load_mva(self, terminal: Terminal, settings: Settings) -> float:
        if settings.min_load_mva is not None:
            return settings.min_load_mva
        transformer = self.site.transformer.get(terminal.asset or "")
        return transformer.mva / 5 if transformer else 3 * self.site.bus[terminal.bus].phase_voltage_v * 20 / 1e6

    def idle(self) -> bool:
        return bool(np.isinf(self._min_load_mva).all())

    def blind_spots(self) -> Iterator[str]:
        if self.idle():
            yield "no terminal supplies a load, and no rule names one"

    def observe(self, view: View) -> Observation | None:
        if not view.moment:
            return None
        samples = view.moment.samples
        terminal, power_mva = (
            samples.terminal,
            np.where(np.isnan(samples.balanced_v_pu), np.nan, samples.power_va / 1e6),
        )
        explained = np.zeros(len(samples), dtype=bool)
        circulating_mw = np.zeros(len(samples))
        if flows := view.flows:
            # Vars that circulate between transformers are not the load's.
            power_mva[flows.sample] += 1j * np.nan_to_num(flows.circulating_mvar)
            phase_v = np.abs(samples.v012_pu[flows.sample, 1]) * self._rated_v[terminal[flows.sample]]
            circulating_mw[flows.sample] = np.nan_to_num(3e-6 * phase_v * flows.circulation.current_a.real)
        if (balance := view.balance) and view.buses:
            importing = balance.import_mvar > self._import_limit_pu[balance.bus] * balance.in_service_mva
            explained = np.isin(view.buses.row_of_sample, balance.row[importing]) & self._incomer[terminal]
        factor = ratio(np.abs(power_mva.real), np.abs(power_mva))
        light = np.abs(power_mva) < self._min_load_mva[terminal]
        limit = self.setting("limit")[terminal]

        def say(row: int) -> str:
            sense = "lagging" if power_mva[row].real * power_mva[row].imag > 0 else "leading"
            return (
                f"The power factor at {self.assets[terminal[row]]} is {factor[row]:.2f} {sense}, against a limit of "
                f"{limit[row]:g}: {abs(power_mva[row].real):.3g} MW and {abs(power_mva[row].imag):.3g} Mvar."
            )

        clearing = light | (factor > limit + self.setting("dead_band")[terminal])
        poor, incomer = ~light & ~explained & (factor < limit), self._incomer[terminal]
        # The load's own angle: staggered taps circulate a few watts too.
        angle = np.angle(circulating_mw - power_mva)
        firsts = self._echoes.firsts(view.events, terminal, samples.time_us, samples.before_us, poor & incomer, angle)
        return Observation(terminal, samples.time_us, np.where(incomer, firsts, poor), clearing, say)
