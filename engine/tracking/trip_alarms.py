"""Calls the control room to every trip, right or wrong. A replay has nobody to call, and does without."""

from config.site import Site
from engine.alarms.register import Alarm, Register
from engine.alarms.types import AlarmType
from engine.basics.clock import to_us
from engine.basics.events import EventLog
from engine.basics.inputs import Event
from engine.network.model import network_of
from engine.reports.alarms import WITHDRAWN, Urgent
from engine.reports.document import opening
from engine.reports.revision import Revision, read_incident

# Two incidents stamp one trip alike to within this. Reclosing has run its course within the next.
_SAME_TRIP_US, _SAME_FAULT_US = to_us(0.1), to_us(30)

PROTECTION_TRIP = AlarmType(
    "protection_trip",
    ("breaker",),
    Urgent,
    meaning="A relay has tripped the breaker. Only the running service raises this.",
    needs="The relay's events",
    action="Read the incident before closing the breaker again.",
    latched=True,
)


def announce_trips(
    site: Site, log: EventLog, register: Register, events: list[Event], revisions: list[Revision], now_us: int
) -> None:
    """The alarm does not wait for the analysis: it is raised on the relay's word, and gains its incident later."""
    code, network = PROTECTION_TRIP.code, network_of(site)

    def raise_alarm(breaker: str, message: str, tripped_us: int, incident: str | None = None) -> None:
        register.raise_alarm(
            PROTECTION_TRIP, PROTECTION_TRIP.settings_for(site, [breaker])[0], breaker, message, tripped_us, incident
        )

    for event in events:
        tripped = (
            event.value is True
            and event.signal.endswith(".Op")
            and event.flag in (None, "clock")
            and not event.retained
        )
        relay = site.relay.get(event.device) if tripped and not network.only_alarms(event, log) else None
        for name in network.tripped_by(relay, lambda end: network.position(end, log).is_open) if relay else ():
            before = register.alarms.get((code, name))
            # Other relays and later shots of the same fault call nobody anew.
            if not before or abs(event.time_us - before.raised_us) > _SAME_FAULT_US:
                raise_alarm(name, f"{name} was tripped by {event.device}.", event.time_us)
    # Withdrawals go last, so that a trip that has moved to another incident keeps its alarm.
    for revision in sorted(revisions, key=lambda revision: revision.document["status"] == "withdrawn"):
        incident, name = read_incident(revision.document | {"events": ()}, site), revision.document["id"]
        for breaker in incident.breakers:
            before, tripped_us = register.alarms.get((code, breaker.breaker)), incident.time_us(breaker.tripped_s or 0)
            own = before is not None and before.incident == name
            same = before is not None and abs(tripped_us - before.raised_us) < (
                _SAME_TRIP_US if before.incident else _SAME_FAULT_US
            )
            if revision.document["status"] == "withdrawn":
                if own:
                    register.clear(code, breaker.breaker, now_us, note=WITHDRAWN)
            elif (own and incident.final) or (not own and breaker.breaker in revision.newly_tripped):
                # The verdicts have alarms of their own.
                message = f"{breaker.breaker} was tripped. {opening(site, incident)}"
                if before and (own or (same and (before.active or not before.incident))):
                    register.amend(code, breaker.breaker, message=message, incident=name)
                elif not (before and before.raised_us > tripped_us + _SAME_FAULT_US):
                    raise_alarm(breaker.breaker, message, tripped_us, name)


def awaits_incident(alarm: Alarm) -> bool:
    return alarm.code == PROTECTION_TRIP.code and alarm.incident is None
