"""Overcurrent elements against their faults, their load and the relays in front of them."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from config.network import Terminal
from config.protection import Relay
from engine.audit.duties import Duty, duties, overcurrents
from engine.audit.finding import Finding, Skipped, as_set_a, rounded
from engine.audit.reaches import GOOD_MARGIN_S, LEAST_MARGIN_S
from engine.audit.sections import Post, posts
from engine.audit.study import Fault, Place, Study
from engine.basics.arrays import Bools
from engine.elements.distance import Distance
from engine.elements.element import Element
from engine.elements.overcurrent import Overcurrent
from engine.reports.phrases import amperes

# The least fault should be this many times the pickup.
_GOOD_SENSITIVITY = 1.5
_HIGH_SET_MARGIN = 1.3
_LEAST_LOAD_MARGIN, _GOOD_LOAD_MARGIN = 1.1, 1.5
# Less than this share of a fault's current is no path for it: charging current, or a neighbour's earth.
_LEAST_SHARE = 0.05


class _Race(NamedTuple):
    margin_s: float
    main_s: float
    backup_a: float
    main: Terminal
    fault: Fault


class _Miss(NamedTuple):
    relay: Relay
    element: Overcurrent
    current_a: float
    fault: Fault


def _instantaneous(element: Overcurrent) -> bool:
    return element.delay_s == 0


def _races(study: Study) -> dict[tuple[str, str], list[_Race]]:
    """By relay and element, every fault that it sees as a backup and that the relay in front clears."""
    races: dict[tuple[str, str], list[_Race]] = defaultdict(list)
    for duty in study.shared(duties):
        main = duty.post.terminal
        relays = {relay.id: relay for relay, _ in study.shared(posts)[duty.post]}
        tripped = {breaker for relay in relays.values() for breaker in relay.trips}
        for backup in duty.backups:
            # Either end of one line takes out the same circuit.
            if (
                main.asset in study.site.line
                and backup.terminal.asset in study.site.line.keys() & study.network.circuit(main.asset or "")
            ):
                continue
            for relay, element in overcurrents(study, backup):
                if relays.keys() & element.blocked_by or set(relay.trips) <= tripped:
                    continue
                current_a = element.measured_a(duty.readings[backup])
                backup_s, main_s = element.operating_time_s(current_a), duty.cleared_s
                races[relay.id, element.id] += [
                    _Race(backup_s[row] - main_s[row], main_s[row], current_a[row], main, duty.faults[row])
                    for row in np.flatnonzero(duty.leads & np.isfinite(backup_s) & np.isfinite(main_s)).tolist()
                ]
    return races


def overcurrent_grading(study: Study) -> Iterator[Finding | Skipped]:
    site, races = study.site, _races(study)
    for relay, terminal, element in study.elements(Overcurrent):
        if terminal.normally_open or not study.live(Place(terminal.bus)):
            yield Skipped(relay.id, "a closed terminal, and a source")
        if not (own := races.get((relay.id, element.id))):
            continue
        margin_s, main_s, _, main, fault = min(own, key=lambda race: race.margin_s)
        allowance_s = max(other.allowance_s or site.timing.relay_allowance_s for other in site.relays_at(main.id))
        needed_s = allowance_s + site.breaker_allowance_s(main.breaker or "")
        if margin_s > (limit_s := max(needed_s, LEAST_MARGIN_S)) - 1e-6:
            continue
        good_s = limit_s + GOOD_MARGIN_S - LEAST_MARGIN_S
        if _instantaneous(element):
            settings = {"pickup_a": as_set_a(relay, _HIGH_SET_MARGIN * max(race.backup_a for race in own))}
        elif element.tms:
            factor = max((race.main_s + good_s) / (race.main_s + race.margin_s) for race in own)
            settings = {"tms": rounded(element.tms * factor, 3)}
        else:
            settings = {"delay_s": rounded(max(race.main_s for race in own) + good_s, 3)}
        yield Finding(
            "error" if margin_s < needed_s else "warning",
            relay.id,
            element.id,
            margin_s,
            limit_s,
            "s",
            f"For {study.say(fault)}, {element.id} operates in {main_s + margin_s:.2f} s and the protection "
            f"at {main.id} in {main_s:.2f} s: a margin of {margin_s:.2f} s, where {limit_s:.2f} s is needed.",
            settings,
        )


def _missed(study: Study, duty: Duty, watchers: list[Post], rows: list[int]) -> Iterator[_Miss]:
    """For each of these faults, the timed element of its kind that comes nearest to picking up."""
    for row in rows:
        fault, tried = duty.faults[row], []
        sequence = 0 if fault.type == "AG" else 1
        for post in watchers:
            reading, kv = duty.readings[post], study.site.bus[post.terminal.bus].kv
            share = abs(reading.i012[row, sequence] / duty.drawn_a[row, sequence]) * kv / study.kv(fault.place)
            tried += [
                _Miss(relay, element, float(element.measured_a(reading)[row]), fault)
                for relay, element in overcurrents(study, post)
                if element.quantity in (("earth", "neutral") if fault.type == "AG" else ("phase",))
                and not (_instantaneous(element) or element.blocked_by)
                and share > _LEAST_SHARE
                and (fault.type != "AG" or kv == study.kv(fault.place))
            ]
        if tried := [miss for miss in tried if miss.current_a > 0]:
            yield max(tried, key=lambda miss: miss.current_a / miss.element.pickup_a)


def _load_a(study: Study, relay: Relay) -> float:
    kv = study.site.bus[study.site.terminal[relay.terminal].bus].kv
    return 1000 * (study.max_load_mva(relay) or 0) / (math.sqrt(3) * kv)


def _blind(study: Study, misses: list[_Miss], backup: bool) -> Iterator[Finding]:
    least = {(miss.relay.id, miss.element.id): miss for miss in sorted(misses, key=lambda miss: -miss.current_a)}
    for relay, element, current_a, fault in least.values():
        floor_a = 1.01 * _LEAST_LOAD_MARGIN * _load_a(study, relay) if element.quantity == "phase" else 0
        pickup_a = max(current_a / _GOOD_SENSITIVITY, floor_a)
        possible = pickup_a < 0.95 * current_a
        yield Finding(
            "warning" if backup else "error",
            relay.id,
            element.id,
            current_a,
            element.pickup_a,
            "A",
            f"{element.id} measures {amperes(current_a)} for {study.say(fault)}, against a pickup of "
            f"{amperes(element.pickup_a)}, so {'no backup clears it' if backup else 'it does not clear it'}.",
            {"pickup_a": as_set_a(relay, pickup_a)} if possible else {},
            ""
            if possible
            else f"No pickup above the load sees it. Add a distance element, or a negative-sequence one near "
            f"{rounded(current_a / 3, 2):g} A.",
        )


def overcurrent_blind(study: Study) -> Iterator[Finding]:
    misses = [
        miss
        for duty in study.shared(duties)
        for miss in _missed(study, duty, [duty.post], np.flatnonzero(duty.leads & np.isinf(duty.cleared_s)).tolist())
    ]
    return _blind(study, misses, backup=False)


def backup_blind(study: Study) -> Iterator[Finding]:
    """One backup that sees the fault is enough: when it opens, the others carry more."""
    misses: list[_Miss] = []
    for duty in study.shared(duties):
        kv = study.site.bus[duty.post.terminal.bus].kv
        # Nobody is expected to back up another's transformer on its far side.
        unseen = (
            duty.leads & [study.kv(fault.place) == kv for fault in duty.faults] & ~_backed(study, duty, Overcurrent)
        )
        if any(_missed(study, duty, duty.backups, np.flatnonzero(unseen).tolist())):
            unseen &= ~_backed(study, duty, Distance)
            misses += _missed(study, duty, duty.backups, np.flatnonzero(unseen).tolist())
    return _blind(study, misses, backup=True)


def _backed(study: Study, duty: Duty, kind: type[Element]) -> Bools:
    """The faults that some backup element of this type sees. A blocked one is no backup."""
    seen = np.zeros(len(duty.faults), dtype=bool)
    for post in duty.backups:
        blocked = [pair for pair in overcurrents(study, post) if pair[1].blocked_by]
        for pair in study.of_type([post.terminal], kind):
            if pair in study.shared(posts)[post] and pair not in blocked:
                seen |= np.isfinite(pair[1].time_s(duty.readings[post]))
    return seen


def overcurrent_on_load(study: Study) -> Iterator[Finding]:
    for relay, _, element in study.elements(Overcurrent):
        load_a = _load_a(study, relay)
        # A directional element may look against the load, and is then set below it on purpose.
        if element.quantity == "phase" and not element.direction and element.pickup_a < _LEAST_LOAD_MARGIN * load_a:
            yield Finding(
                "error" if element.pickup_a <= load_a else "warning",
                relay.id,
                element.id,
                element.pickup_a,
                _LEAST_LOAD_MARGIN * load_a,
                "A",
                f"{element.id} picks up at {amperes(element.pickup_a)}, and the load may be {amperes(load_a)}.",
                {"pickup_a": as_set_a(relay, _GOOD_LOAD_MARGIN * load_a)},
            )
