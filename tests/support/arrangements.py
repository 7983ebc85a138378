"""Substations, circuits and feeders as they are really built, and random incidents on each."""

from dataclasses import dataclass, field

import numpy as np

from engine.basics.fault_types import FAULT_TYPES
from engine.network.faults import ShortCircuit
from tests.support.draws import Draw, as_built
from tests.support.ideal_relays import Defects, Player
from tests.support.story import Z0, Z1, Story, overcurrent, relay, site_of, zone

DEFECTS = ("none", "none", "silent", "slow", "stuck", "false_trip")
OVERHEAD = {
    "z1_ohm_per_km": [Z1.real, Z1.imag],
    "z0_ohm_per_km": [Z0.real, Z0.imag],
    "c1_nf_per_km": 9.5,
    "c0_nf_per_km": 6.5,
}
CABLE = {"z1_ohm_per_km": [0.025, 0.17], "z0_ohm_per_km": [0.14, 0.09], "c1_nf_per_km": 190, "c0_nf_per_km": 190}
BUS_DIFFERENTIAL = {"id": "PDIF1", "type": "bus_differential", "pickup_a": 500, "slope": 0.5}


@dataclass
class Layout:
    """A 132 kV chain from S by L0 to A, and from B by L2 to C. An arrangement fills in what lies between."""

    rng: np.random.Generator
    tables: dict = field(
        default_factory=lambda: {
            name: []
            for name in (
                "buses",
                "sources",
                "lines",
                "terminals",
                "relays",
                "couplers",
                "couplings",
                "reactors",
                "transformers",
            )
        }
    )
    # The relay that defects are planted in, the plant that it guards, and where its first stage surely sees a fault.
    subject: str = "21-L1-A"
    own: tuple = ("L1",)
    near: str = "L1"
    outside: str = "L2"
    zones: dict = field(default_factory=dict)
    open_poles: dict = field(default_factory=dict)
    earthed: tuple = ()
    loads_mva: dict = field(default_factory=dict)
    unmeasured: set = field(default_factory=set)
    # What the plant does that the site file does not say.
    bank: complex | None = None
    untransposed: bool = False
    also_faulted: str | None = None
    kinds: tuple = FAULT_TYPES

    def add(self, table, **row):
        self.tables[table].append(row)

    def row(self, table, name):
        return next(row for row in self.tables[table] if row["id"] == name)

    def bus(self, *names, kv=132):
        for name in names:
            self.add("buses", id=name, kv=kv)

    def source(self, name, bus, x_ohm):
        self.add("sources", id=name, bus=bus, z1_ohm=[x_ohm / 12, x_ohm], z0_ohm=[x_ohm / 8, 1.3 * x_ohm])

    def line(self, name, start, end, km, constants=OVERHEAD, **more):
        self.add("lines", id=name, **{"from": start, "to": end}, length_km=km, **constants, **more)
        return km

    def end(self, asset, bus, name=None, **more):
        name = name or f"{asset}-{bus}"
        self.add("terminals", **{"id": name, "asset": asset, "bus": bus, "breaker": f"CB-{name}"} | more)
        return name

    def distance(self, terminal, zone_1_km, zone_2_km, zone_3_km=None, **more):
        zones = [
            zone("PDIS1", zone_1_km),
            zone("PDIS2", zone_2_km, 0.4),
            zone("PDIS3", zone_3_km or 2.2 * zone_2_km, 1),
        ]
        self.add("relays", **relay(f"21-{terminal}", terminal, *zones, **more))

    def protected(self, name, start, end, km, **more):
        self.line(name, start, end, km, **more)
        for bus in (start, end):
            self.distance(self.end(name, bus), 0.8 * km, 1.25 * km)
        return km

    def km(self):
        return self.rng.uniform(40, 70)

    def chain(self, first="A", last="B"):
        self.bus("S", first, last, "C")
        self.source("West", "S", self.rng.uniform(3, 12))
        self.source("East", "C", self.rng.uniform(3, 12))
        self.protected("L0", "S", first, self.km())
        self.protected("L2", last, "C", self.km())
        self.loads_mva[last] = self.rng.uniform(5, 50) * (1 + 0.3j)
        return self

    def coupler(self, name, start, end, **more):
        self.add("couplers", id=name, **{"from": start, "to": end})
        return self.end(name, start, f"{name}-CT", **more)


