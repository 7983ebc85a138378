"""Calls the control room to every trip, right or wrong. A replay has nobody to call, and does without."""

from config.site import Site
from engine.alarms.register import Register
from engine.alarms.types import AlarmType
from engine.basics.clock import from_rfc3339, to_us
from engine.tracking.alarms import Urgent
from engine.tracking.revision import Revision

_SAME_TRIP_US = to_us(0.1)

PROTECTION_TRIP = AlarmType(
    "protection_trip",
    ("breaker",),
    Urgent,
    meaning="A relay has tripped the breaker. Only the running service raises this.",
    needs="The relay's events",
    action="Read the incident before closing the breaker again.",
    latched=True,
)


def announce_trips(site: Site, register: Register, revisions: list[Revision], now_us: int) -> None:
    # Withdrawals go last, so that a trip that has moved to another incident keeps its alarm.
    for revision in sorted(revisions, key=lambda revision: revision.document["status"] == "withdrawn"):
        incident, code = revision.document, PROTECTION_TRIP.code
        for breaker in incident["breakers"]:
            name, tripped_us = breaker["breaker"], from_rfc3339(breaker["tripped"])
            before = register.alarms.get((code, name))
            own = before is not None and before.incident == incident["id"]
            # The verdicts have alarms of their own, and the first sentence is the fault.
            message = f"{name} was tripped. {incident['summary'].partition('. ')[0].removesuffix('.')}."
            if incident["status"] == "withdrawn":
                if own:
                    register.clear(code, name, now_us, note="Later evidence has withdrawn it.")
            elif name not in revision.newly_tripped or own:
                if own and incident["status"] == "final":
                    register.amend(code, name, message=message)
            elif before and before.active and abs(tripped_us - before.raised_us) < _SAME_TRIP_US:
                register.amend(code, name, message=message, incident=incident["id"])
            else:
                settings = PROTECTION_TRIP.settings_for(site, [name])[0]
                register.raise_alarm(PROTECTION_TRIP, settings, name, message, tripped_us, incident["id"])
