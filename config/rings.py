"""The `rings` and `cable_types` shorthand, which expands into buses, lines, terminals and FPIs.

It works on the raw data, and on as much of it as makes sense, so that one mistake does not set off others.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, Literal

from pydantic import Field, ValidationError

from config.base import Id, Model, NotNegative, Positive, SeriesImpedance
from config.indicators import FpiSettings, Rate
from config.mistakes import Location, Mistake, field_mistakes, suggestion
from config.references import Row, rows, text
from config.site import Site

_SHORTHAND = ("cable_types", "rings")
# Stands in for a cable type that is missing or wrong, which is reported once, where it was written.
_ANY_CABLE = {"z1_ohm_per_km": [1, 1], "z0_ohm_per_km": [1, 1]}
_TRUE = ("true", "t", "yes", "y", "on", "1")


class CableType(Model):
    id: Id
    z1_ohm_per_km: SeriesImpedance
    z0_ohm_per_km: SeriesImpedance
    c1_nf_per_km: NotNegative = 0
    c0_nf_per_km: NotNegative = 0


class RingFpi(FpiSettings):
    telemetered: bool | None = Field(None, description="Absent: at the RMUs that are remote")


class RmuFpi(Model):
    """What differs from the ring's FPIs."""

    id: Id | None = Field(None, description="Absent: FPI-<RMU>")
    detects: Literal["earth", "all"] | None = None
    pickup_a: Positive | None = None
    direction: Literal["forward", "reverse"] | None = None
    pickup_delay_s: NotNegative | None = None
    reset_s: Positive | None = None
    miss_rate: Rate | None = None
    false_rate: Rate | None = None
    telemetered: bool | None = None


class Span(Model):
    length_km: Positive = Field(description="Of the cable that arrives here")
    cable: Id | None = Field(None, description="Absent: the ring's")
    line: Id | None = Field(None, description="The cable's id. Absent: <previous bus>-<this bus>")


class Rmu(Span):
    id: Id
    remote: bool = False
    has_fpi: bool = True
    fpi: RmuFpi | None = None


class Start(Model):
    bus: Id
    terminal: Id | None = Field(None, description="Absent: <ring>-from or <ring>-to")
    breaker: Id | None = Field(None, description="Absent: a switch, SW-<terminal>")
    remote: bool = False
    normally_open: bool = False


class End(Start, Span):
    pass


class Ring(Model):
    id: Id
    start: Start = Field(alias="from")
    end: End | None = Field(None, alias="to", description="Absent: a radial feeder or a spur")
    cable: Id | None = None
    open_at: Id | None = Field(None, description="The RMU whose outgoing switch is normally open")
    fpi: RingFpi | None = Field(None, description="Puts one at each RMU")
    rmus: tuple[Rmu, ...] = Field(min_length=1)


class WrittenSite(Site):
    """A site as its file may give it."""

    cable_types: tuple[CableType, ...] = ()
    rings: tuple[Ring, ...] = ()


