"""Distance elements."""

from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import Field

from config import protection as settings
from config.base import polar
from config.site import Site
from engine.basics.arrays import Bools, Complexes, Floats
from engine.basics.facts import Fact
from engine.basics.fault_types import fault_loop, phases_of
from engine.basics.phasors import LOOPS, divide, loop_currents, loop_voltages, to_phases, to_sequences
from engine.elements.arming import inverter_excuse
from engine.elements.element import REMEMBERED, Bay, Calculated, Element, Plane, Reach, definite, either
from engine.elements.polygons import polygon_depth_ohm, polygon_reach_ohm
from engine.evidence.swings import SWING_CYCLES, balanced_ohm
from engine.evidence.trace import Trace
from engine.evidence.transformer import Sides
from engine.network.matching import referred_a
from engine.network.windings import Winding

# A quadrilateral looks forward between these two lines, as most makers draw it.
_DIRECTION_DEG = (-15, 115)
# A VT's error at rated voltage. Near the relay the voltage is all error, and so is the direction that it gives.
_VOLTAGE_ERROR_PU = 0.007
_FAR_OUTSIDE = -1.0
# Residual current above this share of the largest phase releases the earth loops; it is the makers' usual default.
_EARTH_RELEASE = 0.1
# A phase is faulted if it carries this many times its load, and this share of the largest phase.
_FAULTED_TIMES_LOAD, _FAULTED_SHARE = 2.0, 0.5
# A calculated loop current below this is only the solver's leakage.
_LEAST_LOOP_A = 1.0
# A polygon's reach is quoted at a line's usual angle. Swing blinders stand within this many times the last zone.
_POLYGON_ANGLE_DEG, _OUTER_BLINDER_TIMES = 80.0, 2.0
_SCALES = np.geomspace(0.25, 4, 561)
_SEARCH = np.linspace(0, 1, 129)


class Loops(NamedTuple):
    """The six loops, on the last axis."""

    v: Complexes
    i: Complexes
    floor_a: float
    polarising_v: Complexes

    @property
    def z_ohm(self) -> Complexes:
        return divide(self.v, self.i, self.floor_a)

    @property
    def behind_ohm(self) -> Complexes:
        """How far polarising stretches a mho back."""
        return divide(self.polarising_v - self.v, self.i, self.floor_a)


