"""One verdict for each relay of an incident, and one result for each breaker."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from config.protection import Relay
from engine.analysis.grouping import TRIPS_AFTER_S
from engine.analysis.verdicts.breakers import judge_breaker
from engine.analysis.verdicts.case import Case
from engine.analysis.verdicts.contacts import judge_contact, judge_unanswered
from engine.analysis.verdicts.lost_events import STAMP_ERROR_S
from engine.analysis.verdicts.operated import judge_trip
from engine.analysis.verdicts.reclosing import judge_reclosing
from engine.analysis.verdicts.selectivity import judge_selectivity
from engine.analysis.verdicts.silent import judge_silence
from engine.basics.facts import Fact
from engine.basics.fault_types import FAULT_TYPES
from engine.elements.relay import bay_of, elements_of
from engine.evidence.gathered import Evidence
from engine.evidence.inferred import with_bus_voltages, with_passed_terminals
from engine.evidence.sharpening import with_sharpened_fault
from engine.incident import BLAMES, BreakerResult, Fault, Incident, Operation, Shot, Signal

_WORST_FIRST = ("unnecessary_trip", "failure_to_trip", "slow_trip", "beyond_capability", "undetermined", "correct")
# A trip may be stamped this long before its shot, which a two-cycle window times no better.
_TRIPS_BEFORE_S = 0.04
# Trips with no fault that are this close are one operation: no breaker recloses sooner.
_ONE_OPERATION_S = 0.5
# A relay takes up to this long to change its setting group, and protects nothing meanwhile.
_REGROUPS_S = 2.0
# What a relay's own fault locator may send, under any element's name, and how long it may take over that.
_REPORTED, _REPORTS_WITHIN_S = {"FltDiskm": "distance_km", "FltTyp": "type", "FltA": "current_a"}, 5.0


def judge(evidence: Evidence, incident: Incident, watching: Iterable[Relay]) -> None:
    site, seen = evidence.site, as_relays_saw_it(evidence, incident.fault)
    # Beside those near the fault: those with no stream of their own, and those that are called on without a fault.
    inferred = [relay for name in seen.traces if name not in evidence.traces for relay in site.relays_at(name)]
    involved = {relay.id for relay in (*watching, *inferred) if not _left_alone(seen, incident, relay)}
    involved |= {
        r.id for r in site.relays if incident.trips.keys() & {n for e in elements_of(r).values() for n in e.called_by}
    }
    judged = (_judge_relay(seen, incident, site.relay[name]) for name in sorted({*involved, *incident.trips}))
    incident.operations = sorted(filter(None, judged), key=lambda operation: operation.at_s)
    incident.breakers = _judge_breakers(seen, incident)
    incident.operations = [_with_source(seen, judge_selectivity(seen, incident, each)) for each in incident.operations]


def _with_source(evidence: Evidence, operation: Operation) -> Operation:
    """Says so where a relay's current was not measured, but follows from the feeder's head."""
    trace = evidence.traces.get(evidence.site.relay[operation.relay].terminal)
    if not (trace and trace.inferred_from and trace.doubt and operation.judged):
        return operation
    source = Fact("follows_from", terminal=trace.terminal.id, head=trace.inferred_from)
    return replace(operation, explanation=Fact("sentences", each=[operation.explanation, source]))


def as_relays_saw_it(evidence: Evidence, fault: Fault | None) -> Evidence:
    """With a brief fault sharpened, and traces for the terminals that are not measured but follow from others."""
    unmeasured = (relay for relay in evidence.site.relays if relay.terminal not in evidence.traces)
    on_buses = {relay.terminal for relay in unmeasured if any(each.sums_bus for each in elements_of(relay).values())}
    return with_bus_voltages(with_passed_terminals(with_sharpened_fault(evidence, fault), fault), on_buses)


def shot_at(fault: Fault | None, at_s: float) -> Shot | None:
    """The one that a trip at this time is for."""
    shots = fault.shots if fault else ()
    return next((shot for shot in shots if shot.start_s - _TRIPS_BEFORE_S <= at_s <= shot.end_s + TRIPS_AFTER_S), None)


def _left_alone(evidence: Evidence, incident: Incident, relay: Relay) -> bool:
    """Whether a fault on other plant plainly never called on the relay."""
    fault, trace = incident.fault, evidence.traces[relay.terminal]
    bay = bay_of(evidence, evidence.as_set(relay, incident.start_s), trace, fault, incident.start_s - trace.cycle_s)
    if fault is None or any(map(bay.guards, bay.elements.values())):
        return False
    elements = [element for element in bay.elements.values() if not (fault.asset and element.is_unit)]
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
    """By the setting group in force. Where that is in doubt, blame must hold in each that it may have been."""
    network, fault = evidence.network, incident.fault
    times_us = (
        evidence.time_us(incident.start_s),
        *(evidence.time_us(t) for t in (incident.start_s - _REGROUPS_S, incident.end_s + _REGROUPS_S)),
    )
    reported = [network.setting_group(relay, evidence.log, time_us) for time_us in times_us]
    described = relay.groups or [relay.setting_group]
    groups = dict.fromkeys(
        each for group in reported for each in ([group] if group else [relay.setting_group, *described])
    )
    worst, *others = (
        _judge_as_set(evidence, incident, relay.in_group(group) if group in described else relay) for group in groups
    )
    if worst is None:
        return None
    if unknown := [group for group in groups if group not in described]:
        worst = worst.withheld(Fact("group_not_described", group=unknown[0]))
    elif worst.verdict in BLAMES and any(other is None or other.verdict != worst.verdict for other in others):
        worst = worst.withheld(Fact("group_changing" if any(reported) else "group_unreported"))
    worst.setting_group = next(iter(groups)) if relay.groups else None
    worst.operated, worst.model, worst.reported = (
        relay.id in incident.trips,
        relay.model,
        _reported(evidence, incident, relay),
    )
    worst.during_fault = fault is not None and fault.overlaps(worst.at_s - TRIPS_AFTER_S, worst.at_s + STAMP_ERROR_S)
    return worst


def _judge_as_set(evidence: Evidence, incident: Incident, relay: Relay) -> Operation | None:
    """The worst of its spells."""
    trips, fault = incident.trips.get(relay.id, []), incident.fault
    judged = [] if trips else [judge_unanswered(evidence, incident, relay)]
    if relay.terminal in evidence.traces:
        cases = (Case.of(evidence, incident, relay, shot, own) for shot, own in _spells(fault, trips) or [(None, [])])
        judged += [judge_trip(case) if case.trips else judge_silence(case) for case in cases]
    elif trips:
        unmeasured = Operation.undetermined(
            relay.id, trips[0].t, trips[0].element, Fact("no_frames", terminal=relay.terminal)
        )
        judged.append(judge_contact(evidence, relay, fault, trips[0]) or unmeasured)
    worst = min(filter(None, judged), key=lambda o: (_WORST_FIRST.index(o.verdict), not o.operated), default=None)
    if worst and worst.verdict == "correct" and (element := elements_of(relay).get(worst.element or "")):
        worst.tripped_on = element.watches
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
        relay = evidence.as_set(evidence.site.relay[name], incident.start_s)
        for number, (_, own) in enumerate(_spells(fault, trips)):
            for breaker in evidence.tripped_by(relay, own[0].t) if own else ():
                sent.setdefault((breaker, number), []).append((relay, own))
    is_open = partial(evidence.is_open, t=incident.start_s - evidence.cycle_s)
    # Only selector disconnectors change a zone's bounds; a ring's open switch leaves its breakers as they are.
    zones = {
        network.switched_zone(node, lambda t: t.asset in evidence.site.coupler and is_open(t))
        if evidence.site.couplers
        else network.zone(node)
        for node in (fault.nodes if fault else ())
    }
    counts = Counter[str]()
    results: dict[str, BreakerResult] = {}
    for (breaker, _), senders in sorted(sent.items(), key=lambda item: item[0]):
        first_s = min(own[0].t for _, own in senders)
        relay, own = min(senders, key=lambda sender: (sender[0].reclose is None, sender[1][0].t))
        result = judge_breaker(evidence, breaker, relay, own[0]._replace(t=first_s), fault)
        counts[breaker] += 1
        judge_reclosing(evidence, result, relay, own, fault, counts[breaker])
        point = network.point[network.terminal_of[breaker].id]
        result.needed = any(point.bus in zone or point.node in zone for zone in zones) if fault else None
        earlier = results.get(breaker)
        kept = results[breaker] = result if not earlier or result.result in ("slow", "failed") else earlier
        kept.reclose, kept.locked_out = result.reclose or (earlier.reclose if earlier else None), result.locked_out
        kept.explanation, kept.pending_until_s = (
            kept.explanation or result.explanation,
            max(kept.pending_until_s, result.pending_until_s),
        )
    return list(results.values())
