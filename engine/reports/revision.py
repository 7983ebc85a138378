"""An incident as it is handed to the outputs, and as it is read back from them."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace

from config.site import Site
from engine.analysis.grounds import Grounds
from engine.basics.clock import SECOND_US, from_rfc3339
from engine.basics.facts import Fact
from engine.basics.inputs import Event
from engine.incident import BreakerResult, Dip, Fault, Incident, Judged, Operation, Review, Shot, Signal, Smear
from engine.network.faults import Location
from engine.reports.document import Document, category


@dataclass(frozen=True)
class Revision(Grounds):
    """Only a final revision carries its grounds."""

    document: Document
    time_us: int
    # The tripped breakers that the revision before did not have.
    newly_tripped: frozenset[str] = frozenset()

    def resting_on(self, grounds: Grounds) -> "Revision":
        return replace(self, **{field.name: getattr(grounds, field.name) for field in fields(Grounds)})


def read_incident(document: Document, site: Site | None = None, origin_us: int | None = None) -> Incident:
    """From the JSON of this or any earlier release. Its sentences stay as they are; with no site it has no location."""
    start_us = from_rfc3339(document["time"])
    incident = Incident(
        start_us if origin_us is None else origin_us, None, set(), final=document.get("status") != "provisional"
    )

    def seconds(stamp: str) -> float:
        return (from_rfc3339(stamp) - incident.origin_us) / SECOND_US

    def seconds_of(row: Document, *keys: str) -> float | None:
        return next((seconds(row[key]) for key in keys if key in row), None)

    incident.start_s, incident.disturbance = seconds(document["time"]), document.get("disturbance")
    for row in document.get("events", ()):
        time_us = from_rfc3339(row["time"])
        incident.events.append(
            Event(row["device"], row["signal"], row.get("value", ""), time_us, time_us, flag=row.get("flag"))
        )
    for row in document.get("operations", ()):
        at_s, judged, review = (
            seconds_of(row, "judged_at", "operated", "expected"),
            row.get("judged"),
            row.get("review"),
        )
        incident.operations.append(
            Operation(
                row["relay"],
                row["verdict"],
                Fact("as_stored", text=row.get("explanation", "")),
                incident.start_s if at_s is None else at_s,
                "operated" in row,
                row.get("element"),
                row["causes"],
                row["margin_percent"] / 100 if "margin_percent" in row else None,
                seconds_of(row, "expected"),
                judged=Judged(judged["element"], seconds(judged["frame"])) if judged else None,
                during_fault=row["category"] == category(row["verdict"], True)
                if "category" in row
                else bool(document["fault"]),
                model=row.get("model"),
                setting_group=row.get("setting_group"),
                review=Review(review["verdict"], review["cause"], review["overruled"]) if review else None,
            )
        )
        if "operated" in row:
            incident.trips[row["relay"]] = _trips(incident, row["relay"], seconds(row["operated"]))
    for row in document.get("breakers", ()):
        clearing_s = row["clearing_ms"] / 1000 if "clearing_ms" in row else None
        breaker = BreakerResult(row["breaker"], row["result"], seconds_of(row, "tripped"), clearing_s)
        incident.breakers.append(
            replace(breaker, reclose=row.get("reclose"), needed=row.get("needed"), locked_out="locked_out" in row)
        )
    for row in document.get("dips", ()):
        figures = (
            row[key] for key in ("depth_percent", "drop_percent", "duration_ms", "ended", "class", "phases", "count")
        )
        incident.dips.append(Dip(row["bus"], row["kv"], from_rfc3339(row["time"]), *figures))
    incident.end_s = max([incident.start_s, *(trip.t for trips in incident.trips.values() for trip in trips)])
    if document["fault"]:
        incident.fault = _fault(document["fault"], incident, site, seconds)
        incident.nodes, incident.end_s = set(incident.fault.nodes), max(incident.end_s, incident.fault.end_s)
    return incident


def _trips(incident: Incident, relay: str, first_s: float) -> list[Signal]:
    """Moved as its first was, where its clock was put right."""
    own = (e for e in incident.events if e.device == relay and e.flag in (None, "clock"))
    trips = [event for event in own if event.signal.endswith(".Op") and event.value is True]
    return [Signal(first_s + (e.time_us - trips[0].time_us) / SECOND_US, e.signal, True, e.flag) for e in trips]


def _fault(row: Document, incident: Incident, site: Site | None, seconds: Callable[[str], float]) -> Fault:
    spells_s = [(seconds(spell["from"]), seconds(spell["until"])) for spell in row.get("spells", ())]
    changes = [(seconds(change["time"]), change["type"]) for change in row.get("changes", ())]
    start_s = seconds(row["inception"]) if "inception" in row else incident.start_s
    if not spells_s:
        # An earlier release gives only its first shot, and that only if it was timed.
        ends_s = [incident.end_s, *(dip.duration_ms / 1000 + start_s for dip in incident.dips if dip.duration_ms)]
        spells_s = [(start_s, start_s + row["clearing_ms"] / 1000 if "clearing_ms" in row else max(ends_s))]
        changes = [(start_s + row["evolved_after_ms"] / 1000, row["evolved_to"])] if "evolved_to" in row else []
    shots = [Shot(*spell_s, "inception" in row, "clearing_ms" in row, False) for spell_s in spells_s]
    shots[-1] = shots[-1]._replace(standing=not row["cleared"])
    asset, line = row.get("asset"), site.line.get(row.get("asset", "")) if site else None
    fault = Fault(
        frozenset([asset] if asset else []), row.get("seen_at", ""), shots, row.get("type"), row.get("current_a"), asset
    )
    if line and "distance_km" in row:
        fraction, uncertainty = (row.get(key, 0) / line.length_km for key in ("distance_km", "distance_uncertainty_km"))
        fault.location = Location(fraction, uncertainty, None, row.get("method", ""))
    fault.resistance_ohm, fault.changes, fault.named_at = row.get("resistance_ohm"), changes, row.get("named_at")
    fault.passed, fault.earth_switch = row.get("passed", []), row.get("earth_switch")
    fault.smear = Smear(seconds(row["smear"]["frame"]), row["smear"]["filled"]) if "smear" in row else None
    fault.fuses = {each["fuse"]: each["probability"] for each in row.get("fuses", ())}
    fault.neutral_limited, fault.forward = (
        "neutral_limited" in row,
        {"forward": True, "reverse": False}.get(row.get("direction", "")),
    )
    return fault
