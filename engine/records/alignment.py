"""Puts records of one fault on one clock: by when it began, and then by the angle of the voltage before it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from config.site import Site
from engine.basics.clock import HOUR_US, MINUTE_US, SECOND_US, to_us
from engine.basics.inputs import Frames
from engine.basics.phasors import to_sequences
from engine.network.windings import windings_of
from engine.records.in_step import MOST_APART_DEG
from engine.records.names import folded
from engine.records.study import Seen, Study

MOST_DRIFT_US = 60 * SECOND_US
MOST_ZONE_US = 14 * HOUR_US
_ZONE_STEP_US = 30 * MINUTE_US
# Two clocks that put one fault's start closer than this are taken to be synchronised.
SAME_US = to_us(0.004)
_NEAR_US = 5 * SECOND_US


def drift_us(offset_us: int, any_zone: bool) -> int | None:
    """What is left of an offset once a time zone is allowed for; None if no clock would be so far out."""
    zone_us = round(offset_us / _ZONE_STEP_US) * _ZONE_STEP_US if any_zone and abs(offset_us) <= MOST_ZONE_US else 0
    return abs(offset_us - zone_us) if abs(offset_us - zone_us) <= MOST_DRIFT_US else None


def same_recorder(first: Study, second: Study) -> bool:
    """No recorder writes two records of the same moments."""
    ours, theirs = ((s.record.station, s.record.device, [c.name for c in s.record.analogues]) for s in (first, second))
    apart_us = abs(first.record.start_us - second.record.start_us)
    terminals = [{seen.terminal for seen in study.placed} for study in (first, second)]
    shorter_s = min(first.record.time_s[-1], second.record.time_s[-1])
    return ours == theirs and terminals[0] == terminals[1] and apart_us > to_us(shorter_s / 2)


def align(studies: Sequence[Study], site: Site | None) -> list[list[Study]]:
    """Groups the records of each disturbance. The first of each group keeps its clock."""
    groups: list[list[Study]] = []
    for study in studies:
        earlier = [other for group in groups for other in group]
        twin = next((other for other in earlier if same_recorder(study, other) and _is_near(study, other)), None)
        fits = [fit for other in earlier if not same_recorder(study, other) and (fit := _fit(study, other, site))]
        if twin:
            study.shift_us = twin.shift_us
        elif fits:
            _, offset_us, ours, other, theirs = min(fits, key=lambda fit: fit[0])
            if abs(offset_us) > SAME_US:
                study.shift_us = offset_us
                if abs(np.log((ours.measured.level_v + 1) / (theirs.measured.level_v + 1))) < 0.2:
                    turn_onto(study, ours, theirs.measured.frames(0, other.start_us))
            if site:
                _turn_across_transformer(site, study, ours, other, theirs)
        home = next((group for group in groups if any(_overlap(study, other) for other in group)), None)
        if home is None:
            groups.append([study])
        else:
            home.append(study)
    return groups


def _turn_across_transformer(site: Site, study: Study, ours: Seen, other: Study, theirs: Seen) -> None:
    """Its vector group says how its voltages stand, and they tell the time more finely than a fault's start."""
    ends = [site.terminal[seen.terminal] for seen in (ours, theirs) if seen.terminal]
    unit = site.transformer.get(ends[0].asset or "") if len(ends) == 2 and ends[0].asset == ends[1].asset else None
    if unit and not (ours.measured.swapped or theirs.measured.swapped):
        turns = {winding.bus: winding.turns[1] for winding in windings_of(site, unit)}
        frames, before_us = theirs.measured.frames(0, other.start_us), study.shift_us
        turn_onto(study, ours, replace(frames, phasors=frames.phasors * turns[ends[0].bus] / turns[ends[1].bus]))
        if not before_us and abs(study.shift_us) / SECOND_US / ours.measured.cycle_s * 360 <= MOST_APART_DEG:
            study.shift_us = 0


def _is_near(study: Study, other: Study) -> bool:
    return abs(study.record.start_us - other.record.start_us) < 10 * MINUTE_US


def _overlap(study: Study, other: Study) -> bool:
    near_us = _NEAR_US if same_recorder(study, other) else 0
    together = study.start_us <= other.end_us + near_us and other.start_us <= study.end_us + near_us
    return together and study.record.frequency_hz == other.record.frequency_hz


def _assets(study: Study, site: Site | None) -> set[str]:
    named = {folded(seen.bay.line.name) for seen in study.seen if seen.bay.line and seen.bay.line.current is not None}
    return named | {site.terminal[s.terminal].asset or s.terminal for s in study.seen if site and s.terminal}


def _fit(study: Study, other: Study, site: Site | None) -> tuple[int, int, Seen, Study, Seen] | None:
    """The ends of one line may clear at different times. Any other two records must agree on that too."""
    ours, theirs = study.main, other.main
    if not (ours and theirs and ours.faults and study.record.frequency_hz == other.record.frequency_hz):
        return None
    joined, fault = bool(_assets(study, site) & _assets(other, site)), ours.faults[0]
    any_zone = joined and not (study.record.zone_known and other.record.zone_known)
    across = abs(np.log((ours.measured.level_v + 1) / (theirs.measured.level_v + 1))) > 0.2
    distorted = bool(ours.measured.distortions or theirs.measured.distortions)
    fits = []
    for known in theirs.faults:
        first, second = fault.shots[0], known.shots[0]
        as_long = abs(first.end_s - first.start_s - second.end_s + second.start_s) < 1.5 * ours.measured.cycle_s
        # A transformer changes the phases that a fault shows in, and a saturated CT adds earth current.
        alike = (joined or as_long) if fault.type == known.type else (joined and as_long and (across or distorted))
        offset_us = other.time_us(known.start_s) - study.time_us(fault.start_s)
        if alike and first.start_known and second.start_known and drift_us(offset_us, any_zone) is not None:
            fits.append((abs(offset_us), offset_us, ours, other, theirs))
    return min(fits, key=lambda fit: fit[0], default=None)


def turn_onto(study: Study, seen: Seen, reference: Frames) -> None:
    """Moves the clock by up to half a cycle, so that the voltage before the fault is in phase with one terminal's."""
    own = seen.measured.frames(0, study.start_us)
    until_us = study.time_us(seen.faults[0].start_s - seen.measured.cycle_s) if seen.faults else study.end_us
    rows = np.flatnonzero((reference.time_us >= study.start_us) & (reference.time_us <= until_us))
    if len(rows) and len(own):
        nearest = np.abs(own.time_us - reference.time_us[rows[-1]]).argmin()
        ours, theirs = to_sequences(np.array([own.v[nearest], reference.v[rows[-1]]]))[:, 1]
        if min(abs(ours), abs(theirs)) > 0.5 * seen.measured.level_v > 0 and np.isfinite(ours + theirs):
            study.shift_us += to_us(float(np.angle(ours / theirs)) / (2 * np.pi) * seen.measured.cycle_s)
