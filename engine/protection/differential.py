"""Biased differential elements."""

import numpy as np

from config.protection import Differential
from engine.arrays import Complexes, Floats
from engine.faults.on_lines import far_end
from engine.protection.reach import Reach, Setting, definite


def threshold_pu(element: Differential, bias_pu: Floats) -> Floats:
    sloped = element.slope * bias_pu
    if element.second_slope is not None:
        sloped += (element.second_slope - element.slope) * np.maximum(bias_pu - element.second_slope_from_pu, 0)
    return np.minimum(np.maximum(element.pickup_pu, sloped), element.high_set_pu or np.inf)


def replay_differential(element: Differential, setting: Setting) -> Reach:
    currents_pu, needs = _line_currents_pu(element, setting)
    spill_pu, bias_pu = np.abs(currents_pu.sum(axis=0)), np.abs(currents_pu).sum(axis=0) / 2
    margins = spill_pu / threshold_pu(element, bias_pu) - 1

    def say(row: int) -> str:
        phase = int(margins[row].argmax())
        return (
            f"measured a differential current of {spill_pu[row, phase]:.2f} pu at a bias of {bias_pu[row, phase]:.2f} "
            f"pu, against a threshold of {threshold_pu(element, bias_pu)[row, phase]:.2f} pu"
        )

    return definite(margins.max(axis=1), element.delay_s, say, needs)


def _line_currents_pu(element: Differential, setting: Setting) -> tuple[Complexes, str]:
    evidence, near = setting.evidence, setting.trace
    unknown = np.full((1, len(near), 3), np.nan, dtype=complex)
    if near.terminal.asset not in evidence.site.line or element.base_a is None:
        return unknown, "a line and base_a"
    others = [t.id for t in evidence.site.terminals_of(near.terminal.asset or "") if t is not near.terminal]
    if not others or others[0] not in evidence.traces:
        return unknown, "the currents of both ends"
    far_a = far_end(evidence, near, evidence.traces[others[0]])[:, 3:6]
    return np.asarray(np.array([near.i, far_a]) / element.base_a, complex), "the currents of both ends"
