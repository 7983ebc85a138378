"""All that is known of one stretch of time in one part of the network."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from config.base import polar
from config.network import Terminal
from engine.arrays import groups
from engine.clock import SECOND_US, to_us
from engine.events import EventLog
from engine.evidence.instruments import align_clocks, mend_voltages
from engine.evidence.trace import Trace
from engine.evidence.transformer import Sides
from engine.evidence.transformer_cts import mend_cts
from engine.inputs import Event, Frames
from engine.network.topology import Topology
from engine.phasors import to_sequences

if TYPE_CHECKING:
    from engine.network.solver import Network


class Signal(NamedTuple):
    t: float
    name: str
    value: bool | float | str
    flag: str | None


class Evidence:
    def __init__(
        self,
        topology: Topology,
        origin_us: int,
        frames: Frames,
        events: Iterable[Event],
        log: EventLog,
        taps: Mapping[str, int],
    ) -> None:
        self.topology, self.site = topology, topology.site
        self.origin_us, self.log, self.taps = origin_us, log, taps
        self.cycle_s = 1 / self.site.frequency_hz
        self._signals: dict[str, list[Signal]] = defaultdict(list)
        for event in sorted(events, key=lambda event: (event.time_us, event.signal)):
            self._signals[event.device].append(
                Signal(self.seconds(event.time_us), event.signal, event.value, event.flag)
            )
        self.traces = self._traces(frames)
        picked_up_s = [s.t for device in self.devices for s in self.signals(device, ".Str", ".Op") if s.value is True]
        align_clocks(self.site, self.traces, picked_up_s)
        mend_voltages(self.site, self.traces)
        # In reverse, so that each unit is left with the first of its terminals.
        firsts = {trace.terminal.asset or "": trace for trace in reversed(self.traces.values())}
        for name, trace in firsts.items():
            if name in self.site.transformer:
                mend_cts(Sides(self, self.site.transformer[name], trace))
        self._networks: dict[frozenset[str], Network] = {}

    @property
    def devices(self) -> list[str]:
        return sorted(self._signals)

    def seconds(self, time_us: int) -> float:
        return (time_us - self.origin_us) / SECOND_US

    def time_us(self, t: float) -> int:
        return self.origin_us + to_us(t)

    def signals(self, device: str, *endings: str) -> list[Signal]:
        """What a device said that counts as evidence."""
        said = self._signals.get(device, [])
        return [s for s in said if s.flag in (None, "clock") and s.name.endswith(endings or "")]

    def flagged(self, device: str) -> bool:
        return any(signal.flag in ("test", "invalid") for signal in self._signals.get(device, []))

    def moved_s(self, device: str | None, position: str, start_s: float, end_s: float) -> float | None:
        """When a breaker first reported this position within the period."""
        moves = self.signals(device or "", "Pos")
        return next((s.t for s in moves if s.value == position and start_s <= s.t <= end_s), None)

    def is_open(self, terminal: Terminal, t: float) -> bool:
        state = self.log.state(terminal.device, "Pos", self.time_us(t)) if terminal.device else None
        return state.value == "open" if state and state.value in ("open", "closed") else terminal.normally_open

    def bounds_feeder(self, terminal: Terminal, t: float) -> bool:
        return terminal.breaker is not None or self.is_open(terminal, t)

    def open_terminals(self, t: float) -> frozenset[str]:
        return frozenset(terminal.id for terminal in self.site.terminals if self.is_open(terminal, t))

    def network(self, t: float) -> "Network":
        # SciPy is slow to import, and most incidents do without it.
        from engine.network.solver import Conditions, Network

        opened = self.open_terminals(t)
        if opened not in self._networks:
            self._networks[opened] = Network(self.site, Conditions(opened, self.taps))
        return self._networks[opened]

    def _traces(self, frames: Frames) -> dict[str, Trace]:
        t = (frames.time_us - self.origin_us) / SECOND_US
        turn = np.exp(-1j * _slip_rad_per_s(frames) * t)
        x = frames.phasors * turn[:, None]
        extras = [
            sent | {"it": polar(*sent["it"]) * turn[row]} if sent and "it" in sent else sent
            for row, sent in enumerate(frames.extras)
        ]
        traces = {}
        for index, rows in groups(frames.terminal):
            terminal = self.site.terminals[index]
            rated_v = self.site.bus[terminal.bus].phase_voltage_v
            traces[terminal.id] = Trace.of(terminal, rated_v, self.cycle_s, t[rows], x[rows], extras[rows])
        return traces


def _slip_rad_per_s(frames: Frames) -> float:
    """How fast every phasor turns because the frequency is off nominal."""
    reference = to_sequences(np.where(np.isnan(frames.v), frames.i, frames.v))[:, 1]
    gap_s, sizes = np.diff(frames.time_us) / SECOND_US, np.abs(reference)
    steady = (
        (np.diff(frames.terminal) == 0) & (gap_s <= 1.1) & (np.abs(np.diff(sizes)) < 0.01 * sizes[1:]) & (sizes[1:] > 5)
    )
    if not steady.any():
        return 0.0
    rates = np.angle(reference[1:][steady] / reference[:-1][steady]) / gap_s[steady]
    # The mean of the middle half: steps are left out, and noise averages away.
    return float(np.sort(rates)[len(rates) // 4 : len(rates) - len(rates) // 4].mean())
