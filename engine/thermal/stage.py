"""Feeds every transformer's tracker, and gathers what they say into one table."""

from collections import deque

import numpy as np

from config.site import Site
from engine.arrays import groups
from engine.clock import to_us
from engine.inputs import Measurement
from engine.streams.stage import Batch
from engine.table import Table
from engine.thermal.tracker import Status, Tracker


class Transformers:
    def __init__(self, site: Site) -> None:
        self._site = site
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
        if batch:
            frames, rows = batch.quantities.frames, np.flatnonzero(batch.load_rows)
            worst_phase_a = batch.quantities.magnitudes[rows, 3:6].max(axis=1)
            for index, group in groups(frames.terminal[rows]):
                terminal, time_us = self._site.terminals[index], frames.time_us[rows[group]]
                tracker = self.trackers[terminal.asset or ""]
                transformer = tracker.transformer
                rated_a = transformer.mva * 1e6 / (3 * self._site.bus[terminal.bus].phase_voltage_v)
                if terminal.bus == transformer.hv:
                    rated_a /= transformer.tap_voltage_pu(tracker.readings.tap(int(time_us[0])))
                for at_us, status in tracker.load(time_us, worst_phase_a[group] / rated_a, now_us):
                    statuses[self._index[transformer.id], at_us] = status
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
