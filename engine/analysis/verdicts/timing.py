"""When an element had to operate at the latest, and when it could at the earliest."""

from typing import NamedTuple

import numpy as np

from engine.elements.element import Reach
from engine.evidence.trace import Trace

# A timer may be this much of its delay out: class 5 of IEC 60255-151.
TIMER_ERROR = 0.05
# No fault clears and strikes again, and no timer resets, within a gap this short.
_BRIDGED_S = 0.15
# A smeared frame below this share of the fault's current may hide a pause of half a cycle.
_PAUSE = 0.75


class Due(NamedTuple):
    """A spell surely inside an element that outlasted its delay."""

    entered_s: float
    due_s: float
    left_s: float
    row: int


def latest_due(trace: Trace, reach: Reach, rows: np.ndarray, tolerance: float) -> list[Due]:
    """Only clean frames well inside count, so that missing or doubtful ones can only make it later."""
    spells: list[list[int]] = [[]]
    size_a, clean = np.abs(trace.i - trace.i[0]).max(axis=1), trace.clean if reach.steady is None else reach.steady
    for row in rows.tolist():
        # The window smears a pause in an intermittent fault into a mere dip, and a timer may reset in it.
        paused = not clean[row] and bool(spells[-1]) and size_a[row] < _PAUSE * size_a[spells[-1][-1]]
        if paused or reach.must[row] < (tolerance if clean[row] else 0):
            spells.append([])
        elif clean[row] and reach.must[row] >= tolerance:
            if spells[-1] and trace.start_s[row] - trace.end_s[spells[-1][-1]] > _BRIDGED_S:
                spells.append([])
            spells[-1].append(row)
    dues = []
    for spell in filter(None, spells):
        done, clock_s = 0.0, float(trace.start_s[spell[0]])
        for before, row in zip([spell[0], *spell], spell, strict=False):
            # Across a gap, the slower of the states on its two sides holds.
            gap = trace.start_s[row] > clock_s
            delay_s = max(reach.longest_s[row], reach.longest_s[before] if gap else 0)
            if clock_s + (1 - done) * delay_s <= trace.end_s[row]:
                due_s = clock_s + (1 - done) * delay_s
                dues.append(Due(float(trace.start_s[spell[0]]), float(due_s), float(trace.end_s[spell[-1]]), row))
                break
            done, clock_s = done + (trace.end_s[row] - clock_s) / delay_s, float(trace.end_s[row])
    return dues


def earliest_due_s(trace: Trace, reach: Reach, row: int, tolerance: float) -> float:
    """From the last clean frame that was surely outside, at the fastest that any frame since would allow."""
    outside = np.flatnonzero(trace.clean[:row] & (reach.may[:row] < -tolerance))
    if not len(outside) or not trace.sees_all(trace.t[outside[-1]], trace.t[row]):
        return -np.inf
    return float(trace.end_s[outside[-1]] + np.nanmin(reach.shortest_s[outside[-1] + 1 : row + 1]))
