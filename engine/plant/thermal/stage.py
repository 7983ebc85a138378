"""Feeds every transformer's tracker, and gathers what they say into one table."""

from collections import deque

import numpy as np

from config.site import Site
from engine.basics.clock import to_us
from engine.basics.inputs import Measurement
from engine.basics.table import Table
from engine.plant.thermal.loads import Loads
from engine.plant.thermal.tracker import Status, Tracker
from engine.streams.stage import Batch


class Transformers:
    def __init__(self, site: Site) -> None:
        self._loads = Loads(site)
        self.trackers = {transformer.id: Tracker(transformer) for transformer in site.transformers}
        self._ids = list(self.trackers)
        self._index = {name: index for index, name in enumerate(self._ids)}
        self._waiting: deque[tuple[int, int, str]] = deque()
        # Longer than a frame's wait, so that a reading comes after the load of the same moment.
        self._wait_us = 2 * to_us(site.timing.frame_lateness_s)

    def add(self, measurement: Measurement) -> bool:
        """False for a repeat."""
        readings = self.trackers[measurement.transformer].readings
        if readings.is_repeat(measurement):
            return False
        time_us = readings.add(measurement) - readings.skew.ahead_us
        self._waiting.append((measurement.arrival_us + self._wait_us, time_us, measurement.transformer))
        return True

    def step(self, batch: Batch | None, now_us: int, everything: bool = False) -> Table | None:
        statuses: dict[tuple[int, int], Status] = {}
        loads = list(self._loads.step(batch)) if batch else []
        # Of an array of frames, only the newest tells of the clock.
        for index, newest in {load.unit: load for load in loads}.items():
            self.trackers[self._ids[index]].load_arrived(newest.time_us, newest.arrival_us)
        for index, load_us, _, load_pu, from_hv in loads:
            tracker = self.trackers[self._ids[index]]
            if from_hv:
                # The HV winding's rated current follows its tap.
                tap = tracker.readings.tap(tracker.readings.beside_load_us(load_us))
                load_pu *= tracker.transformer.tap_voltage_pu(tap)
            at_us, status = tracker.load(load_us, load_pu, now_us)
            statuses[index, at_us] = status
        due = []
        while self._waiting and (everything or self._waiting[0][0] <= now_us):
            due.append(self._waiting.popleft()[1:])
        for reading_us, name in sorted(due):
            for at_us, status in self.trackers[name].reading_due(reading_us, now_us):
                statuses[self._index[name], at_us] = status
        if not statuses:
            return None
        keys = sorted(statuses)
        asset, at = np.array(keys, dtype=np.int64).T
        values = np.array([statuses[key] for key in keys], dtype=float)
        return Table("transformer", self._ids, Status._fields, asset, at, values, np.zeros(len(keys), dtype=bool))
