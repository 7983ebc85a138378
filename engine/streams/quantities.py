"""What is recomputed from every frame."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from config.base import polar
from config.network import Terminal
from config.site import Site
from engine.basics.arrays import Bools, Complexes, Floats, Ints, row_numbers, take_rows
from engine.basics.inputs import CHANNELS, Frames
from engine.basics.phasors import LOOPS, divide, loop_currents, loop_voltages, sequence_rows
from engine.basics.runs import Runs
from engine.basics.table import Table
from engine.elements.distance import Distance
from engine.elements.relay import of_type

TERMINAL_QUANTITIES = (
    *(f"{channel}_{'v' if channel[0] == 'v' else 'a'}" for channel in CHANNELS),
    *("v0_v", "v1_v", "v2_v", "i0_a", "i1_a", "i2_a"),
    *(f"r_{loop.lower()}_ohm" for loop in LOOPS),
    *(f"x_{loop.lower()}_ohm" for loop in LOOPS),
    *("p_mw", "q_mvar", "power_factor", "quadrant", "frequency_hz"),
)
BUS_QUANTITIES = ("neutral_shift_pu", "voltage_pu", "negative_sequence_pu")
_ABSENT = np.array(complex(np.nan, np.nan)).tobytes()


def residual_compensation(site: Site, terminal: Terminal) -> complex:
    """k0 of the terminal's line; where it has none, the k0 that its distance relay is set to."""
    if line := site.line.get(terminal.asset or ""):
        return line.k0
    return next((polar(*zone.k0) for relay in site.relays_at(terminal.id) for zone in of_type(relay, Distance)), 0j)


class Terminals:
    """The site's terminals as columns."""

    def __init__(self, site: Site) -> None:
        self.ids = [terminal.id for terminal in site.terminals]
        self.bus_ids = [bus.id for bus in site.buses]
        bus_index = {bus: index for index, bus in enumerate(self.bus_ids)}
        self.bus = np.array([bus_index[terminal.bus] for terminal in site.terminals], dtype=np.int64)
        self.rated_v = np.array([site.bus[terminal.bus].phase_voltage_v for terminal in site.terminals])
        self.min_current_a = np.array([terminal.min_current_a for terminal in site.terminals])
        self.line_side_vt = np.array([terminal.vt == "line" for terminal in site.terminals], dtype=bool)
        self.k0 = np.array([residual_compensation(site, terminal) for terminal in site.terminals], dtype=complex)
        winding_v = np.array([terminal.open_delta_winding_v or np.nan for terminal in site.terminals])
        self.open_delta_ratio = np.where(np.isnan(winding_v), 1, self.rated_v / winding_v)


