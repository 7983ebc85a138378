"""The frames of an episode, kept by bus, so that a wide one is never copied or sorted whole."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from engine.basics.arrays import Ints, groups
from engine.basics.clock import NEVER_US
from engine.basics.inputs import Frames
from engine.evidence.screening import Screen, screen
from engine.network.model import Network


class BusFrames:
    """It never changes, so what is worked out from it lasts from one look to the next."""

    def __init__(self, network: Network, parts: list[Frames]) -> None:
        self._network, self.parts = network, parts

    @cached_property
    def frames(self) -> Frames:
        self.parts = [Frames.joined(self.parts).in_order()]
        return self.parts[0]

    @cached_property
    def rows(self) -> dict[str, slice]:
        """Of each terminal."""
        return {self._network.site.terminals[index].id: rows for index, rows in groups(self.frames.terminal)}

    @cached_property
    def screen(self) -> Screen:
        return screen(self._network.site, self.frames)

    def of(self, terminal: str, start_us: int, end_us: int) -> Frames:
        rows = self.rows[terminal]
        first, after = rows.start + np.searchsorted(self.frames.time_us[rows], [start_us, end_us + 1])
        return self.frames[first:after]

    def between(self, start_us: int, end_us: int) -> Frames:
        return self.frames[(self.frames.time_us >= start_us) & (self.frames.time_us <= end_us)]


@dataclass(frozen=True)
class Recording:
    buses: Mapping[str, BusFrames] = field(default_factory=dict)
    # The latest stamp of each terminal, by its number, and the latest arrival of all.
    last_us: Mapping[int, int] = field(default_factory=dict)
    arrived_us: int = 0

    @property
    def end_us(self) -> int:
        return max(self.last_us.values(), default=0)

    @cached_property
    def size(self) -> int:
        return sum(len(part) for bus in self.buses.values() for part in bus.parts)

    def last_of(self, terminals: Iterable[int]) -> Ints:
        return np.array([self.last_us.get(index, NEVER_US) for index in terminals], dtype=np.int64)

    def extended(self, network: Network, frames: Frames) -> "Recording":
        if not len(frames):
            return self
        frames = frames[
            np.argsort(network.bus_of_terminal[frames.terminal] * len(network.point) + frames.terminal, kind="stable")
        ]
        buses, last_us = dict(self.buses), dict(self.last_us)
        for number, rows in groups(network.bus_of_terminal[frames.terminal]):
            bus = network.site.buses[number].id
            buses[bus] = BusFrames(network, [*(buses[bus].parts if bus in buses else ()), frames[rows]])
        runs = groups(frames.terminal)
        latest_us = np.maximum.reduceat(frames.time_us, [rows.start for _, rows in runs]).tolist()
        for (index, _), time_us in zip(runs, latest_us, strict=True):
            last_us[index] = max(time_us, last_us.get(index, time_us))
        return Recording(buses, last_us, max(self.arrived_us, int(frames.arrival_us.max())))

    def joined(self, network: Network, other: "Recording") -> "Recording":
        buses, last_us = {**self.buses, **other.buses}, {**self.last_us, **other.last_us}
        for bus in self.buses.keys() & other.buses.keys():
            buses[bus] = BusFrames(network, self.buses[bus].parts + other.buses[bus].parts)
        last_us |= {index: max(time_us, last_us[index]) for index, time_us in self.last_us.items()}
        return Recording(buses, last_us, max(self.arrived_us, other.arrived_us))
