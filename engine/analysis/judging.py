"""One verdict for each relay of an incident, and one result for each breaker."""

from collections.abc import Iterable

import numpy as np

from config.protection import Relay
from engine.analysis.grouping import TRIPS_AFTER_S
from engine.analysis.verdicts.breakers import judge_breaker
from engine.analysis.verdicts.case import Case
from engine.analysis.verdicts.lost_events import STAMP_ERROR_S
from engine.analysis.verdicts.operated import judge_trip
from engine.analysis.verdicts.reclosing import judge_reclosing
from engine.analysis.verdicts.silent import judge_silence
from engine.basics.facts import Fact
from engine.basics.fault_types import FAULT_TYPES
from engine.elements.relay import elements_of
from engine.evidence.gathered import Evidence
from engine.incident import BreakerResult, Fault, Incident, Operation, Shot, Signal

_WORST_FIRST = ("unnecessary_trip", "failure_to_trip", "slow_trip", "beyond_capability", "undetermined", "correct")
# A trip may be stamped this long before its shot, which a two-cycle window times no better.
_TRIPS_BEFORE_S = 0.04
# Trips with no fault that are this close are one operation: no breaker recloses sooner.
_ONE_OPERATION_S = 0.5
# What a relay's own fault locator may send, under any element's name, and how long it may take over that.
_REPORTED, _REPORTS_WITHIN_S = {"FltDiskm": "distance_km", "FltTyp": "type", "FltA": "current_a"}, 5.0


def judge(evidence: Evidence, incident: Incident, watching: Iterable[Relay]) -> None:
    involved = {relay.id for relay in watching if not _left_alone(evidence, incident.fault, relay)}
    judged = (
        _judge_relay(evidence, incident, evidence.site.relay[name]) for name in sorted({*involved, *incident.trips})
    )
    incident.operations = sorted(filter(None, judged), key=lambda operation: operation.at_s)
    incident.breakers = _judge_breakers(evidence, incident)


def shot_at(fault: Fault | None, at_s: float) -> Shot | None:
    """The one that a trip at this time is for."""
    shots = fault.shots if fault else ()
    return next((shot for shot in shots if shot.start_s - _TRIPS_BEFORE_S <= at_s <= shot.end_s + TRIPS_AFTER_S), None)


def _left_alone(evidence: Evidence, fault: Fault | None, relay: Relay) -> bool:
    """Whether a fault on another asset plainly never called on the relay."""
    if fault is None or fault.asset == evidence.network.point[relay.terminal].node:
        return False
    elements = [element for element in elements_of(relay).values() if not (fault.asset and element.is_unit)]
    if not elements:
        return True
    trace = evidence.traces[relay.terminal]
    x = trace.x[np.searchsorted(trace.t, fault.start_s) : np.searchsorted(trace.t, fault.end_s)]
    return all(element.surely_outside(evidence.site, trace, x) for element in elements)


def _spells(fault: Fault | None, trips: list[Signal]) -> list[tuple[Shot | None, list[Signal]]]:
    """Each shot with its trips, and each later trip that no shot explains."""
    of_shot: dict[Shot | None, list[Signal]] = {shot: [] for shot in (fault.shots if fault else ())}
    others: list[list[Signal]] = []
    for trip in trips:
        if shot := shot_at(fault, trip.t):
            of_shot[shot].append(trip)
        elif others and trip.t - others[-1][-1].t < _ONE_OPERATION_S:
            others[-1].append(trip)
        else:
            others.append([trip])
    return [*of_shot.items(), *((None, own) for own in others)]


def _judge_relay(evidence: Evidence, incident: Incident, relay: Relay) -> Operation | None:
    """The worst of its spells."""
    trips, fault = incident.trips.get(relay.id, []), incident.fault
    if relay.terminal in evidence.traces:
        cases = (Case.of(evidence, incident, relay, shot, own) for shot, own in _spells(fault, trips))
        judged = [judge_trip(case) if case.trips else judge_silence(case) for case in cases]
    else:
        judged = [
            Operation.undetermined(relay.id, trips[0].t, trips[0].element, Fact("no_frames", terminal=relay.terminal))
        ]
    worst = min(filter(None, judged), key=lambda o: (_WORST_FIRST.index(o.verdict), not o.operated), default=None)
    if worst:
        worst.operated, worst.model, worst.reported = bool(trips), relay.model, _reported(evidence, incident, relay)
        worst.during_fault = fault is not None and fault.overlaps(
            worst.at_s - TRIPS_AFTER_S, worst.at_s + STAMP_ERROR_S
        )
    return worst


def _reported(evidence: Evidence, incident: Incident, relay: Relay) -> dict[str, float | str]:
    """The first of each that the relay sent: a reclosure onto the fault makes it report again."""
    found: dict[str, float | str] = {}
    for t, name, value, _ in evidence.signals(relay.id, *_REPORTED):
        key = _REPORTED.get(name.rpartition(".")[2])
        valid = str(value).upper() in FAULT_TYPES if key == "type" else isinstance(value, float)
        if key and valid and incident.start_s - TRIPS_AFTER_S <= t <= incident.end_s + _REPORTS_WITHIN_S:
            found.setdefault(key, value.upper() if isinstance(value, str) else value)
    return found


def _judge_breakers(evidence: Evidence, incident: Incident) -> list[BreakerResult]:
    """Each breaker from its first trip in each spell; the worst result stands, with how the reclosing went."""
    fault, network = incident.fault, evidence.network
    sent: dict[tuple[str, int], list[tuple[Relay, list[Signal]]]] = {}
    for name, trips in incident.trips.items():
        relay = evidence.site.relay[name]
        for number, (_, own) in enumerate(_spells(fault, trips)):
            for breaker in relay.trips if own else ():
                sent.setdefault((breaker, number), []).append((relay, own))
    zones = {network.zone(node) for node in (fault.nodes if fault else ())}
    results: dict[str, BreakerResult] = {}
    for (breaker, _), senders in sorted(sent.items(), key=lambda item: item[0]):
        first_s = min(own[0].t for _, own in senders)
        relay, own = min(senders, key=lambda sender: (sender[0].reclose is None, sender[1][0].t))
        result = judge_breaker(evidence, breaker, relay, own[0]._replace(t=first_s), fault)
        judge_reclosing(evidence, result, relay, own, fault)
        point = network.point[network.terminal_of[breaker].id]
        result.needed = any(point.bus in zone or point.node in zone for zone in zones) if fault else None
        earlier = results.get(breaker)
        if not earlier or result.result in ("slow", "failed"):
            result.reclose = result.reclose or (earlier.reclose if earlier else None)
            results[breaker] = result
    return list(results.values())
