"""The grid's quantities and the service's health, gathered afresh at each scrape."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from engine.clock import NEVER_US, SECOND_US
from engine.pipeline import Engine


@dataclass(frozen=True)
class ServiceHealth:
    lag_s: float
    connections: Mapping[str, bool]
    queue_depths: Mapping[str, int]
    received: Mapping[str, int]
    dropped: Mapping[str, int]
    frames: int
    influx_points: Mapping[str, int]


def registry(engine: Callable[[], Engine], health: Callable[[], ServiceHealth]) -> CollectorRegistry:
    collectors = CollectorRegistry()
    ProcessCollector(registry=collectors)
    collectors.register(_Tripwatch(engine, health))
    return collectors


class _Tripwatch(Collector):
    def __init__(self, engine: Callable[[], Engine], health: Callable[[], ServiceHealth]) -> None:
        self._engine, self._health = engine, health

    def collect(self) -> Iterator[Metric]:
        yield from self._quantities()
        yield from self._alarms()
        yield from self._devices()
        health = self._health()
        gauge, counter = GaugeMetricFamily, CounterMetricFamily
        yield gauge("tripwatch_lag_seconds", "How long the oldest message of the last batch waited", health.lag_s)
        yield counter("tripwatch_frames", "Phasor frames that were computed", health.frames)
        for family, name, label, values, text in (
            (gauge, "connection_up", "connection", health.connections, "Whether the connection works"),
            (gauge, "queue_depth", "queue", health.queue_depths, "Items that wait in the queue"),
            (counter, "messages", "connection", health.received, "MQTT messages received"),
            (counter, "dropped", "reason", health.dropped, "Messages, or items in them, that were not used"),
            (counter, "influx_points", "outcome", health.influx_points, "Points meant for InfluxDB"),
        ):
            metric = family(f"tripwatch_{name}", text, labels=[label])
            for key, value in values.items():
                metric.add_metric([key], value)
            yield metric

    def _quantities(self) -> Iterator[Metric]:
        for table in self._engine().current_tables():
            for name in table.names:
                values = table.column(name)
                # Prometheus counts all time in seconds.
                if name.endswith("_hours"):
                    name, values = name.replace("_hours", "_seconds"), values * 3600
                family = GaugeMetricFamily(f"tripwatch_{table.kind}_{name}", f"Latest {name}", labels=[table.kind])
                present = np.isfinite(values)
                for asset, value in zip(table.asset[present].tolist(), values[present].tolist(), strict=True):
                    family.add_metric([table.ids[asset]], value)
                yield family

    def _alarms(self) -> Iterator[Metric]:
        labels = ["code", "asset", "priority", "state"]
        family = GaugeMetricFamily("tripwatch_alarm_active", "Each alarm that is not normal", labels=labels)
        for alarm in self._engine().register.alarms.values():
            if alarm.state != "normal":
                family.add_metric([alarm.code, alarm.asset, alarm.priority, alarm.state], alarm.active)
        yield family

    def _devices(self) -> Iterator[Metric]:
        health = self._engine().health
        silence_s = np.where(health.heard_us == NEVER_US, np.nan, (self._engine().now_us - health.heard_us) / SECOND_US)
        for name, values, text in (
            ("silence_seconds", silence_s, "Time since the device was last heard"),
            ("clock_ahead_seconds", health.clock_ahead_s, "The device's stamp less its arrival"),
        ):
            family = GaugeMetricFamily(f"tripwatch_device_{name}", text, labels=["device"])
            for index in np.flatnonzero(np.isfinite(values)).tolist():
                family.add_metric([health.ids[index]], float(values[index]))
            yield family
