"""What the operator is told."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

from engine.analysis.rings.readings import State
from engine.analysis.rings.restoration import Plan

Verdict = Literal["lit_rightly", "dark_rightly", "missed", "lit_wrongly", "stale"]
MISTAKES = ("missed", "lit_wrongly", "stale")
_UNLIKELY_SHOWN = 5


@dataclass(frozen=True)
class Section:
    asset: str
    probability: float
    from_bus: str
    to_bus: str
    # From `from_bus`, were the fault on this section. Known only from an impedance.
    distance_km: float | None

    def document(self) -> dict[str, Any]:
        found = {"asset": self.asset, "probability": round(self.probability, 4), "from": self.from_bus}
        return found | {"to": self.to_bus} | ({} if self.distance_km is None else {"distance_km": self.distance_km})


@dataclass(frozen=True)
class Indication:
    fpi: str
    bus: str
    state: State
    # None where the evidence does not decide.
    verdict: Verdict | None
    reason: str


@dataclass(frozen=True)
class Visit:
    bus: str
    fpis: tuple[str, ...]
    chance_lit: float
    text: str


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
    notes: tuple[str, ...]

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

    @property
    def summary(self) -> str:
        best, *others = self.sections
        place = f"{best.asset}, between {best.from_bus} and {best.to_bus} ({_percent(best.probability)})"
        if self.no_trip:
            lit = ", ".join(self.lit_fpis)
            return f"{lit} lit with no trip: a blown fuse, a passing fault or a false pickup. Look first at {place}."
        text = f"The fault is likeliest on {place}"
        if best.distance_km is not None:
            text += f", about {best.distance_km:.2f} km from {best.from_bus}"
        if others:
            text += f"; next is {others[0].asset} ({_percent(others[0].probability)})"
        blamed = [f" {i.fpi} {i.reason}." for i in self.indications if i.verdict in MISTAKES]
        return f"{text}.{''.join(blamed)}"

    def document(self) -> dict[str, Any]:
        steps = [asdict(step) | {"restores": list(step.restores)} for step in self.plan.steps]
        visit = self.visit and asdict(self.visit) | {"fpis": list(self.visit.fpis)}
        return {
            "sections": [section.document() for section in self.sections],
            "suspect_fpis": self.suspect_fpis,
            "ring": {
                "summary": self.summary,
                "provisional": self.settles_us is not None,
                "no_trip": self.no_trip,
                "evidence": list(self.evidence),
                "unlikely_sections": [section.document() for section in self.unlikely[:_UNLIKELY_SHOWN]],
                "fpis": [asdict(indication) for indication in self.indications],
                "restoration": {
                    "steps": steps,
                    "left_off": list(self.plan.left_off),
                    "cautions": list(self.plan.cautions),
                    "risk": round(sum(section.probability for section in self.unlikely), 4),
                },
                "next_visit": visit,
                "notes": list(self.notes),
            },
        }


def _percent(chance: float) -> str:
    return "over 99%" if chance > 0.99 else f"{chance:.0%}"
