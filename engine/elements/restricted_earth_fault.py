"""Restricted earth fault: what enters a star winding from its lines and from earth must sum to zero."""

import numpy as np

from config.protection import RestrictedEarthFault
from engine.basics.arrays import Complexes
from engine.elements.reach import Reach, Setting, amperes, definite
from engine.evidence.transformer import Sides
from engine.network.windings import windings_of


def replay_restricted_earth_fault(element: RestrictedEarthFault, setting: Setting) -> Reach:
    trace = setting.trace
    residual_a, neutral_a = trace.i.sum(axis=1), trace.x[:, 6]
    unit = setting.evidence.site.transformer.get(trace.terminal.asset or "")
    sides = Sides(setting.evidence, unit, trace) if unit else None
    if sides:
        residual_a, neutral_a = sides.earth_currents_a(sides.own)
    spill_a = np.abs(residual_a + neutral_a)
    threshold_a = np.maximum(element.pickup_a, element.slope * np.maximum(np.abs(residual_a), np.abs(neutral_a)))
    margin = spill_a / threshold_a - 1
    if sides and np.isnan(neutral_a).all():
        # With no neutral current, the tertiary can show that a winding is sound, though not how deep a fault is.
        spill_a = np.abs(unbalanced_turns_a(sides))
        margin = np.where(spill_a < element.pickup_a, spill_a / element.pickup_a - 1, np.nan)

    def say(row: int) -> str:
        beside = (
            "the tertiary's current" if np.isnan(neutral_a[row]) else f"{amperes(abs(neutral_a[row]))} in the neutral"
        )
        return (
            f"measured a spill of {amperes(spill_a[row])}, from {amperes(abs(residual_a[row]))} of residual and "
            f"{beside}, against a pickup of {amperes(np.fmax(threshold_a[row], element.pickup_a))}"
        )

    return definite(margin, element.delay_s, say, "the neutral current, `in`, and the winding's line currents")


def unbalanced_turns_a(sides: Sides) -> Complexes:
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
