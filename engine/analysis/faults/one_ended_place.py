"""Places a fault along the line at a terminal, from that terminal alone."""

import numpy as np

from engine.basics.arrays import Complexes
from engine.evidence.gathered import Evidence
from engine.evidence.trace import Trace
from engine.incident import Fault
from engine.network.branches import LongLine
from engine.network.faults import Location
from engine.network.single_ended import Shares, locate_from_one_end
from engine.network.two_ended import MOST_DOUBT_SHARE

# Of the line. A smeared frame is part load, so it reads long.
_SMEARED_DOUBT_SHARE = 0.25


def reach_along_line(evidence: Evidence, trace: Trace, fault: Fault) -> Location | None:
    """Counted from the terminal."""
    during = trace.x[fault.rows, :6].mean(axis=0)
    before = trace.x[fault.rows_before, :6].mean(axis=0) if fault.rows_before else None
    line = evidence.site.line.get(trace.terminal.asset or "")
    if not (line and fault.type and np.isfinite(during).all()):
        return None
    before = before if before is not None and np.isfinite(before).all() else None
    shares = _shares(evidence, trace, float(trace.t[fault.rows[0]]))
    found = locate_from_one_end(LongLine.of(line, evidence.site.frequency_hz), fault.type, during, before, shares)
    if found is None or trace.clean[fault.rows[0]]:
        return found
    return found._replace(uncertainty=found.uncertainty + _SMEARED_DOUBT_SHARE)


def from_line_start(evidence: Evidence, trace: Trace, location: Location | None) -> Location | None:
    if location is None or location.uncertainty > MOST_DOUBT_SHARE:
        return None
    fraction = float(np.clip(location.fraction, 0, 1))
    forward = evidence.site.line[trace.terminal.asset or ""].from_bus == trace.terminal.bus
    return location._replace(fraction=fraction if forward else 1 - fraction)


def place_from_one_end(evidence: Evidence, trace: Trace, fault: Fault) -> Location | None:
    return from_line_start(evidence, trace, reach_along_line(evidence, trace, fault))


def _shares(evidence: Evidence, trace: Trace, t: float) -> Shares | None:
    """None where the site does not say what feeds the line."""
    site, terminal = evidence.site, trace.terminal
    if not site.sources or evidence.is_open(terminal, t):
        return None
    line = site.line[terminal.asset or ""]
    beyond = evidence.network.steps_from([line.id], cut=lambda other: other is terminal or evidence.is_open(other, t))
    if not any(site.kind[node] == "source" for node in beyond):
        return lambda _: np.ones(3, dtype=complex)
    solver = evidence.solver(t)

    def shares(fraction: float) -> Complexes:
        point = solver.points([line.id], [fraction if terminal.bus == line.from_bus else 1 - fraction])
        found = point.current(line.id, terminal.bus)[1][0]
        return np.where(np.abs(found) > 1e-3, found, 1)

    return shares
