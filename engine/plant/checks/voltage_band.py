"""A live bus outside its voltage band."""

from typing import Self

import numpy as np
from pydantic import model_validator

from config.base import NotNegative, Positive
from engine.alarms.types import AlarmType, TimedSettings
from engine.plant.checks.bases import BusCheck
from engine.plant.checks.check import Observation, View
from engine.plant.meters.buses import Finding


class Settings(TimedSettings):
    on_delay_s: NotNegative = 30
    off_delay_s: NotNegative = 5
    low_pu: Positive = 0.9
    high_pu: Positive = 1.1
    dead_band_pu: NotNegative = 0.01
    dead_bus_pu: NotNegative = 0.2

    @model_validator(mode="after")
    def _a_band(self) -> Self:
        if self.low_pu + self.dead_band_pu >= self.high_pu - self.dead_band_pu:
            raise ValueError("low_pu must be below high_pu, by more than twice dead_band_pu")
        return self


class VoltageBand(BusCheck[Settings]):
    alarm = AlarmType(
        "voltage_out_of_band",
        ("bus",),
        Settings,
        meaning="The positive-sequence voltage of a live bus is too low or too high.",
        needs="Three phase voltages",
        action="Check tap changers, capacitors and reactors.",
    )
    alike_pu = 0.02

    def observe(self, view: View) -> Observation | None:
        buses = view.buses
        if not buses:
            return None
        voltage_pu = np.where(buses.finding == Finding.BELIEVED, buses.v1_pu, np.nan)
        low_pu, high_pu, band_pu, dead_pu = (
            self.setting(name)[buses.bus] for name in ("low_pu", "high_pu", "dead_band_pu", "dead_bus_pu")
        )
        dead = voltage_pu < dead_pu
        raising = ~dead & ((voltage_pu < low_pu) | (voltage_pu > high_pu))
        clearing = dead | ((voltage_pu > low_pu + band_pu) & (voltage_pu < high_pu - band_pu))

        def say(row: int) -> str:
            bus = self.site.buses[buses.bus[row]]
            return (
                f"{bus.id} is at {voltage_pu[row] * bus.kv:.4g} kV ({voltage_pu[row]:.3f} pu), "
                f"outside its band of {low_pu[row]:g} to {high_pu[row]:g} pu."
            )

        return self.observation(view, buses, voltage_pu, raising, clearing, say)
