"""Mistakes between rows: repeated ids, ids that name nothing, and plant that cannot be joined as written.

These work on the raw data, so that they are reported together with the mistakes inside rows.
"""

import math
from collections.abc import Iterator
from typing import Any

from config.gateways import TAGGED_KINDS, misfit, spelled
from config.mistakes import Location, Mistake, hints_left, suggestion
from config.shapes import Shape, model_shape
from config.site import KIND_OF_TABLE, Site

Row = dict[str, Any]
_MEASURING = ("distance", "overcurrent")
_DEVICE_KEYS = {"breaker": "breaker", "switch": "switch", "earth_switch": "switch"}
# A winding is wound for the voltages that its bus may run at.
_WINDING_WITHIN = 0.25
_SAME_LENGTH_SHARE = 0.05
_END_KEYS = {
    "lines": ("from", "to"),
    "couplers": ("from", "to"),
    "transformers": ("hv", "lv"),
    **dict.fromkeys(("capacitors", "reactors", "sources", "generators", "motors"), ("bus",)),
}


def rows(data: Row, table: str) -> Iterator[tuple[int, Row]]:
    found = data.get(table)
    if isinstance(found, list):
        yield from ((index, row) for index, row in enumerate(found) if isinstance(row, dict))


def text(row: Row, key: str) -> str | None:
    value = row.get(key)
    return value if isinstance(value, str) else None


def number(row: Row, key: str) -> float | None:
    try:
        return float(row[key])
    except (KeyError, TypeError, ValueError):
        return None


def listed(row: Row, key: str) -> list[str]:
    values = row.get(key)
    return [str(value) for value in values] if isinstance(values, list) else [values] if isinstance(values, str) else []


def declared_ids(data: Row) -> Iterator[tuple[str, str, Location]]:
    """Every id that the site declares, with its kind and place."""
    for table, kind in KIND_OF_TABLE.items():
        for index, row in rows(data, table):
            for key, named in ({"id": kind} | (_DEVICE_KEYS if table == "terminals" else {})).items():
                if name := text(row, key):
                    yield name, named, (table, index, key)
            if table == "terminals" and isinstance(row.get("fuse"), dict) and (name := text(row["fuse"], "id")):
                yield name, "fuse", (table, index, "fuse", "id")


def unknown_id(name: str, wanted: tuple[str, ...], kinds: dict[str, str]) -> str | None:
    """Why this id is none of the wanted kinds, or None if it is one."""
    if kinds.get(name) in wanted:
        return None
    what = " or ".join(wanted)
    fitting = [known for known, kind in kinds.items() if kind in wanted] if hints_left() else []
    hint = suggestion(name, fitting)
    if name.isdigit() and (twins := [known for known in fitting if known.lstrip("0") == name.lstrip("0")]):
        hint = f"; did you mean {twins[0]!r}? A spreadsheet drops leading zeros unless the column is formatted as Text"
    return f"{name!r} is a {kinds[name]}, not a {what}{hint}" if name in kinds else f"no {what} {name!r}{hint}"


def reference_mistakes(data: Row) -> Iterator[Mistake]:
    kinds: dict[str, str] = {}
    for name, kind, location in declared_ids(data):
        if name in kinds:
            yield Mistake(location, f"{name!r} is already the id of a {kinds[name]}")
        kinds.setdefault(name, kind)
    yield from dangling(data, kinds, model_shape(Site))
    yield from _misplaced_terminals(data, kinds)
    yield from _tertiaries(data, kinds)
    yield from _voltage_levels(data)
    yield from _repeated_elements(data)
    yield from _scheme_partners(data, kinds)
    yield from gateway_mistakes(data, kinds)
    yield from _shared_voltages(data)
    yield from _beside_lines(data)
    yield from _unswitched_couplers(data)


def dangling(data: Any, kinds: dict[str, str], shape: Shape, at: Location = ()) -> Iterator[Mistake]:
    if isinstance(data, dict):
        for key, value in data.items():
            if (inner := shape.fields.get(key, shape.value)) and inner.has_references:
                yield from dangling(value, kinds, inner, (*at, key))
    elif isinstance(data, list) and shape.item and shape.is_table:
        for index, row in enumerate(data):
            yield from dangling(row, kinds, shape.item, (*at, index))
    elif wanted := shape.refers_to or (shape.item.refers_to if shape.item else ()):
        for name in data if isinstance(data, list) else [data]:
            if isinstance(name, str) and (why := unknown_id(name, wanted, kinds)):
                yield Mistake(at, why)


