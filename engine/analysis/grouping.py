"""Splits the evidence into incidents: one for each fault, and one for each group of trips without one."""

from collections.abc import Iterator

import numpy as np

from config.protection import Relay
from engine.elements.relay import elements_of
from engine.evidence.gathered import Evidence
from engine.incident import Fault, Incident, Signal

# In links of the graph, where bus to bus is two: as far as a backup reaches, and as far as trips are kin.
BACKUP_LINKS, _KIN_LINKS = 8, 4
# A relay may trip this long after its fault has gone, as its reset is slower than that.
TRIPS_AFTER_S = 0.1
# A neighbour's trip this long after a fault is of its aftermath: an intertrip, or breaker failure.
_AFTERMATH_S = 0.5
# The slowest backup has tripped this long after the first relay, and relays pick up for one fault within this.
_KIN_S, _TOGETHER_S = 3.0, 0.2
# A relay's clock may be this far out and its trip still belong to a fault on its own asset.
_CLOCK_S = 5.0


class Grouping:
    def __init__(self, evidence: Evidence, faults: list[Fault]) -> None:
        self._evidence, self._faults = evidence, faults
        self.incidents = [
            Incident(evidence.origin_us, fault, set(fault.nodes), fault.start_s, fault.end_s) for fault in faults
        ]
        self._reach = {each: evidence.network.steps_from(each.nodes, BACKUP_LINKS) for each in self.incidents}
        relays = [evidence.site.relay[name] for name in evidence.devices if name in evidence.site.relay]
        self._dead_time_s = max((relay.reclose.dead_time_s for relay in relays if relay.reclose), default=0)
        for trip, relay in sorted(((trip, r) for r in relays for trip in self._trips(r)), key=lambda pair: pair[0].t):
            incident = (
                self._nearest(relay, trip.t - TRIPS_AFTER_S, trip.t + 2 * evidence.cycle_s)
                or self._nearest(relay, trip.t - max(self._dead_time_s, _AFTERMATH_S), trip.t, _KIN_LINKS)
                or self._nearest(relay, trip.t - _CLOCK_S, trip.t + _CLOCK_S, 0)
                or self._kin(relay, trip.t)
            )
            incident.trips.setdefault(relay.id, []).append(trip)
            if incident.fault is None:
                incident.start_s = min(incident.start_s, self._picked_up_s(relay, trip.t))
            incident.end_s = max(incident.end_s, trip.t)

    def watching(self, incident: Incident) -> Iterator[Relay]:
        """The measured relays that it may have called on, and no nearer fault did."""
        site, traces = self._evidence.site, self._evidence.traces
        if incident.fault is None:
            near = self._evidence.network.steps_from(incident.nodes, BACKUP_LINKS)
            relays = (
                r
                for bus in near.keys() & site.bus.keys()
                for end in site.terminals_of(bus)
                if end.id in traces
                for r in site.relays_at(end.id)
            )
            others = {name for each in self.incidents for name in each.trips}
            yield from (
                r for r in relays if r.id not in others and any(each.watches for each in elements_of(r).values())
            )
        for node in self._reach.get(incident, {}).keys() - site.bus.keys():
            ends = [end for _, end in self._evidence.network.links[node] if end and end.id in traces]
            # Load alone works no overcurrent or unit protection, but a dip may bring it into a distance zone.
            quiet = all(traces.quiet(end.id) for end in ends)
            for relay in (relay for end in ends for relay in site.relays_at(end.id)):
                idle = quiet and all(element.by_current for element in elements_of(relay).values())
                if not idle and self._nearest(relay, incident.start_s, incident.end_s) is incident:
                    yield relay

    def _nearest(self, relay: Relay, start_s: float, end_s: float, most: int = BACKUP_LINKS) -> Incident | None:
        node = self._evidence.network.point[relay.terminal].node
        near = (each for each, links in self._reach.items() if links.get(node, np.inf) <= most)
        during = (each for each in near if each.fault and each.fault.overlaps(start_s, end_s))
        return min(during, key=lambda each: self._reach[each][node], default=None)

    def _trips(self, relay: Relay) -> list[Signal]:
        """No relay picks up before its fault, so one that seems to has a slow clock, which is put right."""
        evidence, trace = self._evidence, self._evidence.traces.get(relay.terminal)
        trips = [signal for signal in evidence.signals(relay.id, ".Op") if signal.value]
        first_s = min((signal.t for signal in evidence.signals(relay.id, ".Str", ".Op") if signal.value), default=0)
        if (
            not trips
            or not trace
            or any(f.overlaps(first_s - TRIPS_AFTER_S, first_s + 2 * evidence.cycle_s) for f in self._faults)
        ):
            return trips
        leads_s = [
            f.start_s - first_s for f in self._faults if f.shots[0].start_known and 0 < f.start_s - first_s < _CLOCK_S
        ]
        # A trip that came before the fault, and was real, stopped the current.
        stopped_s = trace.stopped_s(first_s, [0, 1, 2])
        if not leads_s or (stopped_s is not None and stopped_s < first_s + leads_s[0]):
            return trips
        return [trip._replace(t=trip.t + leads_s[0] + evidence.cycle_s / 2, flag="clock") for trip in trips]

    def _picked_up_s(self, relay: Relay, trip_s: float) -> float:
        standing = {signal.name: signal for signal in self._evidence.signals(relay.id, ".Str") if signal.t <= trip_s}
        return min((signal.t for signal in standing.values() if signal.value), default=trip_s)

    def _kin(self, relay: Relay, at_s: float) -> Incident:
        """The incident without a measured fault that this trip belongs to; a new one if there is none."""
        network = self._evidence.network
        node, since_s = network.point[relay.terminal].node, self._picked_up_s(relay, at_s)
        near = network.steps_from([node], _KIN_LINKS)
        for incident in (each for each in self.incidents if each.fault is None):
            again = node in incident.nodes and at_s - incident.end_s <= _KIN_S + self._dead_time_s
            together = since_s - incident.end_s <= _TOGETHER_S or (
                since_s == at_s and at_s - incident.end_s <= _KIN_S / 2
            )
            if again or (together and not incident.nodes.isdisjoint(near)):
                incident.nodes.add(node)
                return incident
        self.incidents.append(Incident(self._evidence.origin_us, None, {node}))
        return self.incidents[-1]
