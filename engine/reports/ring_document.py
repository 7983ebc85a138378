"""A ring main's hint, in words and as JSON."""

from engine.analysis.rings.hint import MISTAKES, Hint, Section, Visit
from engine.analysis.rings.restoration import Step
from engine.reports.document import Document
from engine.reports.phrases import say

_UNLIKELY_SHOWN = 5


def hint_summary(hint: Hint) -> str:
    best, *others = hint.sections
    place = f"{best.asset}, between {best.from_bus} and {best.to_bus} ({_percent(best.probability)})"
    if hint.no_trip:
        lit = ", ".join(hint.lit_fpis)
        return f"{lit} lit with no trip: a blown fuse, a passing fault or a false pickup. Look first at {place}."
    text = f"The fault is likeliest on {place}"
    if best.distance_km is not None:
        text += f", about {best.distance_km:.2f} km from {best.from_bus}"
    if others:
        text += f"; next is {others[0].asset} ({_percent(others[0].probability)})"
    return " ".join([f"{text}.", *(f"{i.fpi} {say(i.reason)}." for i in hint.indications if i.verdict in MISTAKES)])


def step_text(step: Step) -> str:
    text = f"{step.action.capitalize()} {step.device} at {step.bus}{'' if step.remote else ' by hand'}"
    return text + (f", which restores {', '.join(step.restores)}." if step.restores else f", towards {step.towards}.")


def hint_document(hint: Hint) -> Document:
    return {
        "sections": list(map(_section, hint.sections)),
        "suspect_fpis": hint.suspect_fpis,
        "ring": {
            "summary": hint_summary(hint),
            "provisional": hint.settles_us is not None,
            "no_trip": hint.no_trip,
            "evidence": list(hint.evidence),
            "unlikely_sections": list(map(_section, hint.unlikely[:_UNLIKELY_SHOWN])),
            "fpis": [vars(indication) | {"reason": say(indication.reason)} for indication in hint.indications],
            "restoration": {
                "steps": [
                    vars(step) | {"restores": list(step.restores), "text": step_text(step)} for step in hint.plan.steps
                ],
                "left_off": list(hint.plan.left_off),
                "cautions": list(map(say, hint.plan.cautions)),
                "risk": round(sum(section.probability for section in hint.unlikely), 4),
            },
            "next_visit": hint.visit and _visit(hint.visit),
            "notes": list(map(say, hint.notes)),
        },
    }


def with_hint(document: Document, hint: Document) -> Document:
    """The hint goes on changing after the verdicts are final, so the two are worded apart."""
    if not (ring := hint.get("ring")):
        return dict(document)
    return (
        document
        | hint
        | {"summary": ring["summary"] if ring["no_trip"] else f"{document['summary']} {ring['summary']}"}
    )


def _section(section: Section) -> Document:
    found = {
        "asset": section.asset,
        "probability": round(section.probability, 4),
        "from": section.from_bus,
        "to": section.to_bus,
    }
    return found | ({} if section.distance_km is None else {"distance_km": section.distance_km})


def _visit(visit: Visit) -> Document:
    text = f"Go to {visit.bus} and read {', '.join(visit.fpis)}. "
    text += f"The chance that {visit.fpi} is lit is {visit.chance_lit:.0%}."
    return {"bus": visit.bus, "fpis": list(visit.fpis), "chance_lit": round(visit.chance_lit, 4), "text": text}


def _percent(chance: float) -> str:
    return "over 99%" if chance > 0.99 else f"{chance:.0%}"
