"""A bundle's frames, by bus."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from engine.basics.arrays import groups
from engine.basics.inputs import Frames, no_extras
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
    frames = _with_summed_cts(network, frames) if network.site.couplers else frames
    numbers = np.unique(frames.terminal)
    bus_of = np.zeros(numbers[-1] + 1, dtype=np.int64)
    bus_of[numbers] = [network.bus_index[network.numbered[number].bus] for number in numbers.tolist()]
    order = np.lexsort((frames.time_us, frames.terminal, bus_of[frames.terminal]))
    return {
        network.site.buses[index].id: BusFrames(network, frames[order[rows]], protection)
        for index, rows in groups(bus_of[frames.terminal[order]])
    }


def _with_summed_cts(network: Network, frames: Frames) -> Frames:
    """Between two couplers, as in a breaker and a half, a circuit that has no CT of its own takes the sum of theirs."""
    site, frames = network.site, frames.in_order()
    sent = {network.numbered[number].id: frames[rows] for number, rows in groups(frames.terminal)}
    with_currents = {name for name, own in sent.items() if not np.isnan(own.i).all()}
    summed = []
    for terminal in (t for t in site.terminals if t.id not in with_currents):
        cts = network.summed_from(terminal, with_currents.__contains__)
        if not cts:
            continue
        times_us = reduce(np.intersect1d, (sent[ct.id].time_us for ct in cts))
        parts = [sent[ct.id][np.isin(sent[ct.id].time_us, times_us)] for ct in cts]
        phasors = np.full(parts[0].phasors.shape, np.nan, dtype=complex)
        phasors[:, 3:6] = sum(
            part.i * (-1 if ct.bus == terminal.bus else 1) for ct, part in zip(cts, parts, strict=True)
        )
        if own_bus := [part for ct, part in zip(cts, parts, strict=True) if ct.bus == terminal.bus]:
            phasors[:, :3] = own_bus[0].v
        numbers = np.full(len(times_us), network.point[terminal.id].number)
        summed.append(replace(parts[0], terminal=numbers, phasors=phasors, extras=no_extras(len(numbers))))
    return Frames.joined([frames, *summed]).in_order()
