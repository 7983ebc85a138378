"""Writes COMTRADE records of known content, from phasors that change in steps."""

import io
import zipfile
from dataclasses import dataclass, field
from datetime import timedelta
from itertools import pairwise

import numpy as np

from engine.basics.clock import EPOCH
from tests.support.build import START_US, balanced, rect

NAMES = ("VA", "VB", "VC", "IA", "IB", "IC")
STORED = {"ASCII": ("<i4", 99_000), "BINARY": ("<i2", 32_000), "BINARY32": ("<i4", 2e9), "FLOAT32": ("<f4", 1)}
E_V = 132e3 / np.sqrt(3)
LOAD = [*balanced(E_V), *balanced(300, -20)]
DEAD = [*balanced(E_V), 0, 0, 0]


def faulted(kind, amperes=4000, source_ohm=8, base=LOAD):
    """A fault of this type ahead of the bay, fed from a source behind it."""
    phases = ["ABC".index(letter) for letter in kind.rstrip("G")]
    change = np.zeros(3, complex)
    change[phases] = np.array(balanced(amperes, -78))[phases]
    if len(kind) == 2 and kind[1] != "G":
        change[phases] -= change[phases].mean()
    return np.array(base) + np.append(-change * rect(source_ohm, 84), change)


def sampled(states, time_s, hz=50, tau_s=0.04, slip_hz=0):
    """`states` holds (from when, phasors). A current that grows has an offset; one that stops waits for a zero."""
    turn = np.sqrt(2) * np.exp(2j * np.pi * (hz + slip_hz) * time_s)
    waves = (np.array(states[0][1], complex)[:, None] * turn).real
    for (_, before), (at_s, phasors) in pairwise(states):
        first = int(np.searchsorted(time_s, at_s))
        for row, phasor in enumerate(phasors if first < len(time_s) else ()):
            new, start = (phasor * turn).real, first
            if row >= 3 and abs(phasor) > abs(before[row]):
                new[first:] += (waves[row, first] - new[first]) * np.exp((time_s[first] - time_s[first:]) / tau_s)
            elif row >= 3 and abs(phasor) < 0.02 * abs(before[row]):
                start += int(np.argmax(waves[row, first:] * waves[row, first] <= 0))
            waves[row, start:] = new[start:]
    return waves


def saturated(wave, time_s, knee_as):
    """A CT with a resistive burden, whose core holds this many ampere seconds."""
    flux, out = 0.0, wave.copy()
    for row, step_s in enumerate(np.diff(time_s), 1):
        held = float(np.clip(flux + wave[row] * step_s, -knee_as, knee_as))
        out[row], flux = (held - flux) / step_s, held
    return out