def _sections(layout, second):
    first_km, second_km = layout.chain().line("L1", "A", "J", layout.km()), layout.line("L1b", "J", "B", *second)
    layout.bus("J")
    whole_km = first_km + second_km * (0.4 if second[1:] else 1)
    for terminal in (layout.end("L1", "A"), layout.end("L1b", "B")):
        layout.distance(terminal, 0.72 * whole_km, 1.25 * whole_km)
    layout.own = ("L1", "L1b")
    return whole_km


def line_and_cable(layout):
    _sections(layout, (layout.rng.uniform(4, 12), CABLE))


def tap(layout):
    _sections(layout, (layout.km() / 2,))
    layout.bus("D")
    layout.line("L1c", "J", "D", layout.rng.uniform(3, 8))
    layout.loads_mva["D"], layout.own = layout.rng.uniform(5, 40) * (1 + 0.3j), ("L1", "L1b", "L1c")


def tee(layout):
    tap(layout)
    layout.row("lines", "L1c")["length_km"] = layout.km() / 2
    layout.source("North", "D", layout.rng.uniform(15, 40))
    layout.distance(layout.end("L1c", "D"), 30, 100)
    for name in ("21-L1-A", "21-L1b-B"):
        first, second, _ = layout.row("relays", name)["elements"]
        first["reach_ohm"], second["reach_ohm"] = 0.85 * first["reach_ohm"], 1.2 * second["reach_ohm"]


def tee_with_differential(layout):
    tee(layout)
    ends = ["L1-A", "L1b-B", "L1c-D"]
    layout.tables["relays"] = [row for row in layout.tables["relays"] if row["terminal"] not in ends]
    kinds = (
        {"type": "differential", "pickup_pu": 0.3, "slope": 0.3, "base_a": 1000},
        {"type": "alpha_plane", "pickup_a": 300},
    )
    layout.add(
        "relays",
        **relay("87L", "L1-A", {"id": "PDIF1"} | kinds[layout.rng.integers(2)], trips=[f"CB-{end}" for end in ends]),
    )
    layout.subject, layout.zones["87L"] = "87L", dict.fromkeys(ends, 1)


def double_circuit(layout):
    km = layout.chain().protected("L1", "A", "B", layout.km())
    layout.protected("M1", "A", "B", km)
    layout.add("couplings", lines=["L1", "M1"], z0_ohm_per_km=[0.18, 0.6])


def twin_earthed(layout):
    double_circuit(layout)
    layout.earthed, layout.open_poles = ("M1-A", "M1-B"), {"M1-A": "ABC", "M1-B": "ABC"}
    for name in layout.earthed:
        layout.row("terminals", name)["earth_switch"] = f"ES-{name}"


def both_circuits_faulted(layout):
    double_circuit(layout)
    layout.also_faulted = "M1"


def series_capacitor(layout, at=0.5):
    km = layout.rng.uniform(90, 140)
    layout.chain().line("L1", "A", "B", km, series_capacitor={"x_ohm": 0.3 * Z1.imag * km, "at_km": at * km})
    for bus in "AB":
        layout.distance(layout.end("L1", bus), 0.5 * km, 1.15 * km)
    layout.bank = (None, None, 0.3 - 0.5j, 0j)[layout.rng.integers(4)]


def series_capacitor_at_the_end(layout):
    series_capacitor(layout, 1)


def untransposed(layout):
    layout.chain().protected("L1", "A", "B", layout.km())
    layout.untransposed = True


def reactors_and_line_vts(layout):
    layout.chain().protected("L1", "A", "B", layout.rng.uniform(70, 90))
    for bus in "AB":
        layout.add("reactors", id=f"X{bus}", bus=bus, mvar=layout.rng.uniform(5, 20), line="L1")
        layout.row("terminals", f"L1-{bus}")["vt"] = "line"


