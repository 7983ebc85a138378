"""The R-X plane."""

from collections.abc import Iterator

import numpy as np

from config.base import polar
from config.network import Terminal
from engine.basics.arrays import Complexes
from engine.basics.phasors import LOOPS, divide
from engine.elements.distance import Distance
from engine.elements.relay import of_type
from engine.network.model import Network
from engine.reports.charts.path import caption, path_series
from engine.reports.charts.plot import Label, Plot, Series
from engine.reports.charts.subject import Subject
from engine.reports.phrases import milliseconds, say

_BREAK = np.array([complex(np.nan, np.nan)])
# A point further out than this many times the zones' size would shrink them to nothing.
_FAR = 4


def impedance_plot(subject: Subject, zone: Distance, row: int) -> Plot:
    bay, loop = subject.case.bay, LOOPS.index(subject.case.reaches[zone.id].measured(row).values.get("loop", LOOPS[0]))
    v, i, floor_a, _ = loops = zone.loops_of(bay)
    earth, z_ohm = loop < 3, loops.z_ohm[:, loop]
    plot = Plot("impedance", f"{subject.relay.id}: R-X plane, {LOOPS[loop]} loop", "R (Ω)", ["X (Ω)"])
    plot.caption = caption(subject, zone.id, row)
    shown = [0j]
    for other in of_type(subject.relay, Distance):
        name = say(other.name)
        if other.loops == ("phase" if earth else "earth") or (earth and other.group_compensated):
            continue
        if other.group_compensated != zone.group_compensated or (earth and other.k0 != zone.k0):
            plot.caption.append(f"{name} is compensated otherwise, so it measures another impedance and is left out.")
            continue
        behind_ohm = complex(np.nan_to_num(other.loops_of(bay).behind_ohm[row, loop]))
        edge = outline_ohm(other, behind_ohm, earth)
        label = f"{name}, {milliseconds(other.delay_s)}" if other.delay_s else name
        plot.series.append(Series("boundary" if other.id == zone.id else "other_boundary", label, edge.real, edge.imag))
        shown += edge[np.isfinite(edge)].tolist()
        # Clear of the line, along which faults lie.
        towards_deg = -110 if other.direction == "reverse" else 115 if other.shape == "mho" else 50
        tip = edge[np.nan_to_num((edge * polar(1, -towards_deg)).real, nan=-np.inf).argmax()]
        plot.labels.append(Label(tip.real, tip.imag, label))
        if behind_ohm:
            plot.caption.append(f"{name} is drawn as {other.polarisation} polarising made it in that frame.")

    plot.series += _circuit(bay.evidence.network, subject.trace.terminal)
    arcs = _arcs_ohm(subject, v[:, loop], i[:, loop], floor_a)
    plot.series += path_series(subject, f"{LOOPS[loop]} loop", z_ohm.real, z_ohm.imag, row, (arcs.real, arcs.imag))
    size_ohm = max(map(abs, shown))
    if abs(z_ohm[row]) <= _FAR * size_ohm:
        shown.append(z_ohm[row])
    elif subject.judged and np.isfinite(z_ohm[row]):
        pointer = z_ohm[[row]] * size_ohm / abs(z_ohm[row])
        plot.series.append(Series("beyond", f"Towards {abs(z_ohm[row]):.0f} Ω", pointer.real, pointer.imag))
        plot.caption.append("That point lies far outside this view, in the direction of the open diamond.")
        shown.append(pointer[0])
    points = np.array(shown)
    pad_ohm = 0.08 * max(np.ptp(points.real), np.ptp(points.imag))
    plot.x_range = points.real.min() - pad_ohm, points.real.max() + pad_ohm
    plot.y_range = points.imag.min() - pad_ohm, points.imag.max() + pad_ohm
    return plot


