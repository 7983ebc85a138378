"""A circuit's ends, side by side."""

from collections.abc import Callable, Sequence

import numpy as np

from engine.basics.arrays import Complexes
from engine.basics.facts import Fact
from engine.basics.phasors import to_phases, to_sequences
from engine.evidence.trace import HEALTHY_PU, Trace
from engine.network.branches import carried
from engine.network.line_tree import LineTree

# Less than this is lost in the CTs' noise.
LEAST_SPILL_A = 15.0
# Under load the phases' currents differ by less than this share.
_BALANCED = 0.2
# VTs' own phase errors, by IEC 61869-3, add up to less than this.
_CLOCK_ERROR_DEG = 2.0


def side_by_side(
    tree: LineTree, traces: Sequence[Trace], align: Callable[[Trace, Trace], Complexes] = Trace.in_same_window
) -> Complexes:
    """Six phasors by end and by the first end's frames: into the tree, on one clock, with a reversed CT put right."""
    near = traces[0]
    ends = np.array([near.x, *(align(trace, near) for trace in traces[1:])])[..., :6]
    ends[[trace.terminal.asset not in tree.spans for trace in traces], :, 3:] *= -1
    loaded = np.abs(near.i).min(axis=1) > 2 * near.terminal.min_current_a
    live = np.flatnonzero(loaded & np.isfinite(ends[..., 3]).all(axis=0))
    if len(traces) < 2 or not len(live):
        return ends
    load = ends[:, live[0]]
    ours_a = np.abs(load[0, 3:])
    if not np.abs(load[:, :3]).min() > HEALTHY_PU * near.rated_v or np.ptp(ours_a) > _BALANCED * ours_a.max():
        return ends
    for end in range(1, len(ends)):
        angle_rad = min((_clock_angle_rad(tree, load, end, bank_in) for bank_in in (True, False)), key=abs)
        if abs(angle_rad) > np.radians(_CLOCK_ERROR_DEG):
            ends[end] *= np.exp(1j * angle_rad)
    # Load that is tapped off may be fed from both ends alike.
    if not (tree.loaded or tree.fed):
        own_a = load[:, 3:] - charging_a(tree, load[:, :3]) / len(ends)
        spill_a = own_a.sum(axis=0)
        left_a = np.abs(spill_a - 2 * own_a)
        end = int(left_a[1:].sum(axis=1).argmin()) + 1 if len(ends) == 2 else int(left_a.sum(axis=1).argmin())
        reversed_ = (np.abs(spill_a) > 2 * LEAST_SPILL_A) & (left_a[end] < _BALANCED * np.abs(own_a[end]))
        if reversed_.any():
            ends[end, :, 3:] *= np.where(reversed_, -1, 1)
            for trace in traces:
                trace.ct_faults["ct_polarity"] = Fact("line_ends_added_up")
    return ends


def charging_a(tree: LineTree, v: Complexes) -> Complexes:
    """What the sound lines and their reactors draw at this voltage."""
    lines = [span.line for span in tree.spans.values()]
    return to_phases(to_sequences(v) * sum(line.y_s + line.reactors_s.sum(axis=0) for line in lines))


def _clock_angle_rad(tree: LineTree, load: Complexes, end: int, bank_in: bool) -> float:
    """What turns an end onto the first one's clock. Each is carried as far as the first junction between them."""
    theirs, ours, node = load[end], load[0], tree.ends[end]
    for name, nearer in tree.way_to(node):
        theirs, node = _across(tree, name, node, theirs, bank_in), nearer
        if len(tree.lines_at[node]) > 2:
            break
    for name, nearer in reversed(list(tree.way_to(node))):
        ours = _across(tree, name, nearer, ours, bank_in)
    return float(np.angle(np.vdot(theirs[:3], ours[:3])))


def _across(tree: LineTree, name: str, node: str, phasors: Complexes, bank_in: bool) -> Complexes:
    span = tree.spans[name]
    return np.concatenate(carried(span.line if node == span.start else span.line.turned(), phasors, 1, bank_in))
