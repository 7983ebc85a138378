"""Follows each Sparkplug B edge node's session: its births, aliases, sequence and deaths."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from adapters.gateways.reading import Notes, Reading, Refusal
from adapters.gateways.sparkplug_wire import Metrics, is_good, name_of, parse_payload, rebirth_request, value_of
from adapters.message import Message
from config.gateways import MAX_TAG_LENGTH
from engine.basics.clock import MINUTE_US, NEVER_US

MAX_NODES = 10_000
MAX_METRICS = 200_000
REBIRTH_INTERVAL_US = MINUTE_US
_LEVELS = {"NBIRTH": 4, "NDATA": 4, "NDEATH": 4, "DBIRTH": 5, "DDATA": 5, "DDEATH": 5}
_YEAR_9000_MS = 221_845_392_000_000

# Told the start of the names of the tags that went unheard, since when, and whether they are still out of reach.
OnLoss = Callable[[str, int, bool], None]


@dataclass
class _Birth:
    names: dict[int, str] = field(default_factory=dict)
    datatypes: dict[str, int] = field(default_factory=dict)

    def __len__(self) -> int:
        return 1 + max(len(self.names), len(self.datatypes))


@dataclass
class _Node:
    # By device; the node's own is under "".
    births: dict[str, _Birth] = field(default_factory=dict)
    bd_seq: int | None = None
    seq: int | None = None
    checksum: int | None = None
    heard_us: int = NEVER_US
    asked_us: int = NEVER_US


class Sparkplug:
    def __init__(self, group: str, request_rebirth: bool, on_loss: OnLoss) -> None:
        self._group, self._may_ask, self._on_loss = group, request_rebirth, on_loss
        self._nodes: dict[str, _Node] = {}
        self._metrics = 0
        self._wanted: set[str] = set()
        self._changed: set[str] = set()

    def readings(self, message: Message, notes: Notes) -> list[Reading]:
        levels = message.topic.split("/")
        kind = "".join(levels[2:3])
        if kind in ("NCMD", "DCMD"):
            return []
        if _LEVELS.get(kind) != len(levels) or len(message.topic) > 2 * MAX_TAG_LENGTH or not all(levels):
            raise Refusal("unknown_topic", "Sparkplug topics are spBv1.0/<group>/<type>/<node>[/<device>]")
        name, device = levels[3], "".join(levels[4:])
        if name not in self._nodes and len(self._nodes) >= MAX_NODES:
            raise Refusal("oversized", f"more than the limit of {MAX_NODES} edge nodes")
        node, payload = self._nodes.setdefault(name, _Node()), parse_payload(message.payload)
        source = f"{name}/{device}/" if device else f"{name}/"

        if kind == "NDEATH":
            # The will of an earlier connection may come after the birth of the next.
            if None in (bd_seq := _bd_seq(payload), node.bd_seq) or bd_seq == node.bd_seq:
                self._die(name, device, source, notes)
            return []
        if (checksum := zlib.crc32(message.payload, zlib.crc32(message.topic.encode()))) == node.checksum:
            return []
        # A message that cannot be read leaves a gap, for the next to show.
        birth = _Birth() if kind.endswith("BIRTH") else None
        readings, unknown = _read(payload, source, birth or node.births.get(device, _Birth()), birth is not None)
        seq = payload.seq % 256 if payload.HasField("seq") else None
        if kind == "NBIRTH":
            self._forget(name, "")
            self._on_loss(source, node.heard_us, True)
            self._wanted.discard(name)
            node.bd_seq = _bd_seq(payload)
        elif seq is not None and (node.seq is None or seq != (node.seq + 1) % 256):
            if node.seq is not None:
                notes.add("sequence_gap", f"message {seq} of {name} follows {node.seq}: those between were lost")
            self._lost(name)
        if birth is not None:
            self._keep(name, device, birth, notes)
        elif kind == "DDEATH":
            self._die(name, device, source, notes)
        for alias in unknown:
            notes.add("unknown_alias", f"no birth of {source[:-1]} that was heard defines the alias {alias}")
        if unknown:
            self._lost(name)
        node.seq, node.checksum, node.heard_us = seq, checksum, message.arrival_us
        return [] if kind == "DDEATH" else readings

    def take_requests(self, now_us: int) -> list[tuple[str, bytes]]:
        due = sorted(name for name in self._wanted if abs(now_us - self._nodes[name].asked_us) >= REBIRTH_INTERVAL_US)
        for name in due:
            self._wanted.remove(name)
            self._nodes[name].asked_us = now_us
        return [(f"spBv1.0/{self._group}/NCMD/{name}", rebirth_request(now_us)) for name in due]

    def take_state(self) -> dict[str, Any]:
        changed, self._changed = {name: self._nodes[name] for name in self._changed}, set()
        return {
            name: {
                "bd_seq": node.bd_seq,
                "births": {key: [list(b.names.items()), b.datatypes] for key, b in node.births.items()},
            }
            for name, node in changed.items()
        }

    def restore(self, name: str, saved: dict[str, Any]) -> None:
        births = {device: _Birth(dict(names), datatypes) for device, (names, datatypes) in saved["births"].items()}
        self._nodes[name] = _Node(births, saved["bd_seq"])
        self._metrics += sum(map(len, births.values()))

    def _lost(self, name: str) -> None:
        self._on_loss(f"{name}/", self._nodes[name].heard_us, False)
        if self._may_ask:
            self._wanted.add(name)

    def _die(self, name: str, device: str, source: str, notes: Notes) -> None:
        node = self._nodes[name]
        notes.add("gateway_offline", f"{source[:-1]} has gone offline")
        self._forget(name, device)
        self._on_loss(source, node.heard_us, True)
        if not device:
            node.seq = node.checksum = None
            self._wanted.discard(name)

    def _forget(self, name: str, device: str) -> None:
        """A node's birth or death ends those of its devices too."""
        births = self._nodes[name].births
        for key in [device] if device else list(births):
            self._metrics -= len(births.pop(key, ()))
        self._changed.add(name)

    def _keep(self, name: str, device: str, birth: _Birth, notes: Notes) -> None:
        self._forget(name, device)
        if self._metrics + len(birth) > MAX_METRICS:
            notes.add("oversized", f"the gateway's births hold more than the limit of {MAX_METRICS} metrics")
        else:
            self._nodes[name].births[device] = birth
            self._metrics += len(birth)


