"""Exports as the messages that their devices would have sent, in order of time."""

import tempfile
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from itertools import groupby
from operator import itemgetter
from pathlib import Path

from pydantic_core import to_json

from adapters.exports.readings import Readings
from adapters.exports.signals import CHANNEL_OF_KIND, Value, element_signals, payload_of
from adapters.exports.sorting import Record, Sorter
from adapters.message import Message
from adapters.tables.cells import Place, TableError
from config.errors import UserError
from config.exports import Export
from config.site import Site
from engine.basics.inputs import Rejection

# A little over one cycle.
_COARSE_US = 21_000
_NO_ELEMENT = "these are no element's Str or Op, and so are no evidence; map a pickup or a trip with 'signals'"
_COARSE = "these were sampled too seldom to time a relay, and so are no evidence unless 'exact_times: true' is set"


class ExportReader:
    """Rows may be in any order, and one frame may be spread over rows and files."""

    # An export says when things happened, and not when they were heard of.
    arrivals_known = False

    def __init__(self, site: Site, paths: Sequence[Path], exports: Sequence[Export] = (), prefix: str = "grid") -> None:
        self._site, self._prefix = site, prefix
        self._files: list[Readings] = []
        self._first_us: dict[int, int] = {}
        # Each signal's latest value, and when it was last seen.
        self._states: dict[tuple[str, str], tuple[Value, int]] = {}
        self._doubts: dict[str, dict[str, None]] = {_NO_ELEMENT: {}, _COARSE: {}}
        for path in paths:
            fitting = [export for export in exports or [Export()] if _is_for(export, path)]
            if not fitting:
                raise TableError(Place(str(path)), "its name matches none of the mapping's 'files'")
            self._files += [Readings(path, export, site) for export in fitting]

    @property
    def warnings(self) -> list[str]:
        unread = ((file.table.place(), ", ".join(map(repr, file.unread[:10]))) for file in self._files if file.unread)
        doubts = [f"{why}: {', '.join(list(names)[:10])}" for why, names in self._doubts.items() if names]
        return [f"{place}: columns that name no signal were not read: {names}" for place, names in unread] + doubts

    def __iter__(self) -> Iterator[Message | Rejection]:
        with tempfile.TemporaryFile() as scratch:
            sorter = Sorter(scratch)
            for index, file in enumerate(self._files):
                yield from self._gather(index, file, sorter)
            first, sent = None, False
            for (time_us, device), records in groupby(sorter, itemgetter(0, 1)):
                kind = self._site.kind[device]
                make = self._numbers if kind in CHANNEL_OF_KIND else self._events
                for item in make(time_us, device, list(records)):
                    sent |= isinstance(item, Message)
                    first = first or item
                    yield item
        if not sent and isinstance(first, Rejection):
            raise UserError(f"{first.source}: {first.detail}; no row could be used")

    def _gather(self, index: int, file: Readings, sorter: Sorter) -> Iterator[Rejection]:
        first, count = None, 0
        for item in file:
            if isinstance(item, Rejection):
                first = first or item
                yield item
            else:
                count += 1
                time_us, device, values, row, good, sampled = item
                self._first_us[index] = min(time_us, self._first_us.get(index, time_us))
                sorter.add((time_us, device, index, row, values, good, sampled), len(values) + 4)
        if not count:
            cause = f"{first.source}: {first.detail}; no row could be used" if first else ""
            raise UserError(cause or f"{file.table.place()}: has no readings below its header")

    def _rejection(self, reason: str, record: Record, why: str) -> Rejection:
        return Rejection(reason, str(self._files[record[2]].table.place()), f"row {record[3]}: {why}", record[0])

    def _numbers(self, time_us: int, device: str, records: list[Record]) -> Iterator[Message | Rejection]:
        numbers: dict[str, float] = {}
        for record in records:
            *_, values, good, _ = record
            if not good:
                yield self._rejection("flagged_invalid", record, "its quality is not among those listed as 'good'")
            elif numbers and (clash := next((n for n in values if numbers.get(n, values[n]) != values[n]), None)):
                why = f"{device} has another {clash} for the same time; have the times lost their seconds or decimals?"
                yield self._rejection("malformed", record, why)
            else:
                numbers |= values
        if numbers:
            try:
                payload = to_json({"time": time_us, **payload_of(numbers)})
            except ValueError as error:
                yield self._rejection("malformed", records[0], str(error))
            else:
                yield Message(f"{self._prefix}/{CHANNEL_OF_KIND[self._site.kind[device]]}/{device}", payload, time_us)

    def _events(self, time_us: int, device: str, records: list[Record]) -> Iterator[Message]:
        relay = self._site.relay.get(device)
        for _, _, index, _, values, good, sampled in records:
            for signal, value in values.items():
                before, seen_us = self._states.get((device, signal), (None, time_us))
                if good:
                    self._states[device, signal] = value, time_us
                if sampled and (value == before or not good):
                    continue
                valid = good
                if relay and signal not in element_signals(relay.element_ids):
                    self._doubts[_NO_ELEMENT][repr(f"{device} {signal}")] = None
                # The change came at some time since the sample before, and a late stamp would make the relay look slow.
                elif relay and sampled and time_us - seen_us > _COARSE_US and not self._files[index].export.exact_times:
                    self._doubts[_COARSE][repr(f"{device} {signal}")], valid = None, False
                payload = to_json({"time": time_us, "signal": signal, "value": value, "valid": valid})
                # The first row of a table of states is how things stood, and no happening.
                stood = sampled and before is None and time_us == self._first_us[index]
                yield Message(f"{self._prefix}/events/{device}", payload, time_us, stood)


def _is_for(export: Export, path: Path) -> bool:
    return any(fnmatchcase(name.casefold(), p.casefold()) for p in export.files for name in (path.name, str(path)))
