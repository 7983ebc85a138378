"""A line's two ends, side by side."""

import numpy as np

from config.site import Site
from engine.basics.arrays import Complexes
from engine.basics.facts import Fact
from engine.evidence.trace import HEALTHY_PU, Trace
from engine.network.branches import LongLine
from engine.network.two_ended import clock_angle_rad

# Less than this is lost in the CTs' noise.
LEAST_SPILL_A = 15.0
# Under load the phases' currents differ by less than this share.
_BALANCED = 0.2
# VTs' own phase errors, by IEC 61869-3, add up to less than this.
_CLOCK_ERROR_DEG = 2.0


def far_end(site: Site, near: Trace, far: Trace) -> Complexes:
    """The far end's phasors at the near end's frames, turned onto its clock, and with a reversed CT put right."""
    phasors = far.beside(near)
    line = LongLine.of(site.line[near.terminal.asset or ""], site.frequency_hz)
    live = np.flatnonzero((np.abs(near.i).min(axis=1) > 2 * near.terminal.min_current_a) & np.isfinite(phasors[:, 3]))
    if not len(live):
        return phasors
    ours, theirs = near.x[live[0]], phasors[live[0]]
    if min(np.abs(ours[:3]).min(), np.abs(theirs[:3]).min()) > HEALTHY_PU * near.rated_v and np.isfinite(
        ours[0] + theirs[0]
    ):
        if np.ptp(np.abs(ours[3:6])) > _BALANCED * np.abs(ours[3:6]).max():
            return phasors
        angle_rad = clock_angle_rad(line, ours, theirs)
        if abs(angle_rad) > np.radians(_CLOCK_ERROR_DEG):
            phasors *= np.exp(1j * angle_rad)
        near_a, far_a = (end[3:6] - end[:3] * line.y_s[1] / 2 for end in (ours, phasors[live[0]]))
        reversed_ = (np.abs(near_a) > LEAST_SPILL_A) & (np.abs(near_a - far_a) < _BALANCED * np.abs(near_a))
        if reversed_.any():
            phasors[:, 3:6] *= np.where(reversed_, -1, 1)
            for trace in (near, far):
                trace.ct_faults["ct_polarity"] = Fact("line_ends_added_up")
    return phasors
