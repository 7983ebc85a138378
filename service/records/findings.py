"""Sets the engine's incidents beside what the waveforms show, and adds what only they can."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from adapters.documents import Document
from config.site import Site
from engine.analysis.verdicts.operation import milliseconds
from engine.basics.clock import SECOND_US, from_rfc3339, rfc3339, to_us
from engine.basics.inputs import Inputs
from engine.records.disturbance import Disturbance
from engine.records.made_up import along_line, is_external, line_of
from engine.records.record import LineData
from engine.records.study import Seen, Study
from engine.tracking.revision import Revision
from service.records.wording import KINDS, NO_SETTINGS, opening_of, renamed, rewrite_summary

_SECONDARY_V = 150.0
_DEAD_PERCENT = 90
_SLACK_US = to_us(0.1)
# A trip may follow its cause by this much.
_TRIP_SLACK_US = to_us(0.5)
# Of the line.
_SATURATED_DOUBT = 0.25


class Sighting(NamedTuple):
    study: Study
    seen: Seen
    disturbance: Disturbance

    @property
    def start_us(self) -> int:
        return self.study.time_us(self.disturbance.start_s)

    @property
    def distorted(self) -> bool:
        shot = self.disturbance.shots[0]
        return any(shot.start_s <= own.start_s <= shot.end_s for _, own in self.seen.measured.distortions)

    def holds(self, at_us: int) -> bool:
        return self.start_us - _SLACK_US <= at_us <= self.study.time_us(self.disturbance.end_s) + _TRIP_SLACK_US

    def held_at(self, at_us: int) -> bool:
        """One pole that closes before the far end's draws earth current for a moment, and is no fault."""
        own = self.disturbance
        return own.reclose == "held" and abs(self.study.time_us(own.reclosed_s or 0) - at_us) < _TRIP_SLACK_US


def with_survey(
    site: Site, studies: Sequence[Study], revisions: list[Revision], inputs: Inputs, made_up: bool
) -> Iterator[tuple[Revision, str | None]]:
    """Each incident, with how the waveforms disagree with the engine if they do."""
    sightings = [Sighting(s, seen, own) for s in studies for seen in s.placed for own in seen.disturbances]
    sightings.sort(key=lambda sighting: (sighting.disturbance.kind != "fault", -sighting.disturbance.change_a))
    faults = [sighting for sighting in sightings if sighting.disturbance.kind == "fault"]
    told: list[Sighting] = []
    for revision in sorted(revisions, key=lambda revision: revision.time_us):
        document, disagreement = revision.document, None
        if not document["operations"] and any(sighting.held_at(revision.time_us) for sighting in faults):
            continue
        there = [sighting for sighting in sightings if sighting.holds(revision.time_us)]
        first = there[0] if there else None
        if first and first.disturbance.kind == "fault":
            if made_up and first in told and not document["operations"]:
                continue
            told += there
            disagreement = None if document["fault"] else "the waveforms show a fault that the phasors do not place"
            document = _with_fault(site, document, [s for s in there if s in faults], made_up)
        elif first and (made_up or first.disturbance.kind != "voltage_dip"):
            if document["fault"] and not made_up:
                disagreement = f"the waveforms look like {KINDS[first.disturbance.kind]}, and the phasors like a fault"
            if document["fault"] and not document["operations"]:
                continue
            document = document | {"fault": None, "disturbance": first.disturbance.kind}
            rewrite_summary(document)
        if made_up:
            _say_that_settings_are_missing(document)
            # A VT on the line's side dies with the line, and says nothing of the made-up bus.
            document["dips"] = [dip for dip in document["dips"] if dip["ended"] or dip["depth_percent"] < _DEAD_PERCENT]
        yield replace(revision, document=document), disagreement

    for sighting in faults:
        if not any(other.holds(sighting.start_us) or sighting.holds(other.start_us) for other in told):
            told.append(sighting)
            document = _with_fault(
                site, blank_incident(sighting.start_us, sighting.seen.terminal or ""), [sighting], made_up
            )
            yield Revision(document, sighting.start_us, inputs.frames, inputs.events), None


def _say_that_settings_are_missing(document: Document) -> None:
    why, inception = NO_SETTINGS, (document["fault"] or {}).get("inception")
    for operation in document["operations"]:
        after_s = (from_rfc3339(operation["operated"]) - from_rfc3339(inception)) / SECOND_US if inception else -1
        when = f" {milliseconds(after_s)} after the fault began" if after_s >= 0 else ""
        operation["explanation"] = f"{operation['element']} was set{when}, and this cannot be judged: {why}."
        document["missing"] = [why]


def blank_incident(start_us: int, place: str) -> Document:
    time = rfc3339(start_us)
    name = f"{time[:23].replace('-', '').replace(':', '')}Z-{place}"
    lists = ("operations", "breakers", "sections", "suspect_fpis", "missing", "events", "dips")
    head = {"id": name, "revision": 1, "status": "final", "time": time, "summary": "", "fault": None}
    return head | {key: [] for key in lists}


def in_secondary_amperes(seen: Seen) -> bool:
    currents, measured = seen.bay.currents, seen.measured
    rows = [*currents.present, currents.residual] if currents else []
    side = measured.record.analogues[rows[0]].side if rows and rows[0] is not None else "primary"
    # A 1991 file does not say, but a VT's secondary voltage gives it away.
    low = 0 < np.nanmax(np.abs(measured.x[:, [0, 1, 2, 7]]), initial=0) < _SECONDARY_V
    return abs(seen.bay.current_gain) == 1 and (side == "secondary" or (side == "unknown" and bool(low)))


