"""The latched alarms that incidents raise."""

from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from config.site import Site
from engine.alarms.register import Register
from engine.alarms.types import AlarmSettings, AlarmType, Priority
from engine.analysis.verdicts.breakers import SLOW_UP_TO_S
from engine.incident import ACCUSATIONS, Incident
from engine.reports.document import fuse_note
from engine.reports.phrases import milliseconds, say

# Backups have cleared by then, unless an inverse-time relay is still timing.
_UNCLEARED_S, _UNCLEARED_WHILE_TIMING_S = 3.0, 15.0
WITHDRAWN = "Later evidence has withdrawn it."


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
FUSE_BLOWN = AlarmType(
    "fuse_blown",
    ("fuse",),
    AlarmSettings,
    meaning="A fault's size, its time and the load that was lost say that this fuse has blown.",
    needs="The fuse's curve, and phasors from its feeder's head",
    action="Send a crew: customers beyond it are off, and nothing else will report it.",
    latched=True,
)
INCIDENT_ALARMS: tuple[AlarmType[AlarmSettings], ...] = (
    *(SUSPECT_OPERATION, BLIND_SPOT, BREAKER_FAILURE, BREAKER_SLOW, DEAD_ZONE_FAULT, RECLOSE_FAILURE, UNCLEARED_FAULT),
    FUSE_BLOWN,
)


class Raised(NamedTuple):
    kind: AlarmType[AlarmSettings]
    asset: str
    message: str
    time_us: int


def alarms_of(site: Site, incident: Incident) -> Iterator[Raised]:
    def raised(kind: AlarmType[AlarmSettings], asset: str, message: str, at_s: float) -> Raised:
        return Raised(kind, asset, message, incident.time_us(round(at_s, 3)))

    fault = incident.fault
    for operation in incident.operations:
        if operation.verdict in ACCUSATIONS:
            yield raised(SUSPECT_OPERATION, operation.relay, say(operation.explanation), operation.at_s)
        # Where the earthing limits the current by design, the neutral's own alarm tells of the fault.
        elif operation.verdict == "beyond_capability" and fault and not fault.neutral_limited:
            yield raised(BLIND_SPOT, operation.relay, say(operation.explanation), operation.at_s)
    for breaker in incident.breakers:
        kinds, at_s = (
            {"failed": BREAKER_FAILURE, "slow": BREAKER_SLOW, "dead_zone": DEAD_ZONE_FAULT},
            breaker.tripped_s or 0,
        )
        if breaker.explanation and max(at_s + SLOW_UP_TO_S, breaker.pending_until_s) <= incident.complete_s:
            yield raised(kinds.get(breaker.result, RECLOSE_FAILURE), breaker.breaker, say(breaker.explanation), at_s)
    if fault and fault.fuses and incident.final:
        text = f"{fuse_note(fault)} It cleared {say(fault.place(site))}."
        yield raised(FUSE_BLOWN, next(iter(fault.fuses)), text, fault.end_s)
    if fault and fault.standing and not (fault.neutral_limited or incident.fault_doubted):
        lasted_s = fault.end_s - fault.shots[-1].start_s
        if lasted_s > (_UNCLEARED_WHILE_TIMING_S if incident.timing else _UNCLEARED_S):
            place, lasted = say(fault.place(site)), milliseconds(lasted_s)
            text = f"Nothing has cleared {place}, after {lasted} at {fault.current_a:.0f} A."
            yield raised(UNCLEARED_FAULT, fault.asset or fault.terminal, text, fault.start_s)


def set_alarms(
    register: Register,
    site: Site,
    incident: str,
    wanted: Iterable[Raised],
    had: Collection[tuple[str, str]],
    now_us: int,
) -> None:
    """Makes an incident's alarms these. `had` are the codes and assets of those that it has raised before."""
    by_key = {(raised.kind.code, raised.asset): raised for raised in wanted}
    for kind, asset, message, time_us in (raised for key, raised in by_key.items() if key not in had):
        register.raise_alarm(kind, kind.settings_for(site, [asset])[0], asset, message, time_us, incident)
    # A fault that was cleared in the end still stood for too long; anything else was a mistake.
    for code, asset in set(had) - by_key.keys():
        if code != UNCLEARED_FAULT.code and register.alarms[code, asset].incident == incident:
            register.clear(code, asset, now_us, note=WITHDRAWN)


def take_over_alarms(register: Register, incident: str, wanted: Iterable[Raised], site: Site, now_us: int) -> None:
    """For an incident that has been judged again with its records."""
    codes = {kind.code for kind in INCIDENT_ALARMS}
    had = {key for key, alarm in register.alarms.items() if alarm.code in codes and alarm.incident == incident}
    set_alarms(register, site, incident, (raised for raised in wanted if raised.asset in site.kind), had, now_us)
