"""The whole site, with look-ups by id."""

from collections import defaultdict
from functools import cached_property
from typing import Annotated, Literal

from pydantic import ConfigDict, Field

from config.base import FromText, Id, Model
from config.diagram import Position
from config.gateways import Gateway
from config.indicators import Fpi
from config.machines import Generator, Motor
from config.network import Bus, Capacitor, Coupler, Coupling, Line, Reactor, Source, Terminal
from config.pmus import Pmu
from config.protection import Relay
from config.recorders import Recorder
from config.timing import BreakerTiming, Timing
from config.transformers import EarthingTransformer, Transformer

# The tables whose rows have ids, and what one row of each is called.
KIND_OF_TABLE = {
    "buses": "bus",
    "sources": "source",
    "lines": "line",
    "couplers": "coupler",
    "transformers": "transformer",
    "earthing_transformers": "earthing_transformer",
    "capacitors": "capacitor",
    "reactors": "reactor",
    "generators": "generator",
    "motors": "motor",
    "terminals": "terminal",
    "fpis": "fpi",
    "relays": "relay",
}


class AlarmRule(Model):
    """Overrides an alarm's defaults. The further keys are the alarm's own, and its check validates them."""

    model_config = ConfigDict(extra="allow")

    code: str
    assets: tuple[Id, ...] | None = Field(None, description="Absent: every asset")


class Site(Model):
    version: Annotated[Literal[1], FromText]
    frequency_hz: Annotated[Literal[50, 60], FromText]
    name: str | None = None
    timing: Timing = Timing()
    buses: tuple[Bus, ...] = ()
    sources: tuple[Source, ...] = ()
    lines: tuple[Line, ...] = ()
    couplings: tuple[Coupling, ...] = ()
    couplers: tuple[Coupler, ...] = ()
    transformers: tuple[Transformer, ...] = ()
    earthing_transformers: tuple[EarthingTransformer, ...] = ()
    capacitors: tuple[Capacitor, ...] = ()
    reactors: tuple[Reactor, ...] = ()
    generators: tuple[Generator, ...] = ()
    motors: tuple[Motor, ...] = ()
    terminals: tuple[Terminal, ...] = ()
    fpis: tuple[Fpi, ...] = ()
    relays: tuple[Relay, ...] = ()
    breaker_timings: tuple[BreakerTiming, ...] = ()
    alarms: tuple[AlarmRule, ...] = ()
    pmus: tuple[Pmu, ...] = ()
    gateways: tuple[Gateway, ...] = ()
    recorders: tuple[Recorder, ...] = ()
    positions: tuple[Position, ...] = ()

    @cached_property
    def bus(self) -> dict[str, Bus]:
        return {bus.id: bus for bus in self.buses}

    @cached_property
    def line(self) -> dict[str, Line]:
        return {line.id: line for line in self.lines}

    @cached_property
    def coupler(self) -> dict[str, Coupler]:
        return {coupler.id: coupler for coupler in self.couplers}

    @cached_property
    def transformer(self) -> dict[str, Transformer]:
        return {transformer.id: transformer for transformer in self.transformers}

    @cached_property
    def terminal(self) -> dict[str, Terminal]:
        return {terminal.id: terminal for terminal in self.terminals}

    @cached_property
    def relay(self) -> dict[str, Relay]:
        return {relay.id: relay for relay in self.relays}

    @cached_property
    def terminal_index(self) -> dict[str, int]:
        return {terminal.id: index for index, terminal in enumerate(self.terminals)}

    @cached_property
    def kind(self) -> dict[str, str]:
        """What each id in the site names."""
        kinds = {row.id: kind for table, kind in KIND_OF_TABLE.items() for row in getattr(self, table)}
        kinds |= {t.earth_switch: "switch" for t in self.terminals if t.earth_switch}
        kinds |= {t.fuse.id: "fuse" for t in self.terminals if t.fuse}
        return kinds | {t.device: "breaker" if t.breaker else "switch" for t in self.terminals if t.device}

    def winding_kv(self, unit: Transformer, bus: str) -> float:
        """The rated voltage of the winding at this bus."""
        own_kv = unit.hv_kv if bus == unit.hv else unit.lv_kv if bus == unit.lv else unit.tertiary and unit.tertiary.kv
        return own_kv or self.bus[bus].kv

    def breaker_allowance_s(self, breaker: str) -> float:
        own = (timing.allowance_s for timing in self.breaker_timings if timing.breaker == breaker)
        return next(own, self.timing.breaker_allowance_s)

    def terminals_of(self, asset_or_bus: str) -> list[Terminal]:
        return self._terminals_by_owner.get(asset_or_bus, [])

    def relays_at(self, terminal: str) -> list[Relay]:
        return self._relays_by_terminal.get(terminal, [])

    @cached_property
    def _terminals_by_owner(self) -> dict[str, list[Terminal]]:
        owned = defaultdict(list)
        for terminal in self.terminals:
            owned[terminal.bus].append(terminal)
            if terminal.asset:
                owned[terminal.asset].append(terminal)
        return dict(owned)

    @cached_property
    def _relays_by_terminal(self) -> dict[str, list[Relay]]:
        relays = defaultdict(list)
        for relay in self.relays:
            relays[relay.terminal].append(relay)
        return dict(relays)
