"""A transformer's reported temperatures and tap, looked up by time."""

from bisect import bisect_right, insort
from typing import NamedTuple

from engine.clock import MINUTE_US, NEVER_US, SECOND_US, plausible
from engine.inputs import Measurement

MAX_AGE_US = 30 * MINUTE_US
_KEPT = 5000
_AHEAD_US = 5 * SECOND_US


class _Reading(NamedTuple):
    time_us: int
    value: float
    arrival_us: int


class Readings:
    def __init__(self) -> None:
        self._series: dict[str, list[_Reading]] = {}

    def add(self, measurement: Measurement) -> int:
        """Returns the time that the measurement is filed under: its arrival, if its stamp cannot be right."""
        time_us, arrival_us = measurement.time_us, measurement.arrival_us
        if not plausible(time_us, arrival_us) or time_us > arrival_us + _AHEAD_US:
            time_us = 0 if measurement.retained else arrival_us
        for name, value in measurement.values.items():
            series = self._series.setdefault(name, [])
            insort(series, _Reading(time_us, value, NEVER_US if measurement.retained else arrival_us))
            del series[:-_KEPT]
        return time_us

    def temperature_c(self, name: str, time_us: int, now_us: int) -> float | None:
        series = self._series.get(name, [])
        position = bisect_right(series, time_us, key=_time)
        if position and time_us - series[position - 1].time_us <= MAX_AGE_US:
            return series[position - 1].value
        # The thermometer's clock may disagree with the load's; what has just arrived is current all the same.
        return series[-1].value if series and now_us - series[-1].arrival_us <= MAX_AGE_US else None

    def tap(self, time_us: int | None = None) -> int | None:
        """A tap is sent on change, so it never grows old."""
        series = self._series.get("tap", [])
        position = len(series) if time_us is None else bisect_right(series, time_us, key=_time)
        return int(series[max(position - 1, 0)].value) if series else None

    def forget_before(self, time_us: int) -> None:
        for series in self._series.values():
            del series[: max(bisect_right(series, time_us - MAX_AGE_US, key=_time) - 1, 0)]


def _time(reading: _Reading) -> int:
    return reading.time_us
