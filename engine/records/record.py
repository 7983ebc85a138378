"""A disturbance record, whatever file it came from."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from engine.basics.arrays import Bools, Floats


@dataclass(frozen=True)
class Analogue:
    name: str
    phase: str
    circuit: str
    # "V" or "A" once any prefix is scaled away; otherwise as written.
    unit: str
    skew_s: float
    # Whether the values are primary. A 1991 file does not say.
    side: Literal["primary", "secondary", "unknown"]
    # One count of the converter; 0 for floating point.
    step: float


@dataclass(frozen=True)
class LineData:
    """A line as the recorder's own settings have it, in primary ohms for its whole length."""

    name: str
    length_km: float
    z1_ohm: complex
    z0_ohm: complex
    # The channels of phase A; None where the device has only one line.
    current: int | None = None
    voltage: int | None = None
    reversed: bool = False
    length_unit_known: bool = True


@dataclass
class Record:
    name: str
    station: str
    device: str
    # Such as "1999 BINARY, gbk".
    format: str
    frequency_hz: float
    start_us: int
    trigger_us: int
    # False: the stamps are the recorder's wall clock, read as UTC.
    zone_known: bool
    # From the first sample, and always rising.
    time_s: Floats
    analogues: list[Analogue]
    # By channel and then sample; NaN where a sample is missing.
    values: NDArray[np.float32]
    bit_names: list[str]
    # By sample, eight channels to a byte, lowest bit first.
    packed_bits: NDArray[np.uint8]
    truncated: bool = False
    digest: str = ""
    # The relay's filter has been over the samples, and their peak is the RMS value.
    filtered: bool = False
    lines: list[LineData] = field(default_factory=list)
    # The relay's own result: `type`, `distance_km`, `current_a`.
    reported: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def bit(self, index: int) -> Bools:
        return np.asarray(self.packed_bits[:, index // 8] >> (index % 8) & 1, dtype=bool)

    def changed_bits(self) -> list[int]:
        changed = np.bitwise_or.reduce(self.packed_bits ^ self.packed_bits[:1], axis=0)
        return np.flatnonzero(np.unpackbits(changed, bitorder="little")[: len(self.bit_names)]).tolist()

    def edges_s(self, index: int, rising: bool = True) -> list[float]:
        bit = self.bit(index)
        return [float(t) for t in self.time_s[1:][(bit[1:] != bit[:-1]) & (bit[1:] == rising)]]