def _bd_seq(payload: Any) -> int | None:
    values = (value_of(metric, 0) for metric in Metrics().of(payload) if metric.name == b"bdSeq")
    return next((value for value in values if isinstance(value, int)), None)


def _read(payload: Any, source: str, birth: _Birth, is_birth: bool) -> tuple[list[Reading], list[int]]:
    """The readings, and the aliases that name nothing. A birth is filled in as it is read."""
    readings, unknown, metrics = [], [], Metrics()
    for outer in metrics.of(payload):
        outer_name = name_of(outer)
        if outer.HasField("alias") and not outer_name:
            outer_name = birth.names.get(outer.alias, "")
        elif outer.HasField("alias") and is_birth:
            # An alias that is given twice could be either.
            birth.names[outer.alias] = outer_name if birth.names.get(outer.alias, outer_name) == outer_name else ""
        if not outer_name:
            unknown.append(outer.alias)
            continue
        if outer_name == "bdSeq" or outer_name.startswith(("Node Control/", "Device Control/")):
            continue
        for name, metric in metrics.leaves(outer_name, outer):
            if is_birth:
                birth.datatypes[name] = metric.datatype
            value = value_of(metric, metric.datatype or birth.datatypes.get(name, 0))
            flag = None if value is not None and is_good(metric) else "invalid"
            own_us, sent_us = (
                1000 * ms if 0 < ms < _YEAR_9000_MS else None for ms in (metric.timestamp, payload.timestamp)
            )
            poll_us = None if own_us else sent_us
            state = is_birth and not metric.is_historical
            readings.append(Reading(source + name, value, own_us, poll_us, flag, state, metric.is_historical))
    return readings, unknown
