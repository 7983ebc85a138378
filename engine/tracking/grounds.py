"""The part of an episode that is one incident's: its events, its dips, and the frames that it rests on."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from engine.analysis.dips import dips
from engine.basics.clock import to_us
from engine.basics.inputs import Event, Frames
from engine.evidence.recording import BusFrames
from engine.tracking.analysis import Finding
from engine.tracking.document import Document
from engine.tracking.episodes import GAP_US, PADDING_US
from engine.tracking.reading import SETTLE_S, Reading
from engine.tracking.revision import Revision

_NEAR_LINKS = 8
_SLACK_US = to_us(SETTLE_S)


class Grounds:
    def __init__(self, reading: Reading, finding: Finding) -> None:
        self._reading, self._finding, self._evidence = reading, finding, reading.evidence
        self._start_us, self._end_us = map(reading.evidence.time_us, (finding.start_s, finding.end_s))
        self._alone = len(reading.findings) == 1

    @cached_property
    def buses(self) -> dict[str, BusFrames]:
        recorded = self._evidence.recording.buses
        return dict(recorded) if self._alone else {bus: recorded[bus] for bus in self._near if bus in recorded}

    @cached_property
    def events(self) -> list[Event]:
        reading, from_us, until_us = self._reading, self._start_us - PADDING_US, self._end_us + GAP_US
        events = [event for event in reading.events if from_us <= event.time_us <= until_us]
        if self._alone:
            return events
        others = reading.tripped - self._finding.devices if reading.wide else ()
        return [
            e
            for e in events
            if e.device not in others and self._evidence.network.terminal_of[e.device].bus in self._near
        ]

    @cached_property
    def dips(self) -> list[Document]:
        if not (self._finding.fault or self._finding.trips):
            return []
        found = [dip | {"kv": self._evidence.site.bus[bus].kv} for bus in self.buses for dip in self._dip_at(bus)]
        return sorted(found, key=lambda dip: (-dip["depth_percent"], dip["bus"]))

    def added_to(self, revision: Revision) -> Revision:
        evidence, network, start_us = self._evidence, self._evidence.network, self._start_us - PADDING_US
        near = network.steps_from(self._finding.nodes, 2 * _NEAR_LINKS)
        devices = [device for node in near for device in network.devices_at.get(node, ())]
        found = (evidence.log.state(device, signal, start_us) for device in devices for signal in ("Pos", "FltInd"))
        states = list(filter(None, found))
        if self._reading.wide:
            frames, own = self._telling_frames(), self._finding.devices
            # That a breaker further off was closed goes without saying.
            usual = {e for e in states if e.value == "closed" and not network.terminal_of[e.device].normally_open}
            states = [state for state in states if state not in usual or state.device in own]
        else:
            frames = [bus.between(start_us, self._end_us + GAP_US) for bus in evidence.recording.buses.values()]
        return replace(
            revision,
            frames=Frames.joined(frames).in_order(),
            events=[*(replace(state, retained=True) for state in states), *self.events],
            taps={name: tap for name, tap in evidence.taps.items() if name in near},
        )

    @cached_property
    def _near(self) -> dict[str, int]:
        return self._evidence.network.steps_from(self._finding.nodes, _NEAR_LINKS)

    def _dip_at(self, name: str) -> list[Document]:
        bus, from_us, until_us = self.buses[name], self._start_us - _SLACK_US, self._end_us + PADDING_US
        low_us = bus.screen.low_us[(bus.screen.low_us >= from_us) & (bus.screen.low_us <= until_us)]
        if self._reading.wide and not self._alone:
            # In a storm, a dip that begins after this incident is another's.
            anew = (np.diff(low_us, prepend=from_us) > _SLACK_US / 2) & (low_us > self._end_us)
            until_us = int(low_us[anew].min(initial=until_us + 1)) - 1
            low_us = low_us[(low_us >= self._start_us) & (low_us <= until_us)]
        if not len(low_us):
            return []
        site = self._evidence.site
        # No witness is better than one that timed the dip to its end.
        first = dips(site, bus.of(next(iter(bus.rows)), from_us, until_us))
        return first if first and first[0]["class"] else dips(site, bus.between(from_us, until_us))

    def _telling_frames(self) -> list[Frames]:
        """All of its own terminals'. Of those beside them, and of one for each other dip, just the disturbance."""
        site, recorded = self._evidence.site, self._evidence.recording.buses
        own = [name for name in self._own_terminals() if name in self._evidence.traces]
        buses = {site.terminal[name].bus for name in own}
        beside = [name for bus in buses for name in recorded[bus].rows]
        beside += [self._witness(recorded[dip["bus"]]) for dip in self.dips if dip["bus"] not in buses]
        spans_us = dict.fromkeys(beside, (self._start_us - _SLACK_US, self._end_us + _SLACK_US))
        spans_us |= dict.fromkeys(own, (self._start_us - PADDING_US, self._end_us + GAP_US))
        for name in set(beside) - set(own):
            # A slow stream's frames before and after lie further off.
            if name not in recorded[site.terminal[name].bus].screen.fast:
                spans_us[name] = self._start_us - PADDING_US, self._end_us + PADDING_US
        return [recorded[site.terminal[name].bus].of(name, *span_us) for name, span_us in spans_us.items()]

    def _own_terminals(self) -> Iterable[str]:
        """Those of its relays and breakers, those that bound the fault, and the other ends of all their assets."""
        site, network, finding = self._evidence.site, self._evidence.network, self._finding
        devices = {*finding.devices, *(operation.relay for operation in finding.operations)}
        terminals = [network.terminal_of[device] for device in devices]
        terminals += [terminal for node in finding.nodes for _, terminal in network.links[node] if terminal]
        terminals += [site.terminal[finding.fault.terminal]] if finding.fault else []
        return {end.id for terminal in terminals for end in (terminal, *site.terminals_of(terminal.asset or ""))}

    @staticmethod
    def _witness(bus: BusFrames) -> str:
        return min(bus.rows, key=lambda name: (name not in bus.screen.fast, name not in bus.screen.quiet))
