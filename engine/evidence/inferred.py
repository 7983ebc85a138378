"""What a terminal that is not measured must have carried. It follows by Kirchhoff's law, and is marked."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from config.network import Terminal
from engine.basics.phasors import to_sequences
from engine.evidence.gathered import Evidence
from engine.evidence.line_ends import side_by_side
from engine.evidence.trace import Trace
from engine.incident import Fault
from engine.network.line_tree import LineTree, State
from engine.network.model import asset_node


def tree_ahead(evidence: Evidence, terminal: Terminal, forward: bool, t: float) -> tuple[LineTree, list[Trace]] | None:
    """The lines that a measured terminal looks into, and their measured ends, its own first.

    That is a whole feeder where nothing else feeds it, and otherwise the terminal's circuit.
    """
    network, site, traces = evidence.network, evidence.site, evidence.traces

    def is_open(end: Terminal) -> bool:
        return evidence.is_open(end, t) if end.id in traces else evidence.stays_open(end, t)

    def measured(end: Terminal) -> bool:
        known = end.id in traces and np.isfinite(traces[end.id].at(np.array([t]))[0, :6]).all()
        # A bus's voltage is the line's only while the breaker is closed.
        return end.id == terminal.id or bool(known and (end.vt == "line" or not is_open(end)))

    start = asset_node(terminal) if forward else terminal.bus
    nodes = network.steps_from([start], cut=lambda end: measured(end) or is_open(end)).keys()
    fed = any(source.id in nodes and source.bus in network.infeeds.roots for source in site.sources)
    for tried in [*[nodes] * (not fed), *[nodes & set(network.circuit(start))] * forward]:
        edge = {end.id: end for node in tried for other, end in network.links[node] if end and other not in tried}
        level = [
            e
            for e in edge.values()
            if e.id != terminal.id and measured(e) and site.bus[e.bus].kv == site.bus[terminal.bus].kv
        ]
        ends = [terminal, *sorted(level, key=lambda end: end.id)]
        tree = LineTree(network, tried, ends, is_open)
        if tree.spans and not tree.has_loop:
            ends = [end for end, node in zip(ends, tree.ends, strict=True) if node in tree.reached]
            return LineTree(network, tried, ends, is_open), [traces[end.id] for end in ends]
    return None


def feeder_state(tree: LineTree, before: np.ndarray | None, ends: np.ndarray) -> State:
    """For ends that are all at one place. The load that they fed `before` is shared evenly between the buses."""
    if before is None or not np.isfinite(before).all() or len(tree.spans) < 2:
        return State(tree, list(ends))
    v1, i1 = to_sequences(before[0, :3])[1], to_sequences(before[:, 3:].sum(axis=0))[1]
    charging_s = sum(span.line.y_s[1] for span in tree.spans.values())
    return State(tree, list(ends), i1 / v1 - charging_s if v1 else 0j, dict.fromkeys(tree.fed, v1))


def with_passed_terminals(evidence: Evidence, fault: Fault | None) -> Evidence:
    """Gives a trace to each terminal down a feeder that the fault surely passed. It shows the fault's spells alone."""
    passed = [evidence.site.terminal[name] for name in (fault.passed if fault else ()) if name not in evidence.traces]
    if not (fault and passed and fault.terminal in evidence.traces):
        return evidence
    head = evidence.traces[fault.terminal]
    during = np.any([(head.t > shot.start_s) & (head.t < shot.end_s) for shot in fault.shots], axis=0)
    found = during.any() and tree_ahead(evidence, head.terminal, bool(fault.forward), float(head.t[during][0]))
    if not found:
        return evidence
    tree, ends = found[0], side_by_side(*found)
    ends, before = ends[[node == tree.ends[0] for node in tree.ends]], max(int(during.argmax()) - 1, 0)
    tree = tree.from_first_end()
    state = feeder_state(tree, None if during[before] else ends[:, before], ends)
    # How much of the load lies beyond each is not known.
    load_a, fault_a = (np.abs(ends[:, rows, 3:].sum(axis=0)).max() for rows in (before, during))
    traces = {}
    for terminal in (terminal for terminal in passed if terminal.asset in tree.spans):
        line, span = terminal.asset or "", tree.spans[terminal.asset or ""]
        node = span.start if terminal.bus == evidence.site.line[line].from_bus else span.end
        if node == tree.near_node(line):
            x = state.phasors_into(line, node)
        else:
            flow = state.along(line, span.other(node), 1)
            assert flow.v is not None
            x = np.hstack([flow.v, -flow.at(flow.v)])
        x[~during, 3:] = 0
        x = np.column_stack([x, np.full(len(x), np.nan)])
        traces[terminal.id] = replace(
            head,
            terminal=terminal,
            x=x,
            extras=[None] * len(x),
            inferred_from=head.terminal.id,
            doubt=float(load_a / fault_a),
        )
    return evidence.with_traces(traces)


def with_bus_voltages(evidence: Evidence, terminals: Iterable[str]) -> Evidence:
    """Gives each of these the voltages and the times of a terminal that is measured on its busbar, and no current."""
    traces = {}
    for terminal in (evidence.site.terminal[name] for name in sorted(terminals)):
        bar = evidence.network.busbar(terminal.bus, lambda end: evidence.is_open(end, 0))
        mates = (end.id for bus in bar for end in evidence.site.terminals_of(bus) if end.id in evidence.traces)
        if mate := next(mates, None):
            source = evidence.traces[mate]
            traces[terminal.id] = replace(
                source, terminal=terminal, x=source.x * [1, 1, 1, *[np.nan] * 4], inferred_from=mate
            )
    return evidence.with_traces(traces)
