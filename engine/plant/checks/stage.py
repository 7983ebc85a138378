"""Runs every check through its timers into the alarm list."""

from typing import Any

from config.site import Site
from engine.alarms.register import Register
from engine.plant.checks import CHECKS
from engine.plant.checks.check import View
from engine.plant.checks.timers import Timers

_DELAYS = ("alarm_delays", "")


class Alarms:
    def __init__(self, site: Site, register: Register) -> None:
        self.register = register
        self._delays: list[tuple[str, str, list[int]]] = []
        checks = [check(site) for check in CHECKS]
        self._checks = {
            check.alarm.code: (check, Timers(check.on_delay_s(), check.setting("off_delay_s"), check.sampled))
            for check in checks
            if not check.idle()
        }

    def saved_state(self) -> dict[tuple[str, str], Any]:
        state = {
            (code, name): kept for code, (check, _) in self._checks.items() for name, kept in check.saved().items()
        }
        running = [
            (code, check.assets[index], delay)
            for code, (check, timers) in self._checks.items()
            for index, delay in timers.saved().items()
        ]
        return state | {_DELAYS: running}

    def restore(self, state: dict[tuple[str, str], Any]) -> None:
        for code, (check, _) in self._checks.items():
            check.restore({name: kept for (kind, name), kept in state.items() if kind == code})
        self._delays = state.get(_DELAYS, [])

    def resume(self, now_us: int) -> None:
        """Carries the register's alarms on under the present site file."""
        index = {code: {name: n for n, name in enumerate(check.assets)} for code, (check, _) in self._checks.items()}
        codes = {check.alarm.code for check in CHECKS}
        for (code, asset), alarm in list(self.register.alarms.items()):
            position = index.get(code, {}).get(asset)
            if position is not None:
                check, timers = self._checks[code]
                timers.active[position] = alarm.active and not alarm.latched
                self.register.apply_settings(code, asset, check.settings[position], now_us)
            elif code in codes and not alarm.latched:
                self.register.clear(code, asset, now_us, note="The site no longer has this alarm.")
        for code, asset, delay in self._delays:
            if (position := index.get(code, {}).get(asset)) is not None:
                self._checks[code][1].resume(position, delay)

    def step(self, view: View) -> None:
        for code, (check, timers) in self._checks.items():
            seen = check.observe(view)
            if seen is None or not len(seen.asset):
                continue
            for row, active in timers.changes(seen):
                index, time_us = int(seen.asset[row]), int(seen.time_us[row])
                asset = check.assets[index]
                if active:
                    self.register.raise_alarm(check.alarm, check.settings[index], asset, seen.say(row), time_us)
                elif not check.alarm.latched:
                    self.register.clear(code, asset, time_us)
