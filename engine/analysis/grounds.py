"""The part of the evidence that is one incident's: its events, its dips, and the frames that it rests on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from engine.analysis.dips import dips
from engine.analysis.grouping import BACKUP_LINKS
from engine.basics.clock import to_us
from engine.basics.events import STATES
from engine.basics.inputs import Event, Frames
from engine.evidence.bundle import GAP_US, PADDING_US, SETTLE_S
from engine.evidence.gathered import Evidence
from engine.evidence.recording import BusFrames
from engine.incident import Dip, Incident
from engine.network.model import Network, asset_node

_SLACK_US = to_us(SETTLE_S)
# With more measured terminals than this, much of the evidence has no bearing on any one incident.
_FEW_TERMINALS = 24


@dataclass(frozen=True, kw_only=True)
class Grounds:
    """Enough to judge the incident again. Retained events are the states that it began from."""

    frames: Frames | None = None
    events: Sequence[Event] = ()
    taps: Mapping[str, int] = field(default_factory=dict)
    # The same, as it is stored, where a worker has packed it already.
    capture: bytes | None = None


class Surroundings:
    def __init__(self, evidence: Evidence, incident: Incident, everyone: Sequence[Incident]) -> None:
        self._evidence, self._incident, self._everyone = evidence, incident, everyone
        self._alone, self._wide = len(everyone) == 1, len(evidence.traces) > _FEW_TERMINALS
        self._near = evidence.network.steps_from(incident.nodes, BACKUP_LINKS)
        self.buses = {name: bus for name, bus in evidence.recorded.items() if self._alone or name in self._near}

    def events(self) -> list[Event]:
        incident, terminal_of = self._incident, self._evidence.network.terminal_of
        from_us, until_us = incident.start_us - PADDING_US, incident.end_us + GAP_US
        others = {device for other in self._everyone if self._wide for device in other.devices} - incident.devices
        during = (e for e in self._evidence.events if from_us <= e.time_us <= until_us and e.device not in others)
        return [event for event in during if self._alone or terminal_of[event.device].bus in self._near]

    def dips(self) -> list[Dip]:
        found = [
            dip
            for bus in self.buses.values()
            if self._incident.fault or self._incident.trips
            for dip in self._dip_at(bus)
        ]
        return sorted(found, key=lambda dip: (-dip.depth_percent, dip.bus))

    def grounds(self) -> Grounds:
        evidence, network, incident = self._evidence, self._evidence.network, self._incident
        start_us, near = incident.start_us - PADDING_US, network.steps_from(incident.nodes, 2 * BACKUP_LINKS)
        devices = [device for node in near for device in network.devices_at.get(node, ())]
        found = (evidence.log.state(device, signal, start_us) for device in devices for signal in STATES)
        states = list(filter(None, found))
        if self._wide:
            frames, own = self._telling_frames(), incident.devices
            # That a breaker further off was closed goes without saying.
            closed = ((e, network.terminal_of[e.device]) for e in states if e.value == "closed")
            usual = {e for e, terminal in closed if e.device == terminal.device and not terminal.normally_open}
            states = [state for state in states if state not in usual or state.device in own]
        else:
            frames = [bus.between(start_us, incident.end_us + GAP_US) for bus in evidence.recorded.values()]
        events = [*(replace(state, retained=True) for state in states), *incident.events]
        return Grounds(
            frames=Frames.joined(frames).in_order(),
            events=events,
            taps={name: tap for name, tap in evidence.taps.items() if name in near},
        )

    def _dip_at(self, bus: BusFrames) -> list[Dip]:
        start_us, end_us = self._incident.start_us, self._incident.end_us
        from_us, until_us = start_us - _SLACK_US, end_us + PADDING_US
        low_us = bus.screen.low_us[(bus.screen.low_us >= from_us) & (bus.screen.low_us <= until_us)]
        if self._wide and not self._alone:
            # In a storm, a dip that begins after this incident is another's.
            anew = (np.diff(low_us, prepend=from_us) > _SLACK_US / 2) & (low_us > end_us)
            until_us = int(low_us[anew].min(initial=until_us + 1)) - 1
            low_us = low_us[(low_us >= start_us) & (low_us <= until_us)]
        if not len(low_us):
            return []
        # No witness is better than one that timed the dip to its end.
        first = dips(self._evidence.network, bus.of(next(iter(bus.rows)), from_us, until_us))
        return (
            first if first and first[0].nrs_048_class else dips(self._evidence.network, bus.between(from_us, until_us))
        )

    def _telling_frames(self) -> list[Frames]:
        """All of its own terminals'. Of those beside them, and of one for each other dip, just the disturbance."""
        point, recorded, incident = self._evidence.network.point, self._evidence.recorded, self._incident
        own = [name for name in own_terminals(self._evidence.network, incident) if name in self._evidence.traces]
        buses = {point[name].bus for name in own}
        beside = [name for bus in buses for name in recorded[bus].rows]
        beside += [_witness(recorded[dip.bus]) for dip in incident.dips if dip.bus not in buses]
        # A slow stream's frames before and after lie further off.
        slack_us = {name: _SLACK_US if name in recorded[point[name].bus].screen.fast else PADDING_US for name in beside}
        spans_us = {
            name: (incident.start_us - each_us, incident.end_us + each_us) for name, each_us in slack_us.items()
        }
        spans_us |= dict.fromkeys(own, (incident.start_us - PADDING_US, incident.end_us + GAP_US))
        return [recorded[point[name].bus].of(name, *span_us) for name, span_us in spans_us.items()]


def own_terminals(network: Network, incident: Incident) -> set[str]:
    """Those of its relays and breakers, those that bound the fault, and the other ends of all their circuits."""
    devices = {*incident.devices, *(operation.relay for operation in incident.operations)}
    terminals = [network.terminal_of[device] for device in devices]
    terminals += [terminal for node in incident.nodes for _, terminal in network.links.get(node, ()) if terminal]
    terminals += [network.site.terminal[incident.fault.terminal]] if incident.fault else []
    return {end.id for node in set(map(asset_node, terminals)) for end in network.ends_of(node)}


def _witness(bus: BusFrames) -> str:
    return min(bus.rows, key=lambda name: (name not in bus.screen.fast, name not in bus.screen.quiet))
