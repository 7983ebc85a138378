"""An incident as JSON, which is how it is published and stored."""

from typing import Any

from config.network import Line
from config.site import Site
from engine.basics.clock import rfc3339, to_us
from engine.basics.facts import Fact
from engine.incident import ACCUSATIONS, BreakerResult, Dip, Fault, Incident, Operation, Recorded
from engine.network.model import network_of
from engine.reports.phrases import capitalised, milliseconds, say

Document = dict[str, Any]

# A finding is stated outright at the first chance. Reclosing onto a cable is so costly that the second rules it out.
_SURE, _CLEAR_OF_CABLE = 0.95, 0.01


def incident_name(site: Site, incident: Incident) -> str:
    """For its time and its measured place. A hint may yet move."""
    fault = incident.fault
    place = (
        (fault.asset if fault.asset and not fault.by_hint else fault.terminal)
        if fault
        else min(incident.nodes & site.line.keys() or incident.nodes)
    )
    return f"{rfc3339(incident.start_us)[:23].replace('-', '').replace(':', '')}Z-{place}"


def incident_document(site: Site, incident: Incident) -> Document:
    fault, lacking = incident.fault, [*incident.missing, *(operation.missing for operation in incident.operations)]
    document: Document = {
        "status": "final" if incident.final else "provisional",
        "time": _stamp(incident, incident.start_s),
        "summary": summary(site, incident),
        "fault": fault
        and fault_document(fault, incident.origin_us, site.line.get(fault.asset or "")) | _on_circuit(site, fault),
        "operations": [_operation(site, incident, operation) for operation in incident.operations],
        "breakers": [_breaker(incident, breaker) for breaker in incident.breakers],
        "sections": _sections(site, fault) if fault else [],
        "suspect_fpis": [],
        "missing": sorted(set(map(say, filter(None, lacking)))),
        "events": [
            _known(
                {"time": rfc3339(e.time_us), "device": e.device, "signal": e.signal, "value": e.value, "flag": e.flag}
            )
            for e in incident.events
        ],
        "dips": list(map(dip_document, incident.dips)),
    }
    if incident.frames_lost is not None:
        holes = [{"terminal": name, "from": rfc3339(a), "until": rfc3339(b)} for name, a, b in incident.frames_lost]
        document |= {"frames_lost": True, "lost_frames": holes}
    return document | _known({"disturbance": incident.disturbance})


def opening(site: Site, incident: Incident) -> str:
    """What happened, with no word of the verdicts."""
    if fault := incident.fault:
        took_s = fault.shots[0].duration_s
        cleared = (
            "cleared later"
            if fault.cleared_later
            else "cleared"
            if took_s is None
            else f"cleared in {milliseconds(took_s)}"
        )
        return f"{capitalised(say(fault.place(site)))}, {'not cleared' if fault.standing else cleared}."
    if incident.disturbance:
        return f"A trip during {say(Fact(incident.disturbance))}, with no fault."
    if cause := next((operation.tripped_on for operation in incident.operations if operation.tripped_on), None):
        return f"{capitalised(say(cause))}, and no fault was measured."
    none = any(operation.verdict == "unnecessary_trip" for operation in incident.operations)
    return "A trip with no fault." if none else "A trip, and no measurement shows its fault."


def summary(site: Site, incident: Incident) -> str:
    sentences, recorded = [opening(site, incident)], incident.fault and incident.fault.recorded
    if recorded and recorded.reclose:
        outcome = "onto the fault" if recorded.reclose == "onto_fault" else "and held"
        sentences.append(f"It was reclosed after {milliseconds(recorded.dead_time_s or 0)}, {outcome}.")
    sentences += _fault_notes(site, incident.fault) if incident.fault else []
    by_verdict: dict[str, list[str]] = {}
    for operation in sorted(incident.operations, key=lambda operation: operation.verdict not in ACCUSATIONS):
        by_verdict.setdefault(operation.verdict, []).append(operation.relay)
    sentences += [
        f"{verdict.replace('_', ' ').capitalize()}: {', '.join(names)}." for verdict, names in by_verdict.items()
    ]
    sentences += (
        [] if by_verdict or recorded or (incident.fault and incident.fault.fuses) else ["No relay reported a trip."]
    )
    sentences += [f"{breaker.breaker} locked out." for breaker in incident.breakers if breaker.locked_out]
    troubles = {"failed": "failed", "slow": "was slow"}
    return " ".join(
        sentences + [f"{b.breaker} {troubles[b.result]}." for b in incident.breakers if b.result in troubles]
    )


def fault_document(fault: Fault, origin_us: int, line: Line | None = None) -> Document:
    def stamp(t: float) -> str:
        return rfc3339(origin_us + to_us(t))

    first, location, recorded = fault.shots[0], fault.location, fault.recorded or Recorded()
    # A record's amperes may be secondary, and then too few to round.
    current_a = (
        fault.current_a and float(f"{fault.current_a:.4g}")
        if fault.recorded and not fault.rows
        else _round(fault.current_a, 0)
    )
    document = {
        "asset": fault.asset,
        "seen_at": fault.terminal,
        "direction": None if fault.forward is None else "forward" if fault.forward else "reverse",
        "type": fault.type,
        "named_at": fault.named_at,
        "evolved_to": fault.evolved and fault.evolved[1],
        "evolved_after_ms": fault.evolved and round(1000 * (fault.evolved[0] - first.start_s)),
        "inception": stamp(first.start_s if fault.recorded else round(first.start_s, 3)) if first.start_known else None,
        "cleared": not fault.standing,
        "clearing_ms": None if first.duration_s is None else round(1000 * first.duration_s),
        "neutral_limited": fault.neutral_limited or None,
        "shots": len(fault.shots),
        "spells": [{"from": stamp(shot.start_s), "until": stamp(shot.end_s)} for shot in fault.shots],
        "changes": [{"time": stamp(t), "type": kind} for t, kind in fault.changes] or None,
        "current_a" if recorded.current_in_primary else "secondary_current_a": current_a,
        "resistance_ohm": _round(fault.known_resistance_ohm, 1),
        "reclose": recorded.reclose,
        "dead_time_ms": recorded.dead_time_s and round(1000 * recorded.dead_time_s),
        "external_to": recorded.external_to,
        "fuses": [{"fuse": name, "probability": round(chance, 3)} for name, chance in fault.fuses.items()] or None,
        "smear": fault.smear and {"frame": stamp(fault.smear.frame_s), "filled": round(fault.smear.filled, 4)},
        "passed": fault.passed or None,
        "earth_switch": fault.earth_switch,
    }
    if line and location:
        document |= {
            "distance_km": _round(location.fraction, 2, line.length_km),
            "distance_uncertainty_km": _round(location.uncertainty, 2, line.length_km),
            "method": location.method,
            "line_fraction": _round(location.fraction, 3) if fault.recorded else None,
        }
    return _known(document)


