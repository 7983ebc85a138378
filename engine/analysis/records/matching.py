"""Finds the live incident that a record is of, and puts the record on that incident's clock."""

from collections.abc import Iterable

import numpy as np

from config.site import Site
from engine.analysis.grounds import Grounds
from engine.basics.clock import to_us
from engine.basics.facts import Fact
from engine.basics.fault_types import b_for_c
from engine.basics.phasors import to_sequences
from engine.incident import Incident
from engine.records.alignment import MOST_DRIFT_US, drift_us, turn_onto
from engine.records.signals import signals_of
from engine.records.study import Seen, Study

# A contact follows its relay's event, and phasors give a fault's start, to within these.
_SAME_TRIP_US, _SAME_START_US = to_us(0.015), to_us(0.008)
# What a pickup and a breaker usually take.
_PICKUP_S, _BREAKER_S = 0.012, 0.05
# Clocks that agree to within this are not put right.
_SLACK_US = to_us(0.1)
# A load tells a CT's ratio and polarity once it is this large, and this many times the record's noise.
_LEAST_LOAD_A, _TIMES_NOISE = 10.0, 4
# Load drifts by less than this share between a slow stream's frames; a wrong tap of a CT is 50% or more.
_SAME_LOAD = 0.3


def _leading(study: Study) -> Seen | None:
    return max(study.placed, key=lambda seen: seen.strength, default=study.main)


def moment_us(study: Study) -> int:
    """When the record's fault began, or else its first trip or its trigger."""
    seen = _leading(study)
    trips_s = [t for bit in study.bits if bit.role == "trip" for t in bit.rises_s]
    if seen and seen.faults:
        return study.time_us(seen.faults[0].start_s)
    return study.time_us(min(trips_s)) if trips_s else study.record.trigger_us + study.shift_us


def _span_us(incident: Incident) -> tuple[int, int]:
    trips_us = [event.time_us for event in incident.events if event.signal.endswith(".Op") and event.value is True]
    return incident.start_us, max([incident.start_us, *trips_us])


def _terminals(site: Site, incident: Incident) -> set[str]:
    names = {site.relay[o.relay].terminal for o in incident.operations if o.relay in site.relay}
    if fault := incident.fault:
        names |= {fault.terminal, *(terminal.id for terminal in site.terminals_of(fault.asset or ""))}
    return names & site.terminal.keys()


def _around(site: Site, terminals: Iterable[str]) -> set[str]:
    """Their buses, and those at the other ends of their assets."""
    own = [site.terminal[name] for name in terminals]
    return {end.bus for terminal in own for end in (terminal, *site.terminals_of(terminal.asset or ""))}


def likeliest(site: Site, study: Study, incidents: Iterable[Incident]) -> list[Incident]:
    """The incidents that the record may be of, the nearest in time first."""
    seen, at_us, ours = _leading(study), moment_us(study), {seen.terminal or "" for seen in study.placed}
    eventful = bool(seen and seen.faults) or any(bit.role == "trip" and bit.rises_s for bit in study.bits)
    fits = []
    for incident in incidents:
        theirs, (start_us, end_us) = _terminals(site, incident), _span_us(incident)
        if ours and _around(site, ours).isdisjoint(_around(site, theirs)):
            continue
        if start_us - _SLACK_US <= at_us <= end_us + _SLACK_US:
            fits.append((0, incident))
        elif not (eventful and ours):
            fits += [(abs(start_us - at_us), incident)] * (study.start_us <= start_us <= study.end_us)
        elif seen and _alike(site, seen, incident):
            any_zone = not study.record.zone_known and bool(ours & theirs)
            fits += [(abs(start_us - at_us), incident)] * (drift_us(start_us - at_us, any_zone) is not None)
    return [incident for _, incident in sorted(fits, key=lambda fit: fit[0])]


def _alike(site: Site, seen: Seen, incident: Incident) -> bool:
    fault = incident.fault
    if not (fault and fault.type):
        return True
    there = site.terminal.get(fault.terminal)
    if not there or site.bus[there.bus].kv != site.bus[site.terminal[seen.terminal or ""].bus].kv:
        return bool(seen.faults)
    kinds = {fault.type, *(kind for _, kind in fault.changes)}
    kinds |= {b_for_c(kind) for kind in kinds} if seen.measured.swapped else set()
    return any(own.type is None or own.type in kinds for own in seen.faults)


