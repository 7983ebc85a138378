"""Temperature gauges that cannot be believed."""

import numpy as np

from config.base import NotNegative, Positive
from engine.alarms.types import AlarmType, TimedSettings
from engine.plant.checks.check import Check, Observation, View
from engine.plant.checks.cooling import ModelCheck
from engine.plant.thermal.gauges import GAUGES

# With a smaller gradient than this, a WTI that has lost its current cannot be told from a sound one.
_LEAST_GRADIENT_K = 4.0


class MismatchSettings(TimedSettings):
    on_delay_s: NotNegative = 1800
    off_delay_s: NotNegative = 600
    limit_k: Positive = 5
    gradient_percent: NotNegative = 10
    dead_band_k: NotNegative = 2


class WtiMismatch(ModelCheck[MismatchSettings]):
    alarm = AlarmType(
        "wti_mismatch",
        ("transformer",),
        MismatchSettings,
        meaning="The WTI is off the OTI plus the load's gradient, by `limit_k` plus `gradient_percent` of it.",
        needs="The OTI, the WTI, load and `thermal`",
        action="Check the WTI's CT, its heater and its gradient setting. If it reads low, the winding is unprotected.",
    )

    def observe(self, view: View) -> Observation | None:
        table = view.transformers
        if not (table and view.gauges):
            return None
        unit, oti_c, wti_c = table.asset, table.column("measured_oti_c"), table.column("measured_wti_c")
        due_k, read_k = table.column("wti_c") - oti_c, wti_c - oti_c
        limit_k = self.setting("limit_k")[unit] + self.setting("gradient_percent")[unit] / 100 * due_k
        error_k = np.abs(read_k - due_k)

        def say(row: int) -> str:
            if abs(read_k[row]) < 0.25 * due_k[row]:
                cause = "It follows the oil alone, so it has lost its load current."
            elif read_k[row] < 0:
                cause = "A winding cannot be cooler than its oil, so one of the two gauges is wrong."
            else:
                cause = "Its gradient setting or its CT ratio is wrong."
            return (
                f"The WTI of {self.assets[unit[row]]} reads {wti_c[row]:.1f} C, but should read "
                f"{oti_c[row] + due_k[row]:.1f} C: the OTI's {oti_c[row]:.1f} C plus {due_k[row]:.1f} K for "
                f"{table.column('load_pu')[row]:.0%} load. {cause}"
            )

        # Light load hides the defect, and so does not show that it has been mended.
        agrees = error_k < np.minimum(limit_k - self.setting("dead_band_k")[unit], 0.3 * due_k)
        raising = (error_k > limit_k) & ~view.gauges.frozen
        return Observation(unit, table.time_us, raising, agrees & (due_k > _LEAST_GRADIENT_K), say)


class SensorSettings(TimedSettings):
    on_delay_s: NotNegative = 60
    off_delay_s: NotNegative = 600
    stuck_min: Positive = 60
    stuck_k: Positive = 10
    ambient_stuck_min: Positive = 1440
    silent_min: Positive = 120


class SensorFailure(Check[SensorSettings]):
    alarm = AlarmType(
        "temperature_sensor_failure",
        ("transformer",),
        SensorSettings,
        meaning="A gauge reads what cannot be, has stood still while it should have moved by `stuck_k`, or has "
        "fallen silent while the other of the OTI and the WTI goes on.",
        needs="The OTI, the WTI or the ambient",
        action="Check the sensor and its wiring. An open sensor usually blocks the trip that it feeds.",
    )

    def observe(self, view: View) -> Observation | None:
        table, gauges = view.transformers, view.gauges
        if not (table and gauges):
            return None
        unit = table.asset
        absurd_c = np.column_stack([table.column(f"implausible_{name}_c") for name in ("oti", "wti", "ambient")])
        still = gauges.still_min > self.setting("stuck_min")[unit, None]
        stuck = still & (gauges.due_change_k > self.setting("stuck_k")[unit, None])
        stuck[:, 2] = gauges.still_min[:, 2] > self.setting("ambient_stuck_min")[unit]
        read = gauges.silent_min == 0
        silent = (gauges.silent_min > self.setting("silent_min")[unit, None]) & read[:, :2].any(axis=1)[:, None]
        failed = ~np.isnan(absurd_c) | stuck | silent

        def say(row: int) -> str:
            gauge = int(failed[row].argmax())
            name, column = list(GAUGES.items())[gauge]
            if not np.isnan(absurd_c[row, gauge]):
                what = f"reads {absurd_c[row, gauge]:g} C, so its circuit is open or shorted. It is not used"
            elif stuck[row, gauge]:
                due_k, still_min = gauges.due_change_k[row, gauge], gauges.still_min[row, gauge]
                what = f"is stuck at {table.column(column)[row]:g} C, and has been for {still_min:.0f} min"
                what += "" if np.isnan(due_k) else f", in which it should have moved by {due_k:.0f} K"
            else:
                what = f"has given no reading for {gauges.silent_min[row, gauge]:.0f} min or more"
            return f"The {name} of {self.assets[unit[row]]} {what}."

        # A stuck gauge is right twice a day.
        clearing = ~failed.any(axis=1) & ~still[:, :2].any(axis=1) & read.any(axis=1)
        return Observation(unit, table.time_us, failed.any(axis=1), clearing, say)
