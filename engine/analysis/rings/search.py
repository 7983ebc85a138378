"""Between an incident and the ring-main advisor."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from engine.analysis.rings.advisor import Advisor
from engine.analysis.rings.hint import Hint
from engine.analysis.rings.readings import LATEST_US, LIGHTS_AFTER_US, LIGHTS_BEFORE_US
from engine.analysis.rings.records import FpiRecords
from engine.analysis.rings.situation import FeederPhasors, Situation
from engine.analysis.verdicts.timing import TIMER_ERROR
from engine.basics.clock import NEVER_US
from engine.basics.events import EventLog
from engine.basics.facts import Fact
from engine.elements.relay import stages_of
from engine.evidence.gathered import Evidence
from engine.incident import Incident
from engine.network.model import Network

# A fault with no asset of its own takes the hint's cable at this chance.
_SURE = 0.9


class RingSearch(NamedTuple):
    situation: Situation
    hint: Hint
    # The FPIs and switches that bear on it.
    devices: set[str]


def search_ring(evidence: Evidence, incident: Incident) -> RingSearch | None:
    """Also lets the FPIs speak for the relays that nothing measured, and name the faulted cable."""
    if not (evidence.site.fpis or any(terminal.switch for terminal in evidence.site.terminals)):
        return None
    bundle, situation = evidence.bundle, _situation_of(evidence, incident)
    if (incident.fault or incident.trips) and not situation.feeders:
        return None
    search = search_again(
        evidence.network,
        situation,
        bundle.log,
        bundle.fpi_past,
        bundle.coverage.now_us,
        bundle.coverage.ending == "complete",
    )
    if search:
        _vouch(evidence, incident, search.hint)
        if incident.fault and incident.fault.asset is None and search.hint.sections[0].probability >= _SURE:
            incident.fault.asset, incident.fault.by_hint = search.hint.sections[0].asset, True
    return search


def search_again(
    network: Network, situation: Situation, log: EventLog, fpi_past: Mapping[str, Any], now_us: int, over: bool
) -> RingSearch | None:
    """With the switches and FPIs as they now stand. When the input is `over`, no report is still on its way."""
    records, advisor, situation = FpiRecords(), Advisor(network), _as_switched(network, situation, log)
    records.restore(fpi_past)
    hint = advisor.hint(situation, log, records, max(now_us, (situation.time_us + LATEST_US) * over))
    if hint is None:
        return None
    zones = {network.zone(section.asset) for section in (*hint.sections, *hint.unlikely)}
    devices = {end.device for zone in zones for node in zone for _, end in network.links[node] if end and end.device}
    devices |= {
        end.earth_switch
        for zone in zones
        for node in zone
        for _, end in network.links[node]
        if end and end.earth_switch
    }
    return RingSearch(
        situation, hint, devices | _concerned(network, situation) | {each.fpi for each in hint.indications}
    )


def lone_lights(evidence: Evidence, incidents: list[Incident]) -> list[Incident]:
    """An incident for FPIs that lit where nothing tripped and no fault was measured."""
    network, lone = evidence.network, list[Incident]()
    lit = [
        e
        for e in evidence.events
        if e.signal == "FltInd" and e.value and not e.flag and e not in evidence.bundle.claimed
    ]
    concerned = [(each, _concerned(network, _situation_of(evidence, each))) for each in incidents if lit]
    for event in lit:
        if any(
            event.device in fpis and each.start_us - LIGHTS_BEFORE_US <= event.time_us <= each.end_us + LIGHTS_AFTER_US
            for each, fpis in concerned
        ):
            continue
        at_s = evidence.seconds(event.time_us)
        nodes = network.steps_from([network.terminal_of[event.device].bus], cut=partial(evidence.bounds_feeder, t=at_s))
        lone.append(Incident(evidence.origin_us, None, set(nodes), at_s, at_s))
        concerned.append((lone[-1], {device for node in nodes for device in network.devices_at.get(node, ())}))
    return lone


def _concerned(network: Network, situation: Situation) -> set[str]:
    return {fpi for name in situation.feeders for fpi in Advisor(network).fpis_concerned(name, situation.open_before)}


def _as_switched(network: Network, situation: Situation, log: EventLog) -> Situation:
    """A tripped breaker is taken as open until it reports."""
    opened, closings_us = set(situation.open_before | situation.tripped), [situation.reclosed_us]
    for name, switch in network.switch.items():
        position = switch.position(log)
        if position.report and position.report.time_us > situation.time_us:
            (opened.add if position.is_open else opened.discard)(name)
        if name in situation.tripped:
            moves = log.between(switch.device or "", situation.time_us, -NEVER_US)
            closings_us += [move.time_us for move in moves if move.value == "closed" and not move.flag]
    return replace(
        situation,
        open_now=frozenset(opened),
        earthed=network.earthed(log),
        reclosed_us=min(filter(None, closings_us), default=None),
    )


def _situation_of(evidence: Evidence, incident: Incident) -> Situation:
    site, fault = evidence.site, incident.fault
    # A relay that tripped without cause says nothing of where a fault is.
    unjust = {operation.relay for operation in incident.operations if operation.verdict == "unnecessary_trip"}
    relays = [site.relay[name] for name in incident.trips if name not in unjust]
    feeders, measured = {relay.terminal for relay in relays}, {}
    if fault and fault.forward:
        # Where the measurement shows the way, a backup further up adds nothing.
        feeders = {fault.terminal} | {name for name in feeders if site.terminal[name].asset in fault.nodes}
    if fault and fault.rows_before and (trace := evidence.traces[fault.terminal]).clean[fault.rows[0]]:
        before, during = trace.x[fault.rows_before].mean(axis=0), trace.x[fault.rows].mean(axis=0)
        measured[fault.terminal] = FeederPhasors(before[:3], before[3:6], during[:3], during[3:6])
    reports = {
        site.relay[o.relay].terminal: o.reported for o in incident.operations if o.operated and o.relay not in unjust
    }
    stages = [(relay, stage) for relay in relays for stage in stages_of(relay)]
    quantities = {
        stage.quantity for relay, stage in stages if evidence.signals(relay.id, f"{stage.id}.Str", f"{stage.id}.Op")
    }
    has_earth = any(stage.quantity == "earth" for _, stage in stages)
    reported_type = next((str(report["type"]) for report in reports.values() if "type" in report), None)
    return Situation(
        time_us=incident.start_us,
        cleared_us=None
        if fault and fault.shots[0].standing
        else incident.time_us(fault.shots[0].end_s if fault else incident.end_s),
        feeders=tuple(sorted(name for name in feeders if site.terminal[name].asset in site.line)),
        tripped=frozenset(
            evidence.network.terminal_of[b.breaker].id for b in incident.breakers if b.result != "failed"
        ),
        open_before=evidence.open_terminals(incident.start_s - evidence.cycle_s),
        taps=evidence.taps,
        fault_type=fault.type if fault else reported_type,
        earth_fault=True if "earth" in quantities else False if quantities and has_earth else None,
        measured=measured,
        reported_current_a={
            name: float(report["current_a"]) for name, report in reports.items() if "current_a" in report
        },
    )


def _vouch(evidence: Evidence, incident: Incident, hint: Hint) -> None:
    """A lit FPI shows that more than its own pickup flowed, which bears out an unmeasured definite-time trip."""
    site, network = evidence.site, evidence.network
    lit = [fpi for fpi in site.fpis if fpi.detects == "earth" and fpi.id in hint.lit_fpis]
    for operation in incident.operations:
        relay = site.relay[operation.relay]
        if operation.verdict != "undetermined" or relay.terminal in evidence.traces:
            continue
        beyond = network.steps_from(
            [network.point[relay.terminal].node], cut=partial(evidence.bounds_feeder, t=incident.start_s)
        )
        allowance_s, stages = (
            relay.allowance_s or site.timing.relay_allowance_s,
            {s.id: s for s in stages_of(relay, "earth")},
        )
        for trip in incident.trips.get(relay.id, []):
            stage = stages.get(trip.element)
            if stage is None or stage.delay_s is None:
                continue
            proof = next(
                (f for f in lit if f.pickup_a > stage.pickup_a and network.point[f.terminal].bus in beyond), None
            )
            pickups_s = [s.t for s in evidence.signals(relay.id, f"{stage.id}.Str") if s.value and s.t <= trip.t]
            took_s = trip.t - max(pickups_s, default=np.inf)
            if proof and (1 - TIMER_ERROR) * stage.delay_s - evidence.cycle_s <= took_s <= stage.delay_s + allowance_s:
                operation.verdict, operation.missing, operation.element = "correct", None, stage.id
                sign = Fact("fpi_lit_beyond", fpi=proof.id, fpi_a=proof.pickup_a, pickup_a=stage.pickup_a)
                operation.explanation = Fact("vouched", element=stage.id, relay=relay.id, took_s=took_s, sign=sign)
                break
