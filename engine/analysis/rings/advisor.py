"""From a disturbance and the FPIs' events to a hint."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial

import numpy as np

from config.indicators import Fpi
from engine.analysis.rings.hint import Hint, Indication, Section, Visit
from engine.analysis.rings.inference import Belief, infer, information_bits
from engine.analysis.rings.readings import EVEN_CHANCE, LATEST_US, Reading, lit_in_fault, read
from engine.analysis.rings.records import FpiRecords
from engine.analysis.rings.restoration import Plan, plan
from engine.analysis.rings.situation import Situation
from engine.analysis.rings.witnesses import charging_a, judge, witnesses
from engine.analysis.rings.zone import Zone, find_zone
from engine.basics.arrays import Floats
from engine.basics.events import EventLog
from engine.basics.facts import Fact
from engine.network.feeders import live_nodes
from engine.network.model import Network

# A section is a candidate at this chance, and more are added until together they reach the next.
_CANDIDATE_CHANCE, _COVERED_CHANCE = 0.01, 0.97
# A faulted cable seldom holds when it is made live again, for its insulation does not heal.
_HOLDS_CHANCE = 0.01
# A reading that removes less doubt, where one bit halves the search, is not worth the drive.
_WORTH_A_VISIT_BITS = 0.05
# Healthy cables' charging may light an FPI from here, as its transient is well above the steady current.
_CHARGING_SHARE_OF_PICKUP = 0.5


class Advisor:
    def __init__(self, network: Network) -> None:
        self._network, self._site = network, network.site

    def fpis_concerned(self, terminal: str, open_terminals: Collection[str]) -> set[str]:
        """The FPIs that a hint for this feeder judges: its own, and those across its open points."""
        situation = Situation(0, feeders=(terminal,), open_before=frozenset(open_terminals))
        zone = find_zone(self._network, situation, self._site.line)
        return {fpi.id for fpi in self._network.fpis_on(zone.circuit + zone.neighbours)} if zone else set()

    def hint(self, situation: Situation, events: EventLog, records: FpiRecords, now_us: int) -> Hint | None:
        site, network = self._site, self._network
        lit = [fpi for fpi in site.fpis if lit_in_fault(fpi, situation, events)]
        zone = find_zone(
            network, situation, {site.terminal[fpi.terminal].asset or "" for fpi in lit} & site.line.keys()
        )
        if zone is None:
            return None
        # SciPy and networkx are slow to import, which a site without a fault need not spend.
        from engine.analysis.rings.hypotheses import hypotheses

        resupplied = _resupply(network, zone, situation, events, now_us)
        readings = {
            fpi: read(fpi, situation, events, now_us, partial(resupplied, self._bus(fpi)))
            for fpi in network.fpis_on(line for line in zone.circuit if line not in zone.elsewhere)
        }
        tried = hypotheses(network, zone, situation, list(readings))
        prior, notes = self._prior(zone, situation)
        heard_from = witnesses(network, zone, situation, readings, records)
        belief = infer(tried, heard_from, prior)
        ranked = self._ranked(zone, belief, located=tried.measurement == "impedance" and not tried.notes)
        candidates = _candidates(zone, belief)
        barred = set(candidates)
        if any(pending := [reading.pending > 0 for reading in readings.values()]):
            # Reports that share a link are late together, so no switching is to rest on a silence yet.
            sure = replace(heard_from, dark=heard_from.dark & ~np.array(pending))
            barred |= _candidates(zone, infer(tried, sure, prior))

        indications = [
            judge(fpi, self._bus(fpi), reading, situation, should_light, wrong)
            for (fpi, reading), should_light, wrong in zip(
                readings.items(), belief.should_light, belief.wrong, strict=True
            )
        ]
        heard = any(reading.state in ("lit", "dark") for reading in readings.values())
        if zone.elsewhere and situation.feeders:
            notes.append(Fact("another_feeder"))
        if not tried.measurement and all(reading.state != "lit" for reading in readings.values()):
            notes.append(Fact("only_the_relay"))
        settles_us = situation.time_us + LATEST_US
        return Hint(
            time_us=situation.time_us,
            sections=tuple(section for section in ranked if section.asset in candidates),
            unlikely=tuple(section for section in ranked if section.asset not in candidates),
            indications=(*indications, *self._across_open_points(zone, situation, events, now_us)),
            plan=plan(network, zone, situation, barred) if situation.tripped else Plan(),
            visit=self._visit(readings, belief),
            evidence=tuple(name for name in ("fpis" if heard else None, tried.measurement) if name),
            no_trip=not situation.feeders,
            settles_us=settles_us if now_us < settles_us else None,
            notes=(*tried.notes, *notes),
        )

    def _bus(self, fpi: Fpi) -> str:
        return self._site.terminal[fpi.terminal].bus

    def _prior(self, zone: Zone, situation: Situation) -> tuple[Floats, list[Fact]]:
        """By length, but a cable that has been made live again and holds is all but cleared."""
        lengths_km = np.array([self._site.line[name].length_km for name in zone.sections])
        if not situation.tripped:
            return lengths_km, []
        live = live_nodes(self._network, situation.open_now, zone.heads)
        holding = np.array([name in live for name in zone.sections])
        notes = [Fact("feeder_live")] if holding.all() else []
        return lengths_km * np.where(holding, _HOLDS_CHANCE, 1), notes

    def _ranked(self, zone: Zone, belief: Belief, located: bool) -> list[Section]:
        sections = []
        for name, by_point in zip(zone.sections, belief.probability, strict=True):
            line = self._site.line[name]
            distance_km = round((int(by_point.argmax()) + 0.5) / len(by_point) * line.length_km, 2) if located else None
            sections.append(Section(name, float(by_point.sum()), line.from_bus, line.to_bus, distance_km))
        return sorted(sections, key=lambda section: -section.probability)

    def _across_open_points(self, zone: Zone, situation: Situation, events: EventLog, now_us: int) -> list[Indication]:
        """No fault current passed these, unless their own cables' charging or a generator fed it."""
        network, indications = self._network, []
        residual_a = charging_a(network, zone.neighbours)
        buses = {link.node for line in zone.neighbours for link in network.branches(line)} - network.infeeds.stations
        generating = not buses.isdisjoint(network.infeeds.generation.values())
        for fpi in network.fpis_on(zone.neighbours):
            # That side kept its supply, so a later reading there may be of anything since.
            reading = read(fpi, situation, events, min(now_us, situation.time_us + LATEST_US), lambda _: True)
            excused = generating or residual_a > _CHARGING_SHARE_OF_PICKUP * fpi.pickup_a
            wrong = float(reading.state == "lit") * (EVEN_CHANCE if excused else 1)
            if reading.state != "unknown":
                indications.append(judge(fpi, self._bus(fpi), reading, situation, EVEN_CHANCE * excused, wrong))
        return indications

    def _visit(self, readings: dict[Fpi, Reading], belief: Belief) -> Visit | None:
        fpis = list(readings)
        unread = [index for index, fpi in enumerate(fpis) if readings[fpi].unread]
        bits = information_bits(belief, unread)
        if not unread or bits.max() < _WORTH_A_VISIT_BITS:
            return None
        best = unread[int(bits.argmax())]
        bus, chance = self._bus(fpis[best]), float(belief.lit_given_section[best] @ belief.probability.sum(axis=1))
        there = tuple(fpi.id for fpi in fpis if self._bus(fpi) == bus and readings[fpi].unread)
        return Visit(bus, there, fpis[best].id, chance)


