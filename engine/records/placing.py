"""Which of a site's terminals each bay of a record is, and whether its measurements can be believed there."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from config.errors import UserError
from config.mistakes import suggestion
from config.network import Terminal
from config.recorders import RecordedBay
from config.site import Site
from engine.basics.facts import Fact
from engine.basics.phasors import to_sequences
from engine.records.bays import Bay, in_amperes
from engine.records.names import ChannelSet, folded, is_residual, names
from engine.records.study import Seen, Study

# A VT's secondary gives no more than this.
SECONDARY_V = 150.0
_SOUND_PU = (0.8, 1.2)
# Outside these, the voltages are some other bus's.
_POSSIBLE_PU = (0.5, 1.6)


class MappingError(UserError):
    pass


def place(site: Site, study: Study, taken: Collection[str] = (), guess: bool = False) -> None:
    """By the site's `recorders`, or else by names. With `guess`, by what is left after the terminals `taken`."""
    if not study.sampling:
        return
    if study.record.frequency_hz != site.frequency_hz:
        study.record.notes.append(f"It is at {study.record.frequency_hz:g} Hz, so it is not of this site.")
    elif study.recorder and study.recorder.bays:
        found = list(study.seen)
        for stated in (bay for bay in study.recorder.bays if bay.terminal in site.terminal):
            _put(site, study, _stated_bay(study, found, stated), site.terminal[stated.terminal], stated)
    else:
        for seen, terminal, sure in list(_by_names(site, study, taken, guess)):
            placed = _put(site, study, seen.bay, terminal, RecordedBay(terminal=terminal.id))
            if not sure:
                placed.doubts.append(Fact("placed_by_guess", record=study.record.name, terminal=terminal.id))


def row_named(channels: list[str], name: str, record: str) -> int:
    plain = [" ".join(folded(channel).split()) for channel in (name, *channels)]
    rows = [row for row, other in enumerate(plain[1:]) if other == plain[0]]
    if len(rows) != 1:
        why = f"{len(rows)} channels" if rows else "no channel"
        hint = "" if rows else suggestion(name, channels)
        raise MappingError(f"{record}: it has {why} named {name!r}, which the site's `recorders` asks for{hint}")
    return rows[0]


def _stated_bay(study: Study, found: list[Seen], stated: RecordedBay) -> Bay:
    record = study.record
    channels = [channel.name for channel in record.analogues]

    def channel_set(unit: str, *wanted: str | None) -> ChannelSet | None:
        rows = [row_named(channels, name, record.name) if name else None for name in wanted]
        for row in (row for row in rows if row is not None):
            if record.analogues[row].unit == {"V": "A", "A": "V"}[unit]:
                raise MappingError(
                    f"{record.name}: {channels[row]!r} is not in {unit}, as the site's `recorders` has it"
                )
        if rows[0] is None:
            return None
        own = ChannelSet(unit, "", rows)
        after = max(own.present) + 1
        if after < len(channels) and record.analogues[after].unit == unit and is_residual(record.analogues[after]):
            own.residual = after
        return own

    currents = channel_set("A", stated.ia, stated.ib, stated.ic)
    voltages = channel_set("V", stated.va, stated.vb, stated.vc)
    bays = [seen.bay for seen in found]
    if stated.bay:
        fitting = [bay for bay in bays if folded(bay.name) == folded(stated.bay)]
    elif currents:
        fitting = [bay for bay in bays if bay.currents and bay.currents.rows[0] == currents.rows[0]]
        fitting = fitting or [Bay(stated.terminal, None, None)]
    else:
        fitting = bays if len(bays) == 1 or not voltages else [Bay(stated.terminal, None, None)]
    if len(fitting) != 1:
        listed = ", ".join(repr(bay.name) for bay in bays) or "none"
        raise MappingError(f"{record.name}: say which `bay` or channels are {stated.terminal}'s; its bays are {listed}")
    return replace(
        fitting[0],
        currents=currents or fitting[0].currents,
        voltages=voltages or fitting[0].voltages,
        voltages_guessed=fitting[0].voltages_guessed and not voltages,
        neutral=row_named(channels, stated.neutral, record.name) if stated.neutral else None,
    )


def _by_names(site: Site, study: Study, taken: Collection[str], guess: bool) -> Iterator[tuple[Seen, Terminal, bool]]:
    record, main, used = study.record, study.main, set[str]()
    header = f"{record.station} , {record.device} , {record.name.rpartition('.')[0]}"

    def own_names(terminal: Terminal) -> list[str]:
        return [terminal.id, terminal.device or "", *(relay.id for relay in site.relays_at(terminal.id))]

    def candidates(text: str) -> tuple[list[Terminal], bool]:
        exact = [t for t in site.terminals if any(len(name) > 1 and names(text, name) for name in own_names(t))]
        ends = exact or [t for t in site.terminals if len(t.asset or "") > 1 and names(text, t.asset or "")]
        here = [t for t in ends if names(header, t.bus) or any(names(header, name) for name in own_names(t))]
        return here or ends, len(exact) == 1 or len(here) == 1

    for seen in sorted(study.seen, key=lambda seen: seen is not main):
        ends, sure = candidates(f"{seen.bay.name} , {seen.bay.line.name if seen.bay.line else ''}")
        if not ends and seen is main:
            ends, sure = candidates(header)
            sure &= len(study.seen) == 1
        if not ends and seen is main and guess and len({t.asset or t.id for t in site.terminals}) == 1:
            ends = [t for t in site.terminals if _could_be(site, seen, t)]
        ends = [t for t in ends if t.id not in used and _at_level(site, seen, t)]
        free = [t for t in ends if t.id not in taken] or ends
        if ends and (len(ends) == 1 or (guess and len({t.asset for t in ends}) == 1)):
            used.add(free[0].id)
            yield seen, free[0], sure