def inverter_end(layout):
    layout.chain().protected("L1", "A", "B", layout.km())
    mva = layout.rng.uniform(40, 100)
    ohm = 132**2 / mva
    layout.row("sources", "East").update(
        kind="inverter", mva=mva, z1_ohm=[0.1 * ohm, 0.9 * ohm], z0_ohm=[0.004 * ohm, 0.12 * ohm]
    )
    layout.tables["relays"] = [row for row in layout.tables["relays"] if row["terminal"] not in ("L1-B", "L2-C")]
    layout.loads_mva = {"A": 30 + 8j}


def line_and_transformer(layout):
    layout.chain().protected("L1", "A", "B", layout.km())
    layout.bus("J")
    layout.bus("LV", kv=33)
    layout.line("L3", "A", "J", layout.rng.uniform(10, 30))
    layout.add("transformers", id="T", hv="J", lv="LV", mva=60, vector_group="Dyn1", impedance_percent=12, lv_kv=34.5)
    ends = layout.end("L3", "A"), layout.end("T", "LV")
    element = {"id": "PDIF1", "type": "differential", "pickup_pu": 0.3, "slope": 0.3, "base_a": 262}
    layout.add("relays", **relay("87", ends[0], element, trips=[f"CB-{end}" for end in ends]))
    delta = 34.5 / 132 / 3**0.5 * np.array([[1, 0, -1], [-1, 1, 0], [0, -1, 1]]).T
    layout.zones["87"] = {ends[0]: np.eye(3) - 1 / 3, ends[1]: delta}
    layout.subject, layout.own, layout.near, layout.outside = "87", ("L3",), "L3", "L1"
    layout.loads_mva["LV"] = 30 + 8j


def bus_sections(layout):
    layout.chain().bus("A2")
    layout.protected("L1", "A2", "B", layout.km())
    layout.coupler("BC", "A", "A2")
    layout.add("relays", **relay("87B", "L1-A2", BUS_DIFFERENTIAL, trips=["CB-L1-A2", "CB-BC-CT"]))
    layout.zones["87B"] = {"L1-A2": -1, "BC-CT": 1}
    layout.subject, layout.own, layout.near, layout.outside = "87B", ("A2",), "A2", "L1"


def double_busbar(layout):
    """L0 is on the first bar, and L1 on the second. Its spare L4 may be on either."""
    layout.chain("L0bay").bus("M1", "M2", "L1bay", "L4bay", "D")
    layout.protected("L1", "L1bay", "B", layout.km())
    layout.protected("L4", "L4bay", "D", layout.km())
    layout.source("North", "D", layout.rng.uniform(10, 30))
    layout.coupler("BC", "M1", "M2")
    on = {"L0": "M1", "L1": "M2", "L4": ("M1", "M2")[layout.rng.integers(2)]}
    for line, bar in ((line, bar) for line in on for bar in ("M1", "M2")):
        name = layout.coupler(f"{line}{bar}", bar, f"{line}bay", breaker=None, switch=f"DS-{line}{bar}")
        layout.unmeasured.add(name)
        layout.open_poles |= {} if on[line] == bar else {name: "ABC"}
    bays = [f"{line}-{line}bay" for line in on]
    layout.add("relays", **relay("87B", "L1M2-CT", BUS_DIFFERENTIAL, trips=[f"CB-{end}" for end in (*bays, "BC-CT")]))
    layout.zones["87B"] = {"BC-CT": 1} | {bay: -1 for bay, bar in zip(bays, on.values(), strict=True) if bar == "M2"}
    layout.zones["87B trips"] = [f"CB-{end}" for end in layout.zones["87B"]]
    layout.subject, layout.own, layout.near, layout.outside = "87B", ("M2",), "M2", "L1"


