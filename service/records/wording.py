"""The sentences of an incident that records have changed."""

import re
from collections.abc import Callable
from typing import Any

from adapters.documents import Document
from engine.analysis.verdicts.operation import ACCUSATIONS, milliseconds

NO_SETTINGS = "a verdict needs a site with the relay's settings"
KINDS = {
    "fault": "a fault",
    "inrush": "magnetising inrush",
    "motor_start": "a motor start or load pick-up",
    "power_swing": "a power swing",
    "voltage_dip": "a voltage dip",
}
_OPENING = re.compile(r".*?, (?:not )?cleared(?: in [\d.]+ m?s)?\.|A trip[^.]*\.")
_B_FOR_C = {"BG": "CG", "CG": "BG", "AB": "CA", "CA": "AB", "ABG": "CAG", "CAG": "ABG"}
_TYPE_KEYS = ("type", "evolved_to")


def a_fault(kind: str | None) -> str:
    return f"{'an' if kind[0] == 'A' else 'a'} {kind} fault" if kind else "an earth fault of unknown phase"


def opening_of(fault: Document, place: str) -> str:
    timed = f"cleared in {milliseconds(fault['clearing_ms'] / 1000)}" if "clearing_ms" in fault else "cleared"
    return f"A{a_fault(fault.get('type'))[1:]} {place}, {timed if fault['cleared'] else 'not cleared'}."


def rewrite_summary(incident: Document, opening: str | None = None) -> None:
    """From the incident's verdicts as they now are."""
    if opening is None and (found := _OPENING.match(incident["summary"])):
        opening = found[0]
    operations, fault = incident["operations"], incident["fault"] or {}
    verdicts = sorted(dict.fromkeys(o["verdict"] for o in operations), key=lambda verdict: verdict not in ACCUSATIONS)
    if not fault and "disturbance" in incident:
        opening = f"A trip during {KINDS[incident['disturbance']]}, with no fault."
    elif not fault and "unnecessary_trip" not in verdicts:
        opening = "A trip, and no measurement shows its fault."
    sentences = [opening or incident["summary"]]
    if "reclose" in fault:
        outcome = "onto the fault" if fault["reclose"] == "onto_fault" else "and held"
        sentences.append(f"It was reclosed after {milliseconds(fault['dead_time_ms'] / 1000)}, {outcome}.")
    for verdict in verdicts:
        relays = ", ".join(o["relay"] for o in operations if o["verdict"] == verdict)
        sentences.append(f"{verdict.replace('_', ' ').capitalize()}: {relays}.")
    for breaker in incident["breakers"]:
        if trouble := {"failed": "failed", "slow": "was slow"}.get(breaker["result"]):
            sentences.append(f"{breaker['breaker']} {trouble}.")
    if ring := incident.get("ring"):
        sentences.append(ring["summary"])
    incident["summary"] = " ".join(sentences)


def b_for_c(kind: str) -> str:
    return _B_FOR_C.get(kind, kind)


def renamed(value: Any, rename: Callable[[str], str], key: str = "") -> Any:
    """A copy with each fault type, and each loop that a sentence names, under its new name."""
    if isinstance(value, dict):
        return {k: item if k in ("reported", "records") else renamed(item, rename, k) for k, item in value.items()}
    if isinstance(value, list):
        return [renamed(item, rename, key) for item in value]
    if not isinstance(value, str):
        return value
    if key in _TYPE_KEYS:
        return rename(value)
    value = re.sub(r"\b([Aa])n? ([ABC]{1,3}G?) fault", lambda found: found[1] + a_fault(rename(found[2]))[1:], value)
    return re.sub(r"\b([ABC][ABCG]) loop", lambda found: f"{rename(found[1])} loop", value)
