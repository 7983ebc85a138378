"""A sampled channel of a disturbance record."""

from dataclasses import dataclass

from engine.basics.arrays import Floats


@dataclass(frozen=True)
class Waveform:
    record: str
    # The terminal, or the record's own name for the bay.
    bay: str
    # One of the frames' CHANNELS; for a digital channel, its name.
    channel: str
    # "V" or "A", primary; empty for a digital channel.
    unit: str
    # On the incident's clock.
    start_us: int
    time_s: Floats
    values: Floats
