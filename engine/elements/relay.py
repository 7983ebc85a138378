"""A relay's elements. A new type is its settings in the site model, a class in this package, and a word below."""

from collections.abc import Iterator, Mapping
from typing import TypeVar

import numpy as np

from config import protection as settings
from config.site import Site
from engine.basics.facts import Fact
from engine.elements.differential import Differential
from engine.elements.distance import Distance
from engine.elements.element import Bay, Element
from engine.elements.overcurrent import Overcurrent
from engine.elements.restricted_earth_fault import RestrictedEarthFault
from engine.elements.schemes import BreakerFailure, SwitchOntoFault, Teleprotection
from engine.evidence.bundle import Bundle
from engine.evidence.gathered import Evidence
from engine.evidence.screening import Protection
from engine.evidence.trace import Trace
from engine.incident import Fault

_CLASSES = Distance, Overcurrent, Differential, RestrictedEarthFault, Teleprotection, SwitchOntoFault, BreakerFailure
_FOR_SETTINGS: dict[type, type[Element]] = {kind.__bases__[0]: kind for kind in _CLASSES}
# By identity, as comparing two relays costs more than building one. Holding the relay keeps its id from reuse.
_built: dict[int, tuple[settings.Relay, Mapping[str, Element]]] = {}
_RELAYS_KEPT = 1 << 13
E = TypeVar("E", bound=Element)


def elements_of(relay: settings.Relay) -> Mapping[str, Element]:
    """By id, with their ohms and amperes made primary."""
    if known := _built.get(id(relay)):
        return known[1]
    ct_ratio = relay.ct_ratio or 1
    factors = {"a": ct_ratio, "ohm": (relay.vt_ratio or 1) / ct_ratio} if relay.settings_in == "secondary" else {}
    scaled = (each.scaled(factors) if factors else each for each in relay.elements)
    elements = {each.id: _FOR_SETTINGS[type(each)].model_construct(**vars(each)) for each in scaled}
    if len(_built) >= _RELAYS_KEPT:
        _built.clear()
    _built[id(relay)] = relay, elements
    return elements


def of_type(relay: settings.Relay, kind: type[E]) -> list[E]:
    """For a rule or a chart that is about one type alone."""
    return [element for element in elements_of(relay).values() if isinstance(element, kind)]


def stages_of(relay: settings.Relay, *quantities: str) -> list[Overcurrent]:
    """Its overcurrent elements of these quantities, or of any."""
    return [stage for stage in of_type(relay, Overcurrent) if stage.quantity in quantities or not quantities]


def bay_of(evidence: Evidence, relay: settings.Relay, trace: Trace, fault: Fault | None) -> Bay:
    return Bay(evidence, relay, trace, fault, elements_of)


def evidence_of(bundle: Bundle) -> Evidence:
    return Evidence(bundle, _protection_at)


def _protection_at(site: Site, terminal: str) -> Protection:
    relays = site.relays_at(terminal)
    pickups_a = [(np.inf, np.inf), *(each.least_pickups_a for relay in relays for each in elements_of(relay).values())]
    schemes = [(ref.cts, ref.neutral_ct) for relay in relays for ref in of_type(relay, RestrictedEarthFault)]
    return Protection(min(a for a, _ in pickups_a), min(a for _, a in pickups_a), (5, "busbar_side") in schemes)


def unjudgeable(site: Site) -> Iterator[Fact]:
    """The elements whose verdicts can only be undetermined, for what the site lacks."""
    for relay in site.relays:
        for element in elements_of(relay).values():
            if why := element.lacks(site, site.terminal[relay.terminal].asset or ""):
                yield Fact("unjudgeable", element=element.id, relay=relay.id, why=why)
