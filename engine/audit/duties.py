"""The sweep of faults over each post's section: what it and its backups measure, and when it clears them."""

from dataclasses import dataclass

import numpy as np

from config.protection import Relay
from engine.audit.sections import Post, backups_of, posts, section_of
from engine.audit.study import Fault, Place, Study
from engine.basics.arrays import Bools, Complexes, Floats
from engine.elements.element import Calculated
from engine.elements.overcurrent import Overcurrent
from engine.elements.relay import stages_of
from engine.network.model import asset_node

# Just under half, so that each of two parallel lines leads for a fault at their far bus.
_LEADING_SHARE = 0.45


@dataclass(frozen=True)
class Duty:
    """Arrays are by fault."""

    post: Post
    faults: list[Fault]
    drawn_a: Complexes
    readings: dict[Post, Calculated]
    backups: list[Post]
    cleared_s: Floats
    # The weaker end of a line sees more once the stronger has opened, so it is judged only where it leads.
    leads: Bools


def overcurrents(study: Study, post: Post) -> list[tuple[Relay, Overcurrent]]:
    return [pair for pair in study.of_type([post.terminal], Overcurrent) if pair in study.shared(posts)[post]]


def _clearing_s(study: Study, post: Post, faults: list[Fault], reading: Calculated) -> Floats:
    """When the first of the terminal's elements operates, or a unit scheme of its circuit or bus."""
    timed = [(element, element.time_s(reading)) for _, element in study.elements_at(post.terminal)]
    asset = asset_node(post.terminal)
    nodes = [asset_node(study.site.terminal[p.past]) if p.past else p.asset for p, _ in faults]
    earth = np.array([fault.type == "AG" for fault in faults])
    on_bus = [
        pair
        for _, end in study.leaving(post.terminal.bus)
        if end
        for pair in study.elements_at(end)
        if pair[1].sums_bus
    ]
    for relay, element in [*study.elements_on(asset), *on_bus]:
        guarded = element.guarded(study.network, study.site.terminal[relay.terminal], lambda end: end.normally_open)
        own = np.array([node in guarded for node in nodes])
        earths_winding = earth & [fault.place.past == relay.terminal for fault in faults]
        timed.append((element, element.zone_time_s(own, earths_winding)))
    cleared_s = np.min([times_s for _, times_s in timed], axis=0)
    # A phase element that creeps out for an earth fault does not excuse a timed earth element that misses it.
    if any(e.sees_earth_current and e.delay_s != 0 for _, e in overcurrents(study, post)):
        by_phase = [stage for relay in study.site.relays_at(post.terminal.id) for stage in stages_of(relay, "phase")]
        others_s = np.min([times_s for element, times_s in timed if element not in by_phase], axis=0)
        cleared_s[earth & np.isinf(others_s)] = np.inf
    return np.asarray(cleared_s)


def duties(study: Study) -> list[Duty]:
    found = []
    for post in study.shared(posts):
        backups = backups_of(study, post)
        # Zones that look behind their relay guard only the bus.
        if not any(overcurrents(study, other) for other in ((post, *backups) if post.inward else (post,))):
            continue
        section = section_of(study, post)
        places = dict.fromkeys([post.close_in, *(Place(line, 0.5) for line in section.lines), *section.ends])
        faults = [
            Fault(place, kind)
            for place in places
            for kind in (("ABC", "BC", "AG") if study.earthed(place) else ("ABC", "BC"))
        ]
        drawn_a = study.drawn_a(faults)
        readings = {other: study.read(other.terminal, faults, drawn_a) for other in (post, *backups)}
        own_kva = np.abs(readings[post].i012[:, 1]) * study.site.bus[post.terminal.bus].kv
        all_kva = np.abs(drawn_a[:, 1]) * [study.kv(fault.place) for fault in faults]
        leads = (own_kva >= _LEADING_SHARE * all_kva) | (post.terminal.asset in study.site.transformer)
        cleared_s = _clearing_s(study, post, faults, readings[post])
        found.append(Duty(post, faults, drawn_a, readings, backups, cleared_s, leads))
    return found
