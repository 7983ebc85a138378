"""Biased differential elements, on lines and on transformers."""

from dataclasses import replace

import numpy as np

from config.protection import Differential
from engine.analysis.faults.on_lines import far_end
from engine.basics.arrays import Complexes, Floats
from engine.elements.reach import Reach, Setting, definite
from engine.evidence.inrush import any_side, inrush, may_be_inrush, second_harmonic_percent
from engine.evidence.transformer import Sides


def threshold_pu(element: Differential, bias_pu: Floats) -> Floats:
    sloped = element.slope * bias_pu
    if element.second_slope is not None:
        sloped += (element.second_slope - element.slope) * np.maximum(bias_pu - element.second_slope_from_pu, 0)
    return np.minimum(np.maximum(element.pickup_pu, sloped), element.high_set_pu or np.inf)


def replay_differential(element: Differential, setting: Setting) -> Reach:
    if unit := setting.evidence.site.transformer.get(setting.trace.terminal.asset or ""):
        return _on_transformer(element, Sides(setting.evidence, unit, setting.trace))
    evidence, near = setting.evidence, setting.trace
    others = [t.id for t in evidence.site.terminals_of(near.terminal.asset or "") if t is not near.terminal]
    if near.terminal.asset not in evidence.site.line or element.base_a is None:
        return definite(np.full(len(near), np.nan), 0, str, "a line and base_a")
    far = evidence.traces.get(others[0]) if others else None
    far_a = far_end(evidence, near, far)[:, 3:6] if far else np.full_like(near.i, np.nan)
    return biased(element, np.asarray(np.array([near.i, far_a]) / element.base_a, complex))


def biased(element: Differential, currents_pu: Complexes) -> Reach:
    """From the currents into the zone, by terminal, frame and phase."""
    spill_pu, bias_pu = np.abs(currents_pu.sum(axis=0)), np.abs(currents_pu).sum(axis=0) / 2
    margins = spill_pu / threshold_pu(element, bias_pu) - 1

    def say(row: int) -> str:
        phase = int(margins[row].argmax())
        return (
            f"measured a differential current of {spill_pu[row, phase]:.2f} pu at a bias of {bias_pu[row, phase]:.2f} "
            f"pu, against a threshold of {threshold_pu(element, bias_pu)[row, phase]:.2f} pu"
        )

    return definite(margins.max(axis=1), element.delay_s, say, "the currents at every terminal of its asset")


def _on_transformer(element: Differential, sides: Sides) -> Reach:
    # Makers differ in which winding's phases they compare in, and in whether they follow the tap.
    nominal = {"nominal_tap": [True], "present_tap": [False], None: [False, True]}[element.matched_at]
    matchings = [sides.matched_pu(side, at_nominal) for at_nominal in nominal for side in (0, 1)]
    if len(sides.traces) > 2 and sides.traces[2] is None:
        # What an unmeasured tertiary takes cannot be told from a fault, so only a small spill proves anything.
        reaches = [biased(element, currents_pu[:2]) for currents_pu in matchings]
        reaches = [replace(reach, must=np.where(reach.must < 0, reach.must, np.nan)) for reach in reaches]
    else:
        reaches = [biased(element, currents_pu) for currents_pu in matchings]
    margins = np.array([reach.must for reach in reaches])
    must, may = margins.min(axis=0), margins.max(axis=0)

    # One phase's harmonic may hold back all three.
    held = any_side(sides, lambda trace: second_harmonic_percent(trace, False) >= element.harmonic_block_percent)
    held |= any_side(sides, inrush) | may_be_inrush(sides)
    high = np.abs(matchings[0].sum(axis=0)).max(axis=1) / (element.high_set_pu or np.inf) - 1
    return replace(reaches[0], must=np.where(held, np.minimum(must, high), must), may=may)
