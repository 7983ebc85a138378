"""The latched alarms that incidents raise."""

from collections.abc import Iterator
from typing import NamedTuple

from config.site import Site
from engine.alarms.register import Alarm, Register
from engine.alarms.types import AlarmSettings, AlarmType, Priority
from engine.analysis.verdicts.operation import ACCUSATIONS, milliseconds
from engine.analysis.verdicts.words import fault_phrase
from engine.evidence.gathered import Evidence
from engine.tracking.analysis import Finding

# Backups have cleared by then, unless an inverse-time relay is still timing.
_UNCLEARED_S, _UNCLEARED_WHILE_TIMING_S = 3.0, 15.0


class Urgent(AlarmSettings):
    priority: Priority = "high"


SUSPECT_OPERATION = AlarmType(
    "suspect_operation",
    ("relay",),
    Urgent,
    meaning="A relay tripped needlessly, tripped slowly or failed to trip.",
    needs="Its events, and fast phasors from its terminal",
    action="Read the incident, fetch the relay's record, and have it tested before relying on it.",
    latched=True,
)
BLIND_SPOT = AlarmType(
    "protection_blind_spot",
    ("relay",),
    AlarmSettings,
    meaning="A fault on the relay's own asset never came inside any of its elements.",
    needs="Fast phasors from its terminal",
    action="Review the scheme and its settings; the relay needs no test.",
    latched=True,
)
BREAKER_FAILURE = AlarmType(
    "breaker_failure",
    ("breaker",),
    Urgent,
    meaning="Current flowed on after the breaker was tripped.",
    needs="The trip, and its terminal's currents or the relay's reset",
    action="Isolate the breaker before restoring around it.",
    latched=True,
)
BREAKER_SLOW = AlarmType(
    "breaker_slow",
    ("breaker",),
    AlarmSettings,
    meaning="The breaker cleared, but took longer than its allowance.",
    needs="The trip, and its terminal's currents or the relay's reset",
    action="Have its mechanism timed and serviced.",
    latched=True,
)
DEAD_ZONE_FAULT = AlarmType(
    "dead_zone_fault",
    ("breaker",),
    Urgent,
    meaning="A fault lay between the breaker and its CT, so opening the breaker did not clear it.",
    needs="The trip, the breaker's position, and the currents of all the bus's terminals",
    action="Inspect the bay, and keep it isolated from both sides.",
    latched=True,
)
RECLOSE_FAILURE = AlarmType(
    "reclose_failure",
    ("breaker",),
    AlarmSettings,
    meaning="The breaker did not reclose as set, or opened three poles where one should do.",
    needs="`reclose` on the relay, and the terminal's currents",
    action="Check whether reclosing was switched out or blocked, and close by hand if it is safe.",
    latched=True,
)
UNCLEARED_FAULT = AlarmType(
    "uncleared_fault",
    ("line", "transformer", "bus", "terminal"),
    Urgent,
    meaning="Fault current has flowed for seconds, and nothing has cleared it.",
    needs="Phasors",
    action="Open the asset by hand now: a conductor may be on the ground.",
    latched=True,
)
INCIDENT_ALARMS: tuple[AlarmType[AlarmSettings], ...] = (
    *(SUSPECT_OPERATION, BLIND_SPOT, BREAKER_FAILURE, BREAKER_SLOW, DEAD_ZONE_FAULT, RECLOSE_FAILURE, UNCLEARED_FAULT),
)


class Raised(NamedTuple):
    kind: AlarmType[AlarmSettings]
    asset: str
    message: str
    at_s: float


def alarms_of(evidence: Evidence, finding: Finding, complete_s: float) -> Iterator[Raised]:
    """`complete_s` is the time up to which no more events are awaited."""
    fault = finding.fault
    for operation in finding.operations:
        if operation.verdict in ACCUSATIONS:
            yield Raised(SUSPECT_OPERATION, operation.relay, operation.explanation, operation.at_s)
        # Where the earthing limits the current by design, the neutral's own alarm tells of the fault.
        elif operation.verdict == "beyond_capability" and fault and not fault.neutral_limited:
            yield Raised(BLIND_SPOT, operation.relay, operation.explanation, operation.at_s)
    for breaker in finding.breakers:
        kind = {"failed": BREAKER_FAILURE, "slow": BREAKER_SLOW, "dead_zone": DEAD_ZONE_FAULT}.get(
            breaker.result, RECLOSE_FAILURE
        )
        if breaker.explanation and max(breaker.tripped_s + 0.5, breaker.pending_until_s) <= complete_s:
            yield Raised(kind, breaker.breaker, breaker.explanation, breaker.tripped_s)
    if fault and not fault.neutral_limited and fault.shots[-1].standing:
        lasted_s = fault.end_s - fault.shots[-1].start_s
        if lasted_s > (_UNCLEARED_WHILE_TIMING_S if picked_up(evidence) else _UNCLEARED_S):
            phrase = fault_phrase(evidence.site, fault)
            text = f"Nothing has cleared {phrase}, after {milliseconds(lasted_s)} at {fault.current_a:.0f} A."
            yield Raised(UNCLEARED_FAULT, fault.asset or fault.terminal, text, fault.start_s)


def take_over_alarms(register: Register, incident: str, alarms: list[Alarm], site: Site, now_us: int) -> None:
    """Makes an incident's alarms those that another engine has raised for it."""
    kinds = {kind.code: kind for kind in INCIDENT_ALARMS}
    wanted = {(a.code, a.asset): a for a in alarms if a.code in kinds and a.active and a.asset in site.kind}
    for (code, asset), alarm in list(register.alarms.items()):
        ours = code in kinds and alarm.incident == incident
        if ours and not wanted.pop((code, asset), None) and code != UNCLEARED_FAULT.code:
            register.clear(code, asset, now_us, note="Later evidence has withdrawn it.")
    for (code, asset), alarm in wanted.items():
        settings = kinds[code].settings_for(site, [asset])[0]
        register.raise_alarm(kinds[code], settings, asset, alarm.message, alarm.raised_us, incident)


def picked_up(evidence: Evidence) -> bool:
    """Whether some element is timing."""
    last = {(device, s.name): s.value for device in evidence.devices for s in evidence.signals(device, ".Str")}
    return any(last.values())
