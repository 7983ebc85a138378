"""What every type of element answers, and what it is asked against."""

from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Literal, NamedTuple, Self, cast

import numpy as np

from config import protection as settings
from config.network import Terminal
from config.site import Site
from engine.basics.arrays import Bools, Complexes, Floats
from engine.basics.direction import forwardness
from engine.basics.facts import Fact
from engine.basics.phasors import to_phases
from engine.evidence.gathered import Evidence
from engine.evidence.trace import Trace
from engine.incident import Fault, Verdict
from engine.network.model import Network, asset_node

# A bolted fault at the VT leaves no voltage, so directions are taken with a trace of what it was before.
REMEMBERED = 1e-4
# Angles become margins at this rate, so that the usual tolerance is about 6 degrees.
DEGREES_PER_UNIT = 90


@dataclass(frozen=True)
class Bay:
    """A relay in its place, through one disturbance."""

    evidence: Evidence
    relay: settings.Relay
    trace: Trace
    fault: Fault | None
    # Of any relay, by id: a scheme listens to others.
    elements_of: Callable[[settings.Relay], Mapping[str, "Element"]]
    # Just before the spell that is judged, for the switches and the setting groups.
    at_s: float

    @property
    def elements(self) -> Mapping[str, "Element"]:
        return self.elements_of(self.relay)

    @property
    def tolerance(self) -> float:
        return self.relay.tolerance_percent / 100 + self.trace.doubt

    def of(self, relay: str) -> "Bay | None":
        """Another relay's, if its terminal was measured."""
        other = self.evidence.site.relay.get(relay)
        trace = self.evidence.traces.get(other.terminal) if other else None
        return replace(self, relay=self.evidence.as_set(other, self.at_s), trace=trace) if other and trace else None

    def is_open(self, terminal: Terminal) -> bool:
        return self.evidence.is_open(terminal, self.at_s)

    def guards(self, element: "Element") -> bool:
        """Whether the fault is on the plant that this element is there for."""
        own = element.guarded(self.evidence.network, self.evidence.site.terminal[self.relay.terminal], self.is_open)
        return self.fault is not None and self.fault.lies_in(own)

    def breaker_reports(self) -> list[tuple[float, str]]:
        """The positions of its own breakers, as far back as they are known."""
        evidence, own = self.evidence, self.evidence.site.terminal[self.relay.terminal].device
        reports = (
            report for name in ([own] if own else self.relay.trips) for report in evidence.log.history(name, "Pos")
        )
        return sorted((evidence.seconds(report.time_us), str(report.value)) for report in reports)

    @property
    def fault_is_behind(self) -> bool | None:
        trace, fault = self.trace, self.fault
        if fault is None:
            return None
        if fault.lies_in(self.evidence.network.circuit(trace.terminal.asset or "")):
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
    # The frames that can ground blame, for a quantity that a turning phasor does not spoil. Absent: the clean ones.
    steady: Bools | None = None


class Account(NamedTuple):
    """The verdict on an element that no phasor can show, from what other devices said."""

    verdict: Verdict
    why: Fact
    at_s: float
    cause: str | None = None


def definite(margin: Floats, delay_s: float, measured: Callable[[int], Fact], needs: Fact) -> Reach:
    delays_s = np.full(len(margin), delay_s, dtype=float)
    return Reach(margin, margin, delays_s, delays_s, measured, needs)


def either(reaches: list[Reach]) -> Reach:
    """Of an element that operates when any of its halves does."""
    if len(reaches) == 1:
        return reaches[0]
    must, may = np.array([reach.must for reach in reaches]), np.array([reach.may for reach in reaches])
    surest, deepest = (np.nan_to_num(each, nan=-np.inf).argmax(axis=0) for each in (must, may))
    longest_s = np.choose(surest, [reach.longest_s for reach in reaches])
    shortest_s = np.array([reach.shortest_s for reach in reaches])
    shortest_s = np.where((may >= 0) | (may == may.max(axis=0)) | np.isnan(may), shortest_s, np.inf).min(axis=0)

    def measured(row: int) -> Fact:
        return reaches[int((surest if must[:, row].max() > 0 else deepest)[row])].measured(row)

    return Reach(must.max(axis=0), may.max(axis=0), longest_s, shortest_s, measured, reaches[0].needs)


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

    kind: Literal["impedance", "curve", "bias", "earth_bias", "bus_bias", "alpha", "level"]
    of: str = ""


class Element(settings.ElementSettings):
    """Its settings are in primary units. The defaults here are those of plain logic."""

    # It answers only for its own asset, by a balance of currents.
    is_unit: ClassVar[bool] = False
    # It works on current alone, so that a dip with no more than load leaves it alone.
    by_current: ClassVar[bool] = False
    # It needs what another end measured at the same moment; and it adds that end's phasors to its own.
    compares_ends: ClassVar[bool] = False
    sums_ends: ClassVar[bool] = False
    # It takes in a whole bus, so that its own terminal need not be measured.
    sums_bus: ClassVar[bool] = False
    # It reaches beyond its own plant, and so must be graded with others.
    graded: ClassVar[bool] = False

    @classmethod
    def of(cls, written: settings.ElementSettings) -> Self:
        return cast(Self, cls.model_construct(**vars(written)))

    @property
    def parts(self) -> list[Self]:
        """Where its phase and earth halves are set apart, each as an element of its own."""
        return [self]

    def guarded(self, network: Network, terminal: Terminal, is_open: Callable[[Terminal], bool]) -> Collection[str]:
        """The plant whose faults are its own."""
        assets = network.circuit(asset_node(terminal))
        return {
            *assets,
            *(bus for asset in assets for bus, _ in network.links[asset] if not network.site.terminals_of(bus)),
        }

    @property
    def watches(self) -> Fact | None:
        """What it trips for, if that is not a fault."""
        return None

    @property
    def needs_voltage(self) -> bool:
        return self.looks is not None

    @property
    def called_by(self) -> tuple[str, ...]:
        """The relays whose trip it must follow."""
        return ()

    @property
    def name(self) -> Fact:
        return Fact("named", name=self.id)

    @property
    def plane(self) -> Plane | None:
        return None

    @property
    def looks(self) -> settings.Direction | None:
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

    def excuse(self, bay: Bay, at_s: float) -> Fact | None:
        """Why a sound one might not have operated then, though it was inside its settings."""
        return None

    def account_of_trip(
        self, evidence: Evidence, relay: settings.Relay, fault: Fault | None, at_s: float
    ) -> Account | None:
        """None for an element that is judged by the frames."""
        return None

    def account_of_silence(self, evidence: Evidence, relay: settings.Relay, sent_s: float) -> Account | None:
        """After the trip of a relay that it is `called_by`. None if nothing was amiss."""
        return None

    def sympathetic(self, bay: Bay) -> Bools:
        """The frames in which it is worked by a current that tripping would not stop."""
        return np.zeros(len(bay.trace), dtype=bool)

    def causes_of_trip(self, bay: Bay, at_s: float) -> list[str]:
        """For a trip from outside it, the most specific first."""
        return ["scheme_logic" if bay.fault else "no_fault"]

    def causes_of_delay(self, bay: Bay) -> list[str]:
        """For one that was late or silent."""
        return ["vt_failure"] * bool(self.needs_voltage and bay.trace.vt_lost_s is not None) + ["relay_failure"]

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

    def reads(self, network: Network, terminal: Terminal) -> list[Terminal]:
        """Those whose currents it needs."""
        return [terminal]

    def lacks(self, network: Network, terminal: Terminal) -> Fact | None:
        """What the site must say, besides measurements, before it can be judged."""
        return None
