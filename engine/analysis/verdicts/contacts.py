"""Verdicts that rest on events alone: intertrips, and a transformer's gas, pressure and temperature trips."""

from config.protection import Relay
from engine.basics.facts import Fact
from engine.elements.contacts import Mechanical
from engine.elements.element import Account
from engine.elements.relay import elements_of
from engine.evidence.gathered import Evidence
from engine.incident import Fault, Incident, Operation, Signal


def judge_contact(evidence: Evidence, relay: Relay, fault: Fault | None, trip: Signal) -> Operation | None:
    """None for a trip that the frames must judge."""
    element = elements_of(relay).get(trip.element) or Mechanical.known_as(trip.element)
    account = element.account_of_trip(evidence, relay, fault, trip.t) if element else None
    if not (element and account):
        return None
    operation = _operation(relay, trip.element, account, True)
    operation.tripped_on = element.watches
    return operation


def judge_unanswered(evidence: Evidence, incident: Incident, relay: Relay) -> Operation | None:
    """For a relay that did not trip, where another's trip should have made it."""
    for element in elements_of(relay).values():
        sent_s = [trip.t for name in element.called_by for trip in incident.trips.get(name, ())]
        if sent_s and (account := element.account_of_silence(evidence, relay, min(sent_s))):
            return _operation(relay, element.id, account, False)
    return None


def _operation(relay: Relay, element: str, account: Account, operated: bool) -> Operation:
    if account.verdict == "undetermined":
        return Operation.undetermined(relay.id, account.at_s, element, account.why, operated)
    subject = Fact("element_of", element=element, relay=relay.id)
    explanation = Fact("tripped" if operated else "stayed", subject=subject, occasion=account.why)
    return Operation(
        relay.id, account.verdict, explanation, account.at_s, operated, element, [*filter(None, [account.cause])]
    )
