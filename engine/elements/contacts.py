"""Elements that only pass on a contact. No phasor shows them, so other devices' events must."""

import re

import numpy as np

from config import protection as settings
from config.network import Terminal
from engine.basics.facts import Fact
from engine.elements.element import Account, Bay, Element, Reach, definite
from engine.evidence.gathered import Evidence
from engine.incident import Fault
from engine.network.model import Network

# By IEC 61850's logical nodes and ANSI's device numbers, for an element that the site does not describe.
_KNOWN_NAMES = {
    "buchholz": "SIML|BUCH",
    "pressure": "SPRS|^PR[DV]|^63",
    "oil_temperature": "STMP|^OTI|^26",
    "winding_temperature": "^WTI",
}
_WORDS = {
    "buchholz": (Fact("buchholz_trip"), Fact("check_buchholz")),
    "pressure": (Fact("pressure_trip"), Fact("check_pressure")),
    "oil_temperature": (Fact("oil_temperature_trip"), Fact("check_oil_temperature")),
    "winding_temperature": (Fact("winding_temperature_trip"), Fact("check_winding_temperature")),
}
# Two stations' stamps, and a channel's time, may be out by this. A sender's trip further off shows a wrong clock.
_SLACK_S, _NEAR_S = 0.05, 5.0


class Contact(Element):
    @property
    def starts_reclosing(self) -> bool:
        return False

    def replay(self, bay: Bay) -> Reach:
        return definite(np.full(len(bay.trace), -1.0), 0, lambda _: Fact("measured_nothing"), Fact("currents"))

    def reads(self, network: Network, terminal: Terminal) -> list[Terminal]:
        return []


class Mechanical(settings.Mechanical, Contact):
    @classmethod
    def known_as(cls, name: str) -> "Mechanical | None":
        device = next((each for each, pattern in _KNOWN_NAMES.items() if re.search(pattern, name.upper())), None)
        return cls.model_validate({"id": "-", "type": "mechanical", "device": device}) if device else None

    @property
    def watches(self) -> Fact:
        return _WORDS[self.device][0]

    def account_of_trip(self, evidence: Evidence, relay: settings.Relay, fault: Fault | None, at_s: float) -> Account:
        """It is never the relay's error: gas, pressure and heat are not in the phasors."""
        site = evidence.site
        units = site.transformer.keys() & evidence.network.circuit(site.terminal[relay.terminal].asset or "")
        if fault and fault.asset in units:
            return Account("correct", Fact("mechanical_for_fault", trip=self.watches, place=fault.place(site)), at_s)
        return Account("undetermined", Fact("mechanical", trip=self.watches, check=_WORDS[self.device][1]), at_s)


class Intertrip(settings.Intertrip, Contact):
    @property
    def called_by(self) -> tuple[str, ...]:
        return self.sent_by

    def account_of_trip(self, evidence: Evidence, relay: settings.Relay, fault: Fault | None, at_s: float) -> Account:
        site, allowed_s = evidence.site, self._allowed_s(evidence, relay)
        sent = [(at_s - s.t, name) for name in self.sent_by for s in evidence.signals(name, ".Op") if s.value]
        if timely := [(abs(after_s), name) for after_s, name in sent if -_SLACK_S <= after_s <= allowed_s]:
            return Account("correct", Fact("intertripped", relay=min(timely)[1], after_s=min(timely)[0]), at_s)
        senders = [site.relay[name] for name in self.sent_by if name in site.relay]
        quiet = len(senders) == len(self.sent_by) and all(
            _surely_did_not_trip(evidence, each, at_s) for each in senders
        )
        if fault or not quiet or any(abs(after_s) < _NEAR_S for after_s, _ in sent):
            return Account("undetermined", Fact("sender_unheard", relays=" or ".join(self.sent_by)), at_s)
        return Account("unnecessary_trip", Fact("nobody_sent", relays=" or ".join(self.sent_by)), at_s, "false_signal")

    def account_of_silence(self, evidence: Evidence, relay: settings.Relay, sent_s: float) -> Account | None:
        due_s, trace = sent_s + self._allowed_s(evidence, relay), evidence.traces.get(relay.terminal)
        breakers = [evidence.network.terminal_of[name] for name in evidence.tripped_by(relay, sent_s)]
        cleared_s = due_s + max((evidence.site.breaker_allowance_s(end.breaker or "") for end in breakers), default=0)
        if all(evidence.is_open(end, cleared_s + _SLACK_S) for end in breakers):
            return None
        # Only a current that flows on shows that the breaker did not open unheard.
        flowed_on = (
            trace and np.abs(trace.at(np.array([cleared_s + _SLACK_S]))[0, 3:6]).max() > trace.terminal.min_current_a
        )
        if not flowed_on or evidence.unheard(relay):
            return Account("undetermined", evidence.unheard(relay) or Fact("intertrip_unheard"), due_s)
        return Account(
            "failure_to_trip", Fact("not_intertripped", relays=" or ".join(self.sent_by)), due_s, "lost_channel"
        )

    def _allowed_s(self, evidence: Evidence, relay: settings.Relay) -> float:
        return self.delay_s + (relay.allowance_s or evidence.site.timing.relay_allowance_s) + _SLACK_S


def _surely_did_not_trip(evidence: Evidence, relay: settings.Relay, at_s: float) -> bool:
    """Its station was heard, and its breakers stayed closed."""
    ends = [evidence.network.terminal_of[name] for name in relay.trips]
    closed = all(
        evidence.network.position(end, evidence.log, evidence.time_us(at_s + 1)).state == "closed" for end in ends
    )
    return closed and relay.terminal in evidence.traces and not evidence.unheard(relay)