def put_on_clock(site: Site, study: Study, incident: Incident, stored: Grounds, rivals: bool) -> None:
    """By the fault's start where streams saw it, else by a trip that both hold; failing those, no blame is laid."""
    seen, name = _leading(study), study.record.name
    if not (seen and seen.terminal):
        return
    live = [e for e in stored.events if e.value is True and not e.retained and e.flag is None]
    recorded = [e for e in signals_of(site, study).events if e.value is True and e.signal.endswith(".Op")]
    pairs = [
        (ours, theirs)
        for ours in recorded
        for theirs in live
        if (theirs.device, theirs.signal[-3:]) == (ours.device, ".Op")
    ]
    pairs.sort(key=lambda pair: (pair[0].signal != pair[1].signal, pair[0].time_us, pair[1].time_us))
    by_trips_us = [theirs.time_us - ours.time_us for ours, theirs in pairs]
    first = incident.fault.shots[0] if incident.fault else None
    by_start_us = (
        incident.time_us(first.start_s) - moment_us(study) if first and first.start_known and seen.faults else None
    )

    start_us, end_us = _span_us(incident)
    later_shot = start_us + _SLACK_US < moment_us(study) <= end_us
    if any(abs(offset_us) <= _SAME_TRIP_US for offset_us in by_trips_us) and (
        later_shot or abs(by_start_us or 0) < _SLACK_US
    ):
        return
    if by_start_us is not None and not later_shot:
        study.shift_us = by_start_us * (abs(by_start_us) > _SAME_START_US)
    elif by_trips_us:
        study.shift_us = by_trips_us[0]
    else:
        study.shift_us = _by_habit_us(study, seen, incident, [e.time_us for e in live if e.signal.endswith(".Str")])
        study.clock_doubt = Fact("clock_unconfirmed", record=name)
    if study.shift_us:
        if (stream := _nearest_stream(site, seen.terminal, stored)) is not None and stored.frames is not None:
            turn_onto(study, seen, stored.frames[stored.frames.terminal == stream])
        if abs(study.shift_us) > MOST_DRIFT_US:
            study.clock_doubt = Fact("another_time_zone", record=name)
        elif rivals or len({theirs.time_us // _SLACK_US for _, theirs in pairs}) > len(recorded) + 1:
            study.clock_doubt = Fact("may_be_another_fault", record=name)


def _by_habit_us(study: Study, seen: Seen, incident: Incident, pickups_us: list[int]) -> int:
    """Nothing, if the incident's time falls within the record's fault."""
    if not seen.faults:
        return 0
    shot, (start_us, _) = seen.faults[0].shots[0], _span_us(incident)
    if study.time_us(shot.start_s) <= start_us <= study.time_us(shot.end_s):
        return 0
    if pickups_us:
        return min(pickups_us) - study.time_us(shot.start_s + _PICKUP_S)
    return start_us - study.time_us(max(shot.end_s - _BREAKER_S, shot.start_s + _PICKUP_S))


def _nearest_stream(site: Site, terminal: str, stored: Grounds) -> int | None:
    frames, own = stored.frames, site.terminal[terminal]
    if frames is None:
        return None
    with_voltage = np.unique(frames.terminal[np.isfinite(frames.v[:, 0])]).tolist()
    level = [index for index in with_voltage if site.bus[site.terminals[index].bus].kv == site.bus[own.bus].kv]
    return min(
        level, key=lambda n: (site.terminals[n].bus != own.bus, site.terminals[n].asset != own.asset), default=None
    )


def check_against_streams(site: Site, study: Study, incident: Incident, stored: Grounds) -> None:
    """However slow a terminal's stream, the load in it shows whether the record's ratios and polarity are right."""
    frames = stored.frames
    for seen in study.placed if frames is not None else ():
        assert frames is not None
        measured, until_us = seen.measured, min(moment_us(study), incident.start_us) - _SLACK_US // 2
        earlier = frames[(frames.terminal == site.terminal_index[seen.terminal or ""]) & (frames.time_us < until_us)]
        if not (len(earlier) and len(measured.t)):
            continue
        (our_v, our_a), (their_v, their_a) = (
            to_sequences(x[:6].reshape(2, 3))[:, 1] for x in (measured.x[0], earlier.phasors[-1])
        )
        if not (
            np.isfinite(our_v + our_a + their_v + their_a)
            and abs(their_a) > max(_LEAST_LOAD_A, _TIMES_NOISE * measured.noise_a)
        ):
            continue
        if abs(our_a * our_v.conj() / (their_a * their_v.conj() + 1e-9) - 1) < _SAME_LOAD:
            seen.polarity_known = True
        else:
            seen.doubts.append(Fact("load_unlike_stream", record=study.record.name, terminal=seen.terminal))
