"""All that is known of one stretch of time in one part of the network."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, NamedTuple

from config.network import Terminal
from engine.basics.clock import SECOND_US, to_us
from engine.basics.events import EventLog
from engine.basics.inputs import Event, Frames
from engine.evidence.instruments import align_clocks
from engine.evidence.recording import Recording
from engine.evidence.switches import Switches
from engine.evidence.traces import Traces
from engine.evidence.transformer import Sides
from engine.evidence.transformer_cts import mend_cts, mend_cts_under_load, sound_under_load
from engine.evidence.work import Work, bulk_effort, effort, finish
from engine.network.model import Network

if TYPE_CHECKING:
    from engine.network.solver import Solver


class Signal(NamedTuple):
    t: float
    name: str
    value: bool | float | str
    flag: str | None


class Evidence:
    """Given plain frames, it is ready at once. Given a recording, it is once `checking` has been run."""

    def __init__(
        self,
        network: Network,
        origin_us: int,
        frames: Frames | Recording,
        events: Iterable[Event],
        log: EventLog,
        taps: Mapping[str, int],
        switches: Switches | None = None,
    ) -> None:
        self.network, self.site = network, network.site
        self.origin_us, self.log, self.taps = origin_us, log, taps
        self.cycle_s = 1 / self.site.frequency_hz
        self._signals: dict[str, list[Signal]] = defaultdict(list)
        for event in sorted(events, key=lambda event: (event.time_us, event.signal)):
            self._signals[event.device].append(
                Signal(self.seconds(event.time_us), event.signal, event.value, event.flag)
            )
        self.devices = sorted(self._signals)
        self.recording = Recording().extended(network, frames) if isinstance(frames, Frames) else frames
        self.traces = Traces(self.site, origin_us, self.recording)
        # The measured terminals that showed more than load, in the site's order.
        self.stirred: list[str] = []
        self._switches = switches or Switches(network, log)
        self._solvers: dict[frozenset[str], Solver] = {}
        if isinstance(frames, Frames):
            finish(self.checking())

    def checking(self) -> Work[None]:
        """Finds the stirred terminals, and puts right the clocks, VTs and CTs that bear on them."""
        site, traces = self.site, self.traces
        for bus in self.recording.buses.values():
            _ = bus.screen
            yield bulk_effort(len(bus.frames))
        self.stirred = [name for name in traces if not traces.quiet(name)]
        picked_up_s = [s.t for device in self.devices for s in self.signals(device, ".Str", ".Op") if s.value is True]
        assets = dict.fromkeys(site.terminal[name].asset or "" for name in self.stirred)
        for line in filter(site.line.__contains__, assets):
            ends = list(filter(None, (traces.as_sent(terminal.id) for terminal in site.terminals_of(line))))
            align_clocks(ends, picked_up_s)
            yield sum(effort(len(end)) for end in ends)
        for name in self.stirred:
            yield effort(len(traces[name]))
        # A quiet unit's CTs matter only where its current is summed with others', or its relay has spoken.
        buses = {site.terminal[name].bus for name in self.stirred} | {
            self.network.terminal_of[d].bus for d in self.devices
        }
        beside = {terminal.asset for bus in buses for terminal in site.terminals_of(bus)}
        units = ((site.terminal[name].asset or "", name) for name in reversed(list(traces)))
        # In reverse, so that each unit is left with the first of its terminals.
        for unit, name in {unit: name for unit, name in units if unit in site.transformer and unit in beside}.items():
            if unit not in assets and sound_under_load(self, site.transformer[unit]):
                yield effort()
                continue
            (mend_cts if unit in assets else mend_cts_under_load)(Sides(self, site.transformer[unit], traces[name]))
            yield 4 * effort(len(traces[name]))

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

    def link_doubt(self, device: str) -> str | None:
        """Why the device's gateway may have missed an event, as the gateway's adapter has said."""
        return next((str(s.value) for s in self._signals.get(device, []) if s.name == "Link" and s.flag), None)

    def moved_s(self, device: str | None, position: str, start_s: float, end_s: float) -> float | None:
        """When a breaker first reported this position within the period."""
        moves = self.signals(device or "", "Pos")
        return next((s.t for s in moves if s.value == position and start_s <= s.t <= end_s), None)

    def is_open(self, terminal: Terminal, t: float) -> bool:
        return self.network.position(terminal, self.log, self.time_us(t)).is_open

    def bounds_feeder(self, terminal: Terminal, t: float) -> bool:
        return terminal.breaker is not None or self.is_open(terminal, t)

    def open_terminals(self, t: float) -> frozenset[str]:
        return self.network.open_terminals(self.log, self.time_us(t))

    def solver(self, t: float) -> "Solver":
        # SciPy is slow to import, and most incidents do without it.
        from engine.network.solver import Conditions, Solver

        opened = self.open_terminals(t)
        if opened not in self._solvers:
            self._solvers[opened] = Solver(self.network, Conditions(opened, self.taps))
        return self._solvers[opened]
