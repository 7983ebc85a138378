"""The measured terminals cut the network into regions. What flows into one and not out again shows a fault in it."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from config.network import Line, Terminal
from engine.basics.arrays import Bools, Complexes, Floats
from engine.basics.fault_types import spread_to
from engine.evidence.gathered import Evidence
from engine.evidence.trace import Trace
from engine.incident import Fault, Shot
from engine.network.model import asset_node

# A fault moves the voltage by more than a phasor's noise, even through a high resistance; a bad CT does not.
MOVED_PU = 0.002
# A window's smear and the poles' scatter hide an edge for this long. A longer gap may hide a clearing and a restrike.
_EDGE_CYCLES, _UNBROKEN_CYCLES = 4.0, 6.0


@dataclass
class Region:
    evidence: Evidence
    nodes: frozenset[str]
    # Its measured terminals, with +1 where their current flows into the region. The first is the most disturbed.
    edge: list[tuple[Trace, int]]

    @property
    def trace(self) -> Trace:
        return self.edge[0][0]

    @cached_property
    def lines(self) -> list[Line]:
        return [self.evidence.site.line[node] for node in sorted(self.nodes) if node in self.evidence.site.line]

    @property
    def same_level(self) -> Bools:
        """Which of its terminals are at the first one's voltage, so that their currents can be summed."""
        return np.array([trace.rated_v == self.trace.rated_v for trace, _ in self.edge])

    def holds(self, *kinds: str) -> bool:
        return any(self.evidence.site.kind[node] in kinds for node in self.nodes)

    @property
    def may_hold_neutral(self) -> bool:
        return self.holds("source", "generator", "transformer", "earthing_transformer")

    @property
    def solidly_earthed(self) -> bool:
        return self.evidence.site.bus[self.trace.terminal.bus].earthing == "solid"

    @cached_property
    def phasors(self) -> Complexes:
        """By terminal and by the first one's frames, with currents counted into the region; NaN where unknown."""
        inward = [np.array([1, 1, 1, sign, sign, sign, 1]) for _, sign in self.edge]
        others = [trace.beside(self.trace) for trace, _ in self.edge[1:]]
        return np.asarray(np.array([self.trace.x, *others]) * np.array(inward)[:, None])

    def steady_rows(self, rows: np.ndarray, anchor: int) -> np.ndarray:
        """Those of the first terminal's frames in which every terminal is known, and as it is in this one of them."""
        for trace, _ in self.edge[1:]:
            theirs = trace.rows_at(self.trace.t[rows])
            if len(rows) and theirs[anchor] >= 0:
                rows = rows[(theirs >= 0) & (trace.stretch[theirs] == trace.stretch[theirs[anchor]])]
            else:
                rows = rows[:0]
        return rows

    def rows_from(self, row: int) -> np.ndarray:
        return self.steady_rows(self.trace.rows_from(row), 0)

    def rows_before(self, row: int) -> np.ndarray:
        """Empty where no step leads to this frame: then the fault crept in, and no frame is known to be free of it."""
        return self.steady_rows(self.trace.rows_before(row), -1) if self.trace.stepped[row] else np.arange(0)

    def first_sure(self, shot: Shot, present: Bools, size_a: Floats) -> tuple[np.ndarray, int]:
        """The frames of a spell, and its first clean one; or its largest, if all are smeared."""
        trace = self.trace
        spell = np.flatnonzero(present & (trace.t >= shot.start_s) & (trace.t <= shot.end_s))
        return spell, int(spell[trace.clean[spell].argmax() if trace.clean[spell].any() else size_a[spell].argmax()])

    def follow_spread(self, fault: Fault, spell: np.ndarray, inflow_a: Complexes, before_a: Complexes) -> None:
        """Notes each step of the spell at which other phases joined the fault."""
        trace = self.trace
        for row in spell[trace.clean[spell] & trace.stepped[spell]].tolist():
            if grown := spread_to(fault.type_at(np.inf) or "ABC", inflow_a[row], before_a):
                fault.changes.append((trace.step_s(row), grown))

    def shot(self, present: Bools, known: Bools, first: int) -> Shot:
        """The spell that begins at this frame, and lasts until a frame surely shows no fault."""
        trace, edge_s = self.trace, _EDGE_CYCLES * self.trace.cycle_s
        gone = np.flatnonzero(known[first:] & ~present[first:])
        after = first + int(gone[0]) if len(gone) else len(trace)
        last = first + int(np.flatnonzero(present[first:after])[-1])
        # Frames that cannot be judged, while poles open one by one, lie between the last sure one and the end.
        ended = after < len(trace) and trace.start_s[after] - trace.end_s[last] <= edge_s
        end_s = (trace.end_s[last] + trace.start_s[after]) / 2 if ended else trace.end_s[last]
        sound = np.flatnonzero(known[:first])
        began = len(sound) > 0 and trace.start_s[first] - trace.end_s[sound[-1]] <= edge_s
        start_s = trace.step_s(first) if trace.step_known(first) else trace.start_s[first]
        gap_s = (trace.start_s[first + 1 : last + 1] - trace.end_s[first:last]).max(initial=0)
        unbroken = gap_s <= _UNBROKEN_CYCLES * trace.cycle_s
        return Shot(float(start_s), float(end_s), bool(began), bool(ended and unbroken), after == len(trace))


def regions(
    evidence: Evidence, measured: Collection[str], beside: Iterable[str], start_s: float, end_s: float
) -> Iterator[Region]:
    """Those on either side of some of the measured terminals, as the switches stood just before `start_s`."""
    network, seen = evidence.network, set[str]()

    @cache
    def disturbance(name: str) -> float:
        trace = evidence.traces[name]
        size_a = np.nan_to_num(np.abs(trace.i))
        rise_a = size_a[trace.during(start_s, end_s)] - size_a[np.searchsorted(trace.t, start_s).clip(1) - 1]
        return float(rise_a.max(initial=0) * trace.rated_v)

    def parts(end: Terminal) -> bool:
        return end.id in measured or evidence.stays_open(end, start_s)

    for name in sorted(beside):
        terminal = evidence.site.terminal[name]
        for node, across in ((asset_node(terminal), terminal.bus), (terminal.bus, asset_node(terminal))):
            if node in seen:
                continue
            nodes = frozenset(network.steps_from([node], cut=parts))
            if across in nodes:
                # In a mesh the way round leads back. What comes that way is taken as another source's.
                nodes = frozenset(network.steps_from([node], cut=parts, without=network.circuit(across)))
            else:
                seen |= nodes
            if nodes == {terminal.bus} and evidence.traces.balanced(terminal.bus):
                continue
            edge = [
                (evidence.traces[t.id], -1 if inside == t.bus else 1)
                for inside in sorted(nodes)
                for other, t in network.links[inside]
                if t and t.id in measured and other not in nodes
            ]
            if edge:
                yield Region(
                    evidence, nodes, sorted(edge, key=lambda end: disturbance(end[0].terminal.id), reverse=True)
                )
