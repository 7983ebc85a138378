"""Turns the messages of one C37.118 stream into the engine's inputs."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from adapters.c37118.configuration import Configuration, ConfigurationError
from adapters.c37118.contacts import ContactReader
from adapters.c37118.framing import Kind, Run, as_one_run, find_frames
from adapters.c37118.mapping import Feed, Mapping
from adapters.c37118.phasors import PhasorReader, form_of
from adapters.c37118.status import CAUSES, Stamped
from adapters.c37118.stream import Stream
from adapters.message import Message
from config.pmus import Pmu
from config.site import Site
from engine.basics.inputs import Frames, Inputs, Rejection

_EXCERPT_BYTES = 32
_NAMED = 5


def rows_by_stream(site: Site) -> dict[str, list[Pmu]]:
    rows = defaultdict(list)
    for row in site.pmus:
        rows[row.stream].append(row)
    return dict(rows)


class StreamDecoder:
    def __init__(self, site: Site, rows: Sequence[Pmu]) -> None:
        self._site, self._rows = site, rows
        self._stream = Stream()
        self._mapped: Configuration | None = None
        self._problems: list[str] = []
        self._readers: list[PhasorReader] = []
        self._contacts: ContactReader | None = None

    def decode(self, messages: Sequence[Message], inputs: Inputs) -> list[Frames]:
        """Adds events and rejections to the inputs, and returns the frames, for the caller to join just once."""
        whole = as_one_run(b"".join([message.payload for message in messages]))
        if whole and not any(len(message.payload) % whole.frame_bytes for message in messages):
            return self._data(whole, messages, [len(m.payload) // whole.frame_bytes for m in messages], inputs)
        runs: list[tuple[Run, Message]] = []
        for message in messages:
            found = find_frames(message.payload)
            runs += [(run, message) for run in found.runs]
            if found.skipped_bytes:
                detail = f"{found.skipped_bytes} bytes are in no whole C37.118 frame with a right CRC"
                _reject(inputs, message, "malformed", detail)
        frames = []
        for (kind, *_), alike in groupby(runs, lambda pair: pair[0][:3]):
            if kind == Kind.DATA:
                parts, sources = zip(*alike, strict=True)
                joined = parts[0]._replace(raw=b"".join([run.raw for run in parts]))
                frames += self._data(joined, sources, [run.frames for run in parts], inputs)
            else:
                for run, message in alike:
                    self._configure(run, message, inputs)
        return frames

    def _configure(self, run: Run, message: Message, inputs: Inputs) -> None:
        try:
            complete = self._stream.configure(run)
        except ConfigurationError as error:
            return _reject(inputs, message, "malformed", str(error))
        if not complete:
            return None
        if (configuration := self._stream.configuration) and configuration is not self._mapped:
            self._map(configuration)
        if self._problems:
            _reject(inputs, message, "unmapped", _some(self._problems, " | "), len(self._problems))
        return None

    def _map(self, configuration: Configuration) -> None:
        mapping = Mapping(self._site, self._rows, configuration)
        forms: dict[tuple[bool, ...], list[Feed]] = defaultdict(list)
        for feed in mapping.feeds:
            forms[form_of(feed)].append(feed)
        self._mapped, self._problems = configuration, mapping.problems
        self._readers = [PhasorReader(feeds) for feeds in forms.values()]
        self._contacts = ContactReader(mapping.contacts, self._contacts) if mapping.contacts else None

    def _data(self, joined: Run, messages: Sequence[Message], counts: list[int], inputs: Inputs) -> list[Frames]:
        """`counts` says how many of the frames came in each message."""
        last_message = messages[-1]
        words, doubt = self._stream.check(joined)
        if doubt:
            _reject(inputs, last_message, "no_configuration", doubt, joined.frames - len(words))
        if not len(words) or self._mapped is None:
            return []
        facts = np.array([(message.arrival_us, message.retained) for message in messages])
        arrival_us, retained = facts.repeat(counts, axis=0)[: len(words)].T
        data = Stamped(self._mapped, words, arrival_us, retained.astype(bool))
        if self._contacts:
            inputs.events += self._contacts.read(data)
        parts = []
        for reader in self._readers:
            frames, states = reader.read(data)
            parts.append(frames)
            for state, stations, count in reader.unusable(states):
                reason, cause = CAUSES[state]
                _reject(inputs, last_message, reason, f"station {_some(stations, ', ')}: {cause}", count)
        return parts


def _some(texts: list[str], between: str) -> str:
    return between.join(texts[:_NAMED]) + (f" and {len(texts) - _NAMED} more" if len(texts) > _NAMED else "")


def _reject(inputs: Inputs, message: Message, reason: str, detail: str, count: int = 1) -> None:
    excerpt = message.payload[:_EXCERPT_BYTES].hex(" ")
    inputs.rejections.append(Rejection(reason, message.topic, detail, message.arrival_us, count, excerpt))
