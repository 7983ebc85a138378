"""Elements that operate when one quantity has been above or below a level for a time."""

from abc import abstractmethod
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from config import protection as settings
from config.base import polar
from config.network import Terminal
from engine.basics.arrays import Floats
from engine.basics.facts import Fact
from engine.basics.phasors import loop_voltages
from engine.elements.element import Bay, Element, Plane, Reach, definite
from engine.evidence.trace import Trace
from engine.network.model import Network

# What makes a margin of 1, so that the usual tolerance of 7% is 2.5% of a voltage, 0.05 Hz, and 14% of a rate.
_VOLTAGE_SHARE_PER_UNIT, _HZ_PER_UNIT, _RATE_SHARE_PER_UNIT = 0.35, 0.7, 2.0
# Relays block these elements on a dead bus, and frequency elements at half voltage.
_DEAD_PU, _FREQUENCY_BLOCKED_PU = 0.2, 0.6
# Frequency is taken over this long, from frames no further apart, while their size holds to this share a frame.
_FREQUENCY_WINDOW_S, _STEADY_SHARE = 0.12, 0.02
# No machine changes speed so fast that a frame turns this much more than the one before.
_JUMP_DEG = 1.0
# A residual current's angle is 2 degrees out; and three CTs' unequal errors leave this share of the load in it.
_ANGLE_ERROR_SHARE, _FALSE_RESIDUAL_SHARE = 0.035, 0.002
# An open pole carries less than this share of the others, which shows only well above the least current.
_OPEN_POLE_SHARE, _LOADED_TIMES_LEAST = 0.1, 10


class Scale(NamedTuple):
    quantity: str
    unit: str
    pickup: float
    # How far the quantity goes on into the operating side for a margin of 1: negative for one that operates below.
    per_unit: float
    digits: int = 2


class Level(Element):
    @property
    @abstractmethod
    def scale(self) -> Scale: ...

    @abstractmethod
    def levels(self, bay: Bay) -> Floats:
        """By frame; NaN where it is not known."""

    @property
    def plane(self) -> Plane:
        return Plane("level", self.id)

    @property
    def starts_reclosing(self) -> bool:
        return False

    @property
    def needs_voltage(self) -> bool:
        return True

    def reads(self, network: Network, terminal: Terminal) -> list[Terminal]:
        return []

    def causes_of_trip(self, bay: Bay, at_s: float) -> list[str]:
        return ["vt_failure"] * (self.needs_voltage and bay.trace.vt_lost_s is not None) + ["below_pickup"]

    def _reach(self, bay: Bay, delay_s: float, needs: Fact) -> Reach:
        scale, levels = self.scale, self.levels(bay)

        def measured(row: int) -> Fact:
            return Fact(
                "measured_level",
                quantity=scale.quantity,
                level=round(float(levels[row]), scale.digits),
                pickup=scale.pickup,
                unit=scale.unit,
            )

        return definite((levels - scale.pickup) / scale.per_unit, delay_s, measured, needs)

    def _watching(self, bay: Bay, delay_s: float) -> Reach:
        """It had to operate only if it was seen to enter, on live plant that was switched in."""
        reach, trace = self._reach(bay, delay_s, Fact("fast_voltages")), bay.trace
        entered = np.logical_or.accumulate(reach.may < 0)
        live = (np.abs(trace.v).max(axis=1) > _DEAD_PU * trace.rated_v) & (not bay.is_open(trace.terminal))
        return replace(reach, must=np.where(entered & live, reach.must, -1), steady=_steady(trace))