def _circuit(network: Network, terminal: Terminal) -> Iterator[Series]:
    """Each line of the relay's circuit, from where the one before it ends."""
    site, start_ohm = network.site, {terminal.bus: 0j}
    for name in (name for name in network.circuit(terminal.asset or "") if name in site.line):
        near = next((bus for bus in site.line[name].buses if bus in start_ohm), None)
        if near is None:
            continue
        line, forward = network.measured_line(name), near == site.line[name].from_bus
        at, z_ohm = (line if forward else line.turned()).capacitor_at, line.z_ohm[1]
        corners = (
            [0, z_ohm] if at is None else [0, at * z_ohm, at * z_ohm + line.capacitor_ohm, z_ohm + line.capacitor_ohm]
        )
        points = start_ohm[near] + np.array(corners)
        start_ohm[site.line[name].buses[forward]] = points[-1]
        yield Series("line", f"Line {name}", points.real, points.imag)


def _arcs_ohm(subject: Subject, v: Complexes, i: Complexes, floor_a: float) -> Complexes:
    """A window blends the voltages and the currents of two states, which moves their quotient along an arc.

    A straight line from the load to the fault could cross zones that the impedance never entered.
    """
    trace, arcs = subject.trace, []
    for row in subject.path_rows.tolist():
        if row == subject.path_rows[0] or not trace.joined[row]:
            arcs += [_BREAK, divide(v[[row]], i[[row]], floor_a)]
            continue
        shares = np.linspace(0, 1, 25 if trace.stepped[row] else 2)[1:] ** 2
        blend_v, blend_a = (x[row - 1] + shares * (x[row] - x[row - 1]) for x in (v, i))
        arcs.append(divide(blend_v, blend_a, floor_a))
    return np.concatenate([_BREAK, *arcs])


def outline_ohm(zone: Distance, behind_ohm: complex, earth: bool) -> Complexes:
    """Where the element's own depth is zero. NaN breaks the line, where a blinder cuts it."""
    whole = zone.model_copy(update={"load_blinder": None})
    # Without its blinder a zone is convex, so each ray from inside crosses its edge once.
    inside_ohm = (polar(zone.reach_ohm, zone.angle_deg + 180 * (zone.direction == "reverse")) - behind_ohm) / 2
    rays = np.exp(1j * np.linspace(0, 2 * np.pi, 181 if zone.shape == "mho" and not zone.load_blinder else 1441))
    size_ohm = 4 * (zone.extent_ohm + (zone.earth_resistive_reach_ohm or 0) + abs(behind_ohm))
    low, high = np.zeros(len(rays)), np.full(len(rays), size_ohm)
    for _ in range(40):
        middle = (low + high) / 2
        within = whole.depth_ohm(inside_ohm + middle * rays, behind_ohm, earth) > 0
        low, high = np.where(within, middle, low), np.where(within, high, middle)
    parts = [inside_ohm + low * rays]
    if zone.corners_ohm:
        corners = np.array([complex(*corner) for corner in zone.corners_ohm]) * (
            -1 if zone.direction == "reverse" else 1
        )
        sides = zip(corners, np.roll(corners, -1), strict=True)
        parts = [*(np.linspace(start, end, 200, endpoint=False) for start, end in sides), corners[:1]]
    if blinder := zone.load_blinder:
        corner = blinder.resistance_ohm * (1 + 1j * np.tan(np.radians(blinder.angle_deg)))
        slope = corner * np.geomspace(1, max(size_ohm / abs(corner), 1), 600)
        wedge = np.concatenate([slope[::-1], np.linspace(corner, corner.conjugate(), 200), slope.conj()])
        parts += [_BREAK, wedge, _BREAK, -wedge]
    edge = np.concatenate(parts)
    return _without_straights(np.where(zone.depth_ohm(edge, behind_ohm, earth) > -1e-9 * size_ohm, edge, _BREAK))


def _without_straights(points: Complexes) -> Complexes:
    steps = np.diff(points)
    straight = np.abs(np.angle(steps[1:] * steps[:-1].conj())) < 1e-5
    repeated_break = np.isnan(points[1:-1]) & np.isnan(points[:-2])
    return np.asarray(points[np.concatenate([[True], ~(straight | repeated_break), [True]])])