class Distance(settings.Distance, Element):
    graded = True
    # A polygon's reach is its extent at its angle, and RE/RL and XE/XL give the k0 of that angle.
    reach_ohm: float
    angle_deg: float
    k0: tuple[float, float]
    # What the names of its settings begin with, where it is the earth half of a zone.
    prefix: str = Field("", exclude=True)

    @classmethod
    def of(cls, written: settings.ElementSettings) -> Self:
        zone = super().of(written)
        angle_deg = zone.angle_deg or _POLYGON_ANGLE_DEG
        derived: dict[str, Any] = {"angle_deg": angle_deg}
        if zone.re_rl is not None and zone.xe_xl is not None:
            line = polar(1, angle_deg)
            k0 = complex(zone.re_rl * line.real, zone.xe_xl * line.imag) / line
            derived["k0"] = abs(k0), float(np.angle(k0, deg=True))
        if zone.corners_ohm:
            derived["reach_ohm"] = polygon_reach_ohm(zone.corners_ohm, angle_deg)
        return zone.model_copy(update=derived)

    @property
    def parts(self) -> list[Self]:
        own = {"reach_ohm": self.earth_reach_ohm, "delay_s": self.earth_delay_s, "corners_ohm": self.earth_corners_ohm}
        if not (earth := {name: value for name, value in own.items() if value is not None}):
            return [self]
        if self.earth_corners_ohm:
            earth["reach_ohm"] = polygon_reach_ohm(self.earth_corners_ohm, self.angle_deg)
        plain = self.model_copy(update={f"earth_{name}": None for name in own})
        halves = [plain.model_copy(update={"loops": "phase"})] * (self.loops != "earth")
        return [
            *halves,
            *[plain.model_copy(update=earth | {"loops": "earth", "prefix": "earth_"})] * self.has_earth_loops,
        ] or [plain]

    def scaled_to(self, reach_ohm: float) -> Self:
        times = reach_ohm / self.reach_ohm
        corners_ohm = self.corners_ohm and tuple((r * times, x * times) for r, x in self.corners_ohm)
        return self.model_copy(update={"reach_ohm": reach_ohm, "corners_ohm": corners_ohm})

    @property
    def name(self) -> Fact:
        numbered = self.id[-1].isdigit() and not self.id[-2:-1].isdigit()
        return Fact("zone", number=self.id[-1]) if numbered else super().name

    @property
    def plane(self) -> Plane:
        return Plane("impedance")

    @property
    def looks(self) -> settings.Direction:
        return self.direction

    @property
    def extent_ohm(self) -> float:
        if corners_ohm := (self.corners_ohm or ()) + (self.earth_corners_ohm or ()):
            return max(abs(complex(*corner)) for corner in corners_ohm)
        return max(self.reach_ohm, self.earth_reach_ohm or 0, self.offset_ohm) + 1.5 * (self.resistive_reach_ohm or 0)

    @property
    def has_earth_loops(self) -> bool:
        return self.loops != "phase" and not self.group_compensated

    @property
    def _fitted(self) -> Bools:
        return np.repeat([self.has_earth_loops, self.loops != "earth"], 3)

    # The shape

    def depth_ohm(self, z_ohm: Complexes, behind_ohm: Complexes | complex = 0j, earth: bool = False) -> Floats:
        """How far inside the zone each impedance is; negative outside."""
        if self.direction == "reverse":
            z_ohm, behind_ohm = -z_ohm, -behind_ohm
        reach_ohm = polar(self.reach_ohm, self.angle_deg)
        if self.corners_ohm:
            depth = polygon_depth_ohm(self.corners_ohm, z_ohm)
        elif self.shape == "mho":
            # Inside where Re((Z - Zr) * conj(Z + Zp)) < 0: the circle on the diameter from -Zp to Zr.
            back_ohm = -behind_ohm - polar(self.offset_ohm, self.angle_deg)
            depth = np.abs(reach_ohm - back_ohm) / 2 - np.abs(z_ohm - (reach_ohm + back_ohm) / 2)
        else:
            r_ohm = (earth and self.earth_resistive_reach_ohm) or self.resistive_reach_ohm or 0
            depth = np.min(
                [
                    -_left_of(z_ohm - reach_ohm, self.tilt_deg),
                    _left_of(z_ohm - r_ohm, self.angle_deg),
                    -_left_of(z_ohm + r_ohm, self.angle_deg),
                    _left_of(z_ohm, _DIRECTION_DEG[0]),
                    -_left_of(z_ohm, _DIRECTION_DEG[1]),
                ],
                axis=0,
            )
        if blinder := self.load_blinder:
            folded = np.abs(z_ohm.real) + 1j * np.abs(z_ohm.imag)
            in_load = np.minimum(folded.real - blinder.resistance_ohm, -_left_of(folded, blinder.angle_deg))
            depth = np.minimum(depth, -in_load)
        return np.asarray(depth)

    def _depths_ohm(self, loops: Loops) -> Floats:
        z_ohm, behind_ohm = loops.z_ohm, loops.behind_ohm
        halves = (self.depth_ohm(z_ohm[..., s], behind_ohm[..., s], s.start == 0) for s in (slice(0, 3), slice(3, 6)))
        return np.concatenate(list(halves), axis=-1)

    def reach_needed_pu(self, z_ohm: Complexes) -> Floats:
        """By how much the zone would have to be scaled to take in each impedance: below 1 is inside."""
        inside = self.depth_ohm(z_ohm[..., None] / _SCALES) > 0
        return np.where(inside.any(axis=-1), _SCALES[inside.argmax(axis=-1)], np.inf)

    # For a real disturbance

    def loops_of(self, bay: Bay) -> Loops:
        trace, (phase_v, phase_a) = bay.trace, self._as_wired(bay)
        v = loop_voltages(phase_v)
        polarising_v = self._polarising_v(v)
        for shot in bay.fault.shots if bay.fault and self.shape == "mho" and self.polarisation == "memory" else ():
            rows, before = trace.during(shot.start_s, shot.end_s) & (trace.t > shot.start_s), trace.t < shot.start_s
            remembered = v[before][-1] if before.any() else np.nan
            left = np.exp(-(trace.t[rows, None] - shot.start_s) / (self.memory_cycles * trace.cycle_s))
            polarising_v[rows] += (remembered - v[rows]) * left
        floor_a = max(self.min_current_a, trace.terminal.min_current_a)
        return Loops(v, self._loop_currents(v, phase_a), floor_a, polarising_v)

    def _loop_currents(self, loop_v: Complexes, i: Complexes) -> Complexes:
        found = loop_currents(i, polar(*self.k0))
        if self.re_rl is not None and self.xe_xl is not None:
            # V = R (I + RE/RL IN) + jX (I + XE/XL IN), solved for R and X. The current is the one that gives that Z.
            v, residual = loop_v[..., :3], i.sum(axis=-1, keepdims=True)
            by_r, by_x = i + self.re_rl * residual, 1j * (i + self.xe_xl * residual)
            scaled_ohm = (v * by_x.conj()).imag - 1j * (v * by_r.conj()).imag
            exact = divide(v * (by_r * by_x.conj()).imag, scaled_ohm)
            found[..., :3] = np.where(np.isnan(exact), found[..., :3], exact)
        return found

    def replay(self, bay: Bay) -> Reach:
        return either([half._replay(bay) for half in self.parts])

    def excuse(self, bay: Bay, at_s: float) -> Fact | None:
        trace, fault = bay.trace, bay.fault
        if self.swing_blocking_s and fault and at_s - fault.start_s < self.swing_blocking_s:
            # The swing must have come as near as the outer blinder, which lies somewhere beyond the relay's last zone.
            outer_ohm = _OUTER_BLINDER_TIMES * max(element.extent_ohm for element in bay.elements.values())
            lead_s = (SWING_CYCLES + 3) * trace.cycle_s
            for end_s in np.arange(fault.start_s - trace.cycle_s, at_s - self.swing_blocking_s - lead_s, -lead_s / 2):
                found = balanced_ohm(trace, end_s - lead_s, end_s)
                if found and found[1] and np.abs(found[0]).min() < outer_ohm:
                    return Fact("swing_blocked", element=self.id)
        return inverter_excuse(bay)

    def _replay(self, bay: Bay) -> Reach:
        loops = self.loops_of(bay)
        z_ohm, size_a = loops.z_ohm, np.abs(loops.i)
        error_ohm = _VOLTAGE_ERROR_PU * bay.trace.rated_v / np.maximum(size_a, loops.floor_a)
        margins = self._depths_ohm(loops) / (np.abs(z_ohm) + error_ohm / bay.tolerance)
        margins[size_a < loops.floor_a] = _FAR_OUTSIDE
        must_loops, may_loops = self._selected(bay)
        # A relay that leaves its CTs' phase shift in measures something else, so it cannot be held to the true reading.
        must_loops &= bay.relay.ct_shift_undone
        must, may = (np.where(selected, margins, _FAR_OUTSIDE - 1) for selected in (must_loops, may_loops))

        def measured(row: int) -> Fact:
            loop = int(np.nan_to_num(may[row], nan=-np.inf).argmax())
            if not np.isfinite(z := z_ohm[row, loop]):
                return Fact("measured_no_impedance")
            reach = Fact(
                "reverse_reach" if self.direction == "reverse" else "reach", ohm=self.reach_ohm, deg=self.angle_deg
            )
            reach = Fact("polygon_reach", reach=reach) if self.corners_ohm else reach
            return Fact("measured_impedance", ohm=abs(z), deg=np.angle(z, deg=True), loop=LOOPS[loop], reach=reach)

        return replace(
            definite(must.max(axis=1), self.delay_s, measured, Fact("voltages_and_currents")), may=may.max(axis=1)
        )

    def surely_outside(self, site: Site, trace: Trace, x: Complexes) -> bool:
        if trace.terminal.asset in site.transformer or (self.shape == "mho" and self.polarisation != "self"):
            return False
        z_ohm, kinds = (
            divide(v := loop_voltages(x[:, :3]), self._loop_currents(v, x[:, 3:6])),
            {False, self.shape != "mho"},
        )
        return not any((half.depth_ohm(z_ohm, earth=earth) > 0).any() for half in self.parts for earth in kinds)

    def meant_for(self, fault_type: str, own_winding: bool = True) -> bool:
        return self.direction == "forward" and self.loops in ("all", "earth" if fault_type[1] == "G" else "phase")

    def causes_of_trip(self, bay: Bay, at_s: float) -> list[str]:
        lost_s = bay.trace.vt_lost_s
        return ["vt_failure"] * (lost_s is not None and lost_s <= at_s) + [self._beyond_reach(bay, "overreach")]

    def _as_wired(self, bay: Bay) -> tuple[Complexes, Complexes]:
        """The voltages and currents that it works on, in the ohms of its VT's side."""
        trace, site = bay.trace, bay.evidence.site
        unit = site.transformer.get(trace.terminal.asset or "")
        if unit is None:
            return trace.v, trace.i
        sides = Sides(bay.evidence, unit, trace)
        v, i, near = trace.v, trace.i, sides.windings[sides.own]
        if bay.relay.ct_terminal:
            ct_side = unit.buses.index(site.terminal[bay.relay.ct_terminal].bus)
            passes = near.connection == sides.windings[ct_side].connection == "YN"
            i = -referred_a(sides.phasors[ct_side, :, 3:6], sides.windings[ct_side], near, passes)
        return group_compensated(v, i, near, sides.windings[int(sides.own == 0)]) if self.group_compensated else (v, i)

    def _polarising_v(self, v: Complexes) -> Complexes:
        crossed = self.shape == "mho" and self.polarisation == "cross"
        return cross_polarising_v(v, self.polarising_share) if crossed else v.copy()

    def _selected(self, bay: Bay) -> tuple[Bools, Bools]:
        """The loop that any phase selector would pick, and all the loops of faulted phases."""
        trace, fault, site = bay.trace, bay.fault, bay.evidence.site
        must, may = np.zeros((len(trace), 6), dtype=bool), np.full((len(trace), 6), fault is None)
        named_at = (fault.named_at or site.terminal[fault.terminal].bus) if fault else trace.terminal.bus
        # Across a delta the fault shows in other loops than its own, unless the element undoes the shift.
        levels = {site.bus[named_at].kv, site.bus[trace.terminal.bus].kv}
        units = site.transformers if len(levels) == 2 else ()
        between = [unit.windings for unit in units if {site.bus[unit.hv].kv, site.bus[unit.lv].kv} == levels]
        same_level = len(levels) == 1 or (bool(between) and all(group[:3] == ("YN", "YN", 0) for group in between))
        same_level = len(levels) == 2 if self.group_compensated else same_level
        size_a = np.abs(trace.i)
        released = np.abs(trace.i.sum(axis=1)) > _EARTH_RELEASE * size_a.max(axis=1)
        # Another fault at the same time, or one that we have misnamed, shows in this terminal's own currents.
        raised = size_a > np.maximum(
            _FAULTED_TIMES_LOAD * size_a[0], _FAULTED_SHARE * size_a.max(axis=1, keepdims=True)
        )
        for since_s, fault_type in [(-np.inf, fault.type), *fault.changes] if fault else ():
            rows = trace.t >= since_s
            must[rows], may[rows] = False, True
            if fault_type and (same_level or fault_type == "ABC"):
                hit = np.isin(np.arange(3), phases_of(fault_type)) | raised[rows]
                earthed = released[rows] | (len(fault_type) == 3 or "G" in fault_type)
                must[rows] = np.arange(6) == fault_loop(fault_type)
                may[rows] = np.hstack([hit & earthed[:, None], hit & np.roll(hit, -1, axis=1)])
        # Relays block the earth loops where the earthing keeps the residual current small.
        blocked = site.bus[trace.terminal.bus].earthing != "solid" and bool(fault and fault.neutral_limited)
        must[:, :3] &= (released & (not blocked))[:, None]
        return must & self._fitted, may & self._fitted

    # For a calculated fault

    def loops_inside(self, seen: Calculated) -> Bools:
        """The last axis is the six loops. Those that the zone lacks are never inside."""
        before = loop_voltages(to_phases(seen.prefault_v012))
        v = loop_voltages(seen.v) + REMEMBERED * before
        remembers = self.shape == "mho" and self.polarisation == "memory" and self.delay_s == 0
        polarising_v = before + 0 * v if remembers else self._polarising_v(v)
        loops = Loops(v, self._loop_currents(v, seen.i), max(self.min_current_a, _LEAST_LOOP_A), polarising_v)
        return np.asarray((self._depths_ohm(loops) > 0) & self._fitted)

    def time_s(self, seen: Calculated) -> Floats:
        times_s = [np.where(half.loops_inside(seen).any(axis=-1), half.delay_s, np.inf) for half in self.parts]
        return np.asarray(np.min(times_s, axis=0))

    @property
    def guards_line_to_earth(self) -> bool:
        return self.has_earth_loops and self.direction == "forward"

    def sees_earth_fault(self, seen: Calculated, fault_a: Floats) -> Bools:
        return self.parts[-1].loops_inside(seen)[..., 0]


