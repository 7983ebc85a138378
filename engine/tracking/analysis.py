"""Splits the evidence into incidents, one for each fault or each group of trips without one, and judges them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from config.protection import Relay
from engine.analysis.faults.finder import finding_faults
from engine.analysis.verdicts.breakers import BreakerResult, judge_breaker
from engine.analysis.verdicts.case import Case
from engine.analysis.verdicts.operated import judge_trip
from engine.analysis.verdicts.operation import Operation
from engine.analysis.verdicts.reclosing import judge_reclosing
from engine.analysis.verdicts.silent import judge_silence
from engine.elements.idle import surely_outside
from engine.elements.reach import Setting
from engine.evidence.gathered import Evidence, Signal
from engine.evidence.work import Work, effort, finish
from engine.incident import Fault, Shot
from engine.network.model import asset_node

# In links of the graph, where bus to bus is two: as far as a backup reaches, and as far as trips are kin.
_BACKUP_LINKS = 8
_KIN_LINKS = 4
_KIN_S = 3.0
AROUND_S = 1.5
# A relay's clock may be this far out and its trip still belong to a fault on its own asset.
_CLOCK_S = 5.0
_UNIT = ("differential", "restricted_earth_fault")
_BY_CURRENT = ("overcurrent", *_UNIT)
_WORST_FIRST = ("unnecessary_trip", "failure_to_trip", "slow_trip", "beyond_capability", "undetermined", "correct")


@dataclass(eq=False)
class Finding:
    """One incident, as one reading of the evidence has it."""

    fault: Fault | None
    nodes: set[str]
    trips: dict[str, list[Signal]] = field(default_factory=dict)
    operations: list[Operation] = field(default_factory=list)
    breakers: list[BreakerResult] = field(default_factory=list)
    start_s: float = np.inf
    end_s: float = -np.inf

    @property
    def devices(self) -> set[str]:
        """The relays that tripped, and their breakers."""
        return {*self.trips, *(breaker.breaker for breaker in self.breakers)}

    @property
    def awaited_s(self) -> float:
        """Until when more evidence is expected."""
        return max([self.end_s, *(breaker.pending_until_s for breaker in self.breakers)])

    def span(self, start_s: float, end_s: float) -> None:
        self.start_s, self.end_s = min(self.start_s, start_s), max(self.end_s, end_s)


def analyse(evidence: Evidence) -> list[Finding]:
    return finish(analysing(evidence))


def analysing(evidence: Evidence) -> Work[list[Finding]]:
    faults = yield from finding_faults(evidence)
    findings = [Finding(fault, set(fault.nodes), start_s=fault.start_s, end_s=fault.end_s) for fault in faults]
    reach: dict[Finding, dict[str, int]] = {}
    reached_by: dict[str, list[tuple[int, int]]] = defaultdict(list)
    for index, finding in enumerate(findings):
        reach[finding] = evidence.network.steps_from(finding.nodes, _BACKUP_LINKS)
        for node, links in reach[finding].items():
            reached_by[node].append((links, index))
        yield effort()

    def nearest(relay: Relay, start_s: float, end_s: float, most: int = _BACKUP_LINKS) -> Finding | None:
        near = reached_by[asset_node(evidence.site.terminal[relay.terminal])]
        near = [(links, index) for links, index in near if links <= most and faults[index].overlaps(start_s, end_s)]
        return findings[min(near)[1]] if near else None

    relays = [evidence.site.relay[name] for name in evidence.devices if name in evidence.site.relay]
    trips = sorted(
        ((trip, relay) for relay in relays for trip in _trips(evidence, relay, faults)), key=lambda p: p[0].t
    )
    dead_time_s = max((relay.reclose.dead_time_s for relay in relays if relay.reclose), default=0)
    for trip, relay in trips:
        finding = (
            nearest(relay, trip.t - 0.1, trip.t + 2 * evidence.cycle_s)
            or nearest(relay, trip.t - max(dead_time_s, 0.5), trip.t, _KIN_LINKS)
            or nearest(relay, trip.t - _CLOCK_S, trip.t + _CLOCK_S, 0)
            or _kin(evidence, findings, relay, trip.t, dead_time_s)
        )
        finding.trips.setdefault(relay.id, []).append(trip)
        if finding.fault is None:
            finding.span(_picked_up_s(evidence, relay, trip.t), trip.t)
        finding.end_s = max(finding.end_s, trip.t)

    for finding in findings:
        watching = _watching(evidence, reach.get(finding, ()))
        own = [relay for relay in watching if nearest(relay, finding.start_s, finding.end_s) is finding]
        involved = {relay.id: relay for relay in own if not _left_alone(evidence, finding.fault, relay)}
        yield effort() * len(own) // 4
        involved |= {name: evidence.site.relay[name] for name in finding.trips}
        judged = []
        for _, relay in sorted(involved.items()):
            judged.append(_judge(evidence, finding, relay))
            yield 3 * effort() * len(relay.elements)
        finding.operations = sorted(filter(None, judged), key=lambda operation: operation.at_s)
        _judge_breakers(evidence, finding)
    return sorted(findings, key=lambda finding: finding.start_s)


def _watching(evidence: Evidence, nodes: Iterable[str]) -> Iterator[Relay]:
    """The measured relays on these assets that a fault may have called on."""
    site, traces = evidence.site, evidence.traces
    for node in nodes:
        ends = [] if node in site.bus else [t for _, t in evidence.network.links[node] if t and t.id in traces]
        # Load alone works no overcurrent or unit protection, but a dip may bring it into a distance zone.
        quiet = all(traces.quiet(terminal.id) for terminal in ends)
        for relay in (relay for terminal in ends for relay in site.relays_at(terminal.id)):
            if not quiet or any(element.type not in _BY_CURRENT for element in relay.primary.values()):
                yield relay


def _left_alone(evidence: Evidence, fault: Fault | None, relay: Relay) -> bool:
    """Whether a fault on another asset plainly never called on the relay."""
    terminal = evidence.site.terminal[relay.terminal]
    if fault is None or fault.asset == asset_node(terminal):
        return False
    # A unit protection answers only for its own asset.
    elements = [e for e in relay.primary.values() if not (fault.asset and e.type in _UNIT)]
    if not elements:
        return True
    trace = evidence.traces[terminal.id]
    x = trace.x[np.searchsorted(trace.t, fault.start_s) : np.searchsorted(trace.t, fault.end_s)]
    return all(surely_outside(element, evidence.site, trace, x) for element in elements)


def _trips(evidence: Evidence, relay: Relay, faults: list[Fault]) -> list[Signal]:
    """Its Op signals. No relay picks up before its fault, so one that seems to has a slow clock, which is put right."""
    trips = [signal for signal in evidence.signals(relay.id, ".Op") if signal.value]
    first_s = min((signal.t for signal in evidence.signals(relay.id, ".Str", ".Op") if signal.value), default=0)
    trace = evidence.traces.get(relay.terminal)
    if not trips or not trace or any(fault.overlaps(first_s - 0.1, first_s + 2 * evidence.cycle_s) for fault in faults):
        return trips
    leads_s = [f.start_s - first_s for f in faults if f.shots[0].start_known and 0 < f.start_s - first_s < _CLOCK_S]
    # A trip that came before the fault, and was real, stopped the current.
    stopped_s = trace.stopped_s(first_s, [0, 1, 2])
    if not leads_s or (stopped_s is not None and stopped_s < first_s + leads_s[0]):
        return trips
    return [trip._replace(t=trip.t + leads_s[0] + evidence.cycle_s / 2, flag="clock") for trip in trips]


def _picked_up_s(evidence: Evidence, relay: Relay, trip_s: float) -> float:
    pickups = [signal for signal in evidence.signals(relay.id, ".Str") if signal.t <= trip_s]
    standing = {signal.name: signal for signal in pickups}.values()
    return min((signal.t for signal in standing if signal.value), default=trip_s)


def _kin(evidence: Evidence, findings: list[Finding], relay: Relay, at_s: float, dead_time_s: float) -> Finding:
    """The incident without a measured fault that this trip belongs to; a new one if there is none."""
    node = asset_node(evidence.site.terminal[relay.terminal])
    near = evidence.network.steps_from([node], _KIN_LINKS)
    since_s = _picked_up_s(evidence, relay, at_s)
    for finding in findings:
        if finding.fault is None:
            again = node in finding.nodes and at_s - finding.end_s <= _KIN_S + dead_time_s
            together = since_s - finding.end_s <= 0.2 or (since_s == at_s and at_s - finding.end_s <= _KIN_S / 2)
            if again or (together and not finding.nodes.isdisjoint(near)):
                finding.nodes.add(node)
                return finding
    findings.append(Finding(None, {node}))
    return findings[-1]


def _spells(finding: Finding, trips: list[Signal]) -> list[tuple[Shot | None, list[Signal]]]:
    """Each shot with its trips, and each later trip that no shot explains."""
    shots = finding.fault.shots if finding.fault else []
    spells: list[tuple[Shot | None, list[Signal]]] = [(shot, []) for shot in shots]
    for trip in trips:
        own = next((s for shot, s in spells if shot and shot.start_s - 0.04 <= trip.t <= shot.end_s + 0.1), None)
        if own is None and len(spells) > len(shots) and trip.t - spells[-1][1][-1].t < 0.5:
            own = spells[-1][1]
        if own is None:
            spells.append((None, [trip]))
        else:
            own.append(trip)
    return spells


def _judge(evidence: Evidence, finding: Finding, relay: Relay) -> Operation | None:
    """One verdict for the relay: the worst of its spells."""
    trips, trace = finding.trips.get(relay.id, []), evidence.traces.get(relay.terminal)
    if trace is None:
        blank = Operation(relay.id, "undetermined", "", trips[0].t, True, trips[0].name.removesuffix(".Op"))
        return blank.withheld(f"there are no frames from {relay.terminal}")
    if finding.fault:
        trace = trace.around(finding.start_s - AROUND_S, finding.end_s + AROUND_S)
    setting = Setting(evidence, relay, trace, finding.fault)
    judged = [(judge_trip if own else judge_silence)(Case(setting, shot, own)) for shot, own in _spells(finding, trips)]
    worst = min(filter(None, judged), key=lambda o: (_WORST_FIRST.index(o.verdict), not o.operated), default=None)
    if worst and trips:
        worst.operated = True
    return worst


def _judge_breakers(evidence: Evidence, finding: Finding) -> None:
    """Each breaker from its first trip in each spell; the worst result stands, with how the reclosing went."""
    sent: dict[tuple[str, int], list[tuple[Relay, list[Signal]]]] = {}
    for name, trips in finding.trips.items():
        relay = evidence.site.relay[name]
        for number, (_, own) in enumerate(_spells(finding, trips)):
            for breaker in relay.trips if own else ():
                sent.setdefault((breaker, number), []).append((relay, own))
    results: dict[str, BreakerResult] = {}
    for (breaker, _), senders in sorted(sent.items(), key=lambda item: item[0]):
        first_s = min(own[0].t for _, own in senders)
        relay, own = min(senders, key=lambda sender: (sender[0].reclose is None, sender[1][0].t))
        result = judge_breaker(evidence, breaker, relay, own[0]._replace(t=first_s), finding.fault)
        judge_reclosing(evidence, result, relay, own, finding.fault)
        earlier = results.get(breaker)
        if earlier and result.result not in ("slow", "failed"):
            continue
        result.reclose = result.reclose or (earlier.reclose if earlier else None)
        results[breaker] = result
    finding.breakers = list(results.values())
