"""A record with its bays measured and surveyed."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from config.recorders import Recorder
from engine.basics.clock import to_us
from engine.basics.facts import Fact
from engine.records.bays import Bay, find_bays, side_of
from engine.records.bits import Bit, bit_at
from engine.records.disturbance import Disturbance
from engine.records.measuring import Measured
from engine.records.names import names
from engine.records.phasors import Sampling, system_frequency_hz
from engine.records.record import Record
from engine.records.survey import survey

# Of waveform, from a little before the trigger. The engine reads no episode that is longer.
LONGEST_S = 60.0
_BEFORE_TRIGGER_S = 10.0
_MOST_BAYS, _MOST_BITS = 64, 500
_TELLING = ("voltage_dip", "motor_start", "inrush", "power_swing", "fault")


@dataclass(eq=False)
class Seen:
    """What one bay saw, and the terminal that it is."""

    measured: Measured
    disturbances: list[Disturbance]
    terminal: str | None = None
    # Why its measurements are no grounds for blame.
    doubts: list[Fact] = field(default_factory=list)
    polarity_known: bool = False

    @property
    def bay(self) -> Bay:
        return self.measured.bay

    @property
    def faults(self) -> list[Disturbance]:
        return [own for own in self.disturbances if own.kind == "fault"]

    @property
    def strength(self) -> float:
        return max((own.change_a for own in self.faults), default=0) * (self.measured.level_v or 1)


@dataclass(eq=False)
class Study:
    record: Record
    # None where the record holds no waveform at 50 or 60 Hz.
    sampling: Sampling | None
    recorder: Recorder | None = None
    seen: list[Seen] = field(default_factory=list)
    # What is added to the recorder's clock, and whether only a likeness of events says so.
    shift_us: int = 0
    clock_doubt: Fact | None = None

    @property
    def start_us(self) -> int:
        return self.record.start_us + self.shift_us

    @property
    def end_us(self) -> int:
        return self.time_us(self.record.time_s[-1])

    @property
    def placed(self) -> list[Seen]:
        return [seen for seen in self.seen if seen.terminal]

    @property
    def shown_bays(self) -> list[tuple[str, Bay]]:
        """Those whose waveforms go with its incident, each under its terminal."""
        return [(seen.terminal or seen.bay.name, seen.bay) for seen in self.placed or filter(None, [self.main])]

    def time_us(self, t: float) -> int:
        return self.start_us + to_us(float(t))

    def look_at(self, bay: Bay) -> Seen:
        assert self.sampling
        measured = Measured(self.record, bay, self.sampling)
        return Seen(measured, survey(measured))

    @cached_property
    def bits(self) -> list[Bit]:
        """Those that changed, the earliest first."""
        bits = [bit_at(self.record, row) for row in self.record.changed_bits()[:_MOST_BITS]]
        return sorted(bits, key=lambda bit: min(bit.rises_s + bit.falls_s))

    def owner_of(self, bit_name: str) -> Seen | None:
        named = [seen for seen in self.seen if len(seen.bay.name) > 2 and _begins_or_names(bit_name, seen.bay.name)]
        return max(named, key=lambda seen: len(seen.bay.name), default=None)

    @property
    def main(self) -> Seen | None:
        """The bay that the record is about: the one that fed the fault, or else had the most to tell."""
        own = [seen for seen in self.seen if not (seen.bay.currents and seen.bay.currents.remote)] or self.seen
        faulted = [seen for seen in own if seen.faults]
        if not faulted:
            tripped = [self.owner_of(bit.name) for bit in self.bits if bit.role == "trip" and bit.rises_s]
            return max(own, key=lambda seen: (_telling(seen), _lost_current(seen), seen in tripped), default=None)
        # A relay's own currents come first, with no more to their names; sums and copies follow.
        if faulted[0] is own[0] and own[0].bay.currents and not own[0].bay.currents.label:
            return own[0]
        highest = min(side_of(seen.bay.name) or 0 for seen in faulted)
        faulted = [seen for seen in faulted if seen.measured.level_v or (side_of(seen.bay.name) or 0) == highest]
        least = 0.3 * max(seen.strength for seen in faulted)
        return max(faulted, key=lambda s: (s.strength >= least, s.faults[0].forward is True, s.strength))


def _begins_or_names(text: str, name: str) -> bool:
    return names(text, name) or (not name.isascii() and text.replace("Ⅱ", "II").replace("Ⅰ", "I").startswith(name))  # noqa: RUF001


def _telling(seen: Seen) -> int:
    return max((_TELLING.index(own.kind) for own in seen.disturbances), default=-1)


def _lost_current(seen: Seen) -> bool:
    size_a = np.nan_to_num(np.abs(seen.measured.i)).max(axis=1, initial=0)
    peak_a = np.maximum.accumulate(size_a)
    return bool(((peak_a > 4 * seen.measured.noise_a) & (size_a < 0.02 * peak_a)).sum() > 40)


def study_of(record: Record, recorder: Recorder | None = None) -> Study:
    if recorder and recorder.filtered is not None:
        record.filtered = recorder.filtered
    frequency_hz = round(system_frequency_hz(record.time_s, record.values, record.frequency_hz), -1)
    if frequency_hz not in (50, 60):
        record.notes.append(f"Its line frequency is {record.frequency_hz:g} Hz, and only 50 and 60 Hz are analysed.")
        return Study(record, None, recorder)
    if abs(frequency_hz - record.frequency_hz) > 5:
        record.notes.append(f"It declares {record.frequency_hz:g} Hz, but its samples are at {frequency_hz:g} Hz.")
    record.frequency_hz = frequency_hz
    sampling = Sampling(record.time_s, frequency_hz, record.filtered)
    if sum(end_s - start_s for start_s, end_s in sampling.stretches_s) > LONGEST_S:
        record = _around_trigger(record)
        sampling = Sampling(record.time_s, frequency_hz, record.filtered)
    study = Study(record, sampling, recorder)
    if record.filtered:
        record.notes.append("Its samples are a relay's filtered ones, so each wave's peak is taken as its RMS value.")
    if not len(sampling.frame_times_s()):
        too_slow = len(record.time_s) > 1 and not sampling.fast.any()
        why = "under 4 samples a cycle, so it is a trend" if too_slow else "under a cycle and a half of waveform"
        record.notes.append(f"It has {why}, and gives no phasors.")
        if too_slow:
            return study
    bays = find_bays(record)
    if not bays:
        record.notes.append("No three-phase set was found among its channels; a site's `recorders` can name them.")
    if len(bays) > _MOST_BAYS:
        record.notes.append(f"Only the first {_MOST_BAYS} of its {len(bays)} bays are surveyed.")
    study.seen = [study.look_at(bay) for bay in bays[:_MOST_BAYS]]
    return study


def _around_trigger(record: Record) -> Record:
    start_s = min(
        max((record.trigger_us - record.start_us) / 1e6 - _BEFORE_TRIGGER_S, 0), record.time_s[-1] - LONGEST_S
    )
    first, end = np.searchsorted(record.time_s, [start_s, start_s + LONGEST_S]).tolist()
    rows = slice(first, max(end, first + 1))
    record.notes.append(f"Only {LONGEST_S:g} s of it are analysed, from {start_s:.1f} s.")
    return replace(
        record, time_s=record.time_s[rows], values=record.values[:, rows], packed_bits=record.packed_bits[rows]
    )
