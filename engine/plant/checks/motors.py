"""Motors that stall, lose a phase, overheat, or pull their bus down as they start."""

import numpy as np

from config.base import NotNegative, Positive
from config.site import Site
from engine.alarms.types import AlarmType, Priority, TimedSettings
from engine.basics.arrays import Floats
from engine.plant.checks.bases import SelectiveCheck, phases
from engine.plant.checks.check import Observation, T, View
from engine.plant.meters.motors import LOCKED_PU, STOPPED_PU

_NEEDS = "`rated_current_a` and the three currents"


class _MotorCheck(SelectiveCheck[T]):
    lack = "`rated_current_a`, or no terminal"

    def equipped(self, asset: str) -> object:
        rated = any(motor.id == asset and motor.rated_current_a for motor in self.site.motors)
        return rated and self.site.terminals_of(asset)


class StallSettings(TimedSettings):
    priority: Priority = "high"
    on_delay_s: NotNegative = 1


class Stall(_MotorCheck[StallSettings]):
    alarm = AlarmType(
        "motor_stall",
        ("motor",),
        StallSettings,
        meaning="It has drawn over twice its rated current for its `start_time_s` and the delay, "
        "which stretch as 1/V² where its voltage is measured.",
        needs=_NEEDS,
        action="Trip it. Check the driven machine and the supply voltage, and let it cool before the next start.",
        latched=True,
    )

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._allowed_s = self.setting("on_delay_s") + [motor.start_time_s for motor in site.motors]

    def on_delay_s(self) -> Floats:
        """The delay is counted with the start's own time, which depends on the voltage."""
        return np.zeros(len(self.assets))

    def observe(self, view: View) -> Observation | None:
        states = view.motors
        if not states:
            return None
        current_pu = states.phases_pu.max(axis=1)

        def say(row: int) -> str:
            motor = self.site.motors[states.motor[row]]
            return (
                f"{motor.id} has {'failed to run up' if states.starting[row] else 'stalled'}: it still draws "
                f"{current_pu[row]:.1f} times its rated current, after more than a start's worth of heat. "
                f"At rated voltage it starts in {motor.start_time_s:g} s, and when hot it withstands "
                f"{motor.withstand_s:g} s."
            )

        raising = np.round(states.locked_s, 3) >= self._allowed_s[states.motor]
        return Observation(states.motor, states.time_us, raising, current_pu < 0.75 * LOCKED_PU, say)


class PhaseSettings(TimedSettings):
    priority: Priority = "high"
    on_delay_s: NotNegative = 2
    off_delay_s: NotNegative = 2


class SinglePhasing(_MotorCheck[PhaseSettings]):
    alarm = AlarmType(
        "motor_single_phasing",
        ("motor",),
        PhaseSettings,
        meaning="It runs, or tries to start, on two phases.",
        needs=_NEEDS,
        action="Stop it. Look for a blown fuse or an open pole.",
    )

    def observe(self, view: View) -> Observation | None:
        states = view.motors
        if not states:
            return None
        phases_pu = states.phases_pu

        def say(row: int) -> str:
            return (
                f"{self.assets[states.motor[row]]} has lost phase {'ABC'[phases_pu[row].argmin()]}. A, B and C carry "
                f"{phases(phases_pu[row])} pu, which heats it like {states.heating_pu[row]:.1f} pu."
            )

        clearing = (phases_pu.min(axis=1) > 0.5 * phases_pu.max(axis=1)) | (phases_pu.max(axis=1) < STOPPED_PU)
        return Observation(states.motor, states.time_us, states.single_phasing, clearing, say)


class ThermalSettings(TimedSettings):
    priority: Priority = "high"
    limit_pu: Positive = 1
    dead_band_pu: NotNegative = 0.1


class Overheating(_MotorCheck[ThermalSettings]):
    alarm = AlarmType(
        "motor_overheating",
        ("motor",),
        ThermalSettings,
        meaning="Overload, unbalance or repeated starts have used up its thermal capacity.",
        needs=_NEEDS,
        action="Reduce its load or stop it, and do not start it until it has cooled.",
    )

    def observe(self, view: View) -> Observation | None:
        states = view.motors
        if not states:
            return None
        limit_pu, current_pu = self.setting("limit_pu")[states.motor], states.phases_pu.max(axis=1)

        def say(row: int) -> str:
            return (
                f"{self.assets[states.motor[row]]} has used {states.thermal_pu[row]:.0%} of its thermal capacity. "
                f"It carries {current_pu[row]:.2f} pu, which heats it like {states.heating_pu[row]:.2f} pu."
            )

        # A stall and a lost phase have alarms of their own.
        raising = (states.thermal_pu > limit_pu) & ~states.single_phasing & (current_pu < LOCKED_PU)
        clearing = states.thermal_pu < limit_pu - self.setting("dead_band_pu")[states.motor]
        return Observation(states.motor, states.time_us, raising & (current_pu > STOPPED_PU), clearing, say)


class DipSettings(TimedSettings):
    priority: Priority = "low"
    on_delay_s: NotNegative = 1
    limit_percent: Positive = 20


class StartDip(_MotorCheck[DipSettings]):
    alarm = AlarmType(
        "motor_start_dip",
        ("motor",),
        DipSettings,
        meaning="Its start pulled the bus down by more than the limit.",
        needs="`rated_current_a`, and voltages and currents at least every 2 s",
        action="Start it with more transformers in service, or with less load on the bus.",
        latched=True,
    )

    def observe(self, view: View) -> Observation | None:
        states = view.motors
        if not states:
            return None
        dip, limit = states.start_dip_percent, self.setting("limit_percent")[states.motor]

        def say(row: int) -> str:
            motor = self.site.motors[states.motor[row]]
            return (
                f"Starting {motor.id}, at {states.phases_pu[row].max():.1f} times its rated current, lowered "
                f"{motor.bus} by {dip[row]:.0f}%, against a limit of {limit[row]:g}%."
            )

        return Observation(states.motor, states.time_us, states.starting & (dip > limit), ~states.starting, say)
