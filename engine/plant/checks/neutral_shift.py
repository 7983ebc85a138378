"""A standing earth fault, with its phase and its feeder."""

from collections.abc import Iterator

import numpy as np

from config.base import NotNegative, Positive
from config.site import Site
from engine.alarms.types import AlarmType, Priority, TimedSettings
from engine.plant.checks.bases import BusCheck, phases
from engine.plant.checks.check import Observation, View, listed
from engine.plant.meters.buses import Buses, Finding
from engine.plant.meters.earth_faults import faulted_feeder, faulted_phase
from engine.plant.meters.generators import blind_zone_pu, unit_connected
from engine.plant.meters.samples import Samples


class Settings(TimedSettings):
    priority: Priority = "high"
    on_delay_s: NotNegative = 3
    off_delay_s: NotNegative = 1
    limit_pu: Positive = 0.15
    dead_band_pu: NotNegative = 0.03


class NeutralShift(BusCheck[Settings]):
    alarm = AlarmType(
        "neutral_shift",
        ("bus",),
        Settings,
        meaning="A standing earth fault has moved the neutral. The message names the phase and the feeder.",
        needs="Three phase voltages or an open delta; for the feeder, its currents or a core balance",
        action="Find and isolate the earth fault before a second phase breaks down.",
    )

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        # Above this, a generator's own terminal raises stator_earth_fault for its bus.
        self._stator_pu = np.full(len(site.terminals), np.inf)
        for generator in site.generators:
            for terminal in site.terminals_of(generator.id) if unit_connected(site, generator) else ():
                self._stator_pu[site.terminal_index[terminal.id]] = blind_zone_pu(site, generator)

    def blind_spots(self) -> Iterator[str]:
        yield from super().blind_spots()
        if unmeasured := [bus for bus in self.assets if not self.site.terminals_of(bus)]:
            yield f"no terminal measures {listed(unmeasured)}"

    def observe(self, view: View) -> Observation | None:
        buses = view.buses
        if not (buses and view.moment):
            return None
        samples, shift_pu, limit_pu = view.moment.samples, buses.v0_pu, self.setting("limit_pu")[buses.bus]
        raising = (shift_pu > limit_pu) & (buses.finding == Finding.BELIEVED)
        if raising.any():
            in_stator = np.abs(samples.v012_pu[:, 0]) > self._stator_pu[samples.terminal]
            raising &= ~np.isin(np.arange(len(raising)), buses.row_of_sample[in_stator])

        def say(row: int) -> str:
            return (
                f"The neutral of {self.assets[buses.bus[row]]} is shifted by {shift_pu[row]:.2f} pu, against a limit "
                f"of {limit_pu[row]:.2f}. {self._phase(samples, buses, row)} {self._feeder(samples, buses, row)}"
            )

        clearing = shift_pu < limit_pu - self.setting("dead_band_pu")[buses.bus]
        return self.observation(view, buses, shift_pu, raising, clearing, say)

    def _phase(self, samples: Samples, buses: Buses, row: int) -> str:
        if np.isnan(buses.v1_pu[row]):
            fuse = ", nor rule out a blown primary fuse" if buses.fuse_possible[row] else ""
            return f"An open delta alone cannot name the phase{fuse}."
        phase = faulted_phase(samples.v_pu[buses.sample[row]], self.site.buses[buses.bus[row]].earthing)
        return f"Phase {phase} has an earth fault: A, B and C stand at {phases(buses.phases_pu[row])} pu."

    def _feeder(self, samples: Samples, buses: Buses, row: int) -> str:
        found = faulted_feeder(self.site, samples, np.flatnonzero(buses.row_of_sample == row), int(buses.sample[row]))
        if found is None:
            return "No measured feeder stands out: open them in turn until the shift goes."
        terminal, current_a = found
        where = f"{terminal.id} ({terminal.asset})" if terminal.asset else terminal.id
        return f"The fault is beyond {where}, whose residual current of {current_a:.3g} A no healthy feeder would draw."
