"""A bay is three currents with the voltages that go with them, as a record's channels give them."""

import re
from dataclasses import dataclass, field
from difflib import SequenceMatcher

import numpy as np

from engine.basics.arrays import Floats
from engine.records.names import ChannelSet, channel_sets, folded, is_residual, names, unit_of
from engine.records.record import LineData, Record

# The winding that a name says it belongs to.
_SIDES = (r"\bHV\b|\bBH\b|高压", r"\bMV\b|\bCH\b|中压", r"\bLV\b|\bHH\b|低压")
_NOISE_STEPS = 8


@dataclass
class Bay:
    name: str
    currents: ChannelSet | None
    voltages: ChannelSet | None
    # The star point's current, which only a site can tell from a residual.
    neutral: int | None = None
    current_gain: float = 1.0
    voltage_gain: float = 1.0
    line: LineData | None = None
    # The voltages are a guess among several.
    voltages_guessed: bool = False
    notes: list[str] = field(default_factory=list)


def find_bays(record: Record) -> list[Bay]:
    sets = [own for own in channel_sets(record.analogues) if not _is_direct(record.values[own.present[0]])]
    voltages = [own for own in sets if own.unit == "V"]
    bays = []
    for currents in (own for own in sets if own.unit == "A"):
        line = next((line for line in record.lines if line.current == currents.rows[0]), None)
        chosen, guessed = _voltages_for(record, currents, voltages, line)
        bay = Bay(currents.label, currents, chosen, line=line, voltages_guessed=guessed)
        bay.current_gain = -1 if line and line.reversed else 1
        bays.append(bay)
    if not bays:
        bays = [Bay(own.label, None, own) for own in voltages] or _residuals_only(record)
    lone = next((row for row, c in enumerate(record.analogues) if unit_of(c) == "V" and is_residual(c)), None)
    if bays and not voltages and lone is not None:
        bays[0].voltages = ChannelSet("V", "", [None] * 3, residual=lone)
    if bays and not bays[0].line:
        bays[0].line = next((line for line in record.lines if line.current is None), None)
    taken: set[str] = set()
    for number, bay in enumerate(bays, 1):
        plain = bay.name or (record.analogues[bay.currents.present[0]].circuit if bay.currents and number > 1 else "")
        bay.name = plain if plain and plain not in taken else f"{plain or 'bay'} {number}"
        taken.add(bay.name)
    return bays


def is_live(record: Record, row: int | None) -> bool:
    """Whether a channel ever holds more than the converter's noise."""
    if row is None:
        return False
    wave = np.nan_to_num(record.values[row])
    return bool(np.ptp(wave) > 4 * _NOISE_STEPS * record.analogues[row].step)


def in_amperes(record: Record, bay: Bay) -> bool:
    """Not per unit, nor with no unit, which in a simulator's record is often kA."""
    return all(record.analogues[row].unit == "A" for row in (bay.currents.present if bay.currents else ()))


def noise_of(record: Record, own: ChannelSet | None) -> float:
    return max((_NOISE_STEPS * record.analogues[row].step for row in (own.present if own else ())), default=0.0)


def _is_direct(wave: Floats) -> bool:
    """A magnitude or a battery's voltage stays on one side of zero, and far from it."""
    wave = np.nan_to_num(wave)
    return bool(wave.min() * wave.max() > 0 and abs(wave.mean()) > 30 * wave.std())


def _residuals_only(record: Record) -> list[Bay]:
    rows = [row for row, channel in enumerate(record.analogues) if unit_of(channel) == "A" and is_residual(channel)]
    return [Bay("", ChannelSet("A", "", [None] * 3, residual=rows[0]), None)] if rows else []


def side_of(label: str) -> int | None:
    return next((n for n, pattern in enumerate(_SIDES) if re.search(pattern, folded(label).replace("_", " "))), None)


def _voltages_for(
    record: Record, currents: ChannelSet, voltages: list[ChannelSet], line: LineData | None
) -> tuple[ChannelSet | None, bool]:
    """Those named like the currents, or that the recorder's settings say; else the nearest in name that are live."""
    side = side_of(currents.label)
    fitting = [own for own in voltages if own.remote == currents.remote and side_of(own.label) in (side, None)]
    if side and len({side_of(own.label) for own in fitting} - {side}):
        fitting = [own for own in fitting if side_of(own.label) == side]
    live = [own for own in fitting if is_live(record, own.present[0])] or fitting
    live = [own for own in live if not own.between_lines] or live
    named = [own for own in live if own.label == currents.label or names(currents.label, own.label)]
    stated = [own for own in live if line and own.rows[0] == line.voltage]
    if named or stated or len(live) < 2:
        return next(iter(sorted(named, key=lambda own: -len(own.label)) + stated + live), None), False

    def likeness(own: ChannelSet) -> int:
        common = SequenceMatcher(None, folded(own.label), folded(currents.label)).find_longest_match()
        return common.size

    return max(live, key=likeness), True


def waves_of(record: Record, bay: Bay) -> tuple[Floats, Floats, dict[str, bool]]:
    """The seven channels of a frame and then 3V0 and 3I0, NaN where absent; their skews; and what had to be derived."""
    waves, skews_s = np.full((9, len(record.time_s)), np.nan), np.zeros(9)
    rows: list[int | None] = [None] * 9
    for own, first, last in ((bay.voltages, 0, 7), (bay.currents, 3, 8)):
        if own:
            rows[first : first + 3], rows[last] = own.rows, own.residual
    rows[6] = bay.neutral
    for number, row in enumerate(rows):
        if row is not None:
            waves[number] = record.values[row] * (bay.voltage_gain if number in (0, 1, 2, 7) else bay.current_gain)
            skews_s[number] = record.analogues[row].skew_s

    def primary(row: int | None) -> bool:
        return row is not None and record.analogues[row].side == "primary"

    # Each note on a channel that was worked out, and whether the record had the residual for that.
    derived = {}
    if bay.voltages and bay.voltages.between_lines:
        between = waves[:3]
        for absent in (number for number, row in enumerate(bay.voltages.rows) if row is None):
            between[absent] = -np.delete(between, absent, axis=0).sum(axis=0)
        # An open delta's ratio is not the phases', so only primary values can be put together.
        waves[:3] = (between - between[[2, 0, 1]] + (waves[7] if primary(rows[7]) else 0)) / 3
        derived[f"The phase voltages are worked out from those between lines{_without(primary(rows[7]), 'V')}."] = (
            primary(rows[7])
        )
    if is_live(record, rows[3]) and is_live(record, rows[5]) and _lacks_b(record, rows, waves):
        waves[4] = (waves[8] if primary(rows[8]) else 0) - waves[3] - waves[5]
        skews_s[4] = skews_s[3]
        derived[f"Ib is not recorded, and is worked out from the other phases{_without(primary(rows[8]), 'I')}."] = (
            primary(rows[8])
        )
    return waves, skews_s, derived


def _without(known: bool, letter: str) -> str:
    return f" and 3{letter}0" if known else f", with no 3{letter}0"


def _lacks_b(record: Record, rows: list[int | None], waves: Floats) -> bool:
    """Its input may be there, with nothing wired to it. Currents that are opposite are a fault between C and A."""
    if is_live(record, rows[4]):
        return False
    ia, ic = np.nan_to_num(waves[[3, 5]])
    return rows[4] is None or bool(np.std(ia + ic) > 0.5 * np.std(ia))
