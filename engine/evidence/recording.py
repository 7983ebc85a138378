"""A bundle's frames, by bus."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from engine.basics.arrays import groups
from engine.basics.inputs import Frames
from engine.evidence.screening import Protection, screen
from engine.network.model import Network


class BusFrames:
    def __init__(self, network: Network, frames: Frames, protection: Callable[[str], Protection]) -> None:
        self.frames = replace(frames, phasors=frames.phasors.astype(complex, copy=False)).in_order()
        # Of each terminal.
        self.rows = {network.numbered[number].id: rows for number, rows in groups(self.frames.terminal)}
        self.screen = screen(network.site, list(self.rows), self.frames, protection)

    def of(self, terminal: str, start_us: int, end_us: int) -> Frames:
        rows = self.rows[terminal]
        first, after = rows.start + np.searchsorted(self.frames.time_us[rows], [start_us, end_us + 1])
        return self.frames[first:after]

    def between(self, start_us: int, end_us: int) -> Frames:
        return self.frames[(self.frames.time_us >= start_us) & (self.frames.time_us <= end_us)]


def by_bus(network: Network, parts: Sequence[Frames], protection: Callable[[str], Protection]) -> dict[str, BusFrames]:
    frames = Frames.joined(parts)
    if not len(frames):
        return {}
    numbers = np.unique(frames.terminal)
    bus_of = np.zeros(numbers[-1] + 1, dtype=np.int64)
    bus_of[numbers] = [network.bus_index[network.numbered[number].bus] for number in numbers.tolist()]
    order = np.lexsort((frames.time_us, frames.terminal, bus_of[frames.terminal]))
    return {
        network.site.buses[index].id: BusFrames(network, frames[order[rows]], protection)
        for index, rows in groups(bus_of[frames.terminal[order]])
    }
