"""What the pages need of a site that does not change while it runs."""

from adapters.documents import Document
from adapters.store.sites import packed_site
from config.site import Site
from engine.catalogue import ALARM_TYPES
from engine.diagram.drawing import drawing
from engine.diagram.energised import Supply
from engine.diagram.grouping import Grouping, Ring
from engine.diagram.sketch import fits_one_page
from engine.streams.trends import TRENDED


class Atlas:
    def __init__(self, site: Site) -> None:
        self.site, self.packed = site, packed_site(site)
        self.grouping = Grouping(site)
        self.supply = Supply(self.grouping)
        self.one_page = fits_one_page(self.grouping)
        self._drawings: dict[str | None, Document] = {}

    def drawing(self, station: str | None) -> Document:
        if station not in self._drawings:
            self._drawings[station] = drawing(self.grouping, station)
        return self._drawings[station]

    def document(self) -> Document:
        site, grouping = self.site, self.grouping
        return {
            "name": site.name,
            "revision": self.packed.digest,
            "one_page": self.one_page,
            "stations": [
                {"id": name, "buses": buses, "kv": sorted({site.bus[bus].kv for bus in buses}, reverse=True)}
                for name, buses in grouping.stations.items()
            ],
            "rings": [self.ring(ring) for ring in grouping.rings.values()],
            "assets": [self._asset(name, kind) for name, kind in site.kind.items()],
            "trended": TRENDED,
            "alarm_codes": {
                code: {"meaning": kind.meaning, "action": kind.action} for code, kind in ALARM_TYPES.items()
            },
        }

    def ring(self, ring: Ring) -> Document:
        length_km = round(sum(self.site.line[hop.line].length_km for hop in ring.hops), 3)
        return {"id": ring.id, "name": ring.name, "station": ring.station, "rmus": ring.rmus, "length_km": length_km}

    def _asset(self, name: str, kind: str) -> Document:
        grouping, line = self.grouping, self.site.line.get(name)
        terminal = self.site.terminal.get(name)
        found = {
            "id": name,
            "kind": kind,
            "station": grouping.station_of.get(grouping.bus_of(name) or ""),
            "ring": grouping.ring_with(name),
            "terminal": drawn if (drawn := grouping.drawn_as(name)) != name else None,
            "device": terminal and terminal.device,
            "length_km": line and line.length_km,
            "normally_open": (terminal and terminal.normally_open) or None,
        }
        return {key: value for key, value in found.items() if value is not None}
