"""A neutral that has swung further than any earth fault could take it."""

from collections.abc import Iterator

import numpy as np

from config.base import NotNegative
from engine.alarms.types import AlarmType, Priority, TimedSettings
from engine.plant.checks.bases import BusCheck, phases
from engine.plant.checks.check import Observation, View
from engine.plant.meters.buses import Finding


class Settings(TimedSettings):
    priority: Priority = "high"
    on_delay_s: NotNegative = 3
    off_delay_s: NotNegative = 3


class Ferroresonance(BusCheck[Settings]):
    alarm = AlarmType(
        "ferroresonance",
        ("bus",),
        Settings,
        meaning="The neutral of a bus that is not solidly earthed lies outside the voltage triangle.",
        needs="Three phase voltages or an open delta",
        action="Switch in a feeder or an earthing transformer before the VTs burn. Fit a resistor in the open delta.",
    )

    def idle(self) -> bool:
        return all(bus.earthing == "solid" for bus in self.site.buses)

    def blind_spots(self) -> Iterator[str]:
        if self.idle():
            yield "every bus is solidly earthed"

    def observe(self, view: View) -> Observation | None:
        buses = view.buses
        if not buses:
            return None

        def say(row: int) -> str:
            measured = "" if np.isnan(buses.v1_pu[row]) else f" A, B and C stand at {phases(buses.phases_pu[row])} pu."
            return (
                f"The neutral of {self.assets[buses.bus[row]]} is shifted by {buses.v0_pu[row]:.2f} pu. An earth fault "
                f"cannot do that, but VTs in resonance with the network's capacitance can.{measured}"
            )

        raising = buses.finding == Finding.FERRORESONANCE
        return self.observation(view, buses, buses.v0_pu, raising, ~raising & (buses.v0_pu < 1.1), say)
