"""Earth faults in a generator's stator, and the schemes that cover the part next to its star point."""

import numpy as np
from pydantic import Field

from config.base import NotNegative, Positive
from config.site import Site
from engine.alarms.types import AlarmType, Priority, TimedSettings
from engine.plant.checks.bases import SelectiveCheck
from engine.plant.checks.check import Observation, T, View
from engine.plant.meters.generators import blind_zone_pu


class StatorCheck(SelectiveCheck[T]):
    lack = "terminal"

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._blind_pu = np.array([blind_zone_pu(site, generator) for generator in site.generators])


class FaultSettings(TimedSettings):
    priority: Priority = "high"
    on_delay_s: NotNegative = 0.2
    off_delay_s: NotNegative = 5


class StatorEarthFault(StatorCheck[FaultSettings]):
    alarm = AlarmType(
        "stator_earth_fault",
        ("generator",),
        FaultSettings,
        meaning="The star point's voltage is above the relay's pickup, for a fault in the machine's own zone.",
        needs="`vn`, `in` with `neutral_ohm`, or the terminal voltages; on a shared bus, also the residual current",
        action="Trip the machine and its field. Test the stator before it runs again.",
        latched=True,
    )

    def observe(self, view: View) -> Observation | None:
        stators = view.stators
        if not stators:
            return None
        rows = np.flatnonzero(~np.isnan(stators.neutral_pu))
        machine, neutral_pu = stators.generator[rows], stators.neutral_pu[rows]
        blind_pu = self._blind_pu[machine]

        def say(row: int) -> str:
            generator, voltage_pu = self.site.generators[machine[row]], stators.voltage_pu[rows[row]]
            position = min(neutral_pu[row] / (voltage_pu if voltage_pu > 0.1 else 1), 1)
            neutral_v = neutral_pu[row] * self.site.bus[generator.bus].phase_voltage_v
            return (
                f"The star point of {generator.id} is at {neutral_v:.0f} V. "
                f"A solid earth fault would lie {position:.0%} of the way from there to the terminals, and a resistive "
                f"one further out. The relay is blind to the first {blind_pu[row]:.1%}."
            )

        raising = (neutral_pu > blind_pu) & stators.inside[rows]
        return Observation(machine, stators.time_us[rows], raising, neutral_pu < 0.8 * blind_pu, say)


class InsulationSettings(TimedSettings):
    priority: Priority = "high"
    on_delay_s: NotNegative = 10
    off_delay_s: NotNegative = 10
    limit_ohm: Positive = 5000
    trip_ohm: Positive = 1000
    third_harmonic_share: float = Field(0.15, gt=0, lt=1, description="The star point's, of both ends' together")


class StatorInsulation(StatorCheck[InsulationSettings]):
    alarm = AlarmType(
        "stator_insulation_low",
        ("generator",),
        InsulationSettings,
        meaning="Injection or the third harmonic shows an earth fault that the neutral voltage does not.",
        needs="`injection_ohm` or `third_harmonic_v`",
        action="Take the machine off soon: with the star point earthed, a second fault meets no resistor.",
    )

    def observe(self, view: View) -> Observation | None:
        stators = view.stators
        if not stators:
            return None
        machine, ohm, share = stators.generator, stators.insulation_ohm, stators.third_harmonic_share
        limit_ohm, least_share = self.setting("limit_ohm")[machine], self.setting("third_harmonic_share")[machine]
        margin = np.fmin(ohm / limit_ohm, share / least_share)

        def say(row: int) -> str:
            name, trip_ohm = self.assets[machine[row]], self.settings[machine[row]].trip_ohm
            if ohm[row] < limit_ohm[row]:
                level = f"the trip level of {trip_ohm:g}" if ohm[row] < trip_ohm else f"the limit of {limit_ohm[row]:g}"
                return f"The stator of {name} measures {ohm[row]:.0f} ohm to earth, below {level} ohm."
            return (
                f"Only {share[row]:.0%} of the third harmonic of {name} is at its star point, against a limit of "
                f"{least_share[row]:.0%}. There is an earth fault near it, or its earthing is shorted."
            )

        raising = (margin < 1) & ~(stators.neutral_pu > self._blind_pu[machine])
        return Observation(machine, stators.time_us, raising, margin > 1.2, say)


class InjectionSettings(TimedSettings):
    on_delay_s: NotNegative = 10
    off_delay_s: NotNegative = 10


class InjectionFailure(StatorCheck[InjectionSettings]):
    alarm = AlarmType(
        "stator_injection_failure",
        ("generator",),
        InjectionSettings,
        meaning="The injected signal is below both 0.5 V and 10 mA. A healthy stator may draw less than 10 mA.",
        needs="`injection_v` and `injection_ma`",
        action="Check the 20 Hz generator and its filter. Meanwhile the winding next to the star point is unprotected.",
    )

    def observe(self, view: View) -> Observation | None:
        stators = view.stators
        if not stators:
            return None
        rows = np.flatnonzero(~np.isnan(stators.injection_v + stators.injection_ma))
        machine, lost = stators.generator[rows], stators.injection_lost[rows]

        def say(row: int) -> str:
            return (
                f"The injection on {self.assets[machine[row]]} has failed: {stators.injection_v[rows[row]]:.2f} V and "
                f"{stators.injection_ma[rows[row]]:.1f} mA. The first {self._blind_pu[machine[row]]:.1%} of the stator "
                "is not covered by it."
            )

        return Observation(machine, stators.time_us[rows], lost, ~lost, say)
