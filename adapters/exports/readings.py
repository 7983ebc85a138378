"""The readings in one export, in the file's own order."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from adapters.exports.layout import column_of, layout_of, splits, tag_key
from adapters.exports.signals import CHANNEL_OF_KIND, Value, is_signal, signal_of, state_of
from adapters.exports.times import Times
from adapters.tables.cells import AmbiguousError, Moment, TableError, name_in, sound
from adapters.tables.numbers import Numbers
from config.exports import DEVICE_KINDS, Export, Signal
from config.references import unknown_id
from config.site import Site
from engine.basics.inputs import Rejection

_SAMPLE_CELLS = 20_000
_NO_READING = frozenset(("", "-", "--", "na", "n/a", "nan", "null", "none", "#n/a"))


class Reading(NamedTuple):
    time_us: int
    device: str
    values: dict[str, Value]
    row: int
    good: bool = True
    # From a column of states, where only a change is an event.
    sampled: bool = False


class _Target(NamedTuple):
    device: str
    signal: str
    numeric: bool
    scale: float
    offset: float
    words: dict[str, str]


class _UnknownError(ValueError):
    """Names no device or signal of the site."""


class Readings:
    def __init__(self, path: Path, export: Export, site: Site) -> None:
        self.export, self._site = export, site
        self._layout = layout = layout_of(path, export)
        self.table = table = layout.table
        self._ids = {name.casefold(): name for name, kind in site.kind.items() if kind in DEVICE_KINDS}
        self._ids |= {name.casefold(): device for name, device in export.devices.items()}
        self._good = {word.casefold() for word in export.good}
        self._targets = lru_cache(maxsize=200_000)(self._find_targets)
        self._constants = lru_cache(maxsize=200_000)(self._find_constants)
        self._hints_left = 20
        # By tag in a long table, and by column in a wide one.
        self._mapped: dict[str | int, list[Signal]] = {}
        for signal in export.signals:
            if signal.source is not None:
                key = column_of(table, signal.source) if layout.tag is None else tag_key(signal.source)
                self._mapped.setdefault(key, []).append(signal)
        self._columns = self._read_columns()
        sample = (cells[i] for _, cells in table for i in self._columns if i < len(cells))
        self._numbers = Numbers(export.decimal, islice(sample, _SAMPLE_CELLS), table.delimiter)
        try:
            self._times = Times(export, lambda: (self._time_text(cells) for _, cells in table))
        except ValueError as error:
            raise TableError(table.place(), f"'start': {error}") from None

    def _read_columns(self) -> list[int]:
        layout, header = self._layout, self.table.header
        if layout.tag is not None:
            return layout.readings
        # A mapping lists all that is wanted; without one, the headers must be signals' own names.
        columns = [key for key in self._mapped if isinstance(key, int)] or [
            index
            for index in layout.readings
            if is_signal(header[index])
            or any(d.casefold() in self._ids and is_signal(s) for d, s in splits(header[index]))
        ]
        if not columns:
            why = "no column has the name of a signal; list them under 'signals' in a mapping, and give it with --map"
            raise TableError(self.table.place(self.table.header_row), why)
        for index in columns if layout.device is None else ():
            try:
                self._targets(index, "")
            except ValueError as error:
                raise TableError(self.table.place(self.table.header_row, index), str(error)) from None
        return columns

    @property
    def unread(self) -> list[str]:
        """The headers of columns that no mapping chose to leave out."""
        left = [] if self._mapped else [i for i in self._layout.readings if i not in self._columns]
        return [self.table.header[index] for index in left if self.table.header[index]]

    def __iter__(self) -> Iterator[Reading | Rejection]:
        layout, width = self._layout, len(self.table.header)
        for number, cells in self.table:
            if why := self.table.misfit(cells):
                yield self._rejection(ValueError(why), number, None)
                continue
            cells += [""] * (width - len(cells))
            named = "" if layout.device is None else cells[layout.device]
            tag = None if layout.tag is None else cells[layout.tag]
            try:
                time_us = self._times.us(self._time_text(cells), (named, tag))
            except ValueError as error:
                yield self._rejection(error, number, layout.time[0])
                continue
            found: dict[str, dict[str, Value]] = {}
            for column in self._columns:
                try:
                    for target in self._targets(column if tag is None else tag, named):
                        if (value := self._value(target, cells[column])) is not None:
                            found.setdefault(target.device, {})[target.signal] = value
                except ValueError as error:
                    yield self._rejection(error, number, column)
            good = layout.quality is None or cells[layout.quality].casefold() in self._good or not cells[layout.quality]
            for device, values in found.items():
                yield Reading(time_us, device, self._with_constants(device, values), number, good, tag is None)

    def _time_text(self, cells: list[str]) -> str:
        parts = [sound(cells[index]) for index in self._layout.time if index < len(cells)]
        if len(parts) == 2 and isinstance(parts[0], Moment):
            parts[0] = parts[0].partition("T")[0]
        return parts[0] if len(parts) == 1 else " ".join(parts)

    def _rejection(self, error: ValueError, row: int, column: int | None) -> Rejection:
        if isinstance(error, AmbiguousError):
            raise TableError(self.table.place(row, column), f"{error} (in the mapping that --map names)")
        reason = "unknown_device" if isinstance(error, _UnknownError) else "malformed"
        return Rejection(reason, str(self.table.place(None, column)), f"row {row}: {error}", 0)

    def _value(self, target: _Target, cell: str) -> Value | None:
        if target.words:
            cell = target.words.get(cell.casefold(), cell)
        if len(cell) < 5 and cell.casefold() in _NO_READING:
            return None
        if not target.numeric:
            return state_of(target.signal, "".join(sound(cell)))
        if not math.isfinite(value := self._numbers.value(cell) * target.scale + target.offset):
            raise ValueError(f"{cell[:60]!r} is not a finite number")
        return value

    def _device(self, named: str) -> str:
        if not named and not self.export.device:
            raise _UnknownError("nothing says which device this is of; set 'device' or 'device_column' in a mapping")
        name = name_in(named) or self.export.device or ""
        renamed = {key.casefold() for key in self.export.devices}
        if self._site.kind.get(name) in DEVICE_KINDS and name.casefold() not in renamed:
            return name
        if name.casefold() in self._ids:
            return self._ids[name.casefold()]
        self._hints_left -= 1
        why = unknown_id(name, DEVICE_KINDS, self._site.kind if self._hints_left > 0 else {})
        raise _UnknownError(f"{why}; 'devices' gives the id for another name")

    def _find_targets(self, key: str | int, named: str) -> list[_Target]:
        if signals := self._mapped.get(key if isinstance(key, int) else tag_key(key)):
            return [self._target(signal.device or self._device(named), signal.to, signal) for signal in signals]
        name = self.table.header[key] if isinstance(key, int) else key
        for device, signal in splits(name):
            if device.casefold() in self._ids and not (named and is_signal(name) and signal.lower() in ("str", "op")):
                return [self._target(self._device(device), signal)]
        if not named and not self.export.device:
            raise _UnknownError(f"{name[:60]!r} has no device; list it in a mapping's 'signals', or set 'device'")
        return [self._target(self._device(named), name)]

    def _target(self, device: str, name: str, signal: Signal | None = None) -> _Target:
        kind = self._site.kind[device]
        elements = self._site.relay[device].element_ids if kind == "relay" else []
        words = {
            word.casefold(): meaning
            for word, meaning in (self.export.values | (signal.values if signal else {})).items()
        }
        numeric = kind in CHANNEL_OF_KIND
        # The export's own table of words is for states: its 1 must not turn a tap into 'closed'.
        if numeric:
            words = {word.casefold(): meaning for word, meaning in signal.values.items()} if signal else {}
        scale, offset = (signal.scale, signal.offset) if signal else (1.0, 0.0)
        return _Target(device, signal_of(kind, name, elements), numeric, scale, offset, words)

    def _find_constants(self, device: str) -> dict[str, Value]:
        kind = self._site.kind[device]
        constants: dict[str, Value] = {}
        for signal in self.export.signals:
            if signal.constant is not None and signal.device in (None, device) and kind in CHANNEL_OF_KIND:
                with suppress(ValueError):
                    constants[signal_of(kind, signal.to, {})] = signal.constant
        return constants

    def _with_constants(self, device: str, values: dict[str, Value]) -> dict[str, Value]:
        """A constant part of a phasor goes only with that phasor's other part."""
        if not (constants := self._constants(device)):
            return values
        keys = {name.partition(".")[0] for name in values}
        return {n: v for n, v in constants.items() if "." not in n or n.partition(".")[0] in keys} | values
