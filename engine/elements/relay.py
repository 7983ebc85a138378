"""A relay's elements. A new type is its settings in the site model, a class in this package, and a word below."""

from collections.abc import Iterable, Mapping
from typing import TypeVar

import numpy as np

from config import protection as settings
from config.site import Site
from engine.elements.alpha_plane import AlphaPlane
from engine.elements.bus_differential import BusDifferential
from engine.elements.contacts import Intertrip, Mechanical
from engine.elements.differential import Differential
from engine.elements.distance import Distance
from engine.elements.element import Bay, Element
from engine.elements.levels import Frequency, PoleDiscrepancy, Rocof, Voltage, Wattmetric
from engine.elements.overcurrent import Overcurrent
from engine.elements.restricted_earth_fault import RestrictedEarthFault
from engine.elements.schemes import BreakerFailure, SwitchOntoFault, Teleprotection
from engine.evidence.bundle import Bundle
from engine.evidence.gathered import Evidence
from engine.evidence.screening import Protection
from engine.evidence.trace import Trace
from engine.incident import Fault

_CLASSES: tuple[type[Element], ...] = (
    *(Distance, Overcurrent, Wattmetric, Differential, AlphaPlane, BusDifferential, RestrictedEarthFault),
    *(
        Teleprotection,
        Intertrip,
        SwitchOntoFault,
        BreakerFailure,
        PoleDiscrepancy,
        Voltage,
        Frequency,
        Rocof,
        Mechanical,
    ),
)
_FOR_SETTINGS: dict[type, type[Element]] = {kind.__bases__[0]: kind for kind in _CLASSES}
# By identity, as comparing two relays costs more than building one. Holding the relay keeps its id from reuse.
_built: dict[int, tuple[settings.Relay, Mapping[str, Element]]] = {}
_RELAYS_KEPT = 1 << 13
E = TypeVar("E", bound=Element)


def elements_of(relay: settings.Relay) -> Mapping[str, Element]:
    """Those that trip in its setting group, by id, with their ohms and amperes made primary."""
    if known := _built.get(id(relay)):
        return known[1]
    elements = {each.id: _FOR_SETTINGS[type(each)].of(each) for each in in_primary(relay, relay.in_force)}
    if len(_built) >= _RELAYS_KEPT:
        _built.clear()
    _built[id(relay)] = relay, elements
    return elements


def in_primary(relay: settings.Relay, written: Iterable[settings.AnyElement]) -> list[settings.AnyElement]:
    ct_ratio = relay.ct_ratio or 1
    factors = {"a": ct_ratio, "ohm": (relay.vt_ratio or 1) / ct_ratio} if relay.settings_in == "secondary" else {}
    return [each.scaled(factors) if factors else each for each in written]


def in_every_group(relay: settings.Relay) -> list[settings.Relay]:
    """The usual one first."""
    return [relay, *(relay.in_group(group) for group in relay.groups if group != relay.setting_group)]


def of_type(relay: settings.Relay, kind: type[E]) -> list[E]:
    """For a rule or a chart that is about one type alone."""
    return [part for element in elements_of(relay).values() if isinstance(element, kind) for part in element.parts]


def stages_of(relay: settings.Relay, *quantities: str) -> list[Overcurrent]:
    """Its overcurrent elements of these quantities, or of any."""
    return [stage for stage in of_type(relay, Overcurrent) if stage.quantity in quantities or not quantities]


def bay_of(evidence: Evidence, relay: settings.Relay, trace: Trace, fault: Fault | None, at_s: float) -> Bay:
    return Bay(evidence, relay, trace, fault, elements_of, at_s)


def evidence_of(bundle: Bundle) -> Evidence:
    return Evidence(bundle, _protection_at)


def _protection_at(site: Site, terminal: str) -> Protection:
    relays = [each for relay in site.relays_at(terminal) for each in in_every_group(relay)]
    pickups_a = [(np.inf, np.inf), *(each.least_pickups_a for relay in relays for each in elements_of(relay).values())]
    schemes = [(ref.cts, ref.neutral_ct) for relay in relays for ref in of_type(relay, RestrictedEarthFault)]
    return Protection(min(a for a, _ in pickups_a), min(a for _, a in pickups_a), (5, "busbar_side") in schemes)
