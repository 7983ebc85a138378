"""A grid of any size, and its traffic with faults occurring.

Substations stand in a 132 kV ring, with an infeed at every second one. Each has 20 terminals: two line ends, two
transformers to 11 kV, a capacitor bank and 13 feeders. The ring repeats, so a fault is solved once on a short ring,
and what it changes is added wherever it strikes. Faults that overlap in time and place are therefore only approximate.
"""

import struct
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from pydantic_core import to_json

from adapters.message import Message
from config.site import Site
from engine.basics.clock import SECOND_US, rfc3339, to_us
from engine.basics.inputs import CHANNELS
from engine.network.faults import ShortCircuit
from engine.network.model import Network
from engine.network.solver import Conditions, Solver
from tests.support.c37118 import SIX, Pdc, Station, sealed

RATE_HZ = 50
FRAME_US = SECOND_US // RATE_HZ
TERMINALS_PER_SUBSTATION = 20
DELAY_US = to_us(0.04)
OPERATES_S, OPENS_S = 0.03, 0.072

_FEEDERS = 13
_STATIONS_PER_PDC = 250
_SOLVED_SUBSTATIONS = 14
_LINE_KM, _Z1, _Z0 = 40, 0.06 + 0.38j, 0.24 + 1.15j
_TAP = 10
_MEASUREMENT_US = 10 * SECOND_US
_NOISE_PU, _SLIP_HZ = 0.0005, 0.02


def _zone(name, reach_pu, delay_s):
    k0 = (_Z0 - _Z1) / (3 * _Z1)
    settings = {"shape": "mho", "reach_ohm": round(abs(_Z1) * _LINE_KM * reach_pu, 2), "angle_deg": 81}
    compensation = [round(abs(k0), 3), round(float(np.angle(k0, deg=True)), 1)]
    return {"id": name, "type": "distance", **settings, "delay_s": delay_s, "k0": compensation}


def _overcurrent(name, quantity, pickup_a, tms):
    curve = {"curve": "iec_standard_inverse", "tms": tms}
    return {"id": name, "type": "overcurrent", "quantity": quantity, "pickup_a": pickup_a, **curve}


def site_tables(terminals):
    """The site file's contents. The count is a multiple of 40, and 80 at least."""
    count, odd = divmod(terminals, TERMINALS_PER_SUBSTATION)
    if odd or count % 2 or count < 4:
        raise ValueError(f"{terminals} terminals do not make four or more substations in pairs")
    names = "buses", "sources", "lines", "transformers", "capacitors", "terminals", "relays"
    tables = {name: [] for name in names}

    def bay(name, asset, bus, prefix=None, *elements):
        tables["terminals"].append(
            {"id": name, "bus": bus, "breaker": f"CB-{name}"} | ({"asset": asset} if asset else {})
        )
        if elements:
            relay = {"id": f"{prefix}-{name}", "terminal": name, "trips": [f"CB-{name}"], "elements": list(elements)}
            tables["relays"].append(relay)

    for n in range(count):
        hv, lv = f"S{n}", f"S{n}-11"
        tables["buses"] += [{"id": hv, "kv": 132}, {"id": lv, "kv": 11, "earthing": "resistance"}]
        if n % 2 == 0:
            tables["sources"].append({"id": f"G{n}", "bus": hv, "z1_ohm": [0.4, 4.5], "z0_ohm": [0.6, 5.5]})
        constants = {"z1_ohm_per_km": [_Z1.real, _Z1.imag], "z0_ohm_per_km": [_Z0.real, _Z0.imag]}
        ends = {"from": hv, "to": f"S{(n + 1) % count}", "length_km": _LINE_KM}
        tables["lines"].append({"id": f"L{n}", **ends, **constants, "c1_nf_per_km": 9.5, "c0_nf_per_km": 6.5})
        for line in f"L{(n - 1) % count}", f"L{n}":
            bay(f"{line}-{hv}", line, hv, "21", _zone("Z1", 0.8, 0), _zone("Z2", 1.2, 0.4))
        for name in f"T{n}A", f"T{n}B":
            plate = {"mva": 20, "vector_group": "Dyn11", "impedance_percent": 12, "lv_neutral_ohm": [12.7, 0]}
            heat = {"top_oil_rise_k": 50, "winding_gradient_k": 18, "load_loss_kw": 110, "no_load_loss_kw": 15}
            more = {"taps": {"count": 17, "nominal": 9, "step_percent": 1.25}, "thermal": {"cooling": "ONAF", **heat}}
            tables["transformers"].append({"id": name, "hv": hv, "lv": lv, **plate, **more})
            bay(f"{name}-HV", name, hv, "87", {"id": "DIF", "type": "differential", "pickup_pu": 0.3, "slope": 0.3})
            bay(f"{name}-LV", name, lv, "51", _overcurrent("OC", "phase", 1600, 0.3))
        tables["capacitors"].append({"id": f"C{n}", "bus": lv, "mvar": 5})
        bay(f"C{n}-11", f"C{n}", lv)
        for feeder in range(_FEEDERS):
            elements = _overcurrent("OC", "phase", 400, 0.1), _overcurrent("EF", "earth", 60, 0.1)
            bay(f"F{n}-{feeder}", None, lv, "51", *elements)
    return {"version": 1, "frequency_hz": 50, "name": f"{terminals} terminals", **tables}


