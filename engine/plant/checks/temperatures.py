"""Hot oil and hot windings."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np
from pydantic import Field

from config.base import NotNegative
from config.site import Site
from config.thermal import Thermal
from engine.alarms.types import AlarmType, Priority, TimedSettings
from engine.basics.table import Table
from engine.plant.checks.check import Check, Observation, View, listed


class Settings(TimedSettings):
    priority: Priority = "high"
    on_delay_s: NotNegative = 60
    limit_c: float | None = Field(None, description="Absent: the transformer's oti_alarm_c or wti_alarm_c")
    dead_band_k: NotNegative = 3


class _Temperature(Check[Settings]):
    """Goes by the highest of the readings, and by the model only where there is none."""

    limit_field: ClassVar[str]
    readings: ClassVar[dict[str, str]]
    modelled: ClassVar[dict[str, str]]

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        default_c = Thermal.model_fields[self.limit_field].default
        plate_c = [getattr(transformer.thermal, self.limit_field, default_c) for transformer in site.transformers]
        self._limit_c = np.where(np.isnan(self.setting("limit_c")), plate_c, self.setting("limit_c"))

    def blind_spots(self) -> Iterator[str]:
        yield from super().blind_spots()
        bare = [t.id for t in self.site.transformers if not (t.thermal and self.site.terminals_of(t.id))]
        if bare:
            yield f"only reported temperatures count for {listed(bare)}: the model needs `thermal` and a terminal"

    def observe(self, view: View) -> Observation | None:
        table = view.transformers
        if not table:
            return None
        sources = self.readings | self.modelled
        values_c = np.column_stack([table.column(name) for name in sources])
        values_c[~np.isnan(values_c[:, :-1]).all(axis=1), -1] = np.nan
        hottest_c, limit_c = np.fmax.reduce(values_c, axis=1), self._limit_c[table.asset]

        def say(row: int) -> str:
            source = list(sources.values())[np.nanargmax(values_c[row])]
            load_pu = table.column("load_pu")[row]
            return (
                f"{source} of {self.assets[table.asset[row]]} is {hottest_c[row]:.1f} C, against a limit of "
                f"{limit_c[row]:g} C" + ("." if np.isnan(load_pu) else f", at {load_pu:.0%} load.")
            ) + _outlook(table, row)

        clearing = hottest_c < limit_c - self.setting("dead_band_k")[table.asset]
        return Observation(table.asset, table.time_us, hottest_c > limit_c, clearing, say)


def _outlook(table: Table, row: int) -> str:
    trip_min, limit_pu = table.column("time_to_trip_min")[row], table.column("load_limit_continuous_pu")[row]
    if np.isnan(limit_pu):
        return ""
    trip = f" At this load it reaches a trip temperature in {trip_min:.0f} min." if trip_min > 0 else ""
    return f"{trip} It can carry {limit_pu:.0%} without end{assumption(table, row)}."


def assumption(table: Table, row: int) -> str:
    ambient_c = table.column("assumed_ambient_c")[row]
    return "" if np.isnan(ambient_c) else f", at an assumed ambient of {ambient_c:g} C"


class OilTemperature(_Temperature):
    alarm = AlarmType(
        "oil_temperature_high",
        ("transformer",),
        Settings,
        meaning="The top oil is above its alarm temperature.",
        needs="The OTI, or load and `thermal`",
        action="Check that the cooling runs, and reduce the load.",
    )
    limit_field = "oti_alarm_c"
    readings: ClassVar = {"measured_oti_c": "The OTI"}
    modelled: ClassVar = {"top_oil_c": "The modelled top oil"}


class WindingTemperature(_Temperature):
    alarm = AlarmType(
        "winding_temperature_high",
        ("transformer",),
        Settings,
        meaning="The winding is above its alarm temperature, by the WTI or by what the WTI should read.",
        needs="The WTI, or load and `thermal`",
        action="Reduce the load: insulation ages twice as fast for every 6 K.",
    )
    limit_field = "wti_alarm_c"
    readings: ClassVar = {"measured_wti_c": "The WTI", "wti_c": "The recomputed WTI"}
    modelled: ClassVar = {"hot_spot_c": "The modelled hot spot"}
