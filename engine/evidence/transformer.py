"""A transformer's terminals, side by side."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from config.network import Terminal
from config.site import Site
from config.transformers import Transformer
from engine.basics.arrays import Bools, Complexes
from engine.evidence.line_ends import LEAST_SPILL_A
from engine.evidence.screening import Protection
from engine.evidence.trace import Trace
from engine.evidence.traces import Traces
from engine.incident import Signal
from engine.network.matching import rated_a, referred_a
from engine.network.windings import Winding, windings_of

# More spill than magnetising current and the CTs' errors make under load.
_SPILL_PU = 0.1
# An earthing's impedance lies between a resistor's 0 degrees and a winding's 90: within 60 of halfway, with a margin.
_EARTHING_ANGLE_DEG, _PASSIVE_COSINE = 45, 0.5


class Measurements(Protocol):
    """What is needed of the evidence, which cannot be whole until its transformers' CTs have been checked."""

    site: Site
    traces: Traces
    taps: Mapping[str, int]
    protection: Callable[[str], Protection]

    def signals(self, device: str, *endings: str) -> list[Signal]: ...

    def is_open(self, terminal: Terminal, t: float) -> bool: ...


@dataclass
class Sides:
    """Every array follows the frames of `trace`, and is NaN where a side is unknown."""

    evidence: Measurements
    unit: Transformer
    trace: Trace

    @cached_property
    def tap(self) -> int | None:
        return self.evidence.taps.get(self.unit.id)

    @cached_property
    def windings(self) -> list[Winding]:
        """Those that have a bus."""
        return [winding for winding in windings_of(self.evidence.site, self.unit, self.tap) if winding.bus]

    @cached_property
    def traces(self) -> list[Trace | None]:
        at_bus = {t.bus: self.evidence.traces.get(t.id) for t in self.evidence.site.terminals_of(self.unit.id)}
        return [at_bus.get(winding.bus or "") for winding in self.windings]

    @property
    def tertiary_unmeasured(self) -> bool:
        return len(self.traces) > 2 and self.traces[2] is None

    @property
    def own(self) -> int:
        return self.unit.buses.index(self.trace.terminal.bus)

    @property
    def phasors(self) -> Complexes:
        """By side, frame and channel. An unmeasured side that is open carries nothing."""
        found = np.full((len(self.windings), *self.trace.x.shape), np.nan, dtype=complex)
        terminals = {terminal.bus: terminal for terminal in self.evidence.site.terminals_of(self.unit.id)}
        for side, (winding, trace) in enumerate(zip(self.windings, self.traces, strict=True)):
            if trace:
                found[side] = self.trace.x if side == self.own else trace.beside(self.trace)
            elif terminal := terminals.get(winding.bus or ""):
                found[side, [self.evidence.is_open(terminal, t) for t in self.trace.t], 3:6] = 0
        return found

    def matched_pu(self, to: int, nominal: bool = False, zero_sequence: bool = False) -> Complexes:
        """Each side's currents in the phases of one winding, in pu of the rating. They sum to zero in a sound unit."""
        windings = windings_of(self.evidence.site, self.unit, None) if nominal else self.windings
        sides = zip(self.phasors[:, :, 3:6], windings, strict=False)
        referred = [referred_a(i, winding, windings[to], zero_sequence) for i, winding in sides]
        return np.asarray(np.array(referred) / rated_a(self.unit, windings[to]), dtype=complex)

    def earth_zone(self, side: int) -> list[int]:
        """The sides that share this one's star point."""
        return [0, 1] if self.unit.windings.auto and side < 2 else [side]

    def earth_currents_a(self, side: int) -> tuple[Complexes, Complexes]:
        """The residual into a winding from its lines, and the current into it from earth."""
        phasors = self.phasors[self.earth_zone(side)]
        residual_a, neutrals_a = phasors[:, :, 3:6].sum(axis=(0, 2)), phasors[:, :, 6]
        neutral_a = np.where(np.isnan(neutrals_a[0]), neutrals_a[-1], neutrals_a[0])
        if not self.windings[side].earthed:
            # A delta has no neutral, but an earthing transformer may stand inside its CTs.
            unsent_a = np.where(takes_power(phasors[0, :, :3].mean(axis=1), residual_a), np.nan, 0)
            neutral_a = np.where(np.isnan(neutral_a), unsent_a, neutral_a)
        if (trace := self.traces[side]) and self.evidence.protection(trace.terminal.id).fifth_ct:
            # The fifth CT, which takes the load's own neutral current out of the sum, is not among ours.
            spilling = np.abs(self.matched_pu(side).sum(axis=0)).max(axis=1) > _SPILL_PU
            neutral_a = np.where(spilling, neutral_a, np.nan)
        return residual_a, neutral_a

    def neighbours_a(self) -> Complexes:
        """The current into `trace`'s terminal as the bus's other measured terminals have it, by Kirchhoff."""
        site, traces = self.evidence.site, self.evidence.traces
        others = [traces.get(t.id) for t in site.terminals_of(self.trace.terminal.bus) if t is not self.trace.terminal]
        currents_a = [other.beside(self.trace)[:, 3:6] for other in others if other and not np.isnan(other.i).all()]
        return np.asarray(-np.sum(currents_a, axis=0)) if currents_a else np.full_like(self.trace.i, np.nan)


def takes_power(v0: Complexes, residual_a: Complexes) -> Bools:
    """As a sound earthed winding does in the zero sequence; a fault gives it out."""
    passive = np.cos(np.angle(v0 * residual_a.conj()) - np.radians(_EARTHING_ANGLE_DEG)) > _PASSIVE_COSINE
    return np.asarray(passive & (np.abs(residual_a) > LEAST_SPILL_A))
