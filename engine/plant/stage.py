"""Follows the plant's state, and runs the checks on it."""

from typing import Any

from config.site import Site
from engine.alarms.check import View
from engine.alarms.register import Register
from engine.alarms.stage import Alarms
from engine.events import EventLog
from engine.health import Health
from engine.inputs import Measurement
from engine.streams.stage import Batch
from engine.table import Table
from engine.thermal.stage import Transformers


class Plant:
    def __init__(self, site: Site, health: Health, events: EventLog, register: Register) -> None:
        self._health, self._events = health, events
        self._transformers = Transformers(site)
        self._alarms = Alarms(site, register)

    def add(self, measurement: Measurement) -> None:
        self._transformers.add(measurement)

    def step(self, batch: Batch | None, now_us: int, last: bool) -> list[Table]:
        transformers = self._transformers.step(batch, now_us, last)
        self._alarms.step(View(now_us, batch, transformers, self._health, self._events))
        return [transformers] if transformers else []

    def taps(self, time_us: int | None = None) -> dict[str, int]:
        """The taps as reported."""
        taps = {name: tracker.readings.tap(time_us) for name, tracker in self._transformers.trackers.items()}
        return {name: tap for name, tap in taps.items() if tap is not None}

    def saved_state(self) -> dict[tuple[str, str], Any]:
        thermal = {name: tracker.saved() for name, tracker in self._transformers.trackers.items()}
        state: dict[tuple[str, str], Any] = {("thermal", name): saved for name, saved in thermal.items() if saved}
        return state | {("tap", name): tap for name, tap in self.taps().items()}

    def restore(self, state: dict[tuple[str, str], Any], now_us: int) -> None:
        for name, tracker in self._transformers.trackers.items():
            if saved := state.get(("thermal", name)):
                tracker.restore(saved)
            if tap := state.get(("tap", name)):
                tracker.readings.add(Measurement(name, {"tap": tap}, 0, now_us, retained=True))
        self._alarms.resume(now_us)
