"""What every type of element answers, and what it is asked against."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from config import protection as settings
from config.base import Id, Model
from config.site import Site
from engine.basics.arrays import Bools, Complexes, Floats
from engine.basics.direction import forwardness
from engine.basics.facts import Fact
from engine.basics.phasors import to_phases
from engine.evidence.gathered import Evidence
from engine.evidence.trace import Trace
from engine.incident import Fault

# A bolted fault at the VT leaves no voltage, so directions are taken with a trace of what it was before.
REMEMBERED = 1e-4


@dataclass(frozen=True)
class Bay:
    """A relay in its place, through one disturbance."""

    evidence: Evidence
    relay: settings.Relay
    trace: Trace
    fault: Fault | None
    # Of any relay, by id: a scheme listens to others.
    elements_of: Callable[[settings.Relay], Mapping[str, "Element"]]

    @property
    def elements(self) -> Mapping[str, "Element"]:
        return self.elements_of(self.relay)

    @property
    def tolerance(self) -> float:
        return self.relay.tolerance_percent / 100

    def of(self, relay: str) -> "Bay | None":
        """Another relay's, if its terminal was measured."""
        other = self.evidence.site.relay.get(relay)
        trace = self.evidence.traces.get(other.terminal) if other else None
        return replace(self, relay=other, trace=trace) if other and trace else None

    @property
    def fault_is_behind(self) -> bool | None:
        trace, fault = self.trace, self.fault
        if fault is None:
            return None
        if fault.asset and fault.asset == trace.terminal.asset:
            return False
        before, during = np.flatnonzero(trace.end_s <= fault.start_s + trace.cycle_s / 2), trace.t > fault.start_s
        if not len(before) or not (during & (trace.t < fault.end_s)).any():
            return None
        change = trace.x[during.argmax()] - trace.x[before[-1]]
        forward = forwardness(change[:3], change[3:6])
        return None if np.isnan(forward) else bool(forward < 0)


@dataclass(frozen=True)
class Reach:
    """For each frame of the trace, how far inside the element it is, as a share: negative outside, NaN unknown.

    Relays of one kind differ in detail. `must` is what any of them would see, and `may` what some could.
    """

    must: Floats
    may: Floats
    # The time to operate, were the frame's state to last, at either end of the tolerance.
    longest_s: Floats
    shortest_s: Floats
    # What was measured in a frame, against what was set.
    measured: Callable[[int], Fact]
    # What was lacking, where a frame is unknown.
    needs: Fact


def definite(margin: Floats, delay_s: float, measured: Callable[[int], Fact], needs: Fact) -> Reach:
    delays_s = np.full(len(margin), delay_s, dtype=float)
    return Reach(margin, margin, delays_s, delays_s, measured, needs)


@dataclass(frozen=True)
class Calculated:
    """What a terminal would measure of a calculated fault, by sequence on the last axis."""

    v012: Complexes
    i012: Complexes
    prefault_v012: Complexes

    @cached_property
    def v(self) -> Complexes:
        return to_phases(self.v012)

    @cached_property
    def i(self) -> Complexes:
        return to_phases(self.i012)


class Plane(NamedTuple):
    """The chart that an element is drawn in. Elements with equal planes share one."""

    kind: Literal["impedance", "curve", "bias", "earth_bias"]
    of: str = ""


class Element(Model):
    """Its settings are in primary units. The defaults here are those of plain logic."""

    id: Id
    # It answers only for its own asset, by a balance of currents.
    is_unit: ClassVar[bool] = False
    # It works on current alone, so that a dip with no more than load leaves it alone.
    by_current: ClassVar[bool] = False
    # It needs what another end measured at the same moment; and it adds that end's phasors to its own.
    compares_ends: ClassVar[bool] = False
    sums_ends: ClassVar[bool] = False

    @property
    def name(self) -> Fact:
        return Fact("named", name=self.id)

    @property
    def plane(self) -> Plane | None:
        return None

    @property
    def looks(self) -> settings.Direction | None:
        """An element that looks one way needs a voltage."""
        return None

    @property
    def starts_reclosing(self) -> bool:
        """Unless the relay lists those that do."""
        return getattr(self, "delay_s", None) == 0

    @property
    def speeds_up(self) -> str | None:
        """The element that it lets trip at once."""
        return None

    @property
    def extent_ohm(self) -> float:
        """No larger impedance works it. Zero, if it measures none."""
        return 0

    @property
    def least_pickups_a(self) -> tuple[float, float]:
        """Below this phase current and this earth current it is idle."""
        return np.inf, np.inf

    @property
    def sees_earth_current(self) -> bool:
        return bool(np.isfinite(self.least_pickups_a[1]))

    # For a real disturbance

    @abstractmethod
    def replay(self, bay: Bay) -> Reach: ...

    def surely_outside(self, site: Site, trace: Trace, x: Complexes) -> bool:
        """Whether a glance shows that none of these frames is inside, which spares replaying it."""
        return False

    def meant_for(self, fault_type: str, own_winding: bool = True) -> bool:
        """Whether a fault of this kind on the relay's own asset is its business."""
        return False

    def sympathetic(self, bay: Bay) -> Bools:
        """The frames in which it is worked by a current that tripping would not stop."""
        return np.zeros(len(bay.trace), dtype=bool)

    def causes_of_trip(self, bay: Bay, at_s: float) -> list[str]:
        """For a trip from outside it, the most specific first."""
        return ["scheme_logic" if bay.fault else "no_fault"]

    def causes_of_delay(self, bay: Bay) -> list[str]:
        """For one that was late or silent."""
        return ["vt_failure"] * bool(self.looks and bay.trace.vt_lost_s is not None) + ["relay_failure"]

    def _beyond_reach(self, bay: Bay, cause: str) -> str:
        behind = bay.fault_is_behind
        wrong_way = self.looks and behind is not None and behind != (self.looks == "reverse")
        return "no_fault" if bay.fault is None else "reverse_fault" if wrong_way else cause

    # For a calculated fault

    def time_s(self, seen: Calculated) -> Floats:
        """Infinite where it does not operate, or needs more than this one terminal to tell."""
        return np.full(seen.i012.shape[:-1], np.inf)

    def zone_time_s(self, on_asset: Bools, earths_winding: Bools) -> Floats:
        """For a scheme that covers its whole asset, by where each fault is."""
        return np.full(len(on_asset), np.inf)

    @property
    def guards_line_to_earth(self) -> bool:
        """Whether it is there for earth faults on the line ahead."""
        return False

    def sees_earth_fault(self, seen: Calculated, fault_a: Floats) -> Bools:
        """Of AG faults on its own line."""
        return np.zeros(fault_a.shape, dtype=bool)

    def lacks(self, site: Site, asset: str) -> Fact | None:
        """What the site must give before it can be judged."""
        return None
