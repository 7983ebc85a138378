"""Vars that go round between transformers in parallel."""

from collections.abc import Iterator

import numpy as np
from pydantic import Field

from config.base import NotNegative, Positive
from config.site import Site
from engine.alarms.types import AlarmType, TimedSettings
from engine.plant.checks.check import Check, Observation, View
from engine.plant.meters.flows import parallel_groups, rated_current_a


class Settings(TimedSettings):
    on_delay_s: NotNegative = 300
    off_delay_s: NotNegative = 30
    limit_percent: Positive = Field(7.5, description="Of a unit's rated current")
    dead_band_percent: NotNegative = 1
    intended: bool = Field(False, description="The taps are staggered on purpose; set it on any unit of the group")


class CirculatingCurrent(Check[Settings]):
    alarm = AlarmType(
        "circulating_current",
        ("transformer",),
        Settings,
        meaning="Reactive current circulates between parallel units. It names the first of them that is in service.",
        needs="Currents on the LV side of every unit between the same two buses",
        action="Bring the taps into step, and check the paralleling control. If it is meant, set `intended`.",
    )

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._group = {index: group for group in parallel_groups(site) for index in group}
        self._rated_a = np.array([rated_current_a(site, unit, unit.lv) for unit in site.transformers])
        self._intended = np.zeros(len(self.assets), dtype=bool)
        for index, group in self._group.items():
            self._intended[index] = any(self.settings[mate].intended for mate in group)

    def idle(self) -> bool:
        return not self._group

    def blind_spots(self) -> Iterator[str]:
        if self.idle():
            yield "no transformers in parallel all have an LV terminal"

    def observe(self, view: View) -> Observation | None:
        if not view.flows:
            return None
        flows, circulation = view.flows, view.flows.circulation
        rows = np.flatnonzero(~np.isnan(circulation.worst_a))
        unit, worst, current_a = flows.unit[rows], circulation.worst[rows], circulation.worst_a[rows]
        percent, limit = 100 * np.abs(current_a.imag) / self._rated_a[worst], self.setting("limit_percent")[unit]
        watched = circulation.speaks[rows] & ~self._intended[unit]
        # Taps drive reactive current. Units that differ in their watts are not in parallel, or have a CT reversed.
        raising = watched & (percent > limit) & (np.abs(current_a.imag) > np.abs(current_a.real))

        def say(row: int) -> str:
            names, at_us = [self.assets[mate] for mate in self._group[unit[row]]], int(flows.time_us[rows[row]])
            amperes, by_taps_a = abs(current_a[row]), circulation.worst_by_taps_a[rows[row]]
            mvar = abs(current_a[row].imag) / self._rated_a[worst[row]] * self.site.transformers[worst[row]].mva
            taps = [view.readings[name].tap(at_us) for name in names]
            cause = ""
            if None not in taps:
                fits = abs(by_taps_a - amperes) < 0.15 * amperes
                verdict = "" if fits else ", so a tap indication or a nameplate is wrong"
                cause = f" The reported taps, {' and '.join(map(str, taps))}, would drive {by_taps_a:.0f} A{verdict}."
            return (
                f"{amperes:.0f} A ({percent[row]:.0f}% of rated) circulate between {' and '.join(names)}. "
                f"{self.assets[worst[row]]} {'gives out' if current_a[row].imag > 0 else 'takes in'} "
                f"{mvar * np.nan_to_num(flows.lv_pu[rows[row]], nan=1):.3g} Mvar, and the loop uses up "
                f"{circulation.loss_mvar[rows[row]]:.3g} Mvar.{cause}"
            )

        clearing = ~watched | (percent < limit - self.setting("dead_band_percent")[unit])
        return Observation(unit, flows.time_us[rows], raising, clearing, say)
