"""All that is known of one stretch of time in one part of the network."""

from collections import defaultdict
from collections.abc import Callable, Container, Mapping
from copy import copy
from functools import partial
from typing import TYPE_CHECKING, Self

from config.network import Terminal
from config.protection import Relay
from config.site import Site
from engine.basics.clock import SECOND_US, to_us
from engine.basics.facts import Fact
from engine.evidence.bundle import Bundle
from engine.evidence.instruments import align_clocks
from engine.evidence.recording import by_bus
from engine.evidence.screening import Protection
from engine.evidence.trace import Trace
from engine.evidence.traces import Traces
from engine.evidence.transformer import Sides
from engine.evidence.transformer_cts import mend_cts, mend_cts_under_load, sound_under_load
from engine.incident import Signal

if TYPE_CHECKING:
    from engine.network.solver import Solver

# A breaker has reported by this long after its poles have moved.
REPORTS_MOVE_S = 0.1


class Evidence:
    """A bundle, with its frames cleaned and its instruments checked. Times count from the bundle's origin."""

    def __init__(self, bundle: Bundle, protection: Callable[[Site, str], Protection]) -> None:
        self.bundle, self.network, self.site = bundle, bundle.network, bundle.network.site
        self.origin_us, self.log, self.taps = bundle.origin_us, bundle.log, bundle.taps
        self.protection: Callable[[str], Protection] = partial(protection, self.site)
        self.cycle_s = 1 / self.site.frequency_hz
        self.events = sorted(bundle.events, key=lambda event: (event.time_us, event.device, event.signal))
        self._signals: dict[str, list[Signal]] = defaultdict(list)
        for event in (event for event in self.events if not self.network.only_alarms(event, self.log)):
            self._signals[event.device].append(
                Signal(self.seconds(event.time_us), event.signal, event.value, event.flag)
            )
        self.devices = sorted(self._signals)
        self.recorded = by_bus(self.network, bundle.frames, self.protection)
        self.traces = Traces(self.network, self.origin_us, self.recorded)
        # The measured terminals that showed more than load, in the site's order.
        self.stirred = [name for name in self.traces if not self.traces.quiet(name)]
        self._solvers: dict[tuple[frozenset[str], frozenset[str]], Solver] = {}
        self._ever_open = {name for name, switch in self.network.switch.items() if switch.ever_open(self.log)}
        self._check_instruments()

    def _check_instruments(self) -> None:
        """Puts right the clocks, VTs and CTs that bear on the stirred terminals."""
        site, traces = self.site, self.traces
        picked_up_s = [s.t for device in self.devices for s in self.signals(device, ".Str", ".Op") if s.value is True]
        assets = dict.fromkeys(site.terminal[name].asset or "" for name in self.stirred)
        for line in filter(site.line.__contains__, assets):
            align_clocks(list(filter(None, (traces.as_sent(end.id) for end in site.terminals_of(line)))), picked_up_s)
        # A quiet unit's CTs matter only where its current is summed with others', or its relay has spoken.
        buses = {traces[name].terminal.bus for name in self.stirred}
        buses |= {self.network.terminal_of[device].bus for device in self.devices}
        beside = {terminal.asset for bus in buses for terminal in site.terminals_of(bus)}
        # In reverse, so that each unit is left with the first of its terminals.
        firsts = {site.terminal[name].asset or "": name for name in reversed(list(traces))}
        for unit, name in (
            (site.transformer[u], name) for u, name in firsts.items() if u in site.transformer and u in beside
        ):
            if unit.id in assets:
                mend_cts(Sides(self, unit, traces[name]), [traces[other] for other in self.stirred])
            elif not sound_under_load(self, unit):
                mend_cts_under_load(Sides(self, unit, traces[name]))

    def with_traces(self, traces: Mapping[str, Trace]) -> Self:
        if not traces:
            return self
        other = copy(self)
        other.traces = self.traces.replaced(traces)
        return other

    def timing(self, buses: Container[str]) -> bool:
        """Whether some element at these buses is still picked up."""
        devices = (device for device in self.devices if self.network.terminal_of[device].bus in buses)
        return any({(device, s.name): s.value for device in devices for s in self.signals(device, ".Str")}.values())

    def seconds(self, time_us: int) -> float:
        return (time_us - self.origin_us) / SECOND_US

    def time_us(self, t: float) -> int:
        return self.origin_us + to_us(t)

    def signals(self, device: str, *endings: str) -> list[Signal]:
        """What a device said that counts as evidence."""
        said = self._signals.get(device, [])
        return [s for s in said if s.flag in (None, "clock") and s.name.endswith(endings or "")]

    def unheard(self, relay: Relay) -> Fact | None:
        """Why a trip of this relay might not have reached us."""
        said = self._signals.get(relay.id, [])
        if not relay.reports_events:
            return Fact("reports_no_events")
        # A gateway's adapter says when it may have missed an event.
        if doubt := next((str(signal.value) for signal in said if signal.name == "Link" and signal.flag), None):
            return Fact("gateway_doubt", doubt=doubt)
        return Fact("events_flagged") if any(signal.flag in ("test", "invalid") for signal in said) else None

    def moved_s(self, device: str | None, position: str, start_s: float, end_s: float) -> float | None:
        """When a breaker first reported this position within the period."""
        moves = self.signals(device or "", "Pos")
        return next((s.t for s in moves if s.value == position and start_s <= s.t <= end_s), None)

    def is_open(self, terminal: Terminal, t: float) -> bool:
        return terminal.id in self._ever_open and self.network.position(terminal, self.log, self.time_us(t)).is_open

    def stays_open(self, terminal: Terminal, t: float) -> bool:
        """A breaker that closes onto a fault reports so only after the current has begun."""
        return self.is_open(terminal, t) and self.is_open(terminal, t + REPORTS_MOVE_S)

    def bounds_feeder(self, terminal: Terminal, t: float) -> bool:
        return terminal.breaker is not None or self.is_open(terminal, t)

    def open_terminals(self, t: float) -> frozenset[str]:
        return frozenset(name for name in self._ever_open if self.is_open(self.site.terminal[name], t))

    def earthed(self, t: float) -> frozenset[str]:
        return self.network.earthed(self.log, self.time_us(t))

    def as_set(self, relay: Relay, t: float) -> Relay:
        """In the setting group that it had last reported, if the site has that one."""
        group = self.network.setting_group(relay, self.log, self.time_us(t))
        return relay.in_group(group) if group and group in relay.groups else relay

    def tripped_by(self, relay: Relay, t: float) -> list[str]:
        return self.network.tripped_by(relay, partial(self.is_open, t=t))

    def solver(self, t: float) -> "Solver":
        # SciPy is slow to import, and most incidents do without it.
        from engine.network.solver import Conditions, Solver

        state = opened, earthed = self.open_terminals(t), self.earthed(t)
        if state not in self._solvers:
            self._solvers[state] = Solver(self.network, Conditions(opened, self.taps, earthed=earthed))
        return self._solvers[state]
