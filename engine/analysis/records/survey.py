"""Sets the incidents beside what the waveforms show, and adds what only they can."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from config.site import Site
from engine.analysis.records.doubts import Doubts
from engine.analysis.records.made_up import along_line, is_external, line_of
from engine.basics.clock import SECOND_US, to_us
from engine.basics.facts import Fact
from engine.basics.fault_types import b_for_c
from engine.evidence.bundle import Records
from engine.evidence.gathered import Evidence
from engine.incident import BreakerResult, Dip, Fault, Incident, Recorded
from engine.records.disturbance import Disturbance
from engine.records.placing import SECONDARY_V
from engine.records.record import LineData
from engine.records.study import Seen, Study

# A dip this deep that never ends is of a VT on the line's side, which dies with the line.
_DEAD_PERCENT = 90
# Phasors and samples time one inception to within this, and a trip may follow its cause by this much.
_SLACK_US, _TRIP_SLACK_US = to_us(0.1), to_us(0.5)
# A place from a saturated CT's restored current is no surer than this share of the line.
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


def with_records(evidence: Evidence, records: Records, incidents: list[Incident]) -> list[Incident]:
    doubts, surveyed = Doubts(evidence, records), list(_surveyed(evidence, records, incidents))
    backwards = {seen.measured.swapped for study in records.studies for seen in study.placed} == {True}
    for incident, disagreement in surveyed:
        doubts.withhold_blame(incident, disagreement)
        if records.made_up:
            _without_settings(incident)
        if backwards and not records.live:
            incident.rename_phases(b_for_c)
    return [incident for incident, _ in surveyed]


def of_dead_line(dip: Dip) -> bool:
    return not dip.ended and dip.depth_percent >= _DEAD_PERCENT


def recorded_fault(study: Study, seen: Seen, own: Disturbance, origin_us: int) -> Fault:
    """What the waveforms of one bay say."""
    offset_s, line = (study.start_us - origin_us) / SECOND_US, line_of(seen)
    shots = [shot._replace(start_s=shot.start_s + offset_s, end_s=shot.end_s + offset_s) for shot in own.shots]
    recorded = Recorded(
        own.reclose,
        own.reclosed_s and own.reclosed_s - own.shots[0].end_s,
        line.name if line and is_external(seen, own, line) else None,
        not _in_secondary_amperes(seen),
        not seen.bay.line or seen.bay.line.length_unit_known,
    )
    fault = Fault(
        frozenset(), seen.terminal or "", shots, own.type, own.current_a, forward=own.forward, recorded=recorded
    )
    fault.changes = [(own.evolved[0] + offset_s, own.evolved[1])] if own.evolved else []
    fault.neutral_limited = own.neutral_limited
    return fault


def _surveyed(
    evidence: Evidence, records: Records, incidents: list[Incident]
) -> Iterator[tuple[Incident, Fact | None]]:
    """Each incident, with how the waveforms disagree with the phasors if they do."""
    made_up = records.made_up
    sightings = [Sighting(s, seen, own) for s in records.studies for seen in s.placed for own in seen.disturbances]
    sightings.sort(key=lambda sighting: (sighting.disturbance.kind != "fault", -sighting.disturbance.change_a))
    faults = [sighting for sighting in sightings if sighting.disturbance.kind == "fault"]
    told: list[Sighting] = []
    for incident in sorted(incidents, key=lambda incident: incident.start_s):
        there, disagreement = [sighting for sighting in sightings if sighting.holds(incident.start_us)], None
        if not incident.operations and any(sighting.held_at(incident.start_us) for sighting in faults):
            continue
        if there and there[0] in faults:
            if made_up and there[0] in told and not incident.operations:
                continue
            told += there
            disagreement = None if incident.fault else Fact("fault_not_placed")
            _add_fault(evidence, incident, [sighting for sighting in there if sighting in faults], made_up)
        elif there and (made_up or there[0].disturbance.kind != "voltage_dip"):
            if incident.fault and not incident.operations:
                continue
            if incident.fault and not made_up:
                disagreement = Fact("looks_otherwise", kind=Fact(there[0].disturbance.kind))
            incident.fault, incident.disturbance = None, there[0].disturbance.kind
        yield incident, disagreement
    for sighting in faults:
        if not any(other.holds(sighting.start_us) or sighting.holds(other.start_us) for other in told):
            told.append(sighting)
            incident = Incident(evidence.origin_us, None, {evidence.network.point[sighting.seen.terminal or ""].node})
            _add_fault(evidence, incident, [sighting], made_up)
            yield incident, Fact("fault_not_placed")


def _without_settings(incident: Incident) -> None:
    first = incident.fault.shots[0] if incident.fault else None
    for operation in incident.operations:
        after_s = incident.trips[operation.relay][0].t - first.start_s if first and first.start_known else -1
        when = Fact("after_inception", after_s=after_s) if after_s >= 0 else None
        operation.missing = Fact("no_settings")
        operation.explanation = Fact("trip_bit_set", element=operation.element, when=when, why=operation.missing)


def _add_fault(evidence: Evidence, incident: Incident, there: Sequence[Sighting], made_up: bool) -> None:
    site, (study, seen, own) = evidence.site, there[0]
    shown, distorted = recorded_fault(study, seen, own, evidence.origin_us), any(other.distorted for other in there)
    terminal, recorded = site.terminal[shown.terminal], shown.recorded or Recorded()
    if incident.fault is None:
        incident.fault, incident.start_s = shown, shown.start_s
    fault, by_phasors = incident.fault, incident.fault.type
    # Phasors name a fault mostly by its currents, and know nothing of a saturated CT.
    if (
        own.type
        and fault.terminal == terminal.id
        and (distorted or not fault.asset)
        and fault.asset not in site.transformer
    ):
        incident.rename_phases(lambda kind: own.type or kind if kind == by_phasors else kind)
        fault.type = own.type
    if shown.evolved and not fault.evolved:
        fault.changes = sorted([*shown.changes, *fault.changes])
    if made_up:
        # Samples time a fault better, and one pole that closes before the far end's is no second shot.
        fault.shots = shown.shots + (fault.shots[len(shown.shots) :] if own.reclose != "held" else [])
        fault.current_a = fault.current_a if fault.current_a and recorded.current_in_primary else shown.current_a
        fault.type, fault.neutral_limited = fault.type or shown.type, fault.neutral_limited or shown.neutral_limited
    elif fault is not shown:
        recorded = Recorded(recorded.reclose, recorded.dead_time_s)
    incident.end_s = max(incident.end_s, fault.end_s)
    if distorted:
        _allow_for_saturation(site, fault, there)
    if fault.location and fault.location.method == "two_ended" and any(other.study.shift_us for other in there):
        fault.location = fault.location._replace(method="two_ended_unsynchronised")

    if fault.location and fault.asset in site.line:
        recorded = recorded._replace(external_to=None)
    elif made_up:
        # The made-up bus stands for all that is behind the bay.
        fault.asset = None
    elif not fault.asset and (data := _own_line(site, there[0])) and is_external(seen, own, data):
        recorded = recorded._replace(external_to=terminal.asset)
    if not fault.asset and (made_up or recorded.external_to):
        fault.terminal, fault.forward = terminal.id, own.forward
    fault.recorded = recorded

    if own.reclose and terminal.breaker:
        if made_up and not incident.breakers:
            incident.breakers.append(BreakerResult(terminal.breaker, "cleared", None))
        for breaker in incident.breakers:
            breaker.reclose = breaker.reclose or (own.reclose if breaker.breaker == terminal.breaker else None)


def _own_line(site: Site, sighting: Sighting) -> LineData | None:
    line = site.line.get(site.terminal[sighting.seen.terminal or ""].asset or "")
    return LineData(line.id, line.length_km, line.z1_ohm, line.z0_ohm) if line else None


def _allow_for_saturation(site: Site, fault: Fault, there: Sequence[Sighting]) -> None:
    """A restored current is an estimate, so an end whose CTs were sound places the fault alone."""
    fault.resistance_ohm = None
    if fault.location:
        fault.location = fault.location._replace(
            uncertainty=max(fault.location.uncertainty, _SATURATED_DOUBT), resistance_ohm=None
        )
    for sighting in (sighting for sighting in there if not sighting.distorted):
        data = _own_line(site, sighting)
        along = data and along_line(sighting.seen, sighting.disturbance, data)
        if data and along and along.fraction < 1 and fault.asset in (None, data.name):
            from_here = site.line[data.name].from_bus == site.terminal[sighting.seen.terminal or ""].bus
            fraction = max(along.fraction, 0) if from_here else 1 - max(along.fraction, 0)
            fault.asset, fault.location = data.name, along._replace(fraction=fraction, resistance_ohm=None)
            return


def _in_secondary_amperes(seen: Seen) -> bool:
    currents, measured = seen.bay.currents, seen.measured
    rows = [*currents.present, currents.residual] if currents else []
    side = measured.record.analogues[rows[0]].side if rows and rows[0] is not None else "primary"
    # A 1991 file does not say, but a VT's secondary voltage gives it away.
    low = 0 < np.nanmax(np.abs(measured.x[:, [0, 1, 2, 7]]), initial=0) < SECONDARY_V
    return abs(seen.bay.current_gain) == 1 and (side == "secondary" or (side == "unknown" and bool(low)))
