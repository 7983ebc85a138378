"""The zero-sequence voltage that a line's twins induce in it."""

from collections.abc import Callable

import numpy as np

from engine.basics.arrays import Complexes
from engine.evidence.gathered import Evidence
from engine.network.model import Twin
from engine.network.multi_ended import Induced

# Of a mutual impedance, which hangs on the soil; and of a twin's current where only the site's sources give it.
_MUTUAL_ERROR, _CALCULATED_ERROR = 0.1, 0.3
# A twin whose ends' currents differ by this share of our own is faulted too.
_FAULTED_SHARE = 0.1


def induced_along(evidence: Evidence, line: str, t: float, during: Complexes) -> Induced | None:
    """For the joint fit. What a twin carries is left for the fit to find, where it is not measured."""
    if not (twins := evidence.network.twins.get(line)):
        return None
    volts, doubt_v, shared, own_a = np.zeros(2, complex), 0.0, False, float(np.abs(during[:, 3:]).max())
    for twin in twins:
        ends_a = _currents_a(evidence, twin, t)
        if np.isnan(ends_a).all():
            doubt_v += abs(twin.mutual_ohm) * own_a
            continue
        ends_a = np.where(np.isnan(ends_a), ends_a[::-1], ends_a)
        volts += twin.mutual_ohm * ends_a
        # Its own fault may be at another tower.
        doubt_v += abs(twin.mutual_ohm) * (
            _MUTUAL_ERROR * np.abs(ends_a).max() + _CALCULATED_ERROR * abs(ends_a[0] - ends_a[1])
        )
        shared |= bool(3 * abs(ends_a[0] - ends_a[1]) > _FAULTED_SHARE * own_a)
    return Induced((volts[0], volts[1]), doubt_v, shared)


def induced_from_one_end(
    evidence: Evidence, line: str, forward: bool, t: float, phasors: Complexes
) -> tuple[Callable[[float], complex], float]:
    """The drop away from that end by the fault's position, and the doubt that it leaves, in the loop's ohms."""
    config, own_a, sign = evidence.site.line[line], complex(phasors[3:].mean()), 1 if forward else -1
    measured_v, unknown = 0j, []
    for twin in evidence.network.twins.get(line, ()):
        current_a = _currents_a(evidence, twin, t)[int(not forward)]
        measured_v += 0 if np.isnan(current_a) else twin.mutual_ohm * current_a
        unknown += [twin] if np.isnan(current_a) else []

    def induced_v(fraction: float) -> complex:
        if not (unknown and evidence.site.sources):
            return sign * measured_v
        point = evidence.solver(t).points([line], [fraction if forward else 1 - fraction])
        own_share = point.current(line, config.buses[not forward])[1][0, 0]
        drop_ohm = sum(twin.mutual_ohm * point.through(twin.line)[0, 0] for twin in unknown)
        return sign * (measured_v + (complex(drop_ohm * own_a / own_share) if own_share else 0))

    unknown_v = sum(abs(twin.mutual_ohm * own_a) for twin in unknown) * (
        _CALCULATED_ERROR if evidence.site.sources else 1
    )
    loop_a = np.abs(phasors[3:]).max()
    return induced_v, float((_MUTUAL_ERROR * abs(measured_v) + unknown_v) / loop_a) if loop_a else 0.0


def _currents_a(evidence: Evidence, twin: Twin, t: float) -> Complexes:
    """Its I0 from its own `from` bus, beside the start and the end of the other line; NaN where unknown."""
    ends = [evidence.network.terminal_at(twin.line, bus) for bus in evidence.site.line[twin.line].buses]
    found, earthed = np.full(2, np.nan, dtype=complex), evidence.earthed(t)
    for side, end in enumerate(ends):
        # What flows through an earth switch passes no CT.
        if end and end.id not in earthed and evidence.is_open(end, t):
            found[side] = 0
        elif end and end.id not in earthed and end.id in evidence.traces:
            found[side] = (-1) ** side * evidence.traces[end.id].at(np.array([t]))[0, 3:6].mean()
    return found[::-1] if twin.opposed else found