class Voltage(settings.Voltage, Level):
    @property
    def scale(self) -> Scale:
        per_unit = _VOLTAGE_SHARE_PER_UNIT * self.pickup_pu * (-1 if self.type == "undervoltage" else 1)
        name = (
            self.quantity.replace("_", " ")
            if self.quantity == "neutral_shift"
            else f"{self.quantity.replace('_', '-')} voltage"
        )
        return Scale(name, "pu", self.pickup_pu, per_unit)

    @property
    def watches(self) -> Fact:
        return Fact("named", name=self.type)

    def levels(self, bay: Bay) -> Floats:
        trace, sequence = bay.trace, {"neutral_shift": 0, "positive_sequence": 1}.get(self.quantity)
        if sequence is not None:
            return np.abs(trace.v012[:, sequence]) / trace.rated_v
        v_pu = (
            np.abs(trace.v if self.quantity == "phase" else loop_voltages(trace.v)[:, 3:] / np.sqrt(3)) / trace.rated_v
        )
        return np.asarray((np.min if (self.type == "undervoltage") == (self.phases == "any") else np.max)(v_pu, axis=1))

    def replay(self, bay: Bay) -> Reach:
        return self._watching(bay, self.delay_s)


class Frequency(settings.Frequency, Level):
    @property
    def scale(self) -> Scale:
        return Scale(
            "frequency", "Hz", self.pickup_hz, -_HZ_PER_UNIT if self.type == "underfrequency" else _HZ_PER_UNIT
        )

    @property
    def watches(self) -> Fact:
        return Fact("named", name=self.type)

    def levels(self, bay: Bay) -> Floats:
        return frequency_hz(bay.trace)

    def replay(self, bay: Bay) -> Reach:
        # The relay's own measuring window, like ours, comes before its timer.
        reach = self._watching(bay, self.delay_s)
        return replace(
            reach,
            longest_s=reach.longest_s + _FREQUENCY_WINDOW_S,
            shortest_s=np.maximum(reach.shortest_s - _FREQUENCY_WINDOW_S, 0),
        )


class Rocof(settings.Rocof, Level):
    @property
    def scale(self) -> Scale:
        quantity = {"falling": "fall of frequency", "rising": "rise of frequency"}.get(
            self.sense, "change of frequency"
        )
        return Scale(quantity, "Hz/s", self.pickup_hz_per_s, _RATE_SHARE_PER_UNIT * self.pickup_hz_per_s)

    @property
    def watches(self) -> Fact:
        return Fact("frequency_changing")

    def levels(self, bay: Bay) -> Floats:
        t, hz = bay.trace.t, frequency_hz(bay.trace)
        rate = (hz - np.interp(t - self.window_s, t, hz, left=np.nan)) / self.window_s
        return np.asarray(np.abs(rate) if self.sense == "either" else -rate if self.sense == "falling" else rate)

    def replay(self, bay: Bay) -> Reach:
        reach = self._watching(bay, self.delay_s)
        return replace(reach, longest_s=reach.longest_s + _FREQUENCY_WINDOW_S, shortest_s=0 * reach.shortest_s)


class Wattmetric(settings.Wattmetric, Level):
    @property
    def scale(self) -> Scale:
        return Scale("wattmetric current", "A", self.pickup_a, self.pickup_a, 1)

    @property
    def looks(self) -> settings.Direction:
        return "forward"

    def levels(self, bay: Bay) -> Floats:
        turn = np.exp(-1j * np.angle(-bay.trace.v012[:, 0])) * polar(1, self.angle_deg)
        return np.asarray((self._residual_a(bay.trace) * turn).real)

    def _residual_a(self, trace: Trace) -> np.ndarray:
        """A core-balance CT's where it is sent, and else the phases' sum, less what that showed with no shift."""
        sent_a = np.array(
            [polar(*extras["i_residual"]) if extras and "i_residual" in extras else np.nan for extras in trace.extras]
        )
        summed_a, unshifted = trace.i.sum(axis=1), abs(trace.v012[0, 0]) < self.neutral_shift_pu / 2 * trace.rated_v
        turn = np.exp(-2j * np.pi * trace.slip_hz * (trace.t - trace.clock_shift_s))
        return np.asarray(np.where(np.isnan(sent_a), summed_a - unshifted * summed_a[0], sent_a * turn))

    def replay(self, bay: Bay) -> Reach:
        trace, reach = bay.trace, self._reach(bay, self.delay_s, Fact("currents_and_voltages"))
        error_a = _ANGLE_ERROR_SHARE * np.abs(self._residual_a(trace)) + _FALSE_RESIDUAL_SHARE * np.nan_to_num(
            np.abs(trace.i).max(axis=1)
        )
        shifted = np.abs(trace.v012[:, 0]) / trace.rated_v / self.neutral_shift_pu - 1
        error = error_a / self.pickup_a
        # Within our own error of the pickup it is neither inside nor outside.
        may = np.where(reach.may < 0, np.minimum(reach.may + error, -np.finfo(float).tiny), reach.may)
        return replace(reach, must=np.minimum(reach.must - error, shifted), may=np.minimum(may, shifted))

    def meant_for(self, fault_type: str, own_winding: bool = True) -> bool:
        return fault_type[1] == "G"

    def causes_of_trip(self, bay: Bay, at_s: float) -> list[str]:
        return [self._beyond_reach(bay, "below_pickup") if not bay.fault or bay.guards(self) else "external_fault"]

    def reads(self, network: Network, terminal: Terminal) -> list[Terminal]:
        return [terminal]


