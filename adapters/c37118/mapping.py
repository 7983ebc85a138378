"""Matches the site's `pmus` rows with the stations and channels that a configuration declares."""

import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from adapters.c37118.configuration import Configuration, Station
from adapters.c37118.names import phase_sets
from config.pmus import Digital, Pmu
from config.site import Site

_LISTED = 12
_SIGNAL_OF_KIND = {"breaker": "Pos", "switch": "Pos", "fpi": "FltInd"}
_NO_PHASES = (None, None, None)


class Feed(NamedTuple):
    """Where one terminal's phasors are."""

    terminal: int
    station: Station
    # For each of the engine's seven channels, its position among the station's phasors and the site's scale.
    positions: tuple[int | None, ...]
    scales: tuple[float, ...]
    trust_clock: bool


class Contact(NamedTuple):
    """Where one device's signal is."""

    device: str
    signal: str
    # What a 0 and a 1 mean.
    values: tuple[bool | str, ...]
    station: Station
    bit: int
    trust_clock: bool


class _Unmatched(Exception):
    pass


class Mapping:
    """What cannot be matched is left out and named in `problems`. It is never guessed."""

    def __init__(self, site: Site, rows: Sequence[Pmu], configuration: Configuration) -> None:
        self.feeds: list[Feed] = []
        self.contacts: list[Contact] = []
        self.problems: list[str] = []
        self._site, self._stations = site, configuration.stations
        self._named: dict[str, list[Station]] = defaultdict(list)
        self._coded: dict[str, list[Station]] = defaultdict(list)
        for station in self._stations:
            self._named[_folded(station.name)].append(station)
            self._coded[str(station.idcode)].append(station)
        placed = self._placed(rows)
        terminals: dict[int, set[str]] = defaultdict(set)
        for row, station in placed:
            if row.terminal and row.currents != ():
                terminals[station.stat_at].add(row.terminal)
        for row, station in placed:
            if row.terminal:
                self._feed(row, row.terminal, station, shared=len(terminals[station.stat_at]) > 1)
            for digital in row.digitals:
                self._contact(row, digital, station)

    def _placed(self, rows: Sequence[Pmu]) -> list[tuple[Pmu, Station]]:
        own = [row for row in rows if row.terminal or row.digitals]
        wanted = [(row, row.station) for row in own]
        if general := next((row for row in rows if not (row.terminal or row.digitals)), None):
            taken = {row.terminal for row in own}
            names = [s.name for s in self._stations if s.name in self._site.terminal and s.name not in taken]
            wanted += [(general.model_copy(update={"terminal": name}), name) for name in dict.fromkeys(names)]
            if not wanted:
                self.problems.append(f"no station is named after a terminal; {self._all_stations()}")
        placed = []
        for row, label in wanted:
            found = self._stations if label is None else self._named.get(_folded(label)) or self._coded[label]
            if len(found) == 1:
                placed.append((row, found[0]))
            else:
                why = "say which station" if label is None else f"{len(found) or 'no'} stations are {label!r}"
                self.problems.append(f"{row.terminal or row.digitals[0].device}: {why}; {self._all_stations()}")
        return placed

    def _all_stations(self) -> str:
        return "the stream has " + _listed([f"{s.name} ({s.idcode})" for s in self._stations[: _LISTED + 1]])

    def _feed(self, row: Pmu, terminal: str, station: Station, shared: bool) -> None:
        positions: list[int | None] = []
        problems = len(self.problems)
        neutral = (row.neutral,) if row.neutral else ()
        for key, labels, none in (
            ("voltages", row.voltages, _NO_PHASES),
            ("currents", row.currents, _NO_PHASES),
            ("neutral", neutral, (None,)),
        ):
            try:
                positions += _phasors(station, key, labels, shared) or none
            except _Unmatched as why:
                self.problems.append(f"{terminal}: station {station.name!r}: {why}")
                positions += none
        if positions[0] is not None or positions[3] is not None:
            scales = (*[row.voltage_scale] * 3, *[row.current_scale] * 3, row.neutral_scale)
            index = self._site.terminal_index[terminal]
            self.feeds.append(Feed(index, station, tuple(positions), scales, row.trust_clock))
        elif len(self.problems) == problems:
            self.problems.append(f"{terminal}: station {station.name!r} gives it neither voltages nor currents")

    def _contact(self, row: Pmu, digital: Digital, station: Station) -> None:
        kind = self._site.kind[digital.device]
        signal = _SIGNAL_OF_KIND.get(kind, digital.signal)
        try:
            if signal is None:
                raise _Unmatched("say which signal of the relay the bit is, such as PDIS1.Op")
            if digital.signal not in (None, signal):
                raise _Unmatched(f"the signal of a {kind} is {signal}, not {digital.signal!r}")
            bit = _position(digital.channel, station.digitals, "digital")
        except _Unmatched as why:
            self.problems.append(f"{digital.device}: station {station.name!r}: {why}")
            return
        values = (("open", "closed") if kind in ("breaker", "switch") else (False, True))[
            :: -1 if digital.inverted else 1
        ]
        self.contacts.append(Contact(digital.device, signal, values, station, bit, row.trust_clock))


def _phasors(station: Station, key: str, labels: tuple[str, ...] | None, shared: bool) -> tuple[int, ...]:
    if labels is None:
        positions = _recognised(station, key, shared)
    else:
        names = [channel.name for channel in station.phasors]
        positions = tuple(_position(label, names, "phasor") for label in labels)
    for channel in map(station.phasors.__getitem__, positions):
        if not channel.factor:
            raise _Unmatched(f"the configuration gives {channel.name!r} no scale")
    return positions


def _recognised(station: Station, key: str, shared: bool) -> tuple[int, ...]:
    currents = key == "currents"
    names = [channel.name for channel in station.phasors if channel.is_current == currents]
    if not names:
        return ()
    if currents and shared:
        raise _Unmatched(f"it serves several terminals, so list each one's currents, from {_listed(names)}")
    sets = phase_sets(station, currents)
    if len(sets) == 1:
        return sets[0]
    if sets:
        raise _Unmatched(f"it has {len(sets)} sets of {key}, so list this terminal's, from {_listed(names)}")
    raise _Unmatched(
        f"phases a, b and c are not recognised among its {key}, {_listed(names)}. List them, or write `{key}: []`. "
        "Positive sequence alone cannot be used: set the PMU to send each phase"
    )


def _position(label: str, names: Sequence[str], what: str) -> int:
    found = [n for n, name in enumerate(names) if _folded(name) == _folded(label)]
    if len(found) == 1:
        return found[0]
    if found:
        raise _Unmatched(f"{len(found)} {what} channels are named {label!r}: give its number instead")
    if label.isdecimal() and 1 <= int(label) <= len(names):
        return int(label) - 1
    raise _Unmatched(f"no {what} channel {label!r}; it has {_listed([name for name in names if name]) or 'none'}")


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:_LISTED]) + (" and more" if len(names) > _LISTED else "")


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()
