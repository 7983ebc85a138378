"""What lies in front of a distance relay, as impedances referred to its VT."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from config.network import Terminal
from engine.audit.study import Study
from engine.network.windings import star_ohm

_MOST_SECTIONS = 30


@dataclass(frozen=True)
class Path:
    """From the relay to a bus. The impedances are the least and the most over all taps."""

    bus: str
    assets: tuple[str, ...] = ()
    least_ohm: complex = 0j
    most_ohm: complex = 0j
    # What an ohm at the bus is at the relay, and the taps that make it so.
    least_referral: float = 1
    most_referral: float = 1
    least_tap: str = ""
    most_tap: str = ""
    # Whether it arrives through a breaker, and whether it arrives at all.
    at_breaker: bool = False
    is_open: bool = False

    def plus(self, z_ohm: complex) -> "Path":
        least_ohm, most_ohm = self.least_ohm + z_ohm * self.least_referral, self.most_ohm + z_ohm * self.most_referral
        return replace(self, least_ohm=least_ohm, most_ohm=most_ohm)


def across(study: Study, path: Path, asset: str) -> Iterator[Path]:
    """The path carried on through a line or a transformer, to each of its other buses."""
    site, links = study.site, study.network.links[asset]
    near = next(bus for bus in study.busbar(path.bus) if any(bus == end for end, _ in links))
    for bus, terminal in (link for link in links if link.node != near):
        if asset in site.line:
            # A series capacitor shortens the line, until its gap flashes over.
            line = study.network.long_line(asset) if path.assets else study.network.measured_line(asset)
            on = path.plus(site.line[asset].z1_ohm)
            on = replace(on, least_ohm=on.least_ohm + complex(np.mean(line.capacitor_ohm)) * path.least_referral)
        else:
            on = _through(study, replace(path, bus=near), asset, bus)
        at_breaker, is_open = bool(terminal and terminal.breaker), bool(terminal and terminal.normally_open)
        yield replace(on, bus=bus, assets=(*path.assets, asset), at_breaker=at_breaker, is_open=is_open)


def _through(study: Study, path: Path, asset: str, bus: str) -> Path:
    unit, near_kv = study.site.transformer[asset], study.site.winding_kv(study.site.transformer[asset], path.bus)
    legs_ohm = star_ohm(unit, near_kv)[1]
    # A tap hardly moves the transformer's own ohms. It moves what lies beyond by the square of the ratio.
    on = path.plus(complex(legs_ohm[unit.buses.index(path.bus)] + legs_ohm[unit.buses.index(bus)]))
    power = 2 * ((path.bus == unit.hv) - (bus == unit.hv))
    taps = {f" at tap {tap} of {asset}": tap for tap in (1, unit.taps.count)} if unit.taps and power else {"": 1}
    ratios = sorted(
        ((near_kv / study.site.winding_kv(unit, bus)) ** 2 * unit.tap_voltage_pu(tap) ** power, name)
        for name, tap in taps.items()
    )
    return replace(
        on,
        least_referral=path.least_referral * ratios[0][0],
        most_referral=path.most_referral * ratios[-1][0],
        least_tap=path.least_tap + ratios[0][1],
        most_tap=path.most_tap + ratios[-1][1],
    )


def onward(study: Study, path: Path) -> list[tuple[str, Terminal | None]]:
    """The lines and transformers that leave the path's last bus, or a section that is coupled to it."""
    site = study.site
    return [
        (asset, terminal)
        for asset, terminal in ([] if path.is_open else study.leaving(path.bus))
        if (asset in site.line or asset in site.transformer)
        and asset not in path.assets
        and not (terminal and terminal.normally_open)
    ]


def own_ends(study: Study, terminal: Terminal) -> list[Path]:
    """The other buses of the terminal's own asset, with a tertiary's last."""
    asset = terminal.asset or ""
    if asset not in study.site.line and asset not in study.site.transformer:
        return []
    return list(across(study, Path(terminal.bus), asset))


def circuit_ends(study: Study, terminal: Terminal) -> list[Path]:
    """Where the terminal's circuit ends: it runs on through every bus that has no breaker and no source."""
    ends, paths, seen = [], own_ends(study, terminal), {terminal.bus}
    while paths:
        path = paths.pop(0)
        switched = path.at_breaker or any(
            (other and other.breaker) or study.site.kind.get(asset) in ("source", "generator")
            for asset, other in study.leaving(path.bus)
        )
        ahead = [] if switched or path.bus in seen or len(path.assets) >= _MOST_SECTIONS else onward(study, path)
        seen.add(path.bus)
        paths += [longer for asset, _ in ahead for longer in across(study, path, asset)]
        if not ahead:
            ends.append(path)
    return ends


def at_tap(study: Study, path: Path, most: bool) -> str:
    """Names the tap and the state of a series capacitor, where they matter."""
    banks = [name for name in path.assets if name in study.site.line and study.site.line[name].series_capacitor]
    tap = "" if path.assets[-1] in study.site.transformer else path.most_tap if most else path.least_tap
    return tap + (f" with the series capacitor of {banks[0]} {'bypassed' if most else 'in service'}" if banks else "")