@lru_cache(1 << 14)
def reach_along_ohm(zone: Distance, z_ohm: complex, earth: bool = False) -> float:
    """How far the zone extends in the direction of this impedance."""
    low_ohm, span_ohm = 0.0, 1.5 * (zone.extent_ohm + (zone.earth_resistive_reach_ohm or 0))
    for _ in range(3):
        tried_ohm = low_ohm + span_ohm * _SEARCH
        inside = tried_ohm[zone.depth_ohm(np.asarray(tried_ohm * z_ohm / abs(z_ohm), complex), earth=earth) > 0]
        low_ohm, span_ohm = inside.max(initial=low_ohm), span_ohm * _SEARCH[1]
    return float(low_ohm)


def group_compensated(v: Complexes, i: Complexes, near: Winding, far: Winding) -> tuple[Complexes, Complexes]:
    """In the far winding's phases, without the zero sequence, which does not cross a delta."""
    turn = np.exp(1j * np.angle(far.turns / near.turns)) * [0, 1, 1]
    return to_phases(to_sequences(v) * turn), to_phases(to_sequences(i) * turn)


def cross_polarising_v(v: Complexes, share: float | None) -> Complexes:
    """Each loop's voltage as the phases outside it would have it: j Vbc / sqrt 3 for AG, -j sqrt 3 Va for BC."""
    healthy = np.concatenate([1j * v[..., [4, 5, 3]] / np.sqrt(3), -1j * np.sqrt(3) * v[..., [2, 0, 1]]], axis=-1)
    return np.asarray(healthy if share is None else (v + share * healthy) / (1 + share))


def _left_of(z_ohm: Complexes, degrees: float) -> Floats:
    """The distance to the left of a line through the origin at this angle."""
    return np.asarray((z_ohm * polar(1, -degrees)).imag)
