"""The simulated plant, and the messages that its devices send."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from config.base import polar
from config.network import Terminal
from config.site import Site
from engine.basics.arrays import Complexes
from engine.basics.clock import SECOND_US, rfc3339, to_us
from engine.basics.inputs import CHANNELS
from engine.network.faults import ShortCircuit
from engine.network.model import Network
from engine.network.solver import Conditions, Solution, Solver
from engine.plant.thermal.model import ThermalModel

FRAME_US = 20_000
# A protection-class PMU weighs two cycles with a triangle.
_WINDOW_US = 20_000
_MEASUREMENT_US = 2 * SECOND_US
_AMBIENT_C = 27.0
_NOISE_PU = 0.0005

Sent = tuple[str, Any, bool]


@dataclass
class Plant:
    """What the script may change."""

    loads_mva: dict[str, complex]
    taps: dict[str, int]
    open_terminals: set[str]
    fault: ShortCircuit | None = None
    muted: set[str] = field(default_factory=set)
    extra_oil_k: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Cue:
    at_s: float
    action: Callable[["Grid"], object]


class Grid:
    def __init__(self, site: Site, start_us: int, cues: Iterable[Cue], say: Callable[[str], None]) -> None:
        self.site, self.say = site, say
        self.plant = Plant(
            loads_mva={"Works": 14 + 4j, **{bus.id: 1.2 + 0.4j for bus in site.buses if bus.id.startswith("RMU")}},
            taps={transformer.id: 11 for transformer in site.transformers},
            open_terminals={terminal.id for terminal in site.terminals if terminal.normally_open},
        )
        self._measured = [terminal for terminal in site.terminals if terminal.breaker]
        self._start_us = self._cue_us = self._frame_us = start_us - start_us % FRAME_US
        self._cues = iter(cues)
        self._next_cue = next(self._cues, None)
        self._random = np.random.default_rng(0)
        self._outbox: list[tuple[int, Sent]] = []
        self._states = [(0, self._solve())]
        for terminal in site.terminals:
            if terminal.device:
                self.signal(terminal.device, "Pos", "open" if terminal.normally_open else "closed")
        for fpi in site.fpis:
            self.signal(fpi.id, "FltInd", False)

    def signal(self, device: str, signal: str, value: object, late_s: float = 0) -> None:
        payload = {"time": rfc3339(self._cue_us), "signal": signal, "value": value}
        self.send(f"events/{device}", payload, signal in ("Pos", "FltInd"), late_s)

    def send(self, topic: str, payload: Any, retain: bool = False, late_s: float = 0) -> None:
        self._outbox.append((self._cue_us + to_us(late_s), (topic, payload, retain)))

    def switch(self, terminal_id: str, position: str) -> None:
        self.plant.open_terminals.discard(terminal_id)
        self.plant.open_terminals |= {terminal_id} if position == "open" else set()
        self.signal(self.site.terminal[terminal_id].device or "", "Pos", position)

    def advance(self, now_us: int) -> list[Sent]:
        """The messages that are due: topic below the prefix, payload, and whether it is retained."""
        while self._next_cue and self._start_us + to_us(self._next_cue.at_s) <= now_us:
            self._cue_us = self._start_us + to_us(self._next_cue.at_s)
            self._next_cue.action(self)
            self._states = [*self._states[-30:], (self._cue_us, self._solve())]
            self._next_cue = next(self._cues, None)
        sent = [message for due_us, message in self._outbox if due_us <= now_us]
        self._outbox = [(due_us, message) for due_us, message in self._outbox if due_us > now_us]

        frames: dict[str, list[dict[str, Any]]] = {terminal.id: [] for terminal in self._measured}
        while self._frame_us + _WINDOW_US <= now_us:
            phasors = self._seen_at(self._frame_us)
            for terminal, row in zip(self._measured, phasors, strict=True):
                pairs = np.column_stack([np.abs(row), np.angle(row, deg=True)])[np.isfinite(row)].round(2).tolist()
                frames[terminal.id].append(
                    {"time": rfc3339(self._frame_us), **dict(zip(CHANNELS, pairs, strict=False))}
                )
            if self._frame_us % _MEASUREMENT_US == 0:
                sent += self._measurements(phasors)
            self._frame_us += FRAME_US
        heard = {name: items for name, items in frames.items() if items and name not in self.plant.muted}
        return sent + [(f"phasors/{name}", items, False) for name, items in heard.items()]

    def _solve(self) -> Complexes:
        plant = self.plant
        emfs_pu = {"West-grid": polar(1.02, 3), "East-grid": polar(1.01, 0)}
        network = Solver(Network(self.site), Conditions(plant.open_terminals, plant.taps, plant.loads_mva, emfs_pu))
        solution = network.solve(plant.fault) if plant.fault else network.healthy()
        return np.array([self._phasors(solution, terminal) for terminal in self._measured])

    def _phasors(self, solution: Solution, terminal: Terminal) -> list[complex]:
        unit, neutral_a = self.site.transformer.get(terminal.asset or ""), complex(np.nan)
        if unit and terminal.bus == unit.lv:
            neutral_a = -sum(solution.current_a(unit.id, bus).sum() for bus in unit.buses[not unit.windings.auto :])
        return [*solution.voltage_v(terminal.bus), *solution.terminal_current_a(terminal.id), neutral_a]

    def _seen_at(self, time_us: int) -> Complexes:
        starts = np.clip((np.array([start_us for start_us, _ in self._states]) - time_us) / _WINDOW_US, -1, 1)
        weight_before = np.where(starts < 0, (1 + starts) ** 2 / 2, 1 - (1 - starts) ** 2 / 2)
        weight_before[0] = 0
        phasors = np.tensordot(np.diff(weight_before, append=1), [state for _, state in self._states], axes=1)
        return np.asarray(phasors * (1 + _NOISE_PU * self._random.standard_normal(phasors.shape)))

    def _measurements(self, phasors: Complexes) -> list[Sent]:
        """The gauges follow the load at once, which no real oil does."""
        sent: list[Sent] = []
        for terminal, row in zip(self._measured, phasors, strict=True):
            unit = self.site.transformer.get(terminal.asset or "")
            if unit and unit.thermal and terminal.bus == unit.lv and not self.plant.fault:
                load_pu = abs(row[3]) * 3 * self.site.bus[unit.lv].phase_voltage_v / (unit.mva * 1e6)
                state = ThermalModel.of(unit.thermal).steady(load_pu, _AMBIENT_C)
                oti_c = round(state.top_oil_c + self.plant.extra_oil_k.get(unit.id, 0), 1)
                payload = {"oti_c": oti_c, "wti_c": round(oti_c + state.wti_gradient_k, 1), "ambient_c": _AMBIENT_C}
                stamp = {"time": rfc3339(self._frame_us), "tap": self.plant.taps[unit.id]}
                sent.append((f"measurements/{unit.id}", stamp | payload, False))
        return sent
