"""Load that comes near enough to a distance zone to trip it."""

from collections.abc import Iterator

import numpy as np

from config.base import NotNegative
from config.site import Site
from engine.alarms.types import AlarmType, Priority, TimedSettings
from engine.basics.arrays import groups, take_rows
from engine.basics.phasors import divide
from engine.elements.distance import Distance
from engine.elements.relay import of_type
from engine.plant.checks.check import Check, Observation, View

# Lower voltage or more unbalance than this is a fault, not load.
_MIN_VOLTAGE_PU = 0.7
_MAX_UNBALANCE = 0.2
_MAX_VOLTAGE_UNBALANCE = 0.07


class Settings(TimedSettings):
    priority: Priority = "high"
    on_delay_s: NotNegative = 5
    off_delay_s: NotNegative = 5
    margin_percent: NotNegative = 20
    dead_band_percent: NotNegative = 5


class LoadEncroachment(Check[Settings]):
    alarm = AlarmType(
        "load_encroachment",
        ("terminal",),
        Settings,
        meaning="The load impedance is inside a distance zone, or within the margin of it.",
        needs="Voltages, currents and a distance element",
        action="Reduce the flow, above all the reactive flow, before the zone trips on load.",
    )

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._zones = [
            [(relay, zone) for relay in site.relays_at(name) for zone in of_type(relay, Distance)]
            for name in self.assets
        ]
        self._watched = np.array([bool(zones) for zones in self._zones], dtype=bool)
        self._raise_pu = 1 + self.setting("margin_percent") / 100
        self._clear_pu = self._raise_pu + self.setting("dead_band_percent") / 100
        extents_ohm = [max((zone.extent_ohm for _, zone in zones), default=0) for zones in self._zones]
        self._near_ohm = self._clear_pu * extents_ohm

    def idle(self) -> bool:
        return not any(self._zones)

    def blind_spots(self) -> Iterator[str]:
        if not any(self._zones):
            yield "the site has no distance element"

    def observe(self, view: View) -> Observation | None:
        if not view.batch:
            return None
        quantities = view.batch.quantities
        rows = np.flatnonzero(self._watched.take(quantities.frames.terminal))
        terminal, time_us = quantities.frames.terminal[rows], quantities.frames.time_us[rows]
        # Nearly always, every load is far from its zones.
        if (quantities.v012_v[:, 1].take(rows) > quantities.i012_a[:, 1].take(rows) * self._near_ohm[terminal]).all():
            none = np.zeros(len(rows), dtype=bool)
            return Observation(terminal, time_us, none, ~none, lambda _: "")
        (_, v1_v, v2_v), (_, i1_a, i2_a) = take_rows(quantities.v012_v, rows).T, take_rows(quantities.i012_a, rows).T
        z_ohm = divide(quantities.v012[rows, 1], quantities.i012[rows, 1])
        # A blown fuse lowers the impedance too, and has an alarm of its own.
        balanced = (i2_a < _MAX_UNBALANCE * i1_a) & (v2_v < _MAX_VOLTAGE_UNBALANCE * v1_v)
        load = balanced & (v1_v > _MIN_VOLTAGE_PU * quantities.rated_v[rows]) & ~quantities.frames.retained[rows]
        needed_pu, nearest = np.full(len(terminal), np.inf), np.zeros(len(terminal), dtype=int)
        near = np.flatnonzero(load & (np.abs(z_ohm) < self._near_ohm[terminal]))
        for index, group in groups(terminal[near]):
            each_pu = np.array([zone.reach_needed_pu(z_ohm[near[group]]) for _, zone in self._zones[index]])
            needed_pu[near[group]], nearest[near[group]] = each_pu.min(axis=0), each_pu.argmin(axis=0)

        def say(row: int) -> str:
            relay, zone = self._zones[terminal[row]][nearest[row]]
            where = "inside" if needed_pu[row] < 1 else f"only {needed_pu[row] - 1:.0%} outside"
            return (
                f"The load at {relay.terminal} measures {abs(z_ohm[row]):.1f} ohm at "
                f"{np.angle(z_ohm[row], deg=True):.0f} degrees, {where} {zone.id} of {relay.id}."
            )

        raising, clearing = needed_pu < self._raise_pu[terminal], needed_pu > self._clear_pu[terminal]
        return Observation(terminal, time_us, raising, clearing, say)
