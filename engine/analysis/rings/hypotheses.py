"""The faults that there may have been: how well each fits the measurements, and which FPIs it should light."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from scipy.special import expit

from config.indicators import Fpi
from engine.analysis.rings.circuit import Circuit, End
from engine.analysis.rings.gauges import Gauge, as_measured, fault_type_seen, find_gauges, head_total
from engine.analysis.rings.impedance import fit_phasors, resistance_below, student, usual_resistance_ohm
from engine.analysis.rings.situation import Situation
from engine.analysis.rings.supply import supplies
from engine.analysis.rings.zone import Zone
from engine.basics.arrays import Bools, Complexes, Floats
from engine.basics.facts import Fact
from engine.basics.fault_types import FAULT_TYPES
from engine.basics.phasors import to_phases
from engine.elements.overcurrent import Overcurrent
from engine.elements.relay import stages_of
from engine.network.faults import sequence_currents
from engine.network.model import Network

# Work and memory grow with the square of the cables, so a larger circuit is judged on its FPIs' order alone.
MAX_SOLVED_CABLES = 200
# Points tried on each cable. Only phasors can tell close ones apart; without them, the work is bounded.
_POINTS_WITH_PHASORS, _POINTS_WITHOUT, _POINTS_IN_ALL = 24, 4, 240
# The share of each kind of fault, by whether the relay took it for an earth fault.
_KINDS: dict[bool | None, dict[str, float]] = {
    None: {"AG": 0.7, "BCG": 0.08, "BC": 0.14, "ABC": 0.08},
    True: {"AG": 0.9, "BCG": 0.1},
    False: {"AG": 0.02, "BC": 0.62, "ABC": 0.36},
}
# From a bolted fault to one that hardly any relay sees, in steps of about a half.
_RESISTANCE_EDGES_OHM = np.array([0, *np.geomspace(0.05, 500, 23)])
# Standard deviation of the logarithm of a predicted current: the source impedance is often 15% off.
_CURRENT_ERROR = 0.08
# An FPI is all but sure to light at 1.25 times its pickup, and to stay dark at 0.8.
_PICKUP_WIDTH = 0.05
# A relay may have tripped below its pickup, where the site has its setting wrong.
_BELOW_PICKUP_CHANCE = 0.01


@dataclass(frozen=True)
class Case:
    """One kind and resistance of fault, tried at every point."""

    # By point.
    weight: Floats
    # By FPI and point: the chance that a sound FPI lights.
    lights: Floats | Bools


@dataclass(frozen=True)
class Hypotheses:
    points_per_section: int
    cases: list[Case]
    # "impedance", "current" or None: what was weighed besides the FPIs.
    measurement: str | None = None
    notes: list[Fact] = field(default_factory=list)


def hypotheses(network: Network, zone: Zone, situation: Situation, fpis: list[Fpi]) -> Hypotheses:
    site = network.site
    if sum(node in site.line for node in zone.circuit) > MAX_SOLVED_CABLES:
        why = Fact("too_many_cables", most=MAX_SOLVED_CABLES)
        return Hypotheses(1, list(_by_order(network, zone, situation, fpis)), notes=[why])
    behind = supplies(network, zone, situation)
    gauges = find_gauges(network, zone, situation, behind)
    totals = [total for bus in zone.heads if (total := head_total(network, zone, situation, gauges, bus))]
    behind |= {total.bus: as_measured(behind.get(total.bus), total) for total in totals}
    if not behind:
        why = Fact("no_source")
        return Hypotheses(1, list(_by_order(network, zone, situation, fpis)), notes=[why])

    loaded = [gauge for gauge in gauges if gauge.has_voltage and gauge.bus in zone.heads]
    load_s = complex(sum(gauge.i_before[1] / gauge.v_before[1] for gauge in loaded))
    with_voltage = any(gauge.has_voltage for gauge in gauges)
    points = (
        _POINTS_WITH_PHASORS if with_voltage else max(1, min(_POINTS_WITHOUT, _POINTS_IN_ALL // len(zone.sections)))
    )
    circuit = Circuit(network, zone, situation.open_before, behind, load_s, points)
    sensors = _Sensors(network, circuit, fpis)
    known_type = situation.fault_type if situation.fault_type in FAULT_TYPES else None
    known_type = known_type or (fault_type_seen(gauges) if gauges else None)
    if with_voltage and known_type:
        fit = fit_phasors(circuit, gauges, known_type)
        notes = [] if fit.fits else [Fact("impedance_misfit")]
        return Hypotheses(points, [Case(fit.likelihood, sensors.light(fit.current_a))], "impedance", notes)

    currents = _currents(network, zone, situation, gauges)
    kinds = {known_type: 1.0} if known_type else _KINDS[situation.earth_fault]
    cases = _by_current(circuit, sensors, kinds, currents, _pickups(network, zone, situation))
    return Hypotheses(points, list(cases), "current" if currents else None)


class _Sensors:
    def __init__(self, network: Network, circuit: Circuit, fpis: list[Fpi]) -> None:
        terminals = [network.site.terminal[fpi.terminal] for fpi in fpis]
        ends = [(terminal.asset or "", terminal.bus) for terminal in terminals]
        self._shares, self._load_a = circuit.shares(ends), circuit.load_a(ends)
        self._pickup_a = np.array([fpi.pickup_a for fpi in fpis])[:, None]
        self._per_core = np.array([fpi.detects == "all" for fpi in fpis], dtype=bool)
        self._facing = np.array([{"forward": 1, "reverse": -1, None: 0}[fpi.direction] for fpi in fpis])[:, None]

    def light(self, fault_a: Complexes) -> Floats:
        sensed_a = 3 * np.abs(self._shares[0] * fault_a[0])
        towards = self._shares[0].real.copy()
        if self._per_core.any():
            cores = self._per_core
            sequences_a = self._shares[:, cores] * fault_a[:, None]
            sequences_a[1] += self._load_a[cores, None]
            phase_a = np.abs(to_phases(np.moveaxis(sequences_a, 0, -1))).max(axis=-1)
            towards[cores] = np.where(sensed_a[cores] > phase_a / 2, towards[cores], self._shares[1, cores].real)
            sensed_a[cores] = np.maximum(sensed_a[cores], phase_a)
        return np.where(self._facing * towards >= 0, _above(sensed_a, self._pickup_a), 0)


def _above(current_a: Floats, pickup_a: Floats | float) -> Floats:
    return np.asarray(expit(np.log((current_a + 1e-9) / pickup_a) / _PICKUP_WIDTH))


def _currents(network: Network, zone: Zone, situation: Situation, gauges: list[Gauge]) -> list[tuple[list[End], float]]:
    """Fault currents of which only the size is known, with the ends that they entered by."""
    if gauges:
        return [(gauge.ends, float(np.abs(to_phases(gauge.step_a)).max())) for gauge in gauges]
    terminals = [(network.site.terminal.get(name), amps) for name, amps in situation.reported_current_a.items()]
    return [([(t.asset, t.bus)], amps) for t, amps in terminals if t and t.asset in zone.circuit and 0 < amps < np.inf]


def _pickups(network: Network, zone: Zone, situation: Situation) -> list[tuple[End, list[Overcurrent]]]:
    """Where only overcurrent elements can have tripped a feeder, the current was above one of their pickups."""
    found = []
    for terminal in (network.site.terminal[name] for name in sorted(situation.tripped & set(situation.feeders))):
        relays = network.site.relays_at(terminal.id)
        stages = [stage for relay in relays for stage in stages_of(relay)]
        if terminal.asset in zone.circuit and 0 < len(stages) == sum(len(relay.elements) for relay in relays):
            found.append(((terminal.asset, terminal.bus), stages))
    return found


def _by_current(
    circuit: Circuit,
    sensors: _Sensors,
    kinds: dict[str, float],
    currents: list[tuple[list[End], float]],
    pickups: list[tuple[End, list[Overcurrent]]],
) -> Iterator[Case]:
    measured = [(circuit.shares(ends).sum(axis=1), amps) for ends, amps in currents]
    relays = [(circuit.shares([end])[:, 0], elements) for end, elements in pickups]
    for kind, share in kinds.items():
        chances = np.diff(resistance_below(_RESISTANCE_EDGES_OHM, usual_resistance_ohm(kind)))
        for chance, (low_ohm, high_ohm) in zip(chances, pairwise(_RESISTANCE_EDGES_OHM), strict=True):
            fault_a = sequence_currents(kind, circuit.prefault_v, circuit.thevenin_ohm, (low_ohm + high_ohm) / 2)
            weight = np.full(len(circuit.prefault_v), share * chance)
            ratios = [amps / (_largest_a(shares * fault_a) + 1e-9) for shares, amps in measured]
            for ratio in ratios:
                weight *= student(np.log(ratio) / _CURRENT_ERROR)
            if ratios:
                fault_a = fault_a * ratios[int(np.argmax([amps for _, amps in measured]))]
            for shares, elements in relays:
                i = to_phases((shares * fault_a).T)
                picks_up = [_above(e.currents_a(i).max(axis=-1), e.pickup_a) for e in elements]
                weight *= _BELOW_PICKUP_CHANCE + np.max(picks_up, axis=0)
            yield Case(weight, sensors.light(fault_a))


def _largest_a(sequences_a: Complexes) -> Floats:
    return np.asarray(np.abs(to_phases(sequences_a.T)).max(axis=-1))


def _by_order(network: Network, zone: Zone, situation: Situation, fpis: list[Fpi]) -> Iterator[Case]:
    """With no currents to go by, an FPI should light if it stands between the supply and the fault."""
    inside = set(zone.circuit)
    parents = network.reach(zone.heads, situation.open_before, lambda node: node not in inside)
    column = {line: index for index, line in enumerate(zone.sections)}
    below = {node: np.zeros(len(column), dtype=bool) for node in parents}
    for node, parent in reversed(parents.items()):
        if node in column:
            below[node][column[node]] = True
        if parent:
            below[parent] |= below[node]
    on_path = np.zeros((len(fpis), len(column)), dtype=bool)
    for row, fpi in enumerate(fpis):
        terminal = network.site.terminal[fpi.terminal]
        line, bus = terminal.asset or "", terminal.bus
        if parents.get(line) == bus and fpi.direction != "reverse":
            on_path[row] = below[line]
        elif parents.get(bus) == line and fpi.direction != "forward":
            on_path[row] = below[bus]
    kinds = {situation.fault_type: 1.0} if situation.fault_type else _KINDS[situation.earth_fault]
    earth_share = sum(share for kind, share in kinds.items() if kind.endswith("G"))
    per_core = np.array([fpi.detects == "all" for fpi in fpis], dtype=bool)[:, None]
    for share, lights in ((earth_share, on_path), (1 - earth_share, on_path & per_core)):
        if share > 1e-9:
            yield Case(np.full(len(column), share), lights)
