"""A standing zero-sequence voltage."""

from collections.abc import Iterator

from config.base import NotNegative, Positive
from engine.alarms.check import Check, Observation, View, listed
from engine.alarms.types import AlarmType, Priority, TimedSettings


class Settings(TimedSettings):
    priority: Priority = "high"
    on_delay_s: NotNegative = 3
    off_delay_s: NotNegative = 1
    limit_pu: Positive = 0.15
    dead_band_pu: NotNegative = 0.03


class NeutralShift(Check[Settings]):
    alarm = AlarmType(
        "neutral_shift",
        ("bus",),
        Settings,
        meaning="The neutral has moved from earth: most often a standing earth fault.",
        needs="Three phase voltages",
        action="Find and isolate the earth fault before a second phase breaks down.",
    )

    def blind_spots(self) -> Iterator[str]:
        yield from super().blind_spots()
        if unmeasured := [bus for bus in self.assets if not self.site.terminals_of(bus)]:
            yield f"no terminal measures {listed(unmeasured)}"

    def observe(self, view: View) -> Observation | None:
        if not view.batch:
            return None
        buses, quantities, rows = view.batch.buses, view.batch.quantities, view.batch.bus_rows
        shift_pu, limit_pu = buses.column("neutral_shift_pu"), self.setting("limit_pu")[buses.asset]

        def say(row: int) -> str:
            phases_pu = quantities.magnitudes[rows][row, :3] / quantities.rated_v[rows][row]
            return (
                f"The neutral of {self.assets[buses.asset[row]]} is shifted by {shift_pu[row]:.2f} pu, against a limit "
                f"of {limit_pu[row]:.2f}. Phases A, B and C stand at {', '.join(f'{pu:.2f}' for pu in phases_pu)} pu."
            )

        clearing = shift_pu < limit_pu - self.setting("dead_band_pu")[buses.asset]
        return Observation(buses.asset, buses.time_us, shift_pu > limit_pu, clearing, say)