def _candidates(zone: Zone, belief: Belief) -> set[str]:
    chances = belief.probability.sum(axis=1)
    order = np.argsort(-chances, kind="stable")
    count = max(np.searchsorted(np.cumsum(chances[order]), _COVERED_CHANCE) + 1, (chances >= _CANDIDATE_CHANCE).sum())
    return {zone.sections[index] for index in order[:count]}


def _resupply(
    network: Network, zone: Zone, situation: Situation, events: EventLog, now_us: int
) -> Callable[[str, int], bool]:
    """Tells whether a bus that the trip put out had supply at a later time."""
    live_with: dict[frozenset[str], set[str]] = {}
    after_trip = situation.open_before | situation.tripped

    def live(opened: frozenset[str]) -> set[str]:
        if opened not in live_with:
            live_with[opened] = live_nodes(network, opened, zone.heads)
        return live_with[opened]

    def moved_by(name: str, time_us: int) -> bool:
        terminal = network.site.terminal.get(name)
        last = events.state(terminal.device, "Pos") if terminal and terminal.device else None
        if last and last.time_us > situation.time_us:
            return last.time_us <= time_us
        return (situation.reclosed_us or now_us) <= time_us

    def resupplied(bus: str, time_us: int) -> bool:
        moved = {name for name in after_trip ^ situation.open_now if moved_by(name, time_us)}
        return bool(moved) and bus not in live(after_trip) and bus in live(after_trip ^ frozenset(moved))

    return resupplied
