"""Between an incident's findings and the ring-main advisor."""

import numpy as np

from config.protection import Overcurrent
from engine.analysis.rings.hint import Hint
from engine.analysis.rings.situation import FeederPhasors, Situation
from engine.analysis.verdicts.operation import milliseconds
from engine.analysis.verdicts.timing import TIMER_ERROR
from engine.evidence.gathered import Evidence
from engine.tracking.analysis import Finding
from engine.tracking.document import reported_by


def situation_of(evidence: Evidence, finding: Finding) -> Situation:
    site, fault = evidence.site, finding.fault
    # A relay that tripped without cause says nothing of where a fault is.
    sound = [o for o in finding.operations if o.operated and o.verdict != "unnecessary_trip"]
    relays = [site.relay[operation.relay] for operation in sound]
    feeders = {relay.terminal for relay in relays}
    measured = {}
    if fault and site.terminal[fault.terminal].bus not in fault.nodes:
        # Where the measurement shows the way, a backup further up adds nothing.
        feeders = {fault.terminal} | {name for name in feeders if site.terminal[name].asset in fault.nodes}
    if fault and fault.rows_before:
        x = evidence.traces[fault.terminal].x
        before, during = x[fault.rows_before].mean(axis=0), x[fault.rows].mean(axis=0)
        if evidence.traces[fault.terminal].clean[fault.rows[0]]:
            measured[fault.terminal] = FeederPhasors(before[:3], before[3:6], during[:3], during[3:6])
    reports = {relay.terminal: reported_by(evidence, relay.id, finding.start_s, finding.end_s) for relay in relays}
    pickups = [
        relay.primary.get(signal.name.rpartition(".")[0])
        for relay in relays
        for signal in evidence.signals(relay.id, ".Str", ".Op")
    ]
    quantities = {element.quantity for element in pickups if isinstance(element, Overcurrent)}
    has_earth = any(isinstance(e, Overcurrent) and e.quantity == "earth" for relay in relays for e in relay.elements)
    stuck = {breaker.breaker for breaker in finding.breakers if breaker.result == "failed"}
    opened = {evidence.network.terminal_of[b.breaker].id for b in finding.breakers if b.breaker not in stuck}
    return Situation(
        time_us=evidence.time_us(finding.start_s),
        cleared_us=None
        if fault and fault.shots[0].standing
        else evidence.time_us(fault.shots[0].end_s if fault else finding.end_s),
        feeders=tuple(sorted(name for name in feeders if site.terminal[name].asset in site.line)),
        tripped=frozenset(opened),
        open_before=evidence.open_terminals(finding.start_s - evidence.cycle_s),
        taps=evidence.taps,
        fault_type=fault.type
        if fault
        else next((report["type"] for report in reports.values() if "type" in report), None),
        earth_fault=True if "earth" in quantities else False if quantities and has_earth else None,
        measured=measured,
        reported_current_a={name: report["current_a"] for name, report in reports.items() if "current_a" in report},
    )


def vouch(evidence: Evidence, finding: Finding, hint: Hint) -> None:
    """A lit FPI shows that more than its own pickup flowed, which bears out an unmeasured definite-time trip."""
    lit = [fpi for fpi in evidence.site.fpis if fpi.id in hint.lit_fpis]
    for operation in finding.operations:
        relay = evidence.site.relay[operation.relay]
        if operation.verdict != "undetermined" or relay.terminal in evidence.traces:
            continue
        beyond = evidence.network.steps_from(
            [evidence.site.terminal[relay.terminal].asset or ""],
            cut=lambda terminal: evidence.bounds_feeder(terminal, finding.start_s),
        )
        for trip in finding.trips.get(relay.id, []):
            element = relay.primary.get(trip.name.removesuffix(".Op"))
            if not isinstance(element, Overcurrent) or element.delay_s is None or element.quantity != "earth":
                continue
            proof = [
                fpi
                for fpi in lit
                if fpi.detects == "earth" and fpi.pickup_a > element.pickup_a
                if evidence.site.terminal[fpi.terminal].bus in beyond
            ]
            took_s = trip.t - max(
                (s.t for s in evidence.signals(relay.id, f"{element.id}.Str") if s.value and s.t <= trip.t),
                default=np.inf,
            )
            allowance_s = relay.allowance_s or evidence.site.timing.relay_allowance_s
            if (
                proof
                and (1 - TIMER_ERROR) * element.delay_s - evidence.cycle_s <= took_s <= element.delay_s + allowance_s
            ):
                fpi = proof[0]
                operation.verdict, operation.missing, operation.element = "correct", None, element.id
                operation.explanation = (
                    f"{element.id} of {relay.id} tripped {milliseconds(took_s)} after its pickup. Nothing was "
                    f"measured, but {fpi.id} beyond it lit, which takes {fpi.pickup_a:.0f} A against its own "
                    f"{element.pickup_a:.0f} A."
                )
                break
