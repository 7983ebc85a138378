"""Standing unbalance, and harmonics that take a transformer beyond its rating."""

import numpy as np

from config.base import NotNegative, Positive
from engine.alarms.types import AlarmType, Priority, TimedSettings
from engine.basics.series import ratio
from engine.plant.checks.bases import BusCheck, SelectiveCheck, phases
from engine.plant.checks.check import Observation, View
from engine.plant.meters.buses import Finding


class UnbalanceSettings(TimedSettings):
    priority: Priority = "low"
    on_delay_s: NotNegative = 600
    off_delay_s: NotNegative = 60
    limit_percent: Positive = 2
    dead_band_percent: NotNegative = 0.3


class VoltageUnbalance(BusCheck[UnbalanceSettings]):
    alarm = AlarmType(
        "voltage_unbalance",
        ("bus",),
        UnbalanceSettings,
        meaning="V2 is too large a share of V1, with no earth fault, open conductor or blown fuse to explain it.",
        needs="Three phase voltages",
        action="Look for large single-phase loads and poor joints. Motors on this bus run hot.",
    )
    alike_pu = 0.02

    def observe(self, view: View) -> Observation | None:
        buses = view.buses
        if not buses:
            return None
        percent, limit = 100 * ratio(buses.v2_pu, buses.v1_pu), self.setting("limit_percent")[buses.bus]
        unexplained = (buses.finding == Finding.BELIEVED) & (buses.v0_pu < 0.15) & (buses.v1_pu > 0.5)

        def say(row: int) -> str:
            return (
                f"The voltage unbalance of {self.assets[buses.bus[row]]} is {percent[row]:.1f}%, against a limit of "
                f"{limit[row]:g}%. A, B and C stand at {phases(buses.phases_pu[row])} pu."
            )

        clearing = (percent < limit - self.setting("dead_band_percent")[buses.bus]) | (buses.v1_pu < 0.2)
        return self.observation(view, buses, percent / 100, unexplained & (percent > limit), clearing, say)


class HarmonicSettings(TimedSettings):
    on_delay_s: NotNegative = 900
    off_delay_s: NotNegative = 300
    min_k_factor: Positive = 2
    min_load_pu: NotNegative = 0.25
    dead_band_pu: NotNegative = 0.03


class HarmonicOverload(SelectiveCheck[HarmonicSettings]):
    alarm = AlarmType(
        "harmonic_overload",
        ("transformer",),
        HarmonicSettings,
        meaning="The load is above what its K-factor leaves of the rating.",
        needs="Currents with `harmonics_percent` or `k_factor`",
        action="Reduce the load or filter it. The WTI does not see this heat.",
    )
    lack = "terminal"

    def observe(self, view: View) -> Observation | None:
        table = view.harmonics
        if not table:
            return None
        k_factor, rating_pu, load_pu = (table.column(n) for n in ("k_factor", "harmonic_rating_pu", "rms_load_pu"))
        limit_pu = np.maximum(rating_pu, self.setting("min_load_pu")[table.asset])
        distorted = k_factor >= self.setting("min_k_factor")[table.asset]

        def say(row: int) -> str:
            unit = self.site.transformers[table.asset[row]]
            return (
                f"{unit.id} carries {load_pu[row]:.0%} of its rating. A K-factor of {k_factor[row]:.1f} leaves it "
                f"{rating_pu[row]:.0%}, or {rating_pu[row] * unit.mva:.3g} MVA."
            )

        clearing = ~distorted | (load_pu < limit_pu - self.setting("dead_band_pu")[table.asset])
        return Observation(table.asset, table.time_us, distorted & (load_pu > limit_pu), clearing, say)