def _tertiary_bus(row: Row) -> list[str]:
    bus = text(row["tertiary"], "bus") if isinstance(row.get("tertiary"), dict) else None
    return [bus] if bus else []


def _tertiaries(data: Row, kinds: dict[str, str]) -> Iterator[Mistake]:
    for index, row in rows(data, "transformers"):
        for bus in _tertiary_bus(row):
            repeated = (
                f"{bus} is already this transformer's HV or LV bus" if bus in (row.get("hv"), row.get("lv")) else None
            )
            if why := unknown_id(bus, ("bus",), kinds) or repeated:
                yield Mistake(("transformers", index, "tertiary", "bus"), why)


def _misplaced_terminals(data: Row, kinds: dict[str, str]) -> Iterator[Mistake]:
    ends = {
        text(row, "id"): [text(row, key) or "" for key in keys] + _tertiary_bus(row)
        for table, keys in _END_KEYS.items()
        for _, row in rows(data, table)
    }
    taken: dict[tuple[str, str], str | None] = {}
    for index, row in rows(data, "terminals"):
        asset, bus = text(row, "asset"), text(row, "bus")
        if not asset or not bus or asset not in ends or any(kinds.get(end) != "bus" for end in [bus, *ends[asset]]):
            continue
        if bus not in ends[asset]:
            yield Mistake(("terminals", index, "bus"), f"{asset} ends at {' and '.join(ends[asset])}, not at {bus}")
        elif (asset, bus) in taken:
            yield Mistake(("terminals", index, "bus"), f"{taken[asset, bus]} is already {asset}'s terminal at {bus}")
        taken.setdefault((asset, bus), text(row, "id"))


def _voltage_levels(data: Row) -> Iterator[Mistake]:
    kv = {text(row, "id"): number(row, "kv") for _, row in rows(data, "buses")}
    for table in ("lines", "couplers", "transformers"):
        first_key, second_key = _END_KEYS[table]
        for index, row in rows(data, table):
            first, second = kv.get(text(row, first_key) or "/"), kv.get(text(row, second_key) or "/")
            if first is None or second is None:
                continue
            for key, bus_kv in (("hv_kv", first), ("lv_kv", second)):
                if abs((number(row, key) or bus_kv) - bus_kv) > _WINDING_WITHIN * bus_kv:
                    yield Mistake(
                        (table, index, key), f"a winding of {row[key]} kV does not suit a bus of {bus_kv:g} kV"
                    )
            if table != "transformers" and first != second:
                yield Mistake(
                    (table, index, second_key), f"a {KIND_OF_TABLE[table]} cannot join {first:g} kV to {second:g} kV"
                )
            if table == "transformers" and first < second:
                yield Mistake((table, index, first_key), f"the HV bus ({first:g} kV) is below the LV ({second:g} kV)")


def _repeated_elements(data: Row) -> Iterator[Mistake]:
    for index, relay in rows(data, "relays"):
        seen: list[tuple[str | None, set[str]]] = []
        for position, element in rows(relay, "elements"):
            name, groups = text(element, "id"), set(listed(element, "groups"))
            if name and any(name == other and (groups & theirs or not groups or not theirs) for other, theirs in seen):
                what = f"this relay already has a {name!r}" + " in that setting group" * bool(groups)
                yield Mistake(("relays", index, "elements", position, "id"), what)
            seen.append((name, groups))


