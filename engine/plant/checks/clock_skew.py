"""A device whose stamps disagree with their arrival."""

import numpy as np

from config.base import NotNegative, Positive
from config.site import Site
from engine.alarms.types import AlarmType, Priority, TimedSettings
from engine.plant.checks.check import Check, Observation, View
from engine.streams.health import PUBLISHING_KINDS, publishers


class Settings(TimedSettings):
    priority: Priority = "low"
    on_delay_s: NotNegative = 10
    off_delay_s: NotNegative = 10
    limit_s: Positive = 2
    dead_band_s: NotNegative = 0.5


class ClockSkew(Check[Settings]):
    alarm = AlarmType(
        "clock_skew",
        PUBLISHING_KINDS,
        Settings,
        meaning="A stream's stamps are off their arrival, or an event's lie in the future or before 2001.",
        needs="Arrival times",
        action="Check the device's time source and its link's delay. If all devices alarm, check this server's clock.",
    )
    sampled = False

    def watched(self, site: Site) -> list[str]:
        return publishers(site)

    def observe(self, view: View) -> Observation | None:
        ahead_s, limit_s, count = view.health.clock_ahead_s, self.setting("limit_s"), len(self.assets)

        def say(row: int) -> str:
            sense = "ahead of" if ahead_s[row] > 0 else "behind"
            return f"The stamps of {self.assets[row]} are {_span(abs(ahead_s[row]))} {sense} their arrival."

        raising, clearing = np.abs(ahead_s) > limit_s, np.abs(ahead_s) < limit_s - self.setting("dead_band_s")
        return Observation(np.arange(count), np.full(count, view.now_us), raising, clearing, say)


def _span(seconds: float) -> str:
    for unit, length_s in (("years", 365.25 * 86400), ("days", 86400), ("min", 60)):
        if seconds >= 2 * length_s:
            return f"{seconds / length_s:.0f} {unit}"
    return f"{seconds:.1f} s"
