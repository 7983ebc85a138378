"""How far each FPI is believed, and what is said of it afterwards."""

import math

import numpy as np

from config.indicators import Fpi
from engine.analysis.rings.hint import Indication, Verdict
from engine.analysis.rings.inference import Witnesses
from engine.analysis.rings.readings import EVEN_CHANCE, Reading
from engine.analysis.rings.records import FpiRecords
from engine.analysis.rings.situation import Situation
from engine.analysis.rings.zone import Zone
from engine.basics.arrays import Floats
from engine.basics.clock import to_us
from engine.basics.facts import Fact
from engine.network.model import Network

# An FPI is blamed, or credited, only at these odds, for the verdict goes on its record.
_SURE_CHANCE = 0.9


def witnesses(
    network: Network, zone: Zone, situation: Situation, readings: dict[Fpi, Reading], records: FpiRecords
) -> Witnesses:
    rates = np.array([records.rates(fpi, situation.time_us) for fpi in readings]).reshape(-1, 2)
    return Witnesses(
        lit=np.array([reading.state == "lit" for reading in readings.values()], dtype=bool),
        dark=np.array([reading.state == "dark" for reading in readings.values()], dtype=bool),
        miss_rate=rates[:, 0],
        false_rate=rates[:, 1],
        excused_dark=np.array([max(r.pending, EVEN_CHANCE * _too_brief(f, situation)) for f, r in readings.items()]),
        excused_lit=_backfed(network, zone, situation, list(readings)),
    )


def judge(fpi: Fpi, bus: str, reading: Reading, situation: Situation, should_light: float, wrong: float) -> Indication:
    verdict: Verdict | None = None
    why = None
    if reading.state == "stale":
        verdict = "stale"
    elif reading.state == "unknown" or not situation.feeders:
        pass
    elif reading.pending:
        why = Fact("report_may_be_late") if should_light >= _SURE_CHANCE else None
    elif reading.state == "lit":
        if wrong >= _SURE_CHANCE:
            verdict, why = "lit_wrongly", Fact("though_none_passed")
        elif wrong <= 1 - _SURE_CHANCE:
            verdict, why = "lit_rightly" if should_light >= _SURE_CHANCE else None, Fact("as_current_passed")
        else:
            why = Fact("may_be_false", chance=wrong)
    elif wrong >= _SURE_CHANCE:
        verdict, why = "missed", Fact("though_current_passed")
    elif _too_brief(fpi, situation):
        why = Fact("fault_too_brief")
    elif wrong > 1 - _SURE_CHANCE:
        why = Fact("may_have_missed", chance=wrong)
    elif fpi.detects == "earth" and not _to_earth(situation):
        why = Fact("earth_only")
    elif should_light <= 1 - _SURE_CHANCE:
        verdict, why = "dark_rightly", Fact("as_none_passed")
    return Indication(fpi.id, bus, reading.state, verdict, Fact("clauses", each=[reading.reason, why]))


def charging_a(network: Network, lines: list[str]) -> float:
    """The most residual current that these healthy cables can feed into an earth fault elsewhere."""
    site = network.site
    cables = [site.line[name] for name in lines]
    coulombs = sum(c.c0_nf_per_km * 1e-9 * c.length_km * site.bus[c.from_bus].phase_voltage_v for c in cables)
    return 3 * 2 * math.pi * site.frequency_hz * coulombs


def _to_earth(situation: Situation) -> bool:
    return situation.fault_type.endswith("G") if situation.fault_type else situation.earth_fault is not False


def _too_brief(fpi: Fpi, situation: Situation) -> bool:
    # Without phasors the time may be the trip's, and the fault older than it seems.
    if not situation.measured or situation.cleared_us is None:
        return False
    return situation.cleared_us - situation.time_us < to_us(fpi.pickup_delay_s)


def _backfed(network: Network, zone: Zone, situation: Situation, fpis: list[Fpi]) -> Floats:
    """A generator whose impedance is not given may or may not light the FPIs between it and the station."""
    site, inside = network.site, set(zone.circuit)
    towards_station = network.reach(zone.heads, situation.open_before, lambda node: node not in inside)
    fed: dict[tuple[str | None, str | None], str] = {}
    for generator in site.generators:
        node = generator.bus
        while parent := towards_station.get(node):
            fed[node, parent], fed[parent, node] = "reverse", "forward"
            node = parent
    ways = [fed.get((site.terminal[fpi.terminal].asset, site.terminal[fpi.terminal].bus)) for fpi in fpis]
    chances = [
        EVEN_CHANCE * (way is not None and fpi.detects == "all" and fpi.direction in (None, way))
        for fpi, way in zip(fpis, ways, strict=True)
    ]
    return np.array(chances)
