"""One relay in one spell of a fault, or at a trip with none."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.analysis.verdicts.timing import TIMER_ERROR, Due, latest_due
from engine.analysis.verdicts.words import element_name, fault_phrase
from engine.elements.elements import replay
from engine.elements.reach import Reach, Setting
from engine.evidence.gathered import Signal
from engine.incident import Shot
from engine.network.model import asset_node

# How well the time of a step is known.
_STEP_ERROR_S = 0.005
_STOPS_WITHIN_S = 0.25


@dataclass
class Case:
    setting: Setting
    shot: Shot | None
    # The relay's Op signals for this spell, in order.
    trips: list[Signal]

    @cached_property
    def reaches(self) -> dict[str, Reach]:
        return {name: replay(element, self.setting) for name, element in self.setting.relay.primary.items()}

    @cached_property
    def fault_rows(self) -> np.ndarray:
        trace, shot = self.setting.trace, self.shot
        return np.flatnonzero((trace.t > shot.start_s) & (trace.t < shot.end_s)) if shot else np.arange(0)

    @cached_property
    def dues(self) -> list[tuple[Due, str]]:
        """Each element that had to operate, the soonest first."""
        setting = self.setting
        elsewhere = setting.fault is not None and setting.fault.asset is not None and not self.on_own_asset
        dues = [
            (due, name)
            for name, reach in self.reaches.items()
            # What a unit protection seems to see of a fault that lies elsewhere is the error of our own CTs.
            if not (elsewhere and setting.relay.primary[name].type in ("differential", "restricted_earth_fault"))
            for due in latest_due(setting.trace, reach, self.fault_rows, setting.tolerance)
        ]
        overdue = [(due, name) for due, name in dues if due.left_s > self.deadline_s(due)]
        return sorted(overdue or dues, key=lambda pair: pair[0].due_s)

    @property
    def allowance_s(self) -> float:
        return self.setting.relay.allowance_s or self.setting.evidence.site.timing.relay_allowance_s

    @property
    def on_own_asset(self) -> bool:
        fault = self.setting.fault
        return fault is not None and fault.asset == asset_node(self.setting.trace.terminal)

    def deadline_s(self, due: Due) -> float:
        return due.due_s + self.allowance_s + TIMER_ERROR * (due.due_s - due.entered_s) + _STEP_ERROR_S

    def pickups_s(self) -> list[float]:
        return [signal.t for signal in self.setting.evidence.signals(self.setting.relay.id, ".Str") if signal.value]

    def clocks_agree(self, at_s: float) -> bool:
        """Blame rests on what was measured at the trip's stamp, so the measurements must bear that stamp out."""
        evidence, trace = self.setting.evidence, self.setting.trace
        if trace.clock_shift_s or any(trip.flag for trip in self.trips):
            return False
        ends = [evidence.traces.get(evidence.network.terminal_of[name].id) for name in self.setting.relay.trips]
        for end in filter(None, [trace, *ends]):
            stops_s = [end.stopped_s(at_s - end.cycle_s, [phase]) for phase in range(3)]
            if any(stop_s is not None and at_s <= stop_s <= at_s + _STOPS_WITHIN_S for stop_s in stops_s):
                return True
        # With the breaker stuck, a pickup at the very start of the fault vouches for the clock instead.
        shot = self.shot
        return shot is not None and any(0 <= t - shot.start_s <= self.allowance_s for t in self.pickups_s())

    def element(self, name: str) -> str:
        return element_name(self.setting.relay.primary.get(name), name)

    def subject(self, name: str) -> str:
        return f"{self.element(name)} of {self.setting.relay.id}"

    @property
    def fault_phrase(self) -> str:
        evidence, fault = self.setting.evidence, self.setting.fault
        return fault_phrase(evidence.site, fault, self.setting.relay.terminal) if fault else "a fault"
