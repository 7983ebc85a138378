"""Follows the plant's state, and runs the checks on it."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from config.site import Site
from engine.alarms.register import Register
from engine.basics.events import EventLog
from engine.basics.inputs import Measurement
from engine.basics.series import table_of
from engine.basics.table import Table
from engine.network.model import network_of
from engine.plant.checks.check import View
from engine.plant.checks.stage import Alarms
from engine.plant.meters.balance import BalanceMeter
from engine.plant.meters.buses import BusDiagnosis, Buses
from engine.plant.meters.flows import FlowMeter
from engine.plant.meters.generators import Generators
from engine.plant.meters.harmonics import HarmonicMeter
from engine.plant.meters.motors import Motors
from engine.plant.meters.samples import Moment, Sampler
from engine.plant.thermal.gauges import Gauges
from engine.plant.thermal.stage import Transformers
from engine.streams.health import Health
from engine.streams.quantities import BUS_QUANTITIES
from engine.streams.stage import Batch


class Plant:
    def __init__(
        self, site: Site, health: Health, events: EventLog, register: Register, transformers: Transformers | None = None
    ) -> None:
        network = network_of(site)
        self._health, self._events = health, events
        self._bus_ids = list(site.bus)
        self._transformers = transformers or Transformers(site)
        self._readings = {name: tracker.readings for name, tracker in self._transformers.trackers.items()}
        self._gauges = Gauges(len(site.transformers))
        self._harmonics = HarmonicMeter(site)
        self._generators = Generators(site)
        self._sampler = Sampler(site, network.galvanic_group[network.bus_of_terminal])
        self._buses = BusDiagnosis(network)
        self._flows = FlowMeter(site, self._readings)
        self._balance = BalanceMeter(network)
        self._motors = Motors(site)
        self._has_phases = np.zeros(len(site.buses), dtype=bool)
        self._alarms = Alarms(site, register)

    def add(self, measurement: Measurement) -> bool:
        """False for a repeat."""
        return self._transformers.add(measurement)

    def step(self, batch: Batch | None, now_us: int, last: bool) -> list[Table]:
        transformers = self._transformers.step(batch, now_us, last)
        gauges = self._gauges.step(transformers) if transformers else None
        view = View(now_us, batch, transformers, self._health, self._events, self._readings, last, gauges)
        tables = [transformers]
        if batch:
            self._sampler.add(batch.quantities, batch.leading)
            self._has_phases[batch.buses.asset] = True
            stators, generators = self._generators.step(batch.quantities) or (None, None)
            view = replace(view, stators=stators, harmonics=self._harmonics.step(batch.quantities))
            tables += [generators, view.harmonics]
        if moment := self._sampler.release(now_us, last):
            view = self._with_moment(view, moment, tables)
        self._alarms.step(view)
        return [table for table in tables if table]

    def taps(self, time_us: int | None = None, units: Iterable[str] | None = None) -> dict[str, int]:
        """The taps as reported."""
        taps = {name: self._readings[name].tap(time_us) for name in (self._readings if units is None else units)}
        return {name: tap for name, tap in taps.items() if tap is not None}

    def saved_state(self) -> dict[tuple[str, str], Any]:
        kinds: dict[str, dict[str, Any]] = {
            "thermal": {name: tracker.saved() for name, tracker in self._transformers.trackers.items()},
            "tap": self.taps(),
            "motor": self._motors.saved(),
            "inertia_s": self._generators.saved(),
        }
        state = {(kind, name): kept for kind, each in kinds.items() for name, kept in each.items() if kept is not None}
        return state | self._alarms.saved_state()

    def restore(self, state: dict[tuple[str, str], Any], now_us: int) -> None:
        for name, tracker in self._transformers.trackers.items():
            if saved := state.get(("thermal", name)):
                tracker.restore(saved)
            if tap := state.get(("tap", name)):
                tracker.readings.add(Measurement(name, {"tap": tap}, 0, now_us, retained=True))
        self._motors.restore({name: kept for (kind, name), kept in state.items() if kind == "motor"})
        self._generators.restore({name: kept for (kind, name), kept in state.items() if kind == "inertia_s"})
        self._alarms.restore(state)
        self._alarms.resume(now_us)

    def _with_moment(self, view: View, moment: Moment, tables: list[Table | None]) -> View:
        buses = self._buses.step(moment.samples, view.now_us)
        flows, balance = self._flows.step(moment), self._balance.step(moment, buses)
        motors = self._motors.step(moment.samples)
        tables += [
            self._open_delta_table(buses),
            self._flows.table(flows) if flows else None,
            self._balance.table(balance) if balance else None,
            self._motors.table(motors) if motors else None,
        ]
        return replace(view, moment=moment, buses=buses, flows=flows, balance=balance, motors=motors)

    def _open_delta_table(self, buses: Buses) -> Table | None:
        """The streams give a bus's voltages only from its phases."""
        rows = ~self._has_phases[buses.bus]
        if not rows.any():
            return None
        columns = dict(zip(BUS_QUANTITIES, (buses.v0_pu, buses.v1_pu, buses.v2_pu), strict=True))
        return table_of("bus", self._bus_ids, buses.bus, buses.time_us, columns)[rows]
