"""Every type of element. A new one is a file here, its settings in the site model, and a line below."""

from collections.abc import Callable, Iterator
from typing import Any

from config.protection import AnyElement
from config.site import Site
from engine.elements.differential import replay_differential
from engine.elements.distance import replay_distance
from engine.elements.overcurrent import replay_overcurrent
from engine.elements.reach import Reach, Setting
from engine.elements.restricted_earth_fault import replay_restricted_earth_fault
from engine.elements.schemes import (
    replay_breaker_failure,
    replay_switch_onto_fault,
    replay_teleprotection,
    with_blocking,
)

_REPLAYS: dict[str, Callable[[Any, Setting], Reach]] = {
    "distance": replay_distance,
    "overcurrent": lambda element, setting: with_blocking(element, setting, replay_overcurrent),
    "differential": replay_differential,
    "restricted_earth_fault": replay_restricted_earth_fault,
    "teleprotection": lambda scheme, setting: replay_teleprotection(scheme, setting, replay),
    "switch_onto_fault": replay_switch_onto_fault,
    "breaker_failure": replay_breaker_failure,
}


def replay(element: AnyElement, setting: Setting) -> Reach:
    return _REPLAYS[element.type](element, setting)


def meant_for(element: AnyElement, fault_type: str, own_winding: bool = True) -> bool:
    """Whether a fault of this kind on the relay's own asset is the element's business."""
    earth, one_phase = fault_type.endswith("G"), fault_type[1] == "G"
    match element.type:
        case "distance":
            loops = {"all": True, "earth": one_phase, "phase": not one_phase}[element.loops]
            return loops and element.direction == "forward"
        case "overcurrent":
            quantity = {
                "earth": earth,
                "neutral": earth and own_winding,
                "phase": not one_phase,
                "negative_sequence": fault_type != "ABC",
            }
            quantity["earth"] &= own_winding
            return quantity[element.quantity] and element.direction != "reverse"
        case "restricted_earth_fault":
            return earth and own_winding
    return element.type == "differential"


def unjudgeable(site: Site) -> Iterator[str]:
    """The elements whose verdicts can only be undetermined, for what the site lacks."""
    for relay in site.relays:
        asset = site.terminal[relay.terminal].asset or ""
        for element in relay.elements:
            if element.type == "differential" and asset in site.line and element.base_a is None:
                yield f"{element.id} of {relay.id} cannot be judged: a line's differential needs base_a"
            elif element.type == "differential" and len(site.terminals_of(asset)) < 2:
                yield f"{element.id} of {relay.id} cannot be judged: it needs a terminal at every end of its asset"
