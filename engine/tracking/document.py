"""An incident as plain data."""

from typing import Any

from engine.analysis.verdicts.breakers import BreakerResult
from engine.analysis.verdicts.causes import fault_resistance_ohm
from engine.analysis.verdicts.operation import ACCUSATIONS, Operation, milliseconds
from engine.analysis.verdicts.words import fault_phrase
from engine.basics.clock import rfc3339
from engine.basics.fault_types import FAULT_TYPES
from engine.basics.inputs import Event
from engine.evidence.gathered import Evidence
from engine.incident import Fault
from engine.network.model import asset_node
from engine.tracking.analysis import Finding

Document = dict[str, Any]

# What a relay's own fault locator may send, under any element's name.
_REPORTED = {"FltDiskm": "distance_km", "FltTyp": "type", "FltA": "current_a"}


def _known(document: Document) -> Document:
    return {key: value for key, value in document.items() if value is not None}


def _round(value: float | None, digits: int, scale: float = 1) -> float | None:
    return None if value is None else round(float(value) * scale, digits)


def _time(evidence: Evidence, t: float | None) -> str | None:
    return None if t is None else rfc3339(evidence.time_us(round(t, 3)))


def reported_by(evidence: Evidence, relay: str, start_s: float, end_s: float) -> Document:
    """The first of each that the relay sent: a reclosure onto the fault makes it report again."""
    found: Document = {}
    for signal in evidence.signals(relay, *_REPORTED):
        key = _REPORTED.get(signal.name.rpartition(".")[2])
        valid = str(signal.value).upper() in FAULT_TYPES if key == "type" else isinstance(signal.value, float)
        if key and valid and start_s - 0.1 <= signal.t <= end_s + 5:
            found.setdefault(key, signal.value.upper() if isinstance(signal.value, str) else signal.value)
    return found


def incident_document(evidence: Evidence, finding: Finding, events: list[Event]) -> Document:
    operations = finding.operations
    return {
        "time": _time(evidence, finding.start_s),
        "summary": _summary(evidence, finding),
        "fault": _fault(evidence, finding.fault) if finding.fault else None,
        "operations": [_operation(evidence, finding, operation) for operation in operations],
        "breakers": [_breaker(evidence, finding, breaker) for breaker in finding.breakers],
        "sections": [],
        "suspect_fpis": [],
        "missing": sorted({operation.missing for operation in operations if operation.missing}),
        "events": [
            _known(
                {"time": rfc3339(e.time_us), "device": e.device, "signal": e.signal, "value": e.value, "flag": e.flag}
            )
            for e in events
        ],
    }


def _fault(evidence: Evidence, fault: Fault) -> Document:
    first, line, location = fault.shots[0], evidence.site.line.get(fault.asset or ""), fault.location
    document = {
        "asset": fault.asset,
        "seen_at": fault.terminal,
        "type": fault.type,
        "evolved_to": fault.evolved and fault.evolved[1],
        "evolved_after_ms": fault.evolved and _round(fault.evolved[0] - first.start_s, 0, 1000),
        "inception": _time(evidence, first.start_s if first.start_known else None),
        "cleared": not fault.shots[-1].standing,
        "clearing_ms": _round(first.end_s - first.start_s, 0, 1000) if first.start_known and first.end_known else None,
        "neutral_limited": fault.neutral_limited or None,
        "shots": len(fault.shots),
        "current_a": _round(fault.current_a, 0),
        "resistance_ohm": _round(fault_resistance_ohm(fault), 1),
    }
    if line and location:
        document |= {
            "distance_km": _round(location.fraction, 2, line.length_km),
            "distance_uncertainty_km": _round(location.uncertainty, 2, line.length_km),
            "method": location.method,
        }
    return _known(document)


def _operation(evidence: Evidence, finding: Finding, operation: Operation) -> Document:
    relay = evidence.site.relay[operation.relay]
    during = finding.fault is not None and finding.fault.overlaps(operation.at_s - 0.1, operation.at_s + 0.02)
    category = f"{operation.verdict}_{'during_fault' if during else 'other_than_fault'}"
    trips = finding.trips.get(relay.id)
    others = [
        other
        for other in finding.operations
        if other is not operation and evidence.site.relay[other.relay].terminal == relay.terminal
    ]
    return _known(
        {
            "relay": relay.id,
            "model": relay.model,
            "verdict": operation.verdict,
            "causes": operation.causes,
            "category": category if operation.verdict in ACCUSATIONS else None,
            "explanation": operation.explanation,
            "element": operation.element,
            "operated": _time(evidence, trips[0].t if trips else None),
            "expected": _time(evidence, operation.expected_s),
            "margin_percent": _round(operation.margin, 0, 100),
            "beside": {other.relay: other.verdict for other in others} or None,
            "reported": reported_by(evidence, relay.id, finding.start_s, finding.end_s) or None,
        }
    )


def _breaker(evidence: Evidence, finding: Finding, breaker: BreakerResult) -> Document:
    terminal, fault = evidence.network.terminal_of[breaker.breaker], finding.fault
    zone = evidence.network.steps_from(fault.nodes if fault else (), cut=lambda t: t.breaker is not None)
    return _known(
        {
            "breaker": breaker.breaker,
            "result": breaker.result,
            "needed": (terminal.bus in zone or asset_node(terminal) in zone) if fault else None,
            "tripped": _time(evidence, breaker.tripped_s),
            "clearing_ms": _round(breaker.clearing_s, 0, 1000),
            "reclose": breaker.reclose,
            "explanation": breaker.explanation,
        }
    )


def _summary(evidence: Evidence, finding: Finding) -> str:
    fault, operations = finding.fault, finding.operations
    if fault:
        first, phrase = fault.shots[0], fault_phrase(evidence.site, fault)
        timed = first.start_known and first.end_known
        ending = f"cleared in {milliseconds(first.end_s - first.start_s)}" if timed else "cleared"
        text = f"{phrase[0].upper()}{phrase[1:]}, {'not cleared' if fault.shots[-1].standing else ending}."
    else:
        none = any(operation.verdict == "unnecessary_trip" for operation in operations)
        text = "A trip with no fault." if none else "A trip, and no measurement shows its fault."
    by_verdict: dict[str, list[str]] = {}
    for operation in sorted(operations, key=lambda operation: operation.verdict not in ACCUSATIONS):
        by_verdict.setdefault(operation.verdict, []).append(operation.relay)
    verdicts = [
        f"{verdict.replace('_', ' ').capitalize()}: {', '.join(names)}." for verdict, names in by_verdict.items()
    ]
    troubled = [
        f"{b.breaker} {'failed' if b.result == 'failed' else 'was slow'}."
        for b in finding.breakers
        if b.result in ("failed", "slow")
    ]
    return " ".join([text, *(verdicts or ["No relay reported a trip."]), *troubled])
