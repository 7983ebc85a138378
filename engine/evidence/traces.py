"""Every terminal's trace, each made when it is first asked for."""

from collections.abc import Iterator, Mapping
from copy import copy
from functools import cached_property

import numpy as np

from config.base import polar
from engine.basics.clock import SECOND_US
from engine.basics.inputs import Frames
from engine.basics.phasors import sequence_rows
from engine.evidence.cleaning import CLEAR_CYCLES, SLOW_GAP_S
from engine.evidence.instruments import Voltages
from engine.evidence.recording import BusFrames
from engine.evidence.trace import Trace
from engine.network.model import Network

# The frequency is the same all over the grid, and this many frames give it well.
_FRAMES_FOR_SLIP = 10_000
# A phasor whose size moves more is turned by a step too, and a smaller one's angle is noise.
_STEADY_SHARE, _LEAST_V_OR_A = 0.01, 5


class Traces(Mapping[str, Trace]):
    def __init__(self, network: Network, origin_us: int, recorded: Mapping[str, BusFrames]) -> None:
        site = network.site
        self._site, self._points, self._origin_us, self._recorded = site, network.point, origin_us, recorded
        self.cycle_s = 1 / site.frequency_hz
        self._buses = {
            p.id: p.bus for p in network.point.values() if p.bus in recorded and p.id in recorded[p.bus].rows
        }
        self._quiet = {name for bus in recorded.values() for name in bus.screen.quiet}
        self._plain = {name for bus in recorded.values() for name in bus.screen.quiet & bus.screen.fast}
        self._as_sent: dict[str, Trace] = {}
        self._mended: dict[str, Trace] = {}
        self._spans_s: dict[str, tuple[float, float]] = {}
        self._voltages = Voltages(site, self.as_sent)

    def __getitem__(self, name: str) -> Trace:
        if name not in self._mended:
            trace = self.as_sent(name)
            if trace is None:
                raise KeyError(name)
            self._voltages.mend(trace)
            self._mended[name] = trace
        return self._mended[name]

    def __contains__(self, name: object) -> bool:
        return name in self._buses

    def __iter__(self) -> Iterator[str]:
        return iter(self._buses)

    def __len__(self) -> int:
        return len(self._buses)

    def as_sent(self, name: str) -> Trace | None:
        """The same trace, without mending its voltages if that is yet to be done."""
        if name in self._buses and name not in self._as_sent and name not in self._mended:
            bus, terminal = self._bus(name), self._site.terminal[name]
            frames = bus.frames[bus.rows[name]]
            t = (frames.time_us - self._origin_us) / SECOND_US
            turn, extras = np.exp(-1j * self._slip_rad_per_s * t), frames.extras.tolist()
            for row in frames.extras.nonzero()[0].tolist():
                if "it" in extras[row]:
                    extras[row] = extras[row] | {"it": polar(*extras[row]["it"]) * turn[row]}
            rated_v, x = self._points[name].rated_v, frames.phasors * turn[:, None]
            self._as_sent[name] = Trace.of(terminal, rated_v, self.cycle_s, t, x, extras)
            self._as_sent[name].slip_hz = self._slip_rad_per_s / (2 * np.pi)
        return self._as_sent.get(name)

    def replaced(self, traces: Mapping[str, Trace]) -> "Traces":
        other = copy(self)
        other._mended = {**self._mended, **traces}
        other._buses = self._buses | {name: trace.terminal.bus for name, trace in traces.items()}
        return other

    def quiet(self, name: str) -> bool:
        """Whether it showed nothing but load following its voltage."""
        return name in self._quiet

    def plain(self, name: str) -> bool:
        """Whether it is quiet and has a frame in every cycle, so that its first and last say all about its gaps."""
        return name in self._plain

    def first_frame(self, name: str) -> Frames:
        bus = self._bus(name)
        return bus.frames[bus.rows[name].start : bus.rows[name].start + 1]

    def balanced(self, bus: str) -> bool:
        return bus in self._recorded and self._recorded[bus].screen.balanced

    def span_s(self, name: str) -> tuple[float, float]:
        """The times of its first and last frame."""
        if not self.quiet(name):
            return float(self[name].t[0]), float(self[name].t[-1])
        if name not in self._spans_s:
            first_us, last_us = self._bus(name).frames.time_us[self._bus(name).rows[name]][[0, -1]].tolist()
            self._spans_s[name] = (first_us - self._origin_us) / SECOND_US, (last_us - self._origin_us) / SECOND_US
        return self._spans_s[name]

    def covers(self, name: str, start_s: float, end_s: float) -> bool:
        """Whether some frame's state held at some time in this period."""
        if not self.plain(name):
            return bool(self[name].during(start_s, end_s).any())
        (first_s, last_s), margin_s = self.span_s(name), CLEAR_CYCLES * self.cycle_s
        return last_s + margin_s > start_s and first_s - margin_s < end_s

    def _bus(self, name: str) -> BusFrames:
        return self._recorded[self._buses[name]]

    @cached_property
    def _slip_rad_per_s(self) -> float:
        """How fast every phasor turns because the frequency is off nominal."""
        parts: list[np.ndarray] = []
        for _, bus in sorted(self._recorded.items()):
            parts.append(_steady_turning(bus.frames))
            if sum(map(len, parts)) > _FRAMES_FOR_SLIP:
                break
        rates = np.sort(np.concatenate(parts))
        # The mean of the middle half: steps are left out, and noise averages away.
        return float(rates[len(rates) // 4 : len(rates) - len(rates) // 4].mean()) if len(rates) else 0.0


def _steady_turning(frames: Frames) -> np.ndarray:
    reference = sequence_rows(np.where(np.isnan(frames.v), frames.i, frames.v).T)[1]
    gap_s, sizes = np.diff(frames.time_us) / SECOND_US, np.abs(reference)
    steady = (np.diff(frames.terminal) == 0) & (gap_s <= SLOW_GAP_S)
    steady &= (np.abs(np.diff(sizes)) < _STEADY_SHARE * sizes[1:]) & (sizes[1:] > _LEAST_V_OR_A)
    return np.asarray(np.angle(reference[1:][steady] / reference[:-1][steady]) / gap_s[steady])