class PoleDiscrepancy(settings.PoleDiscrepancy, Level):
    @property
    def scale(self) -> Scale:
        return Scale("pole current", "times the largest", _OPEN_POLE_SHARE, -1)

    @property
    def watches(self) -> Fact:
        return Fact("poles_disagreeing")

    @property
    def needs_voltage(self) -> bool:
        return False

    def reads(self, network: Network, terminal: Terminal) -> list[Terminal]:
        return [terminal]

    def levels(self, bay: Bay) -> Floats:
        least_a, most_a = np.sort(np.abs(bay.trace.i), axis=1)[:, ::2].T
        loaded = most_a > _LOADED_TIMES_LEAST * bay.trace.terminal.min_current_a
        return np.where(loaded, least_a / np.where(loaded, most_a, 1), np.nan)

    def replay(self, bay: Bay) -> Reach:
        """It works from the poles' contacts, so a broken conductor does not call on it."""
        reach, reports = self._reach(bay, self.delay_s, Fact("load_to_show_poles")), bay.breaker_reports()
        latest = np.searchsorted([at_s for at_s, _ in reports], bay.trace.t, side="right")
        between = np.array([False, *(to not in ("open", "closed") for _, to in reports)])[latest]
        return replace(
            reach, must=np.where(between, reach.must, -1), may=np.where(between & ~(reach.may >= 0), np.nan, reach.may)
        )


def _steady(trace: Trace) -> np.ndarray:
    """The frames whose voltages are the size of their neighbours'."""
    size_v = np.abs(trace.v)
    same = (np.abs(np.diff(size_v, axis=0)) < _STEADY_SHARE * trace.rated_v).all(axis=1) & (
        np.diff(trace.t) <= _FREQUENCY_WINDOW_S
    )
    return np.asarray(trace.clean | (np.append(same, False) & np.append(False, same)))


def frequency_hz(trace: Trace) -> Floats:
    """From how the positive-sequence voltage turns. A fault or switching makes it jump, and there it is not known."""
    t, v1 = trace.t, trace.v012[:, 1]
    usable = _steady(trace) & (np.abs(v1) > _FREQUENCY_BLOCKED_PU * trace.rated_v)
    turns_rad, gaps_s = np.nan_to_num(np.angle(v1[1:] * v1[:-1].conj())), np.diff(t)
    jumped = np.abs(np.diff(turns_rad / gaps_s, prepend=np.nan)) * gaps_s > np.radians(_JUMP_DEG)
    turned_rad = np.append(0, np.cumsum(turns_rad))
    broken = np.cumsum(~usable | np.append(False, jumped | (gaps_s > _FREQUENCY_WINDOW_S)))
    first = np.searchsorted(t, t - _FREQUENCY_WINDOW_S * (1 + 1e-6))
    span_s = np.where((broken == broken[first]) & (t > t[first]) & usable, t - t[first], np.nan)
    return np.asarray(1 / trace.cycle_s + trace.slip_hz + (turned_rad - turned_rad[first]) / (2 * np.pi * span_s))
