"""Bad weather on the benchmarks' grid: faults on feeders as well as on lines, and the verdicts that are due."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from adapters.payloads.stamps import stamp_us
from engine.basics.clock import to_us
from engine.elements.relay import elements_of
from engine.network.faults import ShortCircuit
from tests.benchmarks.grid import TERMINALS_PER_SUBSTATION, Traffic, _solved, site_of, spread_faults

# A line is switched back in before its neighbour is struck, or the sum of the two would be no state of the grid.
_DEAD_S = 1.0
# A substation's terminals: two line ends, each transformer's HV and LV, a capacitor, and the feeders.
_TRANSFORMERS, _FIRST_FEEDER, _FEEDERS = slice(2, 6), 7, 13
_SHORT_RING = 4
_OPERATES_S, _CLEARS_S = 0.02, 0.05


@cache
def _feeder_fault(substation, fault_type):
    """What a fault just outside an 11 kV bus adds to each terminal of its substation, and its own current."""
    fault = ShortCircuit(f"S{substation}-11", fault_type, 0, 1.5)
    change = np.nan_to_num(_solved(_SHORT_RING, fault) - _solved(_SHORT_RING))
    site = site_of(_SHORT_RING * TERMINALS_PER_SUBSTATION)
    at_bus = [site.terminal_index[terminal.id] for terminal in site.terminals_of(fault.asset)]
    current_a, (phase, earth) = -change[at_bus, 3:6].sum(axis=0), elements_of(site.relay["51-F0-0"]).values()
    element, size_a = (earth, abs(current_a.sum())) if fault_type[1] == "G" else (phase, np.abs(current_a).max())
    return change, current_a, element.id, float(element.operating_time_s(size_a))


@dataclass(frozen=True)
class FeederFault:
    """Its inverse-time relay trips it, and it stays out."""

    at_s: float
    substation: int
    feeder: int
    type: str
    dead_s: float = 3600

    @cached_property
    def solved(self):
        return _feeder_fault(2 + self.substation % 2, self.type)

    @property
    def terminal(self):
        return f"F{self.substation}-{self.feeder}"

    @property
    def opened_s(self):
        return self.at_s + self.solved[3] + _OPERATES_S + _CLEARS_S


def weather(terminals, count, from_s, to_s):
    """Evenly in time, on lines and on feeders by turns."""
    substations, gap_s = terminals // TERMINALS_PER_SUBSTATION, (to_s - from_s) / count
    faults = []
    for n, fault in enumerate(spread_faults(terminals, -(-count // 2), from_s, to_s)):
        place = (fault.line + substations // 4) % substations, n % _FEEDERS
        faults.append(type(fault)(fault.at_s, fault.line, fault.type, fault.fraction, _DEAD_S))
        faults.append(FeederFault(fault.at_s + gap_s, *place, ("AG", "BC", "CG", "ABC")[n % 4]))
    return faults[:count]


class Weather(Traffic):
    def due(self, fault):
        """The fault's asset, and the verdict on each relay."""
        if isinstance(fault, FeederFault):
            return fault.terminal, {f"51-{fault.terminal}": "correct"}
        ends = fault.line, (fault.line + 1) % self._substations
        return f"L{fault.line}", {f"21-L{fault.line}-S{bus}": "correct" for bus in ends}

    def fault_of(self, incident):
        """None unless the incident is one of the faults, rightly named and judged."""
        found, at_us = incident["fault"] or {}, stamp_us(incident["time"])
        said = found.get("asset"), {operation["relay"]: operation["verdict"] for operation in incident["operations"]}
        cleared = all(breaker["result"] == "cleared" for breaker in incident["breakers"])
        for fault in self.faults:
            if abs(self.start_us + to_us(fault.at_s) - at_us) < to_us(0.04) and self.due(fault) == said:
                return fault if cleared and found["type"] == fault.type else None
        return None

    def _story(self, fault):
        if not isinstance(fault, FeederFault):
            yield from super()._story(fault)
            return
        relay, element = f"51-{fault.terminal}", fault.solved[2]
        for at_s, device, signal, value in (
            (fault.at_s + 0.01, relay, f"{element}.Str", True),
            (fault.opened_s - _CLEARS_S, relay, f"{element}.Op", True),
            (fault.opened_s + 0.01, f"CB-{fault.terminal}", "Pos", "open"),
            *((fault.opened_s + 0.015, relay, f"{element}.{signal}", False) for signal in ("Str", "Op")),
        ):
            yield self.start_us + to_us(at_s), device, (("signal", signal), ("value", value))

    def _changes(self, fault):
        if not isinstance(fault, FeederFault):
            return super()._changes(fault)
        change, current_a, *_ = fault.solved
        size, solved_at = TERMINALS_PER_SUBSTATION, 2 + fault.substation % 2
        rows = np.arange(size) + fault.substation * size
        states = np.zeros((2, size, change.shape[1]), dtype=complex)
        states[0] = change[solved_at * size :][:size]
        states[0, _FIRST_FEEDER + fault.feeder, 3:6] += current_a
        healthy, feeder = self._healthy[rows, 3:6], _FIRST_FEEDER + fault.feeder
        # Once it is out, the transformers carry that much less.
        states[1, feeder, 3:6] = -healthy[feeder]
        states[1, _TRANSFORMERS, 3:6] = healthy[_TRANSFORMERS] * healthy[feeder, 0] / healthy[[3, 5], 0].sum()
        states[1, 0, 3:6] = -states[1, [2, 4], 3:6].sum(axis=0)
        # The 132 kV lines bring the change in, and their far ends must show it too.
        far, passing = [rows[0] - size + 1, rows[0] + size], np.zeros((2, 2, change.shape[1]), dtype=complex)
        passing[..., 3:6] = -states[:, :2, 3:6]
        return np.append(rows, far) % len(self.ids), np.concatenate([states, passing], axis=1)