def _between_breakers(layout, couplers):
    """The lines at N0 and N1 have no breaker and no CT: each relay sums two couplers' CTs, and trips both."""
    layout.chain("N0").bus("N1", "A", "A2")
    layout.protected("L1", "N1", "B", layout.km())
    for name, (start, end) in couplers.items():
        layout.coupler(name, start, end)
    for line, bus in (("L0", "N0"), ("L1", "N1")):
        layout.row("terminals", f"{line}-{bus}")["breaker"] = None
        layout.row("relays", f"21-{line}-{bus}")["trips"] = [
            f"CB-{name}-CT" for name in couplers if bus in couplers[name]
        ]
        layout.unmeasured.add(f"{line}-{bus}")
    failure = {"id": "RBRF1", "type": "breaker_failure", "pickup_a": 200, "delay_s": 0.15}
    layout.add("relays", **relay("50BF", "Q2-CT", failure, trips=["CB-Q1-CT", "CB-L0-S"]))
    layout.subject = "21-L1-N1"


def breaker_and_a_half(layout):
    _between_breakers(layout, {"Q1": ("A", "N0"), "Q2": ("N0", "N1"), "Q3": ("N1", "A2"), "Q4": ("A", "A2")})


def ring_bus(layout):
    _between_breakers(layout, {"Q1": ("A", "N0"), "Q2": ("N0", "N1"), "Q3": ("N1", "A2"), "Q4": ("A2", "A")})
    layout.source("North", "A2", layout.rng.uniform(40, 80))


def _feeder(layout, *first_stages, **more):
    """A cable to End, where a main line and two unlike fused laterals leave. Only the substation is measured."""
    rng, wire = layout.rng, {"z1_ohm_per_km": [0.27, 0.36], "z0_ohm_per_km": [0.42, 1.55]}
    layout.bus("HV", kv=33)
    layout.bus("LV", "End", "Far", "Farm", "Mill", kv=11)
    layout.source("West", "HV", rng.uniform(0.8, 1.5))
    layout.add("transformers", id="T", hv="HV", lv="LV", mva=20, vector_group="Dyn11", impedance_percent=11)
    cable = {
        "z1_ohm_per_km": [0.136, 0.0833],
        "z0_ohm_per_km": [1.186, 0.707],
        "c1_nf_per_km": 380,
        "c0_nf_per_km": 380,
    }
    layout.line("C1", "LV", "End", rng.uniform(2, 5), cable)
    for name, bus in (("O1", "Far"), ("O2", "Farm"), ("O3", "Mill")):
        layout.line(name, "End", bus, rng.uniform(5, 9), wire)
        layout.loads_mva[bus] = rng.uniform(0.3, 1) * (1 + 0.3j)
    for name, bus, tms in (("T", "LV", 0.45), ("C1", "LV", 0.2)):
        stages = [
            overcurrent(f"PTOC{n}", kind, (1 + 2 * (name == "T")) * amperes, curve="iec_standard_inverse", tms=tms)
            for n, (kind, amperes) in enumerate((("phase", 350), ("earth", 80)), 1)
        ]
        layout.add(
            "relays",
            **relay(
                f"51-{name}",
                layout.end(name, bus),
                *stages,
                *(first_stages if name == "C1" else ()),
                **(more if name == "C1" else {}),
            ),
        )
    for name, times in (("O2", 1), ("O3", 0.35)):
        melts = [[130, 100 * times], [250, 1.2 * times], [700, 0.27 * times], [2000, 0.2 * times], [6000, 0.17 * times]]
        layout.unmeasured.add(layout.end(name, "End", breaker=None, fuse={"id": f"FU-{name}", "melts": melts}))
    layout.subject, layout.near, layout.outside = "51-C1", "C1", "O2"


def fused_laterals(layout):
    _feeder(layout)
    layout.own, layout.kinds = ("O2", "O3"), FAULT_TYPES[:3]


def fuse_saving(layout):
    fast = overcurrent("PIOC1", "earth", 150, 0, in_shots=[1])
    _feeder(layout, fast, reclose={"dead_time_s": 1, "after": ["PIOC1"]})
    layout.own, layout.kinds, layout.outside = ("O2",), FAULT_TYPES[:3], None


