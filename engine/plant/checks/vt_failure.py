"""A voltage that has gone from the instruments, but not from the plant."""

from collections.abc import Iterator

import numpy as np

from config.base import NotNegative, Positive
from config.site import Site
from engine.alarms.types import AlarmType, Priority, TimedSettings
from engine.plant.checks.bases import phases
from engine.plant.checks.check import Check, Observation, View
from engine.plant.meters.buses import Finding
from engine.plant.meters.samples import FLOWING_A


class Settings(TimedSettings):
    priority: Priority = "high"
    on_delay_s: NotNegative = 3
    off_delay_s: NotNegative = 3
    open_delta_error_pu: Positive = 0.1


class VtFailure(Check[Settings]):
    alarm = AlarmType(
        "vt_failure",
        ("bus", "terminal"),
        Settings,
        meaning="Phase voltages are lost with no sign of it in the currents, or an open delta disagrees with them. "
        "It names the terminal where another on the bus is sound, and else the bus.",
        needs="Three phase voltages; for the loss of all three, currents too",
        action="Check the VT's fuses and MCB. Block the distance and directional elements that it feeds.",
    )

    def watched(self, site: Site) -> list[str]:
        return [*site.bus, *site.terminal]

    def idle(self) -> bool:
        return not self.site.terminals

    def blind_spots(self) -> Iterator[str]:
        if self.idle():
            yield "the site has no terminal"

    def observe(self, view: View) -> Observation | None:
        buses = view.buses
        if not (buses and view.moment):
            return None
        samples, bus_rows = view.moment.samples, len(buses.bus)
        asset = np.concatenate([buses.bus, len(self.site.buses) + samples.terminal])
        sample = np.concatenate([buses.sample, np.arange(len(samples))])
        v0_pu, v1_pu, _ = np.abs(samples.v012_pu).T
        limit_pu = self.setting("open_delta_error_pu")[asset[bus_rows:]]
        at_odds = (np.abs(samples.open_delta_pu - v0_pu) > limit_pu) & ~buses.vt_suspect
        raising = np.concatenate([buses.finding == Finding.VT_FAILURE, buses.vt_suspect & buses.witnessed | at_odds])
        # A VT is not shown to be mended by being dead.
        sound = ~buses.vt_suspect & ~at_odds & (v1_pu > 0.7)

        def say(row: int) -> str:
            name, own = self.assets[asset[row]], sample[row]
            if not buses.vt_suspect[own]:
                return (
                    f"The open delta at {name} shows a shift of {samples.open_delta_pu[own]:.2f} pu, but its phase "
                    f"voltages add up to {v0_pu[own]:.2f}. One of the two circuits is faulty."
                )
            phases_pu, load_a = np.abs(samples.v_pu[own]), abs(samples.i012_a[own, 1])
            lost = [phase for phase, pu in zip("ABC", phases_pu, strict=True) if pu < 0.8 * max(*phases_pu, 0.8)]
            evidence = f"a balanced load of {load_a:.0f} A flows on" if load_a > FLOWING_A else "no fault current shows"
            others = ", and another terminal on its bus is sound" if row >= bus_rows else ""
            return (
                f"The VT of {name} has lost phase {' and '.join(lost) or 'balance'}: A, B and C read "
                f"{phases(phases_pu)} pu, while {evidence}{others}."
            )

        return Observation(asset, samples.time_us[sample], raising, sound[sample], say, samples.before_us[sample])
