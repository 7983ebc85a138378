"""How the report says things."""

from typing import Any, NamedTuple

from adapters.documents import Document
from config.protection import Relay
from config.site import Site
from engine.elements.relay import in_primary
from engine.reports.phrases import amperes, milliseconds


class Badge(NamedTuple):
    text: str
    # The sign says what the colour does.
    sign: str
    level: str


VERDICTS = {
    "correct": Badge("Correct", "✓", "normal"),
    "unnecessary_trip": Badge("Unnecessary trip", "▲", "high"),
    "failure_to_trip": Badge("Failure to trip", "▲", "high"),
    "slow_trip": Badge("Slow trip", "▲", "high"),
    "beyond_capability": Badge("Beyond capability", "◆", "medium"),
    "undetermined": Badge("Undetermined", "?", "low"),
}
BREAKERS = {
    "cleared": Badge("Cleared", "✓", "normal"),
    "slow": Badge("Slow", "◆", "medium"),
    "failed": Badge("Failed", "▲", "high"),
    "dead_zone": Badge("Dead zone", "◆", "medium"),
    "unknown": Badge("Unknown", "?", "low"),
}
_ACRONYMS = {"vt", "ct", "iec", "ieee", "tms", "cts"}
_UNITS = {
    "km": " km",
    "ohm": " Ω",
    "deg": "°",
    "s": " s",
    "a": " A",
    "v": " V",
    "pu": " pu",
    "percent": "%",
    "cycles": " cycles",
}


class Settings(NamedTuple):
    relay: Relay
    about: str
    # Each element's id, type and settings.
    elements: list[tuple[str, str, list[str]]]


def spoken(name: object) -> str:
    return " ".join(word.upper() if word in _ACRONYMS else word for word in str(name).split("_"))


def moment(stamp: str) -> str:
    return f"{stamp[:10]} {stamp[11:23].rstrip('Z')} UTC"


def percent(chance: float) -> str:
    return "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"


def fault_facts(site: Site, fault: Document) -> list[tuple[str, str]]:
    facts = {"Type": fault.get("type"), "On": fault.get("asset")}
    if "evolved_to" in fault:
        facts["Type"] = f"{fault.get('type')}, then {fault['evolved_to']} after {fault['evolved_after_ms']:.0f} ms"
    if "distance_km" in fault:
        line = site.line.get(fault.get("asset", ""))
        doubt = f" ± {fault['distance_uncertainty_km']:g}" if "distance_uncertainty_km" in fault else ""
        facts["Distance"] = f"{fault['distance_km']:g}{doubt} km" + (f" from {line.from_bus}" if line else "")
        facts["Method"] = spoken(fault.get("method", ""))
    facts["In cable"] = {True: "Yes", False: "No", None: None}[fault.get("in_cable")]
    facts["Blown fuse"] = ", ".join(
        f"{each['fuse']} ({percent(each['probability'])})" for each in fault.get("fuses", ())
    )
    facts["Seen at"] = fault.get("seen_at")
    if "current_a" in fault:
        facts["Current"] = amperes(fault["current_a"])
    if "resistance_ohm" in fault:
        facts["Resistance"] = f"{fault['resistance_ohm']:g} Ω"
    if fault.get("cleared") is False:
        facts["Cleared"] = "No"
    elif "clearing_ms" in fault:
        facts["Cleared in"] = milliseconds(fault["clearing_ms"] / 1000)
    if fault.get("shots", 1) > 1:
        facts["Shots"] = str(fault["shots"])
    if fault.get("neutral_limited"):
        facts["Limited by"] = "the neutral's earthing"
    return [(name, text) for name, text in facts.items() if text]


def judged_relays(site: Site, document: Document) -> dict[str, Relay]:
    """With the settings that were stored beside the incident, where there are any."""
    known = site.relay | {settings["id"]: Relay.model_validate(settings) for settings in document.get("settings", ())}
    return {o["relay"]: known[o["relay"]] for o in document.get("operations", ()) if o["relay"] in known}


def allowance_s(site: Site, relay: Relay | None) -> float:
    return (relay and relay.allowance_s) or site.timing.relay_allowance_s


def settings_of(site: Site, document: Document) -> list[Settings]:
    return [
        Settings(
            relay,
            _about(site, relay),
            [
                (each.id, spoken(each.type), _listed(each.model_dump(exclude_defaults=True, exclude={"id", "type"})))
                for each in in_primary(relay, relay.elements)
            ],
        )
        for relay in judged_relays(site, document).values()
    ]


def _about(site: Site, relay: Relay) -> str:
    sentences = [
        f"At {relay.terminal}; trips {', '.join(relay.trips) or 'nothing'}.",
        f"Allowance {milliseconds(allowance_s(site, relay))}, tolerance {relay.tolerance_percent:g}%.",
    ]
    if relay.settings_in == "secondary":
        ratios = _listed({"ct_ratio": relay.ct_ratio, "vt_ratio": relay.vt_ratio})
        sentences.append(f"Made primary with {' and '.join(ratios)}.")
    if relay.reclose:
        sentences.append(f"Recloses: {', '.join(_listed(relay.reclose.model_dump()))}.")
    return " ".join(sentences)


def _listed(settings: dict[str, Any]) -> list[str]:
    return [_setting(key, value) for key, value in settings.items() if value is not None]


def _setting(key: str, value: Any) -> str:
    name, _, unit = key.rpartition("_")
    if key == "k0":
        return f"k0 {value[0]:.3g} at {value[1]:.3g}°"
    if isinstance(value, dict):
        return f"{spoken(key)} ({', '.join(_listed(value))})"
    if isinstance(value, bool):
        return f"{spoken(key)}: {'yes' if value else 'no'}"
    if isinstance(value, int | float):
        return f"{spoken(name)} {value:.5g}{_UNITS[unit]}" if name and unit in _UNITS else f"{spoken(key)} {value:.5g}"
    if isinstance(value, tuple | list):
        return f"{spoken(key)} {', '.join(value)}"
    return f"{spoken(key)} {value if key.endswith(('_element', '_relay')) else spoken(value)}"


def operation_details(operation: Document) -> list[str]:
    details = []
    if causes := operation.get("causes"):
        details.append(f"Cause: {', '.join(map(spoken, causes))}")
    if (margin := operation.get("margin_percent")) is not None:
        details.append(f"Margin: {abs(margin):.0f}% {'outside' if margin < 0 else 'inside'} the element")
    if category := operation.get("category"):
        details.append(f"PRC-004 category: {spoken(category)}")
    if reported := operation.get("reported"):
        details.append(f"The relay itself reports {', '.join(_listed(reported))}")
    return details