def recloser(layout):
    _feeder(layout)
    layout.tables["lines"] = [row for row in layout.tables["lines"] if row["id"] in ("C1", "O1")]
    layout.tables["terminals"] = [row for row in layout.tables["terminals"] if "fuse" not in row]
    layout.tables["buses"] = [row for row in layout.tables["buses"] if row["id"] not in ("Farm", "Mill")]
    layout.loads_mva = {"End": layout.loads_mva["Farm"], "Far": layout.loads_mva["Far"]}
    stages = [
        overcurrent(f"{speed}{kind}", kind, amperes, curve="iec_standard_inverse", tms=tms, in_shots=shots)
        for speed, tms, shots in (("FAST", 0.02, [1]), ("SLOW", 0.07, [2, 3]))
        for kind, amperes in (("phase", 150), ("earth", 40))
    ]
    reclose = {"dead_time_s": 0.6, "shots": 2, "after": [stage["id"] for stage in stages]}
    layout.add("relays", **relay("79-O1", layout.end("O1", "End"), *stages, reclose=reclose))
    layout.unmeasured = {"O1-End"}
    layout.subject, layout.own, layout.near, layout.outside = "79-O1", ("O1",), "O1", None


ARRANGEMENTS = {
    build.__name__: build
    for build in (
        *(bus_sections, double_busbar, breaker_and_a_half, ring_bus, reactors_and_line_vts, line_and_transformer),
        *(tee, tee_with_differential, tap, line_and_cable, double_circuit, twin_earthed, both_circuits_faulted),
        *(series_capacitor, series_capacitor_at_the_end, untransposed, inverter_end),
        *(fused_laterals, fuse_saving, recloser),
    )
}


def laid_out(name, seed=0):
    layout = Layout(np.random.default_rng(seed))
    ARRANGEMENTS[name](layout)
    return layout


def story_on(layout, seed=0):
    rng = layout.rng
    without_none = {
        name: [{k: v for k, v in row.items() if v is not None} for row in rows] for name, rows in layout.tables.items()
    }
    site = site_of(**without_none, frequency_hz=int(rng.choice([50, 60])))
    true_site = as_built(site, rng)
    if layout.untransposed:
        true_site = true_site.model_copy(
            update={"lines": tuple(line.model_copy(update={"transposed": False}) for line in true_site.lines)}
        )
    emfs = {"West": (rng.uniform(1, 1.04), rng.uniform(-8, 8))}
    story = Story(site, seed, layout.loads_mva, emfs, None, layout.open_poles, true_site, layout.earthed)
    story.measured = site.terminal.keys() - layout.unmeasured
    return story


@dataclass
class Arranged(Draw):
    blown: set = field(default_factory=set)
    stuck: str | None = None
    faulted: tuple = ()


def draw_on(name, seed, defect):
    layout = laid_out(name, seed)
    rng, subject, story = layout.rng, layout.subject, story_on(layout, seed)
    defect = "none" if defect == "false_trip" and not layout.outside else defect
    asset = {"none": str(rng.choice(layout.own)), "false_trip": layout.outside}.get(defect, layout.near)
    fraction = (
        rng.uniform(0.06, 0.94) if defect == "none" else rng.uniform(0.25, 0.4 if defect != "false_trip" else 0.6)
    )
    kind, ohm = str(rng.choice(layout.kinds)), rng.uniform(0.05, 2)
    faults = [ShortCircuit(asset, kind, fraction, ohm)]
    if layout.also_faulted and asset in layout.own:
        faults.append(ShortCircuit(layout.also_faulted, kind, fraction, rng.uniform(0.05, 2)))
    story.change(0, faults=tuple(faults), bank=layout.bank)
    breaker = layout.zones.get(f"{subject} trips", story.site.relay[subject].trips)[0]
    defects = Defects(
        subject if defect == "silent" else None,
        {subject: rng.uniform(0.12, 0.2) * (defect == "slow")},
        breaker if defect == "stuck" else None,
    )
    player = Player(story, kind, defects, rng, layout.zones)
    if defect == "false_trip":
        player.trip_now(0.034, story.site.relay[subject])
    player.play()
    verdict = {"silent": "failure_to_trip", "slow": "slow_trip", "false_trip": "unnecessary_trip"}.get(defect)
    guilty = {subject: verdict} if verdict else {}
    return Arranged(
        story,
        asset,
        kind,
        fraction,
        ohm,
        guilty,
        set(player.tripped),
        player.blown,
        defects.stuck,
        tuple(fault.asset for fault in faults),
    )
