"""Distance zones against what they must cover, and their own circuit's end."""

from collections.abc import Iterator
from typing import Any

from config.network import Terminal
from config.protection import Relay
from engine.audit.finding import Finding, Severity, as_set_ohm
from engine.audit.paths import Path, across, at_tap, circuit_ends, onward, own_ends
from engine.audit.study import Study
from engine.elements.distance import Distance, reach_along_ohm
from engine.elements.relay import of_type

# A zone that is quicker than this cannot wait for another breaker to clear.
UNDELAYED_S = 0.1
LEAST_MARGIN_S = 0.2
GOOD_MARGIN_S = 0.3
# A zone this slow is a remote backup, and may look through a transformer.
REMOTE_BACKUP_S = 1.0
UNDERREACH_PU, MOST_UNDERREACH_PU, _LEAST_UNDERREACH_PU = 0.8, 0.9, 0.5
_TRANSFORMER_UNDERREACH_PU = 0.7
OVERREACH_PU, _LEAST_OVERREACH_PU = 1.2, 1.1


def reach_pu(zone: Distance, z_ohm: complex) -> float:
    """How many times this impedance the zone takes in, looking its own way."""
    z_ohm = -z_ohm if zone.direction == "reverse" else z_ohm
    return round(reach_along_ohm(zone, z_ohm, zone.loops == "earth") / abs(z_ohm), 4)


def forward_zones(study: Study) -> Iterator[tuple[Relay, Terminal, list[Distance]]]:
    for relay in study.site.relays:
        terminal = study.site.terminal[relay.terminal]
        zones = [zone for zone in of_type(relay, Distance) if zone.direction == "forward"]
        if zones and own_ends(study, terminal):
            yield relay, terminal, zones


def rescaled(relay: Relay, zone: Distance, z_ohm: complex, wanted_pu: float) -> dict[str, Any]:
    # Offsets and resistive reaches stay as they are, so the reach is not quite in proportion.
    for _ in range(3):
        zone = zone.scaled_to(zone.reach_ohm * wanted_pu / max(reach_pu(zone, z_ohm), 0.01))
    if zone.corners_ohm:
        return {f"{zone.prefix}corners_ohm": [[as_set_ohm(relay, ohm) for ohm in each] for each in zone.corners_ohm]}
    return {f"{zone.prefix}reach_ohm": as_set_ohm(relay, zone.reach_ohm)}


def _underreach_pu(study: Study, path: Path) -> float:
    return _TRANSFORMER_UNDERREACH_PU if set(path.assets) <= study.site.transformer.keys() else UNDERREACH_PU


def covers(study: Study, zone: Distance, path: Path, pu: float, most: bool) -> str:
    size_ohm = abs(path.most_ohm if most else path.least_ohm)
    name = zone.id + " to earth" * bool(zone.prefix)
    return f"{name} reaches {pu:.0%} of the {size_ohm:.4g} ohm to {path.bus}{at_tap(study, path, most)}"


def overreach(relay: Relay, zone: Distance, pu: float, text: str, settings: dict[str, float]) -> Finding:
    """For a zone that comes too near a place that it must stop short of."""
    severity: Severity = "error" if pu >= 1 else "warning"
    return Finding(severity, relay.id, zone.id, 100 * pu, 100 * MOST_UNDERREACH_PU, "%", text, settings)


def zone1_overreach(study: Study) -> Iterator[Finding]:
    for relay, terminal, zones in forward_zones(study):
        # There is nothing to overreach into past an open point.
        ends = [path for path in circuit_ends(study, terminal) if not path.is_open]
        # Nor past a tap that ends in nothing.
        ends = [path for path in ends if path.at_breaker or len(study.leaving(path.bus)) > 1] or ends
        for zone in (zone for zone in zones if zone.delay_s < UNDELAYED_S and ends):
            pu, path = max(((reach_pu(zone, path.least_ohm), path) for path in ends), key=lambda pair: pair[0])
            if pu > MOST_UNDERREACH_PU:
                risk = "it trips at once" if pu >= 1 else "a small error would make it trip at once"
                text = f"{covers(study, zone, path, pu, False)}, so {risk} for faults beyond that bus."
                settings = rescaled(relay, zone, path.least_ohm, _underreach_pu(study, path))
                yield overreach(relay, zone, pu, text, settings)


