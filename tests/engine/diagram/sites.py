"""Sites of the shapes that a diagram must cope with."""

import json

from adapters.site_file.reader import parse_site

OVERHEAD = {"length_km": 20, "z1_ohm_per_km": [0.07, 0.39], "z0_ohm_per_km": [0.25, 1.2]}
CABLE = {"id": "PILC", "z1_ohm_per_km": [0.136, 0.0833], "z0_ohm_per_km": [1.186, 0.707], "c0_nf_per_km": 380}


class Tables(dict):
    def __init__(self, name):
        super().__init__(version=1, frequency_hz=50, name=name, cable_types=[CABLE])

    def add(self, table, **row):
        self.setdefault(table, []).append(row)

    def bays(self, asset, *buses):
        for bus in buses:
            self.add("terminals", id=f"{asset}-{bus}", asset=asset, bus=bus, breaker=f"CB-{asset}-{bus}")

    def line(self, name, start, end):
        self.add("lines", id=name, to=end, **{"from": start}, **OVERHEAD)
        self.bays(name, start, end)

    def transformer(self, name, hv, lv, vector_group="Dyn11", **more):
        self.add("transformers", id=name, hv=hv, lv=lv, mva=20, vector_group=vector_group, impedance_percent=12, **more)
        self.bays(name, hv, lv)

    def source(self, bus):
        self.add("sources", id=f"Grid-{bus}", bus=bus, z1_ohm=[0.4, 4.5], z0_ohm=[0.6, 5.5])

    def ring(self, name, start, end, count):
        rmus = [{"id": f"{name}-{n + 1}", "length_km": 0.6 + n % 4 / 5, "remote": n % 3 == 1} for n in range(count)]
        ends = {"from": {"bus": start, **({} if start.startswith("R") else {"breaker": f"CB-{name}a"})}}
        if end:
            ends |= {"to": {"bus": end, "breaker": f"CB-{name}b", "length_km": 1}, "open_at": rmus[count // 2]["id"]}
        self.add("rings", id=name, cable="PILC", fpi={"detects": "earth", "pickup_a": 240}, rmus=rmus, **ends)

    @property
    def text(self):
        return json.dumps(self, indent=1)

    @property
    def site(self):
        return parse_site(self.text)


def region(stations=25, rings=2, rmus=19):
    """Stations on a 132 kV loop, each with ring mains. As it stands, 1,000 buses."""
    tables = Tables("Region")
    for n in range(stations):
        hv, lv = f"S{n}", f"S{n}-11"
        tables.add("buses", id=hv, kv=132)
        tables.add("buses", id=lv, kv=11)
        tables.line(f"L{n}", hv, f"S{(n + 1) % stations}")
        if n % 5 == 0:
            tables.source(hv)
        for letter in "AB":
            tables.transformer(f"T{n}{letter}", hv, lv)
        tables.add("capacitors", id=f"Cap{n}", bus=lv, mvar=5)
        for letter in "ABCDEFGH"[:rings]:
            tables.ring(f"R{n}{letter}", lv, lv, rmus)
    return tables


def mesh():
    """Two meshed levels, with a double circuit, a third winding and machines."""
    tables = Tables("Mesh")
    for n in range(1, 12):
        tables.add("buses", id=f"B{n}", kv=132 if n <= 5 else 33)
    tables.add("buses", id="B4-T", kv=11)
    pairs = [
        (1, 2),
        (1, 2),
        (1, 5),
        (2, 3),
        (2, 4),
        (2, 5),
        (3, 4),
        (4, 5),
        (6, 7),
        (6, 8),
        (7, 9),
        (8, 10),
        (9, 10),
        (10, 11),
    ]
    for n, (start, end) in enumerate(pairs):
        tables.line(f"L{n}", f"B{start}", f"B{end}")
    tables.transformer("T1", "B5", "B6")
    tertiary = {"bus": "B4-T", "to_hv_percent": 22, "to_lv_percent": 12}
    tables.transformer("T2", "B4", "B9", "YNyn0d1", tertiary=tertiary)
    tables.bays("T2", "B4-T")
    tables.source("B1")
    tables.add("generators", id="G1", bus="B3")
    tables.add("motors", id="M1", bus="B4-T")
    tables.add("earthing_transformers", id="ET1", bus="B6", z0_ohm=[1, 10])
    tables.add("terminals", id="Mill", bus="B11", breaker="CB-Mill")
    return tables


def spurred():
    """A ring between two stations, with a spur and a distribution transformer."""
    tables = Tables("Spurred")
    for name in "North", "South":
        tables.add("buses", id=name, kv=11)
        tables.source(name)
    tables.ring("RA", "North", "South", 5)
    tables.ring("RS", "RA-2", None, 2)
    tables.add("buses", id="Shop", kv=0.4)
    tables.add("transformers", id="DT", hv="RA-4", lv="Shop", mva=1, vector_group="Dyn11", impedance_percent=5)
    return tables
