"""From a bundle to its incidents. Live traffic, replays and records all come through here, in any process."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engine.analysis.faults.finder import find_faults
from engine.analysis.grounds import Grounds, Surroundings, own_terminals
from engine.analysis.grouping import Grouping
from engine.analysis.judging import judge
from engine.analysis.records.survey import of_dead_line, with_records
from engine.analysis.rings.search import RingSearch, lone_lights, search_ring
from engine.analysis.withholding import withhold_blame_across_gaps, withhold_early_blame
from engine.basics.clock import NEVER_US
from engine.basics.facts import Fact
from engine.elements.relay import evidence_of
from engine.evidence.bundle import SETTLE_S, Bundle, Clue
from engine.evidence.gathered import Evidence
from engine.incident import BreakerResult, Incident, Operation


class Finding(NamedTuple):
    incident: Incident
    ring: RingSearch | None = None
    # Only a final incident has them.
    grounds: Grounds = Grounds()


class Analysis(NamedTuple):
    findings: list[Finding]
    # How far the evidence must reach, while a fault stands or a reclosure is awaited.
    end_us: int = NEVER_US
    # Whether a fault or a timer was still running at its end.
    going_on: bool = False
    # The arrival after which nothing more has happened.
    quiet_from_us: int = NEVER_US


def analyse(bundle: Bundle) -> Analysis:
    evidence, coverage = evidence_of(bundle), bundle.coverage
    grouping = Grouping(evidence, find_faults(evidence))
    own = [incident for incident in grouping.incidents if _is_own(evidence, incident)]
    for incident in own:
        judge(evidence, incident, grouping.watching(incident))
    lone = lone_lights(evidence, grouping.incidents)
    own = sorted(own, key=lambda incident: incident.start_s) + [each for each in lone if _is_own(evidence, each)]
    everyone = grouping.incidents + lone

    shared = bundle.share.clues
    timing = evidence.timing(
        {bus for bus, clues in shared.items() if any(ours for _, ours in clues)} if shared else evidence.site.bus
    )
    going_on = timing or any(incident.standing for incident in own)
    awaited_us = [
        incident.time_us(max(breaker.pending_until_s, 0)) for incident in own for breaker in incident.breakers
    ]
    awaited_us += [int(bus.frames.time_us.max()) for bus in evidence.recorded.values() if going_on]
    end_us = max(coverage.end_us, min(max(awaited_us, default=NEVER_US), coverage.limit_us))
    last_us, arrived_us = np.max(coverage.clues or [Clue(end_us, end_us)], axis=0).tolist()
    quiet_from_us = arrived_us + max(end_us - last_us, 0)
    complete_s = (
        np.inf if coverage.ending == "complete" or quiet_from_us <= coverage.settled_us else _complete_s(evidence)
    )

    rings = {}
    for incident in own:
        incident.complete_s, incident.timing = complete_s, timing
        incident.final = bool(coverage.ending) or incident.awaited_s + SETTLE_S <= complete_s
        withhold_early_blame(incident, stopping=bool(coverage.ending))
        near = Surroundings(evidence, incident, everyone).buses.values()
        withhold_blame_across_gaps(evidence, incident, near, own_terminals(evidence.network, incident))
        rings[incident] = search_ring(evidence, incident)
    if bundle.records:
        own = everyone = with_records(evidence, bundle.records, own)
    findings = [_finding(evidence, incident, everyone, rings.get(incident)) for incident in own]
    return Analysis(findings, end_us, going_on, quiet_from_us)


def unanalysed(bundle: Bundle, why: Fact) -> Analysis:
    """For a bundle that `analyse` could not finish: its trips, with no verdict on any."""
    evidence = evidence_of(replace(bundle, frames=()))
    own = [incident for incident in Grouping(evidence, []).incidents if _is_own(evidence, incident)]
    for incident in own:
        firsts = ((name, trips[0]) for name, trips in incident.trips.items())
        incident.operations = [Operation.undetermined(name, trip.t, trip.element, why) for name, trip in firsts]
        tripped = {
            b: o.at_s
            for o in reversed(incident.operations)
            for b in evidence.tripped_by(evidence.site.relay[o.relay], o.at_s)
        }
        incident.breakers = [BreakerResult(breaker, "unknown", at_s) for breaker, at_s in sorted(tripped.items())]
    return Analysis([_finding(evidence, incident, own, None) for incident in own])


def _finding(evidence: Evidence, incident: Incident, everyone: list[Incident], ring: RingSearch | None) -> Finding:
    around, records = Surroundings(evidence, incident, everyone), evidence.bundle.records
    incident.events = around.events()
    incident.dips = [dip for dip in around.dips() if not (records and records.made_up and of_dead_line(dip))]
    return Finding(incident, ring, around.grounds() if incident.final else Grounds())


def _is_own(evidence: Evidence, incident: Incident) -> bool:
    """By the bus at which it showed first."""
    network = evidence.network
    if incident.fault:
        bus = network.point[incident.fault.terminal].bus
    elif incident.trips:
        bus = network.terminal_of[next(iter(incident.trips))].bus
    else:
        lit = (e for e in evidence.events if e.signal == "FltInd" and e.time_us == incident.start_us)
        bus = next((network.terminal_of[event.device].bus for event in lit), "")
    return evidence.bundle.share.holds(bus, incident.start_us)


def _complete_s(evidence: Evidence) -> float:
    """The latest stamp that has had its wait for late events."""
    coverage = evidence.bundle.coverage
    stamps_us = [clue.time_us for clue in coverage.clues if clue.arrival_us <= coverage.settled_us]
    for frames in (bus.frames for bus in evidence.recorded.values()):
        stamps_us.append(int(frames.time_us[frames.arrival_us <= coverage.settled_us].max(initial=0)))
    return evidence.seconds(max(stamps_us, default=0))
