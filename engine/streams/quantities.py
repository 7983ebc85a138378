"""What is recomputed from every frame."""

from typing import Any

import numpy as np

from config.base import polar
from config.network import Terminal
from config.site import Site
from engine.arrays import Bools, Complexes, Floats
from engine.inputs import CHANNELS, Frames
from engine.phasors import LOOPS, divide, loop_currents, loop_voltages, to_sequences
from engine.table import Table

TERMINAL_QUANTITIES = (
    *(f"{channel}_{'v' if channel[0] == 'v' else 'a'}" for channel in CHANNELS),
    *("v0_v", "v1_v", "v2_v", "i0_a", "i1_a", "i2_a"),
    *(f"r_{loop.lower()}_ohm" for loop in LOOPS),
    *(f"x_{loop.lower()}_ohm" for loop in LOOPS),
    *("p_mw", "q_mvar", "power_factor", "quadrant", "frequency_hz"),
)
BUS_QUANTITIES = ("neutral_shift_pu", "voltage_pu", "negative_sequence_pu")


def residual_compensation(site: Site, terminal: Terminal) -> complex:
    """k0 of the terminal's line; where it has none, the k0 that its distance relay is set to."""
    if line := site.line.get(terminal.asset or ""):
        return line.k0
    return next((polar(*zone.k0) for relay in site.relays_at(terminal.id) for zone in relay.zones), 0j)


class Terminals:
    """The site's terminals as columns."""

    def __init__(self, site: Site) -> None:
        self.ids = [terminal.id for terminal in site.terminals]
        self.bus_ids = [bus.id for bus in site.buses]
        bus_index = {bus: index for index, bus in enumerate(self.bus_ids)}
        self.bus = np.array([bus_index[terminal.bus] for terminal in site.terminals], dtype=np.int64)
        self.rated_v = np.array([site.bus[terminal.bus].phase_voltage_v for terminal in site.terminals])
        self.min_current_a = np.array([terminal.min_current_a for terminal in site.terminals])
        self.k0 = np.array([residual_compensation(site, terminal) for terminal in site.terminals], dtype=complex)
        winding_v = np.array([terminal.open_delta_winding_v or np.nan for terminal in site.terminals])
        self.open_delta_ratio = np.where(np.isnan(winding_v), 1, self.rated_v / winding_v)


class Quantities:
    """One batch of frames, in order, with what follows from each. NaN means absent."""

    def __init__(self, frames: Frames, terminals: Terminals) -> None:
        self.frames = frames
        self._terminals = terminals
        self.rated_v: Floats = terminals.rated_v[frames.terminal]
        self.magnitudes: Floats = np.abs(frames.phasors)
        self.v012: Complexes = to_sequences(frames.v)
        self.i012: Complexes = to_sequences(frames.i)
        self._rare = np.flatnonzero(frames.extras.astype(bool))
        self.open_delta_v: Complexes = self.extra_phasor("v_residual")
        self.core_balance_a: Complexes = self.extra_phasor("i_residual")
        if len(self._rare):
            self.open_delta_v *= terminals.open_delta_ratio[frames.terminal]
            for sequences, residual in (self.v012, self.open_delta_v), (self.i012, self.core_balance_a):
                sequences[:, 0] = np.where(np.isnan(sequences[:, 0]), residual / 3, sequences[:, 0])
        self.power_va: Complexes = np.einsum("np,np->n", frames.v, frames.i.conj())

        floor_a = terminals.min_current_a[frames.terminal, None]
        flowing = self.magnitudes[:, 3:6] >= floor_a
        currents = loop_currents(frames.i, terminals.k0[frames.terminal])
        # The residual of the other phases does not make a loop of an open pole.
        currents[:, :3] *= flowing
        self.loops_ohm: Complexes = divide(loop_voltages(frames.v), currents, floor_a)

        p, q, apparent_va = self.power_va.real, self.power_va.imag, np.abs(self.power_va)
        loaded = flowing.any(axis=1) & (apparent_va > 0)
        self.power_factor: Floats = np.abs(p) / np.where(loaded, apparent_va, np.nan)
        self.quadrant: Floats = np.where(loaded, np.where(q >= 0, 1 + (p < 0), 4 - (p < 0)), np.nan)

    def extra(self, key: str) -> tuple[list[int], list[Any]]:
        """The rows that carry this rare value, and the values."""
        extras = self.frames.extras
        rows = [row for row in self._rare.tolist() if key in extras[row]]
        return rows, [extras[row][key] for row in rows]

    def extra_numbers(self, key: str, width: int = 1) -> Floats:
        rows, values = self.extra(key)
        numbers = np.full((len(self.frames), width), np.nan)
        numbers[rows] = np.reshape(values, (-1, width))
        return numbers

    def extra_phasor(self, key: str) -> Complexes:
        phasors = np.full(len(self.frames), complex(np.nan, np.nan))
        rows, pairs = self.extra(key)
        if rows:
            magnitude, degrees = np.transpose(pairs)
            phasors[rows] = magnitude * np.exp(1j * np.radians(degrees))
        return phasors

    def terminal_table(self, disturbed: Bools) -> Table:
        frames = self.frames
        values = np.column_stack(
            [
                *(self.magnitudes, np.abs(self.v012), np.abs(self.i012), self.loops_ohm.real, self.loops_ohm.imag),
                *(self.power_va.real / 1e6, self.power_va.imag / 1e6, self.power_factor, self.quadrant),
                frames.frequency_hz,
            ]
        )
        ids = self._terminals.ids
        return Table("terminal", ids, TERMINAL_QUANTITIES, frames.terminal, frames.time_us, values, disturbed)

    def bus_table(self, rows: Bools, disturbed: Bools) -> Table:
        """From the given rows, which hold one terminal for each bus."""
        values = np.abs(self.v012[rows]) / self.rated_v[rows, None]
        bus, ids = self._terminals.bus[self.frames.terminal[rows]], self._terminals.bus_ids
        return Table("bus", ids, BUS_QUANTITIES, bus, self.frames.time_us[rows], values, disturbed[rows])