def facts_of(study: Study, seen: Seen, own: Disturbance) -> Document:
    """What the waveforms of one bay say, in the keys of an incident's `fault`."""
    first = own.shots[0]
    facts = {
        "type": own.type,
        "evolved_to": own.evolved and own.evolved[1],
        "evolved_after_ms": own.evolved and round(1000 * (own.evolved[0] - own.start_s)),
        "inception": rfc3339(study.time_us(own.start_s)) if first.start_known else None,
        "cleared": not own.shots[-1].standing,
        "clearing_ms": round(1000 * (first.end_s - first.start_s)) if first.start_known and first.end_known else None,
        "neutral_limited": own.neutral_limited or None,
        "shots": len(own.shots),
        f"{'secondary_' * in_secondary_amperes(seen)}current_a": own.current_a and float(f"{own.current_a:.4g}"),
        "reclose": own.reclose,
        "dead_time_ms": own.reclosed_s and round(1000 * (own.reclosed_s - first.end_s)),
    }
    if (line := line_of(seen)) and is_external(seen, own, line):
        facts["external_to"] = line.name
    return {key: value for key, value in facts.items() if value is not None}


def _with_fault(site: Site, document: Document, there: Sequence[Sighting], made_up: bool) -> Document:
    study, seen, own = sighting = there[0]
    distorted = any(other.distorted for other in there)
    facts, fault = facts_of(study, seen, own), document["fault"]
    terminal = site.terminal[seen.terminal or ""]
    # The engine names a fault mostly by its currents, and knows nothing of a saturated CT.
    unsure = fault and fault["seen_at"] == terminal.id and (distorted or "asset" not in fault)
    if unsure and own.type not in (None, fault.get("type")) and fault.get("asset") not in site.transformer:
        document = renamed(document, lambda kind: own.type or kind if kind == fault.get("type") else kind)
    document, opening, unplaced = dict(document), None, not fault
    if not fault:
        fault = facts | {"seen_at": terminal.id}
        document["time"] = rfc3339(sighting.start_us)
    elif made_up:
        timing = ("inception", "clearing_ms", "cleared", "secondary_current_a")
        fault = facts | document["fault"] | {key: facts[key] for key in timing if key in facts}
        fault["shots"] = facts["shots"] if own.reclose == "held" else max(fault["shots"], facts["shots"])
        if "secondary_current_a" in fault:
            del fault["current_a"]
    else:
        added = ("reclose", "dead_time_ms", "evolved_to", "evolved_after_ms")
        fault = {key: facts[key] for key in added if key in facts} | document["fault"]
    if distorted:
        _allow_for_saturation(site, fault, there)
    if fault.get("method") == "two_ended" and any(other.study.shift_us for other in there):
        fault["method"] = "two_ended_unsynchronised"
    line = site.line.get(fault.get("asset", ""))
    if line and "distance_km" in fault:
        fault.pop("external_to", None)
        fault["line_fraction"] = round(fault["distance_km"] / line.length_km, 3)
    elif made_up:
        # The made-up bus stands for all that is behind the bay.
        fault.pop("asset", None)
    elif not fault.get("asset") and (data := _own_line(site, sighting)) and is_external(seen, own, data):
        fault["external_to"] = terminal.asset
    if made_up or unplaced or "external_to" in fault or (distorted and "distance_km" in fault):
        opening = opening_of(fault, _place(site, fault, sighting))
    if own.reclose and terminal.breaker:
        known = [breaker for breaker in document["breakers"] if breaker["breaker"] == terminal.breaker]
        if not known and made_up:
            document["breakers"] = known = [{"breaker": terminal.breaker, "result": "cleared"}]
        for breaker in known:
            breaker.setdefault("reclose", own.reclose)
    document["fault"] = fault
    rewrite_summary(document, opening)
    return document


def _own_line(site: Site, sighting: Sighting) -> LineData | None:
    line = site.line.get(site.terminal[sighting.seen.terminal or ""].asset or "")
    return LineData(line.id, line.length_km, line.z1_ohm, line.z0_ohm) if line else None


def _allow_for_saturation(site: Site, fault: Document, there: Sequence[Sighting]) -> None:
    """A restored current is an estimate, so an end whose CTs were sound places the fault alone."""
    for sighting in (sighting for sighting in there if not sighting.distorted):
        data = _own_line(site, sighting)
        along = data and along_line(sighting.seen, sighting.disturbance, data)
        if data and along and along.fraction < 1 and fault.get("asset", data.name) == data.name:
            from_here = site.line[data.name].from_bus == site.terminal[sighting.seen.terminal or ""].bus
            fraction = max(along.fraction, 0) if from_here else 1 - max(along.fraction, 0)
            fault |= {"asset": data.name, "distance_km": round(fraction * data.length_km, 2), "method": along.method}
            fault["distance_uncertainty_km"] = round(along.uncertainty * data.length_km, 2)
            break
    else:
        if "distance_km" in fault:
            least_km = round(_SATURATED_DOUBT * site.line[fault["asset"]].length_km, 2)
            fault["distance_uncertainty_km"] = max(fault["distance_uncertainty_km"], least_km)
    fault.pop("resistance_ohm", None)


def _place(site: Site, fault: Document, sighting: Sighting) -> str:
    data, line = sighting.seen.bay.line, site.line.get(fault.get("asset", ""))
    if line and "distance_km" in fault:
        if data and not data.length_unit_known:
            return f"at {fault['line_fraction']:.2f} of the line from {line.from_bus}"
        return f"on {line.id}, {fault['distance_km']:.1f} km from {line.from_bus}"
    side = {True: "beyond", False: "behind", None: "seen at"}[sighting.disturbance.forward]
    outside = f", external to line {fault['external_to']}" if "external_to" in fault else ""
    return f"{side} {sighting.seen.terminal}{outside}"
