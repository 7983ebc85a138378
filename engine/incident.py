"""What is found of one disturbance, as typed data. Times that end in `_s` count from the incident's `origin_us`."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from config.site import Site
from engine.basics.clock import to_us
from engine.basics.facts import Fact
from engine.basics.inputs import Event
from engine.network.faults import Location, Place

Verdict = Literal["correct", "unnecessary_trip", "failure_to_trip", "slow_trip", "beyond_capability", "undetermined"]
ACCUSATIONS = ("unnecessary_trip", "failure_to_trip", "slow_trip")
BLAMES = (*ACCUSATIONS, "beyond_capability")
Reclosure = Literal["held", "onto_fault", "missed", "wrong_poles"]


class Signal(NamedTuple):
    """What a device said."""

    t: float
    name: str
    value: bool | float | str
    flag: str | None

    @property
    def element(self) -> str:
        return self.name.rpartition(".")[0]


class Shot(NamedTuple):
    """One spell of fault current; reclosing onto the fault makes another."""

    start_s: float
    end_s: float
    start_known: bool
    end_known: bool
    # It was still there in the last frame.
    standing: bool

    @property
    def duration_s(self) -> float | None:
        return self.end_s - self.start_s if self.start_known and self.end_known else None


class Smear(NamedTuple):
    """For a fault too brief to leave a clean frame: one frame's time, and the share of it that was the fault."""

    frame_s: float
    filled: float


@dataclass
class Fault:
    # The buses and assets that it may be on, and the measured terminal that fed it most.
    nodes: frozenset[str]
    terminal: str
    shots: list[Shot]
    type: str | None
    current_a: float | None
    asset: str | None = None
    location: Location | None = None
    resistance_ohm: float | None = None
    # When its type changed, and to what: as it spread, or in a later shot.
    changes: list[tuple[float, str]] = field(default_factory=list)
    # An earth fault that shifts the neutral and leaves the line voltages alone.
    neutral_limited: bool = False
    # The bus whose phases name it, where a transformer lies between it and a relay.
    named_at: str | None = None
    # The frames of `terminal` before and at the start of the fault.
    rows_before: list[int] = field(default_factory=list)
    rows: list[int] = field(default_factory=list)
    # Which side of `terminal` it is on, where that is known.
    forward: bool | None = None
    # Where it may be along the lines ahead of `terminal`, and whether it is known to be on one of them.
    places: list[Place] = field(default_factory=list)
    in_lines: bool = False
    # The unmeasured terminals that it was surely fed through, and the chance that each fuse blew.
    passed: list[str] = field(default_factory=list)
    fuses: dict[str, float] = field(default_factory=dict)
    smear: Smear | None = None
    # One that was closed on the faulted circuit.
    earth_switch: str | None = None
    # Whether only a ring main's hint names its asset.
    by_hint: bool = False
    # It outlasted its own evidence, and a later disturbance's showed it gone.
    cleared_later: bool = False
    # What only a record's waveforms show.
    recorded: "Recorded | None" = None

    @property
    def start_s(self) -> float:
        return self.shots[0].start_s

    @property
    def end_s(self) -> float:
        return self.shots[-1].end_s

    @property
    def standing(self) -> bool:
        return self.shots[-1].standing and not self.cleared_later

    @property
    def known_resistance_ohm(self) -> float | None:
        located = self.location.resistance_ohm if self.location else None
        return self.resistance_ohm if located is None else located

    def chances(self) -> dict[str, float]:
        """By line, the likeliest first."""
        total, found = sum(place.weight for place in self.places), dict[str, float]()
        for line, _, weight, *_ in self.places if total else ():
            if line:
                found[line] = found.get(line, 0) + weight / total
        return dict(sorted(found.items(), key=lambda item: -item[1]))

    def lies_in(self, nodes: Collection[str]) -> bool:
        """Whether it is known to be on this plant, if not on which part."""
        return self.asset in nodes if self.asset else bool(self.places) and self.nodes <= set(nodes)

    def type_at(self, t: float) -> str | None:
        return next((kind for since_s, kind in reversed(self.changes) if since_s <= t), self.type)

    @property
    def evolved(self) -> tuple[float, str] | None:
        """The last change within the first shot."""
        return next((change for change in reversed(self.changes) if change[0] < self.shots[0].end_s), None)

    def overlaps(self, start_s: float, end_s: float) -> bool:
        return any(shot.start_s <= end_s and start_s <= shot.end_s for shot in self.shots)

    def place(self, site: Site, seen_from: str | None = None) -> Fact:
        """Its type and place, with any distance counted from the end nearer the terminal that sees it."""
        kind = (
            Fact("fault_of_type", fault_type=self.type)
            if self.type
            else Fact("unknown_phase" if self.recorded else "a_fault")
        )
        line, recorded = site.line.get(self.asset or ""), self.recorded or Recorded()
        if self.asset is None and self.places and self.nodes <= site.line.keys():
            return Fact(
                "on_asset", fault=kind, asset=" or ".join(name for name in self.chances() if name in self.nodes)
            )
        if self.asset is None:
            if self.current_a is None and not self.recorded:
                return Fact("on_network", fault=kind, bus=site.terminal[self.terminal].bus)
            side = Fact("seen_at") if self.forward is None else Fact("beyond") if self.forward else Fact("behind")
            outside = Fact("external_to", line=recorded.external_to) if recorded.external_to else None
            return Fact("from_terminal", fault=kind, side=side, terminal=self.terminal, outside=outside)
        if not (line and self.location):
            return Fact("in_asset" if self.asset in site.transformer else "on_asset", fault=kind, asset=self.asset)
        if not recorded.length_in_km:
            return Fact("at_fraction", fault=kind, fraction=self.location.fraction, bus=line.from_bus)
        km, bus, side = self.location.fraction * line.length_km, line.from_bus, Fact("from")
        if near := site.terminal.get(seen_from or ""):
            far = [terminal.bus for terminal in site.terminals_of(near.asset or "") if terminal is not near]
            if near.bus == line.to_bus or (near.bus != bus and line.to_bus in far):
                km, bus = line.length_km - km, line.to_bus
            if near.asset != line.id and bus in (near.bus, *far):
                side = Fact("behind_bus" if bus == near.bus else "beyond_bus")
        return Fact("on_line", fault=kind, line=line.id, km=km, side=side, bus=bus)


