"""Oil that is hotter than its load explains, and a trip that the load is heading for."""

import numpy as np

from config.base import NotNegative, Positive
from config.site import Site
from engine.alarms.types import AlarmType, Priority, TimedSettings
from engine.basics.table import Table
from engine.plant.checks.bases import SelectiveCheck
from engine.plant.checks.check import Observation, T, View
from engine.plant.checks.temperatures import assumption


class ModelCheck(SelectiveCheck[T]):
    lack = "`thermal` data, or no terminal"

    def equipped(self, asset: str) -> object:
        return self.site.transformer[asset].thermal and self.site.terminals_of(asset)


class CoolingSettings(TimedSettings):
    priority: Priority = "high"
    on_delay_s: NotNegative = 1200
    off_delay_s: NotNegative = 600
    limit_k: Positive = 8
    rise_percent: NotNegative = 10
    dead_band_k: NotNegative = 3
    stage_margin_k: Positive = 5


class CoolingFailure(ModelCheck[CoolingSettings]):
    alarm = AlarmType(
        "cooling_failure",
        ("transformer",),
        CoolingSettings,
        meaning="The OTI is above the modelled top oil by `limit_k` plus `rise_percent` of the rise, or a cooling "
        "stage has not started `stage_margin_k` above its setting.",
        needs="The OTI, load and `thermal`; better with the ambient and `cooling_stage`",
        action="Check the fans, pumps, radiator valves and oil level. If they are sound, measure the harmonics.",
    )

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        stages = [unit.thermal.stages if unit.thermal else () for unit in site.transformers]
        # The temperature that ends each stage. Full cooling never ends.
        self._until_c = np.full((len(stages), max(map(len, stages), default=0) + 1), np.inf)
        for row, each in zip(self._until_c, stages, strict=True):
            row[: len(each)] = [stage.until_oil_c for stage in each]

    def observe(self, view: View) -> Observation | None:
        table = view.transformers
        if not (table and view.gauges):
            return None
        unit, oti_c, excess_k = table.asset, table.column("measured_oti_c"), table.column("oil_excess_k")
        rise_k = table.column("top_oil_c") - np.fmax(table.column("ambient_c"), table.column("assumed_ambient_c"))
        limit_k = self.setting("limit_k")[unit] + self.setting("rise_percent")[unit] / 100 * rise_k
        stage = np.nan_to_num(table.column("cooling_stage"), nan=np.inf).clip(0, self._until_c.shape[1] - 1).astype(int)
        until_c = self._until_c[unit, stage]
        not_started = oti_c > until_c + self.setting("stage_margin_k")[unit]
        # Oil cannot be hotter than the winding in it, so then it is a gauge that is wrong.
        doubted = view.gauges.frozen | (table.column("measured_wti_c") < oti_c - 5)

        def say(row: int) -> str:
            if not_started[row]:
                return (
                    f"The cooling of {self.assets[unit[row]]} is still at stage {stage[row]} with the oil at "
                    f"{oti_c[row]:.1f} C. The next stage should have started at {until_c[row]:g} C."
                )
            return self._too_hot(table, row)

        clearing = (excess_k < limit_k - self.setting("dead_band_k")[unit]) & ~not_started
        return Observation(unit, table.time_us, ((excess_k > limit_k) | not_started) & ~doubted, clearing, say)

    def _too_hot(self, table: Table, row: int) -> str:
        unit = self.site.transformers[table.asset[row]]
        oti_c, excess_k, load_pu = (table.column(name)[row] for name in ("measured_oti_c", "oil_excess_k", "load_pu"))
        ambient_c = table.column("ambient_c")[row]
        ambient = f"an ambient of {ambient_c:.0f} C"
        if unit.thermal and np.isnan(ambient_c):
            ambient = f"an assumed ambient of as much as {unit.thermal.max_ambient_c:g} C"
        return (
            f"The oil of {unit.id} is at {oti_c:.1f} C, which is {excess_k:.0f} K more than {load_pu:.0%} load "
            f"explains at {ambient}. It is poorly cooled."
        )


class AheadSettings(TimedSettings):
    on_delay_s: NotNegative = 120
    off_delay_s: NotNegative = 120
    within_min: Positive = 30


class TripAhead(ModelCheck[AheadSettings]):
    alarm = AlarmType(
        "thermal_trip_ahead",
        ("transformer",),
        AheadSettings,
        meaning="At the present load the OTI or the WTI will trip within `within_min`, though neither alarms yet.",
        needs="Load and `thermal`; better with the OTI and the ambient",
        action="Bring the load down to the limit in the message.",
    )

    def observe(self, view: View) -> Observation | None:
        table = view.transformers
        if not table:
            return None
        alarm_min, trip_min = table.column("time_to_alarm_min"), table.column("time_to_trip_min")
        load_pu, within_min = table.column("load_pu"), self.setting("within_min")[table.asset]

        def say(row: int) -> str:
            short, medium, long = (table.column(f"load_limit_{span}_pu")[row] for span in ("30min", "2h", "continuous"))
            return (
                f"At {load_pu[row]:.0%} load, {self.assets[table.asset[row]]} reaches an alarm temperature in "
                f"{alarm_min[row]:.0f} min and a trip in {trip_min[row]:.0f} min. It can carry {short:.0%} for 30 min, "
                f"{medium:.0%} for 2 h and {long:.0%} without end{assumption(table, row)}."
            )

        # Once a temperature alarms, that alarm carries the outlook.
        raising = (trip_min < within_min) & (alarm_min > 0)
        return Observation(
            table.asset, table.time_us, raising, ~np.isnan(load_pu) & ~(trip_min < 1.5 * within_min), say
        )
