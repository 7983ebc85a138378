"""A transformer's reported temperatures and tap, looked up by time."""

from array import array
from bisect import bisect_right, insort
from operator import attrgetter
from typing import NamedTuple

from engine.basics.clock import MINUTE_US, NEVER_US, plausible
from engine.basics.inputs import Measurement
from engine.plant.thermal.skew import TOLERANCE_US, Skew

MAX_AGE_US = 30 * MINUTE_US
_KEPT = 5000
# An open or shorted sensor drives its transmitter to one end of the scale.
_PLAUSIBLE_C = {"oti_c": (-55, 180), "wti_c": (-55, 220), "ambient_c": (-65, 65)}


class _Reading(NamedTuple):
    time_us: int
    value: float
    arrival_us: int


_time = attrgetter("time_us")


class Readings:
    def __init__(self) -> None:
        self._series: dict[str, list[_Reading]] = {}
        # Hashes of the last measurements, which whole would take megabytes for each transformer.
        self._seen = array("q")
        self._stamp_us = self._latest_us = NEVER_US
        self.skew, self.load_skew = Skew(), Skew()

    def is_repeat(self, measurement: Measurement) -> bool:
        """Remembers the measurement, and says whether it has come before."""
        time_us, before_us, self._stamp_us = measurement.time_us, self._stamp_us, measurement.time_us
        # A broken clock may give every measurement the same stamp.
        if time_us == before_us and not plausible(time_us, measurement.arrival_us):
            return False
        # Of the text, as the numbers -1 and -2 hash alike.
        key = hash(repr((time_us, [(name, float(value)) for name, value in measurement.values.items()])))
        if time_us <= self._latest_us and key in self._seen:
            return True
        self._latest_us = max(self._latest_us, time_us)
        self._seen.append(key)
        del self._seen[:-_KEPT]
        return False

    def add(self, measurement: Measurement) -> int:
        """Returns the time that the measurement is filed under: its arrival, if its stamp cannot be right."""
        time_us, arrival_us = measurement.time_us, measurement.arrival_us
        if not plausible(time_us, arrival_us) or time_us > arrival_us + TOLERANCE_US:
            time_us = 0 if measurement.retained else arrival_us
        reset = not measurement.retained and self.skew.observe(time_us, arrival_us)
        for name, value in measurement.values.items():
            series = self._series.setdefault(name, [])
            if reset:
                # What was stamped before the clock went back would pass for newer than this.
                del series[bisect_right(series, time_us, key=_time) :]
            insort(series, _Reading(time_us, value, NEVER_US if measurement.retained else arrival_us))
            del series[:-_KEPT]
        return time_us

    def beside_load_us(self, load_us: int) -> int:
        """A load's stamp, as the readings' clock would have it."""
        return load_us - self.load_skew.ahead_us + self.skew.ahead_us

    def temperature_c(self, name: str, time_us: int, now_us: int) -> tuple[float | None, float | None]:
        """The reading if it can be true, and the reading if it cannot."""
        series = self._series.get(name)
        if not series:
            return None, None
        # Nearly always, the last reading is the one.
        at_us, value_c, arrival_us = series[-1]
        if at_us > time_us:
            position = bisect_right(series, time_us, key=_time)
            at_us = series[position - 1].time_us if position else NEVER_US
            value_c = series[position - 1].value if time_us - at_us <= MAX_AGE_US else value_c
        # The thermometer's clock may disagree with the load's; what has just arrived is current all the same.
        if time_us - at_us > MAX_AGE_US and now_us - arrival_us > MAX_AGE_US:
            return None, None
        low_c, high_c = _PLAUSIBLE_C[name]
        return (value_c, None) if low_c <= value_c <= high_c else (None, value_c)

    def tap(self, time_us: int | None = None) -> int | None:
        return self._setting("tap", time_us)

    def cooling_stage(self, time_us: int) -> int | None:
        return self._setting("cooling_stage", time_us)

    def last_tap_change(self, time_us: int) -> tuple[int, int, int] | None:
        """The time of the last one that is still kept, up to this time, and the taps before and after it."""
        series = self._series.get("tap", [])
        for position in range(bisect_right(series, time_us, key=_time) - 1, 0, -1):
            before, after = series[position - 1 : position + 1]
            if before.value != after.value:
                return after.time_us, int(before.value), int(after.value)
        return None

    def _setting(self, name: str, time_us: int | None) -> int | None:
        """A position is sent on change, so it never grows old."""
        series = self._series.get(name)
        if not series:
            return None
        at_us, value, _ = series[-1]
        if time_us is not None and at_us > time_us:
            value = series[max(bisect_right(series, time_us, key=_time) - 1, 0)].value
        return int(value)

    def forget_before(self, time_us: int) -> None:
        oldest_us = time_us - MAX_AGE_US
        for series in self._series.values():
            if len(series) > 1 and series[1].time_us <= oldest_us:
                del series[: bisect_right(series, oldest_us, key=_time) - 1]