def _scheme_partners(data: Row, kinds: dict[str, str]) -> Iterator[Mistake]:
    measuring = {
        text(relay, "id"): [text(e, "id") or "" for _, e in rows(relay, "elements") if e.get("type") in _MEASURING]
        for _, relay in rows(data, "relays")
    }
    assets = {text(terminal, "id"): text(terminal, "asset") or "" for _, terminal in rows(data, "terminals")}
    for index, relay in rows(data, "relays"):
        own, other = assets.get(text(relay, "terminal")), assets.get(text(relay, "ct_terminal") or "/")
        if own is not None and other is not None and (own != other or kinds.get(own) != "transformer"):
            yield Mistake(("relays", index, "ct_terminal"), "must be another terminal of the relay's own transformer")
        for position, element in rows(relay, "elements"):
            at, remote = ("relays", index, "elements", position), text(element, "remote_relay")
            for key in ("remote_relay", "further_relays", "blocked_by", "sent_by"):
                whys = (unknown_id(name, ("relay",), kinds) for name in listed(element, key))
                yield from (Mistake((*at, key), why) for why in whys if why)
            owners = [(key, text(relay, "id")) for key in ("local_element", "reverse_element")]
            for key, owner in [*owners, *(("remote_element", r) for r in (remote, *listed(element, "further_relays")))]:
                name, known = text(element, key), measuring.get(owner)
                if name and known is not None and name not in known:
                    what = f"{owner} has no distance or overcurrent element {name!r}"
                    yield Mistake((*at, key), what + suggestion(name, known))


def gateway_mistakes(data: Row, kinds: dict[str, str]) -> Iterator[Mistake]:
    """Tags whose signals do not suit their devices."""
    for index, gateway in rows(data, "gateways"):
        for position, row in rows(gateway, "tags"):
            device, signal = text(row, "device") or "", text(row, "signal")
            known = signal is not None and kinds.get(device) in TAGGED_KINDS
            if known and (why := misfit(kinds[device], device, spelled(row["signal"]))):
                yield Mistake(("gateways", index, "tags", position, "signal"), why)


def _shared_voltages(data: Row) -> Iterator[Mistake]:
    terminals = {str(row.get("id")): row for _, row in rows(data, "terminals")}
    for index, row in rows(data, "terminals"):
        source = terminals.get(str(row["voltage_from"])) if row.get("voltage_from") else None
        if source and (source.get("bus") != row.get("bus") or source.get("voltage_from")):
            why = f"{source.get('id')} must be on the same bus, and have voltages of its own"
            yield Mistake(("terminals", index, "voltage_from"), why)


def _beside_lines(data: Row) -> Iterator[Mistake]:
    """Line reactors and coupled circuits."""
    lines, pairs = {text(row, "id"): row for _, row in rows(data, "lines")}, set[frozenset[str]]()
    for index, row in rows(data, "reactors"):
        line = lines.get(text(row, "line") or "/")
        if line and row.get("bus") not in (ends := (line.get("from"), line.get("to"))):
            yield Mistake(
                ("reactors", index, "bus"), f"{line['id']} ends at {ends[0]} and {ends[1]}, not at {row.get('bus')}"
            )
    on_lines = {text(row, "id") for _, row in rows(data, "reactors") if row.get("line")}
    for index, row in rows(data, "terminals"):
        if text(row, "asset") in on_lines - {None}:
            yield Mistake(("terminals", index, "asset"), f"{row['asset']} is part of its line, and has no terminal")
    for index, row in rows(data, "couplings"):
        names, at = listed(row, "lines"), ("couplings", index, "lines")
        if len(names) != 2 or not lines.keys() >= set(names):
            continue
        km = [number(lines[name], "length_km") or 0 for name in names]
        if names[0] == names[1] or frozenset(names) in pairs:
            yield Mistake(at, "a line is not coupled to itself, and a pair is given once")
        elif abs(km[0] - km[1]) > _SAME_LENGTH_SHARE * max(km):
            yield Mistake(at, f"they are {km[0]:g} and {km[1]:g} km long: split the longer at a bus where the two part")
        elif any(_size(row, "z0_ohm_per_km") >= _size(lines[name], "z0_ohm_per_km") > 0 for name in names):
            yield Mistake(
                ("couplings", index, "z0_ohm_per_km"), "the mutual impedance must be below each line's own Z0"
            )
        pairs.add(frozenset(names))


def _size(row: Row, key: str) -> float:
    return math.hypot(*(number({key: part}, key) or 0 for part in listed(row, key)))


def _unswitched_couplers(data: Row) -> Iterator[Mistake]:
    with_terminal = {text(row, "asset") for _, row in rows(data, "terminals")}
    for index, row in rows(data, "couplers"):
        if text(row, "id") and row["id"] not in with_terminal:
            yield Mistake(("couplers", index, "id"), "a coupler needs a terminal, which holds its breaker or switch")
