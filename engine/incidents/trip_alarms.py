"""Calls the control room to every trip, right or wrong. A replay has nobody to call, and does without."""

from datetime import datetime

from config.site import Site
from engine.alarms.register import Register
from engine.alarms.types import AlarmType
from engine.clock import to_us
from engine.incidents.alarms import Urgent
from engine.incidents.document import Document

PROTECTION_TRIP = AlarmType(
    "protection_trip",
    ("breaker",),
    Urgent,
    meaning="A relay has tripped the breaker. Only the running service raises this.",
    needs="The relay's events",
    action="Read the incident before closing the breaker again.",
    latched=True,
)


def announce_trips(site: Site, register: Register, incident: Document, now_us: int) -> None:
    """Called with each revision of an incident."""
    for breaker in incident["breakers"]:
        name, tripped_us = breaker["breaker"], to_us(datetime.fromisoformat(breaker["tripped"]).timestamp())
        before = register.alarms.get((PROTECTION_TRIP.code, name))
        # The verdicts have alarms of their own, and the first sentence is the fault.
        message = f"{name} was tripped. {incident['summary'].partition('. ')[0].removesuffix('.')}."
        if before and before.incident == incident["id"]:
            if incident["status"] == "withdrawn":
                register.clear(PROTECTION_TRIP.code, name, now_us, note="Later evidence has withdrawn it.")
            elif incident["status"] == "final":
                register.amend(PROTECTION_TRIP.code, name, message=message)
        elif incident["status"] != "withdrawn" and (
            not before or tripped_us > before.raised_us or incident["revision"] == 1
        ):
            settings = PROTECTION_TRIP.settings_for(site, [name])[0]
            register.raise_alarm(PROTECTION_TRIP, settings, name, message, tripped_us, incident["id"])
