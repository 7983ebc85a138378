"""Keeps an episode's incidents' names and alarms steady from one reading of the evidence to the next."""

from collections.abc import Collection
from dataclasses import dataclass, replace

from engine.alarms.register import Register
from engine.clock import rfc3339, to_us
from engine.evidence.gathered import Evidence
from engine.incidents.alarms import Raised, alarms_of
from engine.incidents.analysis import Finding
from engine.incidents.document import Document, incident_document
from engine.incidents.episodes import GAP_US, PADDING_US
from engine.incidents.hearing import heard_whole
from engine.incidents.published import Published
from engine.incidents.revision import Revision
from engine.incidents.ring_watch import RingWatch
from engine.inputs import Event, Frames
from engine.plant.dips import dips
from engine.verdicts.breakers import BreakerResult
from engine.verdicts.operation import ACCUSATIONS

_SETTLE_S = 0.25
_NEAR_LINKS = 8
_FRAMES_LOST = "frames were lost while the service was stopped, cut off or overloaded"


@dataclass
class Reading:
    """One look at an episode."""

    evidence: Evidence
    findings: list[Finding]
    frames: Frames
    events: list[Event]
    # Up to this time no more events are awaited.
    complete_s: float
    ending: bool
    # No more input exists.
    over: bool
    # When its first clue arrived, and the present, by the service's clock.
    arrived_us: int
    now_us: int
    cuts_us: Collection[int] = ()


def publish(reading: Reading, published: list[Published], register: Register, rings: RingWatch) -> list[Revision]:
    """Brings `published` up to date, and returns what has changed."""
    evidence, unmatched, revisions = reading.evidence, list(published), []
    published.clear()
    for finding in reading.findings:
        _withhold_early_blame(reading, finding)
        lacking = _withhold_blame_across_gaps(reading, finding)
        incident = _match(evidence, finding, unmatched)
        published.append(incident)
        if incident.sealed:
            continue
        rings.attach(incident, evidence, finding, reading.arrived_us, reading.now_us, reading.over)
        events = _own_events(reading, finding, incident)
        awaited_s = max([finding.end_s, *(breaker.pending_until_s for breaker in finding.breakers)])
        final = reading.ending or awaited_s + _SETTLE_S <= reading.complete_s
        _raise(register, evidence, incident, list(alarms_of(evidence, finding, reading.complete_s)))
        incident.body = {"status": "final" if final else "provisional", **incident_document(evidence, finding, events)}
        incident.body["dips"] = _dips(reading, finding, incident)
        if lacking:
            incident.body["missing"] = sorted({*incident.body["missing"], _FRAMES_LOST})
            incident.body["frames_lost"] = True
        if revision := incident.revised():
            revisions.append(_with_grounds(revision, reading, incident, events) if final else revision)
    published += [incident for incident in unmatched if incident.sealed]
    for incident in (incident for incident in unmatched if not incident.sealed):
        _raise(register, evidence, incident, [])
        rings.drop(incident)
        incident.body |= {"status": "withdrawn"}
        revisions += filter(None, [incident.revised()])
    return revisions


def _withhold_early_blame(reading: Reading, finding: Finding) -> None:
    why = "the service stopped before late events could arrive" if reading.ending else "late events are still awaited"
    for index, operation in enumerate(finding.operations):
        blames = operation.verdict in (*ACCUSATIONS, "beyond_capability")
        settled_s = (
            finding.end_s if operation.verdict == "beyond_capability" and not _standing(finding) else operation.at_s
        )
        if blames and settled_s + _SETTLE_S > reading.complete_s:
            finding.operations[index] = operation.withheld(why)


def _withhold_blame_across_gaps(reading: Reading, finding: Finding) -> bool:
    """Whether the service itself lost some of the finding's frames."""
    start_us, end_us = map(reading.evidence.time_us, (finding.start_s, finding.end_s))
    if heard_whole(reading.frames, reading.cuts_us, start_us, end_us, _standing(finding)):
        return False
    for index, operation in enumerate(finding.operations):
        if operation.verdict in (*ACCUSATIONS, "beyond_capability"):
            finding.operations[index] = operation.withheld(_FRAMES_LOST)
    for index, breaker in enumerate(finding.breakers):
        if breaker.explanation:
            finding.breakers[index] = BreakerResult(breaker.breaker, "unknown", breaker.tripped_s)
    return True


