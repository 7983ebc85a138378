"""When an element had to operate at the latest, and when it could at the earliest."""

from typing import NamedTuple

import numpy as np

from engine.evidence.trace import Trace
from engine.protection.reach import Reach

# A timer may be this much of its delay out.
TIMER_ERROR = 0.05
# No fault clears and strikes again, and no timer resets, within a gap this short.
_BRIDGED_S = 0.15


class Due(NamedTuple):
    """A spell surely inside an element that outlasted its delay."""

    entered_s: float
    due_s: float
    left_s: float
    row: int


def latest_due(trace: Trace, reach: Reach, rows: np.ndarray, tolerance: float) -> list[Due]:
    """Only clean frames well inside count, so that missing or doubtful ones can only make it later."""
    spells: list[list[int]] = [[]]
    for row in rows.tolist():
        if reach.must[row] < (tolerance if trace.clean[row] else 0):
            spells.append([])
        elif trace.clean[row] and reach.must[row] >= tolerance:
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


def entered_at_earliest_s(trace: Trace, reach: Reach, row: int, tolerance: float) -> float:
    """Since when the state of this frame could have been inside, without a clean frame to say otherwise."""
    outside = np.flatnonzero(trace.clean[:row] & (reach.may[:row] < -tolerance))
    return float(trace.end_s[outside[-1]]) if len(outside) else -np.inf


def earliest_due_s(trace: Trace, reach: Reach, row: int, tolerance: float) -> float:
    entered_s = entered_at_earliest_s(trace, reach, row, tolerance)
    spell = trace.during(entered_s, trace.end_s[row])
    unseen = not trace.sees_all(entered_s, trace.t[row]) and np.ptp(reach.shortest_s[np.isfinite(reach.shortest_s)]) > 0
    return entered_s + (0 if unseen else float(np.nanmin(reach.shortest_s[spell], initial=1e3)))
