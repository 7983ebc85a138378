"""Finds the live incident that a record is of, and puts the record on that incident's clock."""

from collections.abc import Iterable

import numpy as np

from adapters.documents import Document
from config.site import Site
from engine.basics.clock import from_rfc3339, to_us
from engine.basics.phasors import to_sequences
from engine.records.alignment import MOST_DRIFT_US, drift_us, turn_onto
from engine.records.signals import signals_of
from engine.records.study import Seen, Study
from engine.tracking.revision import Revision
from service.records.wording import b_for_c

# A contact follows its relay's event, and phasors give a fault's start, to within these.
_SAME_TRIP_US, _SAME_START_US = to_us(0.015), to_us(0.008)
# What a pickup and a breaker usually take.
_PICKUP_S, _BREAKER_S = 0.012, 0.05
_SLACK_US = to_us(0.1)


def _leading(study: Study) -> Seen | None:
    return max(study.placed, key=lambda seen: seen.strength, default=study.main)


def moment_us(study: Study) -> int:
    """When the record's fault began, or else its first trip or its trigger."""
    seen = _leading(study)
    trips_s = [t for bit in study.bits if bit.role == "trip" for t in bit.rises_s]
    if seen and seen.faults:
        return study.time_us(seen.faults[0].start_s)
    return study.time_us(min(trips_s)) if trips_s else study.record.trigger_us + study.shift_us


def _span_us(incident: Document) -> tuple[int, int]:
    trips_us = [
        from_rfc3339(e["time"]) for e in incident["events"] if e["signal"].endswith(".Op") and e["value"] is True
    ]
    start_us = from_rfc3339(incident["time"])
    return start_us, max([start_us, *trips_us])


def _terminals(site: Site, incident: Document) -> set[str]:
    fault = incident["fault"] or {}
    names = {site.relay[o["relay"]].terminal for o in incident["operations"] if o["relay"] in site.relay}
    names |= {terminal.id for terminal in site.terminals_of(fault.get("asset", ""))}
    return (names | {str(fault.get("seen_at"))}) & site.terminal.keys()


def _around(site: Site, terminals: Iterable[str]) -> set[str]:
    """Their buses, and those at the other ends of their assets."""
    own = [site.terminal[name] for name in terminals]
    return {end.bus for terminal in own for end in (terminal, *site.terminals_of(terminal.asset or ""))}


def likeliest(site: Site, study: Study, incidents: Iterable[Document]) -> list[Document]:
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


def _alike(site: Site, seen: Seen, incident: Document) -> bool:
    fault = incident["fault"] or {}
    if "type" not in fault:
        return True
    there = site.terminal.get(fault["seen_at"])
    if not there or site.bus[there.bus].kv != site.bus[site.terminal[seen.terminal or ""].bus].kv:
        return bool(seen.faults)
    kinds = {fault["type"], fault.get("evolved_to", "")}
    kinds |= {b_for_c(kind) for kind in kinds} if seen.measured.swapped else set()
    return any(own.type is None or own.type in kinds for own in seen.faults)


def put_on_clock(site: Site, study: Study, stored: Revision, rivals: bool) -> None:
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
    inception = (stored.document["fault"] or {}).get("inception")
    by_start_us = from_rfc3339(inception) - moment_us(study) if inception and seen.faults else None

    start_us, end_us = _span_us(stored.document)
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
        study.shift_us = _by_habit_us(
            study, seen, stored.document, [e.time_us for e in live if e.signal.endswith(".Str")]
        )
        study.clock_doubt = f"{name} shares no trip or fault start with the live data, so its clock is not confirmed"
    if study.shift_us:
        if (stream := _nearest_stream(site, seen.terminal, stored)) is not None and stored.frames is not None:
            turn_onto(study, seen, stored.frames[stored.frames.terminal == stream])
        if abs(study.shift_us) > MOST_DRIFT_US:
            study.clock_doubt = (
                f"{name} fits only if its clock is in another time zone: state `time_zone` in `recorders`"
            )
        elif rivals or len({theirs.time_us // _SLACK_US for _, theirs in pairs}) > len(recorded) + 1:
            study.clock_doubt = f"the clock of {name} is wrong, and it may be of another fault"


def _by_habit_us(study: Study, seen: Seen, incident: Document, pickups_us: list[int]) -> int:
    """Nothing, if the incident's time falls within the record's fault."""
    if not seen.faults:
        return 0
    shot, (start_us, _) = seen.faults[0].shots[0], _span_us(incident)
    if study.time_us(shot.start_s) <= start_us <= study.time_us(shot.end_s):
        return 0
    if pickups_us:
        return min(pickups_us) - study.time_us(shot.start_s + _PICKUP_S)
    return start_us - study.time_us(max(shot.end_s - _BREAKER_S, shot.start_s + _PICKUP_S))


def _nearest_stream(site: Site, terminal: str, stored: Revision) -> int | None:
    frames, own = stored.frames, site.terminal[terminal]
    if frames is None:
        return None
    with_voltage = np.unique(frames.terminal[np.isfinite(frames.v[:, 0])]).tolist()
    level = [index for index in with_voltage if site.bus[site.terminals[index].bus].kv == site.bus[own.bus].kv]
    return min(
        level, key=lambda n: (site.terminals[n].bus != own.bus, site.terminals[n].asset != own.asset), default=None
    )


def check_against_streams(site: Site, study: Study, stored: Revision) -> None:
    """However slow a terminal's stream, the load in it shows whether the record's ratios and polarity are right."""
    frames = stored.frames
    for seen in study.placed if frames is not None else ():
        assert frames is not None
        measured, until_us = seen.measured, min(moment_us(study), stored.time_us) - _SLACK_US // 2
        earlier = frames[(frames.terminal == site.terminal_index[seen.terminal or ""]) & (frames.time_us < until_us)]
        if not (len(earlier) and len(measured.t)):
            continue
        (our_v, our_a), (their_v, their_a) = (
            to_sequences(x[:6].reshape(2, 3))[:, 1] for x in (measured.x[0], earlier.phasors[-1])
        )
        if not (np.isfinite(our_v + our_a + their_v + their_a) and abs(their_a) > max(10, 4 * measured.noise_a)):
            continue
        if abs(our_a * our_v.conj() / (their_a * their_v.conj() + 1e-9) - 1) < 0.3:
            seen.polarity_known = True
        else:
            seen.doubts.append(f"the load in {study.record.name} is not that of the stream from {seen.terminal}")
