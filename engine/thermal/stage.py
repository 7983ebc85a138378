"""Feeds every transformer's tracker, and gathers what they say into one table."""

from collections import deque

import numpy as np

from config.site import Site
from engine.clock import to_us
from engine.inputs import Measurement
from engine.streams.stage import Batch
from engine.table import Table
from engine.thermal.loads import Loads
from engine.thermal.tracker import Status, Tracker


class Transformers:
    def __init__(self, site: Site) -> None:
        self._loads = Loads(site)
        self.trackers = {transformer.id: Tracker(transformer) for transformer in site.transformers}
        self._ids = list(self.trackers)
        self._index = {name: index for index, name in enumerate(self._ids)}
        self._waiting: deque[tuple[int, int, str]] = deque()
        # Longer than a frame's wait, so that a reading comes after the load of the same moment.
        self._wait_us = 2 * to_us(site.timing.frame_lateness_s)

    def add(self, measurement: Measurement) -> None:
        time_us = self.trackers[measurement.transformer].readings.add(measurement)
        self._waiting.append((measurement.arrival_us + self._wait_us, time_us, measurement.transformer))

    def step(self, batch: Batch | None, now_us: int, everything: bool = False) -> Table | None:
        statuses: dict[tuple[int, int], Status] = {}
        for index, at_us, load_pu, from_hv in self._loads.step(batch) if batch else ():
            tracker = self.trackers[self._ids[index]]
            # The HV winding's rated current follows its tap.
            turns_pu = tracker.transformer.tap_voltage_pu(tracker.readings.tap(at_us)) if from_hv else 1
            statuses[index, at_us] = tracker.load(at_us, load_pu * turns_pu, now_us)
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