def _could_be(site: Site, seen: Seen, terminal: Terminal) -> bool:
    ours, theirs = site.line.get(terminal.asset or ""), seen.bay.line
    return not (ours and theirs) or abs(abs(theirs.z1_ohm / ours.z1_ohm) - 1) < 0.3


def _at_level(site: Site, seen: Seen, terminal: Terminal) -> bool:
    level_v = seen.measured.level_v
    return level_v < SECONDARY_V or _POSSIBLE_PU[0] < level_v / site.bus[terminal.bus].phase_voltage_v < _POSSIBLE_PU[1]


def _put(site: Site, study: Study, bay: Bay, terminal: Terminal, stated: RecordedBay) -> Seen:
    record, relays, rated_v = study.record, site.relays_at(terminal.id), site.bus[terminal.bus].phase_voltage_v
    unscaled = study.look_at(bay)
    level_v = unscaled.measured.level_v
    sides = [
        record.analogues[own.present[0]].side if own and own.present else None for own in (bay.currents, bay.voltages)
    ]
    low = sides[1] != "primary" and 0 < level_v < min(SECONDARY_V, _POSSIBLE_PU[0] * rated_v)
    secondary = sides[0] == "secondary" or (sides[0] == "unknown" and low)
    ct_ratio = stated.ct_ratio or next((relay.ct_ratio for relay in relays if secondary and relay.ct_ratio), None)
    vt_ratio = stated.vt_ratio or next((relay.vt_ratio for relay in relays if low and relay.vt_ratio), None)
    sign = bay.current_gain if stated.reversed is None else -1 if stated.reversed else 1
    bay = replace(bay, current_gain=sign * (ct_ratio or 1), voltage_gain=vt_ratio or 1)

    doubts, level_pu = [], level_v * bay.voltage_gain / rated_v
    if level_v and not _SOUND_PU[0] < level_pu < _SOUND_PU[1]:
        doubts.append(Fact("voltages_off_rating", record=record.name, times=level_pu, bus=terminal.bus))
        bay.voltages = bay.voltages if _POSSIBLE_PU[0] < level_pu < _POSSIBLE_PU[1] else None
    if not stated.ct_ratio and not in_amperes(record, bay):
        doubts.append(Fact("not_amperes", record=record.name))
    elif not ct_ratio and (secondary or (sides[0] == "unknown" and not level_v)):
        doubts.append(Fact("not_primary", record=record.name))
    seen = study.look_at(bay)
    seen.terminal, seen.polarity_known = terminal.id, stated.reversed is not None
    seen.doubts = [*doubts, *_doubts(seen, record.name)]
    same = (n for n, other in enumerate(study.seen) if other.bay.name == bay.name and not other.terminal)
    if (number := next(same, None)) is None:
        study.seen.append(seen)
    else:
        study.seen[number] = seen
    return seen


def _doubts(seen: Seen, name: str) -> Iterator[Fact]:
    measured = seen.measured
    if seen.bay.voltages and seen.bay.voltages_guessed:
        yield Fact("several_voltages", record=name, terminal=seen.terminal)
    if measured.off_frequency:
        yield Fact("off_frequency", record=name)
    if measured.crossed:
        yield Fact("channels_crossed", record=name)
    if not all(measured.derived.values()):
        yield Fact("lacks_phase", record=name)
    if not len(measured.t) or (seen.disturbances and seen.disturbances[0].start_s < measured.t[0] + measured.cycle_s):
        return
    (v0, v1, v2), (i0, i1, i2) = np.abs(to_sequences(np.array([measured.v[0], measured.i[0]])))
    if v1 > 0.3 * measured.level_v > 0 and v2 > 0.2 * v1 and v0 > 0.2 * v1:
        yield Fact("voltages_unbalanced", record=name)
    elif max(i0, i2) > max(0.35 * i1, 2 * measured.noise_a, 2):
        yield Fact("load_unbalanced", record=name)
    elif v1 > 0 and i1 > max(4 * measured.noise_a, 5) and _named_one_along(seen):
        yield Fact("phases_one_along", record=name)


def _named_one_along(seen: Seen) -> bool:
    """Currents wired B, C, A look sound under load, but not in a fault."""
    for fault in seen.faults[:1]:
        if fault.before is not None and fault.during is not None and fault.type != "ABC":
            change = (fault.during - fault.before).reshape(2, 3)
            between = np.abs(change - np.roll(change, -1, axis=1))
            shape = between / between.max(axis=1, keepdims=True).clip(1e-9)
            return bool(between[0].max() > 0.03 * seen.measured.level_v and np.abs(shape[0] - shape[1]).max() > 0.45)
    return False
