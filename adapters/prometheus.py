"""The grid's quantities and the service's health, gathered afresh at each scrape."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from pydantic_core import to_json

from engine.basics.arrays import Floats, Ints
from engine.basics.clock import NEVER_US, SECOND_US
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
    unheard_s: float = 0


class _Gauges(NamedTuple):
    """One metric of many assets. A value that is not finite is absent."""

    name: str
    text: str
    label: str
    ids: Sequence[str]
    asset: Ints
    values: Floats


def registry(engine: Callable[[], Engine], health: Callable[[], ServiceHealth]) -> CollectorRegistry:
    return _registry(_Assets(engine), _Service(engine, health))


def scraper(engine: Callable[[], Engine], health: Callable[[], ServiceHealth]) -> Callable[[], Iterator[bytes]]:
    """The text of `registry`, in parts. The library takes seconds over a large site's 300,000 samples."""
    few = _registry(_Service(engine, health))
    escapes = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})
    labels: dict[str, tuple[Sequence[str], NDArray[np.object_]]] = {}

    def lines(gauges: _Gauges) -> str:
        name, text, label, ids, asset, values = gauges
        if label not in labels or labels[label][0] is not ids:
            labels[label] = ids, np.array([f'{{{label}="{each.translate(escapes)}"}} ' for each in ids], dtype=object)
        present = np.isfinite(values)
        parts = [f"\n{name}"] * (3 * int(present.sum()))
        if parts:
            parts[1::3] = labels[label][1][asset[present]].tolist()
            parts[2::3] = to_json(values[present].tolist()).decode()[1:-1].split(",")
        return f"# HELP {name} {text}\n# TYPE {name} gauge{''.join(parts)}\n"

    def scrape() -> Iterator[bytes]:
        # The values are all taken now, and each metric is written when it is asked for.
        taken = list(_gauges(engine()))
        return chain([generate_latest(few)], (lines(gauges).encode() for gauges in taken))

    return scrape


def _registry(*own: Collector) -> CollectorRegistry:
    collectors = CollectorRegistry()
    ProcessCollector(registry=collectors)
    for collector in own:
        collectors.register(collector)
    return collectors


def _gauges(engine: Engine) -> Iterator[_Gauges]:
    for table in engine.current_tables():
        for name in table.names:
            values = table.column(name)
            # Prometheus counts all time in seconds.
            if name.endswith("_hours"):
                name, values = name.replace("_hours", "_seconds"), values * 3600
            yield _Gauges(
                f"tripwatch_{table.kind}_{name}", f"Latest {name}", table.kind, table.ids, table.asset, values
            )
    health = engine.health
    silence_s = np.where(health.heard_us == NEVER_US, np.nan, (engine.now_us - health.heard_us) / SECOND_US)
    for name, values, text in (
        ("silence_seconds", silence_s, "Time since the device was last heard"),
        ("clock_ahead_seconds", health.clock_ahead_s.copy(), "The device's stamp less its arrival"),
    ):
        yield _Gauges(f"tripwatch_device_{name}", text, "device", health.ids, np.arange(len(values)), values)


class _Assets(Collector):
    def __init__(self, engine: Callable[[], Engine]) -> None:
        self._engine = engine

    def collect(self) -> Iterator[Metric]:
        for name, text, label, ids, asset, values in _gauges(self._engine()):
            family, present = GaugeMetricFamily(name, text, labels=[label]), np.isfinite(values)
            for index, value in zip(asset[present].tolist(), values[present].tolist(), strict=True):
                family.add_metric([ids[index]], value)
            yield family


class _Service(Collector):
    def __init__(self, engine: Callable[[], Engine], health: Callable[[], ServiceHealth]) -> None:
        self._engine, self._health = engine, health

    def collect(self) -> Iterator[Metric]:
        yield from self._alarms()
        health = self._health()
        gauge, counter = GaugeMetricFamily, CounterMetricFamily
        yield gauge("tripwatch_lag_seconds", "How long the oldest message of the last batch waited", health.lag_s)
        yield counter("tripwatch_frames", "Phasor frames that were computed", health.frames)
        yield counter(
            "tripwatch_phasors_unheard_seconds", "Time for which the phasors' link was lost", health.unheard_s
        )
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

    def _alarms(self) -> Iterator[Metric]:
        labels = ["code", "asset", "priority", "state"]
        family = GaugeMetricFamily("tripwatch_alarm_active", "Each alarm that is not normal", labels=labels)
        for alarm in self._engine().register.alarms.values():
            if alarm.state != "normal":
                family.add_metric([alarm.code, alarm.asset, alarm.priority, alarm.state], alarm.active)
        yield family