class Quantities:
    """One batch of frames, in order, with what follows from each. NaN means absent.

    The arrays have a row for each frame, but lie in memory column by column, as they are worked on.
    """

    def __init__(self, frames: Frames, terminals: Terminals) -> None:
        self.frames = frames
        self._terminals = terminals
        self.rated_v: Floats = terminals.rated_v.take(frames.terminal)
        channels = np.ascontiguousarray(frames.phasors.T, dtype=complex)
        v, i = channels[:3], channels[3:6]
        self.magnitudes: Floats = np.abs(channels).T
        self.v012: Complexes = sequence_rows(v).T
        self.i012: Complexes = sequence_rows(i).T
        self.power_va: Complexes = v[0] * i[0].conj() + v[1] * i[1].conj() + v[2] * i[2].conj()
        self._rare = frames.rows_with_extras()
        self.open_delta_v: Complexes = self.extra_phasor("v_residual")
        self.core_balance_a: Complexes = self.extra_phasor("i_residual")
        if len(self._rare):
            self.open_delta_v = self.open_delta_v * terminals.open_delta_ratio[frames.terminal]
            for sequences, residual in (self.v012, self.open_delta_v), (self.i012, self.core_balance_a):
                sequences[:, 0] = np.where(np.isnan(sequences[:, 0]), residual / 3, sequences[:, 0])
        self.v012_v: Floats = np.abs(self.v012)
        self.i012_a: Floats = np.abs(self.i012)

    @cached_property
    def runs(self) -> Runs:
        """Each terminal's rows."""
        return Runs(self.frames.terminal)

    def off_bus(self, rows: Ints | slice = slice(None)) -> Bools:
        """Where a VT on the line's side may not show its bus, as some pole carries nothing."""
        terminal, terminals = self.frames.terminal[rows], self._terminals
        if not terminals.line_side_vt.any():
            return np.zeros(len(terminal), dtype=bool)
        idle = (self.magnitudes[rows, 3:6] < terminals.min_current_a[terminal, None]).any(axis=1)
        return np.asarray(terminals.line_side_vt[terminal] & idle)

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
        rows, pairs = self.extra(key)
        # One number, seen as many, costs nothing.
        absent = np.ndarray(len(self.frames), complex, _ABSENT, strides=(0,))
        if not rows:
            return absent
        phasors, (magnitude, degrees) = absent.copy(), np.transpose(pairs)
        phasors[rows] = magnitude * np.exp(1j * np.radians(degrees))
        return phasors

    def terminal_table(self, disturbed: Bools) -> Table:
        return _TerminalTable(self, self._terminals.ids, disturbed)

    def terminal_values(self, rows: Ints) -> Floats:
        """All of TERMINAL_QUANTITIES, for these rows."""
        terminal, phasors = self.frames.terminal[rows], np.asfortranarray(take_rows(self.frames.phasors[:, :6], rows))
        magnitudes, power_va = take_rows(self.magnitudes, rows), self.power_va[rows]
        floor_a = self._terminals.min_current_a[terminal, None]
        flowing = magnitudes[:, 3:6] >= floor_a
        currents = loop_currents(phasors[:, 3:6], self._terminals.k0[terminal])
        # The residual of the other phases does not make a loop of an open pole.
        currents[:, :3] *= flowing
        loops_ohm = divide(loop_voltages(phasors[:, :3]), currents, floor_a)

        p, q, apparent_va = power_va.real, power_va.imag, np.abs(power_va)
        loaded = flowing.any(axis=1) & (apparent_va > 0)
        power_factor = np.abs(p) / np.where(loaded, apparent_va, np.nan)
        quadrant = np.where(loaded, np.where(q >= 0, 1 + (p < 0), 4 - (p < 0)), np.nan)
        return np.column_stack(
            [
                *(magnitudes, take_rows(self.v012_v, rows), take_rows(self.i012_a, rows)),
                *(loops_ohm.real, loops_ohm.imag, p / 1e6, q / 1e6, power_factor, quadrant),
                self.frames.frequency_hz[rows],
            ]
        )

    def bus_table(self, rows: Bools, disturbed: Bools) -> Table:
        """From the given rows, which hold one terminal for each bus."""
        at = row_numbers(rows)
        values = take_rows(self.v012_v, at) / self.rated_v[at, None]
        bus, ids = self._terminals.bus[self.frames.terminal[at]], self._terminals.bus_ids
        return Table("bus", ids, BUS_QUANTITIES, bus, self.frames.time_us[at], values, disturbed[at])


class _TerminalTable(Table):
    """Most frames reach no output but the trends, so the dearer columns are worked out only for the rows taken."""

    def __init__(self, quantities: Quantities, ids: Sequence[str], disturbed: Bools) -> None:
        frames = quantities.frames
        self._quantities = quantities
        # A table is frozen.
        vars(self).update(kind="terminal", ids=ids, names=TERMINAL_QUANTITIES, disturbed=disturbed)
        vars(self).update(asset=frames.terminal, time_us=frames.time_us)

    @cached_property
    def values(self) -> Floats:
        return self.values_of(np.arange(len(self)))

    def values_of(self, rows: Ints) -> Floats:
        return self._quantities.terminal_values(rows)

    def column(self, name: str) -> Floats:
        quantities, position = self._quantities, TERMINAL_QUANTITIES.index(name)
        for block in quantities.magnitudes, quantities.v012_v, quantities.i012_a:
            if position < block.shape[1]:
                return block[:, position]
            position -= block.shape[1]
        if name in ("p_mw", "q_mvar"):
            return (quantities.power_va.real if name == "p_mw" else quantities.power_va.imag) / 1e6
        return quantities.frames.frequency_hz if name == "frequency_hz" else super().column(name)