def site_of(terminals, **tables):
    return Site.model_validate(site_tables(terminals) | tables)


@cache
def _solved(substations, fault=None, open_line=None):
    """The seven channels of each terminal of a short ring. Only an earthed winding has the seventh."""
    site = site_of(substations * TERMINALS_PER_SUBSTATION)
    loads = {t.id: (1.2 + 0.1 * (n % 20 - 7)) * (1 + 0.3j) for n, t in enumerate(site.terminals) if not t.asset}
    opened = [terminal.id for terminal in site.terminals_of(open_line)]
    network = Solver(Network(site), Conditions(opened, dict.fromkeys(site.transformer, _TAP), loads))
    solution = network.solve(fault) if fault else network.healthy()
    rows = []
    for terminal in site.terminals:
        currents = solution.terminal_current_a(terminal.id)
        neutral = -currents.sum() if terminal.id.endswith("-LV") else np.nan
        rows.append([*solution.voltage_v(terminal.bus), *currents, neutral])
    return np.array(rows)


@dataclass(frozen=True)
class Fault:
    """On line `L<line>`. Zone 1 trips both ends, and the line is switched back in after `dead_s`."""

    at_s: float
    line: int
    type: str = "AG"
    fraction: float = 0.5
    dead_s: float = 20

    @property
    def opened_s(self):
        return self.at_s + OPENS_S


def spread_faults(terminals, count, from_s, to_s):
    """Evenly in time, of the usual mix of types, and each as far round the ring from the last few as may be."""
    lines = terminals // TERMINALS_PER_SUBSTATION
    stride = next(step for step in range(round(0.38 * lines), lines) if np.gcd(step, lines) == 1)
    types, fractions = ("AG", "BG", "BC", "CG", "CAG", "AG", "ABC"), (0.35, 0.5, 0.65)
    return [
        Fault(from_s + (to_s - from_s) * n / count, (1 + n * stride) % lines, types[n % 7], fractions[n % 3])
        for n in range(count)
    ]


