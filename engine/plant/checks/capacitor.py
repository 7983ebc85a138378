"""A capacitor bank that has lost units or a phase."""

import numpy as np
from pydantic import Field

from config.base import NotNegative, Positive
from config.site import Site
from engine.alarms.types import AlarmType, TimedSettings
from engine.basics.series import ratio, rows_of
from engine.plant.checks.bases import SelectiveCheck, phases
from engine.plant.checks.check import Observation, View
from engine.plant.meters.layout import owners, voltage_candidates

# Less than this share of one step's current is a bank that is switched off.
_OFF = 0.1
_OPEN_PHASE = 0.3


class Settings(TimedSettings):
    on_delay_s: NotNegative = 60
    off_delay_s: NotNegative = 60
    shortfall_percent: Positive = Field(7, description="Units are made to 5% below their rating")
    unbalance_percent: Positive = Field(4, description="I2 over I1, beyond the voltage's own unbalance")


class CapacitorFailure(SelectiveCheck[Settings]):
    alarm = AlarmType(
        "capacitor_failure",
        ("capacitor",),
        Settings,
        meaning="The bank gives less than its rating at this voltage, its phases differ, or one is open.",
        needs="Its currents, and its bus's voltages",
        action="Switch it off and let it discharge. Look for blown fuses and failed units.",
    )
    lack = "terminal"

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        banks = site.capacitors
        ends = [(bank.id, bank.bus) for bank in banks]
        self._owner, self._candidates = owners(site, ends), voltage_candidates(site, ends)
        self._steps = np.array([bank.steps for bank in banks])
        self._mvar = np.array([bank.mvar / (1 - bank.reactor_percent / 100) for bank in banks])
        self._rated_a = self._mvar * 1e6 / [3 * site.bus[bank.bus].phase_voltage_v for bank in banks]

    def observe(self, view: View) -> Observation | None:
        if not view.moment:
            return None
        samples = view.moment.samples
        rows, bank = rows_of(self._owner, samples.terminal)
        v1_pu, v2_pu = view.moment.voltage(rows, self._candidates[bank])
        known = ~np.isnan(v1_pu)
        rows, bank, v1_pu, v2_pu = rows[known], bank[known], v1_pu[known], v2_pu[known]
        frequency_pu = np.nan_to_num(samples.frequency_hz[rows] / self.site.frequency_hz, nan=1)
        (_, i1_a, i2_a), phases_a = np.abs(samples.i012_a[rows]).T, np.abs(samples.i_a[rows])
        steps = ratio(i1_a, self._rated_a[bank] * v1_pu * frequency_pu) * self._steps[bank]
        # Each step may be up to a tenth above its rating, so that much is never taken for a further, failed one.
        steps_in = np.ceil(steps / 1.1).clip(1, self._steps[bank])
        shortfall, unbalance = 100 * (1 - steps / steps_in), 100 * (ratio(i2_a, i1_a) - 1.2 * v2_pu / v1_pu)
        worst = np.fmax(
            shortfall / self.setting("shortfall_percent")[bank], unbalance / self.setting("unbalance_percent")[bank]
        )

        def say(row: int) -> str:
            own = bank[row]
            due_mvar = self._mvar[own] * v1_pu[row] ** 2 * frequency_pu[row] * steps_in[row] / self._steps[own]
            what = "has lost units"
            if phases_a[row].min() < _OPEN_PHASE * phases_a[row].max():
                what = f"has phase {'ABC'[phases_a[row].argmin()]} open"
            elif unbalance[row] > self.setting("unbalance_percent")[own]:
                what += f" in phase {'ABC'[phases_a[row].argmin()]}"
            return (
                f"{self.assets[own]} {what}. It gives {due_mvar * steps[row] / steps_in[row]:.3g} Mvar of the "
                f"{due_mvar:.3g} due at {v1_pu[row]:.3f} pu, and A, B and C carry {phases(phases_a[row], 0)} A."
            )

        on = steps > _OFF
        return Observation(bank, samples.time_us[rows], on & (worst > 1), on & (worst < 0.75), say)
