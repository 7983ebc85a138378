"""Overcurrent and earth-fault elements."""

from dataclasses import replace

import numpy as np

from config import protection as settings
from config.base import polar
from config.site import Site
from engine.basics.arrays import Bools, Complexes, Floats
from engine.basics.facts import Fact
from engine.basics.phasors import to_phases, to_sequences
from engine.elements.arming import cold_load_frames, disc_travel, inverter_excuse, shot_numbers
from engine.elements.curves import ALSO_PUBLISHED, INVERSE, time_on_curve_s
from engine.elements.element import DEGREES_PER_UNIT, REMEMBERED, Bay, Calculated, Element, Plane, Reach
from engine.evidence.trace import Trace

# A curve goes flat at this multiple of its pickup: by IEC 60255-151 as it was, and as it now allows.
_FLAT_ABOVE = (20.0, 30.0)
# The usual characteristic angles, by which forward current lags.
_PHASE_ANGLE_DEG, _EARTH_ANGLE_DEG = 45.0, 70.0
# Relays need this much polarising voltage to tell a direction.
_MIN_POLARISING_PU = 0.002
# Less unbalance than this before a fault, in voltage and as a share of the pickup, is the instruments' own.
_STANDING_UNBALANCE_PU, _STANDING_SHARE_OF_PICKUP = 0.02, 0.1
# A circuit's own relays, zone 2 included, have cleared its fault by then.
_PRIMARY_CLEARS_S = 0.5
# A transformer that only returns earth current carries less than this share of it in the other sequences.
_RETURNING_SHARE = 0.25


