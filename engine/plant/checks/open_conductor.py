"""A phase that has stopped carrying load."""

import numpy as np

from config.base import NotNegative
from config.site import Site
from engine.alarms.types import AlarmType, Priority, TimedSettings
from engine.network.model import network_of
from engine.plant.checks.bases import phases
from engine.plant.checks.check import Check, Observation, View
from engine.plant.meters.echoes import Echoes
from engine.plant.meters.samples import FLOWING_A


class Settings(TimedSettings):
    priority: Priority = "high"
    on_delay_s: NotNegative = 5
    off_delay_s: NotNegative = 5


class OpenConductor(Check[Settings]):
    alarm = AlarmType(
        "open_conductor",
        ("terminal",),
        Settings,
        meaning="One phase of a load that was balanced carries under a tenth of the others' current.",
        needs="Three phase currents, of 10 A or more",
        action="Look for a broken conductor or jumper, an open pole or a blown fuse. A fallen conductor may be live.",
    )

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        network = network_of(site)
        # A feeder says more about the place than the transformer that supplies it.
        supply = [site.kind.get(t.asset or "") in ("transformer", "source", "generator") for t in site.terminals]
        rank = np.argsort(np.lexsort((network.supply_rank[network.bus_of_terminal], np.array(supply))))
        self._echoes = Echoes(network, network.bus_of_terminal, rank, self.settings, alike=0)

    def observe(self, view: View) -> Observation | None:
        if not (view.buses and view.moment):
            return None
        samples = view.moment.samples
        terminal, time_us, phases_a = samples.terminal, samples.time_us, np.abs(samples.i_a)
        phase = phases_a.argmin(axis=1)

        def say(row: int) -> str:
            shift_pu = abs(samples.v012_pu[row, 0])
            shift = f" It has shifted the neutral by {shift_pu:.2f} pu." if shift_pu > 0.05 else ""
            return (
                f"Phase {'ABC'[phase[row]]} is open on the circuit through {self.assets[terminal[row]]}: "
                f"A, B and C carry {phases(phases_a[row], 0)} A.{shift}"
            )

        raising = self._echoes.firsts(view.events, terminal, time_us, samples.before_us, view.buses.phase_open, phase)
        lowest_a, highest_a = phases_a.min(axis=1), phases_a.max(axis=1)
        return Observation(terminal, time_us, raising, (lowest_a > 0.3 * highest_a) | (highest_a < FLOWING_A / 5), say)