@dataclass
class Recording:
    time_s: np.ndarray
    # By name: the samples, which are volts if the name has a V or U, unless `units` says otherwise.
    channels: dict
    # By name: the periods for which it is set.
    bits: dict = field(default_factory=dict)
    hz: float = 50
    start_us: int = START_US
    station: str = "Station"
    device: str = "Recorder"
    revision: int = 1999
    kind: str = "BINARY"
    encoding: str = "utf-8"
    units: dict = field(default_factory=dict)
    phases: dict = field(default_factory=dict)
    skews_us: dict = field(default_factory=dict)
    # By name: primary over secondary, for a channel that is to be stored as secondary.
    ratios: dict = field(default_factory=dict)
    # Each rate with its last sample; None takes the one rate of `time_s`, and [] leaves the times to the stamps.
    rates: list | None = None
    time_code: str = "0"

    @classmethod
    def of(cls, states, seconds=0.5, rate_hz=2000, hz=50, names=NAMES, tau_s=0.04, slip_hz=0, **more):
        time_s = np.arange(round(seconds * rate_hz)) / rate_hz
        waves = sampled(states, time_s, hz, tau_s, slip_hz)
        return cls(time_s, {name: wave for name, wave in zip(names, waves, strict=False) if name}, hz=hz, **more)

    def _steps(self):
        peaks = [np.abs(wave).max() / self.ratios.get(name, 1) for name, wave in self.channels.items()]
        return [1.0 if self.kind == "FLOAT32" else float(max(peak, 1e-3) / STORED[self.kind][1]) for peak in peaks]

    def cfg(self):
        old, count = self.revision == 1991, len(self.time_s)
        lines = [
            f"{self.station},{self.device}" + ("" if old else f",{self.revision}"),
            f"{len(self.channels) + len(self.bits)},{len(self.channels)}A,{len(self.bits)}D",
        ]
        for number, (name, step) in enumerate(zip(self.channels, self._steps(), strict=True), 1):
            unit = self.units.get(name, "V" if set(name.upper()) & set("VU") else "A")
            rating = "" if old else f",{self.ratios.get(name, 1)},1,{'S' if name in self.ratios else 'P'}"
            scale = f"{step!r},0,{self.skews_us.get(name, 0)},-32767,32767"
            lines.append(f"{number},{name},{self.phases.get(name, '')},,{unit},{scale}{rating}")
        lines += [f"{number},{name},{'' if old else ',,'}0" for number, name in enumerate(self.bits, 1)]
        rates = [(round(1 / self.time_s[1], 6), count)] if self.rates is None else self.rates
        lines += [str(self.hz), str(len(rates)), *(f"{rate},{last}" for rate, last in rates or [(0, count)])]
        moment = EPOCH + timedelta(microseconds=self.start_us)
        lines += [moment.strftime(("%m/%d/%y" if old else "%d/%m/%Y") + ",%H:%M:%S.%f")] * 2 + [self.kind]
        lines += [] if old else ["1"] + [f"{self.time_code},{self.time_code}", "0,0"] * (self.revision == 2013)
        return "".join(f"{line}\r\n" for line in lines).encode(self.encoding)

    def states(self):
        rows = [sum((self.time_s >= a) & (self.time_s < b) for a, b in [(0, 0), *on]) for on in self.bits.values()]
        return np.array(rows, dtype=np.uint8).reshape(len(self.bits), len(self.time_s))

    def dat(self):
        count, scales = len(self.time_s), zip(self.channels.items(), self._steps(), strict=True)
        stored = np.array([wave / self.ratios.get(name, 1) / step for (name, wave), step in scales]).reshape(-1, count)
        stored = (stored if self.kind == "FLOAT32" else stored.round()).astype(STORED[self.kind][0])
        head = np.array([np.arange(count) + 1, (self.time_s * 1e6).round()], dtype="<u4")
        if self.kind == "ASCII":
            table = np.vstack([head, stored, self.states()]).astype(np.int64).T.tolist()
            return "".join(",".join(map(str, row)) + "\r\n" for row in table).encode()
        words = np.packbits(np.pad(self.states(), ((0, -len(self.bits) % 16), (0, 0))), axis=0, bitorder="little")
        return np.hstack([part.T.copy().view(np.uint8) for part in (head, stored, words) if len(part)]).tobytes()

    def cff(self):
        dat = self.dat()
        kind = "ASCII" if self.kind == "ASCII" else f"{self.kind}: {len(dat)}"
        markers = [f"--- file type: {part} ---\r\n".encode() for part in ("CFG", "INF", "HDR", f"DAT {kind}")]
        return markers[0] + self.cfg() + b"".join(markers[1:]) + dat

    def write(self, folder, name="record"):
        (folder / f"{name}.cfg").write_bytes(self.cfg())
        (folder / f"{name}.dat").write_bytes(self.dat())
        return folder / f"{name}.cfg"


def zipped(members, method=zipfile.ZIP_DEFLATED):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", method) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return packed.getvalue()


def recording_of(story, terminal, relays=(), clock_s=0.0, seconds=1.2, **more):
    """What a recorder at a terminal of a Story would hold, with a channel for each element of these relays."""
    end = story.site.terminal[terminal]
    states = [(at_s, story._phasors(end, at_s, circuit)[:6]) for at_s, circuit in story.states()]
    bits = {f"{name} {element} trip": [] for name in relays for element in story.site.relay[name].element_ids}
    for line in story.events:
        name = f"{line['topic'].rpartition('/')[2]} {line['payload']['signal'].removesuffix('.Op')} trip"
        if name in bits and line["payload"]["value"]:
            at_s = (np.datetime64(line["payload"]["time"][:-1], "us").astype(np.int64) - START_US) / 1e6
            bits[name].append((at_s, at_s + 0.1))
    start_us = START_US + round(clock_s * 1e6)
    return Recording.of(states, seconds, bits=bits, start_us=start_us, **{"station": terminal} | more)