class Overcurrent(settings.Overcurrent, Element):
    by_current = graded = True

    @property
    def plane(self) -> Plane:
        return Plane("curve", self.quantity)

    @property
    def looks(self) -> settings.Direction | None:
        return self.direction

    @property
    def least_pickups_a(self) -> tuple[float, float]:
        least_a = min(self.pickup_a, self.cold_load.pickup_a) if self.cold_load else self.pickup_a
        return (np.inf, least_a) if self.quantity in ("earth", "neutral") else (least_a, np.inf)

    def operating_time_s(self, current_a: Floats | float, fastest: bool = False) -> Floats:
        """Infinite at or below pickup. Where relays of one setting differ, this is the slowest unless said."""
        multiple = np.minimum(np.asarray(current_a) / self.pickup_a, self.flat_above or np.inf)
        if self.points:
            least = 1 if fastest else self.points[0][0]
            return np.where(
                (multiple > 1) & (multiple >= least), (self.tms or 1) * time_on_curve_s(self.points, multiple), np.inf
            )
        if self.curve == "definite_time":
            return np.where(multiple > 1, self.delay_s or 0, np.inf)
        k, alpha, c = (INVERSE | ALSO_PUBLISHED if fastest else INVERSE)[self.curve]
        over = np.where(multiple > 1, np.minimum(multiple, self.flat_above or _FLAT_ABOVE[fastest]), 2)
        return np.where(multiple > 1, (self.tms or 0) * (k / (over**alpha - 1) + c), np.inf)

    def currents_a(self, i: Complexes, neutral_a: Complexes | None = None) -> Floats:
        """What it acts on, from the phase currents: three sizes on the last axis, or one."""
        if self.quantity == "neutral" and neutral_a is not None:
            return np.abs(neutral_a)
        if self.quantity == "negative_sequence":
            return np.abs(to_sequences(i)[..., 2:])
        return np.abs(i if self.quantity == "phase" else i.sum(axis=-1, keepdims=True))

    def _current_and_polarising(self, v: Complexes, i: Complexes) -> tuple[Complexes, Complexes]:
        """In phase with each other for current in the element's direction."""
        angle_deg = (
            (_PHASE_ANGLE_DEG if self.quantity == "phase" else _EARTH_ANGLE_DEG)
            if self.angle_deg is None
            else self.angle_deg
        )
        turn = polar(1, angle_deg + 180 * (self.direction == "reverse"))
        if self.quantity == "phase":
            # The quadrature connection: Ia against Vbc, turned back into line with Va.
            return i * turn, 1j * (v[..., [1, 2, 0]] - v[..., [2, 0, 1]]) / np.sqrt(3)
        by = [2 if "negative_sequence" in (self.quantity, self.polarisation) else 0]
        return to_sequences(i)[..., by] * turn, -to_sequences(v)[..., by]

    # For a real disturbance

    def excuse(self, bay: Bay, at_s: float) -> Fact | None:
        by_i2 = self.quantity == "negative_sequence" or (self.direction and self.polarisation == "negative_sequence")
        return inverter_excuse(bay) if by_i2 else None

    def replay(self, bay: Bay) -> Reach:
        """With reverse blocking, the pickup of any feeder below holds it back."""
        own, trace = self._unblocked(bay), bay.trace
        if not self.blocked_by:
            return own
        margins = {name: np.full(len(trace), np.nan) for name in self.blocked_by}
        for there in filter(None, map(bay.of, self.blocked_by)):
            rows = there.trace.rows_at(trace.t)
            each = [stage._unblocked(there).may for stage in there.elements.values() if isinstance(stage, Overcurrent)]
            margins[there.relay.id] = np.where(
                rows >= 0, np.max([np.full(len(there.trace), -1), *each], axis=0)[rows], np.nan
            )
        stacked = np.array(list(margins.values()))
        surest = np.fmax.reduce(stacked)
        # One feeder that is picked up settles it; that none is needs them all.
        free = -np.where(surest > 0, surest, stacked.max(axis=0))

        def measured(row: int) -> Fact:
            holding = [name for name, margin in margins.items() if margin[row] > 0]
            return Fact("while_blocked", measured=own.measured(row), relay=holding[0]) if holding else own.measured(row)

        must, may = (np.where(margin < 0, margin, np.minimum(margin, free)) for margin in (own.must, own.may))
        return replace(own, must=must, may=may, measured=measured, needs=Fact("blocking_currents"))

    def _unblocked(self, bay: Bay) -> Reach:
        sizes_a = self.currents_a(bay.trace.i, bay.trace.x[:, 6:])
        facing = self._facing(bay.trace) if self.direction else np.full(sizes_a.shape, np.inf)
        # Where it is not known which pickup holds, blame for silence needs the higher, and for a trip the lower.
        high_a = low_a = np.full(len(sizes_a), self.pickup_a)
        if self.cold_load:
            surely, perhaps = (
                np.where(cold, self.cold_load.pickup_a, self.pickup_a) for cold in cold_load_frames(bay, self.cold_load)
            )
            low_a, high_a = np.minimum(surely, perhaps), np.maximum(surely, perhaps)
        above, margins = (sizes_a / each_a[:, None] - 1 for each_a in (high_a, low_a))
        # Below pickup the direction does not matter, known or not.
        sure, margins = (np.where((m < 0) & np.isnan(facing), m, np.minimum(m, facing)) for m in (above, margins))
        first, last = shot_numbers(bay) if self.in_shots else np.ones((2, len(sizes_a)))
        listed = ((first[:, None] <= self.in_shots) & (self.in_shots <= last[:, None])).sum(axis=1)
        armed, may_be_armed = (listed > last - first, listed > 0) if self.in_shots else np.ones((2, len(first)), bool)
        current_a = np.where(facing < -bay.tolerance, 0, sizes_a).max(axis=1)

        def measured(row: int) -> Fact:
            phase = int(np.nan_to_num(margins[row], nan=-np.inf).argmax())
            against = Fact("against_direction", direction=self.direction) if facing[row, phase] < 0 else None
            against = against if may_be_armed[row] else Fact("not_armed", shot=int(first[row]))
            against = against or (Fact("for_cold_load") if low_a[row] != self.pickup_a else None)
            return Fact(
                "measured_current",
                current_a=sizes_a[row, phase],
                quantity=self.quantity,
                pickup_a=low_a[row],
                against=against,
            )

        least_a, most_a = current_a * (1 - 0.9 * bay.tolerance), current_a * (1 + 1.1 * bay.tolerance)
        longest_s = self.operating_time_s(least_a * self.pickup_a / high_a)
        shortest_s = self.operating_time_s(most_a * self.pickup_a / low_a, fastest=True)
        if self.disc_reset_s:
            left = 1 - disc_travel(bay, self.id, most_a / low_a, shortest_s, self.disc_reset_s)
            shortest_s = np.multiply(left, shortest_s, out=shortest_s, where=np.isfinite(shortest_s))
        must, margin = np.where(armed, sure.max(axis=1), -1), np.where(may_be_armed, margins.max(axis=1), -1)
        needs = Fact(
            "neutral_current"
            if self.quantity == "neutral"
            else "currents_and_voltages"
            if self.direction
            else "currents"
        )
        return Reach(np.where(self.sympathetic(bay), -1, must), margin, longest_s, shortest_s, measured, needs)

    def _facing(self, trace: Trace) -> Floats:
        """As a margin; NaN where there is too little voltage to tell."""
        current, polarising = self._current_and_polarising(trace.v, trace.i)
        balanced = abs(polarising[0, 0]) < _STANDING_UNBALANCE_PU * trace.rated_v
        if self.quantity != "phase" and balanced and abs(current[0, 0]) < _STANDING_SHARE_OF_PICKUP * self.pickup_a:
            # What unequal VTs show while all is balanced is our error, not the relay's.
            polarising = polarising - polarising[0]
        torque = np.where(np.abs(polarising) >= _MIN_POLARISING_PU * trace.rated_v, current * polarising.conj(), np.nan)
        return np.asarray((90 - np.abs(np.angle(torque, deg=True))) / DEGREES_PER_UNIT)

    def surely_outside(self, site: Site, trace: Trace, x: Complexes) -> bool:
        return not (self.currents_a(x[:, 3:6], x[:, 6:]) > min(self.least_pickups_a)).any()

    def meant_for(self, fault_type: str, own_winding: bool = True) -> bool:
        kinds = {"phase": fault_type[1] != "G", "negative_sequence": fault_type != "ABC"}
        return kinds.get(self.quantity, fault_type.endswith("G") and own_winding) and self.direction != "reverse"

    def sympathetic(self, bay: Bay) -> Bools:
        """A transformer with no source behind it only returns earth current."""
        trace, fault = bay.trace, bay.fault
        on_transformer = trace.terminal.asset in bay.evidence.site.transformer
        if not (self.sees_earth_current and on_transformer and fault and fault.asset != trace.terminal.asset):
            return super().sympathetic(bay)
        i0_a, i1_a, i2_a = np.abs(trace.i012 - trace.i012[0]).T
        # Once the faulted circuit's own relays have had their time, it is a backup like any other.
        young = trace.t < fault.start_s + _PRIMARY_CLEARS_S
        return np.asarray(young & (3 * i0_a > self.pickup_a) & (np.maximum(i1_a, i2_a) < _RETURNING_SHARE * i0_a))

    def causes_of_trip(self, bay: Bay, at_s: float) -> list[str]:
        rows = bay.trace.during(at_s - 2 * bay.trace.cycle_s, at_s)
        if self.quantity == "neutral" and bay.trace.neutral_ct_faults:
            return [*bay.trace.neutral_ct_faults, "sympathetic"]
        if self.sympathetic(bay)[rows].any():
            return ["sympathetic"]
        if self.in_shots and (self.model_copy(update={"in_shots": ()})._unblocked(bay).may[rows] > 0).any():
            return ["scheme_logic"]
        if self.blocked_by and (self._unblocked(bay).may[rows] > 0).any():
            return ["blocking_failure"]
        return [self._beyond_reach(bay, "below_pickup")]

    # For a calculated fault

    def measured_a(self, seen: Calculated) -> Floats:
        """The current that it acts on: none, where that flows against its direction."""
        sizes_a = self.currents_a(seen.i)
        if self.direction:
            remembered_v = REMEMBERED * to_phases(seen.prefault_v012) if self.quantity == "phase" else 0
            current, polarising = self._current_and_polarising(seen.v + remembered_v, seen.i)
            sizes_a = np.where((current * polarising.conj()).real > 0, sizes_a, 0)
        return np.asarray(sizes_a.max(axis=-1))

    def time_s(self, seen: Calculated) -> Floats:
        return self.operating_time_s(self.measured_a(seen))

    @property
    def guards_line_to_earth(self) -> bool:
        return self.quantity != "phase"

    def sees_earth_fault(self, seen: Calculated, fault_a: Floats) -> Bools:
        return self.measured_a(seen) > self.pickup_a
