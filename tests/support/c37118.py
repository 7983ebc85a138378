"""Writes IEEE C37.118.2 frames in bulk. It shares no code with the decoder, and tshark checks what it writes.

    for name, pdc in pdcs(terminal_ids).items():       # the site needs `pmus: [{stream: <name>}]` for each
        payloads = [pdc.configuration(), *pdc.data(times_us, phasors)]      # for the topic grid/c37118/<name>

`phasors` is complex, [time, station, channel] or [time, channel of any station].
"""

import struct
from binascii import crc_hqx
from dataclasses import dataclass

import numpy as np

SIX = ("VA", "VB", "VC", "IA", "IB", "IC")
_KIND_OF_CONFIGURATION = {1: 2, 2: 3, 3: 5}


def sealed(raw):
    return raw + crc_hqx(raw, 0xFFFF).to_bytes(2)


def framed(kind, idcode, body, version=2):
    return sealed(struct.pack(">BBHHII", 0xAA, kind << 4 | version, len(body) + 16, idcode, 1_780_000_000, 0) + body)


@dataclass(frozen=True)
class Station:
    name: str
    idcode: int = 1
    # Those whose names begin with I are currents.
    channels: tuple = SIX
    polar: bool = True
    floating: bool = True
    float_frequency: bool = True
    float_analogs: bool = True
    analogs: int = 0
    digitals: tuple = ()
    volts_per_bit: float = 10
    amps_per_bit: float = 0.5
    nominal_hz: int = 50
    # For CFG-3 alone: each channel's component (0 to 2 sequences, 4 to 6 phases), and an angle to take off.
    components: tuple = ()
    offset_rad: float = 0

    @property
    def words(self):
        return -(-len(self.digitals) // 16)

    @property
    def steps(self):
        return [self.amps_per_bit if name.startswith("I") else self.volts_per_bit for name in self.channels]

    def described(self, third):
        def text(name):
            return bytes([len(name.encode())]) + name.encode() if third else name.encode().ljust(16)[:16]

        form = self.polar | self.floating << 1 | self.float_analogs << 2 | self.float_frequency << 3
        labels = [*self.digitals, *[""] * (16 * self.words - len(self.digitals))]
        raw = text(self.name) + struct.pack(">H", self.idcode) + bytes(16 * third)
        raw += struct.pack(">4H", form, len(self.channels), self.analogs, self.words)
        raw += b"".join(map(text, [*self.channels, *(f"AN{n}" for n in range(self.analogs)), *labels]))
        for n, (name, step) in enumerate(zip(self.channels, self.steps, strict=True)):
            current = name.startswith("I")
            if third:
                component = self.components[n] if self.components else 4 + n % 3
                raw += struct.pack(">2xBxff", current << 3 | component, 1 if self.floating else step, self.offset_rad)
            else:
                raw += struct.pack(">I", current << 24 | round(step * 1e5))
        raw += (struct.pack(">ff", 1, 0) if third else struct.pack(">I", 1)) * self.analogs
        raw += b"\0\0\xff\xff" * self.words
        if third:
            raw += struct.pack(">3fcii", 0, 0, 0, b"P", 40_000, 20_000)
        return raw + struct.pack(">HH", self.nominal_hz == 50, 0)

    def measured(self, phasors, frequency_hz, stat, bits):
        """This station's columns of the data frames, as bytes."""
        count, absent = len(phasors), np.isnan(phasors)
        phasors = phasors * np.exp(1j * self.offset_rad) / (1 if self.floating else np.array(self.steps))
        angle = np.angle(phasors) * (1 if self.floating else 1e4)
        pairs = np.stack([abs(phasors), angle] if self.polar else [phasors.real, phasors.imag], axis=-1)
        if not self.floating:
            pairs[absent] = -0x8000
        frequency = np.column_stack([frequency_hz, np.zeros(count)])
        if not self.float_frequency:
            frequency[:, 0] = np.nan_to_num((frequency_hz - self.nominal_hz) * 1000, nan=-0x8000)
        columns = [
            stat.astype(">u2"),
            _numbers(pairs, self.floating),
            _numbers(frequency, self.float_frequency),
            _numbers(np.full((count, self.analogs), 7), self.float_analogs),
            (bits[:, None] >> 16 * np.arange(self.words)).astype(">u2"),
        ]
        return [np.frombuffer(column.tobytes(), np.uint8).reshape(count, -1) for column in columns]


def _numbers(values, floating):
    return values.astype(">f4") if floating else np.round(values).astype(int).astype(">u2")


@dataclass(frozen=True)
class Pdc:
    stations: list
    idcode: int = 7
    rate: int = 50
    time_base: int = 1_000_000
    version: int = 2

    def configuration(self, number=2, fragment_bytes=65_000):
        """CFG-1, 2 or 3. A long CFG-3 is several frames."""
        body = struct.pack(">IH", self.time_base, len(self.stations))
        body += b"".join(station.described(number == 3) for station in self.stations) + struct.pack(">h", self.rate)
        bodies = [body]
        if number == 3:
            parts = [body[start : start + fragment_bytes] for start in range(0, len(body), fragment_bytes)]
            indices = [*range(1, len(parts)), 0xFFFF] if parts[1:] else [0]
            bodies = [index.to_bytes(2) + part for index, part in zip(indices, parts, strict=True)]
        return b"".join(framed(_KIND_OF_CONFIGURATION[number], self.idcode, body, self.version) for body in bodies)

    def data(self, times_us, phasors, frequency_hz=50.0, stat=0, bits=0, time_quality=0):
        """One frame for each time. The frequency, STAT and digital bits are broadcast to [time, station]."""
        times_us = np.asarray(times_us, dtype=np.int64)
        count = len(times_us)
        phasors = np.asarray(phasors, dtype=complex).reshape(count, -1)
        others = [np.broadcast_to(values, (count, len(self.stations))) for values in (frequency_hz, stat, bits)]
        fraction = (times_us % 10**6 * self.time_base + 500_000) // 10**6
        stamps = np.column_stack([times_us // 10**6, fraction | time_quality << 24]).astype(">u4")
        columns, first = [stamps.view(np.uint8)], 0
        for n, station in enumerate(self.stations):
            own = phasors[:, first : first + len(station.channels)]
            columns += station.measured(own, *(values[:, n] for values in others))
            first += len(station.channels)
        rows = np.hstack(columns)
        head = struct.pack(">BBHH", 0xAA, self.version, rows.shape[1] + 8, self.idcode)
        return [sealed(head + row.tobytes()) for row in rows]


def pdcs(terminals, per_stream=250, rate=50, **form):
    """Streams by name, with one station for each terminal, named after it. A CFG-2 has room for 436 of these."""
    stations = [Station(name, n + 1, **form) for n, name in enumerate(terminals)]
    starts = range(0, len(stations), per_stream)
    return {f"pdc{n}": Pdc(stations[start : start + per_stream], n + 1, rate) for n, start in enumerate(starts)}