def _longest_of_each_kind(zones: list[Distance], z_ohm: complex) -> list[tuple[float, Distance]]:
    """For phase faults and for earth faults, which may be one zone."""
    reaches = [(reach_pu(zone, z_ohm), zone) for zone in zones]
    kinds = ([r for r in reaches if r[1].loops != "earth"], [r for r in reaches if r[1].has_earth_loops])
    longest = (max(kind, key=lambda pair: pair[0]) for kind in kinds if kind)
    return list({(zone.id, zone.prefix): (pu, zone) for pu, zone in longest}.values())


def zone1_short(study: Study) -> Iterator[Finding]:
    for relay, terminal, zones in forward_zones(study):
        # A circuit in sections counts as a whole, and a feeder's first line alone.
        ends = [end for end in circuit_ends(study, terminal) if end.at_breaker and terminal.asset in study.site.line]
        path = min(ends or own_ends(study, terminal), key=lambda path: abs(path.least_ohm))
        for pu, zone in _longest_of_each_kind([z for z in zones if z.delay_s < UNDELAYED_S], path.least_ohm):
            if pu < _LEAST_UNDERREACH_PU:
                yield Finding(
                    "warning",
                    relay.id,
                    zone.id,
                    100 * pu,
                    100 * _LEAST_UNDERREACH_PU,
                    "%",
                    f"{covers(study, zone, path, pu, False)}, so a fault in the middle waits for a delayed zone.",
                    rescaled(relay, zone, path.least_ohm, _underreach_pu(study, path)),
                )


def must_cover(study: Study, terminal: Terminal) -> Path:
    """The asset's far bus, or a farther one where lines carry the circuit on to a breaker."""
    own = own_ends(study, terminal)[0]
    farther = [
        path
        for path in circuit_ends(study, terminal)
        if path.at_breaker and len(path.assets) > 1 and set(path.assets[1:]) <= study.site.line.keys()
    ]
    return max([own, *farther], key=lambda path: abs(path.most_ohm))


def _after_zone1(zones: list[Distance], path: Path) -> list[Distance]:
    """A first step that stops well short is zone 1 even if it waits, as it may for fuses."""
    first_s = min(zone.delay_s for zone in zones)
    waits = all(reach_pu(zone, path.most_ohm) <= MOST_UNDERREACH_PU for zone in zones if zone.delay_s == first_s > 0)
    return [zone for zone in zones if zone.delay_s >= UNDELAYED_S and not (waits and zone.delay_s == first_s)]


def zone2_short(study: Study) -> Iterator[Finding]:
    for relay, terminal, zones in forward_zones(study):
        path = must_cover(study, terminal)
        delayed = _after_zone1(zones, path)
        # The first delayed step has this duty. A short step is sound where the next, still quick, takes it over.
        first_s = min((zone.delay_s for zone in delayed), default=0)
        second = [zone for zone in delayed if zone.delay_s == first_s or zone.delay_s < REMOTE_BACKUP_S]
        for pu, zone in _longest_of_each_kind(second, path.most_ohm):
            if pu < _LEAST_OVERREACH_PU:
                risk = "it misses" if pu <= 1 else "a small error would make it miss"
                yield Finding(
                    "error" if pu <= 1 else "warning",
                    relay.id,
                    zone.id,
                    100 * pu,
                    100 * _LEAST_OVERREACH_PU,
                    "%",
                    f"{covers(study, zone, path, pu, True)}, so {risk} faults at the far end.",
                    rescaled(relay, zone, path.most_ohm, OVERREACH_PU),
                )


def zone3_short(study: Study) -> Iterator[Finding]:
    """A transformer's third step backs up the lines that leave its far bus."""
    site = study.site
    for relay, terminal, zones in forward_zones(study):
        if terminal.asset not in site.transformer:
            continue
        own = own_ends(study, terminal)[0]
        delays_s = sorted({zone.delay_s for zone in _after_zone1(zones, own)})
        remote = [path for asset, _ in onward(study, own) if asset in site.line for path in across(study, own, asset)]
        if not remote or len(delays_s) < 2:
            continue
        path = max(remote, key=lambda path: abs(path.most_ohm))
        for pu, zone in _longest_of_each_kind([z for z in zones if z.delay_s > delays_s[0]], path.most_ohm):
            if pu < 1:
                yield Finding(
                    "warning",
                    relay.id,
                    zone.id,
                    100 * pu,
                    100,
                    "%",
                    f"{covers(study, zone, path, pu, True)}, so it does not back up all of {path.assets[-1]}.",
                    rescaled(relay, zone, path.most_ohm, OVERREACH_PU),
                )