class Expansion:
    """`data` is the site with the added rows after its own, and the shorthand still there to be validated."""

    def __init__(self, written: Row) -> None:
        self.data = dict(written)
        self._mistakes: list[Mistake] = []
        self._checked: WrittenSite | None = None
        self._origins: dict[Location, Location] = {}
        self._buses = {text(bus, "id") or "": bus for _, bus in rows(written, "buses")}
        self._cables: dict[str, Row] = {}
        for table in ("buses", "lines", "terminals", "fpis"):
            if isinstance(written.get(table), list):
                self.data[table] = list(written[table])
        for table in _SHORTHAND:
            self._refuse_repeats(table)
        for _, cable in rows(written, "cable_types"):
            sound = not any(field_mistakes(CableType, cable))
            self._cables.setdefault(text(cable, "id") or "", _without(cable, "id") if sound else _ANY_CABLE)
        for index, line in rows(written, "lines"):
            if "cable" in line:
                cable = self._cable(line["cable"], ("lines", index, "cable"))
                self.data["lines"][index] = cable | _without(line, "cable")
        for index, ring in rows(written, "rings"):
            self._expand(ring, ("rings", index))

    def field_mistakes(self) -> list[Mistake]:
        try:
            self._checked = WrittenSite.model_validate(self.data)
        except ValidationError:
            return list(field_mistakes(WrittenSite, self.data))
        return []

    def site(self) -> Site:
        checked = self._checked or WrittenSite.model_validate(self.data)
        tables = {key: getattr(checked, key) for key in checked.model_fields_set - set(_SHORTHAND)}
        # They are checked already, and building a second validator would slow every command's start.
        construct: Callable[..., Site] = Site.model_construct
        return construct(**tables)

    def as_written(self, found: Iterable[Mistake]) -> Iterator[Mistake]:
        """The shorthand's own mistakes, and those found in `data`, each once and at the place that the author wrote."""
        mistakes = list(dict.fromkeys([*self._mistakes, *found]))
        written = [mistake for mistake in mistakes if mistake.location[:2] not in self._origins]
        yield from written
        # An added row repeats the mistakes of its ring, and the rows of one RMU those of each other.
        wrong_rings = {mistake.location[:2] for mistake in written}
        told: set[Location] = set()
        for mistake in mistakes:
            row = self._origins.get(mistake.location[:2])
            key = mistake.location[2:3]
            inherited = key in (("kv",), ("earthing",))
            if row and not inherited and row[:2] not in wrong_rings and row[:4] not in told:
                told.add(row[:4])
                own_key = mistake.location[0] == "fpis" and key not in (("terminal",), ())
                yield Mistake(row + key if own_key else row, mistake.message)

    def _refuse_repeats(self, table: str) -> None:
        seen = set()
        for index, row in rows(self.data, table):
            name = text(row, "id")
            if name and name in seen:
                self._mistakes.append(Mistake((table, index, "id"), f"{name!r} is given twice in {table}"))
            seen.add(name)

    def _cable(self, name: Any, at: Location) -> Row:
        if isinstance(name, str) and name in self._cables:
            return self._cables[name]
        if name is None:
            self._mistakes.append(Mistake(at, "is missing: name one of cable_types, here or at each RMU"))
        else:
            self._mistakes.append(Mistake(at, f"no cable type {name!r}{suggestion(str(name), self._cables)}"))
        return _ANY_CABLE

    def _add(self, table: str, row: Row, origin: Location) -> None:
        listed = self.data.setdefault(table, [])
        if isinstance(listed, list):
            self._origins[table, len(listed)] = origin
            listed.append({key: value for key, value in row.items() if value is not None})

    def _expand(self, ring: Row, at: Location) -> None:
        name, start, end = text(ring, "id") or "ring", _part(ring, "from"), _part(ring, "to")
        rmus = [((*at, "rmus", index), rmu, text(rmu, "id") or "") for index, rmu in rows(ring, "rmus")]
        previous = text(start, "bus") or ""
        level = {key: self._buses.get(previous, {}).get(key) for key in ("kv", "earthing")}
        for origin, _, bus in rmus:
            self._add("buses", {"id": bus, **level}, (*origin, "id"))
            self._buses.setdefault(bus, level)
        for key, row in (("from", start), ("to", end)):
            if (station := text(row, "bus")) and station not in self._buses:
                why = f"no bus {station!r}{suggestion(station, self._buses)}"
                self._mistakes.append(Mistake((*at, key, "bus"), why))
        feeding = dict.fromkeys(bus for _, _, bus in (rmus if end else rmus[:-1]))
        if (open_at := text(ring, "open_at")) and open_at not in feeding:
            why = f"this ring has no RMU {open_at!r} with an outgoing cable{suggestion(open_at, feeding)}"
            self._mistakes.append(Mistake((*at, "open_at"), why))

        leaving = _end_terminal(start, f"{name}-from")
        leaves_at: Location = (*at, "from")
        for origin, rmu, bus in rmus:
            line = self._add_line(ring, at, rmu, origin, previous, bus)
            self._add("terminals", leaving | {"asset": line}, leaves_at)
            self._add("terminals", _switch(rmu, f"{bus}-in") | {"asset": line}, origin)
            leaving, leaves_at, previous = _switch(rmu, f"{bus}-out"), origin, bus
            leaving["normally_open"] = bus == open_at
            if ("fpi" in ring or "fpi" in rmu) and str(rmu.get("has_fpi", True)).lower() in _TRUE:
                usual = {"id": f"FPI-{bus}", "telemetered": rmu.get("remote", False)}
                place = {"terminal": f"{bus}-out" if bus in feeding else f"{bus}-in"}
                self._add("fpis", usual | _part(ring, "fpi") | _part(rmu, "fpi") | place, (*origin, "fpi"))
        if end:
            line = self._add_line(ring, at, end, (*at, "to"), previous, text(end, "bus") or "")
            self._add("terminals", leaving | {"asset": line}, leaves_at)
            self._add("terminals", _end_terminal(end, f"{name}-to") | {"asset": line}, (*at, "to"))

    def _add_line(self, ring: Row, ring_at: Location, span: Row, at: Location, start: str, end: str) -> str:
        owner, owner_at = (span, at) if "cable" in span else (ring, ring_at)
        name = text(span, "line") or f"{start}-{end}"
        row = {"id": name, "from": start, "to": end, "length_km": span.get("length_km")}
        self._add("lines", self._cable(owner.get("cable"), (*owner_at, "cable")) | row, at)
        return name


def shorthand_schema() -> dict[str, Any]:
    """The site's JSON Schema, in which a line names a cable type or gives its own impedances."""
    schema = WrittenSite.model_json_schema()
    line = schema["$defs"]["Line"]
    line["properties"]["cable"] = {"type": "string", "description": "One of cable_types"}
    line["required"] = [key for key in line["required"] if key not in _ANY_CABLE]
    line["anyOf"] = [{"required": ["cable"]}, {"required": list(_ANY_CABLE)}]
    return schema | {"title": "Site"}


def _without(row: Row, *keys: str) -> Row:
    return {key: value for key, value in row.items() if key not in keys}


def _part(row: Row, key: str) -> Row:
    value = row.get(key)
    return value if isinstance(value, dict) else {}


def _switch(rmu: Row, terminal: str) -> Row:
    return {"id": terminal, "bus": rmu.get("id"), "switch": f"SW-{terminal}", "remote": rmu.get("remote")}


def _end_terminal(end: Row, usual_id: str) -> Row:
    terminal = text(end, "terminal") or usual_id
    device = {"breaker": end["breaker"]} if "breaker" in end else {"switch": f"SW-{terminal}"}
    return {"id": terminal, **device, **{key: end.get(key) for key in ("bus", "remote", "normally_open")}}