class Recorded(NamedTuple):
    reclose: Reclosure | None = None
    dead_time_s: float | None = None
    # The line that it is surely not on.
    external_to: str | None = None
    # False where the record gives only secondary amperes, or a line length with no unit.
    current_in_primary: bool = True
    length_in_km: bool = True


class Judged(NamedTuple):
    """The measurement that a verdict rests on."""

    element: str
    frame_s: float


class Review(NamedTuple):
    """An engineer's word."""

    verdict: Verdict
    cause: str | None
    overruled: bool


@dataclass
class Operation:
    """The verdict on one relay."""

    relay: str
    verdict: Verdict
    explanation: Fact
    # When it operated, or when it should have.
    at_s: float
    operated: bool
    element: str | None = None
    causes: list[str] = field(default_factory=list)
    # How far inside the element the measurement was, as a share; negative outside.
    margin: float | None = None
    expected_s: float | None = None
    missing: Fact | None = None
    judged: Judged | None = None
    during_fault: bool = False
    model: str | None = None
    setting_group: int | None = None
    # For a trip that no fault need explain, such as a Buchholz relay's or an underfrequency stage's.
    tripped_on: Fact | None = None
    # What its own fault locator sent: `type`, `distance_km` and `current_a`.
    reported: dict[str, float | str] = field(default_factory=dict)
    review: Review | None = None

    @classmethod
    def undetermined(
        cls, relay: str, at_s: float, element: str | None, why: Fact, operated: bool = True
    ) -> "Operation":
        explanation = Fact("unjudged_trip" if operated else "unjudged_silence", element=element, relay=relay, why=why)
        return cls(relay, "undetermined", explanation, at_s, operated, element, missing=why)

    def withheld(self, why: Fact) -> "Operation":
        """The same, but with no blame."""
        blank = self.undetermined(self.relay, self.at_s, self.element, why, self.operated)
        return replace(
            blank,
            during_fault=self.during_fault,
            model=self.model,
            setting_group=self.setting_group,
            reported=self.reported,
        )


@dataclass
class BreakerResult:
    breaker: str
    result: Literal["cleared", "slow", "failed", "dead_zone", "unknown"]
    # None where only a record's currents show that it opened.
    tripped_s: float | None
    clearing_s: float | None = None
    # Only what is to its discredit is explained.
    explanation: Fact | None = None
    reclose: Reclosure | None = None
    # It tripped again after reclosing, and was set to stay open.
    locked_out: bool = False
    # Whether it bounds the faulted zone.
    needed: bool | None = None
    # Until when more evidence is awaited.
    pending_until_s: float = -math.inf


class Hole(NamedTuple):
    terminal: str
    from_us: int
    until_us: int


class Dip(NamedTuple):
    bus: str
    kv: float
    time_us: int
    # Below the rated voltage, and below the voltage before it.
    depth_percent: float
    drop_percent: float
    duration_ms: int | None
    ended: bool
    nrs_048_class: str | None
    phases: list[str]
    times: int


@dataclass(eq=False)
class Incident:
    origin_us: int
    fault: Fault | None
    # The buses and assets that it is about.
    nodes: set[str]
    start_s: float = math.inf
    end_s: float = -math.inf
    # By relay, its Op signals.
    trips: dict[str, list[Signal]] = field(default_factory=dict)
    operations: list[Operation] = field(default_factory=list)
    breakers: list[BreakerResult] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    dips: list[Dip] = field(default_factory=list)
    # What is lacking, besides what its undetermined verdicts name.
    missing: list[Fact] = field(default_factory=list)
    # Where the service itself lost frames near it: the holes in its own terminals' streams, which may be none.
    frames_lost: list[Hole] | None = None
    # Whether its measurements are too doubtful for any alarm about the fault itself.
    fault_doubted: bool = False
    # What a record's waveforms show where there was no fault, such as inrush.
    disturbance: str | None = None
    # Up to this time no more events are awaited.
    complete_s: float = math.inf
    # Whether some element is still picked up, and so may yet trip.
    timing: bool = False
    final: bool = True

    def time_us(self, t: float) -> int:
        return self.origin_us + to_us(t)

    @property
    def start_us(self) -> int:
        return self.time_us(self.start_s)

    @property
    def end_us(self) -> int:
        return self.time_us(self.end_s)

    @property
    def standing(self) -> bool:
        return self.fault is not None and self.fault.standing

    @property
    def devices(self) -> set[str]:
        """The relays that tripped, and their breakers."""
        return {*self.trips, *(breaker.breaker for breaker in self.breakers)}

    @property
    def awaited_s(self) -> float:
        """Until when more evidence is expected."""
        return max([self.end_s, *(breaker.pending_until_s for breaker in self.breakers)])

    def rename_phases(self, rename: Callable[[str], str]) -> None:
        if fault := self.fault:
            fault.type, fault.changes = (
                fault.type and rename(fault.type),
                [(t, rename(kind)) for t, kind in fault.changes],
            )
        for operation in self.operations:
            operation.explanation = operation.explanation.renamed(rename)
