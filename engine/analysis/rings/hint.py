"""What the operator is told."""

from dataclasses import dataclass
from typing import Literal

from engine.analysis.rings.readings import State
from engine.analysis.rings.restoration import Plan
from engine.basics.facts import Fact

Verdict = Literal["lit_rightly", "dark_rightly", "missed", "lit_wrongly", "stale"]
MISTAKES = ("missed", "lit_wrongly", "stale")


@dataclass(frozen=True)
class Section:
    asset: str
    probability: float
    from_bus: str
    to_bus: str
    # From `from_bus`, were the fault on this section. Known only from an impedance.
    distance_km: float | None


@dataclass(frozen=True)
class Indication:
    fpi: str
    bus: str
    state: State
    # None where the evidence does not decide.
    verdict: Verdict | None
    reason: Fact


@dataclass(frozen=True)
class Visit:
    bus: str
    fpis: tuple[str, ...]
    # Of the one that would tell most.
    fpi: str
    chance_lit: float


@dataclass(frozen=True)
class Hint:
    time_us: int
    # The candidates, likeliest first. The plan energises none of them.
    sections: tuple[Section, ...]
    # Every other section of the feeder, in the same order.
    unlikely: tuple[Section, ...]
    indications: tuple[Indication, ...]
    plan: Plan
    visit: Visit | None
    # "fpis", and "impedance" or "current", as far as each was weighed.
    evidence: tuple[str, ...]
    # FPIs lit, and no feeder tripped or saw a fault.
    no_trip: bool
    # Until then FPIs' reports may still be on their way, and a dark one is not blamed. None once that is past.
    settles_us: int | None
    notes: tuple[Fact, ...]

    @property
    def suspect_fpis(self) -> list[str]:
        return sorted(indication.fpi for indication in self.indications if indication.verdict in MISTAKES)

    @property
    def lit_fpis(self) -> list[str]:
        """Those that bear out a fault on this feeder."""
        return [i.fpi for i in self.indications if i.state == "lit" and i.verdict not in MISTAKES]

    @property
    def distance_km(self) -> float | None:
        """Along the likeliest section, from its `from` bus."""
        return self.sections[0].distance_km