def _standing(finding: Finding) -> bool:
    return finding.fault is not None and finding.fault.shots[-1].standing


def _match(evidence: Evidence, finding: Finding, unmatched: list[Published]) -> Published:
    """The incident that this finding revises, or a new one, named for its time and place."""
    start_us, end_us = evidence.time_us(finding.start_s), evidence.time_us(finding.end_s)
    for known in unmatched:
        overlap = known.start_us - PADDING_US <= end_us and start_us <= known.end_us + PADDING_US
        if overlap and (known.nodes & finding.nodes or known.relays & set(finding.trips)):
            unmatched.remove(known)
            break
    else:
        place = (
            (finding.fault.asset or finding.fault.terminal)
            if finding.fault
            else min(finding.nodes & evidence.site.line.keys() or finding.nodes)
        )
        stamp = rfc3339(start_us)[:23].replace("-", "").replace(":", "")
        known = Published(f"{stamp}Z-{place}", start_us, end_us)
    known.start_us, known.end_us, known.nodes, known.relays = start_us, end_us, finding.nodes, set(finding.trips)
    return known


def _own_events(reading: Reading, finding: Finding, incident: Published) -> list[Event]:
    evidence = reading.evidence
    events = [e for e in reading.events if incident.start_us - PADDING_US <= e.time_us <= incident.end_us + GAP_US]
    if len(reading.findings) == 1:
        return events
    near = evidence.topology.steps_from(finding.nodes, _NEAR_LINKS)
    return [event for event in events if evidence.topology.bus_of[event.device] in near]


def _dips(reading: Reading, finding: Finding, incident: Published) -> list[Document]:
    frames, slack_us = reading.frames, to_us(_SETTLE_S)
    rows = (frames.time_us >= incident.start_us - slack_us) & (frames.time_us <= incident.end_us + PADDING_US)
    found = dips(reading.evidence.site, frames[rows]) if finding.fault or finding.trips else []
    near = reading.evidence.topology.steps_from(finding.nodes, _NEAR_LINKS)
    alone = len(reading.findings) == 1
    return [dip | {"kv": reading.evidence.site.bus[dip["bus"]].kv} for dip in found if alone or dip["bus"] in near]


def _with_grounds(revision: Revision, reading: Reading, incident: Published, events: list[Event]) -> Revision:
    evidence, frames, start_us = reading.evidence, reading.frames, incident.start_us - PADDING_US
    near = evidence.topology.steps_from(incident.nodes, 2 * _NEAR_LINKS) | dict.fromkeys(incident.nodes, 0)
    devices = [device for node in near for device in evidence.topology.devices_at.get(node, ())]
    states = (evidence.log.state(device, signal, start_us) for device in devices for signal in ("Pos", "FltInd"))
    return replace(
        revision,
        frames=frames[(frames.time_us >= start_us) & (frames.time_us <= incident.end_us + GAP_US)],
        events=[*(replace(state, retained=True) for state in states if state), *events],
        taps={name: tap for name, tap in evidence.taps.items() if name in near},
    )


def _raise(register: Register, evidence: Evidence, incident: Published, wanted: list[Raised]) -> None:
    keys = {(raised.kind.code, raised.asset) for raised in wanted}
    for kind, asset, message, at_s in wanted:
        if (kind.code, asset) not in incident.alarms:
            settings = kind.settings_for(evidence.site, [asset])[0]
            register.raise_alarm(kind, settings, asset, message, evidence.time_us(round(at_s, 3)), incident.id)
    # A fault that was cleared in the end still stood for too long; anything else was a mistake.
    for code, asset in incident.alarms - keys:
        if code != "uncleared_fault" and register.alarms[code, asset].incident == incident.id:
            register.clear(code, asset, incident.end_us, note="Later evidence has withdrawn it.")
    incident.alarms = keys
