"""Restricted earth fault: what enters a star winding from its lines and from earth must sum to zero."""

from typing import NamedTuple

import numpy as np

from config import protection as settings
from engine.basics.arrays import Bools, Complexes, Floats
from engine.basics.facts import Fact
from engine.elements.element import Bay, Element, Plane, Reach, definite
from engine.evidence.transformer import Sides
from engine.network.windings import windings_of


class EarthZone(NamedTuple):
    """By frame. With no neutral current, the spill is by the tertiary's, which cannot tell how deep a fault is."""

    residual_a: Floats
    neutral_a: Floats
    spill_a: Floats

    @property
    def bias_a(self) -> Floats:
        return np.asarray(np.fmax(self.residual_a, self.neutral_a))


class RestrictedEarthFault(settings.RestrictedEarthFault, Element):
    is_unit = by_current = True

    @property
    def plane(self) -> Plane:
        return Plane("earth_bias", self.id)

    @property
    def least_pickups_a(self) -> tuple[float, float]:
        return np.inf, self.pickup_a

    def threshold_a(self, bias_a: Floats) -> Floats:
        return np.maximum(self.pickup_a, self.slope * bias_a)

    def earth_zone(self, bay: Bay) -> EarthZone:
        trace, unit = bay.trace, bay.evidence.site.transformer.get(bay.trace.terminal.asset or "")
        sides = Sides(bay.evidence, unit, trace) if unit else None
        residual_a, neutral_a = sides.earth_currents_a(sides.own) if sides else (trace.i.sum(axis=1), trace.x[:, 6])
        spill_a = _unbalanced_turns_a(sides) if sides and np.isnan(neutral_a).all() else residual_a + neutral_a
        return EarthZone(np.abs(residual_a), np.abs(neutral_a), np.abs(spill_a))

    def replay(self, bay: Bay) -> Reach:
        residual_a, neutral_a, spill_a = self.earth_zone(bay)
        threshold_a = np.fmax(self.threshold_a(np.maximum(residual_a, neutral_a)), self.pickup_a)
        margin = np.where(np.isnan(neutral_a) & (spill_a >= self.pickup_a), np.nan, spill_a / threshold_a - 1)

        def measured(row: int) -> Fact:
            beside = (
                Fact("tertiary_current") if np.isnan(neutral_a[row]) else Fact("in_neutral", current_a=neutral_a[row])
            )
            return Fact(
                "measured_spill",
                spill_a=spill_a[row],
                residual_a=residual_a[row],
                beside=beside,
                pickup_a=threshold_a[row],
            )

        return definite(margin, self.delay_s, measured, Fact("neutral_and_line_currents"))

    def meant_for(self, fault_type: str, own_winding: bool = True) -> bool:
        return fault_type.endswith("G") and own_winding

    def causes_of_trip(self, bay: Bay, at_s: float) -> list[str]:
        causes = [*bay.trace.ct_faults, *bay.trace.neutral_ct_faults]
        earthed = bay.fault is not None and (bay.fault.type or "").endswith("G")
        causes += ["tertiary_polarising"] * (earthed and self.polarised_by == "tertiary")
        causes += ["neutral_ct_position"] * ((self.cts == 5) == (self.neutral_ct == "winding_side"))
        return [*dict.fromkeys(causes), "external_fault" if bay.fault else "no_fault"]

    def zone_time_s(self, on_asset: Bools, earths_winding: Bools) -> Floats:
        return np.where(earths_winding, self.delay_s, np.inf)


def _unbalanced_turns_a(sides: Sides) -> Complexes:
    """The zero-sequence ampere-turns that the delta does not balance, in the amperes of the relay's side."""
    windings = windings_of(sides.evidence.site, sides.unit, sides.tap)
    tertiary_a = np.full(len(sides.trace), np.nan, dtype=complex)
    if len(windings) < 3:
        return tertiary_a
    for trace in filter(None, sides.traces):
        sent_a, rows = (
            np.array([(e or {}).get("it", np.nan) for e in trace.extras], complex),
            trace.rows_at(sides.trace.t),
        )
        tertiary_a = np.where(np.isnan(tertiary_a) & (rows >= 0), sent_a[rows], tertiary_a)
    turns = np.abs([winding.turns[1] for winding in windings])
    stars = turns[:2] @ sides.phasors[:2, :, 3:6].sum(axis=2)
    return np.asarray((stars + np.sqrt(3) * turns[2] * tertiary_a) / turns[sides.own])