def fuse_note(fault: Fault) -> str:
    (first, chance), *others = fault.fuses.items()
    if chance >= _SURE:
        return f"Fuse {first} has blown."
    return f"Fuse {first} has probably blown ({chance:.0%}){''.join(f', or {n} ({c:.0%})' for n, c in others[:2])}."


def _fault_notes(site: Site, fault: Fault) -> list[str]:
    notes = [fuse_note(fault)] if fault.fuses else []
    notes += [f"Earth switch {fault.earth_switch} was closed on it."] if fault.earth_switch else []
    if (chance := _cable_chance(site, fault)) is not None and _mixed(site, fault):
        in_cable = (
            "It is in the cable: do not reclose."
            if chance >= _SURE
            else f"It may be in the cable ({chance:.0%}): do not reclose."
        )
        notes.append("It is on the overhead line, and not in the cable." if chance <= _CLEAR_OF_CABLE else in_cable)
    return notes


def _mixed(site: Site, fault: Fault) -> bool:
    lines = {name for place in fault.places if place.line for name in network_of(site).circuit(place.line)}
    return len({site.line[name].is_cable for name in lines & site.line.keys()}) > 1


def _cable_chance(site: Site, fault: Fault) -> float | None:
    chances = fault.chances()
    on_lines = sum(chances.values()) >= _SURE and not fault.by_hint and (fault.asset or fault.lies_in(site.line))
    return sum(chance for name, chance in chances.items() if site.line[name].is_cable) if on_lines else None


def _on_circuit(site: Site, fault: Fault) -> Document:
    chance = _cable_chance(site, fault)
    return {} if chance is None or _CLEAR_OF_CABLE < chance < _SURE else {"in_cable": chance >= _SURE}


def _sections(site: Site, fault: Fault) -> list[Document]:
    """Only where there is a choice of lines."""
    chances = fault.chances() if len({place.line for place in fault.places} - {None}) > 1 else {}
    return [
        {"asset": name, "probability": round(chance, 4), "from": site.line[name].from_bus, "to": site.line[name].to_bus}
        for name, chance in chances.items()
        if chance >= _CLEAR_OF_CABLE
    ]


def dip_document(dip: Dip) -> Document:
    named = {"time_us": "time", "nrs_048_class": "class", "times": "count"}
    return {named.get(key, key): value for key, value in dip._asdict().items()} | {"time": rfc3339(dip.time_us)}


def category(verdict: str, during_fault: bool) -> str:
    """As in NERC PRC-004."""
    return f"{verdict}_{'during_fault' if during_fault else 'other_than_fault'}"


def _operation(site: Site, incident: Incident, operation: Operation) -> Document:
    trips, judged, terminal = (
        incident.trips.get(operation.relay),
        operation.judged,
        site.relay[operation.relay].terminal,
    )
    beside = [
        other
        for other in incident.operations
        if other is not operation and site.relay[other.relay].terminal == terminal
    ]
    return _known(
        {
            "relay": operation.relay,
            "model": operation.model,
            "setting_group": operation.setting_group,
            "verdict": operation.verdict,
            "causes": operation.causes,
            "category": category(operation.verdict, operation.during_fault)
            if operation.verdict in ACCUSATIONS
            else None,
            "explanation": say(operation.explanation),
            "element": operation.element,
            "operated": _stamp(incident, trips[0].t if trips else None),
            "expected": _stamp(incident, operation.expected_s),
            "margin_percent": _round(operation.margin, 0, 100),
            "judged": judged and {"element": judged.element, "frame": rfc3339(incident.time_us(judged.frame_s))},
            "judged_at": _stamp(incident, operation.at_s),
            "beside": {other.relay: other.verdict for other in beside} or None,
            "reported": operation.reported or None,
        }
    )


def _breaker(incident: Incident, breaker: BreakerResult) -> Document:
    return _known(
        {
            "breaker": breaker.breaker,
            "result": breaker.result,
            "needed": breaker.needed,
            "tripped": _stamp(incident, breaker.tripped_s),
            "clearing_ms": _round(breaker.clearing_s, 0, 1000),
            "reclose": breaker.reclose,
            "locked_out": breaker.locked_out or None,
            "explanation": breaker.explanation and say(breaker.explanation),
        }
    )


def _known(document: Document) -> Document:
    return {key: value for key, value in document.items() if value is not None}


def _round(value: float | None, digits: int, scale: float = 1) -> float | None:
    return None if value is None else round(float(value) * scale, digits)


def _stamp(incident: Incident, t: float | None) -> str | None:
    return None if t is None else rfc3339(incident.time_us(round(t, 3)))
