"""Controllers that keep undoing what they have just done."""

from collections import deque

import numpy as np
from pydantic import Field

from config.base import Positive
from config.site import Site
from engine.alarms.types import AlarmType, Priority, TimedSettings
from engine.basics.arrays import Floats, Ints, previous_in_group
from engine.basics.clock import MINUTE_US, NEVER_US, SECOND_US
from engine.basics.series import held, rows_of
from engine.plant.checks.bases import SelectiveCheck
from engine.plant.checks.check import Observation, T, View
from engine.plant.meters.layout import history, owners

_POLL_US = 5 * SECOND_US


class TapSettings(TimedSettings):
    priority: Priority = "low"
    reversals: int = Field(6, ge=2, le=1000)
    within_min: Positive = 30


class CapacitorSettings(TapSettings):
    within_min: Positive = 15


class _Hunting(SelectiveCheck[T]):
    """Counts changes of direction, so that a run of steps the same way is no hunting."""

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        count = len(self.assets)
        self._position = np.full(count, np.nan)
        self._rising: list[bool | None] = [None] * count
        self._reversals_us = [deque[int](maxlen=int(most)) for most in self.setting("reversals")]
        self._reversed_us = np.full(count, NEVER_US)

    def counted(self, asset: Ints, time_us: Ints, position: Floats, what: str) -> Observation:
        change = position - previous_in_group(asset, position, self._position)
        window_us = self.setting("within_min")[asset] * MINUTE_US
        reversed_now, span_us = np.zeros(len(asset), dtype=bool), np.full(len(asset), np.inf)
        for row in np.flatnonzero(np.abs(change) > 0).tolist():
            own, rising = asset[row], bool(change[row] > 0)
            if self._rising[own] == (not rising):
                times_us, reversed_now[row] = self._reversals_us[own], True
                times_us.append(int(time_us[row]))
                if len(times_us) == times_us.maxlen:
                    span_us[row] = times_us[-1] - times_us[0]
            self._rising[own] = rising
        quiet_us = time_us - held(asset, time_us, reversed_now, self._reversed_us)

        def say(row: int) -> str:
            return (
                f"The {what} of {self.assets[asset[row]]} is hunting: it has reversed "
                f"{self.setting('reversals')[asset[row]]:.0f} times in {span_us[row] / MINUTE_US:.0f} min."
            )

        return Observation(asset, time_us, span_us <= window_us, quiet_us > window_us, say)

    def on_delay_s(self) -> Floats:
        """The count is the delay."""
        return np.zeros(len(self.assets))


class TapHunting(_Hunting[TapSettings]):
    alarm = AlarmType(
        "tap_hunting",
        ("transformer",),
        TapSettings,
        meaning="The tap changer keeps reversing.",
        needs="The reported tap",
        action="Widen the voltage relay's dead band beyond one step, or lengthen its delay.",
    )

    def equipped(self, asset: str) -> object:
        return True

    def observe(self, view: View) -> Observation | None:
        table = view.transformers
        if not table:
            return None
        known = ~np.isnan(table.column("tap"))
        return self.counted(table.asset[known], table.time_us[known], table.column("tap")[known], "tap changer")


class CapacitorHunting(_Hunting[CapacitorSettings]):
    """Goes by a bank's current where that is streamed fast enough, and else by its breaker's events."""

    alarm = AlarmType(
        "capacitor_hunting",
        ("capacitor",),
        CapacitorSettings,
        meaning="The bank keeps being switched in and out.",
        needs="Its currents, or its breaker's position",
        action="Widen the controller's dead band beyond one step. Each closing stresses the bank and its breaker.",
    )
    lack = "terminal"

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        banks = site.capacitors
        self._owner = owners(site, [(bank.id, bank.bus) for bank in banks])
        self._step_a = np.array([b.mvar * 1e6 / (3 * site.bus[b.bus].phase_voltage_v * b.steps) for b in banks])
        self._devices = {n: t.device for n, bank in enumerate(banks) for t in site.terminals_of(bank.id) if t.device}
        self._by_current = np.zeros(len(banks), dtype=bool)
        self._event_us = np.full(len(banks), NEVER_US)
        self._polled_us = NEVER_US

    def observe(self, view: View) -> Observation | None:
        found = self._from_currents(view) + self._from_events(view)
        if not found:
            return None
        bank, time_us, steps = np.array(sorted(found), dtype=np.int64).T
        return self.counted(bank, time_us, steps.astype(float), "controller")

    def _from_currents(self, view: View) -> list[tuple[int, int, int]]:
        if not view.moment:
            return []
        samples = view.moment.samples
        rows, bank = rows_of(self._owner, samples.terminal)
        voltage_pu = np.nan_to_num(samples.balanced_v_pu[rows], nan=1)
        steps = np.abs(samples.i012_a[rows, 1]) / (self._step_a[bank] * voltage_pu)
        fast = (samples.time_us[rows] - samples.before_us[rows] < MINUTE_US / 2) | ~np.isin(bank, list(self._devices))
        self._by_current[bank[fast & ~np.isnan(steps)]] = True
        # A bank that has lost units may sit half-way between two steps.
        sure = self._by_current[bank] & (np.abs(steps - np.round(steps)) < 0.35)
        columns = bank[sure], samples.time_us[rows[sure]], np.round(steps[sure]).astype(int)
        return list(zip(*(column.tolist() for column in columns), strict=True))

    def _from_events(self, view: View) -> list[tuple[int, int, int]]:
        if view.now_us - self._polled_us < _POLL_US and not view.last:
            return []
        self._polled_us, found = view.now_us, []
        for bank, device in self._devices.items():
            if self._by_current[bank]:
                continue
            for event in history(view.events, device, "Pos", int(self._event_us[bank])):
                if event.arrival_us > view.now_us - _POLL_US and not view.last:
                    break
                self._event_us[bank] = event.time_us
                if event.value in ("open", "closed"):
                    found.append((bank, event.time_us, int(event.value == "closed")))
            # A breaker at rest sends nothing, so only the clock can show that the hunting is over.
            quiet_us = view.now_us - self._event_us[bank]
            if quiet_us > self.settings[bank].within_min * MINUTE_US and not np.isnan(self._position[bank]):
                found.append((bank, view.now_us, int(self._position[bank])))
        return found
