"""Relays against the fuses in front of them."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from engine.audit.duties import overcurrents
from engine.audit.finding import Finding, rounded
from engine.audit.reaches import LEAST_MARGIN_S
from engine.audit.sections import Post, backups_of, infeeds_a, section_of
from engine.audit.study import Fault, Study
from engine.elements.curves import fuse_clearing_s
from engine.elements.overcurrent import Overcurrent

# A fuse has no breaker to wait for, so only the relay's overshoot and errors need room.
_FUSE_MARGIN_S = LEAST_MARGIN_S / 2


class _Race(NamedTuple):
    relay_s: float
    fuse_s: float
    fuse: str
    fault: Fault


def _races(study: Study) -> dict[tuple[str, str], list[_Race]]:
    """By relay and element. A relay's fast shots are meant to beat the fuse, and are not in the study."""
    races: dict[tuple[str, str], list[_Race]] = defaultdict(list)
    for terminal, fuse in ((end, end.fuse) for end in study.site.terminals if end.fuse and not end.normally_open):
        inward_a, outward_a = infeeds_a(study, terminal)
        post = Post(terminal, inward_a >= outward_a)
        places = filter(study.live, dict.fromkeys([post.close_in, *section_of(study, post).ends]))
        faults = [Fault(place, kind) for place in places for kind in ("ABC", "BC", "AG")[: 2 + study.earthed(place)]]
        for backup in backups_of(study, post) if faults else ():
            fuse_s = fuse_clearing_s(
                fuse.melts, np.abs(study.read(terminal, faults).i).max(axis=1), 1 / study.site.frequency_hz
            )
            for relay, element in overcurrents(study, backup):
                each = zip(
                    element.time_s(study.read(backup.terminal, faults)).tolist(), fuse_s.tolist(), faults, strict=True
                )
                races[relay.id, element.id] += [
                    _Race(a, b, fuse.id, fault) for a, b, fault in each if np.isfinite(a + b)
                ]
    return races


def fuse_grading(study: Study) -> Iterator[Finding]:
    races = _races(study)
    for relay, _, element in study.elements(Overcurrent):
        own = races.get((relay.id, element.id), [])
        worst = min(own, key=lambda race: race.relay_s - race.fuse_s, default=None)
        if worst is None or (margin_s := worst.relay_s - worst.fuse_s) >= _FUSE_MARGIN_S:
            continue
        if element.delay_s is None:
            times = max((race.fuse_s + LEAST_MARGIN_S) / race.relay_s for race in own)
            settings = {"tms": rounded((element.tms or 1) * times, 3)}
        else:
            settings = {"delay_s": rounded(max(race.fuse_s for race in own) + LEAST_MARGIN_S, 3)}
        yield Finding(
            "error" if margin_s < 0 else "warning",
            relay.id,
            element.id,
            margin_s,
            _FUSE_MARGIN_S,
            "s",
            f"For {study.say(worst.fault)}, {element.id} operates in {worst.relay_s:.2f} s and fuse {worst.fuse} "
            f"clears in {worst.fuse_s:.2f} s, so the whole feeder may trip.",
            settings,
            "If it is meant to save the fuse, give it `in_shots`." * (element.delay_s == 0),
        )
