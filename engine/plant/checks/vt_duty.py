"""A phase that has stood too high for longer than its VT is made for."""

import numpy as np
from pydantic import Field

from config.base import NotNegative, Positive
from engine.alarms.types import AlarmType, Priority, TimedSettings
from engine.basics.arrays import Floats
from engine.plant.checks.bases import BusCheck
from engine.plant.checks.check import Observation, View

_SOLID_S, _OTHER_S = 30.0, 8 * 3600.0


class Settings(TimedSettings):
    priority: Priority = "high"
    off_delay_s: NotNegative = 5
    continuous_pu: Positive = 1.2
    rated_time_s: Positive | None = Field(None, description="Absent: 30 s on a solidly earthed bus, else 8 h")


class VtDuty(BusCheck[Settings]):
    alarm = AlarmType(
        "vt_overvoltage",
        ("bus",),
        Settings,
        meaning="A neutral shift has held a phase above the VTs' continuous rating for their whole rated time.",
        needs="Three phase voltages or an open delta",
        action="Clear the earth fault now, or take the bus's VTs and arresters out of service.",
    )

    def on_delay_s(self) -> Floats:
        usual_s = [_SOLID_S if bus.earthing == "solid" else _OTHER_S for bus in self.site.buses]
        stated_s = self.setting("rated_time_s")
        return np.where(np.isnan(stated_s), usual_s, stated_s) + self.setting("on_delay_s")

    def observe(self, view: View) -> Observation | None:
        buses = view.buses
        if not buses:
            return None
        v0_pu, limit_pu = buses.v0_pu, self.setting("continuous_pu")[buses.bus]
        # From an open delta, what a shift straight along one phase gives the other two.
        highest_pu = np.where(np.isnan(buses.v1_pu), np.sqrt(1 + v0_pu + v0_pu**2), buses.phases_pu.max(axis=1))

        def say(row: int) -> str:
            seconds = self.on_delay_s()[buses.bus[row]]
            return (
                f"A phase of {self.assets[buses.bus[row]]} stands at {highest_pu[row]:.2f} pu, and has been above "
                f"{limit_pu[row]:g} pu for the {f'{seconds / 3600:g} h' if seconds >= 3600 else f'{seconds:g} s'} "
                "that its VTs are rated for."
            )

        raising = (highest_pu > limit_pu) & (v0_pu > 0.1)
        return self.observation(view, buses, v0_pu, raising, highest_pu < limit_pu - 0.03, say)