class Traffic:
    """What the devices send. Frames are numbered from 0, at `start_us`, and messages bear their arrival."""

    def __init__(self, terminals, start_us, faults=()):
        self.ids = [terminal["id"] for terminal in site_tables(terminals)["terminals"]]
        self.start_us, self.faults = start_us - start_us % FRAME_US, list(faults)
        self._substations = terminals // TERMINALS_PER_SUBSTATION
        self._short = min(self._substations, _SOLVED_SUBSTATIONS)
        pair = _solved(self._short)[: 2 * TERMINALS_PER_SUBSTATION]
        self._healthy = np.tile(pair, (self._substations // 2, 1))
        self.has_neutral = ~np.isnan(self._healthy[:, 6])
        random = np.random.default_rng(0)
        # Each instrument has an error of its own, and noise that repeats after a prime number of frames.
        errors = random.normal(0, 0.001, (2, terminals, len(CHANNELS)))
        self._gains = 1 + errors[0] + 1j * errors[1]
        self._noise = 1 + random.normal(0, _NOISE_PU, (terminals + 251, len(CHANNELS)))
        self._events = sorted(event for fault in self.faults for event in self._story(fault))

    def time_us(self, frame):
        return self.start_us + frame * FRAME_US

    def phasors(self, first, count):
        """By frame, terminal and channel, smeared over two cycles as by a protection-class PMU."""
        frames = np.arange(first, first + count)
        times_s = frames / RATE_HZ
        seen = np.tile(self._healthy, (count, 1, 1))
        for fault in self.faults:
            edges_s = np.array([fault.at_s, fault.opened_s, fault.opened_s + fault.dead_s])
            if edges_s[0] - 0.02 < times_s[-1] and times_s[0] < edges_s[-1] + 0.02:
                edge = np.clip((times_s[:, None] - edges_s) * RATE_HZ, -1, 1)
                passed = (1 + edge + np.sin(np.pi * edge) / np.pi) / 2
                rows, changes = self._changes(fault)
                seen[:, rows] += np.einsum("fs,stc->ftc", -np.diff(passed), changes)
        seen *= self._gains
        for row, frame in zip(seen, frames, strict=True):
            row *= self._noise[frame % 251 :][: len(row)] * np.exp(2j * np.pi * _SLIP_HZ * frame / RATE_HZ)
        return seen

    def json(self, first, count, per_message=1):
        """A message for each terminal and `per_message` frames; one frame goes as an object, and more as an array."""
        phasors = self.phasors(first, count)
        pairs = np.stack([np.abs(phasors).round(2), np.angle(phasors, deg=True).round(3)], axis=-1)
        shapes = [
            '{"time":"%s",' + "".join(f'"{name}":[%r,%r],' for name in CHANNELS[:width]) + '"frequency_hz":50.02}'
            for width in (6, 7)
        ]
        messages = []
        for start in range(0, count, per_message):
            block = pairs[start : start + per_message].reshape(-1, len(self.ids), 14).swapaxes(0, 1).tolist()
            stamps = [rfc3339(self.time_us(first + start + n)) for n in range(len(block[0]))]
            arrival_us = self.time_us(first + start + len(stamps) - 1) + DELAY_US
            for name, neutral, rows in zip(self.ids, self.has_neutral.tolist(), block, strict=True):
                shape, width = shapes[neutral], 12 + 2 * neutral
                text = ",".join([shape % (stamp, *row[:width]) for stamp, row in zip(stamps, rows, strict=True)])
                payload = text if per_message == 1 else f"[{text}]"
                messages.append(Message(f"grid/phasors/{name}", payload.encode(), arrival_us))
        return messages

    def c37118(self, first, count):
        """A message for each frame of each PDC, in floating point and polar form. The site needs `pmus`."""
        # Pdc.data gives the same bytes, but goes station by station, which takes longer than the service does.
        phasors = self.phasors(first, count)
        stations = np.zeros(phasors.shape[:2], [("stat", ">u2"), ("pairs", ">f4", (7, 2)), ("frequency", ">f4", 2)])
        stations["pairs"][..., 0], stations["pairs"][..., 1] = np.abs(phasors), np.angle(phasors)
        stations["frequency"][..., 0] = 50 + _SLIP_HZ
        sent = np.ones((len(self.ids), stations.itemsize), dtype=bool)
        sent[~self.has_neutral, -16:-8] = False
        messages = []
        for frame, raw in enumerate(stations.view(np.uint8).reshape(count, *sent.shape), first):
            for n, (name, pdc) in enumerate(self._pdcs.items()):
                own, time_us = slice(n * _STATIONS_PER_PDC, (n + 1) * _STATIONS_PER_PDC), self.time_us(frame)
                body = raw[own][sent[own]].tobytes()
                head = struct.pack(
                    ">BBHHII", 0xAA, pdc.version, len(body) + 16, pdc.idcode, *divmod(time_us, SECOND_US)
                )
                messages.append(Message(f"grid/c37118/{name}", sealed(head + body), time_us + DELAY_US))
        return messages

    def configurations(self):
        """What each PDC sends before its data."""
        return [Message(f"grid/c37118/{name}", pdc.configuration(), self.start_us) for name, pdc in self._pdcs.items()]

    @property
    def pmus(self):
        return [{"stream": name} for name in self._pdcs]

    @cached_property
    def _pdcs(self):
        channels = [(*SIX, "IN") if neutral else SIX for neutral in self.has_neutral]
        stations = [Station(name, n + 1, own) for n, (name, own) in enumerate(zip(self.ids, channels, strict=True))]
        starts = range(0, len(stations), _STATIONS_PER_PDC)
        return {f"pdc{n}": Pdc(stations[start:][:_STATIONS_PER_PDC], n + 1) for n, start in enumerate(starts)}

    def retained(self):
        """What the broker holds at the start: every breaker is closed."""
        payload = to_json({"time": rfc3339(self.start_us - 3600 * SECOND_US), "signal": "Pos", "value": "closed"})
        return [Message(f"grid/events/CB-{name}", payload, self.start_us, True, 1) for name in self.ids]

    def events(self, first, count):
        """The relays' and breakers' events during these frames, and each transformer's gauges every 10 s."""
        from_us, to_us = self.time_us(first), self.time_us(first + count)
        sent = [(at_us, f"events/{device}", body) for at_us, device, body in self._events if from_us <= at_us < to_us]
        sent = [(at_us, topic, dict(body)) for at_us, topic, body in sent]
        units = 2 * self._substations
        gap_us = _MEASUREMENT_US // units
        for turn in range(-(-(from_us - self.start_us) // gap_us), -(-(to_us - self.start_us) // gap_us)):
            drift_k = 0.1 * (turn // units % 3)
            gauges = {"oti_c": 45 + drift_k, "wti_c": 54 + drift_k, "ambient_c": 20 + drift_k, "tap": _TAP}
            name = f"T{turn % units // 2}{'AB'[turn % 2]}"
            sent.append((self.start_us + turn * gap_us, f"measurements/{name}", gauges))
        return [
            Message(f"grid/{topic}", to_json({"time": rfc3339(at_us), **body}), at_us + DELAY_US, False, 1)
            for at_us, topic, body in sorted(sent, key=lambda each: each[0])
        ]

    def _story(self, fault):
        for bus in fault.line, (fault.line + 1) % self._substations:
            relay, breaker = f"21-L{fault.line}-S{bus}", f"CB-L{fault.line}-S{bus}"
            for after_s, device, signal, value in (
                *((0.01, relay, f"{zone}.Str", True) for zone in ("Z1", "Z2")),
                (OPERATES_S, relay, "Z1.Op", True),
                (OPENS_S + 0.01, breaker, "Pos", "open"),
                *((OPENS_S + 0.015, relay, signal, False) for signal in ("Z1.Str", "Z2.Str", "Z1.Op")),
                (OPENS_S + fault.dead_s + 0.01, breaker, "Pos", "closed"),
            ):
                yield self.start_us + to_us(fault.at_s + after_s), device, (("signal", signal), ("value", value))

    def _changes(self, fault):
        """The terminals that a fault reaches, and what it adds to them while it burns and while its line is out."""
        middle = (self._short - 1) // 4 * 2 + fault.line % 2
        short_circuit = ShortCircuit(f"L{middle}", fault.type, fault.fraction, 0.5)
        states = np.array([_solved(self._short, short_circuit), _solved(self._short, open_line=f"L{middle}")])
        rows = (np.arange(states.shape[1]) + (fault.line - middle) * TERMINALS_PER_SUBSTATION) % len(self.ids)
        return rows, states - _solved(self._short)
