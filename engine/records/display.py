"""The waveforms of a record that are worth showing beside its incident."""

from collections.abc import Iterable

import numpy as np

from engine.basics.inputs import CHANNELS
from engine.records.bays import Bay, waves_of
from engine.records.bits import role_of
from engine.records.phasors import Sampling
from engine.records.record import Record
from engine.records.waveform import Waveform

_MOST_BITS = 24


def waveforms_of(record: Record, bays: Iterable[tuple[str, Bay]], start_us: int) -> list[Waveform]:
    """As recorded: saturation is left in. Each bay comes with the name to show it under."""
    fast = Sampling(record.time_s, record.frequency_hz or 50).fast
    # A slow envelope is no waveform, and leaves a gap.
    shown = np.append(fast, False) | np.append(False, fast)
    found: list[Waveform] = []
    for name, bay in bays:
        waves, skews_s, _ = waves_of(record, bay)
        waves *= np.sqrt(2) if record.filtered else 1
        # With nothing else of its kind, a residual stands in.
        named = [*CHANNELS, *(key if np.isnan(waves[row]).all() else "" for key, row in (("3v0", 0), ("3i0", 3)))]
        for channel, wave, skew_s in zip(named, waves, skews_s, strict=True):
            if channel and not np.isnan(wave).all():
                unit, values = "V" if "v" in channel else "A", np.where(shown, wave, np.nan)
                found.append(Waveform(record.name, name, channel, unit, start_us, record.time_s + skew_s, values))
    rows = sorted(record.changed_bits(), key=lambda row: role_of(record.bit_names[row]) == "other")[:_MOST_BITS]
    bay_name = found[0].bay if found else ""
    for row in sorted(rows):
        values = record.bit(row).astype(float)
        found.append(Waveform(record.name, bay_name, record.bit_names[row], "", start_us, record.time_s, values))
    return found
