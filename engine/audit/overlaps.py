"""Delayed distance zones against the next lines' relays, and the transformers beyond their circuit."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from config.network import Terminal
from config.protection import Relay
from engine.audit.finding import Finding, rounded
from engine.audit.paths import Path, across, circuit_ends, onward
from engine.audit.reaches import (
    GOOD_MARGIN_S,
    LEAST_MARGIN_S,
    MOST_UNDERREACH_PU,
    OVERREACH_PU,
    REMOTE_BACKUP_S,
    UNDELAYED_S,
    UNDERREACH_PU,
    covers,
    forward_zones,
    must_cover,
    overreach,
    reach_pu,
    rescaled,
)
from engine.audit.study import Study
from engine.elements.distance import Distance
from engine.elements.relay import of_type


class _Race(NamedTuple):
    rival: str
    rival_s: float
    # Up to where the rival is quicker, and a safe reach short of that.
    limit_ohm: complex
    aim_ohm: complex
    tap: str
    # Beyond the next line, the two race only once a third relay has failed.
    on_next_line: bool


def _race(study: Study, zone: Distance, path: Path, rival: Terminal) -> _Race | None:
    """Whether the zone reaches past what the next line's relays clear in time for it."""
    line, soon_s = study.site.line[rival.asset or ""], zone.delay_s - LEAST_MARGIN_S + 1e-9
    zones = [
        z for relay in study.site.relays_at(rival.id) for z in of_type(relay, Distance) if z.direction == "forward"
    ]
    later_s = [z.delay_s for z in zones if z.delay_s > soon_s]
    if not later_s:
        return None
    whole = any(element.compares_ends for _, element in study.elements_on(line.id))
    cleared_pu = max([float(whole), *(reach_pu(z, line.z1_ohm) for z in zones if z.delay_s <= soon_s)])
    # A backup zone should still take in the whole of the next line.
    aim_pu = UNDERREACH_PU if cleared_pu <= 1 else MOST_UNDERREACH_PU
    limit_ohm, aim_ohm = (path.plus(share * cleared_pu * line.z1_ohm).least_ohm for share in (1, aim_pu))
    if reach_pu(zone, limit_ohm) <= 1:
        return None
    return _Race(rival.id, min(later_s), limit_ohm, aim_ohm, path.least_tap, cleared_pu < 1)


def _pull_back(
    study: Study, relay: Relay, zone: Distance, limit_ohm: complex, aim_ohm: complex, delay_s: float
) -> dict[str, float]:
    """A shorter reach if that still covers the zone's own circuit, and otherwise a longer delay."""
    terminal = study.site.terminal[relay.terminal]
    least_ohm = OVERREACH_PU * abs(must_cover(study, terminal).most_ohm) if zone.direction == "forward" else 0
    if abs(aim_ohm) < least_ohm:
        return {f"{zone.prefix}delay_s": rounded(delay_s)}
    return rescaled(relay, zone, limit_ohm, abs(aim_ohm / limit_ohm))


def zone_overlap(study: Study) -> Iterator[Finding]:
    """Infeed at the far bus would shorten the reach, but it may be out of service."""
    for relay, terminal, zones in forward_zones(study):
        nexts = [
            (path, other)
            for path in circuit_ends(study, terminal)
            for asset, other in onward(study, path)
            if other and asset in study.site.line
        ]
        for zone in (zone for zone in zones if zone.delay_s >= UNDELAYED_S):
            races = [race for path, other in nexts if (race := _race(study, zone, path, other))]
            if not races:
                continue
            race = min(races, key=lambda race: abs(race.limit_ohm))
            reach_ohm, limit_ohm = reach_pu(zone, race.limit_ohm) * abs(race.limit_ohm), abs(race.limit_ohm)
            delay_s = max(race.rival_s for race in races) + GOOD_MARGIN_S
            on_next_line = any(race.on_next_line for race in races)
            # A transformer's backup zone has to reach along the longest line, so it can only wait.
            aim_ohm = race.aim_ohm if on_next_line or terminal.asset in study.site.line else 0j
            yield Finding(
                "warning" if on_next_line else "note",
                relay.id,
                zone.id,
                reach_ohm,
                limit_ohm,
                "ohm",
                f"{zone.id} reaches {reach_ohm:.4g} ohm, but the relays at {race.rival} are quicker only up to "
                f"{limit_ohm:.4g} ohm{race.tap}, so it races them for faults farther on.",
                _pull_back(study, relay, zone, race.limit_ohm, aim_ohm, delay_s),
            )


def _far_sides(study: Study, path: Path) -> Iterator[tuple[Path, str]]:
    """Through the transformers at the path's end, with those that share both buses in parallel."""
    banks = defaultdict(list)
    for asset, _ in onward(study, path):
        for far in across(study, path, asset) if asset in study.site.transformer else ():
            if not far.is_open:
                banks[far.bus].append(far)
    for bank in banks.values():
        bank_ohm = 1 / sum(1 / (far.least_ohm - path.least_ohm) for far in bank)
        yield replace(bank[0], least_ohm=path.least_ohm + bank_ohm), " and ".join(far.assets[-1] for far in bank)


def zone_through_transformer(study: Study) -> Iterator[Finding]:
    for relay, terminal, zone in study.elements(Distance):
        if terminal.asset not in study.site.line:
            continue
        if zone.direction == "reverse":
            starts = [Path(terminal.bus, (terminal.asset,))]
        else:
            starts = circuit_ends(study, terminal) if UNDELAYED_S <= zone.delay_s < REMOTE_BACKUP_S else []
        seen = [(reach_pu(zone, far.least_ohm), far, by) for start in starts for far, by in _far_sides(study, start)]
        if not seen:
            continue
        pu, far, by = max(seen, key=lambda found: found[0])
        if pu > MOST_UNDERREACH_PU:
            text = f"{covers(study, zone, far, pu, False)}, through {by}, so it can trip the line for a fault there."
            settings = _pull_back(study, relay, zone, far.least_ohm, UNDERREACH_PU * far.least_ohm, REMOTE_BACKUP_S)
            yield overreach(relay, zone, pu, text, settings)
