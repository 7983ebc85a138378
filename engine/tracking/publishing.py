"""Keeps an episode's incidents' names and alarms steady from one reading of the evidence to the next."""

from collections.abc import Callable

from engine.alarms.register import Register
from engine.analysis.verdicts.breakers import BreakerResult
from engine.analysis.verdicts.operation import ACCUSATIONS
from engine.basics.clock import rfc3339
from engine.basics.inputs import Frames
from engine.evidence.gathered import Evidence
from engine.evidence.work import Work, effort
from engine.tracking.alarms import Raised, alarms_of
from engine.tracking.analysis import Finding
from engine.tracking.document import incident_document
from engine.tracking.episodes import PADDING_US
from engine.tracking.grounds import Grounds
from engine.tracking.hearing import heard_whole
from engine.tracking.published import Published
from engine.tracking.reading import SETTLE_S, Reading
from engine.tracking.revision import Revision
from engine.tracking.ring_watch import RingWatch

_FRAMES_LOST = "frames were lost while the service was stopped, cut off or overloaded"
# Storing a frame as JSON costs as much as this many passes over it.
_TO_STORE = 8


def publish(
    reading: Reading,
    published: list[Published],
    register: Register,
    rings: RingWatch,
    revised: Callable[[Revision], None],
) -> Work[None]:
    """Brings `published` up to date, one incident at a time, so that it can be saved between any two."""
    evidence, matched = reading.evidence, set[Published]()
    for finding in reading.findings:
        grounds = Grounds(reading, finding)
        _withhold_early_blame(reading, finding)
        lacking = _withhold_blame_across_gaps(reading, finding, grounds)
        incident = _match(evidence, finding, [known for known in published if known not in matched])
        matched.add(incident)
        if incident.sealed and not _has_new_trips(finding, incident):
            continue
        if incident.sealed:
            _withhold_changed_verdicts(finding, incident)
        rings.attach(incident, evidence, finding, reading.arrived_us, reading.now_us, reading.over)
        final = reading.ending or finding.awaited_s + SETTLE_S <= reading.complete_s
        _raise(register, evidence, incident, list(alarms_of(evidence, finding, reading.complete_s)))
        document = incident_document(evidence, finding, grounds.events)
        incident.body = {"status": "final" if final else "provisional", **document, "dips": grounds.dips}
        if lacking:
            incident.body["missing"] = sorted({*incident.body["missing"], _FRAMES_LOST})
            incident.body["frames_lost"] = True
        if incident not in published:
            published.append(incident)
        stored = 0
        if revision := incident.revised():
            revision = grounds.added_to(revision) if final else revision
            stored = len(revision.frames or ())
            revised(revision)
        yield effort(_TO_STORE * stored) + effort() * len(grounds.dips)
    for incident in [known for known in published if known in reading.known and not (known in matched or known.sealed)]:
        published.remove(incident)
        _raise(register, evidence, incident, [])
        rings.drop(incident)
        incident.body |= {"status": "withdrawn"}
        if revision := incident.revised():
            revised(revision)
    published.sort(key=lambda incident: incident.start_us)


def _withhold_early_blame(reading: Reading, finding: Finding) -> None:
    why = "the service stopped before late events could arrive" if reading.ending else "late events are still awaited"
    for index, operation in enumerate(finding.operations):
        blames = operation.verdict in (*ACCUSATIONS, "beyond_capability")
        settled_s = (
            finding.end_s if operation.verdict == "beyond_capability" and not _standing(finding) else operation.at_s
        )
        if blames and settled_s + SETTLE_S > reading.complete_s:
            finding.operations[index] = operation.withheld(why)


def _withhold_blame_across_gaps(reading: Reading, finding: Finding, grounds: Grounds) -> bool:
    """Whether the service itself lost some of the finding's frames."""
    start_us, end_us = map(reading.evidence.time_us, (finding.start_s, finding.end_s))
    frames = Frames.joined([bus.frames for bus in grounds.buses.values()] if reading.cuts_us else [])
    if heard_whole(frames, reading.cuts_us, start_us, end_us, _standing(finding)):
        return False
    for index, operation in enumerate(finding.operations):
        if operation.verdict in (*ACCUSATIONS, "beyond_capability"):
            finding.operations[index] = operation.withheld(_FRAMES_LOST)
    for index, breaker in enumerate(finding.breakers):
        if breaker.explanation:
            finding.breakers[index] = BreakerResult(breaker.breaker, "unknown", breaker.tripped_s)
    return True


def _has_new_trips(finding: Finding, incident: Published) -> bool:
    return bool(finding.trips.keys() - {o["relay"] for o in incident.body["operations"] if "operated" in o})


def _withhold_changed_verdicts(finding: Finding, incident: Published) -> None:
    """The present settings may not be those that the relays had."""
    earlier = {(operation["relay"], operation["verdict"]) for operation in incident.body["operations"]}
    for index, operation in enumerate(finding.operations):
        if (operation.relay, operation.verdict) not in earlier:
            finding.operations[index] = operation.withheld("the site file has changed since")


def _standing(finding: Finding) -> bool:
    return finding.fault is not None and finding.fault.shots[-1].standing


def _match(evidence: Evidence, finding: Finding, unmatched: list[Published]) -> Published:
    """The incident that this finding revises, or a new one, named for its time and place."""
    start_us, end_us = evidence.time_us(finding.start_s), evidence.time_us(finding.end_s)
    for known in unmatched:
        overlap = known.start_us - PADDING_US <= end_us and start_us <= known.end_us + PADDING_US
        if overlap and (known.nodes & finding.nodes or known.relays & set(finding.trips)):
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
