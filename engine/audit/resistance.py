"""The highest resistance of an earth fault that each line's protection can see, along its length."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from config.network import Line, Terminal
from engine.audit.finding import Finding, Skipped, rounded
from engine.audit.sections import guards
from engine.audit.study import Fault, Place, Study
from engine.basics.arrays import Bools, Complexes, Floats
from engine.elements.element import Element

# Just inside each end, where a self-polarised mho still has a voltage.
FRACTIONS = (0.01, 0.25, 0.5, 0.75, 0.99)
_COARSE_OHM = np.concatenate([[0], np.geomspace(0.05, 10_000, 23)])
_FINE = np.linspace(0, 1, 33)[:, None]


@dataclass(frozen=True)
class LineCoverage:
    """Each array is by FRACTIONS. It holds 0 where not even a bolted fault is seen."""

    line: Line
    by_terminal_ohm: dict[str, Floats]
    # At the end that sees most. Once that has opened, its infeed no longer hides the fault from the other.
    seen_ohm: Floats
    arc_ohm: Floats


class _Sweep:
    """AG faults along one line. Resistances are by try and by place."""

    def __init__(self, study: Study, line: Line) -> None:
        self.study = study
        self.faults = [Fault(Place(line.id, fraction), "AG") for fraction in FRACTIONS]
        points = [study.point(fault.place) for fault in self.faults]
        self._prefault_v = np.array([point.prefault_v for point in points])
        self._loop_ohm = np.array([point.z_ohm.sum() for point in points])

    def i0_a(self, resistance_ohm: Floats | float) -> Complexes:
        return np.asarray(self._prefault_v / (self._loop_ohm + 3 * resistance_ohm))

    def sees(self, terminal: Terminal, elements: list[Element], resistance_ohm: Floats) -> Bools:
        i0_a = self.i0_a(resistance_ohm)
        reading = self.study.read(terminal, self.faults, i0_a[..., None])
        return np.asarray(np.any([element.sees_earth_fault(reading, 3 * np.abs(i0_a)) for element in elements], axis=0))


def _highest_ohm(sees: Callable[[Floats], Bools]) -> Floats:
    """The last resistance seen before the first that is not: coarsely, then finely between those two."""
    count = np.logical_and.accumulate(sees(_COARSE_OHM[:, None])).sum(axis=0)
    low_ohm, high_ohm = _COARSE_OHM[np.maximum(count - 1, 0)], _COARSE_OHM[np.minimum(count, len(_COARSE_OHM) - 1)]
    tried_ohm = low_ohm + (high_ohm - low_ohm) * _FINE
    return np.asarray(np.where(np.logical_and.accumulate(sees(tried_ohm)), tried_ohm, 0).max(axis=0))


def line_coverage(study: Study) -> list[LineCoverage]:
    found = []
    for line in study.site.lines:
        own = [
            terminal
            for terminal in study.network.ends_of(line.id)
            if terminal.asset in study.site.line and not terminal.normally_open
        ]
        fitted = {}
        for terminal in dict.fromkeys([*own, *(post.terminal for post in study.shared(guards).get(line.id, []))]):
            # Of a relay on another line, only overcurrent elements are meant to reach this one.
            elements = [
                e for _, e in study.elements_at(terminal) if terminal in own or (e.by_current and not e.is_unit)
            ]
            if any(element.guards_line_to_earth for element in elements):
                fitted[terminal] = elements
        middle = Place(line.id, 0.5)
        if not (fitted and study.live(middle) and study.earthed(middle)):
            continue
        sweep = _Sweep(study, line)
        by_terminal = {t.id: _highest_ohm(partial(sweep.sees, t, elements)) for t, elements in fitted.items()}
        # Warrington's formula, for an arc as long as an insulator string: a metre for each 100 kV.
        arc_ohm = 28_710 * (study.kv(middle) / 100) / (3 * np.abs(sweep.i0_a(0))) ** 1.4
        found.append(LineCoverage(line, by_terminal, np.max(list(by_terminal.values()), axis=0), arc_ohm))
    return found


def resistive_coverage(study: Study) -> Iterator[Finding | Skipped]:
    covered = set()
    for coverage in study.shared(line_coverage):
        line, needed_ohm = coverage.line, np.maximum(coverage.arc_ohm, study.fault_resistance_ohm)
        covered.add(line.id)
        at = int((coverage.seen_ohm / needed_ohm).argmin())
        if coverage.seen_ohm[at] >= needed_ohm[at]:
            continue
        sweep = _Sweep(study, line)
        residuals_a = [
            3 * np.abs(study.read(study.site.terminal[name], sweep.faults, sweep.i0_a(needed_ohm)[:, None]).i012[:, 0])
            for name in coverage.by_terminal_ohm
        ]
        pickup_a = rounded(np.max(residuals_a, axis=0).min() / 1.3, 2)
        why = "an arc alone has" if needed_ohm[at] > study.fault_resistance_ohm else "it is asked to see"
        yield Finding(
            "warning",
            line.id,
            None,
            coverage.seen_ohm[at],
            needed_ohm[at],
            "ohm",
            f"{FRACTIONS[at] * line.length_km:.3g} km from {line.from_bus}, its protection sees an earth fault of up "
            f"to {coverage.seen_ohm[at]:.3g} ohm, and {why} {needed_ohm[at]:.3g} ohm.",
            advice=f"Give {' and '.join(coverage.by_terminal_ohm)} an earth-fault element with a pickup of "
            f"{pickup_a:g} A or less.",
        )
    for line in study.site.lines:
        if line.id not in covered:
            yield Skipped(line.id, "an earth-fault element, a source, and a solid or resistance earth")
