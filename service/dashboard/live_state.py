"""The plant as it stands now, for the diagram and the ring pages."""

import numpy as np

from adapters.documents import Document
from adapters.json_rows import rounded
from adapters.payloads.stamps import stamp_us
from engine.basics.clock import DAY_US, MINUTE_US, rfc3339
from engine.diagram.grouping import Ring
from engine.pipeline import Engine
from engine.tracking.ring_watch import WATCHED_US
from service.dashboard.atlas import Atlas
from service.dashboard.condition import SILENT_AFTER_S

_SHOWN = {"terminal": ("p_mw", "q_mvar", "i1_a"), "bus": ("voltage_pu",), "transformer": ("load_pu", "tap")}
_JUST_NOW_US = 15 * MINUTE_US


def state_document(engine: Engine, atlas: Atlas, incidents: list[Document], now_us: int) -> Document:
    """`incidents` are the latest, newest first."""
    values, voltages = _measured(engine)
    dead = atlas.supply.dead(engine.events, voltages)
    return {
        "time": rfc3339(now_us),
        "revision": atlas.packed.digest,
        "positions": atlas.supply.positions(engine.events),
        "earthed": sorted(atlas.grouping.network.earthed(engine.events)),
        "dead": dead,
        "values": values,
        "lit_fpis": [fpi.id for fpi in engine.site.fpis if _lamp(engine, fpi.id) == "lit"],
        "faults": _faults(engine, atlas, incidents, set(dead), now_us),
    }


def ring_document(engine: Engine, atlas: Atlas, ring: Ring, incidents: list[Document], now_us: int) -> Document:
    site, positions = engine.site, atlas.supply.positions(engine.events)
    dead = set(atlas.supply.dead(engine.events, _measured(engine)[1]))
    lines = {hop.line for hop in ring.hops}
    incident = next((i for i in incidents if i.get("ring") and i["sections"][0]["asset"] in lines), None)
    age_us = now_us - stamp_us(incident["time"]) if incident else 0
    watched = incident is not None and incident["id"] in engine.incidents.rings.watches

    def end(line: str, bus: str) -> Document:
        found = {"bus": bus, "dead": bus in dead}
        if terminal := atlas.grouping.network.terminal_at(line, bus):
            at_bus = atlas.grouping.network.devices_at.get(bus, ())
            fpis = [d for d in at_bus if site.kind[d] == "fpi" and atlas.grouping.drawn_as(d) == terminal.id]
            found |= {
                "terminal": terminal.id,
                "device": terminal.device,
                "device_kind": terminal.device and site.kind[terminal.device],
                "position": positions.get(terminal.id),
                "normally_open": terminal.normally_open,
                "remote": bool(terminal.device and atlas.grouping.network.switch[terminal.id].remote),
                "fpis": [{"id": fpi, "state": _lamp(engine, fpi)} for fpi in fpis],
            }
        return found

    return atlas.ring(ring) | {
        "cables": [
            {
                "id": hop.line,
                "length_km": site.line[hop.line].length_km,
                "dead": hop.line in dead,
                "depth": hop.depth,
                "onward": hop.onward,
                "near": end(hop.line, hop.near_bus),
                "far": end(hop.line, hop.far_bus),
            }
            for hop in ring.hops
        ],
        "incident": incident,
        "hint_is_refined": watched,
        "incident_is_current": bool(incident) and (age_us < WATCHED_US or (age_us < DAY_US and bool(lines & dead))),
    }


def _lamp(engine: Engine, fpi: str) -> str:
    last = engine.events.state(fpi, "FltInd")
    return "unknown" if last is None else "lit" if last.value else "dark"


def _measured(engine: Engine) -> tuple[dict[str, dict[str, float]], dict[str, tuple[int, float]]]:
    """The values that the diagram shows, and each bus's stamp and voltage."""
    values: dict[str, dict[str, float]] = {}
    voltages = {}
    streaming = engine.health.streaming(engine.now_us, SILENT_AFTER_S)
    fresh = {"terminal": streaming, "bus": engine.streams.buses_of(streaming)}
    for table in engine.current_tables():
        for name in (name for name in _SHOWN.get(table.kind, ()) if name in table.names):
            column = table.column(name)
            known = np.isfinite(column) & (fresh[table.kind][table.asset] if table.kind in fresh else True)
            rows = table.asset[known].tolist(), table.time_us[known].tolist(), column[known].tolist()
            for asset, time_us, value in zip(*rows, strict=True):
                values.setdefault(table.ids[asset], {})[name] = rounded(value)
                if name == "voltage_pu":
                    voltages[table.ids[asset]] = time_us, value
    return values, voltages


def _faults(engine: Engine, atlas: Atlas, incidents: list[Document], dead: set[str], now_us: int) -> list[Document]:
    """The newest fault for a while, and any other of the last day that still stands or has left its asset dead."""
    marks: dict[str, Document] = {}
    # What a later fault has put out is not dead of an earlier one.
    explained: set[str] = set()
    for rank, incident in enumerate(incidents):
        fault, time_us = incident["fault"] or {}, stamp_us(incident["time"])
        age_us = now_us - time_us
        section: Document = next(iter(incident["sections"]), {})
        asset = fault.get("asset") or section.get("asset") or fault.get("seen_at")
        if (
            asset not in engine.site.kind
            or asset in marks
            or age_us > DAY_US
            or incident.get("ring", {}).get("no_trip")
        ):
            continue
        isolated = asset in dead and asset not in explained
        if isolated:
            island = atlas.supply.joined([asset], engine.events)
            explained |= island
            isolated = atlas.supply.out_since(island, engine.events, time_us)
        standing = fault.get("cleared") is False and asset not in dead
        if standing or isolated or (rank == 0 and age_us < _JUST_NOW_US):
            likeliest = section if section.get("asset") == asset else {}
            marks[asset] = {
                "incident": incident["id"],
                "time": incident["time"],
                "asset": asset,
                "type": fault.get("type"),
                "distance_km": fault.get("distance_km", likeliest.get("distance_km")),
                "probability": likeliest.get("probability"),
                "state": "standing" if standing else "isolated" if isolated else "past",
            }
    return list(marks.values())
